"""Draw a batch of trials' data, and yield their statistics at each analysis.

Each draw is given `present[arm, trial]`, which the player updates between analyses.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri, stdtr

from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.simulation.layout import Layout, Openings
from dtlc.simulation.ranks import rank_score

BATCH_NUMBERS = 65_536


class Statistics(NamedTuple):
    """`z[arm, trial]`. Where it can tie, `lots` settles the arms' rank, and nothing else."""

    z: Array
    lots: Array | None = None
    clock: Array | None = None
    """Where the draw keeps time: the month in each trial, and its patients so far."""
    crossed: Flags | None = None
    """The arms that a procedure holds to be above the boundary, where z alone does not say."""
    alone: Callable[[], Array] | None = None
    """If a procedure asks: the final outcome's z in each piece of data that is new here.

    With one outcome that is the stage. Several pieces are stacked, along a first axis.
    """


@dataclass(frozen=True)
class Population(Layout):
    means: Array
    sd: Array
    numbers: int = 0
    """How many numbers a trial draws at once, where that is more than one for each group."""
    growth: Array | None = None
    """By trial: the last stage over its plan. The player sets it before that stage is drawn."""
    windows: Openings | None = None
    """If given, each arm's row of controls is a part of one group."""
    uncounted: int = 0
    """So many analyses count another unit than the last one does, and add nothing to a size."""

    @property
    def batch(self) -> int:
        """The trials to draw at once."""
        if self.numbers:
            return max(1, 6 * BATCH_NUMBERS // self.numbers)
        return BATCH_NUMBERS // (len(self.sd) - self.controls + 1)

    def to_draw(self, present: Flags) -> Flags:
        """By [hypothesis, trial]: the statistics that are needed, as the arms present change."""
        return present

    def sharing(
        self, draw: Callable[[float], Array], are_whole: bool = True
    ) -> Callable[[int, Array], None]:
        """What puts the shared controls into a stage's sums, by [group, ...], in place.

        `draw` gives those sums for so many controls. Whole patients make an arm open up to half a
        patient early or late.
        """
        if self.windows is None:
            return lambda j, sums: None
        starts = np.append(0, self.windows.ends)[self.windows.marks[:, :1]]
        edges = np.hstack([starts * 0, self.sizes[: self.controls]]) + starts.round(
            9 * (not are_whole)
        )
        cuts, marks = np.unique(edges.round(9), return_inverse=True)
        so_far = np.cumsum([draw(count) for count in np.diff(cuts, prepend=0)], axis=0)
        marks = marks.reshape(edges.shape)

        def share(j: int, sums: Array) -> None:
            sums[: self.controls] = so_far[marks[:, j + 1]] - so_far[marks[:, j]]

        return share

    def stage(self, j: int) -> tuple[Array, Array]:
        """What it adds and the sizes so far, by [group, trial]. One column may serve all."""
        planned, sizes = self.added[:, [j]], self.sizes[:, [j]]
        if self.growth is None or j + 1 < self.sizes.shape[1]:
            return planned, sizes
        added = enlarged(planned, self.growth)
        return added, sizes + added - planned

    def stages(self) -> Iterator[tuple[Array, Array]]:
        return map(self.stage, range(self.sizes.shape[1]))


def enlarged(added: Array, growth: Array | float) -> Array:
    return np.asarray(np.ceil(added * growth - 1e-9))


def patients_in(row: Array, trials: Indices | slice = slice(None)) -> int | Indices:
    """A group's row of `Population.stage`, as a draw takes it."""
    return int(row[0]) if len(row) == 1 else row[trials].astype(np.intp)


def known_variance(
    groups: Population, present: Flags, random: np.random.Generator
) -> Iterator[Statistics]:
    totals = np.zeros((len(groups.sd), present.shape[1]))
    share = groups.sharing(lambda n: random.normal(0, groups.sd[0] * n**0.5, len(totals.T)), False)
    for j, (added, sizes) in enumerate(groups.stages()):
        noise = random.standard_normal(totals.shape)
        noise *= groups.sd[:, None] * np.sqrt(added)
        share(j, noise)
        totals += noise
        yield Statistics(z_test(groups, totals, sizes), alone=partial(z_test, groups, noise, added))


def z_test(groups: Population, totals: Array, sizes: Array) -> Array:
    """From the sums of the outcomes' errors."""
    arm, control = groups.compare(totals / sizes + groups.means[:, None])
    variance = np.add(*groups.compare(groups.sd[:, None] ** 2 / sizes))
    return np.asarray((arm - control) / np.sqrt(variance))


def estimated_variance(
    groups: Population, present: Flags, random: np.random.Generator, *, by_p_value: bool
) -> Iterator[Statistics]:
    """Welch's statistic, from each stage's mean and sum of squares, or the z of its p-value."""
    shape, sd = (len(groups.sd), present.shape[1]), groups.sd[:, None]
    totals, squares = np.zeros(shape), np.zeros(shape)

    def sums(n: Array, sd: Array, shape: tuple[int, int]) -> Array:
        """By [group, the total and the sum of squares, trial]."""
        total = sd * np.sqrt(n) * random.standard_normal(shape)
        spread = 2 * sd**2 * random.standard_gamma(np.maximum(n - 1, 0) / 2, shape)
        return np.stack([total, total**2 / np.maximum(n, 1) + spread], axis=1)

    share = groups.sharing(lambda n: sums(np.array(n), sd[0], (1, shape[1]))[0])
    for j, (added, sizes) in enumerate(groups.stages()):
        share(j, new := sums(added, sd, shape))
        stage_total, stage_squares = new[:, 0], new[:, 1]
        totals += stage_total
        squares += stage_squares
        alone = partial(welch, groups, stage_total, stage_squares, added, by_p_value)
        yield Statistics(welch(groups, totals, squares, sizes, by_p_value), alone=alone)


def welch(
    groups: Population, totals: Array, squares: Array, sizes: Array, by_p_value: bool
) -> Array:
    """From the sums of the outcomes' errors, and of their squares."""
    variance = (squares - totals**2 / sizes) / (sizes - 1)
    arm, control = groups.compare(totals / sizes + groups.means[:, None])
    arm_variance, control_variance = groups.compare(variance / sizes)
    t = (arm - control) / np.sqrt(both := arm_variance + control_variance)
    if by_p_value:
        n, n_control = groups.compare(sizes)
        df = both**2 / (arm_variance**2 / (n - 1) + control_variance**2 / (n_control - 1))
        t = z_of(t, df)
    return np.asarray(t)


def z_of(t: Array, df: Array | float) -> Array:
    """The z with the same p-value. Where that underflows, a cap would make arms tie."""
    size = -ndtri(tail := stdtr(df, -np.abs(t)))
    if (is_far := tail < 1e-300).any():
        size = np.where(is_far, np.sqrt(df * np.log1p(np.abs(t).clip(0, 1e100) ** 2 / df)), size)
    return np.asarray(np.sign(t) * size)


def binary(
    groups: Population, present: Flags, random: np.random.Generator, *, margin: float
) -> Iterator[Statistics]:
    """The score statistic. `means` are the rates of the good outcome, and `margin` a difference."""
    shape = (len(groups.sd), present.shape[1])
    good = np.zeros(shape)
    share = groups.sharing(lambda n: random.binomial(round(n), groups.means[0], shape[1]) * 1.0)
    for j, (added, sizes) in enumerate(groups.stages()):
        new = random.binomial(added.astype(np.int64), groups.means[:, None], shape).astype(float)
        share(j, new)
        good += new
        alone = partial(score, groups, new, added, margin)
        yield with_lots(score(groups, good, sizes, margin), random, alone)


def score(groups: Population, good: Array, sizes: Array, margin: float) -> Array:
    (arm, control), (n, n_control) = groups.compare(good), groups.compare(sizes)
    pooled = (arm + control) / (n + n_control)
    variance = np.maximum(pooled * (1 - pooled), 1e-300) * (1 / n + 1 / n_control)
    if margin:
        controls = np.broadcast_to(control, arm.shape)
        rows = zip(arm, n, controls, strict=True)
        variance = np.array([variance_at(margin, *row, n_control[0]) for row in rows])
    return np.asarray((arm / n - control / n_control - margin) / np.sqrt(variance))


def variance_at(margin: float, arm: Array, n: Array, control: Array, n_control: Array) -> Array:
    """Of the difference in rates, at the likeliest rates that differ by the margin."""
    x, c, which = arm, control, np.arange(len(arm))
    if len(n) == 1:
        # Trials of one size have few tables between them.
        tables, which = np.unique(arm * (n_control + 1) + control, return_inverse=True)
        x, c = np.divmod(tables, n_control + 1)
    low, width = np.full(len(x), max(0.0, margin)), 1 - abs(margin)
    for _ in range(45):
        p = low + (width := width / 2)
        q = p - margin
        slope = (x - n * p) * q * (1 - q) + (c - n_control * q) * p * (1 - p)
        low = np.where(slope > 0, p, low)
    return np.asarray((p * (1 - p) / n + q * (1 - q) / n_control)[which])


def ordinal(
    groups: Population, present: Flags, random: np.random.Generator, *, shares: Array, margin: float
) -> Iterator[Statistics]:
    """The rank test. `shares` are the control's, best first, and `means` are log odds ratios."""
    cumulative = expit(logit(shares.cumsum()[:-1].clip(0, 1)) + groups.means[:, None])
    chances = np.diff(cumulative, prepend=0, append=1)
    counts = np.zeros((len(chances), present.shape[1], len(shares)))

    places = np.arange(len(chances), dtype=np.float64)

    def test(counts: Array, present: Flags) -> Array:
        z = np.zeros(present.shape)
        pairs = np.stack(np.broadcast_arrays(*groups.compare(places))).astype(np.intp)
        for k, trials in enumerate(map(np.flatnonzero, present)):
            arm, control = (counts[side[k]].take(trials, axis=0).T.copy() for side in pairs)
            score, variance = rank_score(arm, control, margin)
            z[k, trials] = score / np.sqrt(np.maximum(variance, 1e-300))
        return z

    share = groups.sharing(
        lambda n: random.multinomial(round(n), chances[0], len(counts[0])).astype(float)
    )
    for j, (added, _) in enumerate(groups.stages()):
        new = np.zeros_like(counts)
        for group, trials in enumerate(map(np.flatnonzero, groups.is_open(present.T).T)):
            n = patients_in(added[group], trials)
            new[group, trials] = random.multinomial(n, chances[group], len(trials))
        share(j, new)
        counts += new
        yield with_lots(test(counts, present), random, partial(test, new, present.copy()))


def with_lots(
    z: Array, random: np.random.Generator, alone: Callable[[], Array] | None = None
) -> Statistics:
    """Rounding keeps a z of exactly 2 from coming out just above a boundary of 2."""
    return Statistics(z.round(12), 1e-9 * (random.random(z.shape) - 0.5), alone=alone)
