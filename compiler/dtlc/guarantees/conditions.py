"""What a guarantee needs of a trial, where neither its plan nor its data can show it."""

from enum import StrEnum


class Condition(StrEnum):
    """In words that follow "if". docs/guarantees.md says how to check each."""

    CONCURRENT = "each arm is compared with controls who were randomised at the same time"
    TOGETHER = "the arms that are compared were randomised at the same time"
    INDEPENDENT = "the patients' outcomes are independent"
    MISSING = "whether an outcome is missing has nothing to do with what it would have been"
    KNOWN_SD = "the standard deviations are known, and are the planned ones"
    STEADY_SD = "a group's outcomes vary as much in one stage as in another"
    OWN_MODEL = (
        "the standard errors given are right, and the groups' variances are in the planned "
        "proportions"
    )
    BASELINE = "the covariates were measured before randomisation, and chosen before any result"
    MODEL_FIT = (
        "the outcomes vary about the adjusted model as it assumes, which matters most where an arm "
        "and its control differ in size"
    )
    MODEL_AT_MARGIN = "the adjusted model is right, as a wrong one pulls a ratio towards 1"
    ONE_DISPERSION = "an arm that is no better than its comparator has the same dispersion"
    CONTROL_RATE = "the control's rate is the planned one"
    AS_ASSUMED = "the outcomes have the distribution that the plan assumes"
    SIZES = "no size, and no date of an analysis, is chosen in view of the results"
    FUTILITY = "an arm that is not above the binding futility boundary is dropped"
    ALWAYS_OR_NEVER = "futility is either always obeyed or always ignored"
    RULE = "arms are dropped, and the trial is stopped, as the rule says"
    SCHEDULE = "no more arms go on than the schedule allows"
    PACE = "the arms recruit at the same pace, whichever are kept"
    OPENING = "the arms open when joins says, and so share those controls"
    FORESIGHT = (
        "choices rest only on the outcomes analysed, and on nothing that foretells those still "
        "to come, as progression foretells death"
    )
    RATIO = "each arm's ratio to the control stays the same from stage to stage"
    UPDATED = "after any change, the boundaries are those that dtlc analyse gives"
    WEIGHTS = "the weights, the boundaries and the test of a set are those fixed before the trial"
    SHARES = (
        "in each stage the groups' sizes are in the planned proportions, which Dunnett's test "
        "needs and estimates do not show"
    )
    OWN_STAGE = (
        "a patient counts in the stage whose early outcomes included theirs, and nothing was known "
        "of a later stage's patients when a choice was made"
    )
    FOLLOW_UP = "no cohort's follow-up is lengthened or cut in view of the results"
    EARLY_SHARE = (
        "the patients seen at an interim analysis give no more of the final information than "
        "its share of the last size"
    )
