"""A finished trial's conduct and results, in the words of a paper."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from dtlc.guarantees.values import Guarantee
from dtlc.inference.against_plan import shows_benefit
from dtlc.inference.findings import Findings
from dtlc.presentation.phrases import listed, small_chance, z_value
from dtlc.results import wording
from dtlc.results.analysis import combination, tables
from dtlc.results.analysis.committee import Quote, allowances, in_units, span, with_unit
from dtlc.results.analysis.verdict import by_group
from dtlc.results.guarantees import describe
from dtlc.results.outcomes import on_outcome, outcomes_tested
from dtlc.results.procedures import words_for
from dtlc.trial.spec import Spec


@dataclass(frozen=True)
class Conduct:
    """What a paper needs that the figures do not hold."""

    went_on: list[list[bool]]
    """By [analysis, arm]."""
    departures: list[str]
    test: str
    summaries: list[str]
    """Each group's outcomes by its last analysis, or nothing."""
    disagreements: Mapping[int, str]
    """By arm, from 0: why an interval and the decision point different ways."""
    claims: list[str]
    """Which hypotheses were rejected."""
    course: str
    """What the plan does at an interim analysis."""
    has_futility: bool
    columns: Mapping[str, str]
    imputations: list[str]


def paragraphs(
    found: Findings, spec: Spec, conduct: Conduct, guarantees: Sequence[Guarantee]
) -> list[str]:
    methods = [*_design(found, spec, conduct), *_course(found, spec, conduct)]
    results = [*_groups(found, spec, conduct), *_effects(found, spec, conduct, guarantees[-1])]
    return [" ".join(filter(None, lines)) for lines in (methods, results, describe(guarantees))]


def _design(found: Findings, spec: Spec, conduct: Conduct) -> Iterator[str]:
    yield f"Design: {wording.describe_rule(spec)}"
    if spec.rule.analyses > 1:
        yield conduct.course
    level = wording.describe_level(spec, in_full=True)
    yield f"The plan had {wording.describe_boundary(spec)}{f', at a {level}' * (not spec.upper)}."
    yield words_for(spec).definition if found.weights else ""
    if conduct.has_futility:
        yield f"{words_for(spec).futility} was {'not ' if not spec.binding else ''}binding."
    yield from outcomes_tested(spec, found.outcome, conduct.columns, conduct.test)
    side = "higher" if tables.endpoint_read(found, spec).direction > 0 else "lower"
    yield f"A {side} {found.measure} is better, and gives a higher z."
    yield wording.describe_margin(spec.endpoint).strip()


def _course(found: Findings, spec: Spec, conduct: Conduct) -> Iterator[str]:
    for j, onward in enumerate(conduct.went_on):
        yield _look(found, spec, j)
        yield from combination.tested(found, spec, j, "was")
        if kept := [name for name, flag in zip(spec.names, onward, strict=True) if flag]:
            yield f"After analysis {j + 1}, {listed(kept)} went on."
    if spec.arms > 1:
        yield words_for(spec).arms_boundary
    yield f"The trial ended at analysis {found.analysis} of {spec.rule.analyses}."
    yield ("The rule was followed at every analysis." if found.followed else "")
    yield from conduct.departures


def _look(found: Findings, spec: Spec, j: int) -> str:
    """Each z, and the boundary that decided."""
    z = {k: value for k, row in enumerate(found.z) if (value := row[j]) is not None}
    usual = None if found.weights else found.upper[j]
    tops = {k: found.upper_by_arm[k][j] if found.upper_by_arm else usual for k in z}
    shown = {k: z_value(top) for k, top in tops.items() if top is not None and top < math.inf}
    is_shared = len(shown) == len(z) and len(set(shown.values())) == 1
    words, lower = words_for(spec), wording.lower_boundaries(spec, found.lower)
    seen = [
        f"{z_value(value)} for {spec.groups.labels[k]}"
        + (f" (against {words.upper} of {shown[k]})" if k in shown and not is_shared else "")
        for k, value in z.items()
    ]
    boundaries = [f"{words.upper} of {shown[min(z)]}"] if is_shared else []
    if lower and j + 1 < spec.rule.analyses and math.isfinite(lower[j]):
        boundaries.append(f"{words.lower} of {z_value(lower[j])}")
    against = f", against {listed(boundaries)}" if boundaries else ""
    early = ", on the early outcome" if spec.readings[j].name == "early" else ""
    return f"At analysis {j + 1}{early}, z was {listed(seen)}{against}."


def _groups(found: Findings, spec: Spec, conduct: Conduct) -> Iterator[str]:
    if found.n:
        counts = [
            f"{n:,} on {name}" + (f" ({summary})" if summary else "")
            for name, n, summary in zip(found.groups, found.n, conduct.summaries, strict=True)
        ]
        yield f"The {spec.endpoint.unit} analysed were {listed(counts)}."
    yield from conduct.imputations
    if missing := by_group(found, found.missing):
        yield f"Patients with no outcome were left out: {listed(missing)}."
    if later := by_group(found, found.pipeline):
        yield f"Patients who entered after a group's last analysis were left out: {listed(later)}."


def _effects(found: Findings, spec: Spec, conduct: Conduct, intervals: Guarantee) -> Iterator[str]:
    quotes = tables.quotes_of(found, spec)
    yield from conduct.claims
    if not (
        parts := [_effect(found, spec, k, one) for k, one in enumerate(quotes) if one.interval]
    ):
        return
    early = on_outcome(found.outcome)
    yield f"The {with_unit(found.measure)} {spec.groups.against}{early} was {listed(parts)}."
    if found.cohorts and spec.arms > 1:
        yield "An arm that left at the selection is compared with the first cohort's controls."
    elif any(row[-1] is None for row in found.z) and len(spec.groups.controls) == 1:
        yield "An arm that left is compared with the control's patients up to its last analysis."
    yield allowances(spec, quotes, intervals)
    for k, line in conduct.disagreements.items():
        if shows_benefit(spec, found, quotes[k].interval) != (k + 1 in found.superior):
            yield line
    yield words_for(spec).no_p


def _effect(found: Findings, spec: Spec, k: int, quote: Quote) -> str:
    """The adjusted figures, with the plain ones that a journal asks for beside them."""
    measure, is_final = found.measure, quote.kind == "final"
    details = [f"{tables.level_of(found)} {quote.kind} interval {span(measure, quote.interval, 3)}"]
    if quote.p is not None and (quote.p < 0.5 or is_final or spec.sided == 2):
        sided, order = "one" if spec.sided == 1 else "two", "stagewise" if is_final else "repeated"
        order = "adjusted" if found.weights or found.cohorts else order
        details.append(f"{sided}-sided {order} p = {small_chance(quote.p)}")
    if quote.kind != "plain":
        own = f"{in_units(measure, found.estimate[k], 3)}," if is_final else "interval"
        plain = span(measure, found.plain_interval[k], 3)
        details.append(f"{wording.unadjusted(spec)} {own} {plain}")
    if found.unbiased[k] is not None and not is_final:
        details.append(f"conditionally unbiased estimate {in_units(measure, found.unbiased[k], 3)}")
    return (
        f"{in_units(measure, quote.estimate, 3)} for {spec.groups.labels[k]} ({'; '.join(details)})"
    )
