"""One uniform lattice per analysis, and the linear operations on the masses that it holds.

The unit is an arm's standard error, and the origin the upper boundary's mean position. Arms,
boundary and level share the lattice, so one Toeplitz table cuts them all. Every operation
converges exponentially in 1 / step².
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, sici

from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.cuts.plan import AT_LEVEL, BOTTOM, LEVEL, LOWER, TOP, UPPER, Window, above, below
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.trial import Trial

Runs = tuple[tuple[int, int], ...]
MAX_POINTS = 4000
AT_UPPER_OR_LEVEL = {above(UPPER): above(LEVEL), below(UPPER): below(LEVEL)}


class Tables(NamedTuple):
    """The share of the point x in a window, when the control or the level is at p."""

    by_point: Array
    """[x, p]"""
    by_place: Array
    """[p, x]: the same, laid out so that its rows are quick to gather."""


class Standardised(NamedTuple):
    """An analysis in standard errors. `control` is the standard deviation of the boundary."""

    centres: list[float]
    control: float
    gaps: dict[str, float]
    """How far each point lies above the control's place on the lattice."""
    rho: float
    rho_control: float


def standardise(trial: Trial, is_lone: bool = False) -> list[Standardised]:
    """For arms of one size and sd. A lone arm is taken less its control."""
    looks, upper, lower, steps = [], trial.upper, trial.lower, trial.chain()
    for j, step in enumerate(steps):
        own, shared, rho, rho_control = step.own[0], step.shared[0], step.rho[0], step.rho_control
        root, ratio = (1 / math.hypot(own, shared), 0.0) if is_lone else (1 / own, shared / own)
        spread = math.hypot(1, ratio) * (step.se[0] / math.hypot(own, shared))
        if j and is_lone:
            before = steps[j - 1].own[0], steps[j - 1].shared[0]
            rho = (rho * own * before[0] + rho_control * shared * before[1]) * root
            rho, rho_control = rho / math.hypot(*before), 0.0
        top = upper[j] * spread
        origin = top if top < math.inf else min(max(step.mean) * root, 1e6)
        gaps = {
            BOTTOM: -math.inf,
            LOWER: lower[j] * spread - origin,
            UPPER: top - origin,
            LEVEL: 0.0,
            TOP: math.inf,
        }
        centres = [mean * root - origin for mean in step.mean]
        looks.append(Standardised(centres, ratio, gaps, rho, rho_control))
    return looks


def check_points(count: int, most: int = MAX_POINTS) -> None:
    if count > most:
        raise DtlcError(
            "Two analyses are too close, or the groups too unequal, for the lattice. "
            "Move the analyses apart, or raise the tolerance."
        )


def innovation(rho: float) -> float:
    return math.sqrt(1 - rho * rho)


@lru_cache(maxsize=32)
def points_of(runs: Runs) -> Array:
    return np.concatenate([np.arange(*run, dtype=float) for run in runs])


@lru_cache(maxsize=256)
def joined_runs(spans: Runs) -> tuple[Runs, int]:
    """The spans as disjoint runs that start from 0, and the point at which they did start."""
    runs: list[tuple[int, int]] = []
    for first, last in sorted(spans):
        if runs and first <= runs[-1][1]:
            runs[-1] = (runs[-1][0], max(last, runs[-1][1]))
        else:
            runs.append((first, last))
    check_points(sum(last - first for first, last in runs))
    return tuple((first - runs[0][0], last - runs[0][0]) for first, last in runs), runs[0][0]


@lru_cache(maxsize=256)
def stepped(runs: Runs, shift: int, step: float) -> Array:
    return (points_of(runs) + shift) * step


def step_table(runs: Runs, shift: float) -> Array:
    """table[x, p]: the share of the mass at x that lies below the point p + shift."""
    index = points_of(runs)
    if math.isinf(shift):
        return np.full((len(index), len(index)), float(shift > 0))
    distance = index[None, :] - index[:, None]
    table: Array
    if len(runs) == 1:
        row = sici(np.pi * (np.arange(1 - len(index), len(index)) + shift))[0]
        table = row[distance.astype(np.intp) + len(index) - 1]
    else:
        table = sici(np.pi * (distance + shift))[0]
    return 0.5 + table / np.pi


@lru_cache(maxsize=32)
def window_tables(runs: Runs, low: float, high: float) -> Tables:
    table = step_table(runs, high) - step_table(runs, low)
    return Tables(table, np.ascontiguousarray(table.T))


