"""The distribution of a trial's data, and the only source of means and covariances.

A group's patients of one stage add up to one normal increment, independent of all the others.
Means covary through the increments that they share. The arithmetic serves floats and SymPy alike.
"""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.forms import CONTROL, Mean, Statistic, Variable, z_statistic

Numbers = tuple[float, ...]


class Outcome(NamedTuple):
    """What an analysis reads of each patient. `effects` and `sd` are by arm."""

    effects: Numbers
    sd: Numbers
    sd_control: float


class Past(NamedTuple):
    """The data on which a model is conditioned: the sizes so far, and each arm's estimate."""

    n: Numbers
    n_control: float
    estimates: Numbers
    control_mean: float = 0.0
    control_sd: float = 0.0
    """Of the error in the control's mean so far, which the estimates do not settle."""


class ChainStep(NamedTuple):
    """The arms' estimated effects at one analysis, as a step of a Markov chain.

    Each is its `mean`, plus the arm's noise, less the control's. Those have the sds `own` and
    `shared`, and the correlations `rho` and `rho_control` with the step before. z divides by `se`.
    `shared` has two parts: `control` from its new patients, and `doubt` from its past.
    """

    mean: Numbers
    own: Numbers
    shared: Numbers
    se: Numbers
    doubt: Numbers
    rho: Numbers
    rho_control: float
    control: float


class Common(NamedTuple):
    """A group's patients who are in two statistics: their weight in each, and one's covariance."""

    group: int
    stages: tuple[int, int]
    patients: float
    weights: tuple[float, float]
    each: float

    @property
    def share(self) -> float:
        return self.weights[0] * self.weights[1] * self.patients * self.each


class Periods(NamedTuple):
    """A trial's time, cut wherever an arm opens or is analysed."""

    ends: Numbers
    """The controls recruited by the end of each period."""
    marks: tuple[tuple[int, ...], ...]
    """For each arm: the periods that have passed when it opens, and at each of its analyses."""


@lru_cache(maxsize=256)
def _periods(windows: tuple[Numbers, ...]) -> Periods:
    ends, place = [0.0], {}
    for size in sorted({size for window in windows for size in window}):
        if size > ends[-1] * (1 + 1e-9):
            ends.append(size)
        place[size] = len(ends) - 1
    return Periods(tuple(ends[1:]), tuple(tuple(map(place.__getitem__, one)) for one in windows))


