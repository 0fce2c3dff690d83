"""The network integrator. Given the control's increments, the arms are independent.

A chance is then a product of one tensor for each arm, summed over the points of every period.
The arms are taken as they open, and a period is summed out once no later arm needs it. As every
arm's window is as long as the next, no product is larger than one arm's own tensor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.network.courses import ArmLook, Fates, Leaving, hermite, leaving
from dtlc.runtime.operating import increments
from dtlc.runtime.trial import Estimate, Integrator, Trial, split_name

DIGITS = (3.0, 4.0, 5.2, 6.5, 8.0, 10.0, 12.5, 16.0, 20.0, 26.0)
"""What each level of refinement aims at. The error is measured between two of them."""
MOST_ENTRIES = 1_500_000
MOST_POINTS = 200
JOINT = ("psi", "fwer", "every")
Factor = Callable[[int, Leaving], Array]
"""An arm's part in an event."""


def points_at(trial: Trial, level: int) -> tuple[int, ...]:
    """For each period. It needs more where it moves a z much, and where many arms share it."""
    ends, marks = trial.periods
    lengths, slopes = increments(ends), [0.0] * len(ends)
    for arm, own in enumerate(marks):
        for j, (added, period) in enumerate(zip(increments(trial.n[arm]), own, strict=False)):
            pull = trial.sd_control / trial.sd[arm] * trial.n[arm][j] / trial.n_control[j]
            for p in range(period, own[j + 1]):
                slopes[p] += (pull**2 * lengths[p] / added) ** 2
    rates = (math.log10(1 + 2 / math.sqrt(slope)) if slope else math.inf for slope in slopes)
    return tuple(min(MOST_POINTS, 1 + math.ceil(0.7 * DIGITS[level] / rate)) for rate in rates)


def entries_at(trial: Trial, level: int) -> int:
    """Of the largest tensor."""
    points = points_at(trial, level)
    return max(math.prod(points[own[0] : own[-1]]) for own in trial.periods.marks)


def first_level(tolerance: float) -> int:
    """The coarser of the first two that are compared."""
    return max(0, sum(digits < -math.log10(tolerance) for digits in DIGITS[:-2]) - 1)


class Contraction:
    """One trial's tensors, at one level of refinement."""

    def __init__(self, fates: Sequence[Fates], trial: Trial, level: int) -> None:
        self.fates, self.trial, self.digits = fates, trial, DIGITS[level]
        (ends, self.marks), self.points = trial.periods, points_at(trial, level)
        self.lengths = increments(ends)
        self.order = sorted(range(len(trial.n)), key=self.marks.__getitem__)

    def leaving(self, arm: int) -> Leaving:
        trial, steps = self.trial, self.trial.with_arms([arm]).chain()
        looks = (
            ArmLook(
                steps[j],
                self.fates[j],
                trial.lower[j],
                trial.upper[j],
                tuple(round(length / trial.n_control[j], 13) for length in self.lengths[a:b]),
                self.points[a:b],
            )
            for j, (a, b) in enumerate(pairwise(self.marks[arm]))
        )
        return leaving(tuple(looks), self.digits)

    def chance(self, factor: Factor, arms: Sequence[int]) -> float:
        """The state is flat, over the points of the periods from `start` that an arm has met."""
        state, start = np.ones(1), 0
        for arm in (arm for arm in self.order if arm in arms):
            state, start = self._summed(state, start, self.marks[arm][0]), self.marks[arm][0]
            state = _product(state, factor(arm, self.leaving(arm)))
        return float(self._summed(state, start, len(self.points))[0])

    def _summed(self, state: Array, start: int, end: int) -> Array:
        for count in self.points[start:end]:
            if len(state) > 1:
                state = hermite(count)[1] @ state.reshape(count, -1)
        return state

    def value(self, event: str) -> float:
        """The arms' analyses fall at different times, so a family's first event has its total."""
        (family, number), trial = split_name(event), self.trial
        if family == "psi":
            return self._ended(int(number)) - self._ended(int(number) - 1)
        if number != "1":
            return 0.0
        marked = [arm for arm in self.order if trial.is_null(arm)]
        if family == "every":
            return self.chance(lambda _, own: _total(own.superior), marked)
        return 1 - self.chance(lambda _, own: 1 - _total(own.superior), marked)

    def _ended(self, periods: int) -> float:
        """That every arm has left within so many periods."""
        done = [sum(mark <= periods for mark in own[1:]) for own in self.marks]
        if not min(done):
            return 0.0
        open_still = [arm for arm, count in enumerate(done) if count < len(self.fates)]
        return self.chance(lambda arm, own: 1 - own.going_on[done[arm] - 1], open_still)


def _product(first: Array, second: Array) -> Array:
    """Of two flat tensors that start at one period."""
    short, long = sorted((first, second), key=len)
    return (long.reshape(len(short), -1) * short[:, None]).ravel()


def _total(chances: Sequence[Array]) -> Array:
    total = chances[0]
    for later in chances[1:]:
        total = (later.reshape(len(total), -1) + total[:, None]).ravel()
    return total


class Network(Integrator):
    """`alone` has the events of a trial of one arm, and `others` any that it is to give instead."""

    finest = 1e-9

    def __init__(
        self, fates: Sequence[Fates], alone: Integrator, others: Integrator | None = None
    ) -> None:
        self.fates, self.alone, self.others = tuple(fates), alone, others
        self.finest_pairwise = alone.finest_pairwise
        self.finest = self.finest if others is None else others.finest
        self._alone = lru_cache(maxsize=64)(alone.chances)

    def has(self, event: str) -> bool:
        family = split_name(event)[0]
        if self.others is not None and family != "psi":
            return self.others.has(event)
        return family in JOINT or self.alone.has(event)

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        family = split_name(events[0])[0]
        if self.others is not None and family not in ("psi", "pwer"):
            return self.others.chances(events, trial, tolerance, checked)
        if family not in JOINT:
            return self._alone(events, replace(trial.with_arms([0]), joins=()), tolerance, checked)
        start = first_level(tolerance)
        while start >= 0 and entries_at(trial, start + 1) > MOST_ENTRIES:
            start -= 1
        if start < 0:
            raise DtlcError(
                "The arms' periods overlap too much to be integrated: let joins fall on whole "
                "stages, or use dtlc with the method simulation."
            )
        last, error = None, math.inf
        for level in range(start, len(DIGITS)):
            if level > start + 1 and entries_at(trial, level) > MOST_ENTRIES:
                break
            values = np.array([*map(Contraction(self.fates, trial, level).value, events)])
            if last is not None and (error := float(np.abs(values - last).sum())) <= tolerance:
                break
            last = values
        return Estimate(dict(zip(events, values.clip(0, 1).tolist(), strict=True)), error + 1e-11)
