"""Each procedure's own sentences."""

from typing import NamedTuple

from dtlc.inference.pvalues import TAIL
from dtlc.multiplicity.playing import Resize
from dtlc.presentation.phrases import listed
from dtlc.trial.spec import Spec
from dtlc.trial.testing import CombinationTest


class ProcedureWords(NamedTuple):
    """The defaults are those of the planned test."""

    level: str = ""
    """What goes before the name of the error rate."""
    definition: str = ""
    designed: str = ""
    """What a design's figures leave out. The next says that of a simulation."""
    simulated: str = ""
    played: str = ""
    """In place of `designed`, where simulated patients checked the design."""
    in_a_program: str = ""
    the_trial: str = "The trial"
    conduct: str = "The rule is followed as written."
    unequal_arms: str = (
        " That is for arms of one size. If they come to differ, as they do when outcomes are "
        "missing, the analysis holds the level at the worst effects that it finds."
    )
    departure: str = "The rule was not followed at analysis {j}: it said to {said}, and {did}."
    boundary: str = "boundary"
    upper: str = "an efficacy boundary"
    lower: str = "a futility boundary"
    futility: str = "Futility"
    lower_name: str = "futility"
    recommended: str = "recommended"
    power: str = "Power under the LFC"
    pwer: str = "Pairwise error rate (PWER)"
    ignored: str = "with futility ignored"
    credit: str = (
        "Drop-the-loser with superiority boundaries is the design of Greenstreet et al., "
        "arXiv:2604.09467."
    )
    moved: tuple[str, str] = (
        "The decision is the same under either.",
        "The decision turns on it: at the planned boundary, the trial would {other}.",
    )
    updating: str = ""
    """What it adds to the planned test's way of moving a boundary."""
    arms_boundary: str = ""
    intervals: str = ""
    no_p: str = ""
    legend: tuple[str, ...] = ()
    """In place of that of the p-values."""
    conditional_power: str = (
        "Conditional power is at {sizes}, with boundaries to come of {ahead}. Its error is about "
        "{error:.0e}."
    )


