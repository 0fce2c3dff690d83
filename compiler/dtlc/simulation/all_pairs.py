"""Play trials with no control, by a rule that is written without a look at its events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.outcomes import Population, Statistics
from dtlc.simulation.playing import Draw, Tally, in_batches

BATCH_PAIRS = 100_000


@dataclass(frozen=True)
class EveryPair(Population):
    """A draw then gives a z for each pair of arms, of the first against the second."""

    def compare(self, by_group: Array) -> tuple[Array, Array]:
        first, second = np.triu_indices(len(self.sd), 1)
        return by_group[first], by_group[second]

    def is_open(self, arms: Flags) -> Flags:
        return np.ones((*arms.shape[:-1], len(self.sd)), dtype=bool)


@dataclass(frozen=True)
class PairProtocol:
    schedule: Sequence[int] | None
    upper: Sequence[float]
    inner: Sequence[float]

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        """Who beats whom by [k, m, trial], the arms that are left, and the trials that go on."""
        pairs = [*zip(*np.triu_indices(len(present), 1), strict=True)]
        beats = np.zeros((len(present), *present.shape), dtype=bool)
        for (k, m), z in zip(pairs, drawn.z, strict=True):
            both = present[k] & present[m]
            beats[k, m], beats[m, k] = both & (z > self.upper[j]), both & (z < -self.upper[j])
        left, is_apart = present & ~beats.any(axis=0), np.zeros(present.shape[1], dtype=bool)
        if j + 1 == len(self.upper):
            return beats, left, is_apart
        if self.schedule is not None and self.schedule[j + 1] < self.schedule[j]:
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
        for (k, m), z in zip(pairs, drawn.z, strict=True):
            is_apart |= left[k] & left[m] & ((np.abs(z) > self.inner[j]) | (self.inner[j] <= 0))
        return beats, left, is_apart


def play_pairs(
    protocol: PairProtocol,
    effects: Sequence[float],
    groups: Population,
    draw: Draw,
    trials: int,
    seed: int,
    threads: int | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Tally:
    """A claim that k beats m is false unless it does. An arm is recommended if it is left alone."""
    arms, analyses = groups.sizes.shape
    is_false, pairs = np.less_equal.outer(effects, effects), arms * (arms - 1) // 2

    def job(count: int, random: np.random.Generator) -> Tally:
        tally, present = Tally.of(count, arms, analyses), np.ones((arms, count), dtype=bool)
        stays, (claims, false) = np.zeros(present.shape, np.int8), np.zeros((2, count), np.int16)
        for j, drawn in enumerate(draw(groups, np.ones((pairs, count), dtype=bool), random)):
            stays += present
            beats, left, goes_on = protocol(j, drawn, present)
            claims += beats.sum(axis=(0, 1), dtype=np.int16)
            false += beats[is_false].sum(axis=0, dtype=np.int16)
            tally.recruit[:, j] = present.sum(axis=1)
            tally.stop[j] = np.count_nonzero(present.any(axis=0) & ~goes_on)
            tally.reject[:, j] = tally.recommend[:, j] = left[:, left.sum(axis=0) == 1].sum(axis=1)
            present = left & goes_on
        size = np.take_along_axis(groups.sizes, stays.astype(np.intp) - 1, axis=1).sum(axis=0)
        tally.count(false / np.maximum(claims, 1), size)
        tally.stays.append(stays)
        return tally

    total, batch = Tally.of(0, arms, analyses), BATCH_PAIRS // max(pairs, groups.numbers, 3)
    for part in in_batches(job, trials, max(batch, 100), seed, threads):
        total.add(part)
        on_progress(total.trials / trials)
    return total
