"""Designs that keep every arm until it crosses a boundary."""

from dtlc.errors import DtlcError
from dtlc.events.algebra.indexing import intersection, union, union_of_sets
from dtlc.events.algebra.nodes import ALWAYS, A, ArmSet, B, Event, Index
from dtlc.events.rule import Rule, Then, check_stop_when
from dtlc.events.rules.futility import all_futile, futile_leave


class Mams(Rule):
    """Simultaneous stopping with binding futility, as in Magirr, Jaki and Whitehead (2012)."""

    aliases = ("multi-arm multi-stage",)
    label = "multi-arm multi-stage with simultaneous stopping"
    words = (
        "At each interim analysis the trial stops if any arm lies above the efficacy boundary. "
        "Otherwise the arms not above the futility boundary are dropped, and the rest go "
        "on."
    )
    futility = True

    def __init__(self, arms: int, stages: int, *, stop_when: str = "any") -> None:
        if not all(isinstance(count, int) and count >= 1 for count in (arms, stages)):
            raise DtlcError(
                f"arms and stages are whole numbers from 1 up, not {arms} and {stages}."
            )
        check_stop_when(self.name, stop_when, ("any", "each"))
        self.arms, self.analyses = arms, stages
        self.check_limits()
        # What is proved of this rule need not hold for a subclass that changes it.
        is_as_written = (type(self).stops, type(self).goes_on) == (Mams.stops, Mams.goes_on)
        self.futile_arms_leave = self.worst_at_global_null = is_as_written
        self.superior_arms_leave = stop_when == "each"
        if self.superior_arms_leave and self.is_built_in:
            self.label = "multi-arm multi-stage with separate stopping"
            self.words = (
                "At each interim analysis an arm above the efficacy boundary leaves as superior, "
                "and an arm not above the futility boundary is dropped. The rest go on, with the "
                "shared control."
            )

    @property
    def options(self) -> dict[str, str]:
        return {"stop_when": "each"} if self.superior_arms_leave else {}

    def stops(self, present: ArmSet, j: int) -> Event:
        if self.superior_arms_leave:
            return intersection(present, lambda k: A(k, j) | B(k, j, "lower"))
        return union(present, lambda k: A(k, j)) | all_futile(present, j)

    def goes_on(self, present: ArmSet, droppable: ArmSet, j: int, then: Then) -> Event:
        def undecided(kept: ArmSet) -> Event:
            return intersection(kept, lambda k: B(k, j)) & then(kept)

        def without(superior: Index, left: ArmSet) -> Event:
            kept = left - superior
            return (
                intersection(superior, lambda m: A(m, j), "m")
                & (union(kept, lambda k: B(k, j)) if droppable == present else ALWAYS)
                & undecided(kept)
            )

        def after_futility(left: ArmSet, may_go: ArmSet) -> Event:
            if self.superior_arms_leave:
                return union_of_sets(may_go, None, lambda s: without(s, left), f"S{j}")
            return undecided(left)

        return futile_leave(present, droppable, j, after_futility)


class SeparateTrials(Mams):
    """A two-arm trial for each treatment. The events describe one of them."""

    name = "separate"
    aliases = ("separate trials",)
    label = "separate trials"
    words = (
        "Each treatment has a trial and a control group of its own, which stops as soon as it "
        "crosses the efficacy boundary or the futility boundary."
    )

    def __init__(self, arms: int, stages: int) -> None:
        super().__init__(arms, stages)
        self.arms, self.trials = 1, arms
