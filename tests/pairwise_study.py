"""Trials with no control, played from first principles, with no code of dtlc's."""

from itertools import product

import numpy as np


def play(n, upper, inner, effects, schedule=None, trials=100_000, seed=1, sd=1.0):
    """`n` is cumulative, for all arms or by arm. Gives false claims, who is alone, and sizes."""
    effects, random = np.array(effects, float), np.random.default_rng(seed)
    n = np.broadcast_to(n, (len(effects), len(upper)))
    added, sd = np.diff(n, prepend=0), np.broadcast_to(sd, len(effects))
    totals, present = np.zeros((trials, len(effects))), np.ones((trials, len(effects)), bool)
    false, alone, size = np.zeros(trials, bool), np.zeros_like(present), np.zeros(trials)
    for j, top in enumerate(upper):
        size += present @ added[:, j]
        totals += random.normal(effects * added[:, j], sd * added[:, j] ** 0.5, totals.shape)
        means, variances = totals / n[:, j], sd**2 / n[:, j]
        z = (means[:, :, None] - means[:, None]) / np.add.outer(variances, variances) ** 0.5
        z *= present[:, :, None] & present[:, None]
        false |= ((z > top) & np.less_equal.outer(effects, effects)).any(axis=(1, 2))
        present &= ~(z > top).any(axis=1)
        alone |= present & (present.sum(axis=1, keepdims=True) == 1)
        if j + 1 < len(upper):
            places = (-np.where(present, means, -np.inf)).argsort(axis=1).argsort(axis=1)
            present &= places < (schedule[j + 1] if schedule else len(effects))
            widest = (z * (present[:, :, None] & present[:, None])).max(axis=(1, 2))
            present &= (widest > max(inner[j], 0))[:, None]
    return false, alone, size


def splits(arms, gaps):
    """The effects for every way to cut the arms into equal groups, with each gap between them."""
    for cuts, gap in product(product((0, 1), repeat=arms - 1), gaps):
        if any(cuts) or gap == gaps[0]:
            yield -gap * np.cumsum([0, *cuts])
