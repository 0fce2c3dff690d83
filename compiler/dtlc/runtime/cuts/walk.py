"""Walk the tree of levels. A node is one place of the kept arms' window at each analysis so far."""

from collections.abc import Iterator, Sequence, Sized
from itertools import repeat

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.cuts.axis import Axis
from dtlc.runtime.cuts.binding import Factors, Link, Stage, State
from dtlc.runtime.cuts.children import Children, heaviest
from dtlc.runtime.cuts.masses import Masses
from dtlc.runtime.cuts.pairs import can_pair, paired_leaves
from dtlc.runtime.cuts.plan import ANYWHERE, Window
from dtlc.runtime.cuts.skeleton import Nodes, compress, joined, some_of

CHUNK = 20_000
"""Numbers in one array of leaves: few enough to stay in the cache, and BLAS on one thread."""
FEWEST_NODES = 64
DEEP_CHUNK = 800_000
"""The same for nodes that are compressed together, which bounds the memory used."""
MOST_CHILDREN = 200_000
"""The most that are weighed at once."""


class Walk:
    """Adds up the finished events. At most `budget` of absolute mass is pruned from the tree."""

    def __init__(
        self, stages: list[Stage], axes: Sequence[Axis], budget: float, stop: Sized = ()
    ) -> None:
        """Another thread can end the walk, by putting something in `stop`."""
        self.stop = stop
        self.stages, self.axes = stages, axes
        self.budget = budget / max(1, len(stages) - 1)
        self.moves = [axes[j].move_from(axes[j - 1]) for j in range(1, len(stages))]
        self.tables: dict[tuple[int, Window, tuple[int, Window] | None], Array] = {}
        self.totals: dict[State | str, float] = {}

    def run(self, start: State) -> dict[State | str, float]:
        f, g = self.axes[0].start()
        self.visit(0, f[:, None], {start: g[None]}, self.budget)
        return self.totals

    def visit(self, j: int, f: Array, g: dict[State, Array], budget: float) -> None:
        """`g[state][node, c]` is the control's sub-density, weighted by the arms that left."""
        if self.stop:
            raise KeyboardInterrupt
        masses = Masses(f, self.axes[j])
        self.finish(j, masses, g)
        if j + 1 < len(self.stages):
            self.carry(j, masses, g, budget)

    def table(self, j: int, link: Link) -> Array:
        if (key := (j, link.level, link.then)) not in self.tables:
            self.tables[key] = self.axes[j].coupling(link.level, link.then)
        return self.tables[key]

    def finish(self, j: int, masses: Masses, g: dict[State, Array]) -> None:
        # joint[level, control] is summed over the nodes, and serves links that differ only in
        # their tables, such as stopping now and passing the last test.
        joint: dict[tuple[Factors, Factors, Factors], Array] = {}
        source, pinned = None, self.axes[j].control_of
        for link, products in self.stages[j].finish.items():
            if link.source not in g:
                continue
            if link.source != source or len(joint) > 16:
                source, joint = link.source, {}
            control = masses.times(g[link.source], link.factors)
            if link.has_arm_at_level and pinned is not None:
                control = control.take(pinned, axis=1)
            for (target, factors, mixed), weight in products.items():
                if link.has_arm_at_level:
                    if (key := (link.factors, factors, mixed)) not in joint:
                        joint[key] = summed_over_nodes(masses, control, factors, mixed)
                    value = np.vdot(joint[key], self.table(j, link))
                else:
                    value = control.sum()
                self.totals[target] = self.totals.get(target, 0.0) + weight * float(value)

    def carry(self, j: int, masses: Masses, g: dict[State, Array], budget: float) -> None:
        """Give each node a child for each place that matters, and visit them."""
        ahead = self.axes[j + 1]
        if j + 2 == len(self.stages):
            for (f, moved), share in self.children(j, masses, g, budget, CHUNK):
                self.visit(j + 1, f, moved, share)
            return
        parts = [
            compress(nodes, ahead.values, share)
            for nodes, share in self.children(j, masses, g, budget, DEEP_CHUNK)
        ]
        if len(parts) > 1:
            parts = [compress(joined(parts), ahead.values, budget)]
        for nodes in parts:
            count, points = nodes[0].shape[-2:]
            chunk = max(FEWEST_NODES, DEEP_CHUNK // max(ahead.levels, points))
            for first in range(0, count, chunk):
                share = budget * min(chunk, count - first) / count
                self.visit(j + 1, *some_of(nodes, slice(first, first + chunk)), share)

    def children(
        self, j: int, masses: Masses, g: dict[State, Array], budget: float, numbers: int
    ) -> Iterator[tuple[Nodes, float]]:
        """The children at the next analysis, in chunks, each with its share of the budget."""
        count, width = masses.f.shape[-2], self.axes[j].levels
        if count > 1 and self.axes[j].control_of is None and self.stages[j].keeps_mixed:
            width *= len(self.moves[j][1])
        if count > 1 and count * width > MOST_CHILDREN:
            for half in (slice(count // 2), slice(count // 2, count)):
                f, some = some_of((masses.f, g), half)
                yield from self.children(j, Masses(f, masses.axis), some, budget / 2, numbers)
            return
        arms_move, control_move = self.moves[j]
        families: dict[Window, Children] = {}
        for link, products in self.stages[j].carry.items():
            if link.source in g:
                keep = self.axes[j].alias(link.keep or ANYWHERE)
                if keep not in families:
                    families[keep] = Children(keep, masses, control_move.shape[-2])
                table = self.table(j, link) if link.has_arm_at_level else None
                families[keep].add(
                    link, products, masses.times(g[link.source], link.factors), table
                )
        chunk = max(
            FEWEST_NODES, numbers // max(*arms_move.shape[-2:], self.axes[j + 1].levels // 4)
        )
        for family in families.values():
            sizes, allowed = family.sizes(), budget / len(families)
            nodes, places = np.divmod(heaviest(sizes.ravel(), allowed), sizes.shape[1])
            if j + 2 == len(self.stages) and can_pair(family, len(nodes)):
                yield from zip(
                    paired_leaves(family, nodes, places, self.moves[j], allowed), repeat(0.0)
                )
                continue
            for first in range(0, len(nodes), chunk):
                node, place = nodes[first : first + chunk], places[first : first + chunk]
                moved = {s: family.control(s, node, place, control_move) for s in family.branches}
                yield (
                    (family.arms(node, place) @ arms_move, moved),
                    allowed * len(node) / len(nodes),
                )


def summed_over_nodes(masses: Masses, control: Array, level: Factors, mixed: Factors) -> Array:
    """joint[level, control], or joint[level] where a level fixes the control."""
    if masses.axis.control_of is not None:
        return np.asarray(np.einsum("nh,nh->h", masses.product(level + mixed), control))
    at_level = masses.product(level)
    if not mixed:
        return at_level.T @ control
    joint = np.zeros((at_level.shape[1], control.shape[1]))
    chunk = max(1, CHUNK // joint.size)
    for first in range(0, len(control), chunk):
        some = slice(first, first + chunk)
        joint += masses.paired(at_level[some, :, None] * control[some, None], mixed, some).sum(
            axis=0
        )
    return joint
