"""What the results of design, evaluate and simulate share: a trial, and its analyses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dtlc.planning.counts import boundary_events
from dtlc.planning.setup import Setup, open_total
from dtlc.presentation.blocks import Block, Document, Heading, Notes, Paragraph, Table
from dtlc.presentation.phrases import ABSENT, chance, listed, nominal_p, small_chance, z_value
from dtlc.results import wording
from dtlc.results.base import Result, public_fields
from dtlc.results.calendar import (
    CalendarFigures,
    calendar_accuracy,
    calendar_tables,
    calendar_words,
)
from dtlc.results.outcomes import describe_endpoint, reading_columns
from dtlc.results.platform import arms_table, platform_words
from dtlc.results.procedures import piece_names, words_for
from dtlc.trial.spec import Spec


@dataclass(frozen=True, kw_only=True)
class TrialResult(CalendarFigures, Result):
    """Sizes are cumulative; `n_arms` has a row for each arm. An absent boundary is infinite."""

    upper: list[float]
    lower: list[float] | None
    n: list[float]
    n_control: list[float]
    n_arms: list[list[float]]
    max_n: int
    error: float
    expected_n_error: float
    method: str
    trials: int | None
    notes: list[str]
    nominal_alpha: float | None = None
    standard_errors: dict[str, Any] | None = None
    stepdown: list[list[float]] | None = None
    weights: list[float] | None = None
    intersection_test: str | None = None
    fwer_futility_ignored: float | None = None
    power_by_arm: list[float] | None = None
    any_found: float | None = None
    all_found: float | None = None
    power_on_patients: float | None = None
    power_on_patients_error: float | None = None
    _spec: Spec = field(repr=False, compare=False)
    _setup: Setup = field(repr=False, compare=False)
    _alerts: int = field(default=0, repr=False, compare=False)
    """How many of the notes, from the first, are warnings that a reader must not miss."""

    @property
    def outcomes(self) -> str:
        return self._spec.outcomes.name

    @property
    def boundary_events(self) -> dict[str, Any] | None:
        """On binary outcomes: the counts at which each arm just crosses, or leaves."""
        sums = self._spec.reads.exact_sums
        is_counted = self._spec.outcomes.are_patients and self._spec.rule.has_control
        if sums is None or not is_counted or self.weights:
            return None
        return boundary_events(sums, self.n_arms, self.n_control, self.upper, self.lower)

    def _figures(self) -> dict[str, Any]:
        values = public_fields(self)
        values |= {"outcomes": self.outcomes, "boundary_events": self.boundary_events}
        values["n_control"] = self.n_control if self._spec.rule.has_control else None
        return {name: value for name, value in values.items() if value is not None}

    def _on_scale(self, boundary: list[float], arm: int) -> tuple[list[str], str]:
        """The estimates that would just reach it, and a note on them."""
        spec, trial = self._spec, self._setup.trial
        if trial.has_control:
            sizes, steps = (
                np.array([self.n_arms[arm], self.n_control]),
                trial.null.with_arms([arm]).chain(),
            )
            parts = np.square([[step.own[0], step.control] for step in steps]).T
        else:
            sizes = np.array([self.n_arms[arm]] * 2)
            parts = trial.sd[arm] ** 2 / sizes
        statistic, note = np.array(boundary), ""
        if spec.outcomes.are_patients:
            statistic, note = spec.endpoint.at_boundary(boundary, parts, sizes)
        effects = (statistic * np.sqrt(parts.sum(axis=0))).tolist()
        return [wording.on_scale(spec.endpoint, effect) for effect in effects], note

    def _framed(
        self,
        opening: str,
        tables: list[Table],
        closing: Sequence[str] = (),
        claims: Sequence[str] = (),
    ) -> Document:
        spec = self._spec
        first = " ".join(
            filter(None, [wording.describe_rule(spec), opening, describe_endpoint(spec)])
        )
        notes = [
            platform_words(spec),
            "" if spec.rule.has_control else spec.rule.words,
            *wording.cautions(spec),
            trigger_words(self),
            "" if self.weights else self._on_scale(self.upper, 0)[1],
            "Arms are ranked, and held against the futility boundary, by the z of all their data."
            if self.weights and wording.has_futility(self.lower)
            else "",
            wording.describe_binding(spec),
            wording.describe_nominal(spec),
            words_for(spec).definition,
            *self.notes[self._alerts :],
            calendar_words(self, spec.calendar),
            *closing,
        ]
        last = [*notes, f"{accuracy_words(self)} {calendar_accuracy(self)}".strip()]
        blocks: list[Block] = [
            Paragraph(first),
            *map(Paragraph, self.notes[: self._alerts]),
            *analysis_tables(self),
            *tables,
        ]
        if claims:
            blocks += [Heading(2, "What is guaranteed"), Notes(claims), Heading(2, "Notes")]
        blocks.append(Notes(list(filter(None, last)), aside=True))
        return Document(spec.title, blocks)


def spec_of(result: TrialResult) -> Spec:
    return result._spec


def alerts_of(result: TrialResult) -> list[str]:
    return result.notes[: result._alerts]


def setup_of(result: TrialResult) -> Setup:
    """Under the effects that it was evaluated at, or a design's least favourable ones."""
    return result._setup


