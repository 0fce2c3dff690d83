"""Made-up patients of every endpoint, with baselines that foretell their outcomes."""

import subprocess

import numpy as np
import pandas as pd

ENDPOINTS = {
    "normal": {"effect": 0.5},
    "binary": {"control_rate": 0.45, "rate": 0.25},
    "ordinal": {"categories": [0.2, 0.3, 0.3, 0.2], "odds_ratio": 2.2},
    "count": {"control_count": 2, "count_ratio": 0.6, "dispersion": 0.5},
    "survival": {"hazard_ratio": 0.55},
}
MONTHS = 12
"""Of recruitment in each stage."""


def patients(endpoint, stages, n=60, effects=(0, 0.5, 0.2, 0), seed=1):
    """`stages` lists the groups that recruit in each. An effect is a benefit, by group."""
    random = np.random.default_rng(seed)
    cells = [(g, j) for j, groups in enumerate(stages, 1) for g in groups]
    arm, stage = np.repeat(cells, n + random.integers(-3, 4, len(cells)), axis=0).T
    size = len(arm)
    frame = pd.DataFrame({"id": np.arange(size) + 1, "arm": arm, "stage": stage})
    frame["age"] = random.normal(60, 9, size).round(1)
    frame["sex"] = random.choice(["F", "M"], size)
    frame["region"] = random.choice(["North", "South", "West"], size)
    frame["site"] = random.integers(1, 4, size)
    good = (60 - frame.age) / 15 + 0.4 * (frame.sex == "F") + 0.3 * (frame.site - 2) - 0.2
    good = (good + np.take(effects, arm)).to_numpy()
    return frame.assign(**outcomes(endpoint, good, stage, random)).drop(
        columns=["stage"] * (endpoint == "survival")
    )


def outcomes(endpoint, good, stage, random):
    size = len(good)
    if endpoint == "normal":
        return {"outcome": (good + random.normal(0, 0.8, size)).round(2)}
    if endpoint == "binary":
        return {"outcome": (random.logistic(-0.2, 1, size) > 1.5 * good) * 1}
    if endpoint == "ordinal":
        return {"outcome": 1 + np.digitize(random.logistic(-1.5 * good), [-1.4, 0, 1.4])}
    if endpoint == "count":
        exposure = random.uniform(0.6, 1.4, size).round(2)
        mean = 2 * exposure * np.exp(-good) * random.gamma(2, 0.5, size)
        return {"outcome": random.poisson(mean), "exposure": exposure}
    entry = (MONTHS * (stage - random.uniform(0.01, 0.99, size))).round(2)
    time, lost = random.exponential(6 * np.exp(good)), random.exponential(80, size)
    return {
        "entry": entry,
        "time": np.ceil(4 * np.minimum(time, lost)) / 4,
        "event": 1 * (time < lost),
    }


def settings_for(endpoint, stages, /, n=60, **more):
    """Of a design at about those sizes. A time to event has an analysis after each stage."""
    if endpoint == "survival":
        more["dates"], n = [MONTHS * (j + 1) for j in range(len(stages))], round(0.65 * n)
    return ENDPOINTS[endpoint] | {"n": n} | more


def r_prints(code, cwd):
    """The numbers that it prints."""
    (cwd / "code.R").write_text(f"options(digits = 15)\n{code}")
    done = subprocess.run(["Rscript", "code.R"], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [*map(float, done.stdout.split())]
