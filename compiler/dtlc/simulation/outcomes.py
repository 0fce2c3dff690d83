"""Draw a batch of trials' data, and yield their statistics at each analysis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Statistics(NamedTuple):
    """`z[arm, trial]`. Where it can tie, `lots` settles the arms' rank, and nothing else."""

    z: Array
    lots: Array | None = None


@dataclass(frozen=True)
class Groups:
    """A row for each group: the controls first (one, or one for each arm), then the arms."""

    controls: int
    sizes: Array
    means: Array
    sd: Array

    @property
    def added(self) -> Array:
        return np.diff(self.sizes, axis=1, prepend=0)

    def compare(self, by_group: Array) -> tuple[Array, Array]:
        """The arms' rows, and the control rows that go with them."""
        return by_group[self.controls :], by_group[: self.controls]


def known_variance(groups: Groups, count: int, random: np.random.Generator) -> Iterator[Statistics]:
    totals = np.zeros((len(groups.sd), count))
    for added, sizes in zip(groups.added.T, groups.sizes.T, strict=True):
        noise = random.standard_normal(totals.shape)
        noise *= (groups.sd * np.sqrt(added))[:, None]
        totals += noise
        arm, control = groups.compare(totals / sizes[:, None] + groups.means[:, None])
        arm_variance, control_variance = groups.compare(groups.sd**2 / sizes)
        yield Statistics((arm - control) / np.sqrt(arm_variance + control_variance)[:, None])


def estimated_variance(
    groups: Groups, count: int, random: np.random.Generator
) -> Iterator[Statistics]:
    """Welch's statistic, from each stage's mean and sum of squares."""
    shape, sd = (len(groups.sd), count), groups.sd[:, None]
    totals, squares = np.zeros(shape), np.zeros(shape)
    for added, sizes in zip(groups.added.T[..., None], groups.sizes.T[..., None], strict=True):
        stage_total = sd * np.sqrt(added) * random.standard_normal(shape)
        totals += stage_total
        squares += stage_total**2 / added + 2 * sd**2 * random.standard_gamma(
            (added - 1) / 2, shape
        )
        variance = (squares - totals**2 / sizes) / (sizes - 1)
        arm, control = groups.compare(totals / sizes + groups.means[:, None])
        arm_variance, control_variance = groups.compare(variance / sizes)
        yield Statistics((arm - control) / np.sqrt(arm_variance + control_variance))


def binary(groups: Groups, count: int, random: np.random.Generator) -> Iterator[Statistics]:
    """The score statistic for the log odds ratio. `means` are the rates of the good outcome."""
    shape = (len(groups.sd), count)
    good = np.zeros(shape)
    for added, sizes in zip(groups.added.T[..., None], groups.sizes.T[..., None], strict=True):
        good += random.binomial(added.astype(np.int64), groups.means[:, None], shape)
        (arm, control), (n, n_control) = groups.compare(good), groups.compare(sizes)
        pooled = (arm + control) / (n + n_control)
        variance = np.maximum(pooled * (1 - pooled), 1e-300) * (1 / n + 1 / n_control)
        yield with_lots((arm / n - control / n_control) / np.sqrt(variance), random)


def with_lots(z: Array, random: np.random.Generator) -> Statistics:
    """Rounding keeps a z of exactly 2 from coming out just above a boundary of 2."""
    return Statistics(z.round(12), 1e-9 * (random.random(z.shape) - 0.5))
