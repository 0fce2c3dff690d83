"""Read a rule with no control on the z of its pairs: for one real trial, or to find its windows."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement, permutations

import numpy as np

from dtlc.events.algebra.indexing import arm_set
from dtlc.events.algebra.interpreter import holds
from dtlc.events.algebra.nodes import Event
from dtlc.events.algebra.orderings import CannotLower
from dtlc.events.decisions.by_rank import Decisions, going_on
from dtlc.events.rule import Rule
from dtlc.events.rules.pairwise import Pairwise
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.forms import pair_statistic
from dtlc.runtime.pairs.walk import Zones

BOUNDARIES = ("lower", "upper")


def holds_on_pairs(
    event: Event, z: Array, j: int, upper: float, lower: float, marked: Sequence[int] = ()
) -> Flags:
    """`z[trial, k, m]` is that of arm k against arm m, at analysis j. H holds of those marked."""
    pairs = permutations(range(z.shape[1]), 2)
    values = {pair_statistic(k + 1, m + 1, j): z[:, k, m] for k, m in pairs}
    return holds(event, z, [upper] * j, [lower] * j, marked, values)


def as_square(z: Array, present: Flags) -> Array:
    """From a z for each pair of arms, to that of k against m at [k, m]. NaN if either has left."""
    square = np.full((len(present), len(present)), np.nan)
    first, second = np.triu_indices(len(present), 1)
    square[first, second], square[second, first] = z, -z
    return np.where(np.outer(present, present), square, np.nan)


def decide_pairs(
    rule: Rule,
    j: int,
    z: Array,
    present: Flags,
    upper: Sequence[float],
    lower: Sequence[float],
    lots: Array,
    crossed: Flags | None = None,
) -> Decisions:
    """As `decide_analysis`, for one trial, from `z[pair, analysis]`.

    The arms that are neither beaten nor dropped for their rank are all recommended. One is
    superior only if it is left alone.
    """
    assert isinstance(rule, Pairwise)
    square = as_square(z[:, j - 1], present)
    square = np.where(square == 0, 1e-13 * np.subtract.outer(lots, lots), square)

    def is_so(event: Event) -> bool:
        return bool(holds_on_pairs(event, square[None], j, upper[j - 1], max(lower[j - 1], 0.0))[0])

    arms = (np.flatnonzero(present) + 1).tolist()
    left = [m for m in arms if not is_so(rule.beaten(arm_set(arms), m, j))]
    if rule.schedule is not None and j < rule.analyses:
        wins = {k: sum(is_so(rule.outranks(k, m, j)) for m in left if m != k) for k in left}
        left = sorted(left, key=lambda k: (-wins[k], -np.nansum(square[k - 1])))[: rule.schedule[j]]
    goes_on = j < rule.analyses and is_so(rule.differ(arm_set(left), j))
    is_left = np.isin(range(1, len(present) + 1), left)
    return Decisions(is_left & goes_on, is_left & (len(left) == 1), is_left)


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
