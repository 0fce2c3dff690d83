"""Draw an early and a final outcome for each patient. The interim analyses read the early one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.outcomes import Population, Statistics, score, welch, with_lots, z_test


class StageSums(NamedTuple):
    """By [group, trial], in sds: the sum of the errors, and their squares about their own mean."""

    total: Array
    within: Array


@dataclass(frozen=True)
class Normal:
    """Its test takes the variance as known."""

    groups: Population

    def alone(self, n: Array, trials: int, random: np.random.Generator) -> StageSums:
        shape = (len(n), trials)
        return StageSums(
            np.sqrt(n) * random.standard_normal(shape), self._squares(n - 1, shape, random)
        )

    def beside(
        self, other: "Normal", drawn: StageSums, rho: float, n: Array, random: np.random.Generator
    ) -> StageSums:
        """Each patient's error is rho times the other outcome's, and the rest is normal."""
        shape, rest = drawn.total.shape, np.sqrt(1 - rho**2)
        total = rho * drawn.total + rest * np.sqrt(n) * random.standard_normal(shape)
        along = rho * np.sqrt(drawn.within) + rest * random.standard_normal(shape) * (n > 1)
        return StageSums(total, along**2 + rest**2 * self._squares(n - 2, shape, random))

    def errors(self, group: int, latent: Array) -> Array:
        """Patients' outcomes less their mean, in sds, from their standard normal scores."""
        return latent

    @staticmethod
    def _squares(df: Array, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        return np.zeros(shape)

    def test(
        self, total: Array, squares: Array, n: Array, random: np.random.Generator
    ) -> Statistics:
        return Statistics(z_test(self.groups, self.groups.sd[:, None] * total, n))


@dataclass(frozen=True)
class Measured(Normal):
    """Normal, with its variance estimated."""

    by_p_value: bool

    @staticmethod
    def _squares(df: Array, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        return 2 * random.standard_gamma(np.maximum(df, 0) / 2, shape)

    def test(
        self, total: Array, squares: Array, n: Array, random: np.random.Generator
    ) -> Statistics:
        sd = self.groups.sd[:, None]
        return Statistics(welch(self.groups, sd * total, sd**2 * squares, n, self.by_p_value))


@dataclass(frozen=True)
class Dichotomous(Normal):
    """The means are the rates of the good outcome."""

    margin: float

    @property
    def rate(self) -> Array:
        return self.groups.means[:, None]

    @property
    def sd(self) -> Array:
        return np.sqrt(self.rate * (1 - self.rate))

    def errors(self, group: int, latent: Array) -> Array:
        rate = float(self.rate[group, 0])
        return np.asarray(((latent > -ndtri(rate)) - rate) / self.sd[group, 0])

    def count(self, total: Array, n: Array) -> Array:
        return np.asarray((total * self.sd + n * self.rate).round())

    def _stage(self, good: Array, n: Array) -> StageSums:
        return StageSums((good - n * self.rate) / self.sd, good * (1 - good / n) / self.sd**2)

    def alone(self, n: Array, trials: int, random: np.random.Generator) -> StageSums:
        return self._stage(
            random.binomial(n.astype(int), self.rate, (len(n), trials)).astype(float), n
        )

    def beside(
        self, other: Normal, drawn: StageSums, rho: float, n: Array, random: np.random.Generator
    ) -> StageSums:
        assert isinstance(other, Dichotomous)
        both, count = self.rate * other.rate + rho * self.sd * other.sd, other.count(drawn.total, n)
        cases = (count, both / other.rate), (n - count, (self.rate - both) / (1 - other.rate))
        good = [random.binomial(m.astype(int), chance.clip(0, 1)) for m, chance in cases]
        return self._stage(1.0 * np.add(*good), n)

    def test(
        self, total: Array, squares: Array, n: Array, random: np.random.Generator
    ) -> Statistics:
        return with_lots(score(self.groups, self.count(total, n), n, self.margin), random)


def draw_pairs(
    groups: Population,
    present: Flags,
    random: np.random.Generator,
    *,
    outcomes: tuple[Normal, Normal],
    correlation: float,
) -> Iterator[Statistics]:
    """`outcomes` has the early one first. A binary one is drawn before a normal one."""
    first = int(not isinstance(outcomes[0], Dichotomous))
    totals, squares = np.zeros((2, 2, len(groups.sd), present.shape[1]))

    finals: list[tuple[StageSums, Array]] = []

    def alone() -> Array:
        tests = (outcomes[1].test(x.total, x.total**2 / n + x.within, n, random) for x, n in finals)
        return np.array([one.z for one in tests])

    for j, added in enumerate(groups.added.T[..., None]):
        leading = outcomes[first].alone(added, present.shape[1], random)
        following = outcomes[1 - first].beside(outcomes[first], leading, correlation, added, random)
        for place, stage in ((first, leading), (1 - first, following)):
            totals[place] += stage.total
            squares[place] += stage.total**2 / added + stage.within
        read = int(j + 1 == groups.sizes.shape[1])
        drawn = outcomes[read].test(totals[read], squares[read], groups.sizes[:, [j]], random)
        finals.append((leading if first else following, added))
        yield drawn._replace(alone=alone) if read else drawn


def matched_pairs(
    groups: Population,
    present: Flags,
    random: np.random.Generator,
    *,
    normal: Callable[..., Iterator[Statistics]],
    tests: list[tuple[Population, Callable[..., Iterator[Statistics]]]],
) -> Iterator[Statistics]:
    """For outcomes with no joint model. `tests` draws each one's patients, the early one first.

    The real statistics are dealt to the trials in the order of the `normal` ones (Iman and
    Conover, 1982). So each has its own distribution, and they move together as normal theory says.
    """
    early, final = (draw(own, np.ones_like(present), random) for own, draw in tests)
    stages = []
    for j, like in enumerate(normal(groups, present, random)):
        stages.append(next(final))
        if j + 1 < groups.sizes.shape[1]:
            yield with_lots(_in_order(next(early).z, like.z), random)
            continue

        def alone(like: Statistics = like) -> Array:
            assert like.alone
            return _in_order(np.array([one.alone() for one in stages if one.alone]), like.alone())

        yield with_lots(_in_order(stages[-1].z, like.z), random, alone)


def _in_order(real: Array, like: Array) -> Array:
    dealt = np.empty(like.shape)
    np.put_along_axis(dealt, like.argsort(axis=-1), np.sort(real, axis=-1), axis=-1)
    return dealt
