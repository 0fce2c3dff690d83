"""What the analyses read: one outcome, or an early one at the interim analyses."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

from dtlc.errors import DtlcError
from dtlc.events.rule import Rule
from dtlc.runtime.binary import Binary
from dtlc.runtime.model import Numbers
from dtlc.runtime.targets import EarlyTarget, Target, check_no_early_stop, least_favourable
from dtlc.runtime.trial import Trial
from dtlc.simulation import pairs
from dtlc.simulation.outcomes import Population, known_variance
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.comparisons.trial_data import Observed, TrialData
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.early_outcome import NO_FINAL_YET, early_view, naming_early_settings
from dtlc.trial.data.headings import Headings
from dtlc.trial.data.reading import read_sheet
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.endpoints.catalogue import ENDPOINTS, read_rows
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.survival import SurvivalEndpoint
from dtlc.trial.groups import Groups
from dtlc.trial.row_values import RowValues, row_values
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, declared, setting, warn_unused
from dtlc.trial.settings.values import each, within

PREFIX = "early_"
OF_THE_TEST = {"t_boundaries"}
"""Settings that hold for the early outcome too, unless it has its own."""
BORROWED = {
    PREFIX + name: replace(
        one,
        topic=Topic.GIVEN if one.topic == Topic.GIVEN else Topic.EARLY,
        label=f"Early: {one.label[0].lower()}{one.label[1:]}",
        meaning=f"As {name}, for the early outcome.",
        name="",
    )
    for endpoint in ENDPOINTS
    for name, one in declared(endpoint).items()
    if one.topic in (Topic.TARGET, Topic.GIVEN, Topic.MARGINS, Topic.ERRORS) and name != "null_rate"
}
"""Each endpoint's settings, but for a margin that needs patients' own outcomes."""


class Reading(NamedTuple):
    """An analysis's outcome. Where there are two, they are named "early" and "final"."""

    name: str
    endpoint: Endpoint


@dataclass(frozen=True, kw_only=True)
class OneOutcome:
    final: Endpoint
    are_two: ClassVar[bool] = False
    has_cohorts: ClassVar[bool] = False
    """Whether survival is tested after one selection, so that the patients fall in two cohorts."""
    selections: int = 0
    """As a model has it."""
    early_n: int | None = None

    def calendar(self, pace: Pace | None, rule: Rule, groups: Groups) -> Calendar:
        return self.final.calendar(pace, rule, groups, self.final)

    def read_pace(self, given: Mapping[str, Any], analyses: int) -> Pace | None:
        return self.final.calendar.read(given, analyses)

    def modelled(self, trial: Trial, calendar: Calendar) -> Trial:
        """With whatever else its sizes imply for the model."""
        return trial

    def as_analysed(self, plan: Trial) -> Trial:
        return plan

    def readings(self, analyses: int) -> list[Reading]:
        return [Reading("", self.final)] * analyses

    def uncounted(self, analyses: int) -> int:
        """How many analyses count something other than the final outcome's patients or events."""
        readings = self.readings(analyses)
        is_alike = readings[0].endpoint.unit == self.final.unit and not self.has_cohorts
        return 0 if is_alike else sum(one.name == "early" for one in readings)

    @property
    def target(self) -> Target:
        return Target(self.final.effect, self.final.uninteresting)

    def implied(
        self, given: Mapping[str, Any], futility: object, upper: Sequence[object]
    ) -> dict[str, Any]:
        """The settings that follow from it, whatever their defaults."""
        return {}

    def defaults(self, has_rivals: bool) -> dict[str, Any]:
        """As an endpoint has them, for any early outcome."""
        return {}

    def with_true_effects(self, trial: Trial, are_given: bool) -> Trial:
        """The trial has those on the final outcome, which the user may have given."""
        return trial

    def at_planned_correlation(self, null: Trial) -> Trial:
        """The global null, in which the interim analyses read what they really do."""
        return null

    @property
    def early_scale(self) -> str:
        """On which an early outcome's z is taken as normal, if that is an approximation."""
        return ""

    def early_effects(self, trial: Trial) -> list[float] | None:
        """In the early outcome's own units."""
        return None

    def on_early(self, effects: Numbers) -> Numbers | None:
        """These, if there is an early outcome to have them."""
        return None

    @property
    def arguments(self) -> dict[str, float]:
        """For a generated program's `design`, beside those of the final outcome."""
        return {}

    @property
    def exact_sums(self) -> Binary | None:
        return self.final.exact_sums

    @property
    def can_draw_patients(self) -> bool:
        return True

    def draw(self, trial: Trial, calendar: Calendar, are_patients: bool) -> tuple[Population, Draw]:
        if are_patients:
            return self.final.draw(trial, calendar)
        return calendar.groups.population(trial, 0.0, *trial.effects), known_variance

    def is_possible(self, trial: Trial) -> bool:
        """Whether patients can have the trial's effects."""
        return True

    @property
    def columns(self) -> Mapping[str, str]:
        return self.final.columns

    def sheet(
        self, data: Any, groups: Sequence[str], written: DataFormat, is_dated: bool = False
    ) -> Sheet:
        """If it `is_dated`, a patient has a date of entry, whatever the outcome."""
        if written.early_where:
            raise DtlcError("early_where is for an early outcome before survival: remove it.")
        if written.early_event_values and not self.are_two:
            raise DtlcError("early_event_values is for an early outcome: remove it.")
        parts = {
            **self.columns,
            **({"entry": SurvivalEndpoint.columns["entry"]} if is_dated else {}),
        }
        return read_sheet(data, groups, Headings(parts, written), self.final.forms[0])

    def read(self, data: Dataset, pace: Pace | None, is_stagewise: bool) -> TrialData:
        return TrialData(data, Observed(self.final, read_rows(data, self.final, is_stagewise)))

    def values(self, data: Dataset, pace: Pace | None) -> dict[str, RowValues]:
        """Of each outcome that the analyses so far read, by the name of its reading."""
        return {"": row_values(data, self.final)}


