"""Read a rule with no control on the z of its pairs: for one real trial, or to find its windows."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import numpy as np

from dtlc.compiler.algebra.indexing import arm_set
from dtlc.compiler.algebra.interpreter import holds
from dtlc.compiler.algebra.nodes import Event
from dtlc.compiler.interpreting.deciding import going_on
from dtlc.compiler.passes.cuts.orderings import CannotLower
from dtlc.compiler.rules.pairwise import Pairwise
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.forms import pair_statistic
from dtlc.runtime.pairs.walk import Zones

BOUNDARIES = ("lower", "upper")


class Verdict(NamedTuple):
    """Flags by arm. Those `left` are neither beaten nor dropped for their rank."""

    beaten: Flags
    left: Flags
    goes_on: bool


def holds_on_pairs(
    event: Event, z: Array, j: int, upper: float, lower: float, marked: Sequence[int] = ()
) -> Flags:
    """`z[trial, k, m]` is that of arm k against arm m, at analysis j. H holds of those marked."""
    pairs = permutations(range(z.shape[1]), 2)
    values = {pair_statistic(k + 1, m + 1, j): z[:, k, m] for k, m in pairs}
    return holds(event, z, [upper] * j, [lower] * j, marked, values)


def judge(rule: Pairwise, j: int, z: Array, present: Flags, upper: float, lower: float) -> Verdict:
    """By the events from which the rule's tree is built. No z may be exactly 0."""

    def is_so(event: Event) -> bool:
        return bool(holds_on_pairs(event, z[None], j, upper, max(lower, 0.0))[0])

    arms = (np.flatnonzero(present) + 1).tolist()
    left = [m for m in arms if not is_so(rule.beaten(arm_set(arms), m, j))]
    beaten = present & ~np.isin(range(1, len(z) + 1), left)
    if rule.schedule is not None and j < rule.analyses:
        wins = {k: sum(is_so(rule.outranks(k, m, j)) for m in left if m != k) for k in left}
        left = sorted(left, key=lambda k: (-wins[k], -np.nansum(z[k - 1])))[: rule.schedule[j]]
    goes_on = j < rule.analyses and is_so(rule.differ(arm_set(left), j))
    return Verdict(beaten, np.isin(range(1, len(z) + 1), left), goes_on)


@lru_cache(maxsize=16)
def zones_of(rule: Pairwise) -> Zones:
    """Which boundary sets each window below the leader, as the tree has it for three arms."""
    arms = min(3, rule.arms)
    # The boundaries are 1 and 2, and the others lie twice in each zone below the leader.
    behind = np.array([*combinations_with_replacement((0.3, 0.8, 1.1, 1.9, 2.2, 4.5), arms - 1)])
    behind = np.column_stack([np.zeros(len(behind)), behind + 0.01 * np.arange(arms - 1)])
    z, passing = behind[:, None, :] - behind[:, :, None], going_on(rule, arms, 1)
    kept = np.zeros(behind.shape, dtype=bool)
    for flags in np.ndindex((2,) * arms) if rule.analyses > 1 else ():
        kept[holds_on_pairs(passing, z, 1, 2, 1, (np.flatnonzero(flags) + 1).tolist())] = flags
    alone = holds_on_pairs(rule.rejects(arm_set(range(1, arms + 1)), 1), z, 1, 2, 1)
    for keep, end in permutations(range(2)):
        stay = behind < keep + 1
        passes = (stay & (behind > end + 1)).any(axis=1, keepdims=True) & (rule.analyses > 1)
        if (kept == stay & passes).all() and (alone == (stay.sum(axis=1) == 1)).all():
            return Zones(BOUNDARIES[keep], BOUNDARIES[end])
    raise CannotLower("it does not go by fixed distances from the leader")
