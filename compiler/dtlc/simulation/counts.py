"""Draw counts of events, and take Wald's statistic for their log rate ratio."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import gammaln, xlogy

from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.simulation.outcomes import Population, Statistics, patients_in, with_lots, z_of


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
        events, squares = sums
        excess = (squares - events**2 / n) * n / np.maximum(n - 1, 1) - events
        scale = np.maximum(np.add(*groups.compare(events**2 / n)), 1e-300)
        estimated = np.maximum(np.add(*groups.compare(excess)) / scale, 0)
        (arm, control), (m, m0) = groups.compare(events), groups.compare(n)
        half = 0.5 * (np.minimum(arm, control) == 0)
        variance = 1 / (arm + half) + 1 / (control + half) + estimated * (1 / m + 1 / m0)
        log_ratio = np.log((arm + half) / m * m0 / (control + half))
        t = direction * (log_ratio - margin) / np.sqrt(variance)
        return z_of(t, np.maximum(m + m0 - 2, 1))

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
