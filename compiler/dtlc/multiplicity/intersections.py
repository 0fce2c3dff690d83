"""One stage's test of a set of arms, as the z that has the set's one-sided p-value.

Arrays are by [arm, case]. An arm with a z of -inf is silent: it gives no statistic, but the
adjustment pays for it if it is `counted`. That is the worst that an arm can do to a set.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers

LOWEST, HIGHEST = -37.0, 37.0
"""The z of the smallest tail that a float can hold, on each side."""
MOST_SHARE = 1 - 1e-4
"""Past this the integral would need too many points. A lower correlation is cautious."""
REACH, MOST_NUMBERS = 8.5, 2_000_000
GRID = np.linspace(-8.0, 9.0, 171)


def _z_of(p: Array) -> Array:
    return np.asarray(-ndtri(np.minimum(p, 1)))


def bonferroni(z: Array, counted: Flags) -> Array:
    count, top = counted.sum(axis=0), z.max(axis=0)
    return np.where(count == 1, top, _z_of(count * ndtr(-top)))


def simes(z: Array, counted: Flags) -> Array:
    count, ranks = counted.sum(axis=0), np.arange(1, len(z) + 1)[:, None]
    p = np.where(ranks <= count, count * ndtr(np.sort(-z, axis=0)) / ranks, 1)
    # The last rank's term is the lowest z itself, whose p-value may round to 1.
    return np.asarray(np.maximum(_z_of(p.min(axis=0)), np.where(counted, z, HIGHEST).min(axis=0)))


def hochberg(z: Array, top: Array) -> Array:
    """A z that Simes' test reaches in every set of these arms that holds one whose z is `top`.

    An arm that is not counted must have a z of +inf here.
    """
    rising, ranks = np.sort(z, axis=0), np.arange(1, len(z) + 1)[:, None]
    return _z_of(np.where(rising <= top, ranks * ndtr(-rising), 1).min(axis=0))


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
        place = (np.maximum(tops, LOWEST) - GRID[0]) / (GRID[1] - GRID[0])
        cell = place.astype(np.intp).clip(0, len(GRID) - 2)
        low, high = (self.table.take(rows * len(GRID) + cell + end) for end in (0, 1))
        return np.asarray(low + (place - cell) * (high - low))


_tabulated = lru_cache(maxsize=32)(TabulatedDunnett)


class IntersectionTest:
    def __init__(self, name: str, shares: Numbers, is_for_many: bool = False) -> None:
        self.name, test = name, {"simes": simes, "bonferroni": bonferroni}.get(name)
        if test is None and is_for_many:
            test = _tabulated(tuple(np.round(shares, 6).tolist()))
        self.test = test or Dunnett(shares)

    def __call__(self, z: Array, counted: Flags) -> Array:
        """With no statistic a set has a z of -inf. Any other is finite, so later stages count."""
        found = self.test(np.minimum(z, HIGHEST), counted).clip(LOWEST, HIGHEST)
        return np.where(z.max(axis=0) > -np.inf, found, -np.inf)

    def at_least(self, z: Array, heard: Flags, counted: Flags) -> Array:
        """No set between the arms `heard` and those `counted` has a lower z."""
        own = np.where(heard, z, -np.inf)
        found = self(own, counted)
        if self.name != "simes":
            return found
        other = hochberg(np.where(counted, z, np.inf), own.max(axis=0)).clip(LOWEST, HIGHEST)
        return np.where(found > -np.inf, np.maximum(found, other), found)
