"""What is left of an event, once the ordering of the arms at one analysis is known."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from dtlc.events.algebra.nodes import (
    ALWAYS,
    NEVER,
    A,
    And,
    B,
    C,
    Event,
    Exceeds,
    Indexed,
    Junction,
    Not,
    Size,
    Some,
    all_of,
    any_of,
)
from dtlc.events.algebra.orderings import CannotLower, Orderings, to_mask
from dtlc.events.algebra.ranking import Ranking, ranking
from dtlc.events.algebra.rewriting import choose, unroll

Outcomes = dict[Event, int]

# The events of one rule have much in common. Equal trees may name their indices differently, which
# matters only in print, so this is remembered here alone.
_choose = lru_cache(maxsize=4096)(choose)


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
    at: Orderings, rank: Ranking, among: tuple[int, ...], size: Size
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
