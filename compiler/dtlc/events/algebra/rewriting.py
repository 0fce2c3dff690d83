"""Rewrite a tree: give an index its value, rename arms, write an indexed node out."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from math import comb

from dtlc.errors import LimitError
from dtlc.events.algebra.nodes import (
    ALWAYS,
    NEVER,
    A,
    AllBut,
    And,
    Arm,
    ArmSet,
    B,
    C,
    Event,
    Every,
    Exceeds,
    H,
    Index,
    Indexed,
    Not,
    Or,
    Size,
    all_of,
    any_of,
)

MAX_CHOICES = 20_000

Value = Arm | frozenset[int]


def indexed(kind: type[Indexed], index: Index, over: ArmSet, body: Event, size: Size) -> Event:
    """An indexed node, or the constant that it plainly is."""
    unit = ALWAYS if kind is Every else NEVER
    if isinstance(size, AllBut) and isinstance(over.base, frozenset) and not over.without:
        size = max(0, len(over.base) - size.count)
        if not size:
            return substitute(body, {index: frozenset()})
    too_few = isinstance(over.base, frozenset) and isinstance(size, int) and len(over.base) < size
    return unit if too_few or body == unit else kind(index, over, body, size)


def map_children(event: Event, change: Callable[[Event], Event]) -> Event:
    match event:
        case A() | B() | C() | Exceeds() | H():
            return event
        case And(parts):
            return all_of(map(change, parts))
        case Or(parts):
            return any_of(map(change, parts))
        case Not(inner):
            return ~change(inner)
        case Indexed(index, over, body, size):
            return indexed(type(event), index, over, change(body), size)
    raise TypeError(f"unknown node {type(event).__name__}")


def substitute(event: Event, values: Mapping[Arm, Value]) -> Event:
    """Put values in place of indices, or arms in place of arms."""
    if event.mentions.isdisjoint(values):
        return event

    def one(arm: Arm) -> Arm:
        value = values.get(arm, arm)
        return min(value) if isinstance(value, frozenset) else value

    match event:
        case A(arm, analysis, boundary) | B(arm, analysis, boundary):
            return type(event)(one(arm), analysis, boundary)
        case C(arm, rival, analysis):
            return C(one(arm), one(rival), analysis)
        case Exceeds():
            return replace(event, subjects=tuple(map(one, event.subjects)))
        case H(arm, true):
            return H(one(arm), true)
        case Indexed(index, over, body, size):
            over = _substitute_set(over, values)
            if over.base == frozenset() and isinstance(size, int) and size > 0:
                return indexed(type(event), index, over, body, size)
            return indexed(type(event), index, over, substitute(body, values), size)
    return map_children(event, lambda child: substitute(child, values))


def _substitute_set(arms: ArmSet, values: Mapping[Arm, Value]) -> ArmSet:
    def spread(arm: Arm) -> list[Arm]:
        value = values.get(arm, arm)
        return [*sorted(value)] if isinstance(value, frozenset) else [value]

    base = [arms.base] if isinstance(arms.base, Index) else arms.base
    result = ArmSet(arms.base)
    if not values.keys().isdisjoint(base):
        found = [new for old in base for new in spread(old)]
        numbers = frozenset(arm for arm in found if isinstance(arm, int))
        result = ArmSet(found[0] if found and isinstance(found[0], Index) else numbers)
    for old in arms.without:
        for new in spread(old):
            result -= new
    return result


def for_arm(event: Event, arm: Arm, arms: int) -> Event:
    """An event about arm 1 of so many, as it reads for another arm, or for an index."""
    everyone = frozenset(range(1, arms + 1))
    sets = {
        frozenset({1}): _substitute_set(ArmSet(frozenset({1})), {1: arm}),
        everyone - {1}: ArmSet(everyone) - arm,
        everyone: ArmSet(everyone),
    }
    if isinstance(event, Indexed):
        over = sets.get(event.over.base, ArmSet(event.over.base))  # type: ignore[arg-type]
        for other in event.over.without:
            over -= arm if other == 1 else other
        return indexed(type(event), event.index, over, for_arm(event.body, arm, arms), event.size)
    if event.children:
        return map_children(event, lambda child: for_arm(child, arm, arms))
    return substitute(event, {1: arm})


def earlier(event: Event, by: int) -> Event:
    """The same event of a trial that has lost its first analyses."""
    match event:
        case A(arm, analysis, boundary) | B(arm, analysis, boundary):
            return type(event)(arm, analysis - by, boundary)
        case C(arm, rival, analysis):
            return C(arm, rival, analysis - by)
        case Exceeds():
            return replace(event, analysis=event.analysis - by)
    return map_children(event, lambda child: earlier(child, by))


def choose(node: Indexed, chosen: frozenset[int]) -> Event:
    """The body of an indexed node, for one value of its index."""
    return substitute(node.body, {node.index: chosen})


def sizes(node: Indexed) -> range:
    if not isinstance(node.size, int):
        return range(len(node.over.members) + 1)
    return range(node.size, node.size + 1)


def choices(node: Indexed) -> Iterator[frozenset[int]]:
    members = node.over.members
    count = sum(comb(len(members), size) for size in sizes(node))
    if count > MAX_CHOICES:
        raise LimitError(
            f"A union over {count:,} sets of arms would have to be written out, and the limit is "
            f"{MAX_CHOICES:,}. Use fewer arms, or say in the union which arms are the lowest."
        )
    for size in sizes(node):
        yield from map(frozenset, combinations(members, size))


def unroll(node: Indexed) -> Event:
    """One indexed node written out as a plain intersection or union."""
    join = all_of if isinstance(node, Every) else any_of
    return join(choose(node, chosen) for chosen in choices(node))


def flatten(event: Event) -> Event:
    """The event with no index left, and every complement pushed down to the primitives."""
    match event:
        case Indexed():
            return flatten(unroll(event))
        case Not(inner):
            return negate(flatten(inner))
    return map_children(event, flatten)


def negate(flat: Event) -> Event:
    """De Morgan's laws, for an event that is already flat."""
    match flat:
        case And(parts):
            return any_of(map(negate, parts))
        case Or(parts):
            return all_of(map(negate, parts))
    return ~flat
