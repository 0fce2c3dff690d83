"""Read an event one analysis at a time.

Once the ordering at an analysis is known, what is left of the event concerns later analyses
only. These remainders, up to the labels of the pool's arms, are the states of an automaton.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

from dtlc.codegen.passes.cuts.carrying import Passage
from dtlc.codegen.passes.cuts.tabulate import Arms, Hypotheses
from dtlc.events.algebra.by_ordering import decide
from dtlc.events.algebra.nodes import (
    ALWAYS,
    NEVER,
    Event,
    H,
    Or,
    all_of,
    conjuncts,
)
from dtlc.events.algebra.orderings import CannotLower, Orderings, orderings
from dtlc.events.algebra.rewriting import flatten
from dtlc.events.algebra.symmetry import is_symmetric, relabel

# The events of one rule have much in common. Equal trees may name their indices differently, which
# matters only in print, so these are remembered here alone.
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
