"""The calendar of arms that open late, for an outcome that is known a fixed time after entry.

The groups that are open fill one period after another. An arm goes on recruiting while its
analysis waits for outcomes, and the control until the last arm has left.
"""

from typing import Any, NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.trial import Trial
from dtlc.trial.calendars.calendar import Stays
from dtlc.trial.calendars.pace import Pace


class Steps(NamedTuple):
    """By [step, course]. A step ends when a period is full, or an arm leaves."""

    months: Array
    controls: Array
    """With an outcome."""
    recruited: Array
    """[step, course, group]. Only the last step is kept, if there are several courses."""


def _densities(trial: Trial) -> Array:
    """[period, arm]: the arm's patients for each control."""
    ends, marks = trial.periods
    found = np.zeros((len(ends), len(marks)))
    ratios = np.diff(trial.n, prepend=0) / np.diff(trial.n_control, prepend=0)
    for k, own in enumerate(marks):
        found[own[0] : own[-1], k] = np.repeat(ratios[k], np.diff(own))
    return found


def follow_periods(trial: Trial, pace: Pace, stays: Stays) -> Steps:
    ends, marks = map(np.array, trial.periods)
    last_period, densities = marks[np.arange(len(marks)), stays] - 1, _densities(trial)
    now, controls, period = np.zeros(len(stays)), np.zeros(len(stays)), np.zeros(len(stays), int)
    closes, kept = np.full(stays.shape, np.inf), 1 - pace.dropout
    recruited, rate = np.zeros((len(stays), 1 + len(marks))), (pace.accrual or (1.0,))[0]
    steps = [(now, controls, recruited)]
    while (waiting := closes > now[:, None]).any():
        here = np.minimum(period, len(ends) - 1)
        is_open = waiting.any(axis=1) & (period < len(ends))
        shares = np.column_stack([np.ones(len(now)), densities[here] * waiting])
        shares *= (is_open / shares.sum(axis=1))[:, None]
        speed = rate * kept * shares[:, 0]
        full = np.where(is_open, now + (ends[here] - controls) / np.maximum(speed, 1e-300), np.inf)
        then = np.minimum(full, np.where(waiting, closes, np.inf).min(axis=1))
        then = np.where(waiting.any(axis=1), then, now)
        controls = np.where(then == full, ends[here], controls + speed * (then - now))
        recruited = recruited + rate * (then - now)[:, None] * shares
        is_due = (then == full)[:, None] & (last_period == period[:, None])
        closes = np.where(is_due, then[:, None] + pace.delay, closes)
        now, period = then, period + (then == full)
        steps = [*steps[: None if len(stays) == 1 else 0], (now, controls, recruited)]
    return Steps(*map(np.array, zip(*steps, strict=True)))


def full_course(trial: Trial, pace: Pace) -> dict[str, Any]:
    """A result's figures, at each month in which some arm is analysed, if none leaves early."""
    stays = np.full((1, len(trial.n)), len(trial.upper))
    months, controls, recruited = (values[:, 0] for values in follow_periods(trial, pace, stays))
    ends, marks = map(np.array, trial.periods)
    reached = months[controls.searchsorted(np.append(0, ends))]
    by_arm = (reached[marks[:, 1:]] + pace.delay).round(6)
    times = np.unique(by_arm)
    groups = np.array([np.interp(times, months, column) for column in recruited.T]).round(3)
    figures = {
        "recruited": groups.sum(axis=0).round(3).tolist(),
        "recruited_control": groups[0].tolist(),
        "recruited_arms": groups[1:].tolist(),
    }
    dated = {"times": times, "times_by_arm": by_arm, "opens": reached[marks[:, 0]].round(6)}
    return figures | {key: value.tolist() for key, value in dated.items() if pace.has_months}
