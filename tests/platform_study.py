"""Platforms played from first principles, with no code of dtlc's."""

import numpy as np


def play(joins, stages, n, ratio, upper, lower, effects, trials, seed, ends_all=False):
    """In slots of a quarter of a stage. Gives who is found at which analysis, and the sizes."""
    random, starts = np.random.default_rng(seed), [round(4 * one) for one in joins]
    slots = max(starts) + 4 * stages
    control = random.normal(0, (n * ratio / 4) ** 0.5, (slots, trials))
    found, leaves = np.zeros((len(joins), stages, trials), bool), []
    for k, (start, effect) in enumerate(zip(starts, effects, strict=True)):
        own = random.normal(n * effect, n**0.5, (stages, trials)).cumsum(axis=0)
        is_in, slot = np.ones(trials, bool), np.zeros(trials, int)
        for j in range(stages):
            size, end = n * (j + 1), start + 4 * (j + 1)
            gap = own[j] / size - control[start:end].sum(axis=0) / (size * ratio)
            z = gap / ((1 + 1 / ratio) / size) ** 0.5
            found[k, j], slot = is_in & (z > upper[j]), np.where(is_in, end, slot)
            is_in &= (z <= upper[j]) & (z > [*lower, np.inf][j])
        leaves.append(slot)
    end = (leaves := np.array(leaves)).max(axis=0)
    if ends_all:
        end = np.where(found.any(axis=1), leaves, end).min(axis=0)
        found &= (leaves == end)[:, None]
    open_for = (np.minimum(leaves, end) - np.array(starts)[:, None]).clip(0)
    return found, n / 4 * (ratio * end + open_for.sum(axis=0))


def within_periods(sizes, means):
    """z with a known sd of 1, from sizes[group, period] and means[..., group, period]."""
    weights = sizes.prod(axis=0) / sizes.sum(axis=0)
    return (means[..., 1, :] - means[..., 0, :]) @ weights / weights.sum() ** 0.5
