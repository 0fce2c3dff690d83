"""The calendar of a time-to-event trial, under exponential survival and losses.

An analysis takes place when the open groups together are expected to reach their planned events.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from dtlc.errors import DtlcError
from dtlc.trial.calendars.course import Array, Courses, Layout, Stays
from dtlc.trial.calendars.pace import Pace

NEVER = 1e7
"""Medians after which an analysis is taken not to come."""


class Accrual(NamedTuple):
    """Patients a month in each stage, until the month `end`."""

    rates: tuple[float, ...]
    end: float


def follow(layout: Layout, pace: Pace, accrual: Accrual, hazards: Array, stays: Stays) -> Courses:
    """`hazards` has one for each group. A month that never comes is infinite."""
    added, leaving = np.diff(layout.sizes, prepend=0), hazards + pace.loss
    now = np.zeros((len(stays), 1))
    recruited, at_risk, events = np.zeros((3, len(stays), len(hazards)))
    rows: list[tuple[Array, Array, Array]] = []
    for j, rate in enumerate(accrual.rates):
        is_open = layout.is_open(stays, j)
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
        low, width = np.full(now.shape, math.log(pace.median / NEVER)), 2 * math.log(NEVER)
        for _ in range(44):
            middle = low + (width := width / 2)
            seen = (is_open * (events + after(np.exp(middle))[2])).sum(axis=1, keepdims=True)
            low = np.where(seen < wanted, middle, low)
        months = np.exp(low) * (wanted > 0)
        entered, at_risk, new = after(months)
        now = np.where(months > 0.9 * NEVER * pace.median, np.inf, now + months)
        recruited, events = recruited + entered, events + is_open * new
        rows.append((now[:, 0], recruited, events))
    return Courses(*(np.stack(column, axis=1) for column in zip(*rows, strict=True)))


def plan_accrual(layout: Layout, pace: Pace, hazards: Array, stays: Stays) -> Accrual:
    """Of the rate, the length of recruitment and the follow-up, two give the third."""
    analyses = layout.sizes.shape[1]

    def last_month(accrual: Accrual) -> float:
        return float(follow(layout, pace, accrual, hazards, stays).times[0, -1])

    def solve(accrual_of: Callable[[float], Accrual], start: float) -> Accrual:
        def excess(log: float) -> float:
            accrual = accrual_of(math.exp(log))
            return math.atan(
                (last_month(accrual) - accrual.end - (pace.follow_up or 0)) / pace.median
            )

        return accrual_of(
            math.exp(brentq(excess, math.log(start) - 5, math.log(start) + 25, xtol=1e-9))
        )

    events, rates, end = float(layout.sizes[0, -1]), pace.accrual, pace.accrual_time
    if end is None:
        return solve(lambda months: Accrual(rates, months), events / max(rates))
    if not rates:
        return solve(lambda rate: Accrual((rate,) * analyses, end), events / end)
    found = follow(layout, pace, Accrual(rates, end), hazards, stays)
    if math.isinf(found.times[0, -1]):
        raise DtlcError(
            f"There are too few patients for the events: {found.recruited[0, -1].sum():.0f} are "
            "recruited, and however long they are followed the last analysis does not come. Raise "
            "accrual or accrual_time, or give follow_up in place of one."
        )
    return Accrual(rates, end)
