"""Recognise a union that chooses arms by their rank.

"Some arm m is below all the others" is a union whose cases exclude each other, since only
one arm is the lowest. Knowing that, no pass has to try every case.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from dtlc.events.algebra.nodes import (
    A,
    And,
    Arm,
    ArmSet,
    B,
    Boundary,
    C,
    Event,
    Every,
    Index,
    Some,
    all_of,
)

Side = Arm | ArmSet | Boundary
CHOSEN, REST = "chosen", "rest"


@dataclass(frozen=True)
class Ranking:
    """The chosen arms are the lowest (or highest) at an analysis, or those beyond a boundary."""

    analysis: int
    lowest: bool
    boundary: Boundary | None

    def guard(self, chosen: frozenset[int], among: list[int]) -> Event:
        """The event that this choice is the one made."""
        rest = [arm for arm in among if arm not in chosen]
        low, high = (sorted(chosen), rest) if self.lowest else (rest, sorted(chosen))
        j = self.analysis
        if self.boundary is None:
            return all_of(C(k, m, j) for m in low for k in high)
        beneath = all_of(B(m, j, self.boundary) for m in low)
        return beneath & all_of(A(k, j, self.boundary) for k in high)


@lru_cache(maxsize=4096)
def ranking(node: Some) -> Ranking | None:
    """How the union picks its one possible case, if it does. Its range must be known."""
    members = set(node.over.members)

    def role(side: Side) -> object:
        if side in (node.index, ArmSet(node.index)):
            return CHOSEN
        if isinstance(side, ArmSet) and side.without == (node.index,):
            return REST if isinstance(side.base, frozenset) and side.base >= members else side
        return side

    facts = {(j, role(high), role(low)) for j, high, low in _necessary(node.body, {})}
    boundaries: tuple[Boundary, ...] = ("lower", "upper")
    for j in sorted(node.analyses):
        for high, low in ((REST, CHOSEN), (CHOSEN, REST)):
            for boundary in boundaries:
                if {(j, high, boundary), (j, boundary, low)} <= facts:
                    return Ranking(j, low == CHOSEN, boundary if node.size is None else None)
            if node.size is not None and (j, high, low) in facts:
                return Ranking(j, low == CHOSEN, None)
    return None


def _necessary(event: Event, ranges: dict[Index, ArmSet]) -> Iterator[tuple[int, Side, Side]]:
    """Facts (analysis, higher, lower) that hold whenever the event does."""

    def side(arm: Arm) -> Side:
        return ranges.get(arm, arm) if isinstance(arm, Index) else arm

    match event:
        case And(parts):
            for part in parts:
                yield from _necessary(part, ranges)
        case Every(index, over, body):
            yield from _necessary(body, {**ranges, index: over})
        case Some(body=body):
            yield from _necessary(body, ranges)
        case _ if not event.mentions >= ranges.keys():
            # An enclosing intersection may be empty, and then this part need not hold.
            return
        case A(arm, j, boundary):
            yield j, side(arm), boundary
        case B(arm, j, boundary):
            yield j, boundary, side(arm)
        case C(arm, rival, j):
            yield j, side(arm), side(rival)
