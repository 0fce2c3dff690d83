"""The children of the nodes that keep their arms in one window: one for each place it can have."""

from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.cuts.binding import Link, Product, State
from dtlc.runtime.cuts.masses import Masses
from dtlc.runtime.cuts.plan import ANYWHERE, LEVEL, Window, below, is_mixed


class Branch(NamedTuple):
    """`weights[node, place]`. With no table, the place fixes the control at one point."""

    weights: Array
    control: Array
    table: Array | None


class Children:
    def __init__(self, keep: Window, masses: Masses, controls: int) -> None:
        self.keep, self.masses, self.axis, self.controls = keep, masses, masses.axis, controls
        self.is_paired = is_mixed(keep) and self.axis.control_of is None
        """Whether a place is two levels: the level itself, and the control."""
        self.branches: dict[State, list[Branch]] = {}
        self.bounds: dict[State, Array] = {}

    def add(
        self, link: Link, products: dict[Product, float], control: Array, table: Array | None
    ) -> None:
        """`control[node, c]` and `table` are the link's, and the products lead to next states."""
        size: Array | float = 1.0
        if self.keep == ANYWHERE:
            table = np.ones((1, self.controls))
        elif table is not None and self.axis.control_of is not None:
            control, table = control[:, self.axis.control_of] * table, None
        elif table is not None and self.is_paired:
            control, table = control[:, None, :] * table, None
        if table is not None:
            size = np.abs(control) @ table.T
        for (target, factors, _), weight in products.items():
            assert isinstance(target, State)
            if not link.has_arm_at_level:
                weights = weight * (control if table is None else np.ones_like(control[..., :1]))
            elif table is not None:
                weights = weight * self.masses.product(factors)
            else:
                level = weight * self.masses.product(factors)
                weights = control * (level[:, :, None] if self.is_paired else level)
                weights = weights.reshape(len(control), -1)
            self._merge(self.branches.setdefault(target, []), Branch(weights, control, table))
            bound = np.abs(weights) if table is None else np.abs(weights) * size
            self.bounds[target] = self.bounds[target] + bound if target in self.bounds else bound

    @staticmethod
    def _merge(branches: list[Branch], new: Branch) -> None:
        for i, old in enumerate(branches):
            if old.table is new.table and (new.table is None or old.control is new.control):
                branches[i] = old._replace(weights=old.weights + new.weights)
                return
        branches.append(new)

    def sizes(self) -> Array:
        """The absolute mass of each [node, place]."""
        sizes = []
        for state, bound in self.bounds.items():
            kept = tuple((kind, self.keep, count) for kind, count in enumerate(state.arms) if count)
            if self.is_paired:
                pairs = bound.reshape(len(bound), -1, self.controls)
                sizes.append(np.abs(self.masses.paired(pairs, kept)).reshape(bound.shape))
            else:
                sizes.append(np.abs(self.masses.times(bound, kept))[..., : bound.shape[-1]])
        return sum(sizes[1:], start=sizes[0])

    def arms(self, node: Indices, place: Indices) -> Array:
        """f[kind, child, x]"""
        f = self.masses.f.take(node, axis=1)
        if self.is_paired:
            level, control = np.divmod(place, self.controls)
            low, high = (
                self.axis.shares(below(point), level if point == LEVEL else control)
                for point in self.keep
            )
            f *= high - low
        elif self.keep != ANYWHERE:
            f *= self.axis.shares(self.keep, place)
        return f

    def control(self, state: State, node: Indices, place: Indices, move: Array) -> Array:
        """g[child, c] for one state, after the control's next stage."""
        density = None
        points = None
        cell = node * next(iter(self.bounds.values())).shape[-1] + place
        for weights, control, table in self.branches[state]:
            if table is None:
                points = weights.take(cell)
            else:
                part = control.take(node, axis=0)
                part *= table.take(place, axis=0)
                part *= weights.take(cell)[..., None]
                density = part if density is None else density + part
        if density is None:
            assert points is not None
            return np.asarray(move.take(self.point(place), axis=0) * points[..., None])
        if points is not None:
            density[np.arange(len(node)), self.point(place)] += points
        return np.asarray(density @ move)

    def point(self, place: Indices) -> Indices:
        if self.axis.control_of is not None and LEVEL in self.keep:
            return self.axis.control_of[place]
        return place % self.controls if self.is_paired else place


def heaviest(sizes: Array, budget: float) -> Indices:
    """The places of all but the smallest sizes, which together stay within the budget."""
    ordered = np.sort(sizes)
    dropped = int(ordered.cumsum().searchsorted(budget, side="right"))
    return (sizes >= (ordered[dropped] if dropped < len(ordered) else np.inf)).nonzero()[0]
