"""The one figure that a clinician reads for each arm, and what it allows for."""

from collections.abc import Sequence
from typing import NamedTuple

from dtlc.guarantees.values import Basis, Guarantee
from dtlc.presentation.phrases import ABSENT, figure
from dtlc.results.guarantees import claim
from dtlc.results.procedures import words_for
from dtlc.trial.spec import Spec

RATES = "difference in rates"
WHY = {
    "final": "The median-unbiased estimate and the final interval allow for the interim analyses.",
    "simultaneous": "A simultaneous interval allows for the interim analyses and for the selection "
    "of the best arm.",
    "repeated": "A repeated interval allows for the interim analyses, for one arm at a time.",
}


class Quote(NamedTuple):
    """What to quote for an arm. `kind` is that of the interval."""

    estimate: float | None
    interval: list[float] | None
    kind: str
    p: float | None


def adjusted_kind(spec: Spec) -> str:
    """Of the interval that goes with the error rate held."""
    is_joint = spec.error_rate == "fwer" and spec.arms > 1
    return "simultaneous" if is_joint or not spec.rule.has_control else "repeated"


def in_units(measure: str, value: float | None, digits: int = 4) -> str:
    """A difference in rates is in percentage points."""
    if value is None:
        return ABSENT
    if measure == RATES:
        return f"{100 * value:+.{digits - 2}f}"
    return figure(value, digits)


def span(measure: str, ends: Sequence[float] | None, digits: int = 4) -> str:
    return ABSENT if ends is None else " to ".join(in_units(measure, x, digits) for x in ends)


def with_unit(measure: str) -> str:
    return measure + (" (percentage points)" if measure == RATES else "")


def _adjustment(spec: Spec) -> str:
    return "adjusted for the covariates only" if spec.data.covariates else "unadjusted"


def why_plain(spec: Spec) -> str:
    return (
        f"A plain interval is {_adjustment(spec)}, and only describes the data: it is given where "
        "the analysis had no efficacy boundary."
    )


def allowances(spec: Spec, quotes: Sequence[Quote], intervals: Guarantee) -> str:
    kinds = {quote.kind for quote in quotes if quote.interval}
    lines = [why for kind, why in WHY.items() if kind in kinds]
    if "plain" in kinds:
        lines.append(why_plain(spec))
    if kinds - {"final"}:
        which = "each other" if "final" in kinds else "each"
        lines.append(
            f"The estimate before {which} interval is {_adjustment(spec)}, and tends "
            "to overstate the effect of an arm that was selected or that stopped the trial."
        )
    if intervals.basis == Basis.NONE:
        lines.append(claim(intervals))
    elif kinds != {"plain"}:
        lines.append(words_for(spec).intervals)
    return " ".join(lines).strip()
