"""Two levels, for arms that differ in size or variance.

A level is a pair: the control's value c, and a height h on the z scale. Arm k is above it if its
own standardised mean exceeds spread[k]·h + ratio[k]·c - drift[k], so the arms are independent.
Each kind of arm has a lattice of its own, read between its points as a Fourier series. The
control takes the trapezoid rule, and h takes Gauss-Legendre points between the boundaries.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, roots_legendre

from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.cuts.binding import Stage
from dtlc.runtime.cuts.lattice import Standardised, check_points
from dtlc.runtime.cuts.plan import AT_LEVEL, BOTTOM, LEVEL, LOWER, TOP, UPPER, Window, below
from dtlc.runtime.cuts.resolution import choose_radius, closeness
from dtlc.runtime.trial import Trial

MAX_TABLE = 10**7
"""Entries in one table of the points against the levels."""


class StandardisedArms(NamedTuple):
    """An analysis in each kind of arm's standard errors. `ratio` is the control's."""

    drift: Array
    ratio: Array
    spread: Array
    rho: Array
    rho_control: float
    heights: dict[str, float]


class Resolution(NamedTuple):
    """The steps of an arm's lattice and the control's, and the levels in a unit of z."""

    step: float
    control_step: float
    levels: float


def choose_resolution(
    look: StandardisedArms, after: StandardisedArms, arms: int, digits: float
) -> Resolution:
    """Each rule resolves a Gaussian of some sharpness. The factors are fitted to hard cases."""
    last, coming = (np.array([*map(closeness, g.rho)]) for g in (look, after))
    crowd = 1 + 0.3 * math.log(arms) + 0.02 * arms**2 / (1 + arms / 15)
    own = 1.3 + 0.4 * (last + coming)
    control = 1 + closeness(look.rho_control) + closeness(after.rho_control)
    control += 0.4 * crowd * float((look.ratio**2 * (own + 0.9)).max())
    height = crowd * float((look.spread**2 * own).max())
    return Resolution(
        math.pi / math.sqrt(1.1 * digits * (1.8 + float((last + coming).max()))),
        math.pi / math.sqrt(0.5 * digits * control),
        math.sqrt(0.085 * digits * height),
    )


def centred(step: float, radius: float) -> Array:
    reach = math.ceil(radius / step)
    check_points(2 * reach)
    return step * np.arange(-reach, reach + 1.0)


def normal_masses(values: Array) -> Array:
    masses: Array = np.exp(-0.5 * values**2)
    return masses / float(masses.sum())


def normal_kernel(before: Array, after: Array, rho: float) -> Array:
    width = math.sqrt(2 * (1 - rho * rho))
    distance = np.subtract.outer(rho * before, after) / width
    height = float(after[1] - after[0]) / (width * math.sqrt(math.pi))
    return np.asarray(height * np.exp(-np.minimum(distance**2, 100)))


@cache
def level_rule(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre points crowd the ends. Kosloff and Tal-Ezer's map spreads them out."""
    points, weights = roots_legendre(count)
    bend = 1 / math.cosh(11 / count)
    scale = math.asin(bend)
    return np.arcsin(bend * points) / scale, weights * bend / scale / np.sqrt(
        1 - (bend * points) ** 2
    )


