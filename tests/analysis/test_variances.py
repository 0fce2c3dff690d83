"""Boundaries use the variances that z uses."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import dtlc
from support import said, table

SELECT = {"schedule": [4, 1], "rule": "dtl", "effect": 0.2, "error_rate": "fwer"}
COLUMNS = "arm stage n_new mean sd"


def rows(sd, n=339):
    first = [(k, 1, n, mean, sd[k]) for k, mean in enumerate([0, 0.2, 0.1, 0, -0.1])]
    return table([*first, (0, 2, n, 0, sd[0]), (1, 2, n, 0.2, sd[1])], COLUMNS)


def dunnett(upper, correlation, arms=3):
    cov = correlation + (1 - correlation) * np.eye(arms)
    return 1 - multivariate_normal.cdf([upper] * arms, cov=cov, abseps=1e-6, releps=0)


@pytest.mark.parametrize("testing", ["planned", "closed"])
def test_arms_with_twice_the_controls_sd_get_a_higher_boundary(testing):
    found = dtlc.analyse(None, rows([1, 2, 2, 2, 2]), **SELECT, testing=testing, n=339)
    assert found.upper[1] == pytest.approx(2.4146, abs=2e-3 if testing == "closed" else 1e-4)
    assert "at the sizes and sds observed" in said(found)


def test_the_boundary_holds_the_level_at_those_sds():
    sd = np.array([1, 0.5, 3, 2, 1])
    upper = dtlc.analyse(None, rows(sd), **SELECT).upper[1]
    stages = np.random.default_rng(1).standard_normal((2, 1_000_000, 5)) * sd
    z = [(m[:, 1:] - m[:, :1]) / np.hypot(sd[1:], 1) for m in (stages[0], stages.sum(0) / 2**0.5)]
    last = np.take_along_axis(z[1], z[0].argmax(axis=1)[:, None], 1)
    assert (last > upper).mean() == pytest.approx(0.025, abs=5e-4)


def test_sds_in_the_planned_proportions_move_nothing():
    found = dtlc.analyse(None, rows([3] * 5)[:5], **SELECT)
    assert found.upper_ahead == dtlc.design(**SELECT).upper[1:]


def test_an_analysis_is_timed_by_its_patients_and_not_by_their_sds():
    plan = {"arms": 1, "stages": 2, "effect": 0.5, "n": 50, "boundary": "spend-obf"}
    found = dtlc.analyse(None, table([(0, 1, 50, 0, 1), (1, 1, 50, 0.1, 4)], COLUMNS), **plan)
    assert found.upper == pytest.approx(found.upper_planned, abs=1e-6)


@pytest.mark.parametrize("layout", [{"arms": 1}, {"arms": 2, "rule": "separate"}])
def test_the_sds_give_the_correlation_between_analyses(layout):
    """The control's second stage is much the larger, and its sd much the smaller."""
    pairs = [(f"control{k}" if layout["arms"] > 1 else 0, k) for k in range(1, layout["arms"] + 1)]
    parts = [(0, 1, 5000, 0, 1), (1, 1, 5000, 0, 4), (0, 2, 45000, 0, 1), (1, 2, 500, 0, 4)]
    data = table([(pair[g], *rest) for pair in pairs for g, *rest in parts], COLUMNS)
    plan = {"stages": 2, "effect": 0.05, "n": 5000, "boundary": "pocock", "futility": "none"}
    upper = dtlc.analyse(None, data, **layout, **plan).upper
    rho = np.sqrt((1 / 50000 + 16 / 5500) / (1 / 5000 + 16 / 5000))
    level = 1 - multivariate_normal.cdf(upper, cov=[[1, rho], [rho, 1]])
    assert level == pytest.approx(0.025, abs=2e-5)


@pytest.mark.parametrize(
    ("plan", "events", "control_share"),
    [
        ({"control_rate": 0.95, "null_rate": 0.85, "rate": 0.95}, 1900, 0.0475 / 0.175),
        (
            {"control_count": 1, "null_count_ratio": 0.5, "count_ratio": 0.3, "dispersion": 0},
            2000,
            1 / 3,
        ),
    ],
)
def test_at_a_margin_the_arms_variance_is_that_of_the_margin(plan, events, control_share):
    data = table([(k, 2000, events) for k in range(4)], "arm n events")
    found = dtlc.analyse(None, data, rule="multi-arm", arms=3, n=2000, error_rate="fwer", **plan)
    assert dunnett(found.upper[0], control_share) == pytest.approx(0.025, abs=2e-5)
    assert found.upper[0] > found.upper_planned[0] > norm.isf(0.025)