def analysis_tables(result: TrialResult) -> list[Table]:
    spec, analyses = result._spec, range(len(result.n))
    events, together = result.boundary_events, spec.groups.together
    is_fixed = spec.rule.schedule is not None and not spec.rule.futility
    fewest = 1 if spec.rule.has_control else 2
    counts = [
        f"≤{count}" if j and count > fewest and not is_fixed else count
        for j, count in enumerate(spec.rule.schedule or [spec.arms] * len(result.n))
    ]
    columns: dict[str, Sequence[object]] = {
        "Analysis": [j + 1 for j in analyses],
        **({} if spec.joins else {"Arms": counts}),
        **reading_columns(spec),
    }
    if result.events is not None:
        columns[f"{'Events' if spec.has_one_unit else 'Size'}, {together}"] = result.events
    if result.events is None or (spec.reads.has_cohorts and spec.groups.are_equal):
        if spec.groups.are_equal:
            columns["n per arm"] = result.n_arms[0]
        if result.events is None and spec.groups.controls:
            columns["n per control" if spec.groups.each else "n control"] = result.n_control
    if result.weights and not spec.reads.has_cohorts:
        columns["Weight"] = [f"{weight:.3g}" for weight in result.weights]
    lower = result.lower if wording.has_futility(result.lower) and spec.rule.has_control else None
    # The normal approximation would misplace a rate that lies far from the others'.
    has_scale = events is None and (spec.rule.has_control or not spec.endpoint.exact_sums)
    for name, boundary in (("Boundary", result.upper), ("Futility", lower)):
        if boundary is not None:
            sided = spec.sided if name == "Boundary" else 1
            label = "Futility p" if name == "Futility" else "Nominal p"
            label += f" ({sided}-sided)" if spec.sided == 2 else ""
            columns[f"{name} z"] = [z_value(z) for z in boundary]
            columns[label] = [nominal_p(z, sided) for z in boundary]
            is_on_scale = not result.weights if name == "Boundary" else not spec.reads.are_two
            if spec.groups.are_equal and has_scale and is_on_scale:
                columns[f"{name} {spec.endpoint.measure}"] = result._on_scale(boundary, 0)[0]
    if not spec.rule.has_control and wording.has_futility(
        inner := wording.lower_boundaries(spec, result.lower)
    ):
        columns["Inner z"] = [*map(z_value, inner[:-1]), ABSENT]
    rows = [[str(column[j]) for column in columns.values()] for j in analyses]
    unit = spec.endpoint.unit if spec.has_one_unit else "sizes"
    whose = "Each arm's own analyses" if spec.joins else "Analyses"
    tables = [Table(f"{whose} (cumulative {unit})", list(columns), rows)]
    if spec.joins:
        tables.append(arms_table(spec, result._setup.trial, result.power_by_arm))
    if not spec.groups.are_equal:
        header = ["Arm", *(f"n at {j + 1}" for j in analyses)]
        is_on_scale = spec.rule.has_control and not (events or result.weights)
        header += [f"Boundary {spec.endpoint.measure} at {j + 1}" for j in analyses if is_on_scale]
        rows = [
            [
                name,
                *map(str, result.n_arms[k]),
                *(result._on_scale(result.upper, k)[0] if is_on_scale else []),
            ]
            for k, name in enumerate(spec.names)
        ]
        tables.append(Table("Arms", header, rows))
    if result.weights and spec.reads.has_cohorts:
        header = [name.capitalize() for name in piece_names(spec)]
        tables.append(Table("The weights", header, [[f"{w:.3g}" for w in result.weights]]))
    if len(steps := result._setup.stepdown) > 1:
        rows = [[str(m), *map(z_value, row)] for m, row in enumerate(steps, 1)][::-1]
        header = ["Arms in the set", *(f"z at {j + 1}" for j in analyses)]
        tables.append(Table("The closed test's step-down boundaries", header, rows))
    tables += [] if events is None else [events_table(spec, events)]
    return tables + calendar_tables(result, spec.calendar)


