"""The tests of a set, and the search that stands in for testing every set."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import log_ndtr, ndtr
from scipy.stats import norm

from dtlc.multiplicity.closure import members
from dtlc.multiplicity.combination import Cases, Combination, StageData
from dtlc.multiplicity.intersections import IntersectionTest
from dtlc.multiplicity.searching import all_rejected

TESTS = ("dunnett", "simes", "bonferroni")


def p_value(name, z, shares=(0.5,) * 4, counted=None):
    z = np.array(z, float)[:, None]
    counted = np.ones(z.shape, bool) if counted is None else np.array(counted, bool)[:, None]
    return ndtr(-IntersectionTest(name, shares)(z, counted)[0])


@pytest.mark.parametrize("top", [-2.0, 0.3, 1.2, 2.5, 7.0, 15.0])
@pytest.mark.parametrize(
    "shares", [(0.5,) * 12, (0.01, 0.3, 0.9), (0.999, 0.99, 0.2), (0.0, 0.0)], ids=len
)
def test_dunnetts_p_value_is_that_of_adaptive_quadrature(top, shares):
    def above(x):
        each = log_ndtr((top - np.sqrt(shares) * x) / np.sqrt(1 - np.array(shares)))
        return -np.expm1(each.sum()) * norm.pdf(x)

    edges = sorted({0.0, *(top * np.sqrt(shares)), *(top / np.sqrt(s) for s in shares if s > 0.8)})
    expected = quad(above, -12, 30, points=edges, epsabs=0, epsrel=1e-11, limit=400)[0]
    z = [top, *[top - 1] * (len(shares) - 1)]
    assert p_value("dunnett", z, shares) == pytest.approx(expected, rel=1e-8, abs=0)


def test_simes_and_bonferroni_count_a_silent_arm_and_no_absent_one():
    z = [*norm.isf([0.02, 0.03]), -np.inf, -np.inf]
    assert p_value("simes", z, counted=[1, 1, 1, 0]) == pytest.approx(0.045)
    assert p_value("bonferroni", z, counted=[1, 1, 1, 0]) == pytest.approx(0.06)
    assert p_value("simes", [-2, *z[2:], -np.inf], counted=[1, 0, 0, 0]) == pytest.approx(ndtr(2))


@pytest.mark.parametrize("shares", [(0.5,) * 12, (0.1, 0.1, 0.4, 0.95, 0.6)], ids=len)
def test_the_table_is_close_to_the_integral(shares):
    random = np.random.default_rng(1)
    counted = random.random((len(shares), 300)) < 0.7
    z = np.where(counted, random.uniform(-4, 9, 300), -np.inf)
    exact, table = (IntersectionTest("dunnett", shares, many)(z, counted) for many in (0, 1))
    assert table[exact > -6] == pytest.approx(exact[exact > -6], abs=1e-4)


@pytest.mark.parametrize("name", TESTS)
def test_the_search_finds_the_arms_whose_every_set_is_rejected(name):
    random, arms, trials = np.random.default_rng(2), 7, 500
    local, present = Combination((0.2, 0.3, 0.5), (2.6, 2.2, 2.0)), np.ones((arms, trials), bool)
    for _ in range(3):
        z = np.where(present, random.normal(1.3, 1.1, present.shape), -np.inf)
        test = IntersectionTest(name, tuple(random.uniform(0.1, 0.8, arms)), True)
        local.stages.append(StageData(z, present, test))
        present = present & (random.random(present.shape) < 0.75)
    sets = np.repeat(members(arms), trials, axis=1)
    cases = Cases(sets, sets, np.tile(np.arange(trials), 2**arms - 1))
    rejected = local.is_rejected(cases).reshape(-1, trials)
    expected = np.array([rejected[own].all(axis=0) for own in members(arms)])
    found = all_rejected(local, *np.indices(expected.shape).reshape(2, -1))
    assert 0.1 < expected.mean() < 0.9 and (found == expected.ravel()).all()
    assert (local.rejected_alone() == rejected[-arms:]).all()
