"""One arm against its control, at one analysis, as a test of any value of their difference."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from dtlc.runtime.arrays import Array

LOG_LIMIT = 20.0
SCORE_LIMITS = (-LOG_LIMIT / 2, LOG_LIMIT / 2)
"""The log ratios between which a score test is inverted."""


@dataclass(frozen=True)
class Contrast:
    """A value is a difference in means or rates, or a log ratio, with its natural sign.

    Intervals invert the test itself, so that they agree with the decisions.
    """

    statistic: Callable[[float], float]
    """z for the value tested: above zero if the data point higher."""
    limits: tuple[float, float]
    null: float
    direction: int
    plain: float | None = None
    fitted: Callable[[], tuple[float, float] | None] = lambda: None
    """Where each statistic takes a fit: the model's estimate and standard error, if finite."""

    @classmethod
    def of_estimate(
        cls, estimate: float, se: float, null: float, direction: int, df: float = math.inf
    ) -> "Contrast":
        limits = (estimate - 1e4 * se, estimate + 1e4 * se)
        return cls(
            lambda value: t_to_z((estimate - value) / se, df), limits, null, direction, estimate
        )

    @classmethod
    def of_no_evidence(cls, null: float, direction: int) -> "Contrast":
        return cls(lambda _: 0.0, (-LOG_LIMIT, LOG_LIMIT), null, direction)

    def reaching(self, z: float) -> float:
        """The value at which the statistic is z: infinite if there is none."""
        from scipy.optimize import brentq

        if (fit := self.fitted()) is not None and math.isfinite(z):
            estimate, se = fit
            low, high = (estimate - (z + side * (1 + abs(z)) / 4) * se for side in (1, -1))
            if self.statistic(low) > z > self.statistic(high):
                return float(brentq(lambda x: self.statistic(x) - z, low, high, xtol=1e-8 * se))
        low, high = self.limits
        if not self.statistic(low) - 1e-3 * (z == 0) > z:
            return -math.inf
        if not self.statistic(high) + 1e-3 * (z == 0) < z:
            return math.inf
        # With no events, the statistic is so steep at its root that only halving gets there.
        close = 1e-14 * (high - low) / 1e4
        return float(brentq(lambda x: self.statistic(x) - z, low, high, xtol=close, maxiter=1000))

    @cached_property
    def z(self) -> float:
        """With benefit above zero."""
        return float(round(self.direction * self.statistic(self.null), 12)) + 0.0

    @cached_property
    def estimate(self) -> float:
        """NaN if the data fit every value alike."""
        if self.plain is not None:
            return self.plain
        if (fit := self.fitted()) is not None:
            return fit[0]
        return self.reaching(0) if any(map(self.statistic, self.limits)) else math.nan

    @cached_property
    def se(self) -> float:
        """The one that carries the estimate to z. It is not finite if the data cannot tell."""
        if abs(self.z) > 1e-3:
            return abs((self.estimate - self.null) / self.z)
        return (self.reaching(-0.01) - self.reaching(0.01)) / 0.02


class Scale(NamedTuple):
    """Of the contrasts: what they measure, how a value is reported, and the design's target."""

    measure: str
    natural: Callable[[float], float]
    target: float | None


class Piece(NamedTuple):
    """An arm against its comparator, in one stage's data alone."""

    contrast: Contrast
    share: float
    """The comparator's, of the variance of their difference."""
    events: float = math.inf
    """Of a cohort, whose piece may be small by plan."""


def t_to_z(t: float, df: float) -> float:
    """The z with the same p-value."""
    if df == math.inf:
        return t
    if (tail := stdtr(df, -abs(t))) < 1e-300:
        # A cap would make arms tie for rank.
        return float(about_z(np.clip(t, -1e100, 1e100), np.array(df)))
    return -math.copysign(1, t) * float(ndtri(tail))


def about_z(t: Array, df: Array) -> Array:
    """Close to the z with the same p-value, however small that is."""
    return np.asarray(np.sign(t) * np.sqrt(df * np.log1p(t**2 / df)))


def welch_df(variances: Array, sizes: Array) -> Array:
    """From the variances of two groups' means, along the first axis."""
    with np.errstate(invalid="ignore"):
        found: Array = variances.sum(axis=0) ** 2 / (variances**2 / (sizes - 1).clip(1)).sum(axis=0)
    return found
