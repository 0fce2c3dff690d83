"""An opponent of the closed tests: python tests/adaptive_study.py gives its table.

The groups' sds differ, and are not the planned ones. It knows them and the true effects, and after
the first stage chooses the arms, their size and the control's share to get a false claim. From dtlc
it takes only what analyse prints: who is superior, and the intervals.

Trials are drawn with one arm pushed towards an error, and weighted back.
"""

import sys
import warnings
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

import dtlc
from analysis_study import ALPHA, Figure

N, PUSH = 400, 1.3
PLAN = {"rule": "dtl", "schedule": [3, 1], "effect": 0.2, "n": N}
SIZES, RATIOS = (N // 4, N, 6 * N), (0.1, 1, 10)


class Truth(NamedTuple):
    """The sds have the control's first. `side` is -1 to seek an interval that lies too low."""

    effects: tuple
    sd: tuple
    side: int = 1


def choose(truth, first, aims, replays):
    """What makes the z of all the data likeliest to cross, for an arm that it aims at."""
    sd, options = np.array(truth.sd), []
    subsets = [c for size in range(len(aims)) for c in combinations(aims, size + 1)]
    others = [k for k in (1, 2, 3) if k not in aims]
    for arms, n, ratio in product(subsets, SIZES, RATIOS):
        added = np.isin(range(4), [*arms, *others]) * n
        added[0] = n * ratio
        means = (first * sd * N**0.5 + replays * sd * added**0.5) / (N + added)
        variances = sd**2 / (N + added)
        z = (means[:, arms] - means[:, :1]) / np.sqrt(variances[[*arms]] + variances[0])
        options.append(((truth.side * z > 2).any(axis=1).mean(), added.tolist()))
    return np.array(max(options)[1])


def pushes(truth, added, aims):
    """For each arm aimed at, the shift of the groups' standardised means that raises its z."""
    errors, found = np.array(truth.sd) / np.sqrt(np.maximum(added, 1)), np.zeros((len(aims), 4))
    for row, k in zip(found, aims, strict=True):
        row[[0, k]] = errors[[0, k]] * [-1, 1] / np.hypot(errors[0], errors[k]) * (added[k] > 0)
    return truth.side * PUSH * found


def trial(truth, testing, random, replays):
    """Its weight, whether it makes a false claim, and whether a simultaneous interval misses."""
    effects, sd = np.array([0, *truth.effects]), np.array(truth.sd)
    aims = [k for k in (1, 2, 3) if effects[k] <= 0]
    pushed, added, logs, rows = random.integers(len(aims)), np.full(4, N), 0, []
    for stage in (1, 2):
        shifts = pushes(truth, added, aims)
        noise = random.standard_normal(4) + shifts[pushed]
        logs = logs + shifts @ noise - (shifts**2).sum(axis=1) / 2
        for g in np.flatnonzero(added).tolist():
            spread = sd[g] * np.sqrt(random.chisquare(added[g] - 1) / (added[g] - 1))
            mean = effects[g] + noise[g] * sd[g] / added[g] ** 0.5
            rows.append({"arm": g, "stage": stage, "n_new": added[g], "mean": mean, "sd": spread})
        added = choose(truth, noise, aims, replays) if stage == 1 else added
    went_on = [(np.flatnonzero(added[1:]) + 1).tolist()]
    found = dtlc.analyse(None, rows, **PLAN, testing=testing, went_on=went_on, t_boundaries=True)
    pairs = zip(found.simultaneous_interval, truth.effects, strict=True)
    misses = any(ends and truth.side * (ends[truth.side < 0] - true) > 0 for ends, true in pairs)
    return 1 / np.exp(logs).mean(), bool(set(found.superior) & set(aims)), misses


def challenge(truth, testing, trials):
    """The family-wise error, and the chance that an interval misses on the side sought."""
    random = np.random.default_rng(1)
    replays = random.standard_normal((400, 4))
    with warnings.catch_warnings(action="ignore"):
        played = [trial(truth, testing, random, replays) for _ in range(trials)]
    weights, *errors = np.array(played, float).T
    return [Figure(x.mean(), x.std() / trials**0.5, ALPHA) for x in weights * errors]


TRUTHS = {
    "No arm works": Truth((0, 0, 0), (1, 0.5, 2, 3)),
    "Two arms work": Truth((0, 0.6, 0.6), (2, 1, 1.5, 0.7)),
    "No arm works, and it seeks intervals that are too low": Truth((0, 0, 0), (1, 0.5, 2, 3), -1),
}

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 4000
    for (name, truth), testing in product(TRUTHS.items(), ("combination", "closed")):
        found = (f"{x.value:.4f} ± {x.error:.4f}" for x in challenge(truth, testing, count))
        print(name, testing, *found, sep=" | ", flush=True)