def trigger_words(result: TrialResult) -> str:
    """A good arm has fewer events than its share, so no group's own count can be waited for."""
    if result.events is None or not result._spec.has_one_unit:
        return ""
    spec = result._spec
    if spec.joins:
        largest = "" if spec.groups.are_equal else " Those shown are for the largest arm."
        return f"An arm is analysed when it and its controls together have the events.{largest}"
    words = (
        "An analysis takes place when the groups still in the trial have together reached "
        "its events. The events of an arm that has left stop counting, so that number need not "
        "rise."
    )
    if (
        spec.arms > 1
        and len(result.n) > 1
        and (spec.rule.futility or not spec.groups.are_equal or spec.rule.schedule is None)
    ):
        own = np.add(result.n_arms[0], result.n_control if spec.groups.each else 0)
        shares = listed([str(share) for share in own[1:]])
        words += (
            f" Each arm fewer than shown lowers that number by {shares} at the later analyses."
            if spec.groups.are_equal
            else " Those shown are for the largest arms going on: take off the n of each of "
            "those that has left, and add that of any other that stays."
        )
    return words


def open_totals(result: TrialResult) -> list[int]:
    """At each analysis, over the groups still in the trial, if the largest arms go on."""
    rule, trial = result._spec.rule, result._setup.trial
    return [round(open_total(rule, trial, j)) for j in range(rule.analyses)]


def size_rows(result: TrialResult) -> list[list[str]]:
    if result._spec.has_one_unit:
        return [["Max N" + (" (events)" if result.events else ""), str(result.max_n)]]
    pairs = enumerate(zip(spec_of(result).units, open_totals(result), strict=True), 1)
    return [[f"{unit.capitalize()} at analysis {j}", str(total)] for j, (unit, total) in pairs]


def accuracy_words(result: TrialResult) -> str:
    if "power" in (errors := result.standard_errors or {}):
        return wording.checked(errors, result.trials or 0, result._spec)
    return wording.accuracy(
        result.method, result.error, result.expected_n_error, result.trials, result._spec
    )


def true_power_rows(result: TrialResult) -> list[list[str]]:
    if result.power_on_patients is None or result._spec.outcomes.are_patients:
        return []
    error = result.power_on_patients_error or 0
    sampled = f" ± {error:.4f}" if error > 5e-5 else ""
    return [["The same, on the patients' outcomes", chance(result.power_on_patients) + sampled]]


def ignoring_futility_rows(result: TrialResult) -> list[list[str]]:
    if result.fwer_futility_ignored is None:
        return []
    return [
        [f"The same, {words_for(result._spec).ignored}", small_chance(result.fwer_futility_ignored)]
    ]


def events_table(spec: Spec, events: Mapping[str, Any]) -> Table:
    better, worse = ("or more", "or fewer")[:: spec.endpoint.direction]
    names = ["An arm"] if spec.groups.are_equal else spec.names
    rows = [["The control has", *map(str, events["control"])]]
    for key, verb, side in (("upper", "crosses", better), ("lower", "is futile", worse)):
        rows += [
            [f"{name} {verb} with", *(ABSENT if x is None else f"{x} {side}" for x in row)]
            for name, row in zip(names, events.get(key, ()), strict=False)
        ]
    header = ["Analysis", *(str(j + 1) for j in range(len(events["control"])))]
    return Table("The boundaries as events, if the control has the number expected", header, rows)
