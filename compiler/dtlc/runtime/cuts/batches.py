"""Walk many trials at once, where NumPy's overhead would be most of each walk.

Each trial keeps its own step, points and pruning, and is padded with zeros to the size of the
others. So it gets the figures that it would get alone, but for rounding.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, keep_freed_memory
from dtlc.runtime.cuts.axis import Discretisation
from dtlc.runtime.cuts.binding import Stage, State
from dtlc.runtime.cuts.lattice import (
    Lattice,
    Standardised,
    Tables,
    next_z_of,
    stretches_of,
    window_tables,
)
from dtlc.runtime.cuts.plan import Window
from dtlc.runtime.cuts.resolution import PRUNED_SHARE, EqualArms, choose_radius, choose_steps
from dtlc.runtime.cuts.walk import Walk
from dtlc.runtime.errors import DtlcError

MOST_TRIALS = 16
"""In one walk. With more, its arrays leave the cache."""
MOST_POINTS = 100
"""On a wider lattice, the arithmetic outweighs the overhead."""
MOST_STAGES = 3
"""A deeper tree needs a skeleton for each trial, and then a batch saves nothing."""
OUTSIDE = 1e3
"""A standardised value at which there is no mass."""


class Prepared(NamedTuple):
    """A trial that is ready to be walked, to any accuracy."""

    start: State
    stages: list[Stage]
    scale: Discretisation
    arms: int


class Extent(NamedTuple):
    """Of each trial's lattice, in its steps. Tables are [kind, trial], with the control last."""

    centres: Array
    nearest: Array
    reach: Array

    @classmethod
    def of(cls, looks: Sequence[Standardised], steps: Array, radius: float) -> "Extent":
        centres = np.array([[*look.centres, 0.0] for look in looks]).T
        widths = np.ones_like(centres)
        widths[-1] = [look.control for look in looks]
        return cls(centres, np.rint(centres / steps), np.ceil(radius * widths / steps))

    @property
    def first(self) -> Array:
        return np.asarray((self.nearest - self.reach).min(axis=0))

    @property
    def points(self) -> Array:
        return np.asarray((self.nearest + self.reach - self.first).max(axis=0) + 1)


class Lattices(Lattice):
    """One analysis of many trials: `values[kind, trial, x]`, and so on for the masses."""

    def __init__(
        self,
        looks: Sequence[Standardised],
        afters: Sequence[Standardised],
        steps: Array,
        extent: Extent,
    ) -> None:
        self.look, self.looks, self.afters, self.steps = looks[0], looks, afters, steps
        self.levels = int(extent.points.max())
        self.runs = ((0, self.levels),)
        self.scales = np.array(
            [look.control or step / 64 for look, step in zip(looks, steps, strict=True)]
        )
        away = np.arange(self.levels) + (extent.first - extent.nearest)[..., None]
        self.values = away * steps[:, None] + (extent.nearest * steps - extent.centres)[..., None]
        self.values[-1] /= self.scales[:, None]
        self.values[:, (np.abs(away) > extent.reach[..., None]).all(axis=0)] = OUTSIDE

    def stretches(self) -> Array:
        each = zip(self.looks, self.steps.tolist(), self.scales.tolist(), strict=True)
        return np.array([stretches_of(*one) for one in each]).T[..., None]

    def inside(self, window: Window) -> Tables:
        each = zip(self.looks, self.steps.tolist(), strict=True)
        ends = [(look.gaps[window[0]] / step, look.gaps[window[1]] / step) for look, step in each]
        if len(set(ends)) == 1:
            return window_tables(self.runs, *ends[0])
        tables = [window_tables(self.runs, *pair) for pair in ends]
        return Tables(*map(np.array, zip(*tables, strict=True)))

    def next_z(self, kind: int, window: Window) -> Array:
        return np.array([next_z_of(after, kind, window) for after in self.afters]).T[
            ..., None, None
        ]


def walk_each(
    events: tuple[str, ...], trials: Sequence[Prepared], aim: float
) -> list[dict[str, float]]:
    if len(trials) == 1:
        return [walk_one(events, trials[0], aim)]
    keep_freed_memory()
    alike = defaultdict(list)
    for i, trial in enumerate(trials):
        alike[id(trial.stages), type(trial.scale)].append(i)
    found: dict[int, dict[str, float]] = {}
    for places in alike.values():
        parts = math.ceil(len(places) / MOST_TRIALS)
        for part in range(parts):
            some = places[part * len(places) // parts : (part + 1) * len(places) // parts]
            totals = walk_alike(events, [trials[i] for i in some], aim)
            found.update(zip(some, totals, strict=True))
    return [found[i] for i in range(len(trials))]


def walk_one(events: tuple[str, ...], trial: Prepared, aim: float) -> dict[str, float]:
    if not trial.stages:
        return dict.fromkeys(events, 0.0)
    axes = trial.scale.axes(trial.stages, trial.arms, aim)
    totals = Walk(trial.stages, axes, PRUNED_SHARE * aim).run(trial.start)
    if not all(map(math.isfinite, totals.values())):
        raise DtlcError("The integration overflowed: check the sizes, the effects and sd.")
    return {name: float(totals.get(name, 0.0)) for name in events}


def walk_alike(
    events: tuple[str, ...], trials: Sequence[Prepared], aim: float
) -> list[dict[str, float]]:
    """Trials of the same stages: together where that is the faster, and otherwise apart."""
    start, stages, _, arms = trials[0]
    looks = [trial.scale.looks for trial in trials if isinstance(trial.scale, EqualArms)]
    is_deep = arms > 1 and len(stages) > MOST_STAGES
    if len(looks) < 2 or not stages or is_deep or any(stage.is_mixed for stage in stages):
        return [walk_one(events, trial, aim) for trial in trials]
    steps = np.array([choose_steps(own, stages, aim) for own in looks]).T
    by_analysis, radius = list(zip(*looks, strict=True)), choose_radius(arms, len(stages), aim)
    extents = [Extent.of(*pair, radius) for pair in zip(by_analysis, steps, strict=False)]
    fits = np.all([extent.points <= MOST_POINTS for extent in extents], axis=0).tolist()
    if not all(fits):
        narrow = iter(
            walk_each(events, [t for t, fit in zip(trials, fits, strict=True) if fit], aim)
        )
        return [
            next(narrow) if is_narrow else walk_one(events, trial, aim)
            for trial, is_narrow in zip(trials, fits, strict=True)
        ]
    afters = [*by_analysis[1:], by_analysis[0]]
    axes = [Lattices(*parts) for parts in zip(by_analysis, afters, steps, extents, strict=False)]
    totals = Walk(stages, axes, PRUNED_SHARE * aim).run(start)
    table = np.array([totals.get(name, np.zeros(len(trials))) for name in events]).T
    return [dict(zip(events, row, strict=True)) for row in table.tolist()]
