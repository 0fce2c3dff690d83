"""The closure of many trials, without testing each of their 2^K sets.

Take the sets that lie between some arms (`heard`) and more (`counted`). None has less evidence than
the set of them all in which the extra arms are silent. If that is rejected, so are they. If the set
of them all stands even when all are heard, the arm is not superior. Otherwise the sets are split
in two, on one arm.
"""

import numpy as np

from dtlc.multiplicity.closure import Closure
from dtlc.multiplicity.combination import Cases, Combination
from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.runtime.trial import Trial

MOST_CASES = 16_384
"""At one time, which bounds the memory."""


class SearchedClosure(Closure):
    local: Combination

    def __init__(self, local: Combination, plan: Trial) -> None:
        super().__init__(local, plan)

    def _superior(self, j: int, z: Array) -> Flags:
        superior = np.broadcast_to(self.superior, z.shape).copy()
        if self.plan.upper[j] < np.inf:
            is_running = z.max(axis=0) > -np.inf
            arms, trials = np.nonzero(self.local.rejected_alone() & is_running & ~superior)
            superior[arms, trials] = all_rejected(self.local, arms, trials)
        return superior


def all_rejected(local: Combination, arms: Indices, trials: Indices) -> Flags:
    """For each arm in its trial: whether every set that holds it is rejected."""
    heard = np.arange(len(local.stages[0].z))[:, None] == arms
    found = np.ones(len(arms), dtype=bool)
    waiting = [(Cases(heard, np.ones_like(heard), trials), np.arange(len(arms)))]
    while waiting:
        cases, owners = waiting.pop()
        if len(owners) > MOST_CASES:
            halves = slice(len(owners) // 2), slice(len(owners) // 2, None)
            waiting += [(cases.where(half), owners[half]) for half in halves]
            continue
        is_open = found[owners] & ~local.is_rejected(cases)
        cases, owners = cases.where(is_open), owners[is_open]
        found[owners[~local.is_rejected(cases._replace(heard=cases.counted))]] = False
        if (is_open := found[owners]).any():
            waiting.append((_split(local, cases.where(is_open)), np.tile(owners[is_open], 2)))
    return found


def _split(local: Combination, cases: Cases) -> Cases:
    """Into the sets with and without the arm that matters most."""
    promise = np.where(cases.counted & ~cases.heard, local.promise(cases), -np.inf)
    arm = np.arange(len(promise))[:, None] == promise.argmax(axis=0)
    return Cases(
        np.hstack([cases.heard | arm, cases.heard]),
        np.hstack([cases.counted, cases.counted & ~arm]),
        np.tile(cases.trials, 2),
    )
