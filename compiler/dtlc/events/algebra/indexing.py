"""Write unions and intersections over arms, as the paper does."""

from collections.abc import Callable, Iterable
from itertools import count

from dtlc.errors import DtlcError
from dtlc.events.algebra.nodes import (
    AllBut,
    Arm,
    ArmSet,
    Event,
    Every,
    Index,
    Indexed,
    Size,
    Some,
    all_of,
    as_arm,
)
from dtlc.events.algebra.rewriting import indexed, substitute

Arms = ArmSet | Index | Iterable[int]
Body = Callable[[Index], Event]

_placeholders = count(-1, -1)


def arm_set(arms: Arms) -> ArmSet:
    """A set from which arms and indices can be taken with `-`, as in `arm_set([1, 2, 3]) - m`."""
    if isinstance(arms, ArmSet):
        return arms
    if isinstance(arms, Index):
        return ArmSet(arms)
    if not isinstance(arms, Iterable):
        raise DtlcError(f"Give the arms as a list, such as [1, 2, 3], not as {arms!r}.")
    members = [as_arm(arm) for arm in arms]
    if any(isinstance(arm, Index) for arm in members):
        raise DtlcError("A list of arms holds numbers only. Use arm_set(index) for an index.")
    return ArmSet(frozenset(arm for arm in members if isinstance(arm, int)))


def left_out(whole: ArmSet, part: ArmSet) -> list[ArmSet]:
    """The arms of `whole` that are not in `part`, which was taken from it, as disjoint sets."""
    if isinstance(part.base, Index) and part.base != whole.base:
        return [whole - part.base, *(arm_set(_as_arms(arm)) for arm in part.without)]
    found = [arm_set(_as_arms(arm)) for arm in part.without if arm not in whole.without]
    if isinstance(whole.base, frozenset) and isinstance(part.base, frozenset):
        found.append(ArmSet(whole.base - part.base, whole.without))
    return found


def _as_arms(arm: Arm) -> Arms:
    return arm if isinstance(arm, Index) else [arm]


def intersection(over: Arms, body: Body, name: str = "k") -> Event:
    """`body(k)` holds for every arm k of `over`."""
    return _bind(Every, over, body, name, size=1, is_set=False)


def union(over: Arms, body: Body, name: str = "k") -> Event:
    """`body(k)` holds for some arm k of `over`."""
    return _bind(Some, over, body, name, size=1, is_set=False)


def union_of_sets(over: Arms, size: int | None, body: Body, name: str = "D") -> Event:
    """`body(D)` holds for some set D of `size` arms of `over` (None: of any size)."""
    if size is not None and (not isinstance(size, int) or size < 0):
        raise DtlcError(f"The size of a set is a whole number or None, not {size!r}.")
    return _bind(Some, over, body, name, size, is_set=True)


def union_of_all_but(over: Arms, count: int, body: Body, name: str = "D") -> Event:
    """`body(D)` holds for some set D that leaves `count` arms of `over`, or all if it has fewer."""
    return _bind(Some, over, body, name, AllBut(count), is_set=True)


def _bind(
    kind: type[Indexed], over: Arms, body: Body, name: str, size: Size, is_set: bool
) -> Event:
    # Numbering an index by the depth below it makes equal formulas equal trees, with no capture.
    placeholder = Index(next(_placeholders), is_set, name)
    inner = all_of([body(placeholder)])
    index = Index(_depth(inner) + 1, is_set, name)
    return indexed(kind, index, arm_set(over), substitute(inner, {placeholder: index}), size)


def _depth(event: Event) -> int:
    if isinstance(event, Indexed):
        return event.index.level
    return max(map(_depth, event.children), default=0)
