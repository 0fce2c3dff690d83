"""The default tests: an arm with fewer bad events ranks higher, and each keeps its level."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm, t

import dtlc
from covariate_study import false_claims
from made_up import ENDPOINTS, patients, settings_for
from support import ROOT, said

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
CASES = ROOT / "tests/reference/cases"
STAGES, BASELINES = [(0, 1)], ["age", "sex", "region"]
SELECT = {"arms": 3, "schedule": "3:1"}


def analyse(endpoint, frame, **more):
    plan = settings_for(endpoint, STAGES, arms=1, outcomes="approximate", covariates=BASELINES)
    return dtlc.analyse(None, frame, **plan | more)


def test_a_count_arm_with_no_events_is_recommended():
    plan = SELECT | {"control_count": 0.6, "count_ratio": 0.4, "dispersion": 0}
    found = dtlc.analyse(None, CASES / "count-zero.csv", **plan)
    assert [row[0] for row in found.z] == pytest.approx([26**0.5, 19 / 33**0.5, 8 / 44**0.5])
    assert found.recommended == [1] and found.estimate[0] == 0
    assert found.interval[0][0] == 0 < found.interval[0][1] < found.interval[1][1]


@pytest.mark.parametrize("name", ["logistic-rank.csv", "logistic-zero.csv"])
def test_the_arm_with_fewest_events_leads_in_a_logistic_model(name):
    plan = SELECT | {"control_rate": 0.3, "rate": 0.1, "covariates": "age"}
    found = dtlc.analyse(None, CASES / name, **plan)
    assert np.argmax([row[0] for row in found.z]) == 0 and found.guarantees[0]["basis"] != "none"


def test_strata_keep_a_variance_for_each_group():
    """clubSandwich gives t = 1.85 on 77.7 df, and one variance z = 2.21."""
    plan = {"arms": 1, "effect": 0.63, "control_ratio": 2, "strata": "site"}
    found, plain, pooled = (
        dtlc.analyse(None, CASES / "unequal-variance.csv", **plan, **more)
        for more in ({}, {"t_boundaries": False}, {"adjusted_test": "wald", "t_boundaries": False})
    )
    assert plain.z[0][0] == pytest.approx(1.85, abs=0.005) and not found.superior
    assert found.z[0][0] == pytest.approx(norm.isf(t.sf(plain.z[0][0], 77.7)), abs=2e-5)
    assert pooled.z[0][0] == pytest.approx(2.21, abs=0.005)
    frame = pd.read_csv(CASES / "unequal-variance.csv")
    sums = frame.groupby(["arm", "site"]).outcome.agg(["count", "mean", "std"])
    assert dtlc.analyse(None, sums, **plan).z[0] == pytest.approx(found.z[0])


def test_the_adjusted_t_has_the_hc2_variance():
    frame = patients("normal", STAGES)
    fit = smf.ols("outcome ~ arm + age + sex + region + C(site)", frame).fit(cov_type="HC2")
    found = analyse("normal", frame, strata="site", t_boundaries=False)
    assert found.z[0][0] == pytest.approx(fit.tvalues.arm) and "HC2" in said(found)


@pytest.mark.parametrize("endpoint", ["binary", "ordinal", "count", "survival"])
def test_the_full_model_gives_the_estimate_and_the_interval_inverts_the_test(endpoint):
    frame = patients(endpoint, STAGES)
    found, wald = (analyse(endpoint, frame, adjusted_test=test) for test in ("score", "wald"))
    assert found.estimate == pytest.approx(wald.estimate) and "the score test of" in said(found)
    assert found.z[0] == pytest.approx(wald.z[0], rel=0.1)
    if endpoint != "binary":
        name = next(key for key in ENDPOINTS[endpoint] if key.endswith("ratio"))
        limit = found.plain_interval[0][endpoint != "ordinal"]
        target = {name: limit * (2 if endpoint == "ordinal" else 0.5), f"null_{name}": limit}
        assert analyse(endpoint, frame, **target).z[0][0] == pytest.approx(norm.isf(0.025))


def test_with_a_category_alone_the_logistic_test_is_mantel_and_haenszels():
    frame = patients("binary", STAGES)
    found = analyse("binary", frame, covariates=["sex"], strata="sex")
    assert found.z[0] == pytest.approx(analyse("binary", frame, covariates=None, strata="sex").z[0])


@pytest.mark.parametrize("stops", [(1,), (0,), (0, 1)], ids=["arm", "control", "both"])
@pytest.mark.parametrize("endpoint", ["binary", "ordinal", "count", "survival"])
def test_a_group_with_no_events_never_stops_an_analysis(endpoint, stops, tmp_path):
    frame, part = patients(endpoint, STAGES), "event" if endpoint == "survival" else "outcome"
    frame.loc[frame.arm.isin(stops), part] = int(endpoint == "ordinal")
    if endpoint == "survival" and len(stops) == 2:
        with pytest.raises(dtlc.DtlcError, match="no new event"):
            analyse(endpoint, frame)
        return
    (found := analyse(endpoint, frame)).save(tmp_path / "saved.json")
    assert np.sign(found.z[0][0]) == {(1,): 1, (0,): -1, (0, 1): 0}[stops]
    if len(stops) == 1:
        low, high = found.plain_interval[0]
        assert found.estimate[0] in (0, np.inf) and (0 < high < 1 or 1 < low < np.inf)


@pytest.mark.parametrize("covariates", [None, "age"])
def test_two_arms_with_no_deaths_tie_and_beat_a_third(covariates):
    frame = patients("survival", [(1, 2, 3)])
    frame["event"] *= frame.arm == 3
    plan = {"rule": "pairwise", "arms": 3, "stages": 1, "hazard_ratio": 0.5, "n": 30}
    found = dtlc.analyse(None, frame, **plan, covariates=covariates)
    assert found.pairs[0]["z"] == [0] and found.beats == [[1, 3], [2, 3]]


def test_wald_is_not_ignored_in_silence():
    with pytest.warns(dtlc.DtlcWarning, match="adjusted_test is not used"):
        analyse("count", patients("count", STAGES), covariates=None, adjusted_test="wald")


def test_covariates_that_foretell_every_outcome_are_left_out():
    frame = patients("binary", STAGES)
    with pytest.warns(dtlc.DtlcWarning, match="foretell every outcome exactly"):
        found = analyse("binary", frame.assign(age=frame.outcome + frame.id / 1e3))
    plain = analyse("binary", frame, covariates=None).z[0][0]
    assert found.z[0][0] == pytest.approx(plain * (1 - 1 / len(frame)) ** 0.5)


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(i, marks=pytest.mark.slow) for i in range(quick, slow))]


@pytest.mark.parametrize("seed", seeds(1, 12))
@pytest.mark.parametrize("covariates", [None, ["age"], BASELINES], ids=str)
@pytest.mark.parametrize("endpoint", ["binary", "count"])
def test_z_is_highest_when_an_arms_last_bad_event_has_gone(endpoint, covariates, seed):
    frame, random, z = patients(endpoint, STAGES, n=30, seed=seed), np.random.default_rng(seed), []
    events = np.repeat(frame.index[frame.arm == 1], frame.outcome[frame.arm == 1])
    for left, row in zip(itertools.count(len(events) - 1, -1), random.permutation(events)):
        frame.loc[row, "outcome"] -= 1
        if left < 8 or left % 5 == 0:
            z.append(analyse(endpoint, frame, covariates=covariates, n=30).z[0][0])
    assert not frame.outcome[frame.arm == 1].any() and z[-1] > max(z[:-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("endpoint", "sizes", "covariates", "stages"),
    [
        ("normal", (30, 30), 3, 1),
        ("binary", (30, 30), 3, 2),
        ("ordinal", (30, 30), 3, 1),
        ("count", (60, 30), 0, 1),
        ("count", (60, 30), 3, 1),
        ("survival", (60, 30), 3, 1),
    ],
    ids=str,
)
def test_the_level_holds_at_the_designs_boundaries(endpoint, sizes, covariates, stages):
    share, _ = false_claims(endpoint, sizes, covariates, stages, 50_000)
    assert 0.02 < share < 1.1 * 0.025
