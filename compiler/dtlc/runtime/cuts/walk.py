"""Walk the tree of levels. A node is one value of the level at each analysis so far."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.cuts.binding import Factors, Link, Stage, State
from dtlc.runtime.cuts.lattice import Array, Lattice, Look
from dtlc.runtime.cuts.plan import ANYWHERE, AT_LEVEL, AT_UPPER, LEVEL, UPPER, Window, below
from dtlc.runtime.cuts.skeleton import compress

CHUNK = 32_000
"""Numbers in one array of leaves: few enough to stay in the cache."""
DEEP_CHUNK = 800_000
"""The same for nodes that are compressed together, which bounds the memory used."""


Indices = NDArray[np.intp]


class Branch(NamedTuple):
    """`weights[node, level]`. There is no table if the control is itself at the level."""

    weights: Array
    control: Array
    table: Array | None


class Masses:
    """The arms' sub-densities `f[kind, node, x]`, and their masses in any window."""

    def __init__(self, f: Array, lattice: Lattice) -> None:
        self.f, self.lattice = f, lattice
        self.known: dict[tuple[int, float, float], Array] = {}

    def inside(self, kind: int, window: Window) -> Array:
        """mass[node, p], when the control or the level is at p."""
        if window == AT_LEVEL:
            return self.f[kind]  # type: ignore[no-any-return]
        gaps = self.lattice.look.gaps
        if (key := (kind, gaps[window[0]], gaps[window[1]])) not in self.known:
            self.known[key] = self.f[kind] @ self.lattice.inside(window).by_point
        return self.known[key]

    def times(self, result: Array, factors: Factors) -> Array:
        for kind, window, power in factors:
            result = result * whole_power(self.inside(kind, window), power)
        return result

    def product(self, factors: Factors) -> Array:
        kind, window, power = factors[0]
        return self.times(whole_power(self.inside(kind, window), power), factors[1:])

    def mixed(self, kind: int, window: Window, node: int) -> Array:
        """mass[level, control] in a window that runs from a boundary to the level, or back."""
        low, high = (self.inside(kind, below(point))[node] for point in window)
        result: Array = np.subtract.outer(high, low)
        return result if window[1] == LEVEL else result.T


