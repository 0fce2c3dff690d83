"""Read an event one analysis at a time.

Once the ordering at an analysis is known, what is left of the event concerns later analyses
only. These remainders, up to the labels of the pool's arms, are the states of an automaton.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dtlc.compiler.algebra.nodes import (
    ALWAYS,
    NEVER,
    A,
    And,
    B,
    C,
    Event,
    Exceeds,
    H,
    Indexed,
    Junction,
    Not,
    Or,
    Size,
    Some,
    all_of,
    any_of,
    conjuncts,
)
from dtlc.compiler.algebra.rewriting import choose, flatten, unroll
from dtlc.compiler.passes.cuts.carrying import Passage
from dtlc.compiler.passes.cuts.orderings import CannotLower, Orderings, orderings, to_mask
from dtlc.compiler.passes.cuts.tabulate import Arms, Hypotheses
from dtlc.compiler.passes.ranking import Ranking, ranking
from dtlc.compiler.passes.symmetry import is_symmetric, relabel

Outcomes = dict[Event, int]

# The events of one rule have much in common. Equal trees may name their indices differently, which
# matters only in print, so these are remembered here alone.
_choose = lru_cache(maxsize=4096)(choose)
_relabel = lru_cache(maxsize=4096)(relabel)
_is_symmetric = lru_cache(maxsize=4096)(is_symmetric)


@dataclass(frozen=True, eq=False)
class Remainder:
    """A state. Each entry of `finishes` and `carries` holds the mask of its orderings."""

    at: Orderings
    finishes: dict[Hypotheses, int]
    """The event holds, provided that the hypotheses do."""
    carries: "dict[Remainder, tuple[Passage, ...]]"
    """The ways into each next state."""

    @property
    def is_certain(self) -> bool:
        return self.finishes.get(Hypotheses()) == self.at.everything


class Automaton:
    def __init__(self, named: Arms, pool: Arms) -> None:
        self.named, self.pool = named, pool
        self.states: dict[tuple[Event, int, Arms], Remainder] = {}

    def state(self, event: Event, j: int, arms: Arms) -> Remainder:
        """What happens at analysis j to an event that still follows these arms."""
        named = tuple(arm for arm in arms if arm in self.named)
        pool = self.pool[: len(arms) - len(named)]
        event = _relabel(event, tuple(arm for arm in arms if arm not in named), pool)
        key = (event, j, named + pool)
        if key not in self.states:
            if not _is_symmetric(event, pool):
                raise CannotLower("it tells arms apart by their rank at an earlier analysis")
            boundaries = tuple(name for name in ("lower", "upper") if (j, name) in event.tests)
            self.states[key] = self._read(event, j, orderings(named, pool, boundaries))
        return self.states[key]

    def _read(self, event: Event, j: int, at: Orderings) -> Remainder:
        finishes: dict[Hypotheses, int] = defaultdict(int)
        carries: dict[Remainder, tuple[Passage, ...]] = defaultdict(tuple)
        for whole, mask in decide(event, j, at, at.everything).items():
            rest, effective = _without_effective(whole)
            if not rest.analyses:
                if rest != NEVER:
                    finishes[Hypotheses(_null_arms(rest), effective)] |= mask
                continue
            after = self.state(rest, j + 1, tuple(rest.arms))
            if after.is_certain:
                finishes[Hypotheses((), effective)] |= mask
            elif after.finishes or after.carries:
                carries[after] += (Passage(tuple(rest.arms), effective, mask),)
        return Remainder(at, dict(finishes), dict(carries))


def _without_effective(event: Event) -> tuple[Event, Arms]:
    """Take out the demands that arms which no longer matter are not null."""
    parts = conjuncts(event)
    event = all_of(part if part.analyses else flatten(part) for part in parts)
    parts = conjuncts(event)
    demands = [part for part in parts if isinstance(part, H) and not part.true]
    needed = all_of(part for part in parts if part not in demands).mentions
    settled = [demand for demand in demands if demand.arm not in needed]
    rest = all_of(part for part in parts if part not in settled) if settled else event
    return rest, tuple(all_of(settled).arms)


def _null_arms(rest: Event) -> Arms:
    parts = rest.parts if isinstance(rest, Or) else (rest,)
    if rest != ALWAYS and not all(isinstance(part, H) and part.true for part in parts):
        raise CannotLower("it asks more of the hypotheses than that one of them is true")
    return tuple(rest.arms)


def decide(event: Event, j: int, at: Orderings, mask: int) -> Outcomes:
    """Split the orderings in `mask` by what they leave of the event."""
    if j not in event.analyses:
        return {event: mask}
    match event:
        case A(int(arm), _, boundary):
            return _split(mask, at.above(arm, boundary))
        case B(int(arm), _, boundary):
            return _split(mask, at.above(boundary, arm))
        case C(int(arm), int(rival)):
            return _split(mask, at.above(arm, rival))
        case Exceeds():
            raise CannotLower("it has a statistic other than Z")
        case Not(inner):
            return {~rest: part for rest, part in decide(inner, j, at, mask).items()}
        case Junction():
            return _decide_parts(event, j, at, mask)
        case Some() if (rank := ranking(event)) is not None and rank.analysis == j:
            outcomes: Outcomes = defaultdict(int)
            for chosen, where in _picks(at, rank, tuple(event.over.members), event.size):
                if mask & where:
                    for rest, part in decide(_choose(event, chosen), j, at, mask & where).items():
                        outcomes[rest] |= part
            return outcomes
        case Indexed():
            return decide(unroll(event), j, at, mask)
    raise TypeError(f"cannot decide {event!r}")


def _split(mask: int, true: int) -> Outcomes:
    return {rest: part for rest, part in ((ALWAYS, mask & true), (NEVER, mask & ~true)) if part}


def _decide_parts(event: Junction, j: int, at: Orderings, mask: int) -> Outcomes:
    join, unit, zero = (
        (all_of, ALWAYS, NEVER) if isinstance(event, And) else (any_of, NEVER, ALWAYS)
    )
    outcomes: Outcomes = {unit: mask}
    for part in event.parts:
        before, outcomes = outcomes, defaultdict(int)
        for so_far, where in before.items():
            if so_far == zero:
                outcomes[zero] |= where
                continue
            for rest, share in decide(part, j, at, where).items():
                outcomes[rest if so_far == unit else join([so_far, rest])] |= share
    return outcomes


@lru_cache(maxsize=1024)
def _picks(
    at: Orderings, rank: Ranking, among: Arms, size: Size
) -> list[tuple[frozenset[int], int]]:
    """The one choice that a ranked union can make in each ordering."""
    if not among:
        return [(frozenset(), at.everything)]
    sign = 1 if rank.lowest else -1
    places = sign * np.array([at.rank[arm] for arm in among])
    if rank.boundary is not None:
        chosen = places < sign * at.rank[rank.boundary]
    else:
        chosen = places.argsort(axis=0).argsort(axis=0) < (size if isinstance(size, int) else 0)
    codes = (1 << np.arange(len(among))) @ chosen
    return [
        (frozenset(arm for i, arm in enumerate(among) if code >> i & 1), to_mask(codes == code))
        for code in np.unique(codes)
    ]
