"""Trials with no control, and their rule, which is written without a look at its events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.outcomes import Population, Statistics

BATCH_PAIRS = 100_000


@dataclass(frozen=True)
class EveryPair(Population):
    """A draw then gives a z for each pair of arms, of the first against the second."""

    def compare(self, by_group: Array) -> tuple[Array, Array]:
        first, second = np.triu_indices(len(self.sd), 1)
        return by_group[first], by_group[second]

    def is_open(self, arms: Flags) -> Flags:
        return np.ones((*arms.shape[:-1], len(self.sd)), dtype=bool)

    def to_draw(self, present: Flags) -> Flags:
        return np.ones((math.comb(len(present), 2), present.shape[1]), dtype=bool)

    @property
    def batch(self) -> int:
        return max(100, BATCH_PAIRS // max(math.comb(len(self.sd), 2), self.numbers, 3))


@dataclass
class PairProtocol:
    """It decides one batch. An arm is superior, and recommended, if it is left alone."""

    schedule: Sequence[int] | None
    upper: Sequence[float]
    inner: Sequence[float]
    claims: Flags | bool = False
    """By [k and m, trial]: whether k has been found to beat m."""

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        pairs = [*zip(*np.triu_indices(len(present), 1), strict=True)]
        beats = np.zeros((len(present), *present.shape), dtype=bool)
        for (k, m), z in zip(pairs, drawn.z, strict=True):
            both = present[k] & present[m]
            beats[k, m], beats[m, k] = both & (z > self.upper[j]), both & (z < -self.upper[j])
        self.claims |= beats.reshape(-1, present.shape[1])
        left, is_apart = present & ~beats.any(axis=0), np.zeros(present.shape[1], dtype=bool)
        is_last = j + 1 == len(self.upper)
        if self.schedule and not is_last and self.schedule[j + 1] < self.schedule[j]:
            above = np.zeros(present.shape, dtype=np.int8)
            lots = np.zeros(present.shape)
            if drawn.lots is not None:
                # One lot for each arm, so that three that tie still have an order.
                lots[1:] = drawn.lots[: len(present) - 1]
                lots[0] = drawn.lots[-1]
            for (k, m), z in zip(pairs, drawn.z, strict=True):
                is_higher = z > lots[m] - lots[k]
                above[m] += left[k] & is_higher
                above[k] += left[m] & ~is_higher
            left &= above < self.schedule[j + 1]
        for (k, m), z in () if is_last else zip(pairs, drawn.z, strict=True):
            is_apart |= left[k] & left[m] & ((np.abs(z) > self.inner[j]) | (self.inner[j] <= 0))
        alone = left & (left.sum(axis=0) == 1)
        return left & is_apart, alone, alone
