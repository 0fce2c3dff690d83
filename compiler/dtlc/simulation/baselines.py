"""A normal outcome that is adjusted for one normal baseline, by the analysis of covariance."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.outcomes import Population, Statistics, z_of

UNEQUAL_WEIGHTS = 2.75
"""HC2 loses degrees of freedom with the imbalance's share of the variance, at about this rate."""


def with_baseline(
    groups: Population, present: Flags, random: np.random.Generator, *, by_p_value: bool
) -> Iterator[Statistics]:
    """`sd` is that of the residuals. The test does not depend on the slope, so none is drawn."""
    shape = (len(groups.sd), present.shape[1])

    def sums(n: Array, sd: Array, shape: tuple[int, int]) -> Array:
        """By [group, sum, trial]: of the baselines x and residuals e, and of x², xe and e²."""
        x, e, slope = random.standard_normal((3, *shape))
        xx, rest = (2 * random.standard_gamma(np.maximum(n - i, 0) / 2, shape) for i in (1, 2))
        # Bartlett's decomposition gives the sums about the means.
        slope, has_any = slope * (n > 1), n > 0
        xe, ee = x * e * has_any + np.sqrt(xx) * slope, e * e * has_any + slope**2 + rest
        totals = np.sqrt(n) * x, np.sqrt(n) * e * sd
        return np.stack([*totals, x * x * has_any + xx, xe * sd, ee * sd**2], axis=1)

    share = groups.sharing(lambda n: sums(np.array(n), groups.sd[0], (1, shape[1]))[0])
    so_far = np.zeros((shape[0], 5, shape[1]))
    for j, (added, sizes) in enumerate(groups.stages()):
        share(j, new := sums(added, groups.sd[:, None], shape))
        so_far += new
        alone = partial(ancova, groups, new, added, by_p_value)
        yield Statistics(ancova(groups, so_far, sizes, by_p_value), alone=alone)


def ancova(groups: Population, sums: Array, sizes: Array, by_p_value: bool) -> Array:
    """The t of each arm, in a model of it and its control, or the z of that p-value.

    Sums cannot give the HC2 variance, so each group's residual variance stands in for it. The
    degrees of freedom are within 4% of HC2's on average, from 6 patients a group.
    """
    x, e, *products = sums.swapaxes(0, 1)
    about_means = np.array(products) - np.array([x * x, x * e, e * e]) / sizes
    xx, xe, ee = (np.array(np.broadcast_arrays(*groups.compare(each))) for each in about_means)
    n, spread = np.array(np.broadcast_arrays(*groups.compare(sizes))), xx.sum(axis=0)
    slope, imbalance = xe.sum(axis=0) / spread, np.subtract(*groups.compare(x / sizes))
    difference = np.subtract(*groups.compare(e / sizes + groups.means[:, None]))
    free, parts = n - 1 - xx / spread, 1 / n + xx * (imbalance / spread) ** 2
    variances = (ee - 2 * slope * xe + slope**2 * xx) / free
    df = parts.sum(axis=0) ** 2 / (parts**2 / free).sum(axis=0)
    df /= 1 + UNEQUAL_WEIGHTS * (1 - (1 / n).sum(axis=0) / parts.sum(axis=0))
    t = (difference - slope * imbalance) / np.sqrt((variances * parts).sum(axis=0))
    if by_p_value:
        t = z_of(t, df)
    return np.asarray(t)