def whole_power(base: Array, power: int) -> Array:
    # Repeated squaring is many times faster than NumPy's general power.
    if power == 1:
        return base
    half = whole_power(base, power // 2)
    return half * half * base if power % 2 else half * half


class Walk:
    """Adds up the finished events. At most `budget` of absolute mass is pruned from the tree."""

    def __init__(
        self, stages: list[Stage], looks: list[Look], lattices: list[Lattice], budget: float
    ) -> None:
        self.stages, self.looks, self.lattices = stages, looks, lattices
        self.budget = budget / max(1, len(stages) - 1)
        self.moves = [lattices[j].move_from(lattices[j - 1]) for j in range(1, len(stages))]
        self.tables: dict[tuple[int, Window, tuple[int, Window]], Array] = {}
        self.totals: dict[State | str, float] = {}

    def run(self, start: State) -> dict[State | str, float]:
        masses = self.lattices[0].start()[:, None, :]
        self.visit(0, masses[:-1], {start: masses[-1]}, self.budget)
        return self.totals

    def visit(self, j: int, f: Array, g: dict[State, Array], budget: float) -> None:
        """`g[state][node, c]` is the control's sub-density, weighted by the arms that left."""
        masses = Masses(f, self.lattices[j])
        self.finish(j, masses, g)
        if j + 1 < len(self.stages):
            self.carry(j, masses, g, budget)

    def table(self, j: int, link: Link) -> Array:
        """table[level, control]: whether the level is where the link wants it."""
        table = self.lattices[j].inside(link.level).by_point
        if link.then is None:
            return table
        if (key := (j, link.level, link.then)) not in self.tables:
            self.tables[key] = table * self.lattices[j].passes(*link.then, self.looks[j + 1])
        return self.tables[key]

    def finish(self, j: int, masses: Masses, g: dict[State, Array]) -> None:
        # joint[level, control] is summed over the nodes, and serves links that differ only in
        # their tables, such as stopping now and passing the last test.
        joint: dict[tuple[Factors, Factors], Array] = {}
        source = None
        for link, products in self.stages[j].finish.items():
            if link.source != source or len(joint) > 16:
                source, joint = link.source, {}
            control = masses.times(g[link.source], link.factors)
            for (target, factors, mixed), weight in products.items():
                if mixed:
                    value = self.jointly(self.table(j, link), masses, control, factors, mixed)
                elif link.has_arm_at_level:
                    if (key := (link.factors, factors)) not in joint:
                        joint[key] = masses.product(factors).T @ control
                    value = float(np.vdot(joint[key], self.table(j, link)))
                else:
                    value = float(control.sum())
                self.totals[target] = self.totals.get(target, 0.0) + weight * value

    @staticmethod
    def jointly(
        table: Array, masses: Masses, control: Array, level: Factors, mixed: Factors
    ) -> float:
        total = 0.0
        for node, at_level in enumerate(masses.product(level)):
            joint = table
            for kind, window, power in mixed:
                joint = joint * whole_power(masses.mixed(kind, window, node), power)
            total += float(at_level @ joint @ control[node])
        return total

    def carry(self, j: int, masses: Masses, g: dict[State, Array], budget: float) -> None:
        """Give each node a child for each value of the level that matters, and visit them."""
        lattice, move = self.lattices[j], self.moves[j]
        keep = self.stages[j].keep or ANYWHERE
        branches, sizes = self.branches(j, masses, g, keep)
        nodes, levels = np.divmod(worth_keeping(sizes.ravel(), budget), lattice.size)
        goes_deeper = j + 2 < len(self.stages)
        chunk = max(16, (DEEP_CHUNK if goes_deeper else CHUNK) // max(move.shape[1:]))
        for first in range(0, len(nodes), chunk):
            node, level = nodes[first : first + chunk], levels[first : first + chunk]
            f = masses.f.take(node, axis=1)
            f *= lattice.inside(keep).by_place.take(level, axis=0)
            f, share = f @ move[:-1], budget * len(node) / len(nodes)
            moved = {
                state: cut_control(parts, node, level, lattice.size) @ move[-1]
                for state, parts in branches.items()
            }
            if goes_deeper:
                f, moved = compress(f, moved, self.lattices[j + 1].values, share)
            self.visit(j + 1, f, moved, share)

    def branches(
        self, j: int, masses: Masses, g: dict[State, Array], keep: Window
    ) -> tuple[dict[State, list[Branch]], Array]:
        """The ways into each next state, and the absolute mass of each [node, level]."""
        branches: dict[State, list[Branch]] = {}
        bounds: dict[State, Array] = {}
        has_boundary = math.isfinite(self.looks[j].gaps[UPPER])
        for link, products in self.stages[j].carry.items():
            control = masses.times(g[link.source], link.factors)
            table = self.table(j, link) if link.has_arm_at_level else None
            size = 1.0 if table is None else np.abs(control) @ table.T
            for (target, factors, _), weight in products.items():
                assert isinstance(target, State)
                parts = branches.setdefault(target, [])
                if has_boundary or link.level != AT_UPPER:
                    level = weight * (control if table is None else masses.product(factors))
                    parts.append(Branch(level, control, table))
                    bounds[target] = bounds.get(target, 0.0) + np.abs(level * size)
        sizes = np.zeros(masses.f.shape[1:])
        for state, bound in bounds.items():
            kept = tuple((kind, keep, count) for kind, count in enumerate(state.arms) if count)
            sizes += np.abs(masses.times(bound, kept))
        return branches, sizes


def cut_control(branches: list[Branch], node: Indices, level: Indices, size: int) -> Array:
    """The control's sub-density in each child."""
    parts = []
    for weights, control, table in branches:
        if table is not None:
            part = control.take(node, axis=0)
            part *= table.take(level, axis=0)
            part *= weights[node, level][:, None]
            parts.append(part)
    density = sum(parts[1:], start=parts[0]) if parts else np.zeros((len(node), size))
    for weights, _, table in branches:
        if table is None:
            density[np.arange(len(node)), level] += weights[node, level]
    return density


def worth_keeping(sizes: Array, budget: float) -> Indices:
    """The places of all but the smallest sizes, which together stay within the budget."""
    ordered = np.sort(sizes[sizes <= budget])
    dropped = int(ordered.cumsum().searchsorted(budget, side="right"))
    if dropped == len(ordered):
        return np.flatnonzero(sizes > budget)
    return np.flatnonzero(sizes >= ordered[dropped])