class Grid:
    def __init__(
        self,
        look: StandardisedArms,
        after: StandardisedArms,
        stage: Stage,
        resolution: Resolution,
        radius: float,
    ):
        self.look, self.after, self.step = look, after, resolution.step
        self.points = centred(resolution.step, radius)
        self.controls = centred(resolution.control_step, radius)
        self.values: Array = np.tile(self.points, (len(look.drift), 1))
        panels = self.panels(stage, radius)
        rules = [level_rule(math.ceil((b - a) * resolution.levels) + 3) for _, a, b in panels]
        counts = [len(points) for points, _ in rules]
        self.levels = sum(counts)
        check_points(self.levels * len(self.points), MAX_TABLE)
        place, low, high = np.repeat(np.reshape(panels, (-1, 3)), counts, axis=0).T
        points, weights = np.concatenate([np.empty((2, 0)), *rules], axis=1)
        self.control_of: Indices = place.astype(np.intp)
        self.heights = (high + low) / 2 + (high - low) / 2 * points
        self.weights = (high - low) / 2 * weights
        self.known: dict[Window, Array] = {}

    def panels(self, stage: Stage, radius: float) -> list[tuple[int, float, float]]:
        """For each point of the control, the ranges of h in which an arm can be at the level."""
        look = self.look
        wanted = {link.level for link in (*stage.finish, *stage.carry) if link.has_arm_at_level}
        spans = [(look.heights[low], look.heights[high]) for low, high in wanted]
        cells = pairwise(sorted({end for span in spans for end in span}))
        used = [(a, b) for a, b in cells if any(low <= a and b <= high for low, high in spans)]
        reach = np.sqrt(np.maximum((radius + 0.4) ** 2 - self.controls**2, 1))[:, None]
        centres = look.drift - np.outer(self.controls, look.ratio)
        ranges = np.stack([centres - reach, centres + reach], axis=2) / look.spread[:, None]
        found = []
        for place, row in enumerate(ranges.tolist()):
            runs: list[list[float]] = []
            for low, high in sorted(row):
                if runs and low <= runs[-1][1]:
                    runs[-1][1] = max(high, runs[-1][1])
                else:
                    runs.append([low, high])
            found += [(place, max(a, low), min(b, high)) for low, high in runs for a, b in used]
        return [panel for panel in found if panel[1] < panel[2]]

    def start(self) -> tuple[Array, Array]:
        return np.tile(normal_masses(self.points), (len(self.values), 1)), normal_masses(
            self.controls
        )

    def move_from(self, before: "Grid") -> tuple[Array, Array]:
        arms = [normal_kernel(before.points, self.points, rho) for rho in self.look.rho]
        return np.array(arms), normal_kernel(before.controls, self.controls, self.look.rho_control)

    def alias(self, window: Window) -> Window:
        return window

    def mass(self, f: Array, kind: int, window: Window) -> Array:
        if window[0] == BOTTOM or window == AT_LEVEL:
            return np.asarray(f @ self.table(window)[kind].T)
        low, high = (self.mass(f, kind, below(point)) for point in window)
        if window[0] == LEVEL:
            return np.asarray(high.take(self.control_of, axis=1) - low)
        return np.asarray(high - (low.take(self.control_of, axis=1) if LEVEL in window else low))

    def shares(self, window: Window, places: Indices) -> Array:
        controls = self.control_of[places] if LEVEL in window else places
        low, high = (
            self.table(below(point)).take(places if point == LEVEL else controls, axis=1)
            for point in window
        )
        return np.subtract(high, low, out=high)

    def thresholds(self, heights: Array | float, controls: Array) -> Array:
        """[kind, place]: the arm's standardised mean at which its z has the height."""
        drift, ratio, spread = (column[:, None] for column in self.look[:3])
        return np.asarray(spread * heights + ratio * controls - drift)

    @cached_property
    def at_levels(self) -> Array:
        return self.thresholds(self.heights, self.controls[self.control_of])

    def table(self, window: Window) -> Array:
        """[kind, place, x]: the share of each point at the level, or below a point."""
        if window not in self.known:
            size, top = len(self.points), window[1]
            places = self.at_levels
            if top != LEVEL:
                places = self.thresholds(self.look.heights[top], self.controls)
            # These tables are most of a walk's memory, so each kind's series is dropped at once.
            table = self.known[window] = np.empty((*places.shape, size))
            for own, row, spread in zip(table, places, self.look.spread, strict=True):
                share, waves = fourier_series(row / self.step, size)
                np.matmul(waves, fourier_basis(size)[window == AT_LEVEL], out=own)
                if window == AT_LEVEL:
                    is_inside = np.abs(row) < size * self.step / 2
                    own *= (spread * self.weights / self.step * is_inside)[:, None]
                else:
                    own += share[:, None]
        return self.known[window]

    def coupling(self, level: Window, then: tuple[int, Window] | None) -> Array:
        low, high = (self.look.heights[point] for point in level)
        inside: Array = ((low < self.heights) & (self.heights < high)).astype(float)
        if then is None:
            return inside
        (kind, window), after = then, self.after
        rho, ratio = after.rho[kind], after.ratio[kind]
        mean = after.drift[kind] + rho * self.at_levels[kind]
        mean -= ratio * after.rho_control * self.controls[self.control_of]
        sd = math.sqrt(1 - rho**2 + ratio**2 * (1 - after.rho_control**2))
        low, high = (after.heights[point] * after.spread[kind] for point in window)
        return np.asarray(inside * (ndtr((mean - low) / sd) - ndtr((mean - high) / sd)))


def fourier_series(places: Array, size: int) -> tuple[Array, Array]:
    """For places in steps from the centre: the share of the period below, and the waves there."""
    share = np.clip(places / size + 0.5, 0, 1)
    waves = np.empty((*places.shape, size // 2 + 1), dtype=complex)
    waves[..., 0], waves[..., 1:] = 1, np.exp(2j * np.pi * share)[..., None]
    return share, waves.cumprod(axis=-1).view(float)


@cache
def fourier_basis(size: int) -> tuple[Array, Array]:
    """[wave, x]: the series of the integral of each point's unit mass, and of its density."""
    order = np.arange(size // 2 + 1)
    phases = np.exp(2j * np.pi * np.outer((np.arange(size) + 0.5) / size, order))
    density = phases * np.where(order, 2, 1) / size
    integral = 1j * phases * np.divide(1, np.pi * order, where=order > 0, out=np.zeros(len(order)))
    integral[:, 0] = -integral.real.sum(axis=1)
    return integral.view(float).T, density.view(float).T


class UnequalArms:
    lattice_looks: Sequence[Standardised] = ()

    def __init__(self, trial: Trial, arms: int) -> None:
        self.looks = [
            StandardisedArms(
                drift=np.divide(step.mean, step.own),
                ratio=np.divide(step.shared, step.own),
                spread=np.divide(step.se, step.own),
                rho=np.array(step.rho),
                rho_control=step.rho_control,
                heights={BOTTOM: -math.inf, LOWER: lower, UPPER: upper, TOP: math.inf},
            )
            for step, lower, upper in zip(trial.chain(), trial.lower, trial.upper, strict=True)
        ]
        self.is_ordinary = (
            trial.past is None
            and arms <= 5
            and all(
                0.4 < look.ratio.min() <= look.ratio.max() < 2.5
                and closeness(max(*np.abs(look.rho), abs(look.rho_control))) < j + 2.5
                for j, look in enumerate(self.looks)
            )
        )

    def resolutions(self, stages: list[Stage], aim: float) -> list[Resolution]:
        digits, looks = math.log((len(stages) + 1) / aim), self.looks
        return [
            choose_resolution(look, after, stage.arms, digits)
            for look, after, stage in zip(looks, [*looks[1:], looks[0]], stages, strict=False)
        ]

    def axes(self, stages: list[Stage], arms: int, aim: float) -> list[Grid]:
        radius, looks = choose_radius(arms, len(stages), aim), self.looks
        parts = zip(
            looks, [*looks[1:], looks[0]], stages, self.resolutions(stages, aim), strict=False
        )
        return [Grid(*part, radius) for part in parts]
