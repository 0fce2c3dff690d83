"""Patients who progress and die: python tests/seamless_study.py gives the opponent's table.

Three doses are recruited in blocks. A patient's progression and death come from correlated normal
scores, and progression-free time is the first of the two. The committee picks the dose with the
best progression-free time. From dtlc come only the plan, and a check of some trials' decisions.
"""

import sys
import warnings

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

import dtlc
from analysis_study import ALPHA, Figure

PLAN = {
    **{"hazard_ratio": 0.7, "control_median": 36, "accrual": 10, "accrual_time": 52},
    **{"early_hazard_ratio": 0.6, "early_control_median": 20, "correlation": 0.999},
    "error_rate": "fwer",
}
SIZES = {"One look": [46, 110], "Two looks": [46, 75, 110]}
"""Per group: the progressions at the selection, when about 400 of 520 have entered; the deaths."""
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(30)


def log_rank(entry, time, is_arm, is_in, month):
    """The score, with benefit above 0, and its variance. Arrays are by [trial, patient]."""
    seen = np.where(is_in, np.minimum(time, month - entry), -1)
    order = np.argsort(-seen, axis=1)
    dead, arm = (
        np.take_along_axis(np.broadcast_to(x, seen.shape), order, axis=1)
        for x in (is_in & (entry + time <= month), is_arm)
    )
    share = arm.cumsum(axis=1) / np.arange(1, seen.shape[1] + 1)
    return np.array([(dead * (share - arm)).sum(axis=1), (dead * share * (1 - share)).sum(axis=1)])


def z_of(scores):
    return scores[0] / np.sqrt(np.maximum(scores[1], 1e-9))


def month_of(dates, count):
    return np.sort(dates, axis=1)[:, [count - 1]]


class Trials:
    """`ratios` are the doses' hazard ratios, for progression and for death."""

    def __init__(self, plan, sizes, count, random, ratios=((1, 1, 1), (1, 1, 1))):
        total, rho = round(plan["accrual"] * plan["accrual_time"]), plan["correlation"]
        places = np.arange(total)
        self.entry = (places + random.random((count, total))) / plan["accrual"]
        lives, other = random.standard_normal((2, count, total))
        medians = plan["early_control_median"], plan["control_median"]
        scores = rho * lives + (1 - rho**2) ** 0.5 * other, lives
        plain = [-log_ndtr(-x) * m / np.log(2) for x, m in zip(scores, medians, strict=True)]

        def times(group):
            progression, death = (
                t / np.r_[1, r][group] for t, r in zip(plain, ratios, strict=True)
            )
            return np.minimum(progression, death), death

        group = np.broadcast_to(places % 4, self.entry.shape)
        free = times(group)[0]
        self.selection = month_of(self.entry + free, 4 * sizes[0])
        self.is_first = self.entry <= self.selection
        z = [
            z_of(
                log_rank(
                    self.entry,
                    free,
                    group == k,
                    self.is_first & np.isin(group, (0, k)),
                    self.selection,
                )
            )
            for k in (1, 2, 3)
        ]
        self.chosen = np.argmax(z, axis=0)[:, None] + 1
        self.group = np.where(self.is_first, group, places % 2 * self.chosen)
        self.free, self.death = times(self.group)
        self.is_kept = (self.group == 0) | (self.group == self.chosen)
        dates = np.where(self.is_kept, self.entry + self.death, np.inf)
        self.months = [month_of(dates, 2 * n) for n in sizes[1:]]

    def scores(self, month, among=True):
        return log_rank(self.entry, self.death, self.group > 0, self.is_kept & among, month)

    def decided(self, design):
        """[look, trial]: whether the chosen dose's statistic is above the boundary."""
        if design.weights is None:
            z = [z_of(self.scores(month)) for month in self.months]
        else:
            own = [[self.scores(m, self.is_first == c) for c in (1, 0)] for m in self.months]
            pieces = z_of(np.diff(own, axis=0, prepend=0).transpose(2, 0, 1, 3))
            below = ndtr(2**0.5 * pieces[:, 0, :, None] + NODES) ** 3 @ WEIGHTS / WEIGHTS.sum()
            pieces[:, 0] = ndtri(below)
            weights = np.reshape(design.weights, (-1, 2, 1))
            z = (weights**0.5 * pieces).sum(axis=1).cumsum(axis=0) / weights.sum(1).cumsum(0) ** 0.5
        return np.array(z) > np.array(design.upper[1:])[:, None]

    def data(self, i):
        """One trial's file of patients, and its dates."""
        columns = {"arm": self.group, "entry": self.entry, "time": self.death}
        found = {name: column[i] for name, column in (columns | {"early_time": self.free}).items()}
        ones = np.ones(len(found["arm"]), int)
        dates = [float(month[i, 0]) + 1e-7 for month in (self.selection, *self.months)]
        return found | {"event": ones, "early_event": ones}, dates


def settings_for(sizes, testing):
    return PLAN | {"schedule": [3, *[1] * (len(sizes) - 1)], "n": sizes, "testing": testing}


def challenge(sizes, trials):
    """The FWER under each test, and under one that takes no account of the selection."""
    with warnings.catch_warnings(action="ignore"):
        designs = {
            testing: dtlc.evaluate(**settings_for(sizes, testing), trials=100)
            for testing in ("planned", "combination")
        }
        pairwise = settings_for(sizes, "planned") | {"error_rate": "pwer"}
        designs["unadjusted"] = dtlc.evaluate(**pairwise, trials=100)
    random, errors = np.random.default_rng(1), dict.fromkeys(designs, 0)
    for _ in range(trials // 2000):
        batch = Trials(PLAN, sizes, 2000, random)
        for name, design in designs.items():
            errors[name] += batch.decided(design).any(axis=0).sum() / trials
    return {name: Figure(p, (p * (1 - p) / trials) ** 0.5, ALPHA) for name, p in errors.items()}


if __name__ == "__main__":
    for name, sizes in SIZES.items():
        found = challenge(sizes, int(sys.argv[1]) if sys.argv[1:] else 200_000)
        print(name, *(f"{k} {x.value:.4f} ± {x.error:.4f}" for k, x in found.items()), sep=" | ")
