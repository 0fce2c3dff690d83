"""Drop-the-loser designs: a fixed number of the worst arms leave at each analysis."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral

from dtlc.algebra.indexing import intersection, union, union_of_sets
from dtlc.algebra.nodes import NEVER, A, ArmSet, C, Event, Every, Index, Some
from dtlc.errors import DtlcError
from dtlc.rules.rule import Rule, Then


class SuperiorityDropTheLoser(Rule):
    """Greenstreet et al.: the trial stops early when every arm that it keeps beats the control."""

    name = "superiority-dtl"
    aliases = ("superiority drop-the-loser",)
    label = "drop-the-loser with superiority stopping"
    words = (
        "At each interim analysis the arms with the lowest test statistics are dropped, and the "
        "trial stops for superiority if every arm that is kept lies above the boundary."
    )
    schedule: tuple[int, ...]

    def __init__(self, schedule: Sequence[int]) -> None:
        counts = list(schedule) if hasattr(schedule, "__len__") else []
        whole = counts and all(isinstance(count, Integral) for count in counts)
        if not whole or any(after >= before for before, after in pairwise([*counts, 0])):
            raise DtlcError(
                f"schedule must be falling whole numbers, such as [3, 2, 1], not {schedule}."
            )
        self.schedule = tuple(map(int, counts))
        self.arms, self.analyses = self.schedule[0], len(self.schedule)
        self.worst_at_global_null = self.analyses == 1
        self.check_limits()

    def success(self, present: ArmSet, kept: ArmSet, j: int) -> Event:
        """What ends the trial at the interim analysis j. Override it to change the rule."""
        return intersection(kept, lambda k: A(k, j))

    def stops(self, present: ArmSet, j: int) -> Event:
        return self.drops(present, present, j, lambda kept: self.success(present, kept, j))

    def goes_on(self, present: ArmSet, droppable: ArmSet, j: int, then: Then) -> Event:
        return self.drops(
            present,
            droppable,
            j,
            lambda kept: _opposite(self.success(present, kept, j)) & then(kept),
        )

    def recommends(self, present: ArmSet, j: int) -> Event:
        if j == self.analyses:
            return super().recommends(present, j)
        # The best arm is not dropped, so the paper's union leaves arm 1 out.
        best = A(1, j) & intersection(present - 1, lambda k: C(1, k, j))
        return self.drops(
            present, present - 1, j, lambda kept: best & self.success(present, kept, j)
        )

    def drops(self, present: ArmSet, droppable: ArmSet, j: int, then: Then) -> Event:
        """The lowest arms at analysis j are droppable ones, and `then(kept)` holds."""
        count = self.schedule[j - 1] - self.schedule[j]

        def lowest(dropped: Index) -> Event:
            def beaten(m: Index) -> Event:
                return intersection(present - dropped, lambda k: C(k, m, j))

            cut = intersection(dropped, beaten, "m") if dropped.is_set else beaten(dropped)
            return cut & then(present - dropped)

        if count == 1:
            return union(droppable, lowest, f"m{j}")
        return union_of_sets(droppable, count, lowest, f"D{j}")


class DropTheLoser(SuperiorityDropTheLoser):
    """The same with no early stop."""

    name = "dtl"
    aliases = ("drop-the-loser",)
    label = "drop-the-loser with no early stop"
    words = (
        "At each interim analysis the arms with the lowest test statistics are dropped, and "
        "only the last analysis tests for superiority."
    )

    def success(self, present: ArmSet, kept: ArmSet, j: int) -> Event:
        return NEVER


class MultiArm(DropTheLoser):
    """Every arm is tested against the shared control once, at the end."""

    label = "single-stage multi-arm"

    def __init__(self, arms: int) -> None:
        super().__init__([arms])


def _opposite(event: Event) -> Event:
    """The complement, with "not all are above" written as the paper's union of B events."""
    if isinstance(event, Every):
        return Some(event.index, event.over, ~event.body)
    return ~event
