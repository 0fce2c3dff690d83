"""Expand the drop orders, keeping one for each set that symmetry makes equal."""

from collections.abc import Iterator
from dataclasses import dataclass

from dtlc.events.algebra.nodes import NEVER, Event, Indexed, Some, conjuncts
from dtlc.events.algebra.ranking import Ranking, ranking
from dtlc.events.algebra.rewriting import choose, flatten, map_children, sizes
from dtlc.events.algebra.symmetry import Classes
from dtlc.runtime.splits import selections


@dataclass(frozen=True)
class DropOrder:
    """One drop order, standing for `weight` of them. Its arms are alike within each block."""

    event: Event
    weight: int
    blocks: Classes
    picks: tuple[tuple[Ranking, tuple[int, ...]], ...] = ()
    is_merged: bool = False

    def blocks_by_class(self, classes: Classes) -> list[list[tuple[int, ...]]]:
        return [[block for block in self.blocks if block[0] in members] for members in classes]


def histories(event: Event, classes: Classes) -> Iterator[DropOrder]:
    """Disjoint, flat events whose weighted probabilities add up to the event's.

    The event must be symmetric within each class. Later arms are dropped first, as in the paper.
    """
    pending = [DropOrder(event, 1, classes)]
    while pending:
        history = pending.pop()
        found = _first_ranked(history.event, history.blocks)
        if found is not None:
            pending += reversed(list(_cases(history, *found)))
        elif (flat := flatten(history.event)) != NEVER:
            yield DropOrder(flat, history.weight, history.blocks, history.picks)


def _first_ranked(event: Event, blocks: Classes) -> tuple[Some, Ranking] | None:
    if isinstance(event, Some) and (rank := ranking(event)) is not None:
        # Its choices are only alike if it ranges over whole blocks.
        among = set(event.over.members)
        if all(among.issuperset(block) or among.isdisjoint(block) for block in blocks):
            return event, rank
    if isinstance(event, Indexed):
        return None
    return next(filter(None, (_first_ranked(child, blocks) for child in event.children)), None)


def _cases(history: DropOrder, node: Some, rank: Ranking) -> Iterator[DropOrder]:
    among = node.over.members
    counts = tuple(len(block) if block[0] in among else 0 for block in history.blocks)
    is_needed = node in conjuncts(history.event)
    for size in sizes(node):
        for taken, ways in selections(counts, size):
            cuts = [
                (b[: len(b) - n], b[len(b) - n :])
                for b, n in zip(history.blocks, taken, strict=True)
            ]
            chosen = frozenset(arm for _, picked in cuts for arm in picked)
            event = _replace(history.event, node, choose(node, chosen))
            # A union that the event needs implies its own guard; any other must be told.
            if not is_needed:
                event &= rank.guard(chosen, among)
            blocks = tuple(part for pair in cuts for part in pair if part)
            picks = (*history.picks, (rank, tuple(sorted(chosen))))
            yield DropOrder(event, history.weight * ways, blocks, picks)


def _replace(event: Event, old: Event, new: Event) -> Event:
    if event == old:
        return new
    if isinstance(event, Indexed):
        return event
    return map_children(event, lambda child: _replace(child, old, new))
