"""The count test in small strata holds its level."""

import itertools

import numpy as np
import pytest

import dtlc
from dtlc.trial.endpoints.count_score import CountSums

PLAN = {"arms": 1, "n": 100, "control_count": 2, "count_ratio": 0.7, "dispersion": 1}


def counts(random, shape, mean=2.0):
    return random.poisson(mean * random.exponential(size=shape))


def analyse(control, arm, **settings):
    """Each is by [stratum, patient]."""
    rows = [
        {"arm": group, "site": site, "outcome": int(y)}
        for group, seen in enumerate((control, arm))
        for site, row in enumerate(seen)
        for y in row
    ]
    return dtlc.analyse(None, rows, **PLAN | settings, strata="site")


def test_z_is_the_permutation_tests():
    seen = counts(np.random.default_rng(1), (50, 4))
    shuffled = [[row[list(c)].sum() for c in itertools.combinations(range(4), 2)] for row in seen]
    z = (np.mean(shuffled, 1).sum() - seen[:, 2:].sum()) / np.sqrt(np.var(shuffled, 1).sum())
    found = analyse(seen[:, :2], seen[:, 2:])
    assert found.z == [[pytest.approx(z)]]
    assert found.estimate == [pytest.approx(seen[:, 2:].sum() / seen[:, :2].sum())]
    assert found.interval[0][0] < found.estimate[0] < found.interval[0][1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strata", "each", "margin"), [(50, 2, 1), (100, 1, 1), (50, 2, 0.7), (1, 40, 2)]
)
def test_it_holds_its_level(strata, each, margin):
    random, trials, crossed = np.random.default_rng(2), 20_000, 0
    for _ in range(trials):
        time = random.uniform(0.5, 1.5, (strata, 2, each))
        seen = counts(random, time.shape, 2 * time * [[margin], [1]])
        sums = [table.sum(axis=-1) for table in (seen, time, time**2, seen * [seen, time])]
        crossed += CountSums(*sums, None).z(np.log(margin)) < -1.96
    assert 0.01 < crossed / trials < 0.028
