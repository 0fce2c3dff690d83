"""An approximation is checked on the whole trial. The true values are from long simulations."""

import pytest

import dtlc
from support import said, textbook

MAMS = {"rule": "mams", "stages": 2, "futility": 0, "error_rate": "fwer"}
CALENDAR = {"control_median": 20, "accrual_time": 40, "follow_up": 20}
COUNTS = {
    "schedule": [3, 1],
    "rule": "dtl",
    "control_count": 3,
    "count_ratio": 0.4,
    "dispersion": 2,
}


@pytest.mark.parametrize(
    ("plan", "power"),
    [
        ({"arms": 4, "hazard_ratio": 0.5} | CALENDAR, 0.879),
        ({"arms": 5, "hazard_ratio": 0.55}, 0.882),
    ],
)
def test_many_arms_lose_power_on_a_time_to_event(plan, power):
    with pytest.warns(dtlc.DtlcWarning, match="own outcomes the power is about 0.8"):
        found = dtlc.design(**MAMS, **plan)
    assert found.power_on_patients == pytest.approx(power, abs=3 * found.power_on_patients_error)


def test_the_error_rate_of_counts_is_checked():
    with pytest.warns(
        dtlc.DtlcWarning, match=r"FWER under the global null is about 0\.03[0-3]? and"
    ):
        found = dtlc.design(**COUNTS, error_rate="fwer")
    assert "own outcomes, under the global null, it is 0.03" in found.guarantees[0]["reasons"][1]
    with pytest.warns(dtlc.DtlcWarning, match="FWER under the global null is about 0.03"):
        dtlc.evaluate(**COUNTS, error_rate="fwer", effects=[0, 0, 0])


@pytest.mark.parametrize(
    "plan",
    [
        {"control_count": 2, "count_ratio": 0.8},
        {"categories": [0.3, 0.4, 0.3], "odds_ratio": 1.5},
        {"hazard_ratio": 0.75},
    ],
)
def test_a_good_approximation_draws_no_warning(plan):
    found = dtlc.design(arms=1, stages=2, **plan)
    assert "On the patients' own outcomes" not in " ".join(found.notes)
    assert found.power_on_patients == pytest.approx(0.9, abs=0.015)


def test_a_trial_too_large_to_check_says_so():
    found = dtlc.design(arms=3, hazard_ratio=0.95)
    assert found.power_on_patients is None and "not checked on patients" in said(found)


@pytest.mark.parametrize("futility", ["none", "zero"])
def test_an_estimated_variance_counts_at_the_last_analysis_too(futility):
    with pytest.warns(
        dtlc.DtlcWarning, match="with the variance estimated, the PWER is about 0.03"
    ):
        textbook.evaluate(arms=1, stages=2, n=8, effect=1, futility=futility)


def test_a_gap_in_a_large_trial_is_followed_up():
    calendar = {"control_median": 60, "accrual_time": 24, "follow_up": 12}
    with pytest.warns(dtlc.DtlcWarning, match="own outcomes the power is about 0.8"):
        dtlc.design(arms=3, hazard_ratio=0.75, control_ratio=3, **calendar)


def test_the_power_of_a_closed_test_allows_for_its_earlier_stops():
    plan = {"schedule": "3:3", "boundary": "pocock", "effect": 0.5, "uninteresting": 0.35}
    plan |= {"power": 0.8, "testing": "closed"}
    with pytest.warns(dtlc.DtlcWarning, match="whole step-down test the power is about 0.79"):
        found = dtlc.design(**plan)
    played = dtlc.simulate(**plan, trials=200_000)
    assert found.guarantees[1]["basis"] == "approximate"
    assert sum(played.recommend[0]) < found.power - 0.01 < sum(played.reject[0])