def stretches_of(look: Standardised, step: float, scale: float) -> list[tuple[float, float, float]]:
    """For each kind of arm and the control, the kernel's exp(c - (a·new - b·old)²) as (a, b, c)."""
    rows = []
    for rho, unit in (look.rho, 1.0), (look.rho_control, scale):
        width = math.sqrt(2) * innovation(rho)
        rows.append((1 / width, rho / width, math.log(step / (unit * width * math.sqrt(math.pi)))))
    return rows[:1] * len(look.centres) + rows[1:]


def next_z_of(after: Standardised, kind: int, window: Window) -> tuple[float, ...]:
    """What an arm's and the control's values add to the next z, and its means less the ends."""
    spread = math.hypot(innovation(after.rho), after.control * innovation(after.rho_control))
    low, high = [(after.centres[kind] - after.gaps[point]) / spread for point in window]
    return after.rho / spread, after.rho_control * after.control / spread, low, high


class Lattice:
    """The points within `radius` standard deviations of an arm or of the boundary."""

    control_of: Indices | None = None

    def __init__(self, look: Standardised, after: Standardised, step: float, radius: float) -> None:
        self.look, self.after, self.step = look, after, step
        if max(map(abs, look.centres)) > 1e12 * step:
            raise DtlcError("The effects are too many standard errors from zero: check sd and n.")
        reach, control_reach = math.ceil(radius / step), math.ceil(radius * look.control / step)
        nearest = [round(centre / step) for centre in look.centres]
        runs = [(-control_reach, control_reach + 1), *[(i - reach, i + reach + 1) for i in nearest]]
        self.runs, first = joined_runs(tuple(runs))
        self.levels = len(points := points_of(self.runs))
        # Standardised values, a row per kind of arm and a last one for the control. Whole steps
        # are taken off first, so that a large effect costs no digits. A fixed boundary is a
        # control so narrow that all its mass falls on one point.
        self.scale = look.control or step / 64
        self.values: Array = np.empty((len(nearest) + 1, self.levels))
        for row, i, centre in zip(self.values, nearest, look.centres, strict=False):
            np.add(stepped(self.runs, first - i, step), i * step - centre, out=row)
        np.multiply(points + first, step / self.scale, out=self.values[-1])

    def start(self) -> tuple[Array, Array]:
        masses: Array = np.exp(-0.5 * np.minimum(self.values**2, 200))
        masses /= masses.sum(axis=-1, keepdims=True)
        return masses[:-1], masses[-1]

    def move_from(self, before: "Lattice") -> tuple[Array, Array]:
        new, old, log_height = np.array(stretches_of(self.look, self.step, self.scale)).T[..., None]
        kernel: Array = (self.values * new)[..., None, :] - (before.values * old)[..., None]
        kernel *= kernel
        # The cap keeps subnormal numbers, which are slow, out of the matrix products.
        np.minimum(kernel, 100, out=kernel)
        np.exp(np.subtract(log_height[..., None], kernel, out=kernel), out=kernel)
        if not self.look.control:
            kernel[-1] /= kernel[-1].max(axis=(-2, -1), keepdims=True)
        return kernel[:-1], kernel[-1]

    def alias(self, window: Window) -> Window:
        # The control's place on the lattice is the upper boundary's.
        return AT_UPPER_OR_LEVEL.get(window, window)

    def mass(self, f: Array, kind: int, window: Window) -> Array:
        return f if window == AT_LEVEL else f @ self.inside(window).by_point

    def shares(self, window: Window, places: Indices) -> Array:
        return self.inside(window).by_place.take(places, axis=0)

    def coupling(self, level: Window, then: tuple[int, Window] | None) -> Array:
        table = self.inside(level).by_point
        return table if then is None else table * self.passes(*then)

    def inside(self, window: Window) -> Tables:
        gaps = self.look.gaps
        return window_tables(self.runs, gaps[window[0]] / self.step, gaps[window[1]] / self.step)

    def passes(self, kind: int, window: Window) -> Array:
        """table[x, c]: the chance that an arm now at x is in the window at the next analysis."""
        of_arm, of_control, low, high = next_z_of(self.after, kind, window)
        arm = of_arm * self.values[kind, ..., None]
        # A lone arm has no control, and so needs one column.
        control = of_control * self.values[-1, ..., None, :] if self.look.control else 0.0
        chance: Array = ndtr(arm - (control - low))
        return chance - ndtr(arm - (control - high)) if window[1] != TOP else chance
