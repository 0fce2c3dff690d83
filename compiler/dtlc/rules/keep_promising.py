"""Designs that keep every arm until it crosses a boundary."""

from dtlc.algebra.indexing import intersection, union, union_of_sets
from dtlc.algebra.nodes import ALWAYS, A, ArmSet, B, Event, Index
from dtlc.errors import DtlcError
from dtlc.rules.rule import Rule, Then


class Mams(Rule):
    """Simultaneous stopping with binding futility, as in Magirr, Jaki and Whitehead (2012)."""

    aliases = ("multi-arm multi-stage",)
    label = "multi-arm multi-stage with simultaneous stopping"
    words = (
        "At each interim analysis the trial stops if any arm lies above the efficacy boundary. "
        "Otherwise the arms not above the binding futility boundary are dropped, and the rest go "
        "on."
    )
    futility = True

    def __init__(self, arms: int, stages: int) -> None:
        if not all(isinstance(count, int) and count >= 1 for count in (arms, stages)):
            raise DtlcError(
                f"arms and stages are whole numbers from 1 up, not {arms} and {stages}."
            )
        self.arms, self.analyses = arms, stages
        self.check_limits()
        # What is proved of this rule need not hold for a subclass that changes it.
        is_as_written = (type(self).stops, type(self).goes_on) == (Mams.stops, Mams.goes_on)
        self.futile_arms_leave = self.worst_at_global_null = is_as_written

    def stops(self, present: ArmSet, j: int) -> Event:
        success = union(present, lambda k: A(k, j))
        return success | intersection(present, lambda k: B(k, j, "lower"))

    def goes_on(self, present: ArmSet, droppable: ArmSet, j: int, then: Then) -> Event:
        def futile(dropped: Index) -> Event:
            kept = present - dropped
            may_empty = droppable == present
            return (
                intersection(dropped, lambda m: B(m, j, "lower"), "m")
                & intersection(kept, lambda k: A(k, j, "lower") & B(k, j))
                & (union(kept, lambda k: A(k, j, "lower")) if may_empty else ALWAYS)
                & then(kept)
            )

        return union_of_sets(droppable, None, futile, f"D{j}")


class SeparateTrials(Mams):
    """A two-arm trial for each treatment. The events describe one of them."""

    name = "separate"
    aliases = ("separate trials",)
    label = "separate trials"
    words = (
        "Each treatment has a trial and a control group of its own, which stops as soon as it "
        "crosses the efficacy boundary or the binding futility boundary."
    )

    def __init__(self, arms: int, stages: int) -> None:
        super().__init__(arms, stages)
        self.arms, self.trials = 1, arms
