"""What a rule does at one analysis, for a batch of trials.

A rule treats its arms alike, so its tree is read once for each order in which the arms and the
boundaries can stand, and each trial looks its order up. Whatever the tree asks of earlier
analyses is left to the plain interpreter.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtlc.errors import DtlcError
from dtlc.events.algebra.by_ordering import decide
from dtlc.events.algebra.indexing import arm_set, intersection, left_out
from dtlc.events.algebra.interpreter import holds
from dtlc.events.algebra.nodes import NEVER, ArmSet, Event, H, all_of, conjuncts
from dtlc.events.algebra.orderings import Orderings, orderings
from dtlc.events.algebra.rewriting import flatten
from dtlc.events.algebra.symmetry import relabel
from dtlc.events.rule import Rule, recommended
from dtlc.runtime.arrays import Array, Flags


class Decisions(NamedTuple):
    """Flags by [trial, arm]. A trial that keeps no arm has ended."""

    kept: Flags
    superior: Flags
    recommended: Flags


class Batch(NamedTuple):
    """Trials with one number of arms present, relabelled in rising order at analysis j."""

    z: Array
    upper: Sequence[float]
    lower: Sequence[float]
    j: int
    order: NDArray[np.intp]
    """Each trial's place among the orderings."""

    def cases(self, event: Event) -> list[tuple[Event, Flags]]:
        """What is left of the event, in the trials that stand in each way."""
        found = _read(event, self.j, self.z.shape[1])
        return [(rest, inside[self.order]) for rest, inside in found]

    def holds(self, event: Event) -> Flags:
        result = np.zeros(len(self.z), dtype=bool)
        for rest, where in self.cases(event):
            result[where] = holds(rest, self.z[where], self.upper, self.lower)
        return result


def _orderings(arms: int) -> Orderings:
    return orderings((), tuple(range(1, arms + 1)), ("lower", "upper"))


@lru_cache(maxsize=4096)
def _read(event: Event, j: int, arms: int) -> list[tuple[Event, Flags]]:
    at = _orderings(arms)
    found = [
        (flatten(rest), at.flags(mask))
        for rest, mask in decide(event, j, at, at.everything).items()
    ]
    return [(rest, inside) for rest, inside in found if rest != NEVER]


def batch_of(
    z: Array, upper: Sequence[float], lower: Sequence[float], j: int, crossed: Flags
) -> Batch:
    arms, now = z.shape[1], z[:, :, j - 1]
    at = _orderings(arms)
    places = np.zeros((arms + 1, arms + 1), dtype=np.intp)
    places[at.rank["lower"], at.rank["upper"] - 1] = np.arange(at.count)
    low, high = (now <= lower[j - 1]).sum(axis=1), arms - crossed.sum(axis=1)
    return Batch(z, upper, lower, j, places[np.minimum(low, high), high])


@lru_cache(maxsize=4096)
def going_on(rule: Rule, arms: int, j: int, keeping: int | None = None) -> Event:
    """The trial passes analysis j, and H marks exactly the arms that it keeps."""
    present = arm_set(range(1, arms + 1))
    return passing(rule, present, present if keeping is None else present - keeping, j)


def passing(rule: Rule, present: ArmSet, droppable: ArmSet, j: int) -> Event:
    def marked(kept: ArmSet) -> Event:
        gone = [intersection(part, lambda k: ~H(k)) for part in left_out(present, kept)]
        return all_of([intersection(kept, H), *gone])

    return rule.goes_on(present, droppable, j, marked)


def kept_sets(batch: Batch, event: Event) -> tuple[Flags, NDArray[np.intp]]:
    """The arms kept in each trial, and in how many ways the trial goes on."""
    trials, arms = batch.z.shape[:2]
    kept, ways = np.zeros((trials, arms), dtype=bool), np.zeros(trials, dtype=np.intp)
    for rest, where in batch.cases(event):
        parts = conjuncts(rest)
        marks = [part for part in parts if isinstance(part, H)]
        sets = [[mark.arms[0] for mark in marks if mark.true]]
        if len(marks) < arms:
            everyone = range(1, arms + 1)
            sets = [list(s) for size in range(arms + 1) for s in combinations(everyone, size)]
        rows = np.flatnonzero(where)
        for chosen in sets:
            found = rows[holds(rest, batch.z[rows], batch.upper, batch.lower, chosen)]
            kept[np.ix_(found, np.array(chosen, dtype=np.intp) - 1)] = True
            ways[found] += 1
    return kept, ways


@lru_cache(maxsize=4096)
def _for_each(
    rule: Rule, what: Callable[[Rule, ArmSet, int], Event], arms: int, j: int
) -> list[Event]:
    """An event of arm 1, as it reads for each arm."""
    event = what(rule, arm_set(range(1, arms + 1)), j)
    return [relabel(event, [1, k], [k, 1]) if k > 1 else event for k in range(1, arms + 1)]


def decide_analysis(
    rule: Rule,
    j: int,
    z: Array,
    present: Flags,
    upper: Sequence[float],
    lower: Sequence[float],
    lots: Array | None = None,
    crossed: Flags | None = None,
) -> Decisions:
    """`z[..., arm, analysis]` holds analyses 1 to j. The higher lot wins a tie.

    The arms that have `crossed` rank first. By default, they are those above the boundary.
    """
    # Separate trials become rows of their own.
    shape, width = present.shape, min(rule.arms, present.shape[-1])
    z, present = z.reshape(-1, width, j), present.reshape(-1, width)
    result = Decisions(*(np.zeros(present.shape, dtype=bool) for _ in Decisions._fields))
    now = np.where(present, z[:, :, j - 1], -np.inf)
    above = now > upper[j - 1] if crossed is None else crossed.reshape(now.shape)
    keys = [key.reshape(now.shape) for key in (lots, now, crossed) if key is not None]
    rising = np.lexsort(keys, axis=1)
    counts = present.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        rows = np.flatnonzero(counts == count)[:, None]
        arms = rising[rows[:, 0], -count:]
        batch = batch_of(z[rows, arms], upper, lower, j, above[rows, arms])
        if j < rule.analyses:
            result.kept[rows, arms], ways = kept_sets(batch, going_on(rule, count, j))
            if (ways > 1).any():
                raise DtlcError(f"The cases of the rule {rule.name} overlap at analysis {j}.")
        for flags, what in (
            (result.superior, type(rule).rejects),
            (result.recommended, recommended),
        ):
            found = [batch.holds(event) for event in _for_each(rule, what, count, j)]
            flags[rows, arms] = np.column_stack(found)
    return Decisions(*(flags.reshape(shape) for flags in result))
