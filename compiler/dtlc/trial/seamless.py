"""One selection on an early outcome, and then a test of survival, at one analysis or several."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from dtlc.errors import DtlcError
from dtlc.events.rule import Rule
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation.linking import EarlyEvent, FirstCohort, foretelling
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.simulation.seamless import cohorts_of_patients, normal_cohorts
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.calendars.seamless import SelectionFirst
from dtlc.trial.comparisons.trial_data import Observed, TrialData
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.early_outcome import (
    NO_FINAL_YET,
    check_progression_first,
    mark_used,
    naming_early_settings,
    selection_in,
)
from dtlc.trial.data.headings import Headings
from dtlc.trial.data.parameters import read_both_outcomes
from dtlc.trial.data.reading import read_sheet
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.early import EarlyOutcome
from dtlc.trial.endpoints.catalogue import read_rows
from dtlc.trial.groups import Groups
from dtlc.trial.row_values import RowValues, row_values, spread_over

LATE = 1.5
"""A selection with this many times its planned size may be a later analysis."""


@dataclass(frozen=True, kw_only=True)
class TwoCohorts(Trial):
    """Its first size is in the early outcome's unit, and the later ones count deaths."""

    shares: Numbers
    """The first cohort's, of the deaths at each later analysis."""
    cohort: FirstCohort | None = None
    """Where the calendar is known. `correlation` is then that of a patient's normal scores."""

    def link(self, i: int, j: int) -> float:
        """The early z foretells no more than the first cohort's deaths at the next analysis."""
        if self.reads(i) == self.reads(j):
            return 1
        own = foretelling(self.cohort, self.correlation) if self.cohort else self.correlation
        most = 0.995 * math.sqrt(self.shares[0] * self.n_control[1] / self.n_control[0])
        return min(max(own, -most), most)

    @classmethod
    def of(cls, trial: Trial, shares: Numbers, cohort: FirstCohort | None = None) -> "TwoCohorts":
        own = {one.name: getattr(trial, one.name) for one in fields(Trial)}
        return replace(cls(**own, shares=shares, cohort=cohort), selections=1).null

    @classmethod
    def by_sizes(cls, trial: Trial) -> "TwoCohorts":
        """With no calendar, the first size is taken for the first cohort's deaths."""
        first, *later = trial.n_control
        return cls.of(trial, tuple(min(1.0, first / size) for size in later))


