"""The rectangles integrator: add up multivariate normal boxes over the labellings of the arms."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.rectangles.labellings import labellings
from dtlc.runtime.rectangles.normal import BoxIntegral, refine
from dtlc.runtime.trial import Estimate, Integrator, Trial, split_name

POINT_BUDGET = 2**22
"""Points in each copy for one family of events. Past it, the error reached is reported."""
Box = tuple[float, Array, Array, Array, Array]
"""An integral, as (weight, mean, covariance, lower limits, upper limits)."""


class Limit(NamedTuple):
    """low < Z(arm, analysis) - Z(rival, analysis) ≤ high. A boundary is named; 0 is no rival."""

    arm: int
    rival: int
    analysis: int
    low: str | float
    high: str | float


def above(arm: int, analysis: int, boundary: str = "upper") -> Limit:
    return Limit(arm, 0, analysis, boundary, math.inf)


def below(arm: int, analysis: int, boundary: str = "upper") -> Limit:
    return Limit(arm, 0, analysis, -math.inf, boundary)


def between(arm: int, analysis: int) -> Limit:
    return Limit(arm, 0, analysis, "lower", "upper")


def beats(arm: int, rival: int, analysis: int) -> Limit:
    return Limit(arm, rival, analysis, 0.0, math.inf)


class Rectangle(NamedTuple):
    """It counts only if the `null` arms have effects of zero or less, and the `effective` not."""

    sign: int
    limits: list[Limit]
    null: tuple[int, ...] = ()
    effective: tuple[int, ...] = ()


class Order(NamedTuple):
    """One drop order. It stands for every way to deal each class of arms into its blocks."""

    classes: list[list[tuple[int, ...]]]
    rectangles: list[Rectangle]


class Rectangles(Integrator):
    finest = 5e-6
    finest_pairwise = 2e-7

    def __init__(
        self,
        events: Mapping[str, Sequence[Order]],
        mean: Callable[..., float],
        same_arm: Callable[..., float],
        two_arms: Callable[..., float],
        across: tuple[Callable[..., float], Callable[..., float]],
    ) -> None:
        """`across` has the last two again, between an early outcome and the final one."""
        self.across = across
        self.events, self.mean, self.same_arm, self.two_arms = events, mean, same_arm, two_arms

    def has(self, event: str) -> bool:
        return event in self.events

    def moments(self, trial: Trial) -> tuple[Array, Array]:
        """mean[k, i] and covariance[k, i, m, j] of the statistics Z."""
        shape = (len(trial.n), len(trial.n_control))
        mean, covariance = np.empty(shape), np.empty(shape + shape)
        n, n_0 = trial.n, trial.n_control
        for k, i in np.ndindex(shape):
            effects, sd, sd_0 = trial.outcome(i)
            first = (n[k][i], n_0[i], sd[k], sd_0)
            mean[k, i] = self.mean(effects[k], *first)
            for m, j in product(range(shape[0]), range(i, shape[1])):
                late = (n[m][j], n_0[j])
                if trial.reads_early(i) != trial.reads_early(j):
                    final = (trial.sd[m], trial.sd_control, trial.correlation)
                    value = self.across[k != m](*first[:2], *late, *final)
                elif k == m:
                    value = self.same_arm(*first, *late)
                else:
                    value = self.two_arms(*first, *late, sd[m])
                covariance[k, i, m, j] = covariance[m, j, k, i] = value
        return mean, covariance

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        families: dict[str, list[tuple[float, BoxIntegral]]] = {}
        terms: dict[str, list[tuple[float, BoxIntegral]]] = {}
        for name in events:
            family = families.setdefault(split_name(name)[0], [])
            terms[name] = [
                (weight, BoxIntegral(covariance, low - mean, high - mean, seed=len(family) + i))
                for i, (weight, mean, covariance, low, high) in enumerate(self.boxes(name, trial))
            ]
            family += terms[name]
        error = max(refine(family, tolerance, POINT_BUDGET) for family in families.values())
        values = {name: sum(w * box.value for w, box in terms[name]) for name in events}
        return Estimate({name: min(1.0, max(0.0, p)) for name, p in values.items()}, error + 1e-14)

    def boxes(self, event: str, trial: Trial) -> Iterator[Box]:
        mean, covariance = self.moments(trial)
        boundaries = {"upper": trial.upper, "lower": trial.lower}

        def value(limit: str | float, analysis: int) -> float:
            return boundaries[limit][analysis - 1] if isinstance(limit, str) else limit

        for order in self.events[event]:
            for (label, ways), box in product(
                labellings(order.classes, trial.traits), order.rectangles
            ):
                is_null = {arm: trial.is_null(label[arm]) for arm in box.null + box.effective}
                if not all(map(is_null.get, box.null)) or any(map(is_null.get, box.effective)):
                    continue
                contrasts = np.zeros((len(box.limits), *mean.shape))
                for row, limit in zip(contrasts, box.limits, strict=True):
                    row[label[limit.arm], limit.analysis - 1] = 1
                    if limit.rival:
                        row[label[limit.rival], limit.analysis - 1] = -1
                matrix = contrasts.reshape(len(box.limits), mean.size)
                low = np.array([value(limit.low, limit.analysis) for limit in box.limits])
                high = np.array([value(limit.high, limit.analysis) for limit in box.limits])
                if (low < high).all():
                    joint = matrix @ covariance.reshape(mean.size, mean.size) @ matrix.T
                    yield box.sign * ways, matrix @ mean.ravel(), joint, low, high
