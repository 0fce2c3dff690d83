"""The events of a futility boundary, which several rules share."""

from collections.abc import Callable

from dtlc.events.algebra.indexing import intersection, union, union_of_sets
from dtlc.events.algebra.nodes import ALWAYS, A, ArmSet, B, Event, Index


def all_futile(present: ArmSet, j: int) -> Event:
    return intersection(present, lambda k: B(k, j, "lower"))


def futile_leave(
    present: ArmSet, droppable: ArmSet, j: int, then: Callable[[ArmSet, ArmSet], Event]
) -> Event:
    """The futile arms are droppable, some arm is not futile, and `then` holds of what is left.

    It is given the arms that are left, and those of them that are droppable.
    """

    def without(futile: Index) -> Event:
        left = present - futile
        return (
            intersection(futile, lambda m: B(m, j, "lower"), "m")
            & intersection(left, lambda k: A(k, j, "lower"))
            & (union(left, lambda k: A(k, j, "lower")) if droppable == present else ALWAYS)
            & then(left, droppable - futile)
        )

    return union_of_sets(droppable, None, without, f"F{j}")