@dataclass(frozen=True, kw_only=True)
class Seamless(EarlyOutcome):
    """With no `selections`, a design takes the first size as a part of the last."""

    has_cohorts = True
    is_timed: bool = False
    follows_dropped: bool = False

    @property
    def _is_event(self) -> bool:
        return self.endpoint.calendar.counts_events

    @property
    def early_scale(self) -> str:
        is_rate = self.selections and self.endpoint.exact_sums
        return "rate's arcsine" if is_rate else super().early_scale

    def standardised(self, effect: float) -> float:
        """Rates go by their arcsines, whose variance is constant. Log odds undersell a gap."""
        if not (self.selections and self.endpoint.exact_sums):
            return super().standardised(effect)
        own, null = (math.asin(math.sqrt(self.endpoint.natural(e))) for e in (effect, 0.0))
        return 2 * self.endpoint.direction * (own - null)

    def in_own_units(self, effect: float) -> float:
        if not (self.selections and (sums := self.endpoint.exact_sums)):
            return super().in_own_units(effect)
        angle = math.asin(math.sqrt(self.endpoint.natural(0.0))) + sums.direction * effect / 2
        return sums.effect(math.sin(min(max(angle, 1e-6), math.pi / 2 - 1e-6)) ** 2)

    def calendar(self, pace: Pace | None, rule: Rule, groups: Groups) -> Calendar:
        if pace is None:
            return super().calendar(pace, rule, groups)
        return SelectionFirst(pace, rule, groups, self.final, self.endpoint)

    def read_pace(self, given: Mapping[str, Any], analyses: int) -> Pace | None:
        if self._is_event and "early_delay" in given:
            raise DtlcError("early_delay is not for an early time to event: remove it.")
        if not self._is_event and "early_control_median" in given:
            raise DtlcError(
                "early_control_median needs early_hazard_ratio: set that, or remove it."
            )
        if (pace := SelectionFirst.read(given, analyses)) and self._is_event:
            if pace.early_control_median is None:
                raise DtlcError("The calendar needs early_control_median, in months: add it.")
            self._check_progression(pace)
        return pace

    def _check_progression(self, pace: Pace) -> None:
        if self.endpoint.target is not None and self.final.target is not None:
            early, final = ((one.effect, one.uninteresting) for one in (self.endpoint, self.final))
            self._check_hazards(pace, early, final)

    def _is_sooner(self, ratio: float, early: Numbers, final: Numbers) -> bool:
        """Whether, in each group, the early event can be the first of progression and death.

        `ratio` is that of the control's two hazards.
        """
        pairs = zip(map(self.endpoint.natural, early), map(self.final.natural, final), strict=True)
        least = min(1.0, *(own / other for own, other in pairs))
        return not self._ends_at_death or ratio * least >= 1 - 1e-9

    def _check_hazards(self, pace: Pace, early: Numbers, final: Numbers) -> None:
        ratio = pace.control_median / (pace.early_control_median or pace.control_median)
        if not self._is_sooner(ratio, early, final):
            raise DtlcError(
                "The early time to event ends at death at the latest, so no group's median for it "
                "can pass its median survival: lower early_control_median, or check the hazard "
                "ratios."
            )

    @property
    def _ends_at_death(self) -> bool:
        return self._is_event and self.endpoint.direction == self.final.direction == -1

    def _early_event(self, trial: Trial, calendar: SelectionFirst) -> EarlyEvent:
        hazards, early = tuple(calendar.early_hazards(trial).tolist()), self.endpoint
        return EarlyEvent(hazards, early.direction, math.exp(early.origin), self._ends_at_death)

    def modelled(self, trial: Trial, calendar: Calendar) -> Trial:
        if not isinstance(calendar, SelectionFirst):
            return TwoCohorts.by_sizes(trial) if self.selections else trial
        *months, shares = calendar.timeline(trial)
        early: EarlyEvent | float | None = None
        if self._is_event:
            early = self._early_event(trial, calendar)
        elif sums := self.endpoint.exact_sums:
            early = sums.control_rate if sums.direction > 0 else 1 - sums.control_rate
        pace = calendar.assumed
        hazard, (entered_by, selection, last) = math.log(2) / pace.control_median, months
        cohort = FirstCohort(
            hazard, pace.loss, self.final.direction, entered_by, selection, last, early
        )
        return replace(TwoCohorts.of(trial, shares, cohort), correlation=self.correlation)

    def as_analysed(self, plan: Trial) -> Trial:
        return plan if isinstance(plan, TwoCohorts) else TwoCohorts.by_sizes(plan)

    @property
    def can_draw_patients(self) -> bool:
        is_drawn = self._is_event or self.endpoint.is_drawn_in_pairs
        return self.is_timed and is_drawn and not self.has_baseline

    def is_possible(self, trial: Trial) -> bool:
        if not (isinstance(trial, TwoCohorts) and trial.cohort and self._ends_at_death):
            return True
        assert isinstance(trial.cohort.outcome, EarlyEvent)
        ratio = trial.cohort.outcome.hazards[0] / trial.cohort.hazard
        return self._is_sooner(ratio, trial.early or (), trial.effects)

    def draw(self, trial: Trial, calendar: Calendar, are_patients: bool) -> tuple[Population, Draw]:
        if not isinstance(trial, TwoCohorts):
            return super().draw(trial, calendar, are_patients)
        if not are_patients:
            ones = replace(trial, sd=(1.0,) * len(trial.n), sd_control=1.0)
            early = calendar.groups.population(ones, 0.0, *trial.outcome(0).effects)
            draw = partial(normal_cohorts, early=early, shares=trial.shares, link=trial.link(0, 1))
            return calendar.groups.population(trial, 0.0, *trial.effects), draw
        assert isinstance(calendar, SelectionFirst)
        groups, alone = self.final.draw(trial, calendar)
        assert isinstance(alone, partial)
        if self._is_event:
            self._check_hazards(calendar.assumed, trial.early or (), trial.effects)
        return groups, partial(
            cohorts_of_patients,
            **alone.keywords,
            early=self._early_event(trial, calendar)
            if self._is_event
            else self.endpoint.paired(self.on_early_outcome(trial), calendar),
            correlation=trial.correlation,
            delay=calendar.assumed.early_delay or 0.0,
            follows_dropped=self.follows_dropped,
        )

    @property
    def columns(self) -> Mapping[str, str]:
        own = {"early": "earlyoutcome", "early_end": "earlydate earlyenddate"}
        if self._is_event:
            units = " ".join(f"earlytime{unit}" for unit in ("months", "days", "weeks", "years"))
            own = {"early_time": units, "early_end": own["early_end"]}
            own |= {"early_event": "earlystatus", "early_censored": "earlycnsr"}
        return {**self.final.columns, **own}

    def sheet(
        self, data: Any, groups: Sequence[str], written: DataFormat, is_dated: bool = True
    ) -> Sheet:
        dated = {part: self.final.columns[part] for part in ("analysis_date", "entry", "end")}
        read = partial(read_sheet, data, groups, form=self.final.forms[0])
        own = {**dated, **self.endpoint.columns}
        return read_both_outcomes(read, Headings(self.columns, written), own)

    def read(self, data: Dataset, pace: Pace | None, is_stagewise: bool) -> TrialData:
        sheet, delay = data.sheet, (pace.early_delay if pace else None) or 0.0
        if self._ends_at_death:
            check_progression_first(data)
        view, is_read, is_first, dates = selection_in(data, self._is_event, delay)
        with naming_early_settings():
            early = self._read_early(replace(data, sheet=view), self.endpoint.forms[0])
        mark_used(sheet, view, dates)
        if waiting := np.count_nonzero(is_first & ~is_read):
            cause = "was assessed later" if "end" in view.columns else f"takes {delay:g} months"
            data.notes.append(
                f"The selection leaves out {waiting:,} patients who had entered, as their early "
                f"outcome {cause}. They are in the first cohort."
            )
        if len(dates) > 1:
            return TrialData(data, Observed(self.final, read_rows(data, self.final)), early)
        sheet.left_out.update(view.left_out)
        sheet.leave_out("entered after the last date", np.count_nonzero(~is_first))
        sheet.leave_out("with no early outcome by then", waiting)
        self._check_is_selection(early.rows.at(0), data, is_dated=math.isfinite(dates[0]))
        sheet.notes.append(NO_FINAL_YET)
        return TrialData(data, None, early)

    def _check_is_selection(self, seen: Rows, data: Dataset, is_dated: bool) -> None:
        size = seen.by_group(seen.outcome if self._is_event else seen.n)[0]
        if size > LATE * (planned := data.plan.sizes[0, 0]):
            doubt = (
                f"the control has {size:.0f} {self.endpoint.unit}, and the plan for the selection "
                f"{planned:.0f}. Give the date of the selection first in dates, and then those of "
                "any later analyses."
            )
            if not is_dated:
                raise data.sheet.error(None, doubt)
            data.sheet.warn(f"This is taken for the selection, but {doubt}")

    def values(self, data: Dataset, pace: Pace | None) -> dict[str, RowValues]:
        delay = pace.early_delay if pace else None
        view, is_read, is_first, dates = selection_in(data, self._is_event, delay or 0.0)
        with naming_early_settings():
            early = row_values(replace(data, sheet=view), self.endpoint, self.endpoint.forms[0])
        mark_used(data.sheet, view, dates)
        entered_by = float(dates[0]) - (0.0 if self._is_event else delay or 0.0)
        early = spread_over(early, is_read)
        found = {"early": replace(early, entered_by=entered_by, is_waiting=is_first & ~is_read)}
        return found | {"final": row_values(data, self.final)} if len(dates) > 1 else found
