"""Selection on an early outcome, and a test of survival: the design and its patients."""

import json

import numpy as np
import pytest
from scipy.stats import kstest

import dtlc
from dtlc.simulation.linking import EarlyEvent, beside, score_of
from seamless_study import PLAN, SIZES, Trials, challenge
from support import largest_gap, python, said

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
SURVIVAL = {"schedule": [3, 1], "hazard_ratio": 0.7, "error_rate": "fwer", "correlation": 0.6}
CALENDAR = {"control_median": 14, "accrual": 20, "follow_up": 12}
EARLY = {
    "binary": {"early_control_rate": 0.3, "early_rate": 0.55, "early_delay": 2},
    "normal": {"early_effect": -0.5, "early_delay": 1, "dropout": 0.1},
    "event": {"early_hazard_ratio": 0.6, "early_control_median": 6},
}
RESPONSE = SURVIVAL | CALENDAR | EARLY["binary"]
LOOKS = RESPONSE | {"schedule": [3, 1, 1]}


def test_the_size_of_the_selection_gives_the_patients_deaths_and_months():
    found = dtlc.design(**RESPONSE, early_n=60)
    assert found.n[0] == 60 and 0.9 <= found.power < 0.902 < found.best_kept
    assert (found.times[0], found.recruited[0]) == pytest.approx((14, 280))
    assert found.times[1] == pytest.approx(found.accrual_time + 12)
    fewer = dtlc.evaluate(**RESPONSE, n=[60, found.n[1] - 1])
    assert sum(fewer.recommend[0]) < 0.9
    assert "First cohort's share of the events" in said(found)


def test_with_one_look_the_boundary_is_that_of_one_outcome_at_the_first_cohorts_share():
    found = dtlc.evaluate(**RESPONSE, n=[60, 150])
    shares = [found.first_cohort_share[1], 1]
    plain = dtlc.design(rule="dtl", schedule=[3, 1], effect=0.01, timing=shares, error_rate="fwer")
    assert found.upper[1] == pytest.approx(plain.upper[1], abs=1e-5)


def test_with_two_looks_no_path_crosses_more_often_than_alpha():
    found = dtlc.evaluate(**LOOKS, n=[90, 80, 160], boundary="pocock")
    first = np.multiply(found.first_cohort_share[1:], [80, 160])
    random = np.random.default_rng(2)
    parts = np.diff([first, [80, 160] - first], prepend=0) ** 0.5
    own = (random.standard_normal((400_000, 4, 2)) * parts[0]).cumsum(axis=2)
    shared = (random.standard_normal((400_000, 1, 2)) * parts[1] * 2**0.5).cumsum(axis=2)
    z = (own[:, 1:] - own[:, :1] + shared) / np.sqrt([160, 320])
    assert found.upper[0] == np.inf and found.upper[1] == found.upper[2]
    assert (z > found.upper[1]).any(axis=(1, 2)).mean() == pytest.approx(0.025, abs=8e-4)


@pytest.mark.parametrize("more", [{}, {"futility": [-0.3, 0], "schedule": [3, 2, 2]}])
def test_the_integrals_agree_with_simulated_statistics_though_the_first_size_is_largest(more):
    plan = LOOKS | more | {"n": [90, 70, 140], "effects": [0.3, 0.1, 0], "early_effects": [0.4] * 3}
    exact, played = dtlc.evaluate(**plan), dtlc.simulate(**plan, trials=150_000)
    assert largest_gap(played, exact) < 4.5 * played.error
    assert played.expected_time == pytest.approx(exact.expected_time, rel=0.005)


@pytest.mark.parametrize("testing", ["planned", "combination"])
@pytest.mark.parametrize("kind", EARLY)
def test_normal_theory_has_the_correlation_and_the_months_that_patients_give(kind, testing):
    plan = SURVIVAL | CALENDAR | EARLY[kind] | {"n": [70, 130], "alpha": 0.3, "correlation": 0.9}
    plan |= {"effects": [0] * 3, "early_effects": [0] * 3, "testing": testing}
    theory = dtlc.evaluate(**plan, trials=50_000)
    patients = dtlc.simulate(**plan, outcomes="patients", trials=6_000)
    assert patients.fwer == pytest.approx(theory.fwer, abs=0.018)
    assert patients.expected_time == pytest.approx(theory.expected_time, rel=0.01)
    unlinked = dtlc.evaluate(**plan | {"correlation": -0.3}, trials=20_000)
    assert unlinked.fwer < theory.fwer - 0.05


@pytest.mark.parametrize("correlation", [-0.3, 0.5, 1])
def test_progression_free_time_keeps_its_own_distribution_and_ends_at_death(correlation):
    random = np.random.default_rng(1)
    death = random.exponential(20, 40_000)
    scores = beside(score_of(death, 0.05, -1), correlation, random.standard_normal(40_000))
    free = np.minimum(EarlyEvent((0.08,), -1, 1, True).times(0, scores, 0.05, correlation), death)
    assert kstest(0.08 * free, "expon").statistic < 0.01


