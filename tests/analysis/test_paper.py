"""What a finished trial says for a paper, and what a committee is told beside its decision."""

import numpy as np
import pandas as pd
import pytest

import dtlc
from support import said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
DOSES = {"arms": ["Low", "High"], "control": "Placebo", "n": 50, "rule": "dtl"}
MEANS = "arm stage n_new mean"


def paper(found):
    return said(found).partition("For a paper")[2].partition("For the statistician")[0]


@pytest.fixture
def patients():
    """Low leaves after stage 1, with five patients in its pipeline. Every 17th is lost."""
    random = np.random.default_rng(3)
    sizes = [("Placebo", 1, 52), ("Low", 1, 50), ("High", 1, 49)]
    sizes += [("Placebo", 2, 51), ("Low", 2, 5), ("High", 2, 53)]
    data = pd.DataFrame([row[:2] for row in sizes for _ in range(row[2])], columns=["arm", "stage"])
    data["CHG"] = random.normal(size=len(data)) - 1.0 * (data.arm == "High")
    data["marker"] = data.CHG + random.normal(size=len(data))
    data.loc[::17, "CHG"] = np.nan
    return data


def analysed(data):
    return data[(data.arm != "Low") | (data.stage == 1)].dropna().groupby("arm")


def test_each_groups_results_leave_out_its_pipeline(patients):
    found = dtlc.analyse(None, patients, **DOSES, effect=-0.5, columns={"outcome": "CHG"})
    words = paper(found)
    for name, own in analysed(patients).CHG:
        assert f"{len(own)} on {name} (mean {own.mean():#.4g}, SD {own.std():#.4g})" in words
    lost = patients[patients.arm == "Placebo"].CHG.isna().sum()
    assert f"no outcome were left out: {lost} on Placebo" in words
    assert "last analysis were left out: 5 on Low" in words
    assert "The outcome was CHG" in words and "A lower difference in means is better" in words
    assert f"At analysis 2, z was {found.z[1][1]:.3f} for High" in words
    assert f"conditionally unbiased estimate {found.unbiased[1]:#.3g}" in words


@pytest.mark.parametrize(
    ("settings", "summary", "test"),
    [
        (
            {"control_rate": 0.5, "rate": 0.3},
            lambda y: f"{y.sum():.0f} with the event, {y.mean():.1%}",
            "Mantel and Haenszel's",
        ),
        (
            {"control_count": 0.5, "count_ratio": 0.5},
            lambda y: f"{y.sum():.0f} events in an exposure of {len(y)}",
            "the score test of the rate ratio, allowing for the dispersion",
        ),
        (
            {"categories": [0.5, 0.5], "odds_ratio": 2},
            lambda y: f"{(y == 1).sum()} and {(y == 2).sum()}, by category",
            "van Elteren's",
        ),
    ],
)
def test_other_endpoints_give_their_own_results_and_test(patients, settings, summary, test):
    outcome = (patients.CHG > 0).where(patients.CHG.notna()).astype(float)
    data = patients.assign(outcome=outcome + ("categories" in settings), site=patients.index % 2)
    words = paper(dtlc.analyse(None, data, **DOSES, **settings, strata="site"))
    for name, own in analysed(data).outcome:
        assert f"{len(own)} on {name} ({summary(own)})" in words
    assert f"The test was {test}, stratified by site" in words


def test_time_to_event_gives_events_and_patients():
    rows = [(k, 1 + i, int(i % (2 + k) == 0)) for k in (0, 1) for i in range(60)]
    words = paper(dtlc.analyse(None, table(rows, "arm time event"), arms=1, hazard_ratio=0.5))
    assert "events analysed were 30 on control (in 60 patients) and 20 on Arm 1 (in 60" in words
    assert "the log-rank test. A lower hazard ratio is better" in words


def test_an_early_outcome_is_named_and_the_last_analysis_asks_for_totals(patients):
    plan = DOSES | {"effect": -0.5, "early_effect": -0.5, "correlation": 0.5}
    plan["columns"] = {"outcome": "CHG", "early": "marker"}
    interim = said(dtlc.analyse(None, patients[patients.stage == 1], **plan))
    assert "final outcomes, from all stages together: 100 on Placebo and 100 on High" in interim
    final = dtlc.analyse(None, patients, **plan)
    assert "read an early outcome, marker. The final outcome was CHG" in paper(final)
    assert "Early z at 1 z at 2" in said(final)


def test_the_committee_is_told_which_direction_counts():
    data = table([(0, 1, 50, 0), (1, 1, 50, 0.2), (2, 1, 50, -0.2)], MEANS)
    for effect, kept, side in ((0.4, 1, "Higher"), (-0.4, 2, "Lower")):
        found = dtlc.analyse(None, data, arms=2, n=50, effect=effect, sd=1)
        decision = said(found).partition("Results so far")[0]
        assert found.kept == [kept]
        assert f"{side} is better, as the design seeks a difference of {effect}" in decision


def test_an_interval_that_contradicts_the_decision_is_explained():
    plan = {"schedule": "3:1", "n": 50, "effect": 0.5, "sd": 1, "error_rate": "fwer"}
    boundary = dtlc.evaluate(**plan).upper[-1]
    for gap in (0.01, 1):
        mean = (boundary + gap) * (2 / 100) ** 0.5
        rows = [(0, 1, 50, 0), (1, 1, 50, mean), (2, 1, 50, 0), (3, 1, 50, -0.1)]
        found = dtlc.analyse(None, table([*rows, (0, 2, 50, 0), (1, 2, 50, mean)], MEANS), **plan)
        assert found.superior == [1]
        covers = found.simultaneous_interval[0][0] < 0
        assert ("yet its simultaneous interval covers 0" in paper(found)) == covers == (gap < 1)


@pytest.mark.parametrize("more", [50, 100])
def test_a_closed_tests_caveat_reaches_the_paper(more):
    rows = [(k, 1, 50, mean) for k, mean in enumerate([0, 0.3, 0.2])]
    rows += [(k, 2, more, 0.5 * bool(k)) for k in range(3)]
    plan = {
        "schedule": "2:1",
        "stop_when": "any",
        "testing": "closed",
        "n": 50,
        "effect": 0.5,
        "sd": 1,
    }
    words = paper(dtlc.analyse(None, table(rows, MEANS), **plan))
    assert ("confidence of 95% is not guaranteed" in words) == (more > 50)
    assert "a z test, with the planned sd" in words and "gives no p-value" in words


def test_a_stage_may_be_called_a_cohort_and_a_likely_outcome_is_suggested(patients):
    plan = DOSES | {"effect": -0.5}
    with pytest.raises(dtlc.DtlcError, match="as in columns = outcome=CHG"):
        dtlc.analyse(None, patients, **plan)
    named = patients.assign(stage="Cohort " + patients.stage.astype(str))
    first, second = (
        dtlc.analyse(None, d, **plan, columns="outcome=CHG") for d in (patients, named)
    )
    assert first.z == second.z


def test_the_protocol_gives_what_the_size_and_the_proof_rest_on():
    plan = {"schedule": "3:1", "rule": "dtl", "effect": -0.4, "sd": 1.1, "error_rate": "fwer"}
    words = said(dtlc.report(**plan, control="Placebo").html)
    assert "a difference of -0.4 (SD 1.1)" in words and "Lower is better." in words
    assert "control (Placebo)" in words and "That is for arms of one size" in words
    assert "arms of one size" not in said(dtlc.report(**plan, testing="closed").html)
