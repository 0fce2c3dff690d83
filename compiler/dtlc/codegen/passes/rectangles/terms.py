"""An event's integrals for one model, numbered so that any one is found without the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from dtlc.codegen.passes.rectangles.disjoint import Box, Expansion, box_at, count_boxes
from dtlc.codegen.passes.rectangles.expand import Interval, history_boxes, limits, representatives
from dtlc.codegen.passes.rectangles.graph import drop_implied, is_empty
from dtlc.codegen.passes.rectangles.histories import DropOrder
from dtlc.codegen.passes.rectangles.moments import Integral, integral
from dtlc.errors import LimitError
from dtlc.events.algebra.nodes import Event
from dtlc.runtime.forms import Variable
from dtlc.runtime.model import Model
from dtlc.runtime.rectangles.labellings import labellings

MAX_LISTED = 500
MAX_LABELLINGS = 50_000
Cast = tuple[dict[int, int], int]
"""The arm in each role of a history, and the number of drop orders that this stands for."""


@dataclass(frozen=True)
class Case:
    """A history with its boxes, which are listed if they are few."""

    history: DropOrder
    listed: tuple[Box, ...] | None
    boxes: int
    casts: int


class Terms:
    def __init__(self, event: Event, model: Model, expansion: Expansion) -> None:
        self.model, self.expansion = model, expansion
        self.classes, found = representatives(event, [event.arms])
        self._casts: dict[DropOrder, list[Cast]] = {}
        self.cases = [case for case in map(self._case, found) if case.boxes]

    def _case(self, history: DropOrder) -> Case:
        count = count_boxes(history.event, self.expansion)
        listed = history_boxes(history, self.expansion) if count <= MAX_LISTED else None
        arms = [arm for members in self.classes for arm in members]
        all_differ = len({self.model.traits(arm - 1) for arm in arms}) == len(arms)
        casts = history.weight if all_differ else len(self.casts(history))
        return Case(history, listed, count if listed is None else len(listed), casts)

    def casts(self, history: DropOrder) -> list[Cast]:
        if history not in self._casts:
            kinds = max(
                (len({self.model.traits(a - 1) for a in members}) for members in self.classes),
                default=1,
            )
            if kinds > 2 and history.weight > MAX_LABELLINGS:
                raise LimitError(
                    f"The event has {history.weight:,} drop orders that symmetry does not merge, "
                    f"and the limit is {MAX_LABELLINGS:,}. Use fewer arms, or ask for a phi or nu "
                    "event."
                )
            found = labellings(history.blocks_by_class(self.classes), self.model.traits)
            casts = [
                ({role: arm + 1 for role, arm in sorted(c.items())}, ways) for c, ways in found
            ]
            self._casts[history] = sorted(casts, key=lambda cast: tuple(cast[0].values()))
        return self._casts[history]

    @cached_property
    def count(self) -> int:
        return sum(case.boxes * case.casts for case in self.cases)

    def integral(self, number: int) -> Integral:
        return integral(self.model, *self.box(number))

    def box(self, number: int) -> tuple[int, dict[Variable, Interval]]:
        """Terms count from 1. A term past the listed ones may prove empty, and has weight 0."""
        case, (cast, ways), place = self._locate(number)
        if case.listed is not None:
            box = case.listed[place]
        elif is_empty((box := box_at(case.history.event, self.expansion, place)).atoms):
            ways = 0
        elif self.expansion != "paper":
            box = Box(box.sign, drop_implied(box.atoms))
        # The variables keep their roles' order, so that the labellings share one matrix.
        return box.sign * ways, {v.relabelled(cast): ends for v, ends in limits(box).items()}

    def _locate(self, number: int) -> tuple[Case, Cast, int]:
        place = number - 1
        for case in self.cases:
            if place < case.boxes * case.casts:
                which, place = divmod(place, case.boxes)
                return (
                    case,
                    self.casts(case.history)[which] if which else self.first_cast(case),
                    place,
                )
            place -= case.boxes * case.casts
        raise IndexError(number)

    def first_cast(self, case: Case) -> Cast:
        """Where nothing merges it is the history as it stands, and no other need be listed."""
        return ({}, 1) if case.casts == case.history.weight else self.casts(case.history)[0]

    def __iter__(self) -> Iterator[Integral]:
        return map(self.integral, range(1, self.count + 1))
