"""Counts of events, in every command."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import dtlc
from support import said, table

COUNTS = {"control_count": 1.4, "count_ratio": 0.75}


@pytest.mark.parametrize(("dispersion", "size"), [(0.5, 678), (0, 424)])
def test_sizes_match_rpact(dispersion, size):
    assert dtlc.design(arms=1, **COUNTS, dispersion=dispersion).max_n == size
    halved = dtlc.design(
        arms=1, **COUNTS | {"control_count": 0.7}, exposure=2, dispersion=dispersion
    )
    assert halved.max_n == size


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"dispersion": 0.5},
        {"dispersion": 0, "count_ratio": 1.3, "exposure": 0.5},
        {"dispersion": 2, "count_ratio": 1, "null_count_ratio": 1.4},
    ],
    ids=str,
)
def test_patients_have_about_the_power_and_the_error_of_the_approximation(settings):
    trial = COUNTS | settings | {"arms": 2}
    rough, found = dtlc.design(**trial), dtlc.design(**trial, outcomes="patients", trials=40_000)
    assert found.n[0] == pytest.approx(rough.n[0], rel=0.05)
    assert found.pwer == pytest.approx(0.025, abs=0.003)
    assert ("non-inferior" in said(found)) == ("null_count_ratio" in settings)


def test_analyse_holds_its_error_on_patients_more_dispersed_than_planned():
    random, z = np.random.default_rng(1), []
    for _ in range(150):
        time = random.uniform(0.3, 2, 400)
        outcome = random.poisson(1.4 * time * random.gamma(0.5, 2, 400))
        data = {"arm": [0, 1] * 200, "stage": [1] * 400, "outcome": outcome, "exposure": time}
        z.append(dtlc.analyse(None, data, arms=1, n=200, upper=1.96, **COUNTS).z[0][0])
    assert np.std(z) == pytest.approx(1, abs=0.15)


def test_summaries_give_the_score_test_at_the_planned_dispersion():
    rows = table([(0, 1, 100, 150, 90), (1, 1, 110, 120, 105)], "arm stage n events exposure")
    found = dtlc.analyse(None, rows, arms=1, n=100, **COUNTS, dispersion=0.5)
    ratio, events, time = 120 / 105 / (150 / 90), np.array([150, 120]), np.array([90, 105])
    extra = 0.5 / np.array([100, 110])
    weights = 1 / (1 + extra * time * 270 / 195)
    rate = weights @ events / (weights @ time)
    variance = (rate / time + extra * rate**2).sum()
    assert found.estimate == [pytest.approx(ratio)] and found.measure == "rate ratio"
    assert found.z == [[pytest.approx((150 / 90 - 120 / 105) / math.sqrt(variance))]]
    assert found.read["groups"][1] == {
        "group": "Arm 1",
        "patients": 110,
        "events": 120,
        "exposure": 105,
    }


@pytest.mark.parametrize(
    ("row", "message"),
    [((1, 1, 1.5, 1), "must be a whole number"), ((1, 1, 2, 0), "exposure must")],
)
def test_impossible_counts_are_refused(row, message):
    with pytest.raises(dtlc.DtlcError, match=f"row 2: .*{message}"):
        dtlc.analyse(
            None, table([(0, 1, 1, 1), row], "arm stage outcome exposure"), arms=1, **COUNTS
        )


def test_every_command_takes_counts():
    trial = COUNTS | {"arms": 2, "dispersion": 0.3}
    design = dtlc.design(**trial, accrual=30, delay=12)
    assert "Count endpoint, negative binomial" in said(design) and design.times
    assert dtlc.compare(**trial)["superiority-dtl"].n == design.n
    assert dtlc.optimise(**trial).saving >= 0
    assert "log rate ratio" in said(dtlc.derive(**trial, event="phi1"))
    assert "rate ratio of 0.75" in dtlc.report(**trial, trials=2000).html
    program = dtlc.generate(**trial).module
    sd = math.sqrt((1 / 1.4 + 1 / 1.05) / 2 + 0.3)
    assert program.design(-math.log(0.75), sd=sd).n == design.n


def test_the_information_follows_the_exposure():
    plan = {"arms": 1, "n": [100, 200], "boundary": "spend-obf", "dispersion": 0.5, **COUNTS}
    rows = [(0, 1, 180, 90, 90), (1, 1, 180, 75, 90), (0, 2, 200, 200, 200), (1, 2, 200, 140, 200)]
    found = dtlc.analyse(None, table(rows, "arm stage n events exposure"), **plan, cumulative=True)
    poisson = (1 / 1.4 + 1 / 1.05) / 2
    time = 180 / (2 * poisson + 0.5) / (200 / (poisson + 0.5))
    assert found.upper[0] == pytest.approx(norm.isf(2 * norm.sf(norm.isf(0.0125) / time**0.5)))
    assert found.z[0][1] == pytest.approx(60 / math.sqrt(340 + 0.5 * 340**2 / 400))


def test_a_small_control_group_needs_a_lower_nominal_level():
    small = {"control_count": 3, "count_ratio": 0.4, "dispersion": 0.8, "boundary": "pocock"}
    assert dtlc.design(arms=1, stages=3, **small).nominal_alpha == 0.025
    assert dtlc.design(arms=1, stages=3, **small, control_ratio=0.5).nominal_alpha < 0.023
