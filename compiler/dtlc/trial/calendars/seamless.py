"""The calendar of a trial that selects on an early outcome, and then waits for deaths."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.calendars.calendar import Courses, Effects
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.calendars.survival import NEVER, Accrual, EventDriven, follow, solved_accrual


class Timeline(NamedTuple):
    """If no arm adds to survival, so that deaths come soonest and most are the first cohort's."""

    entered_by: float
    """The month of the last entry that the selection reads."""
    selection: float
    last: float
    shares: Numbers
    """The first cohort's, of the deaths at each later analysis."""


@dataclass(frozen=True)
class SelectionFirst(EventDriven):
    early: Effects
    not_taken = {"delay": EventDriven.not_taken["delay"]}

    def as_planned(self, trial: Trial) -> Trial:
        best, early = int(self.full_course(trial).argmax()), self.early
        effects = least_favourable(len(trial.n), best, early.effect, early.uninteresting)
        return replace(super().as_planned(trial), early=effects, correlation=0.0)

    def early_hazards(self, trial: Trial) -> Array:
        """An early time to event has an sd of 1, so that the trial holds its log ratios."""
        ratios = self.groups.layout(trial).by_group(
            1.0, *map(self.early.natural, trial.early or ())
        )
        median = self.assumed.early_control_median or math.inf
        return np.asarray(ratios.clip(1e-12, 1e12) * math.log(2) / median)

    def fewest_recruits(self, trial: Trial) -> float:
        return float(self.groups.layout(trial).sizes[:, 0].sum())

    def selection(self, trial: Trial, accrual: Accrual) -> float:
        pace, layout = self.assumed, self.groups.layout(trial)
        if pace.early_control_median is None:
            return self.fewest_recruits(trial) / accrual.rates[0] + (pace.early_delay or 0.0)
        first, everyone = (
            Layout(layout.sizes[:, :1], layout.controls),
            np.ones((1, len(trial.n)), int),
        )
        own = accrual._replace(rates=accrual.rates[:1])
        return float(follow(first, pace, own, self.early_hazards(trial), everyone).times[0, 0])

    def timeline(self, trial: Trial) -> Timeline:
        """It raises no error for too few patients, as a search may pass through such sizes."""
        planned, pace = self.as_planned(trial), self.assumed
        (accrual, _), stays = solved_accrual(self, planned), self.full_course(trial)
        null = replace(planned, effects=(0.0,) * len(trial.n))
        course, layout = self.followed(null, accrual, stays), self.groups.layout(trial)
        assert course.events is not None
        months = np.minimum(course.times[0], NEVER * pace.control_median)
        hazards, dead = self.hazards(layout, null.effects), course.events[0]
        dying = hazards / (leaving := hazards + pace.loss)
        at_risk = course.recruited[0, 0] - dead[0] / dying
        first = dead[0] - at_risk * dying * np.expm1(-leaving * (months[1:, None] - months[0]))
        pair = [0, 1 + int(stays.argmax())]
        shares = first[:, pair].sum(axis=1) / np.maximum(dead[1:, pair].sum(axis=1), 1e-300)
        entered_by = min(months[0] - (pace.early_delay or 0.0), accrual.end)
        return Timeline(entered_by, months[0], months[-1], tuple(shares.clip(1e-6, 1).tolist()))

    def plan(self, trial: Trial, needs: Array) -> tuple[Courses, dict[str, Any]]:
        full, figures = super().plan(trial, needs)
        if full.times[0, 1] <= full.times[0, 0] + 1e-3:
            raise DtlcError(
                "The deaths for the first look at survival are in before the selection: put that "
                "look later with timing, or select sooner."
            )
        shares = [None, *np.round(self.timeline(trial).shares, 6).tolist()]
        return full, figures | {"first_cohort_share": shares}

    def words(self, pace: Pace, rates: str, end: float | None) -> str:
        early = (
            f"The selection comes {pace.early_delay or 0:g} months after the last patient that it "
            "needs, and each of those gives an early outcome."
        )
        if pace.early_control_median:
            early = f"The early outcome has a median of {pace.early_control_median:g} on control."
        return (
            f"{super().words(pace, rates, end)} {early} The first cohort is all who enter by the "
            "selection. Its share of the events is taken where no arm adds to survival."
        )
