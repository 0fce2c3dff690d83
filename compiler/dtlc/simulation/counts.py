"""Draw counts of events, and take the score statistic for their rate ratio."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import gammaln, xlogy

from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.simulation.outcomes import Population, Statistics, patients_in, with_lots


def values_needed(mean: float, dispersion: float) -> int:
    """Counts beyond this many have a chance under 1e-9."""
    return math.ceil(
        mean + 7 * math.sqrt(mean + dispersion * mean**2) + 25 * dispersion * mean + 15
    )


def _chances(mean: float, dispersion: float) -> Array:
    counts = np.arange(values_needed(mean, dispersion))
    rising = np.log1p(dispersion * counts).cumsum() - np.log1p(dispersion * counts)
    logs = rising + xlogy(counts, mean / (1 + dispersion * mean)) - gammaln(counts + 1)
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def negative_binomial(
    groups: Population,
    present: Flags,
    random: np.random.Generator,
    *,
    dispersion: float,
    margin: float,
    direction: int,
) -> Iterator[Statistics]:
    """`means` are a patient's. A stage draws how many patients have each count."""
    chances = [_chances(mean, dispersion) for mean in groups.means]
    sums = np.zeros((2, len(chances), present.shape[1]))

    def test(sums: Array, n: Array) -> Array:
        # By [arm or control, arm, trial].
        y, squares, n = (np.array(np.broadcast_arrays(*groups.compare(x))) for x in (*sums, n))
        ratios = np.array([math.exp(margin), 1])[:, None, None]

        def fitted(weights: Array) -> tuple[Array, Array]:
            """A patient's mean, and the weighted residuals squared, allowing for that fit."""
            parts = weights * ratios
            mean = ratios * (weights * y).sum(axis=0) / (parts * n).sum(axis=0)
            residuals = (weights**2 * (squares - mean * (2 * y - n * mean))).sum(axis=0)
            return mean, residuals / (1 - (parts**2 * n).sum(axis=0) / (parts * n).sum(axis=0) ** 2)

        mean, residuals = fitted(weights := np.ones((2, 1, 1)))
        if margin:
            beyond = (residuals - y.sum(axis=0)).clip(0) / (n * mean**2).sum(axis=0).clip(1e-300)
            mean, residuals = fitted(weights := 1 / (1 + beyond * mean))
        shares = weights * ratios * n / (weights * ratios * n).sum(axis=0)
        poisson = ((weights * shares[::-1]) ** 2 * n * mean).sum(axis=0)
        variance = np.maximum(shares.prod(axis=0) * residuals, poisson).clip(1e-300)
        return np.asarray(direction * weights[0] * (y[0] - n[0] * mean[0]) / np.sqrt(variance))

    def drawn(n: int | Indices, row: Array) -> Array:
        patients = random.multinomial(n, row, present.shape[1])
        return np.asarray((patients @ np.arange(len(row))[:, None] ** [1, 2]).T)

    share = groups.sharing(lambda n: drawn(round(n), chances[0]))
    for j, (added, sizes) in enumerate(groups.stages()):
        new = np.zeros_like(sums)
        for group, (size, row) in enumerate(zip(added, chances, strict=True)):
            new[:, group] = drawn(patients_in(size), row)
        share(j, new.swapaxes(0, 1))
        sums += new
        yield with_lots(test(sums, sizes), random, partial(test, new, added))
