"""The rectangles passes in order, from an event to its multivariate normal integrals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from dtlc.codegen.passes.rectangles.disjoint import Box, Expansion, assume, boxes, count_boxes
from dtlc.codegen.passes.rectangles.graph import drop_implied, is_empty
from dtlc.codegen.passes.rectangles.histories import DropOrder, histories
from dtlc.errors import LimitError
from dtlc.events.algebra.nodes import A, B, C, Event, Exceeds, H, Or, all_of, conjuncts
from dtlc.events.algebra.symmetry import Classes, exchangeable
from dtlc.runtime.arrays import Array
from dtlc.runtime.forms import Variable, Z

MAX_HISTORIES = 2_000
MAX_INTEGRALS = 20_000


class Interval(NamedTuple):
    """Each limit is "upper" or "lower" (the analysis's boundary), "zero", or None for no limit."""

    low: str | None = None
    high: str | None = None


@dataclass(frozen=True)
class Expanded:
    """An event as a weighted sum of boxes, grouped by history."""

    classes: Classes
    cases: tuple[tuple[DropOrder, tuple[Box, ...]], ...]

    @property
    def integrals(self) -> int:
        return sum(len(found) for _, found in self.cases)


def representatives(
    event: Event, alike: Sequence[Sequence[int]]
) -> tuple[Classes, list[DropOrder]]:
    """The histories after symmetry. Arms may be merged only within a group of `alike`."""
    classes = exchangeable([event], alike)
    found = list(islice(histories(event, classes), MAX_HISTORIES + 1))
    if len(found) > MAX_HISTORIES:
        raise LimitError(
            f"The event has more than {MAX_HISTORIES:,} drop orders after symmetry, which is the "
            "limit for rectangles. Use fewer arms or analyses, or the cuts method."
        )
    return classes, merge_opposites([replace(h, event=assume(h.event)) for h in found])


def count_integrals(event: Event, alike: Sequence[Sequence[int]], expansion: Expansion) -> int:
    """The number of integrals, without listing them. Any that prove empty are still counted."""
    return sum(
        count_boxes(history.event, expansion) for history in representatives(event, alike)[1]
    )


def refuse_beyond_limit(count: int) -> None:
    if count > MAX_INTEGRALS:
        raise LimitError(
            f"That takes {count:,} integrals or more, and the limit is {MAX_INTEGRALS:,}. "
            "Use the compact expansion, fewer arms or analyses, or the cuts method."
        )


def expand(event: Event, alike: Sequence[Sequence[int]], expansion: Expansion) -> Expanded:
    classes, found = representatives(event, alike)
    refuse_beyond_limit(sum(count_boxes(history.event, expansion) for history in found))
    cases = [(history, history_boxes(history, expansion)) for history in found]
    return Expanded(classes, tuple(case for case in cases if case[1]))


def history_boxes(history: DropOrder, expansion: Expansion) -> tuple[Box, ...]:
    found = boxes(history.event, expansion)
    # The paper keeps implied constraints, so that the regions of a history share one matrix.
    if expansion != "paper":
        found = [Box(box.sign, drop_implied(box.atoms)) for box in found]
    return tuple(found)


def merge_opposites(found: list[DropOrder]) -> list[DropOrder]:
    """Join neighbours that differ only in which of two arms is dropped last."""
    result: list[DropOrder] = []
    for history in found:
        merged = _merged(result[-1], history) if result else None
        if merged is None:
            result.append(history)
        else:
            result[-1] = merged
    return result


def _merged(first: DropOrder, second: DropOrder) -> DropOrder | None:
    if (first.weight, first.blocks, first.picks[:-1]) != (
        second.weight,
        second.blocks,
        second.picks[:-1],
    ):
        return None
    parts = [conjuncts(h.event) for h in (first, second)]
    common = [part for part in parts[0] if part in parts[1]]
    shared = tuple(part for part in common if not isinstance(part, Or))
    own = []
    for side in parts:
        atoms = tuple(part for part in side if part not in common)
        if any(isinstance(atom, Or) for atom in atoms) or is_empty(shared + atoms):
            return None
        own.append([atom for atom in drop_implied(shared + atoms) if atom in atoms])
    if len(own[0]) != 1 or own[1] != [~own[0][0]]:
        return None
    return DropOrder(all_of(common), first.weight, first.blocks, first.picks[:-1], is_merged=True)


def limits(box: Box) -> dict[Variable, Interval]:
    """A box's variables, by analysis and then by arm, with their limits."""
    result: dict[Variable, Interval] = {}

    def limit(variable: Variable, boundary: str, is_above: bool) -> None:
        """Of two boundaries on one side, the stricter counts."""
        low, high = result.get(variable, Interval())
        if is_above:
            result[variable] = Interval("upper" if low else boundary, high)
        else:
            result[variable] = Interval(low, "lower" if high else boundary)

    for atom in box.atoms:
        match atom:
            case A(int(arm), j, boundary) | B(int(arm), j, boundary):
                limit(Z(j, arm), boundary, isinstance(atom, A))
            case C(int(arm), int(rival), j):
                limit(Z(j, arm, rival), "zero", True)
            case Exceeds():
                limit(atom.statistic, atom.boundary, atom.true)
    return dict(sorted(result.items(), key=lambda item: (item[0].analysis, item[0].arms)))


def box_ends(
    box: dict[Variable, Interval], upper: Sequence[float], lower: Sequence[float]
) -> Array:
    """[side, variable]: the limits as numbers."""
    found = np.empty((2, len(box)))
    for i, (variable, (low, high)) in enumerate(box.items()):
        j = variable.analysis - 1
        named: dict[str | None, float] = {"upper": upper[j], "lower": lower[j], "zero": 0.0}
        found[:, i] = named.get(low, -np.inf), named.get(high, np.inf)
    return found


def hypotheses(box: Box) -> list[H]:
    return [atom for atom in box.atoms if isinstance(atom, H)]