@dataclass(frozen=True, kw_only=True)
class EarlyOutcome(OneOutcome):
    are_two = True
    endpoint: Endpoint
    correlation: float = setting(
        Topic.EARLY,
        "Correlation with the final outcome",
        lambda v: within(v, -1, 1),
        "Between a patient's early and final outcome, each with benefit upwards.",
        slider=(-1, 1, 0.05, 0.5),
    )
    early_n: int | None = setting(
        Topic.EARLY,
        "Size at the selection",
        readers.size,
        "A group's size at the selection, in the early outcome's unit. The design finds the rest.",
        "from timing",
    )
    effects: Numbers | None = setting(
        Topic.GIVEN,
        "True early effects",
        each(readers.effect),
        "As effects, for the early outcome.",
        name="early_effects",
    )

    @property
    def sd(self) -> float:
        return self.endpoint.sd[0]

    @property
    def early_scale(self) -> str:
        return self.endpoint.log_scale

    def standardised(self, effect: float) -> float:
        """An effect on the early outcome, as the model holds it."""
        return effect / self.sd

    def in_own_units(self, effect: float) -> float:
        return effect * self.sd

    def readings(self, analyses: int) -> list[Reading]:
        early = self.selections or analyses - 1
        final = [Reading("final", self.final)] * (analyses - early)
        return [*[Reading("early", self.endpoint)] * early, *final]

    @property
    def own_target(self) -> EarlyTarget:
        if (effect := self.endpoint.target) is None:
            raise DtlcError(
                "The early outcome has no target: set early_effect, or another endpoint's "
                "settings with early_ in front. To evaluate given sizes, set early_effects."
            )
        own, others = map(self.standardised, (effect, self.endpoint.uninteresting))
        return EarlyTarget(own, others, self.correlation)

    @property
    def target(self) -> Target:
        return super().target._replace(early=self.own_target)

    def implied(
        self, given: Mapping[str, Any], futility: object, upper: Sequence[object]
    ) -> dict[str, Any]:
        check_no_early_stop(upper, self.selections)
        found: dict[str, Any] = {"binding": futility == "none"}
        if len(upper) <= (self.selections or len(upper)) + 1:
            warn_unused(given, ("boundary",), "only the last analysis tests for superiority")
            found |= {"stop_at": (), "boundary": "obf"}
        # Arms that were chosen on one outcome and tested on another must pay for the choice.
        error_rate = given.get("error_rate", "fwer")
        return found | {"error_rate": error_rate, "tests_a_reference": error_rate == "fwer"}

    def defaults(self, has_rivals: bool) -> dict[str, Any]:
        own = {PREFIX + key: value for key, value in self.endpoint.defaults(has_rivals).items()}
        return {key: value for key, value in own.items() if key in BORROWED}

    def with_true_effects(self, trial: Trial, are_given: bool) -> Trial:
        """Those given, or else none where no arm works, or else the least favourable."""
        own = trial.effects
        if self.effects is not None:
            own = tuple(map(self.standardised, self.effects))
        elif any(own) and are_given:
            raise DtlcError(
                "The true effects are given for the final outcome only: give early_effects too."
            )
        elif any(own):
            own = least_favourable(len(own), own.index(max(own)), *self.own_target[:2])
        return replace(trial, early=own, correlation=self.correlation)

    def at_planned_correlation(self, null: Trial) -> Trial:
        return replace(null, early=null.effects, correlation=self.correlation)

    def early_effects(self, trial: Trial) -> list[float] | None:
        return [*map(self.in_own_units, trial.early or ())] or None

    def on_early(self, effects: Numbers) -> Numbers:
        return effects

    @property
    def arguments(self) -> dict[str, float]:
        names = ("early_effect", "early_uninteresting", "correlation")
        fixed = {"early_n": self.early_n} if self.early_n else {}
        return {**dict(zip(names, self.own_target, strict=True)), **fixed}

    @property
    def exact_sums(self) -> None:
        return None

    @property
    def can_draw_patients(self) -> bool:
        return not (self.endpoint.calendar.counts_events or self.final.calendar.counts_events)

    @property
    def has_baseline(self) -> bool:
        return self.endpoint.assumes_baseline or self.final.assumes_baseline

    def is_possible(self, trial: Trial) -> bool:
        early = (0.0, *map(self.in_own_units, trial.outcome(0).effects))
        low, high = self.limits(early, (0.0, *trial.effects))
        return low <= trial.correlation <= high

    @property
    def columns(self) -> Mapping[str, str]:
        if self.endpoint.calendar.counts_events or self.final.calendar.counts_events:
            raise DtlcError(
                "With a time to event, analyse takes an early outcome only if the final one is the "
                "time to event, and there is one selection, at the first analysis."
            )
        return {**self.endpoint.columns, **self.final.columns, "early": "earlyoutcome"}

    def read(self, data: Dataset, pace: Pace | None, is_stagewise: bool) -> TrialData:
        view, is_over = early_view(data)
        with naming_early_settings() if data.sheet.format.early_event_values else nullcontext():
            early = self._read_early(replace(data, sheet=view), "outcome")
        data.sheet.used.update(view.used - {"outcome"}, ["early"])
        if is_over:
            return replace(super().read(data, pace, is_stagewise), early=early)
        data.sheet.notes.append(NO_FINAL_YET)
        return TrialData(data, None, early)

    def _read_early(self, data: Dataset, form: str) -> Observed:
        rows = self.endpoint.read(data, form)
        if data.covariates:
            self.endpoint.check_adjustable()
        return Observed(self.endpoint, rows)

    def values(self, data: Dataset, pace: Pace | None) -> dict[str, RowValues]:
        view, is_over = early_view(data)
        found = {"early": row_values(replace(data, sheet=view), self.endpoint, "outcome")}
        data.sheet.used.update(view.used - {"outcome"}, ["early"])
        return found | {"final": row_values(data, self.final)} if is_over else found

    def on_early_outcome(self, trial: Trial) -> Trial:
        """As a trial of that outcome alone, in its own units."""
        effects = tuple(map(self.in_own_units, trial.early or ()))
        return replace(trial, effects=effects, sd=(self.sd,) * len(trial.n), sd_control=self.sd)

    def draw(self, trial: Trial, calendar: Calendar, are_patients: bool) -> tuple[Population, Draw]:
        if trial.early is None:
            return super().draw(trial, calendar, are_patients)
        early = self.on_early_outcome(trial)
        are_paired = self.endpoint.is_drawn_in_pairs and self.final.is_drawn_in_pairs
        if are_patients and are_paired and not self.has_baseline:
            actual = replace(self, correlation=trial.correlation)
            actual.check_rates((0.0, *early.effects), (0.0, *trial.effects))
            both = self.endpoint.paired(early, calendar), self.final.paired(trial, calendar)
            draw = partial(pairs.draw_pairs, outcomes=both, correlation=trial.correlation)
            return both[1].groups, draw
        groups = [calendar.groups.population(t, 0.0, *t.effects) for t in (early, trial)]
        both = pairs.Normal(groups[0]), pairs.Normal(groups[1])
        draw = partial(pairs.draw_pairs, outcomes=both, correlation=trial.correlation)
        if not are_patients:
            return groups[1], draw
        tests = [self.endpoint.draw(early, calendar), self.final.draw(trial, calendar)]
        largest = replace(groups[1], numbers=max(own.numbers for own, _ in tests))
        return largest, partial(pairs.matched_pairs, normal=draw, tests=tests)

    def limits(self, early: Numbers, late: Numbers) -> tuple[float, float]:
        """The correlations that groups with these effects can all have. The control is first."""
        sums = self.endpoint.exact_sums, self.final.exact_sums
        if sums[0] is None or sums[1] is None:
            return -1.0, 1.0
        logits = [
            [
                one.direction * math.log(rate / (1 - rate))
                for rate in (one.control_rate, *map(one.rate, effects[1:]))
            ]
            for one, effects in zip((sums[0], sums[1]), (early, late), strict=True)
        ]
        gaps = [(abs(a + b), abs(a - b)) for a, b in zip(*logits, strict=True)]
        low, high = (math.exp(-max(column) / 2) for column in zip(*gaps, strict=True))
        return -low, high

    def check_rates(self, early: Numbers, late: Numbers) -> None:
        low, high = self.limits(early, late)
        if not low - 1e-9 <= self.correlation <= high + 1e-9:
            raise DtlcError(
                f"correlation = {self.correlation:g} is more than these early and final rates "
                f"allow: give one from {math.ceil(1e3 * low) / 1e3:g} to "
                f"{math.floor(1e3 * high) / 1e3:g}."
            )
