"""A trial with no control, in which every pair of arms is compared."""

from collections.abc import Sequence

from dtlc.errors import DtlcError, LimitError
from dtlc.events.algebra.indexing import intersection, union, union_of_all_but, union_of_sets
from dtlc.events.algebra.nodes import NEVER, Arm, ArmSet, D, Event, Exceeds, Index, any_of
from dtlc.events.rule import Rule, Then
from dtlc.runtime.forms import pair_statistic

MOST_ARMS = 12


class Pairwise(Rule):
    """Greenstreet et al., arXiv:2502.07013. With a schedule, the lowest also leave by rank."""

    aliases = ("all-pairwise",)
    label = "all-pairwise comparison"
    words = (
        "At each analysis, an arm leaves if another that is still in the trial beats it by more "
        "than the boundary. The trial stops if one arm is left, or if those left all lie within "
        "any inner boundary of one another."
    )
    futility, has_control = True, False

    def __init__(self, arms: int, stages: int, schedule: Sequence[int] | None = None) -> None:
        self.arms, self.analyses = arms, len(schedule or range(stages))
        if min(schedule or [arms]) < 2:
            raise DtlcError(
                "The rule pairwise needs two arms at least, in every stage: raise arms, or end "
                "schedule with 2."
            )
        if arms > MOST_ARMS:
            raise LimitError(f"The rule pairwise takes {MOST_ARMS} arms at most: use fewer.")
        self.check_limits()
        if schedule and len(set(schedule)) > 1:
            self.schedule = tuple(schedule)
            self.label = "all-pairwise drop-the-loser"
            self.words += " Before that is judged, the lowest are dropped to fit the schedule."

    def beaten(self, present: ArmSet, m: Arm, j: int) -> Event:
        return union(present - m, lambda k: D(k, m, j))

    def outranks(self, k: Arm, m: Arm, j: int) -> Event:
        return Exceeds(pair_statistic, (k, m), j, "zero")

    def differ(self, kept: ArmSet, j: int) -> Event:
        """Some two are further apart than the inner boundary. One arm alone is not."""
        return union(kept, lambda m: union(kept - m, lambda k: D(k, m, j, "lower")), "m")

    def drops(self, present: ArmSet, droppable: ArmSet, j: int, then: Then) -> Event:
        """Only droppable arms leave at analysis j, and `then(kept)` holds."""

        def without(lost: Index) -> Event:
            left = present - lost
            return (
                intersection(lost, lambda m: self.beaten(present, m, j), "m")
                & intersection(left, lambda m: ~self.beaten(present, m, j), "m")
                & capped(left, droppable - lost)
            )

        def capped(left: ArmSet, may_go: ArmSet) -> Event:
            if self.schedule is None or self.schedule[j] == self.schedule[j - 1]:
                return then(left)

            def lowest(gone: Index) -> Event:
                kept = left - gone
                return then(kept) & intersection(
                    gone, lambda m: intersection(kept, lambda k: self.outranks(k, m, j)), "m"
                )

            places = self.schedule[j] - (present != droppable)
            return union_of_all_but(may_go, places, lowest, f"R{j}")

        return union_of_sets(droppable, None, without, f"L{j}")

    def stops(self, present: ArmSet, j: int) -> Event:
        return self.drops(present, present, j, lambda kept: ~self.differ(kept, j))

    def goes_on(self, present: ArmSet, droppable: ArmSet, j: int, then: Then) -> Event:
        return self.drops(present, droppable, j, lambda kept: self.differ(kept, j) & then(kept))

    @property
    def early_stop(self) -> bool:
        return self.analyses > 1

    def rejects(self, present: ArmSet, j: int) -> Event:
        """Arm 1 is left alone at analysis j, as every other that is present is beaten."""
        return intersection(present - 1, lambda m: self.beaten(present, m, j), "m")

    recommends = rejects

    def nu(self, j: int) -> Event:
        return self.phi(j)

    def pwer(self) -> Event:
        """Arm 1 beats arm 2 at some analysis, whatever becomes of the others."""
        event: Event = NEVER
        for j in range(self.analyses, 0, -1):
            apart = [D(1, 2, j, "lower"), D(2, 1, j, "lower")]
            stay = ~D(2, 1, j) & (any_of(apart) if self.arms == 2 else ~NEVER)
            event = D(1, 2, j) | (stay & event)
        return event
