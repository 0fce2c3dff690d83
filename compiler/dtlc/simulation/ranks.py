"""The rank test for ordered categories, and its extension to a margin."""

import math

import numpy as np

from dtlc.runtime.arrays import Array


def running_sums(rows: Array) -> Array:
    # Down a few long rows, this is several times faster than cumsum.
    sums = rows.astype(float)
    for i in range(1, len(sums)):
        sums[i] += sums[i - 1]
    return sums


def rank_score(arm: Array, control: Array, margin: float) -> tuple[Array, Array]:
    """A score for a common log odds ratio of `margin`, and its variance. Counts are [category, …].

    Each cut between categories gives a two-by-two table, fitted at that odds ratio. The score adds
    up the arm's excess in the better half of each, weighted by the patients beside the cut. With no
    margin it is Wilcoxon's statistic, with the correction for ties.
    """
    n, n_control, both = arm.sum(axis=0), control.sum(axis=0), arm + control
    total, better = n + n_control, running_sums(both[:-1])
    weights = (both[:-1] + both[1:]) / total
    fitted = better * n / total
    if margin:
        ratio = math.exp(margin)
        b = ratio * (n + better) + n_control - better
        root = np.sqrt(np.maximum(b * b - 4 * ratio * (ratio - 1) * n * better, 0))
        fitted = 2 * ratio * n * better / (b + root)
    rates = (fitted / n, (better - fitted) / n_control)
    spreads = [size * rate * (1 - rate) for size, rate in zip((n, n_control), rates, strict=True)]
    # A cut with everyone on one side says nothing, and its spread is only rounding.
    weighed = weights * ((better > 0) & (better < total)) / np.maximum(sum(spreads), 1e-100)
    variance = 0 * n
    for size, rate, other in zip((n, n_control), rates, spreads[::-1], strict=True):
        # A patient adds to every cut from their own category on.
        scores = running_sums((weighed * other)[::-1])[::-1]
        shares = np.diff(rate, axis=0, prepend=0)
        variance = variance + size * (
            (shares * scores**2).sum(axis=0) - (shares * scores).sum(axis=0) ** 2
        )
    score = (weights * (running_sums(arm[:-1]) - fitted)).sum(axis=0)
    # Where all share one category, rounding must not leave a score over no variance.
    return np.where(variance > 1e-12, score, 0.0), variance * total / np.maximum(total - 1, 1)
