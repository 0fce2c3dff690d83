"""The results of design, evaluate and simulate, for a trial with no control."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dtlc.presentation.blocks import Block, Document, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import (
    ABSENT,
    bound,
    chance,
    listed,
    nominal_p,
    plural,
    small_chance,
    z_value,
)
from dtlc.reporting import guarantees as claims
from dtlc.reporting import wording
from dtlc.reporting.calendar import calendar_accuracy, calendar_tables, calendar_words, expectations
from dtlc.reporting.design import Design, design_tables, guarantees_of
from dtlc.reporting.evaluation import Evaluation
from dtlc.reporting.pairs.words import cautions, of_the_others, the_endpoint
from dtlc.reporting.trials import (
    TrialResult,
    accuracy_words,
    alerts_of,
    setup_of,
    size_rows,
    spec_of,
    true_power_rows,
)
from dtlc.reporting.wording import describe_level

LFC = (
    "LFC, the least favourable configuration: one arm has the target effect, and the rest the "
    "uninteresting one. Under the global null, all the arms are equal."
)


@dataclass(frozen=True, kw_only=True)
class PairDesign(Design):
    def _document(self) -> Document:
        spec, boundary = self._spec, wording.describe_boundary(self._spec)
        level = "" if spec.upper is not None else f", {describe_level(spec)}"
        opening = f"{boundary[0].upper()}{boundary[1:]}{level}, target power {spec.power:g}."
        claimed: list[Block] = [
            Heading(2, "What is guaranteed"),
            Notes(claims.describe(self._guarantees)),
        ]
        body: list[Block] = [*performance(self), *claimed, Heading(2, "Notes")]
        return _framed(self, opening, body, [worst_case(self), LFC])


@dataclass(frozen=True, kw_only=True)
class PairEvaluation(Evaluation):
    def _document(self) -> Document:
        spec, effects = self._spec, self._setup.trial.effects
        header = ["Arm", f"True {spec.endpoint.measure}"]
        header += [*(f"At {j + 1}" for j in range(len(self.n))), "Total"]
        rows = [
            [name, wording.on_scale(spec.endpoint, effect), *map(chance, [*row, sum(row)])]
            for name, effect, row in zip(spec.names, effects, self.recommend, strict=True)
        ]
        figures = [[f"Chance of stopping at {j}", chance(p)] for j, p in enumerate(self.stop, 1)]
        if effects.count(top := max(effects)) == 1:
            power = chance(sum(self.recommend[effects.index(top)]))
            figures += [["Power: the best arm is left alone", power], *true_power_rows(self)]
        figures += [["Family-wise error", small_chance(self.fwer)], *_ignoring(self)]
        figures += [] if self.fdr is None else [["False discovery rate", small_chance(self.fdr)]]
        figures += [["E(N)", f"{self.expected_n:.1f}"], *map(list, expectations(self).items())]
        tables = [
            Table("Chance of being left alone", header, rows),
            Table("Operating characteristics", ["", ""], [*figures, *size_rows(self)]),
        ]
        return _framed(self, "", tables, [])


def _ignoring(result: TrialResult) -> list[list[str]]:
    ignored = result.fwer_futility_ignored
    return [] if ignored is None else [["The same, with no inner boundary", small_chance(ignored)]]


def _framed(
    result: TrialResult, opening: str, body: Sequence[Block], closing: list[str]
) -> Document:
    spec, alerts = spec_of(result), alerts_of(result)
    first = " ".join(filter(None, [wording.describe_rule(spec), opening, the_endpoint(spec)]))
    notes = [
        spec.rule.words,
        *cautions(spec),
        wording.describe_nominal(spec),
        ""
        if spec.binding
        else "The inner boundary is not binding. Power and sizes take it as obeyed.",
        *result.notes[len(alerts) :],
        of_the_others(calendar_words(result, spec.calendar)),
        *closing,
        f"{accuracy_words(result)} {calendar_accuracy(result)}".strip(),
    ]
    blocks: list[Block] = [*map(Paragraph, [first, *alerts]), *layout_tables(result), *body]
    return Document(spec.title, [*blocks, Notes([*filter(None, notes)], aside=True)])


def layout_tables(result: TrialResult) -> list[Table]:
    spec, trial, analyses = spec_of(result), setup_of(result).trial, range(len(result.n))
    counts = spec.rule.schedule or [spec.arms] * len(result.n)
    sized = zip(["per arm"] if spec.groups.are_equal else spec.names, result.n_arms, strict=False)
    columns: dict[str, Sequence[object]] = {
        "Analysis": [j + 1 for j in analyses],
        "Arms": [f"{'≤' * (j > 0 and count > 2)}{count}" for j, count in enumerate(counts)],
        **{f"n {name}": row for name, row in sized},
        **({"Events, all open arms": result.events} if result.events else {}),
        "Boundary z": [*map(z_value, result.upper)],
        "Nominal p (2-sided)": [nominal_p(z, 2) for z in result.upper],
    }
    # The normal approximation would misplace a rate that lies far from the others'.
    if spec.groups.are_equal and not spec.endpoint.exact_sums:
        gaps = (z / math.sqrt(i) for z, i in zip(result.upper, trial.information(0), strict=True))
        shown = [wording.on_scale(spec.endpoint, gap) for gap in gaps]
        columns[f"Boundary {spec.endpoint.measure}"] = shown
    if max(inner := trial.lower[:-1], default=0) > 0:
        columns["Inner z"] = [*(z_value(z) if z > 0 else ABSENT for z in inner), ABSENT]
    rows = [[str(column[j]) for column in columns.values()] for j in analyses]
    caption = f"Analyses (cumulative {spec.endpoint.unit})"
    return [Table(caption, [*columns], rows), *calendar_tables(result, spec.calendar)]


def performance(design: Design) -> list[Table]:
    held, stopping = guarantees_of(design)[0], design_tables(design)[0]
    figures = [
        *size_rows(design),
        ["Power: the best arm is left alone, LFC", chance(design.power)],
        *true_power_rows(design),
        ["Two-sided error for a pair (PWER)", small_chance(design.pwer)],
        ["Family-wise error, global null", small_chance(design.fwer_global_null)],
        *_ignoring(design),
    ]
    for name, one in (("largest", held), ("bound", held.bound)):
        if one is not None and one.about == "fwer":
            how = claims.LABELS[one.basis]
            figures.append([f"Family-wise error, {name} ({how})", bound(one.level)])
    # With no control, arms that all have the target effect are the global null again.
    stopping = Table(stopping.caption, stopping.header, stopping.rows[:2])
    return [stopping, Table("Operating characteristics", ["", ""], figures)]


def worst_case(design: Design) -> str:
    if not (effects := design.fwer_max_effects):
        return ""
    groups = [effects.count(effect) for effect in sorted(set(effects), reverse=True)]
    if len(groups) == 1:
        return "The family-wise error is largest where all the arms are equal."
    sizes = listed([str(count) for count in groups])
    return f"The family-wise error is largest where the arms fall in groups of {sizes}, best first."


def paragraph(design: Design) -> str:
    """For a protocol."""
    spec, held = spec_of(design), guarantees_of(design)[0]
    names = f" ({listed(spec.names)})" if spec.has_names else ""
    inner = [
        f"{z_value(z)} at analysis {j}" for j, z in enumerate((design.lower or ())[:-1], 1) if z > 0
    ]
    upper = [f"{z_value(z)} at analysis {j}" for j, z in enumerate(design.upper, 1) if z < math.inf]
    schedule = listed([*map(str, spec.rule.schedule or [0])])
    parts = [
        f"The trial compares {plural(spec.arms, 'treatment')}{names} with one another, in "
        f"{plural(len(design.n), 'stage')}. {spec.rule.words}",
        f"The stages have at most {schedule} arms." * bool(spec.rule.schedule),
        f"With {wording.describe_boundary(spec)}, the critical z is {listed(upper)}.",
        f"The {'' if spec.binding else 'non-'}binding inner boundary is {listed(inner)}."
        if inner
        else "",
        *cautions(spec),
        wording.describe_nominal(spec),
        claims.in_full(held),
        size_words(design),
    ]
    return of_the_others(" ".join(filter(None, parts)))


def size_words(design: Design) -> str:
    spec, sizes = spec_of(design), design.expected_n
    rows = zip(["each arm"] if spec.groups.are_equal else spec.names, design.n_arms, strict=False)
    target = wording.an_effect(spec.endpoint, spec.endpoint.effect) + spec.endpoint.control_words()
    parts = [
        f"The cumulative {spec.endpoint.unit} are "
        + "; ".join(f"{listed([*map(str, row)])} on {name}" for name, row in rows)
        + f". This gives {design.power:.1%} power for an arm with {target} to be left alone.",
        f"The trial needs at most {design.max_n} {spec.endpoint.unit}. It is expected to need "
        f"{sizes['null']:.0f} if the arms are equal, and {sizes['lfc']:.0f} if one has the target "
        "effect.",
        calendar_words(design, spec.calendar),
    ]
    return of_the_others(" ".join(filter(None, parts)))
