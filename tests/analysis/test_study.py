"""A quick, seeded run of the opponent."""

import numpy as np
import pytest

import dtlc
from analysis_study import ALPHA, CASES, THREE, Case, Opponent, biases, challenge


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_opponent_breaks_no_guarantee(name):
    figures = challenge(CASES[name], 150_000, 2)
    assert {what: figure for what, figure in figures.items() if not figure.holds} == {}
    # An opponent that came nowhere near alpha would prove nothing.
    assert figures["error"].value > 0.7 * ALPHA


@pytest.mark.slow
def test_only_the_unbiased_estimate_has_no_bias():
    (plain, noise), (unbiased, own_noise) = biases(150)
    assert plain > 3 * noise and abs(unbiased) < 3 * own_noise


def test_conditional_power_is_what_follows_a_short_first_stage():
    case = Case(THREE | {"error_rate": "fwer"}, (0.5,) * 3, [0.7, 1.3, 1])
    opponent, first = Opponent(case), np.array([0, 0.5, 0.3, 0.1])
    draw = opponent.draw
    opponent.draw = lambda trials: np.where([True, False, False], first[:, None], draw(trials))
    found = opponent.analyse(first[:, None], [1, 1, 1])
    powers = [arm["target"] for arm in found.conditional_power[:2]]
    assert powers == pytest.approx(opponent.play(200_000).superior.mean(axis=0)[:2], abs=0.0035)


def test_a_designs_bound_is_reached_by_a_committee_that_claims_every_crossing():
    design = dtlc.design(schedule=[3, 2, 1], boundary="pocock", effect=0.5, sd=1, error_rate="fwer")
    plan = {"schedule": [3, 2, 1], "stop_when": "any", "n": design.n, "upper": design.upper}
    error = Opponent(Case(plan, (0,) * 3)).play(200_000).superior.any(axis=1).mean()
    assert error == pytest.approx(design.fwer_bound, abs=0.0013)