@dataclass(frozen=True, kw_only=True)
class Model:
    """Sizes are cumulative. `n`, `sd` and `effects` have an entry for each active arm."""

    n: tuple[Numbers, ...]
    controls: tuple[Numbers, ...]
    """The sizes of the one control that the arms share, or of each arm's own."""
    effects: Numbers
    sd: Numbers
    sd_control: float
    early: Numbers | None = None
    """If the interim analyses read an early outcome: each arm's effect on it, in its sds."""
    correlation: float = 1.0
    """Between a patient's early and final outcome."""
    selections: int = 0
    """If set, only so many analyses read the early outcome, and later sizes have their own unit."""
    past: Past | None = None
    joins: Numbers = ()
    """If arms open late: the stages that pass before each. The control's sizes are then those
    recruited beside one arm, and the analyses are each arm's own."""

    @property
    def n_control(self) -> Numbers:
        return self.controls[0]

    @property
    def is_separate(self) -> bool:
        return len(self.controls) > 1

    @property
    def has_control(self) -> bool:
        """Without one, its sizes are all 0, and each arm is compared with the others."""
        return bool(self.n_control[-1])

    def control_of(self, arm: int) -> Numbers:
        return self.controls[arm % len(self.controls)]

    def opening(self, arm: int) -> float:
        """The controls recruited before this arm opens. Past the last stage, stages are average."""
        if not self.joins:
            return 0
        sizes, (whole, part) = (0, *self.n_control), divmod(self.joins[arm], 1)
        if (over := self.joins[arm] - len(self.n_control)) >= 0:
            return sizes[-1] * (1 + over / len(self.n_control))
        return sizes[int(whole)] * (1 - part) + sizes[int(whole) + 1] * part

    def window(self, arm: int) -> Numbers:
        """The controls recruited in all when the arm opens, and at each of its analyses."""
        start = self.opening(arm)
        return tuple(start + size for size in (0, *self.control_of(arm)))

    @property
    def periods(self) -> "Periods":
        return _periods(tuple(map(self.window, range(len(self.n)))))

    def reads(self, j: int) -> int:
        """Which of a patient's outcomes the analysis j, from 0, reads. The final one is 0."""
        return int(self.early is not None and j < (self.selections or len(self.n_control) - 1))

    def outcome(self, j: int) -> Outcome:
        if self.early is not None and self.reads(j):
            return Outcome(self.early, (1,) * len(self.n), 1)
        return Outcome(self.effects, self.sd, self.sd_control)

    def link(self, i: int, j: int) -> float:
        """The correlation between what two analyses read of one patient."""
        return 1 if self.reads(i) == self.reads(j) else self.correlation

    @property
    def null(self) -> Self:
        """No arm works. Where sizes have one unit, each analysis sees all that there is of that."""
        zeros = (0.0,) * len(self.n)
        return replace(self, effects=zeros, early=zeros if self.selections else None)

    def with_effects(self, effects: Sequence[float], early: Sequence[float] = ()) -> Self:
        """Any early effects are zero, unless they are given."""
        own = self.early and (tuple(early) or (0.0,) * len(self.n))
        return replace(self, effects=tuple(effects), early=own)

    def with_arms(self, arms: Sequence[int]) -> Self:
        """The same with only these arms (counted from 0), in this order."""

        def chosen(values: Numbers) -> Numbers:
            return tuple([values[arm] for arm in arms])

        past = self.past
        return replace(
            self,
            n=tuple([self.n[arm] for arm in arms]),
            controls=tuple(map(self.control_of, arms)) if self.is_separate else self.controls,
            effects=chosen(self.effects),
            sd=chosen(self.sd),
            early=self.early and chosen(self.early),
            joins=self.joins and chosen(self.joins),
            past=past and past._replace(n=chosen(past.n), estimates=chosen(past.estimates)),
        )

    def from_arm(self, arm: int) -> Self:
        """The arms that share this one's control, with this one as arm 1."""
        if self.is_separate:
            return self.with_arms([arm])
        return self.with_arms([arm, *range(arm), *range(arm + 1, len(self.n))]) if arm else self

    def traits(self, arm: int) -> Hashable:
        """Arms with the same traits are exchangeable."""
        early = self.early and self.early[arm]
        past = self.past and (self.past.n[arm], self.past.estimates[arm])
        sizes = self.n[arm], self.control_of(arm), self.joins and self.joins[arm]
        return *sizes, self.effects[arm], self.sd[arm], early, past

    @property
    def has_equal_arms(self) -> bool:
        started_alike = self.past is None or len(set(self.past.n)) == 1
        return started_alike and len(set(self.n)) == len(set(self.sd)) == 1

    def information(self, arm: int) -> Numbers:
        """One over the variance of the arm's estimated final effect, at each analysis."""
        if not self.has_control:
            return tuple(n / (2 * self.sd[arm] ** 2) for n in self.n[arm])
        pairs = zip(self.n[arm], self.control_of(arm), strict=True)
        return tuple(1 / (self.sd[arm] ** 2 / n + self.sd_control**2 / n0) for n, n0 in pairs)

    def given(self, z: Array, control_mean: float = 0.0, control_sd: float = 0.0) -> Self:
        """The analyses still to come, after those of `z[arm, analysis]`."""
        done = z.shape[1]
        if not done:
            return self
        estimates = tuple((z[:, -1] * self.chain()[done - 1].se).tolist())
        sizes = tuple(row[done - 1] for row in self.n)
        return replace(
            self,
            n=tuple(row[done:] for row in self.n),
            controls=(self.n_control[done:],),
            past=Past(sizes, self.n_control[done - 1], estimates, control_mean, control_sd),
        )

    def chain(self) -> list[ChainStep]:
        """The structure that cuts use, for arms with one control.

        It is exact, but where the control's past is in doubt and an arm's ratio to it changes.
        That doubt is then counted as more of the control's noise.
        """
        steps = []
        for j in range(len(self.n_control)):
            means, sd, sd_0 = self.outcome(j)
            if self.past:
                own = (z_statistic(k + 1, j + 1) for k in range(len(means)))
                means = tuple(map(self._expected, own))
            link = self.link(j - 1, j) if j else 0
            steps.append(
                ChainStep(means, *_noise(self.n, self.n_control, sd, sd_0, link, self.past, j))
            )
        return steps

    def _sizes(self, statistic: Statistic, group: int) -> Numbers:
        """The group's cumulative sizes, from stage 0 on."""
        if group != CONTROL:
            return (self.past.n[group - 1] if self.past else 0, *self.n[group - 1])
        sizes = self.control_of(statistic.arms[0] - 1) if self.is_separate else self.n_control
        return (self.past.n_control if self.past else 0, *sizes)

    def _count(self, statistic: Statistic, group: int, first: int, last: int) -> float:
        sizes = self._sizes(statistic, group)
        return sizes[last] - (sizes[first - 1] if first else 0)

    def _weight(self, statistic: Statistic, mean: Mean) -> float:
        """Of one patient."""
        return mean.weight / self._count(statistic, mean.group, mean.first, mean.last)

    def shared(self, a: Statistic, b: Statistic, since: int = 1) -> dict[int, float]:
        """What each group's patients from a stage on add to the covariance of the two sums."""
        found: dict[int, float] = {}
        for part in self.common(a, b, since):
            found[part.group] = found.get(part.group, 0) + part.share
        return found

    def common(self, a: Statistic, b: Statistic, since: int = 1) -> list[Common]:
        i, j = a.analysis - 1, b.analysis - 1
        sd_a, sd_b = ((read.sd_control, *read.sd) for read in map(self.outcome, (i, j)))
        found = []
        has_one_control = not self.is_separate or a.arms[0] == b.arms[0]
        for x, y in itertools.product(a.means, b.means):
            group, first, last = x.group, max(x.first, y.first, since), min(x.last, y.last)
            patients = None
            if group == y.group == CONTROL and self.joins:
                patients = self._overlap(self._span(a, x), self._span(b, y))
            elif group == y.group and first <= last and (group != CONTROL or has_one_control):
                patients = self._count(a, group, first, last)
            if patients is not None:
                each = self.link(i, j) * sd_a[group] * sd_b[group]
                weights = self._weight(a, x), self._weight(b, y)
                found.append(Common(group, (first, last), patients, weights, each))
        return found

    def _span(self, statistic: Statistic, mean: Mean) -> tuple[float, float]:
        """Which of the controls, in order of entry, a mean of those beside an arm takes."""
        window = self.window(statistic.arms[0] - 1)
        return window[max(mean.first - 1, 0)], window[mean.last]

    def _overlap(self, a: tuple[float, float], b: tuple[float, float]) -> float | None:
        count = min(a[1], b[1]) - max(a[0], b[0])
        return count if count > 0 else None

    def _past_shares(self, statistic: Statistic) -> list[tuple[int, float]]:
        """The weight in the sum of each group's mean so far."""
        return [
            (mean.group, self._weight(statistic, mean) * self._sizes(statistic, mean.group)[0])
            for mean in statistic.means
            if self.past and not mean.first
        ]

    def standard_error(self, statistic: Statistic) -> float:
        return self._root(sum(self.shared(statistic, statistic, since=0).values()))

    def mean(self, variable: Variable) -> float:
        parts = (sign * self._expected(s) / self.standard_error(s) for sign, s in variable.parts)
        return self._tidy(sum(parts))

    def _expected(self, statistic: Statistic) -> float:
        effects = (0, *self.outcome(statistic.analysis - 1).effects)
        total = sum(mean.weight * effects[mean.group] for mean in statistic.means)
        if past := self.past:
            seen = (0, *past.estimates)
            for group, share in self._past_shares(statistic):
                total += share * (past.control_mean + seen[group] - effects[group])
        return total

    def covariance(self, first: Variable, second: Variable) -> float:
        pairs = ((a, b) for a in first.parts for b in second.parts)
        return sum(sign * other * self._covariance(a, b) for (sign, a), (other, b) in pairs)

    @cached_property
    def _known(self) -> dict[tuple[Statistic, Statistic], float]:
        return {}

    def _covariance(self, a: Statistic, b: Statistic) -> float:
        if a == b and not self.past:
            return 1
        if (a, b) not in self._known:
            total = sum(self.shared(a, b).values())
            if self.past:
                left, right = (sum(share for _, share in self._past_shares(s)) for s in (a, b))
                total += left * right * self.past.control_sd**2
            found = self._tidy(total) / (self.standard_error(a) * self.standard_error(b))
            self._known[a, b] = self._known[b, a] = found
        return self._known[a, b]

    def moments(self, variables: Sequence[Variable]) -> tuple[Array, Array]:
        """Their mean vector and their covariance matrix."""
        entries = [[self.covariance(a, b) for b in variables] for a in variables]
        means = np.array([*map(self.mean, variables)], dtype=float)
        return means, np.array(entries, dtype=float).reshape(len(means), len(means))

    def conditional(self, sought: Statistic, seen: Mapping[Variable, float]) -> tuple[float, float]:
        """The mean and the sd of a statistic's sum, given the values of some variables."""
        mean, covariance = self.moments([sought, *seen])
        weights = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
        centre = mean[0] + weights @ (np.array([*seen.values()]) - mean[1:])
        variance = max(0.0, covariance[0, 0] - weights @ covariance[1:, 0])
        error = self.standard_error(sought)
        return float(centre * error), math.sqrt(variance) * error

    def sample(self, normals: Array, past: Array | float = 0.0) -> Array:
        """z[arm, analysis, trial], from a standard normal for each increment [stage, group, trial].

        `past` is one more for each trial, for the control's mean so far.
        """
        noise, z = np.zeros(normals.shape[1:]), []
        for step, fresh in zip(self.chain(), normals, strict=True):
            mean, own, _, se, doubt, rho = np.array(step[:6])[..., None]
            rho = np.vstack([[step.rho_control], rho])
            noise = rho * noise + np.sqrt(1 - rho**2) * fresh
            z.append((mean + doubt * past + own * noise[1:] - step.control * noise[0]) / se)
        return np.stack(z, axis=1)

    def _root(self, value: float) -> float:
        return math.sqrt(value)

    def _tidy(self, value: float) -> float:
        return value


