"""Drop-the-loser designs: a schedule limits the arms that go on, and the worst leave."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral

from dtlc.errors import DtlcError
from dtlc.events.algebra.indexing import intersection, union, union_of_all_but, union_of_sets
from dtlc.events.algebra.nodes import NEVER, A, ArmSet, C, Event, Every, Index, Some
from dtlc.events.rule import Rule, Then, check_stop_when, everyone
from dtlc.events.rules.futility import all_futile, futile_leave


class SuperiorityDropTheLoser(Rule):
    """Greenstreet et al.: the trial stops early when every arm that it keeps beats the control."""

    name = "superiority-dtl"
    aliases = ("superiority drop-the-loser",)
    label = "drop-the-loser with superiority stopping"
    schedule: tuple[int, ...]
    _stop_when = "all"
    _drops_futile = False

    def __init__(
        self, schedule: Sequence[int], *, stop_when: str = "all", futility: bool = False
    ) -> None:
        counts = list(schedule) if hasattr(schedule, "__len__") else []
        whole = counts and all(isinstance(count, Integral) for count in counts)
        if not whole or any(after > before for before, after in pairwise([*counts, 1])):
            raise DtlcError(
                f"schedule must be whole numbers that never rise, as [3, 2, 1], not {schedule}."
            )
        self.schedule = tuple(map(int, counts))
        self.arms, self.analyses = self.schedule[0], len(self.schedule)
        self.worst_at_global_null = self.analyses == 1
        self.check_limits()
        if self._inherits("success"):
            check_stop_when(self.name, stop_when, ("all", "any"))
            self._stop_when = stop_when
        if futility:
            self.futility = self._drops_futile = True
            if self.is_built_in:
                self.label = self.label.replace("with no early stop", "with stops only") + (
                    " and futility" if self._inherits("success") else " for futility"
                )
            self.futile_arms_leave = self._inherits("goes_on", "drops")
        if self.is_built_in and self.analyses > 1:
            self.words = self._describe()
            if self.arms == 1:
                self.label = "sequential two-arm trial"

    def _inherits(self, *methods: str) -> bool:
        return all(getattr(type(self), m) is getattr(SuperiorityDropTheLoser, m) for m in methods)

    @property
    def settings(self) -> frozenset[str]:
        return super().settings - (set() if self._inherits("success") else {"stop_when"})

    @property
    def options(self) -> dict[str, str]:
        chosen = {"stop_when": self._stop_when} if self._stop_when != "all" else {}
        return chosen | ({"futility": "zero"} if self._drops_futile else {})

    @property
    def early_stop(self) -> bool:
        if not self._drops_futile:
            return super().early_stop
        arms = everyone(self)
        return any(self.success(arms, arms, j) != NEVER for j in range(1, self.analyses))

    def success(self, present: ArmSet, kept: ArmSet, j: int) -> Event:
        """What ends the trial at the interim analysis j. Override it to change the rule."""
        return (intersection if self._stop_when == "all" else union)(kept, lambda k: A(k, j))

    def stops(self, present: ArmSet, j: int) -> Event:
        success = self.drops(present, present, j, lambda kept: self.success(present, kept, j))
        return success | all_futile(present, j) if self._drops_futile else success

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
        """Only droppable arms leave at analysis j, some arm is kept, and `then(kept)` holds."""
        count = self.schedule[j - 1] - self.schedule[j]

        def lowest(among: ArmSet, dropped: Index) -> Event:
            def beaten(m: Index) -> Event:
                return intersection(among - dropped, lambda k: C(k, m, j))

            cut = intersection(dropped, beaten, "m") if dropped.is_set else beaten(dropped)
            return cut & then(among - dropped)

        def capped(left: ArmSet, may_go: ArmSet) -> Event:
            places = self.schedule[j] - _surely_kept(present, droppable)
            if not count:
                return then(left)
            return union_of_all_but(may_go, places, lambda d: lowest(left, d), f"D{j}")

        if self._drops_futile:
            return futile_leave(present, droppable, j, capped)
        if count == 1:
            return union(droppable, lambda m: lowest(present, m), f"m{j}")
        if count == 0:
            return then(present)
        return union_of_sets(droppable, count, lambda d: lowest(present, d), f"D{j}")

    def _describe(self) -> str:
        if self.arms == 1:
            ends = (
                ["for superiority if the arm lies above the boundary"]
                if self._inherits("success")
                else []
            )
            ends += (
                ["for futility if the arm is not above the futility boundary"]
                if self.futility
                else []
            )
            if ends:
                return f"At each interim analysis the trial stops {', and '.join(ends)}."
            return "Only the last analysis tests for superiority."
        leaving = "the arms with the lowest test statistics are dropped"
        if self._drops_futile:
            leaving = (
                "the arms not above the futility boundary are dropped, and of the rest only the "
                "highest go on, up to the schedule"
            )
        elif len(set(self.schedule)) == 1:
            leaving = "no arm is dropped"
        which = "every arm that is kept" if self._stop_when == "all" else "any arm"
        ending = f"the trial stops for superiority if {which} lies above the boundary"
        if not self._inherits("success"):
            ending = "only the last analysis tests for superiority"
        if self._drops_futile:
            return (
                f"At each interim analysis {leaving}. With none left the trial stops for "
                f"futility, and {ending}."
            )
        return f"At each interim analysis {leaving}, and {ending}."


class DropTheLoser(SuperiorityDropTheLoser):
    """The same with no early stop for superiority."""

    name = "dtl"
    aliases = ("drop-the-loser",)
    label = "drop-the-loser with no early stop"

    def success(self, present: ArmSet, kept: ArmSet, j: int) -> Event:
        return NEVER


class MultiArm(DropTheLoser):
    """Every arm is tested against the shared control once, at the end."""

    label = "single-stage multi-arm"

    def __init__(self, arms: int) -> None:
        super().__init__([arms])


def _surely_kept(present: ArmSet, droppable: ArmSet) -> int:
    """How many arms are not droppable. Only arms named by number can be."""
    if isinstance(present.base, frozenset) and isinstance(droppable.base, frozenset):
        return len(present.base) - len(droppable.base)
    return len(droppable.without) - len(present.without)


def _opposite(event: Event) -> Event:
    """The complement, with "not all are above" written as the paper's union of B events."""
    if isinstance(event, Every):
        return Some(event.index, event.over, ~event.body)
    if isinstance(event, Some) and not event.index.is_set:
        return Every(event.index, event.over, ~event.body)
    return ~event
