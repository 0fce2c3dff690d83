"""The part of an analysis that a clinician reads: one figure for each arm, and a paragraph."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dtlc.presentation.phrases import ABSENT, listed, small_chance
from dtlc.trial import wording
from dtlc.trial.spec import Spec

RATES = "difference in rates"
WHY = {
    "final": "The median-unbiased estimate and the final interval allow for the interim analyses.",
    "simultaneous": "A simultaneous interval allows for the interim analyses and for picking the "
    "best arm. The estimate beside it does not, and flatters an arm that was kept for looking "
    "good.",
    "repeated": "A repeated interval allows for the interim analyses, for one arm at a time. The "
    "estimate beside it does not, and flatters an arm that was kept for looking good.",
    "plain": "A plain interval allows for nothing. It is given where the analysis had no efficacy "
    "boundary, and only describes the data.",
}


class Quote(NamedTuple):
    """What to quote for an arm. `kind` is that of the interval."""

    estimate: float | None
    interval: list[float] | None
    kind: str
    p: float | None


def in_units(measure: str, value: float | None, digits: int = 4) -> str:
    """A difference in rates is in percentage points."""
    if value is None:
        return ABSENT
    if measure == RATES:
        return f"{100 * value:+.{digits - 2}f}"
    if 1e-3 < abs(value) < math.inf:
        return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return f"{value:.{digits}g}"


def span(measure: str, ends: Sequence[float] | None, digits: int = 4) -> str:
    return ABSENT if ends is None else " to ".join(in_units(measure, x, digits) for x in ends)


def with_unit(measure: str) -> str:
    return measure + " (percentage points)" * (measure == RATES)


def allowances(spec: Spec, quotes: Sequence[Quote]) -> str:
    kinds = dict.fromkeys(quote.kind for quote in quotes if quote.interval)
    resized = " None allows for a size that was chosen in view of the results." * spec.is_closed
    return " ".join(WHY[kind] for kind in kinds) + resized


def course(spec: Spec, went_on: Sequence[Sequence[bool]]) -> str:
    """`went_on[j][k]`: whether the arm k went on from the analysis j."""
    steps = [
        f"After analysis {j}, "
        f"{listed([n for n, flag in zip(spec.names, row, strict=True) if flag])} "
        "went on."
        for j, row in enumerate(went_on[:-1], 1)
    ]
    return " ".join(
        [*steps, f"The trial ended at analysis {len(went_on)} of {spec.rule.analyses}."]
    )


def results(
    spec: Spec, measure: str, level: str, quotes: Sequence[Quote], plain: Sequence[Quote]
) -> str:
    """Each arm's adjusted figures, with the plain ones that a journal asks for beside them."""
    sided, parts = "one" if spec.sided == 1 else "two", []
    for name, quote, own in zip(spec.names, quotes, plain, strict=True):
        if quote.interval is None:
            continue
        details = [f"{level} {quote.kind} interval {span(measure, quote.interval, 3)}"]
        if quote.p is not None and (quote.p < 0.5 or quote.kind == "final" or spec.sided == 2):
            order = "stagewise" if quote.kind == "final" else "repeated"
            details.append(f"{sided}-sided {order} p = {small_chance(quote.p)}")
        if quote.kind != "plain":
            details.append(
                f"unadjusted {in_units(measure, own.estimate, 3)}, {span(measure, own.interval, 3)}"
            )
        parts.append(f"{in_units(measure, quote.estimate, 3)} for {name} ({'; '.join(details)})")
    if not parts:
        return ""
    why = allowances(spec, quotes)
    return f"Against the control, the {with_unit(measure)} was {listed(parts)}. {why}"


def design_words(spec: Spec) -> str:
    rule = wording.in_terms(spec, spec.rule.words) if spec.rule.analyses > 1 else ""
    level = "" if spec.upper else f", at a {wording.describe_level(spec)}"
    futility = (
        "" if spec.futility == "none" else f" Futility was {'not ' * (not spec.binding)}binding."
    )
    return (
        f"Design: {wording.describe_rule(spec)} {rule} The plan had "
        f"{wording.describe_boundary(spec)}{level}.{futility}"
    ).replace("  ", " ")
