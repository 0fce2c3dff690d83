"""One stage's test of a set of arms, as the z that has the set's one-sided p-value.

Arrays are by [arm, case]. An arm with a z of -inf is silent: it gives no statistic, but the
adjustment pays for it if it is `counted`. That is the worst that an arm can do to a set.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers

IntersectionTest = Callable[[Array, Flags], Array]
LOWEST, HIGHEST = -8.2, 37.0
"""The z of the p-values nearest to 1 and to 0 that a float can hold."""
MOST_SHARE = 1 - 1e-4
"""Past this the integral would need too many points. A lower correlation is cautious."""
REACH, MOST_NUMBERS = 8.5, 2_000_000
GRID = np.linspace(LOWEST, 9.0, 173)


def _z_of(p: Array) -> Array:
    return np.asarray(-ndtri(np.minimum(p, 1)))


def bonferroni(z: Array, counted: Flags) -> Array:
    return _z_of(counted.sum(axis=0) * ndtr(-z.max(axis=0)))


def simes(z: Array, counted: Flags) -> Array:
    count, ranks = counted.sum(axis=0), np.arange(1, len(z) + 1)[:, None]
    p = np.where(ranks <= count, count * ndtr(np.sort(-z, axis=0)) / ranks, 1)
    return _z_of(p.min(axis=0))


class Dunnett:
    """Given the control's mean the arms are independent, which leaves one integral.

    `shares` has the control's share of the variance of each arm's difference.
    """

    def __init__(self, shares: Numbers) -> None:
        self.shares = np.clip(shares, 0, MOST_SHARE)[:, None]
        # The trapezoid rule's error falls like a Gaussian in the sharpest edge over the step.
        self.step = 0.3 * math.sqrt(1 - self.shares.max())

    def __call__(self, z: Array, counted: Flags) -> Array:
        tops = z.max(axis=0)
        found: Array = tops.copy()
        for top in set(tops[tops > -np.inf].tolist()):
            found[tops == top] = self.at(max(top, LOWEST), counted[:, tops == top])
        return found

    def at(self, top: float, counted: Flags) -> Array:
        """For sets whose highest z is `top`."""
        x = np.arange(min(top, 0) - REACH, max(top, 0) + REACH, self.step)
        weights = self.step * np.exp(-x * x / 2) / math.sqrt(math.tau)
        logs = log_ndtr((top - np.sqrt(self.shares) * x) / np.sqrt(1 - self.shares))
        found, width = [], max(1, MOST_NUMBERS // len(x))
        for start in range(0, counted.shape[1], width):
            below = counted[:, start : start + width].T @ logs
            # The chance is summed on the side where it is small, so that it keeps its digits.
            if top > 1:
                found.append(_z_of(-np.expm1(below) @ weights))
            else:
                found.append(ndtri(np.exp(below) @ weights))
        return np.concatenate(found)


class TabulatedDunnett:
    """For many trials. It is within 1e-4 in z, as the result is nearly linear in the highest z.

    Sets with the same number of arms of each share have one row, which is filled when first met.
    """

    def __init__(self, shares: Numbers) -> None:
        self.exact = Dunnett(shares)
        _, kinds, counts = np.unique(shares, return_inverse=True, return_counts=True)
        places = np.cumprod([1, *(counts + 1)])
        self.places = places[kinds].astype(float)
        self.table = np.zeros((places[-1], len(GRID)))
        self.is_known = np.arange(places[-1]) == 0

    def __call__(self, z: Array, counted: Flags) -> Array:
        rows, tops = np.einsum("k,kc->c", self.places, counted).astype(np.intp), z.max(axis=0)
        if (is_new := ~self.is_known[rows]).any():
            new, first = np.unique(rows[is_new], return_index=True)
            sets = counted[:, is_new][:, first]
            columns = [self.exact.at(top, sets).clip(-HIGHEST) for top in GRID.tolist()]
            self.table[new] = np.column_stack(columns)
            self.is_known[new] = True
        place = (np.maximum(tops, LOWEST) - LOWEST) / (GRID[1] - GRID[0])
        cell = np.minimum(place.astype(np.intp), len(GRID) - 2)
        low, high = (self.table.take(rows * len(GRID) + cell + end) for end in (0, 1))
        return np.asarray(low + (place - cell) * (high - low))


_tabulated = lru_cache(maxsize=32)(TabulatedDunnett)


def intersection_test(name: str, shares: Numbers, is_for_many: bool = False) -> IntersectionTest:
    """A set with no statistic has a z of -inf. Any other is finite, so that later stages count."""
    test = {"simes": simes, "bonferroni": bonferroni}.get(name)
    if test is None:
        test = _tabulated(tuple(np.round(shares, 6).tolist())) if is_for_many else Dunnett(shares)

    def bounded(z: Array, counted: Flags) -> Array:
        found = test(np.minimum(z, HIGHEST), counted).clip(LOWEST, HIGHEST)
        return np.where(z.max(axis=0) > -np.inf, found, -np.inf)

    return bounded
