"""The figures at the end of a trial, over many trials: python tests/final_study.py gives its table.

With one arm and a known sd, they depend only on the last analysis and its z. So analyse is called
on a grid of those, and read between its points for each trial that is played here by hand.
"""

import warnings

import numpy as np

import dtlc

N, STAGES = 40, 3
PLAN = {"arms": 1, "stages": STAGES, "n": N, "effect": 0.5, "sd": 1, "boundary": "pocock"}
CASES = {
    "Pocock": PLAN,
    "Pocock, binding futility at 0": PLAN | {"futility": 0, "binding": True},
    "The same, not binding but obeyed": PLAN | {"futility": 0},
}


def figures(plan, j, z):
    """Of a trial that went on at z = 1 until the analysis j, from 1."""
    totals = np.array([*[1.0] * (j - 1), z]) * np.sqrt(2 * N * np.arange(1, j + 1))
    rows = [
        {"arm": arm, "stage": i + 1, "n_new": N, "mean": arm * total / N}
        for i, total in enumerate(np.diff(totals, prepend=0))
        for arm in (0, 1)
    ]
    with warnings.catch_warnings(action="ignore"):
        found = dtlc.analyse(None, rows, **plan)
    return [*(found.final_interval[0] or [np.nan] * 2), found.median_unbiased[0], found.unbiased[0]]


def study(plan, effects, trials, points):
    """By effect: the coverage, the share of estimates that are too high, and the second analysis's
    bias of the unbiased estimate in the trials that reach it and in those that stop there."""
    design = dtlc.evaluate(**plan)
    upper, lower = np.array(design.upper), np.array(design.lower or [-np.inf] * STAGES)
    grids, tables = [], []
    for j in range(STAGES):
        edges = [edge + side for edge in (lower[j], upper[j]) for side in (-1e-6, 1e-6)]
        grids.append(np.unique([*np.linspace(-4, 7, points), *filter(np.isfinite, edges)]))
        tables.append(np.array([figures(plan, j + 1, z) for z in grids[j]], dtype=float).T)
    for effect in effects:
        stages = np.random.default_rng(1).normal(effect, np.sqrt(2 / N), (trials, STAGES))
        z = stages.cumsum(axis=1) * np.sqrt(N / 2 / np.arange(1, STAGES + 1))
        last = ((z > upper) | (z <= lower) | (np.arange(STAGES) == STAGES - 1)).argmax(axis=1)
        read = np.array(
            [[np.interp(z[:, j], grids[j], row) for row in tables[j]] for j in range(STAGES)]
        )
        low, high, median, _ = read[last, :, np.arange(trials)].T
        yield (
            np.mean((low < effect) & (effect < high)),
            np.mean(median > effect),
            *(read[1, 3, which].mean() - effect for which in (last >= 1, last == 1)),
        )


if __name__ == "__main__":
    for name, plan in CASES.items():
        for effect, row in zip((0, 0.3), study(plan, (0, 0.3), 1_000_000, 45), strict=True):
            print(f"| {name} | {effect} | {' | '.join(f'{x:.3f}' for x in row)} |", flush=True)
