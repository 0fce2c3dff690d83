"""An analysis plan's timing, its committee's freedom, its guarantees and its estimates."""

from collections.abc import Iterator

from dtlc.guarantees.conditions import Condition
from dtlc.inference.rehearsal import Rehearsal
from dtlc.presentation.blocks import Block, Notes, Paragraph, Table
from dtlc.results import guarantees as words
from dtlc.results import wording
from dtlc.results.analysis.committee import WHY, adjusted_kind, why_plain, with_unit
from dtlc.results.plan.methods import gap
from dtlc.results.procedures import words_for
from dtlc.results.trials import TrialResult, analysis_tables, spec_of, trigger_words
from dtlc.runtime.searches.futility import spends_beta
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.trial.spec import Spec

CHOICES = {
    "Keep other arms than the rule says": (Condition.RULE,),
    "Keep more arms than the schedule allows": (Condition.RULE, Condition.SCHEDULE),
    "Overrule the futility boundary": (
        Condition.RULE,
        Condition.FUTILITY,
        Condition.ALWAYS_OR_NEVER,
    ),
    "Change a size or a date, in view of the results": (Condition.SIZES, Condition.FOLLOW_UP),
    "Change the allocation, in view of the results": (
        Condition.SIZES,
        Condition.FOLLOW_UP,
        Condition.RATIO,
        Condition.PACE,
    ),
}
"""Each with the conditions that it would break."""


def timing(trial: TrialResult) -> Iterator[Block]:
    spec = spec_of(trial)
    trigger = trigger_words(trial)
    yield Paragraph(
        f"The plan has {wording.describe_boundary(spec)}. "
        + (trigger or "An analysis takes place when the groups still in the trial reach its size.")
    )
    yield from analysis_tables(trial)
    if spec.rule.analyses > 1:
        course = wording.describe_course(spec, trial.upper, trial.lower)
        name = words_for(spec).lower_name
        binds = f" The {name} boundary is {'' if spec.binding else 'not '}binding."
        ties = f" A tie for a place is settled at random, from the seed {spec.seed}."
        yield Paragraph(
            f"{course}{binds * wording.has_futility(trial.lower)}{ties * spec.drops_by_schedule}"
        )


def updating(spec: Spec, rehearsal: Rehearsal) -> Iterator[Block]:
    if spec.test.is_stagewise:
        yield Paragraph("The weights and the boundaries never change, whatever sizes are reached.")
        return
    shape = "obf" if spec.asked_upper else read_shape(spec.boundary)[0]
    lines = [
        "A boundary depends only on the sizes and sds seen by its analysis. Once used, it stands."
    ]
    if spec.stop_at and shape in SPENDING:
        lines.append(
            "An interim boundary spends the error that its function allows at the information "
            "observed, as a share of the planned total."
        )
    elif spec.stop_at and shape == "spend":
        lines.append(
            "An interim boundary is solved again, to spend the error that is listed for it."
        )
    elif spec.stop_at:
        lines.append("The interim boundaries stay as planned.")
    if spends_beta(spec.futility):
        lines.append("The futility boundary is spent again, at the information observed.")
    lines.append(
        "The last boundary takes the error that is left. If none is, no claim can be made there."
    )
    lines += filter(None, [words_for(spec).updating])
    if spec.rule.analyses > 1:
        lines.append(
            "In that calculation the stages to come have their planned sizes, and an arm that has "
            "left is given the pace of those that stayed."
        )
    if spec.reads.has_cohorts:
        lines.append(
            "It also uses the first cohort's observed share of the events. An interim boundary is "
            "raised if, at that share, it would by itself pass the level."
        )
    yield Notes(lines)


def committee(trial: TrialResult, rehearsal: Rehearsal) -> Iterator[Block]:
    """A choice is free if it breaks no condition of the claim."""
    spec, held = spec_of(trial), rehearsal.guarantees[0]
    if spec.rule.analyses == 1:
        yield Paragraph(
            "There is no interim analysis, and no size may change in view of the results."
        )
        return
    can_arise = [spec.rule.arms > 1, spec.drops_by_schedule, wording.has_futility(trial.lower)]
    rows = []
    for (choice, needs), arises in zip(CHOICES.items(), [*can_arise, True, True], strict=True):
        broken = [str(one) for one in words.conditions_of(held) if one in needs]
        answer = f"No: it holds only if {broken[0]}." if broken else "Yes, under its conditions."
        rows += [[choice, answer]] if arises else []
    header = ["If the committee chooses to", f"Does the claim on the {held.about.upper()} stand?"]
    yield Table("", header, rows, is_numeric=False)
    size = " After a change of size, no estimate is unbiased." if rehearsal.allows_resizing else ""
    yield Paragraph(
        "Any departure from the rule is recorded with its reason, and the analysis goes on from "
        f"what happened. Each report says which guarantees are left.{size} "
        + gap("the committee's charter, and who sees results by arm")
    )


def guarantees(rehearsal: Rehearsal) -> Iterator[Block]:
    yield Notes(words.describe(rehearsal.guarantees))
    yield Paragraph(
        "These are for the planned sizes. Each analysis states them again, and weakens or "
        "withdraws any whose conditions the data show to have failed."
    )


def estimates(spec: Spec, rehearsal: Rehearsal) -> Iterator[Block]:
    measure = with_unit(spec.endpoint.estimand(spec.data)[0])
    level, words_of = f"{100 * rehearsal.guarantees[-1].level:.4g}%", words_for(spec)
    if not spec.rule.has_control:
        yield Paragraph(
            f"Each pair's {measure} is reported at the last analysis that had both arms, with a "
            f"{level} interval that holds for all the pairs and analyses at once. The estimate "
            "tends to overstate the lead of an arm that won. There is no p-value."
        )
        return
    kind = "repeated" if spec.joins else adjusted_kind(spec)
    main = f"the plain estimate, with its {level} {kind} interval"
    if rehearsal.has_final:
        main = (
            f"the median-unbiased estimate, with its {level} final interval, for an arm that ends "
            f"as its boundaries say. For any other it is {main}"
        )
    yield Paragraph(
        f"Each arm's {measure} is reported at its last analysis. The figure to quote is {main}. "
        + why_plain(spec)
    )
    side = "one" if spec.sided == 1 else "two"
    plain = "They overstate an arm that was kept for looking good, or that stopped the trial."
    figures = [
        ("Plain estimate and interval", plain, True),
        (
            "Median-unbiased estimate, final interval and p",
            f"{WHY['final']} They use the stagewise ordering.",
            rehearsal.has_final,
        ),
        ("Repeated interval", WHY["repeated"], True),
        ("Simultaneous interval", WHY["simultaneous"], spec.arms > 1 and not spec.joins),
        (
            "Repeated p",
            f"The smallest {side}-sided error rate at which the arm would have crossed.",
            not words_of.no_p,
        ),
        (
            "Conditionally unbiased estimate",
            "For an arm with two stages or more, if the trial kept to its rule.",
            rehearsal.has_unbiased,
        ),
        (
            "Conditional power",
            "For the committee: at the target, as observed, and with no effect.",
            rehearsal.has_conditional_power,
        ),
    ]
    rows = [[name, meaning] for name, meaning, is_given in figures if is_given]
    yield Table("", ["Figure", "What it is"], rows, is_numeric=False)
    yield Paragraph(gap("the secondary outcomes, the subgroups, and the analysis of safety"))
