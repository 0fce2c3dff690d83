"""One arm against its control, at one analysis, as a test of any value of their difference."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtr

from dtlc.runtime.binary import score
from dtlc.simulation.ranks import rank_score
from dtlc.trial.datasets.cells import Array
from dtlc.trial.datasets.survival import Snapshot

LOG_LIMIT = 20.0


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

    def reaching(self, z: float) -> float:
        """The value at which the statistic is z: infinite if there is none."""
        low, high = self.limits
        if not self.statistic(low) - 1e-3 * (z == 0) > z:
            return -math.inf
        if not self.statistic(high) + 1e-3 * (z == 0) < z:
            return math.inf
        return float(
            brentq(
                lambda value: self.statistic(value) - z, low, high, xtol=1e-14 * (high - low) / 1e4
            )
        )

    @cached_property
    def z(self) -> float:
        """With benefit above zero."""
        return float(round(self.direction * self.statistic(self.null), 12)) + 0.0

    @cached_property
    def estimate(self) -> float:
        """NaN if the data fit every value alike."""
        if self.plain is not None:
            return self.plain
        return self.reaching(0) if any(map(self.statistic, self.limits)) else math.nan

    @cached_property
    def se(self) -> float:
        """The one that carries the estimate to z. It is not finite if the data cannot tell."""
        if abs(self.z) > 1e-3:
            return abs((self.estimate - self.null) / self.z)
        return (self.reaching(-0.01) - self.reaching(0.01)) / 0.02


def of_estimate(
    estimate: float, se: float, null: float, direction: int, df: float = math.inf
) -> Contrast:
    def statistic(value: float) -> float:
        t = (estimate - value) / se
        return (
            t
            if df == math.inf
            else -math.copysign(1, t) * float(ndtri(max(stdtr(df, -abs(t)), 1e-300)))
        )

    return Contrast(
        statistic, (estimate - 1e4 * se, estimate + 1e4 * se), null, direction, estimate
    )


def of_events(
    events: float, n: float, control: float, n_control: float, null: float, direction: int
) -> Contrast:
    def statistic(value: float) -> float:
        return float(score(events, n, control, n_control, value if abs(value) > 1e-9 else 0.0))

    return Contrast(
        statistic, (-1 + 1e-6, 1 - 1e-6), null, direction, events / n - control / n_control
    )


def of_categories(arm: Array, control: Array, null: float, direction: int) -> Contrast:
    def statistic(value: float) -> float:
        top, variance = rank_score(arm, control, value)
        return float(top) / math.sqrt(max(float(variance), 1e-300))

    return Contrast(statistic, (-LOG_LIMIT / 2, LOG_LIMIT / 2), null, direction)


def of_survival(seen: Snapshot, arm: int, control: int, null: float, direction: int) -> Contrast:
    """The log-rank test, with the usual correction where events tie."""
    times = np.unique(seen.time[seen.event & np.isin(seen.group, (arm, control))])
    at_risk, events = [], []
    for group in (arm, control):
        own = seen.group == group
        at_risk.append(own.sum() - np.sort(seen.time[own]).searchsorted(times))
        events.append(
            np.bincount(times.searchsorted(seen.time[own & seen.event]), minlength=len(times))
        )
    both, everyone = events[0] + events[1], at_risk[0] + at_risk[1]
    ties = np.where(both > 1, (everyone - both) / np.maximum(everyone - 1, 1), 1)

    def statistic(value: float) -> float:
        share = at_risk[0] / (at_risk[0] + at_risk[1] * math.exp(-value))
        variance = float(both * ties @ (share * (1 - share)))
        return float(events[0].sum() - both @ share) / math.sqrt(variance) if variance > 0 else 0.0

    return Contrast(statistic, (-LOG_LIMIT, LOG_LIMIT), null, direction)
