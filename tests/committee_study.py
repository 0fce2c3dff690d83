"""A committee that seeks a false claim: python tests/committee_study.py gives its table.

At each interim analysis it tries every choice of arms and of sizes, and takes that with the best
chance of a false claim. The groups then recruit a little more or less than it asked. From dtlc it
takes only the boundaries that analyse returns. Those do not depend on the last stage's outcomes, so
each trial's last stage is played many times.
"""

import sys
import warnings
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

import dtlc
from analysis_study import ALPHA, Figure

REPLAYS, TILT, N = 4000, 1.2, 40


@dataclass(frozen=True)
class Case:
    plan: dict
    effects: tuple
    stray: float = 0.25
    control_ratios: tuple = (1,)
    """It may also choose among these, for the stage to come."""


def z_of(totals, sizes):
    means = totals / sizes
    return (means[..., 1:] - means[..., :1]) / np.sqrt(1 / sizes[1:] + 1 / sizes[0])


class Committee:
    def __init__(self, case, testing, seed=1):
        self.case, self.random = case, np.random.default_rng(seed)
        self.plan = {
            "effect": 0.5,
            "sd": 1,
            "n": N,
            "error_rate": "fwer",
            "testing": testing,
        } | case.plan
        self.truth, self.null = np.array([0, *case.effects]), np.array(case.effects) <= 0
        self.upper = dtlc.evaluate(**self.plan).upper
        self.noise = self.random.standard_normal((REPLAYS, len(self.truth)))

    def replay(self, totals, sizes, added, noise):
        z = z_of(totals + added * self.truth + np.sqrt(added) * noise, sizes + added)
        return np.where(added[1:] > 0, z, -np.inf)

    def choose(self, totals, sizes, present, j):
        subsets = [c for k in range(len(present)) for c in combinations(present, k + 1)]
        options = []
        for arms, n, ratio in product(subsets, (N / 4, N, 6 * N), self.case.control_ratios):
            options.append(np.isin(range(len(sizes)), arms) * n)
            options[-1][0] = n * ratio

        def chance(added):
            z = self.replay(totals, sizes, added, self.noise[:1000])
            return (z[:, self.null] > self.upper[j]).any(axis=1).mean()

        return max(options, key=chance)

    def trial(self):
        """Its weight, its chance of a false claim, and whether analyse decided as expected."""
        groups, stages = len(self.truth), len(self.upper)
        totals, sizes, added = np.zeros(groups), np.zeros(groups), np.full(groups, N)
        noise, rows, z = self.random.standard_normal((stages, groups)), [], []
        # A poor control is drawn more often, and weighted down, as most false claims follow one.
        noise[0, 0] -= TILT
        for j in range(stages):
            if j:
                added = self.choose(totals, sizes, np.flatnonzero(added[1:]) + 1, j)
            added = np.ceil(added * (1 + self.case.stray * self.random.uniform(-1, 1, groups)))
            fresh = self.random.standard_normal((REPLAYS - 1, groups)) * (j + 1 == stages)
            z.append(self.replay(totals, sizes, added, np.vstack([noise[j], fresh])))
            new = added * self.truth + np.sqrt(added) * noise[j]
            rows += [
                {"arm": g, "stage": j + 1, "n_new": int(n), "mean": new[g] / n}
                for g, n in enumerate(added)
                if n
            ]
            totals, sizes = totals + new, sizes + added
            z[-1] = z[-1] if j + 1 == stages else np.repeat(z[-1][:1], REPLAYS, axis=0)
        went_on = [(np.flatnonzero(np.isfinite(later[0])) + 1).tolist() for later in z[1:]]
        result = dtlc.analyse(None, rows, **self.plan, went_on=went_on)
        superior = self.claims(result, np.stack(z, axis=2))
        return (
            np.exp(TILT * noise[0, 0] + TILT**2 / 2),
            superior[:, self.null].any(axis=1).mean(),
            result.superior == (np.flatnonzero(superior[0]) + 1).tolist(),
        )

    @staticmethod
    def claims(result, z):
        if result.intersections is None:
            return z[..., -1] > result.upper[-1]
        superior = np.ones(z.shape[:2], bool)
        for one in result.intersections:
            arms = np.array(one["arms"]) - 1
            upper = np.array([np.inf if u is None else u for u in one["upper"]])
            superior[:, arms] &= (z[:, arms] > upper).any(axis=(1, 2))[:, None]
        return superior


def challenge(case, testing, trials):
    """The family-wise error, and the share of trials that analyse decided otherwise."""
    with warnings.catch_warnings(action="ignore"):
        committee = Committee(case, testing)
        weights, chances, agreed = np.array([committee.trial() for _ in range(trials)]).T
    errors = weights * chances
    return Figure(errors.mean(), errors.std() / np.sqrt(trials), ALPHA), 1 - agreed.mean()


SELECT = {"rule": "dtl", "schedule": [3, 1]}
CASES = {
    "3:1": Case(SELECT, (0, 0, 0)),
    "3:1, one arm works": Case(SELECT, (0, 0, 1)),
    "3:2:1, `all`, Pocock": Case({"schedule": [3, 2, 1], "boundary": "pocock"}, (0, 0, 0)),
}
UNPROVED = Case(SELECT, (0, 1, 1), control_ratios=(0.1, 1, 10))

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    for name, case in (CASES | {"3:1, two arms work, picks the ratio": UNPROVED}).items():
        for testing in ("planned", "closed") if case.plan is SELECT else ("closed",):
            error, wrong = challenge(case, testing, count)
            print(name, testing, f"{error.value:.4f} ± {error.error:.4f}", wrong, flush=True)
