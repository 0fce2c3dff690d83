"""Write a flat event as a signed sum of boxes, each an intersection of primitives."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Literal

from dtlc.codegen.passes.rectangles.graph import Atoms, is_empty
from dtlc.events.algebra.nodes import ALWAYS, NEVER, And, Event, Junction, Or, all_of, conjuncts
from dtlc.events.algebra.rewriting import map_children, negate

Expansion = Literal["paper", "compact", "first"]
"""How a union of s primitives is split: into every pattern but the one in which none holds
(2ˢ - 1 pieces), everything minus that pattern (2), or by the first that holds (s)."""


@dataclass(frozen=True)
class Box:
    sign: int
    atoms: Atoms


def assume(event: Event, known: frozenset[Event] = frozenset()) -> Event:
    """Let the primitives of an intersection settle their repeats further down."""
    if not isinstance(event, Junction):
        return ALWAYS if event in known else NEVER if ~event in known else event
    if isinstance(event, Or):
        return map_children(event, lambda part: assume(part, known))
    inner = known | {part for part in event.parts if not isinstance(part, Junction)}
    return map_children(event, lambda p: assume(p, inner if isinstance(p, Junction) else known))


def pieces(union: Or, expansion: Expansion) -> Iterator[tuple[int, Event]]:
    """Signed events whose indicators add up to the union's."""
    parts, expansion = union.parts, expansion_of(union, expansion)
    if expansion == "first":
        for i, part in enumerate(parts):
            yield 1, assume(all_of([*map(negate, parts[:i]), part]))
    elif expansion == "compact":
        yield from ((1, ALWAYS), (-1, negate(union)))
    else:
        yield from ((1, _pattern(union, number)) for number in range(2 ** len(parts) - 1))


def expansion_of(union: Or, asked: Expansion) -> Expansion:
    """Only a union of primitives has patterns."""
    is_plain = bool(union.parts) and not any(isinstance(part, Junction) for part in union.parts)
    return asked if is_plain else "first"


def _pattern(union: Or, number: int) -> Event:
    """The parts hold, except those that the binary digits of the number pick out."""
    return all_of(~part if number >> i & 1 else part for i, part in enumerate(union.parts))


def count_boxes(event: Event, expansion: Expansion) -> int:
    """How many boxes there are before the empty ones are dropped, without listing them."""
    if isinstance(event, And):
        return prod(count_boxes(part, expansion) for part in event.parts)
    if not isinstance(event, Or):
        return 1
    if expansion_of(event, expansion) == "paper":
        return int(2 ** len(event.parts) - 1)
    return sum(count_boxes(piece, expansion) for _, piece in pieces(event, expansion))


def boxes(event: Event, expansion: Expansion) -> list[Box]:
    """The boxes that are not empty."""
    if isinstance(event, Or):
        return [
            Box(sign * box.sign, box.atoms)
            for sign, piece in pieces(event, expansion)
            for box in boxes(piece, expansion)
        ]
    parts = conjuncts(event)
    result = [Box(1, tuple(part for part in parts if not isinstance(part, Or)))]
    for union in (part for part in parts if isinstance(part, Or)):
        factors = boxes(union, expansion)
        result = [
            Box(box.sign * more.sign, tuple(dict.fromkeys(box.atoms + more.atoms)))
            for box in result
            if not is_empty(box.atoms)
            for more in factors
        ]
    return [box for box in result if not is_empty(box.atoms)]


def box_at(event: Event, expansion: Expansion, number: int) -> Box:
    """One of the `count_boxes` boxes, from 0, without listing the others. It may be empty."""
    if isinstance(event, And):
        found = []
        for part in reversed(event.parts):
            number, digit = divmod(number, count_boxes(part, expansion))
            found.append(box_at(part, expansion, digit))
        atoms = dict.fromkeys(atom for box in reversed(found) for atom in box.atoms)
        return Box(prod(box.sign for box in found), tuple(atoms))
    if not isinstance(event, Or):
        return Box(1, (event,))
    if expansion_of(event, expansion) == "paper":
        return box_at(_pattern(event, number), expansion, 0)
    for sign, piece in pieces(event, expansion):
        if number < (count := count_boxes(piece, expansion)):
            box = box_at(piece, expansion, number)
            return Box(sign * box.sign, box.atoms)
        number -= count
    raise IndexError(number)
