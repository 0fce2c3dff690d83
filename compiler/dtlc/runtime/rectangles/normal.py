"""Multivariate normal probabilities of boxes, by Genz's separation of variables.

SciPy's routine returns no error, and spends alike on every box. Here a sum of boxes is
integrated as one, on scrambled Sobol points whose independent copies measure the error.
"""

import math
from collections.abc import Sequence
from inspect import signature

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from dtlc.runtime.arrays import Array

COPIES = 12
STANDARD_ERRORS = 4.0
"""The error reported, in standard errors: a 99.8% interval for 12 copies."""
FIRST_POINTS, BATCH_POINTS, MAX_POINTS = 2**8, 2**12, 2**18
SINGULAR = 1e-7
STREAM = "rng" if "rng" in signature(qmc.Sobol).parameters else "seed"
"""SciPy 1.15 renamed the keyword. Both give the same points."""


class BoxIntegral:
    """P(low < X ≤ high) for X ~ N(0, covariance), which may be singular."""

    def __init__(self, covariance: Array, low: Array, high: Array, seed: int) -> None:
        binding = np.isfinite(low) | np.isfinite(high)
        self.low, self.high = low[binding], high[binding]
        self.factor = triangular_factor(covariance[np.ix_(binding, binding)], self.low, self.high)
        rank = self.factor.shape[1]
        # A constraint is met by the last independent variable that it involves.
        last = [max(np.flatnonzero(abs(row) > SINGULAR), default=-1) for row in self.factor]
        self.rows = [[i for i, column in enumerate(last) if column == k] for k in range(rank)]
        fixed = [i for i, column in enumerate(last) if column < 0]
        self.possible = all(self.low[i] < 0 <= self.high[i] for i in fixed)
        # With one free variable the integrand is a constant, and one point is exact.
        self.is_exact = rank <= 1
        sd = np.sqrt(np.maximum((self.factor**2).sum(axis=1), 1e-300))
        self.ceiling = float(np.min(ndtr(self.high / sd) - ndtr(self.low / sd), initial=1.0))
        self.seed, self.points, self.sums = seed, 0, np.zeros(COPIES)
        self.extend()

    def extend(self) -> None:
        """Double the number of points."""
        more = self.points or (1 if self.is_exact else FIRST_POINTS)
        dimension = max(1, len(self.rows) - 1)
        if not self.points:
            streams = np.random.default_rng(self.seed).spawn(1 if self.is_exact else COPIES)
            self.sequences = [qmc.Sobol(dimension, **{STREAM: stream}) for stream in streams]
        for _ in range(max(1, more // BATCH_POINTS)):
            batch = min(more, BATCH_POINTS)
            points = np.concatenate([sequence.random(batch) for sequence in self.sequences])
            self.sums += self.integrand(points.T).reshape(-1, batch).sum(axis=1)
        self.points += more

    def integrand(self, uniform: Array) -> Array:
        chance = np.full(uniform.shape[1], float(self.possible))
        normal = np.empty((len(self.rows), uniform.shape[1]))
        for k, rows in enumerate(self.rows):
            floors, ceilings = [], []
            for i in rows:
                so_far, slope = self.factor[i, :k] @ normal[:k], self.factor[i, k]
                low, high = (self.low[i], self.high[i])[:: 1 if slope > 0 else -1]
                floors += [(low - so_far) / slope] if math.isfinite(low) else []
                ceilings += [(high - so_far) / slope] if math.isfinite(high) else []
            start = ndtr(np.max(floors, axis=0)) if floors else 0.0
            width = np.maximum((ndtr(np.min(ceilings, axis=0)) if ceilings else 1.0) - start, 0.0)
            chance *= width
            if k + 1 < len(self.rows):
                normal[k] = ndtri(np.clip(start + uniform[k] * width, 1e-300, 1 - 1e-16))
        return chance

    @property
    def value(self) -> float:
        return float(self.sums.mean()) / self.points

    @property
    def variance(self) -> float:
        """Every copy can miss a thin tail and so agree, which one point's weight allows for."""
        unseen = 0.0 if self.is_exact else self.ceiling / (COPIES * self.points * STANDARD_ERRORS)
        return float(self.sums.var(ddof=1)) / self.points**2 / COPIES + unseen**2


def triangular_factor(covariance: Array, low: Array, high: Array) -> Array:
    """A Cholesky factor that takes the least likely constraint first, which lowers the variance."""
    left, centre = covariance.copy(), np.zeros(len(low))
    columns = []
    while len(free := np.flatnonzero(np.diag(left) > 1e-10)):
        sd = np.sqrt(np.diag(left)[free])
        a, b = (low - centre)[free] / sd, (high - centre)[free] / sd
        widths = ndtr(b) - ndtr(a)
        best = int(np.argmin(widths.round(10)))
        column = np.zeros(len(low))
        column[free] = left[free, free[best]] / sd[best]
        if widths[best] > 1e-10:
            density = (math.exp(-(a[best] ** 2) / 2) - math.exp(-(b[best] ** 2) / 2)) / math.sqrt(
                math.tau
            )
            centre += column * density / widths[best]
        left -= np.outer(column, column)
        columns.append(column)
    return np.array(columns).reshape(len(columns), len(low)).T


def refine(terms: Sequence[tuple[float, BoxIntegral]], tolerance: float, budget: int) -> float:
    """Add points where they help the weighted sum most, `budget` at most. Returns its error."""
    variances = [weight**2 * box.variance for weight, box in terms]
    while STANDARD_ERRORS * math.sqrt(sum(variances)) > tolerance:
        gains = [
            v / box.points * (box.points < MAX_POINTS)
            for v, (_, box) in zip(variances, terms, strict=True)
        ]
        best = int(np.argmax(gains))
        weight, box = terms[best]
        budget -= box.points
        if gains[best] == 0 or budget < 0:
            break
        box.extend()
        variances[best] = weight**2 * box.variance
    return STANDARD_ERRORS * math.sqrt(sum(variances))