@lru_cache(maxsize=256)
def _noise(
    n: tuple[Numbers, ...],
    n_0: Numbers,
    sd: Numbers,
    sd_0: float,
    link: float,
    past: Past | None,
    j: int,
) -> tuple[Numbers, Numbers, Numbers, Numbers, Numbers, float, float]:
    """A step of the chain, but for its means. A search meets the same sizes many times."""
    past = past or Past((0.0,) * len(n), 0.0, ())

    def group(sizes: Numbers, old: float, sd: float) -> tuple[float, float, float]:
        """Its mean's standard error, the part of that from new patients, and its rho."""
        error, new = sd / math.sqrt(sizes[j]), sizes[j] - old
        return (
            error,
            error * math.sqrt(new / sizes[j]),
            link * math.sqrt((sizes[j - 1] - old) / new),
        )

    error_0, control, rho_0 = group(n_0, past.n_control, sd_0)
    errors, own, rho = zip(*map(group, n, past.n, sd), strict=True)
    shares = (
        old / sizes[j] - past.n_control / n_0[j] for old, sizes in zip(past.n, n, strict=True)
    )
    doubt = tuple(share * past.control_sd for share in shares)
    shared = tuple(math.hypot(control, part) for part in doubt)
    return own, shared, tuple(math.hypot(e, error_0) for e in errors), doubt, rho, rho_0, control
