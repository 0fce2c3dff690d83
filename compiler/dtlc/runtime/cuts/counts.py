"""Walk a plan on a binary trial's own counts of good outcomes.

With arms of one size, z rises with an arm's count, given the control's. A level is a count x and
a lot t between 0 and 1, which settles ties for rank. Every product is a polynomial in t, so a few
Gauss-Legendre points are exact, and the only error is the mass that is left out.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit, gammaln, xlogy

from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.binary import Binary, logit
from dtlc.runtime.cuts.axis import Discretisation
from dtlc.runtime.cuts.binding import Stage
from dtlc.runtime.cuts.integrator import Cuts
from dtlc.runtime.cuts.lattice import MAX_POINTS, Standardised
from dtlc.runtime.cuts.plan import AT_LEVEL, BOTTOM, LEVEL, LOWER, TOP, UPPER, Plan, Window
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.trial import Compiled, Trial


def binomial(counts: Indices, n: int, odds: float) -> Array:
    """The chance of each count, for the log odds of a good outcome."""
    x = np.clip(counts, 0, n)
    ways = gammaln(n + 1) - gammaln(x + 1) - gammaln(n - x + 1)
    logs = ways + xlogy(x, expit(odds)) + xlogy(n - x, expit(-odds))
    return np.where((x == counts) & (logs > -100), np.exp(np.maximum(logs, -100)), 0.0)


@lru_cache(maxsize=256)
def likely_counts(n: int, odds: float, tail: float) -> Indices:
    """All but a mass of `tail` on each side. Bernstein's inequality bounds the search."""
    mean, digits = n * expit(odds), -math.log(tail / 100)
    reach = math.sqrt(2 * digits * mean * expit(-odds)) + 2 * digits / 3
    if reach > MAX_POINTS:
        raise DtlcError("The groups are too large to list their counts: simulate the patients.")
    counts = np.arange(max(0, math.floor(mean - reach)), min(n, math.ceil(mean + reach)) + 1)
    chances = binomial(counts, n, odds)
    return counts[(chances.cumsum() > tail) & (chances[::-1].cumsum()[::-1] > tail)]


def binomial_kernel(before: Indices, after: Indices, added: int, odds: float) -> Array:
    least = int(after[0] - before[-1])
    chances = binomial_between(least, int(after[-1] - before[0]), added, odds)
    return chances.take(after - (before + least)[:, None])


@lru_cache(maxsize=256)
def binomial_between(least: int, most: int, n: int, odds: float) -> Array:
    return binomial(np.arange(least, most + 1), n, odds)


@cache
def tie_breaks(arms: int) -> tuple[Array, Array]:
    """Gauss-Legendre points from 0 to 1 and their weights: exact for a tie of this many arms."""
    points, weights = leggauss((arms + 1) // 2)
    return (points + 1) / 2, weights / 2


class Tallies:
    """The counts that matter at the analysis j."""

    control_of: Indices | None = None

    def __init__(self, scale: "Counted", j: int, arms: int, tail: float) -> None:
        self.scale, self.j, self.tail = scale, j, tail
        self.n, self.n_control = round(scale.trial.n[0][j]), round(scale.trial.n_control[j])
        self.counts = np.unique(
            np.concatenate([likely_counts(self.n, o, tail) for o in scale.odds])
        )
        self.controls = likely_counts(self.n_control, scale.control_odds, tail)
        self.lots, self.weights = tie_breaks(arms)
        self.levels = len(self.counts) * len(self.lots)
        rates = expit(scale.odds)[:, None]
        sd = np.sqrt(self.n * rates * (1 - rates))
        self.values: Array = (self.counts - self.n * rates) / np.maximum(sd, 0.5)
        self.known: dict[Window, Array] = {}

    def start(self) -> tuple[Array, Array]:
        arms = [binomial(self.counts, self.n, odds) for odds in self.scale.odds]
        return np.array(arms), binomial(self.controls, self.n_control, self.scale.control_odds)

    def move_from(self, before: "Tallies") -> tuple[Array, Array]:
        added, scale = self.n_control - before.n_control, self.scale
        arms = [
            binomial_kernel(before.counts, self.counts, self.n - before.n, o) for o in scale.odds
        ]
        return np.array(arms), binomial_kernel(
            before.controls, self.controls, added, scale.control_odds
        )

    @cached_property
    def z(self) -> Array:
        """[x, c]"""
        binary, events, control = self.scale.binary, self.counts[:, None], self.controls
        if binary.direction < 0:
            events, control = self.n - events, self.n_control - control
        return binary.z(events, self.n, control, self.n_control)

    def table(self, window: Window) -> Array:
        """[x, place]: the share of each count in a window that has no level, or no boundary."""
        if window not in self.known:
            trial = self.scale.trial
            ends = {
                BOTTOM: -math.inf,
                LOWER: trial.lower[self.j],
                UPPER: trial.upper[self.j],
                TOP: math.inf,
            }
            if LEVEL in window:
                levels = np.add.outer(self.counts, self.lots).ravel()
                below = (levels - self.counts[:, None]).clip(0, 1)
                self.known[window] = below if window[1] == LEVEL else 1 - below
            else:
                inside = (self.z > ends[window[0]]) & (self.z <= ends[window[1]])
                self.known[window] = inside.astype(float)
        return self.known[window]

    def alias(self, window: Window) -> Window:
        return window

    def mass(self, f: Array, kind: int, window: Window) -> Array:
        if window == AT_LEVEL:
            return np.stack([f * weight for weight in self.weights], axis=-1).reshape(len(f), -1)
        return np.asarray(f @ self.table(window))

    def shares(self, window: Window, places: Indices) -> Array:
        return self.table(window).T.take(places, axis=0)

    def coupling(self, level: Window, then: tuple[int, Window] | None) -> Array:
        table = self.table(level)
        if then is not None:
            after, (arms, control) = self.following
            table = table * (arms[then[0]] @ after.table(then[1]) @ control.T)
        return np.repeat(table, len(self.lots), axis=0)

    @cached_property
    def following(self) -> "tuple[Tallies, tuple[Array, Array]]":
        after = Tallies(self.scale, self.j + 1, 1, self.tail)
        return after, after.move_from(self)


class Counted:
    is_ordinary = True
    lattice_looks: Sequence[Standardised] = ()

    def __init__(self, binary: Binary, trial: Trial) -> None:
        self.binary, self.trial = binary, trial
        self.control_odds = binary.direction * logit(binary.control_rate)
        self.odds = binary.direction * logit(binary.null_rate) + np.array(trial.effects)

    def axes(self, stages: list[Stage], arms: int, aim: float) -> list[Tallies]:
        tail = aim / (8 * (arms + 1) * (len(stages) + 1))
        return [Tallies(self, j, stage.arms, tail) for j, stage in enumerate(stages)]


class OnCounts(Cuts):
    """The same plans, with exact binomial chances."""

    def __init__(self, plans: Sequence[Plan], binary: Binary) -> None:
        super().__init__(plans)
        self.binary = binary

    def scale(self, kinds: Trial, arms: int) -> Discretisation:
        if len(set(kinds.n)) > 1:
            raise DtlcError("Counts need arms of one size: give n as one list.")
        if any(size != round(size) for size in (*kinds.n[0], *kinds.n_control)):
            raise DtlcError("Counts need whole numbers of patients in n and n_control.")
        return Counted(self.binary, kinds)


def on_counts(rule: Compiled, binary: Binary) -> Compiled:
    assert isinstance(rule.integrator, Cuts)
    return replace(rule, integrator=OnCounts([*rule.integrator.plans.values()], binary))