@pytest.mark.slow
def test_the_power_is_that_of_an_independent_simulation_of_patients():
    plan = PLAN | {"schedule": [3, 1], "accrual": 16, "correlation": 0.8, "early_control_median": 8}
    found = dtlc.evaluate(**plan, n=[50, 150])
    played = Trials(plan, found.n, 5_000, np.random.default_rng(4), ((0.6, 1, 1), (0.7, 1, 1)))
    is_right = played.chosen[:, 0] == 1
    assert (played.decided(found)[0] & is_right).mean() == pytest.approx(
        sum(found.recommend[0]), abs=0.02
    )
    assert played.months[0].mean() == pytest.approx(found.expected_time, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", SIZES)
def test_an_opponent_who_picks_the_dose_on_progression_cannot_pass_alpha(name):
    found = challenge(SIZES[name], 30_000)
    for testing in ("planned", "combination"):
        assert 0.012 < found[testing].value < 0.025 + 2.5 * found[testing].error
    assert found["unadjusted"].value > 0.04


def test_the_combination_weighs_each_cohort_at_each_look_by_its_deaths(tmp_path):
    found = dtlc.design(**LOOKS, early_n=70, timing=[1, 2], testing="combination", trials=20_000)
    first = np.multiply(found.first_cohort_share[1:], found.n[1:]) / found.n[2]
    expected = np.diff([first, np.divide(found.n[1:], found.n[2]) - first], prepend=0).T.ravel()
    assert found.weights == pytest.approx(expected, abs=1e-5) and "Cohort 2 at 3" in said(found)
    found.save(saved := tmp_path / "design.json")
    assert dtlc.evaluate(saved, seed=3).weights == found.weights


@pytest.mark.parametrize("plan", [LOOKS | {"early_n": 110}, RESPONSE | {"timing": [1, 3]}])
def test_a_generated_program_has_the_normal_design(plan, tmp_path):
    dtlc.generate(**plan).save(tmp_path / "program.py")
    found, design = json.loads(python(tmp_path / "program.py").stdout), dtlc.design(**plan)
    assert found["n"] == design.n and found["power"] == pytest.approx(design.power, abs=1e-6)


def test_early_n_serves_any_early_outcome_and_a_margin_moves_its_futility():
    plan = {"schedule": [3, 1], "effect": 0.3, "early_effect": 0.6, "correlation": 0.5}
    found = dtlc.design(**plan, early_n=40)
    assert found.n[0] == 40 and dtlc.evaluate(**plan, n=[40, found.n[1] - 1]).reject[0][1] < 0.9
    given = plan | {"n": 40, "futility": 0, "effects": [0] * 3}
    shifted = dtlc.evaluate(**given, early_null_effect=0.2, early_effects=[0.2] * 3)
    assert shifted.stop == pytest.approx(dtlc.evaluate(**given, early_effects=[0] * 3).stop)


@pytest.mark.slow
def test_compare_and_the_report_set_it_beside_two_phases():
    report = dtlc.report(**RESPONSE, early_n=60, trials=4_000)
    assert "its planned share of the events" in report.html
    own, both = report.design, report.comparison.to_dict()["phase-3"]["with_phase_2"]
    assert both["power"] == pytest.approx(0.9, abs=0.003)
    assert both["recruited"] > own.recruited[-1] and both["time"] > own.times[-1]
    assert "timeline" in report.plots and "Phase II, then III" in report.html


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"early_n": 8}, "passes the selection with a chance of only"),
        ({"schedule": [3, 2, 1]}, "there is one selection"),
        ({"schedule": [3, 1, 1], "stop_at": [1, 2]}, "take 1 out of stop_at"),
        ({"control_ratio": [2, 1]}, "needs one control_ratio"),
        ({"early_control_median": 5}, "needs early_hazard_ratio"),
        ({"accrual_time": 8, "follow_up": None}, "too few patients"),
        (
            dict.fromkeys(EARLY["binary"]) | {"early_hazard_ratio": 0.6},
            "needs early_control_median",
        ),
        (
            dict.fromkeys(EARLY["binary"]) | EARLY["event"] | {"early_control_median": 13},
            "at death",
        ),
        (dict.fromkeys((*CALENDAR, "early_delay")) | {"outcomes": "patients"}, "is a calendar"),
    ],
)
def test_what_cannot_be_done_is_refused(change, words):
    with pytest.raises(dtlc.DtlcError, match=words):
        dtlc.design(**RESPONSE | change)


def test_the_chance_of_choosing_on_response_is_that_of_binomial_counts():
    rates = {"early_control_rate": 0.05, "early_rate": 0.3, "early_uninteresting_rate": 0.1}
    plan = {"schedule": [3, 1], "early_n": 40, "hazard_ratio": 0.7, "correlation": 0.4}
    plan |= {"control_median": 14, "accrual": 20, "follow_up": 12}
    random = np.random.default_rng(3)
    counts = random.binomial(40, [0.3, 0.1, 0.1], (200_000, 3)) + random.random((200_000, 3))
    chosen = (counts.argmax(axis=1) == 0).mean()
    assert dtlc.design(**plan, **rates).best_kept == pytest.approx(chosen, abs=0.005)
    with pytest.raises(dtlc.DtlcError, match="in before the selection"):
        dtlc.design(**plan | {"schedule": [3, 1, 1], "timing": [1, 90]}, **rates)