_CLOSURE = (
    "The test is closed: an arm is superior once every set of arms that holds it is rejected."
)
_MOVED = "It moved to hold the error rate for the arms kept, at their sizes."
CLOSED = ProcedureWords(
    level="closed-test ",
    definition=_CLOSURE,
    designed="The power and one arm's type I error count only the boundaries for all the arms, and "
    "so do the chances of stopping. The closed test can find more arms superior, and so stop "
    "sooner: simulate plays it whole.",
    played="The design was checked with the whole step-down test, at its planned boundaries.",
    simulated="The step-down test was played at its planned boundaries. Where arms have left, "
    "analyse can lower them a little more.",
    in_a_program="A closed test: upper is for all the arms. By the arms in a set, z is",
    the_trial="If it keeps to its plan, the trial",
    conduct="The power assumes that the rule is followed.",
    unequal_arms="",
    departure="The plan changed at analysis {j}: the rule said to {said}, and {did}.",
    boundary="boundary of the set of all arms",
    moved=(_MOVED, f"{_MOVED} Whether that set is rejected turns on it."),
    updating="That is for each set of arms, at the first analysis. After it, a set's remaining "
    "boundaries are scaled to keep its conditional error, at the arms and sizes that went on.",
    arms_boundary="An arm's efficacy boundary is the highest of the sets that it had still to "
    "reject.",
    intervals="No interval allows for a size that was chosen in view of the results.",
    no_p="The closed test gives no p-value.",
    legend=(
        f"{_CLOSURE} It gives no p-value.",
        "The unbiased estimate is so only if no size was chosen in view of the results.",
    ),
    conditional_power="Conditional power is at {sizes}, and the highest boundaries of the sets "
    "that hold the arm, so it is cautious where several arms go on. For the set of all arms, the "
    "boundaries to come are {ahead}.",
)
COMBINATION = ProcedureWords(
    level="combination-test ",
    definition="The stages are joined by a closed inverse-normal combination test. In each, every "
    "set of arms gets a p-value from that stage's data alone, by {set_test}. These are combined "
    "with fixed weights{weights} into one z, which is held against the boundary of a one-arm "
    "trial. An arm is superior once every set that holds it is rejected.",
    designed="The bound on the family-wise error is the level of each set's test, which no effects "
    "can pass. A simulated error can pass it, by chance.",
    the_trial="If it keeps to its plan, the trial",
    conduct="The power assumes that the rule is followed.",
    unequal_arms="",
    departure=CLOSED.departure,
    intervals="The adjusted intervals and p-values also allow for any change of arms or sizes.",
    legend=(
        "An arm's combined z is the lowest among the sets that it had still to reject.",
        "Repeated p, or adjusted p: the smallest {side}-sided FWER at which boundaries of this "
        f"family would have found the arm superior{{harm}}. Below {TAIL:g} it is an upper bound.",
        "There is an unbiased estimate only if no interim analysis could stop for superiority, and "
        "the sizes kept to the plan.",
    ),
    conditional_power="Conditional power is of the whole test, at {sizes}, with boundaries to come "
    "of {ahead}. Its error is about {error:.0e}.",
)
EVERY_PAIR = ProcedureWords(
    upper="a two-sided boundary",
    lower="an inner boundary",
    futility="The inner boundary",
    lower_name="inner",
    recommended="left alone",
    power="Power: the best arm is left alone, LFC",
    pwer="Two-sided error for a pair (PWER)",
    ignored="with no inner boundary",
    credit="The all-pairwise design is that of Greenstreet et al., arXiv:2502.07013.",
    unequal_arms="",
    moved=("The decision is the same under either.", "The decision turns on it."),
    intervals="The simultaneous intervals hold for all the pairs at once.",
)
SET_TESTS = {"dunnett": "Dunnett's test", "simes": "Simes' test", "bonferroni": "Bonferroni's test"}
WORDS = {"planned": ProcedureWords(), "closed": CLOSED, "combination": COMBINATION}


def words_for(spec: Spec) -> ProcedureWords:
    found = WORDS[spec.testing] if spec.rule.has_control else EVERY_PAIR
    if not isinstance(test := spec.test, CombinationTest):
        return found
    shares = [f"{weight:.3g}" for weight in test.weights]
    weights = f" ({listed(shares)})" if len(shares) > 1 else ""
    words = found.definition.format(set_test=SET_TESTS[test.intersection_test], weights=weights)
    if spec.reads.has_cohorts:
        words += (
            " The stages are the two cohorts: those who entered by the selection, and the rest. "
            f"Each gives the gain in its {'Cox' if spec.data.covariates else 'log-rank'} score at "
            "each analysis of survival."
        )
    if spec.reads.are_two and spec.arms > 1:
        words += (
            " A dropped arm's final outcomes are used."
            if test.follow_dropped
            else " A dropped arm counts in the adjustment, and gives no statistic."
        )
    return found._replace(definition=words)


def resizing(resize: Resize | None) -> str:
    if resize is None:
        return ""
    effect = "its observed" if resize.effect is None else "the target"
    return (
        f"The last stage is enlarged, up to {resize.limit:g} times its plan, until the best arm "
        f"that is not yet superior has a conditional power of {resize.power:g} at {effect} effect. "
        "The expected figures and Max N count that, and the tables of analyses show the plan."
    )


def piece_names(spec: Spec) -> list[str]:
    """Of the pieces that a combination test joins."""
    if not spec.reads.has_cohorts:
        return [f"stage {slot.stage + 1}" for slot in spec.slots]
    at = " at {}" if spec.rule.analyses > 2 else ""
    return [f"cohort {1 + bool(stage)}{at.format(j + 1)}" for j, stage in spec.slots]
