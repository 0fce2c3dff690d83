"""The calendar of a time-to-event trial, under exponential survival and losses.

An analysis takes place when the open groups together are expected to reach their planned events.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.roots import find_root
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.calendars.calendar import Calendar, Courses, Stays
from dtlc.trial.calendars.pace import Pace

NEVER = 1e7
"""Medians after which an analysis is taken not to come."""


class Accrual(NamedTuple):
    """Patients a month in each stage, until the month `end`."""

    rates: tuple[float, ...]
    end: float


class EventDriven(Calendar):
    unit, counts_events = "events", True
    not_taken = dict.fromkeys(
        ("delay", "early_delay"),
        "is not for time to event, whose analyses wait for events: remove it.",
    ) | {"early_control_median": "is for an early time to event: set early_hazard_ratio."}

    @staticmethod
    def check(given: list[str]) -> None:
        if "control_median" not in given:
            raise DtlcError(
                f"For time to event, {given[0]} needs control_median, in months: add it."
            )
        if len({"accrual", "accrual_time", "follow_up"}.intersection(given)) != 2:
            raise DtlcError(
                "Give exactly two of accrual, accrual_time and follow_up: the events fix the third."
            )

    @property
    def assumed(self) -> Pace:
        return self.pace or Pace(control_median=12.0, accrual_time=12.0, follow_up=6.0)

    @property
    def guess(self) -> str:
        return (
            " With no control_median given, recruitment is taken to last one median, and "
            "follow-up half of one."
            if self.pace is None
            else ""
        )

    def planned_effects(self, trial: Trial) -> Numbers:
        """The least favourable configuration, in which the arm with the target effect stays."""
        best, endpoint = int(self.full_course(trial).argmax()), self.endpoint
        return least_favourable(len(trial.n), best, endpoint.effect, endpoint.uninteresting)

    def hazards(self, layout: Layout, effects: Numbers) -> Array:
        ratios = layout.by_group(1.0, *map(self.endpoint.natural, effects))
        return np.asarray(ratios.clip(1e-12, 1e12) * math.log(2) / self.assumed.control_median)

    def as_planned(self, trial: Trial) -> Trial:
        """With nothing in it that the calendar does not need, as it keys a cache."""
        return replace(trial, effects=self.planned_effects(trial), upper=(), lower=())

    def selection(self, trial: Trial, accrual: Accrual) -> float | None:
        """The month of the first analysis, if it does not wait for these events."""
        return None

    def fewest_recruits(self, trial: Trial) -> float:
        return 0.0

    def accrual(self, trial: Trial) -> Accrual:
        found, short = solved_accrual(self, self.as_planned(trial))
        if short is not None:
            raise DtlcError(
                f"There are too few patients for the events: {short:.0f} are recruited, and "
                "however long they are followed the last analysis does not come. Raise accrual or "
                "accrual_time, or give follow_up in place of one."
            )
        return found

    def courses(self, trial: Trial, stays: Stays) -> Courses:
        return self.followed(trial, self.accrual(trial), stays)

    def followed(self, trial: Trial, accrual: Accrual, stays: Stays) -> Courses:
        layout = self.groups.layout(trial)
        hazards, first = self.hazards(layout, trial.effects), self.selection(trial, accrual)
        return follow(layout, self.assumed, accrual, hazards, stays, first)

    def plan(self, trial: Trial, needs: Array) -> tuple[Courses, dict[str, Any]]:
        full = self.courses(self.as_planned(trial), self.full_course(trial))
        assert full.events is not None
        (rates, end), events = self.accrual(trial), full.events[0].T.round(6).tolist()
        expected = {"control": events[0], "arms": events[-len(trial.n) :]}
        expected = expected if trial.has_control else {"arms": events}
        return full, {"expected_events": expected, "accrual": list(rates), "accrual_time": end}

    def words(self, pace: Pace, rates: str, end: float | None) -> str:
        lost = f", and {100 * pace.dropout:g}% are lost in a year" if pace.dropout > 0 else ""
        return (
            f"Patients enter at {rates} a month for {end:.3g} months. Survival is exponential, "
            f"with a median of {pace.control_median:g} months on {self.groups.reference}{lost}."
        )


def follow(
    layout: Layout,
    pace: Pace,
    accrual: Accrual,
    hazards: Array,
    stays: Stays,
    first: float | None = None,
) -> Courses:
    """`hazards` has one for each group. A month that never comes is infinite.

    `first` is the month of the first analysis, if that is known.
    """
    added, leaving = layout.added, hazards + pace.loss
    now = np.zeros((len(stays), 1))
    recruited, at_risk, events = np.zeros((3, len(stays), len(hazards)))
    rows: list[tuple[Array, Array, Array]] = []
    for j, rate in enumerate(accrual.rates):
        is_open = layout.is_open(stays > j)
        weights = is_open * added[:, j]
        inflow = rate * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        open_for, wanted = np.maximum(accrual.end - now, 0), is_open @ layout.sizes[:, [j]]

        def after(
            months: Array,
            at_risk: Array = at_risk,
            inflow: Array = inflow,
            open_for: Array = open_for,
        ) -> tuple[Array, Array, Array]:
            """Those who enter, those still at risk, and the new events."""
            entering = np.minimum(months, open_for)
            fresh = inflow * -np.expm1(-leaving * entering) / leaving
            left = at_risk * np.exp(-leaving * months) + fresh * np.exp(
                -leaving * (months - entering)
            )
            return inflow * entering, left, (at_risk + inflow * entering - left) * hazards / leaving

        # Bisection on the log of the months, for every course at once.
        low, width = np.full(now.shape, math.log(pace.control_median / NEVER)), 2 * math.log(NEVER)
        is_known = first is not None and not j
        for _ in range(0 if is_known else 44):
            middle = low + (width := width / 2)
            seen = (is_open * (events + after(np.exp(middle))[2])).sum(axis=1, keepdims=True)
            low = np.where(seen < wanted, middle, low)
        months = np.exp(low) * (wanted > 0)
        if first is not None and is_known:
            months = np.full(now.shape, min(first, NEVER * pace.control_median))
        entered, at_risk, new = after(months)
        now = np.where(months > 0.9 * NEVER * pace.control_median, np.inf, now + months)
        recruited, events = recruited + entered, events + is_open * new
        rows.append((now[:, 0], recruited, events))
    return Courses(*(np.stack(column, axis=1) for column in zip(*rows, strict=True)))


@lru_cache(maxsize=64)
def solved_accrual(calendar: EventDriven, trial: Trial) -> tuple[Accrual, float | None]:
    """Of the rate, the length of recruitment and the follow-up, two give the third.

    With it come the patients recruited, if they are too few.
    """
    pace, stays, least = (
        calendar.assumed,
        calendar.full_course(trial),
        calendar.fewest_recruits(trial),
    )

    def solve(accrual_of: Callable[[float], Accrual], unit: float) -> Accrual:
        """For a multiple of `unit`, which recruits about one patient."""

        @cache
        def excess(log: float) -> float:
            accrual = accrual_of(math.exp(log) * unit)
            last = float(calendar.followed(trial, accrual, stays).times[0, -1])
            return math.atan((last - accrual.end - (pace.follow_up or 0)) / pace.control_median)

        events = math.log(trial.n_control[-1] or trial.n[0][-1])
        low = math.log(least) if least else events - 5
        if excess(low) <= 0:
            return accrual_of(math.exp(low) * unit)
        # The trial usually needs a few patients for each of the control's events.
        near = (x for x in (events + 0.7, events + 2.5) if x > low)
        high = next((x for x in near if excess(x) < 0), events + 25)
        low = max([low, *(x for x in (events + 0.7, events + 2.5) if x < high)])
        return accrual_of(math.exp(find_root(excess, low, high, 1e-9)) * unit)

    rates, end = pace.accrual, pace.accrual_time
    if end is None:
        return solve(lambda months: Accrual(rates, months), 1 / rates[0]), None
    if not rates:
        return solve(lambda rate: Accrual((rate,) * len(trial.n_control), end), 1 / end), None
    found = calendar.followed(trial, Accrual(rates, end), stays)
    is_short = math.isinf(found.times[0, -1]) or rates[0] * end < least
    return Accrual(rates, end), float(found.recruited[0, -1].sum()) if is_short else None
