"""Files as trials publish them, stratified tests, and the statistician's own models."""

import datetime
import json
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.stats import norm, rankdata
from statsmodels.duration.survfunc import survdiff

import dtlc
from dtlc.trial.data import labelled
from support import cli, needs_r, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
SURVIVAL = {"arms": 1, "hazard_ratio": 0.6}


@needs_r("survival")
@pytest.mark.parametrize("writer", ["write.csv", "write.table"])
def test_rs_colon_trial_is_analysed_as_r_writes_it(writer, tmp_path):
    subprocess.run(
        ["Rscript", "-e", f"{writer}(survival::colon, 'colon')"], cwd=tmp_path, check=True
    )
    (plan := tmp_path / "trial.toml").write_text(
        'arms = ["Lev", "Lev+5FU"]\ncontrol = "Obs"\nrule = "multi-arm"\nwhere.etype = 2\n'
        '[columns]\narm = "rx"'
    )

    def z(*flags):
        found = cli("analyse", plan, tmp_path / "colon", "--json", *flags)
        return pytest.approx(np.ravel(json.loads(found.stdout)["z"]), abs=1e-6)

    assert z("--hazard-ratio", 0.7) == [0.238682, 3.156844]
    assert z("--hazard-ratio", 0.7, "--strata", "node4") == [0.333206, 3.179313]
    binary = ("--control-rate", 0.53, "--rate", 0.4, "--columns", "arm=rx,outcome=status")
    assert z(*binary, "--strata", "node4") == [0.449233, 3.195388]


@pytest.fixture(scope="module")
def patients():
    """With ties, a stratum that has only controls, and one that has a lone patient."""
    random = np.random.default_rng(7)
    site, arm = random.integers(0, 4, 300), random.integers(0, 2, 300)
    site[:6], arm[:6] = [4, 4, 4, 4, 4, 5], [0, 0, 0, 0, 0, 1]
    risk, exposure = np.exp(0.3 * site - 0.5 * arm), random.uniform(0.5, 2, 300)
    columns = {
        "time": np.ceil(random.exponential(8 / risk)),
        "event": (random.random(300) < 0.8) * 1,
        "dead": (random.random(300) < risk / (2 + risk)) * 1,
        "grade": np.digitize(random.logistic(np.log(risk)), [0, 1]) + 1,
        "score": random.normal(np.log(risk)).round(1),
        "visits": random.binomial(6, 1 - np.exp(-risk * exposure / 6)),
    }
    return pd.DataFrame({"arm": arm, "site": site, "years": exposure, **columns})


def stratified(patients, outcome, columns=(), **plan):
    columns = dict(columns, outcome=outcome) if outcome else None
    return dtlc.analyse(None, patients, arms=1, n=150, strata="site", columns=columns, **plan)


def test_the_stratified_log_rank_test_is_statsmodels(patients):
    found = stratified(patients, None, hazard_ratio=0.6)
    own = patients[patients.site < 4]
    assert found.z[0][0] ** 2 == pytest.approx(
        survdiff(own.time, own.event, own.arm, strata=own.site)[0]
    )
    cox = sm.PHReg(own.time, own[["arm"]], own.event, strata=own.site, ties="breslow").fit()
    assert found.estimate == pytest.approx(np.exp(cox.params), abs=1e-6)


def test_mantel_haenszel_is_statsmodels_from_patients_and_from_summaries(patients):
    found = stratified(patients, "dead", control_rate=0.4, rate=0.3)
    tables = [
        pd.crosstab(own.arm, own.dead).to_numpy()
        for site, own in patients.groupby("site")
        if site < 4
    ]
    assert found.z[0][0] ** 2 == pytest.approx(
        sm.stats.StratifiedTable(tables).test_null_odds().statistic
    )
    assert found.estimate[0] == pytest.approx(
        smf.ols("dead ~ arm + C(site)", patients).fit().params.arm
    )
    sums = patients.groupby(["arm", "site"]).dead.agg(["count", "sum"])
    assert stratified(sums, None, control_rate=0.4, rate=0.3).z == found.z


def test_van_elterens_test_is_that_of_the_ranks_within_strata(patients):
    excess = variance = 0
    for _, own in patients[patients.site < 4].groupby("site"):
        scores, treated = rankdata(own.grade) / (len(own) + 1), own.arm.to_numpy()
        excess += (scores - scores.mean()) @ treated
        variance += scores.var(ddof=1) * treated.var() * len(own)
    plan = {"categories": [0.3, 0.3, 0.4], "odds_ratio": 2}
    found = stratified(patients, "grade", **plan)
    assert found.z[0][0] == pytest.approx(-excess / np.sqrt(variance))
    named = patients.assign(grade=patients.grade.map({1: "Well", 2: "Ill", 3: "Dead"}))
    assert stratified(named, "grade", **plan, levels="well, ill, dead").z == found.z
    with pytest.raises(dtlc.DtlcError, match="set levels"):
        stratified(named, "grade", **plan)


def test_stratified_means_are_the_linear_models(patients):
    fit = smf.ols("score ~ arm + C(site)", patients).fit()
    found = stratified(patients, "score", effect=-0.5, t_boundaries=True)
    assert found.estimate[0] == pytest.approx(fit.params.arm)
    robust = -fit.params.arm / fit.HC2_se.arm
    plain = stratified(patients, "score", effect=-0.5, t_boundaries=False)
    assert plain.z[0][0] == pytest.approx(robust) and 0 < found.z[0][0] < robust
    named = stratified(patients, "score", effect=-0.5, adjusted_test="wald")
    assert named.z[0][0] == pytest.approx(norm.isf(fit.pvalues.arm / 2))


def test_stratified_rates_are_the_poisson_models(patients):
    offset, poisson = np.log(patients.years), sm.families.Poisson()
    fit = smf.glm("visits ~ arm + C(site)", patients, offset=offset, family=poisson).fit(tol=1e-12)
    plan = {"control_count": 1.5, "count_ratio": 0.7, "columns": {"exposure": "years"}}
    found = stratified(patients, "visits", **plan)
    assert found.estimate[0] == pytest.approx(np.exp(fit.params.arm))
    sums = patients.groupby(["arm", "site"]).agg(
        n=("arm", "size"), events=("visits", "sum"), exposure=("years", "sum")
    )
    without = smf.glm("visits ~ C(site)", patients, offset=offset, family=poisson).fit(tol=1e-12)
    score = without.score_test(patients[["arm"]].to_numpy())[0]
    assert stratified(sums, None, **plan, dispersion=0).z[0][0] ** 2 == pytest.approx(score.item())


def test_strata_serve_a_trial_with_stages_and_a_pipeline(patients):
    later = patients.assign(stage=2, score=patients.score[::-1].to_numpy())
    other = patients[patients.arm == 1].assign(arm=2, score=lambda own: own.score + 0.5)
    data = pd.concat(
        [patients.assign(stage=1), other.assign(stage=1), later, other[:9].assign(stage=2)]
    )
    found = dtlc.analyse(
        None, data, arms=2, rule="dtl", n=150, effect=-0.3, strata="site", columns="outcome=score"
    )
    assert (found.followed, found.pipeline) == (True, [0, 0, 9]), found.notes
    assert found.unbiased[0] < 0


@pytest.fixture
def adam(patients):
    start = [datetime.date(2024, 1, 1) + datetime.timedelta(i) for i in range(300)]
    columns = {
        "USUBJID": [f"S-{i}" for i in range(300)],
        "TRTP": patients.arm.map({0: "Placebo", 1: "Drug"}),
        "STARTDT": start,
        "ADT": [
            day + datetime.timedelta(30 * t - 1)
            for day, t in zip(start, patients.time, strict=True)
        ],
        "AVAL": 30 * patients.time,
        "CNSR": (1 - patients.event) * (1.0 + patients.index % 2),
    }
    frame = pd.DataFrame(columns)
    return pd.concat(
        [frame.assign(PARAMCD="OS"), frame.assign(PARAMCD="PFS", CNSR=0.0)], ignore_index=True
    )


def test_an_adam_file_needs_no_mapping(adam, patients, tmp_path):
    pyreadstat.write_xport(adam, str(path := tmp_path / "adtte.xpt"), file_format_version=5)
    with pytest.raises(dtlc.DtlcError, match=r"PARAMCD has several values \(OS, PFS\): set where"):
        dtlc.analyse(None, path, **SURVIVAL)
    found = dtlc.analyse(None, path, **SURVIVAL, where="PARAMCD=OS")
    assert (found.z, found.groups) == (
        dtlc.analyse(None, patients, **SURVIVAL).z,
        ["Placebo", "Drug"],
    )
    assert found.read["left_out"] == {"not picked by where": 300}
    dated = patients.assign(entry=adam.STARTDT[:300], time=adam.ADT[:300])
    cut = {"stages": 2, "dates": "2024-12-31"} | SURVIVAL
    assert (
        dtlc.analyse(None, path, **cut, where="PARAMCD=OS").z == dtlc.analyse(None, dated, **cut).z
    )


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_labels_and_declared_missing_values_count(patients, suffix, tmp_path, monkeypatch):
    coded = pd.DataFrame({"rx": 2.0 - patients.arm, "vital": 2.0 - patients.dead})
    labels = {"rx": {1: "Drug", 2: "Usual"}, "vital": {1: "died", 2: "alive"}}
    more = {"missing_ranges": {"vital": [9]}} if suffix == "sav" else {}
    coded.loc[0, "vital"] = 9 if more else np.nan
    write, path = getattr(pyreadstat, f"write_{suffix}"), tmp_path / f"data.{suffix}"
    write(coded, str(path), variable_value_labels=labels, **more)
    plan = {"control_rate": 0.4, "rate": 0.3, "columns": "arm=rx,outcome=vital"}
    clean = dtlc.analyse(None, patients[1:], **plan | {"arms": 1, "columns": "outcome=dead"})
    by_label = {"arms": ["Drug"], "control": "Usual", "event_values": "died"}
    for names in (by_label, {"arms": "1,", "control": 2, "event_values": 1}):
        found = dtlc.analyse(None, path, **plan, **names)
        assert (found.z, found.missing) == (clean.z, [1, 0])
    monkeypatch.setattr(labelled, "find_spec", lambda name: None)
    with pytest.raises(dtlc.DtlcError, match=r"dtlc\[data\]"):
        dtlc.analyse(None, path, **plan, **by_label)


def test_arms_may_have_any_codes():
    rows = table([(1, 90, 0), (2, 90, 0.1), (3, 90, 0.6)], "arm n mean")
    for arms, kept in (("2,3", [2]), ([3, 2], [1])):
        assert (
            dtlc.analyse(None, rows, arms=arms, control=1, n=90, effect=0.3, sd=1).superior == kept
        )
    with pytest.raises(dtlc.DtlcError, match="arm = 1 is an unknown arm"):
        dtlc.analyse(None, rows, arms="2,3", effect=0.3, sd=1)
    with pytest.raises(dtlc.DtlcError, match="looks like a schedule"):
        dtlc.design(arms="3,2,1", effect=0.3, sd=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "columns found are rx, days, status.*columns = arm=rx,time=NAME"),
        ({"columns": "arm=rx"}, "one of these sets.*columns = time=NAME"),
        ({"columns": "arm=trt"}, "columns names trt, which is no column"),
        ({"columns": "arm=rx,tme=days"}, "the part tme.*Did you mean time"),
        ({"columns": "arm=rx,time=days"}, "status = 2 is not yes or no: set event_values"),
        (
            {"columns": "arm=rx,time=days", "event_values": "dead"},
            "none of event_values is in status",
        ),
        (
            {"columns": "arm=rx,time=days", "where": "status=3"},
            "no row meets where. status has 2, 1",
        ),
        ({"columns": "arm=rx,time=days", "strata": "site"}, "strata names site"),
        ({"columns": "arm"}, "must be pairs"),
    ],
)
def test_a_header_or_a_mapping_that_does_not_fit_is_explained(settings, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        dtlc.analyse(None, table([(0, 5, 2), (1, 9, 1)], "rx days status"), **SURVIVAL, **settings)


def test_the_analysis_is_saved_with_the_trial(patients, tmp_path):
    settings = {"where": {"site": [0, 1]}, "event_values": 1, "columns": {"time_days": "time"}}
    found = dtlc.analyse(None, patients, **SURVIVAL, **settings)
    assert found.read["used"] == (patients.site < 2).sum()
    for name in ("saved.toml", "saved.json"):
        found.save(tmp_path / name)
        assert dtlc.analyse(tmp_path / name, patients).z == found.z


def test_what_the_data_have_no_use_for_is_pointed_out(patients):
    data = patients.assign(outcome=patients.score, df=9)
    found = dtlc.analyse(None, data, arms=1, n=150, effect=0.5, event_values=1)
    assert "no use for the column df and the setting event_values" in found.notes[0]


@pytest.mark.parametrize("plan", [{"arms": 1}, {"rule": "pairwise", "arms": 2}], ids=str)
def test_a_whole_trial_with_no_stages_is_not_taken_for_its_first_analysis(plan, patients):
    data = patients.assign(outcome=patients.score, arm=patients.arm + ("rule" in plan))
    plan = plan | {"stages": 2, "n": 75, "effect": 0.5}
    with pytest.raises(dtlc.DtlcError, match="name no analysis, and have 200%"):
        dtlc.analyse(None, data, **plan)
    assert dtlc.analyse(None, data.assign(stage=1), **plan).analysis == 1


@pytest.mark.parametrize(
    ("row", "settings"),
    [
        ({"hazard_ratio": 0.6, "lower": 0.4216, "upper": 0.8538}, {}),
        ({"hazard_ratio": 0.6, "lower": 0.4462, "upper": 0.8067}, {"confidence": "90%"}),
        ({"hazard_ratio": 0.6, "se": 0.18, "z": -2.838}, {}),
        ({"coef": -0.5108, "conf.low": -0.8636, "conf.high": -0.158}, {}),
        ({"z": -2.838, "events": 124}, {"z_sign": "estimate"}),
        ({"z": 2.838, "events": 124}, {"z_sign": "benefit"}),
    ],
)
def test_what_a_model_prints_gives_its_z(row, settings):
    found = dtlc.analyse(None, [{"arm": 1} | row], **SURVIVAL, **settings)
    assert (found.z[0][0], found.estimate[0]) == pytest.approx((2.838, 0.6), abs=2e-3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"odds_ratio": 0.6, "se": 0.18}, "not this design's measure, the hazard ratio"),
        ({"estimate": 0.6, "lower": 0.3, "upper": 1.2}, "If it is a ratio, name its column so"),
        (
            {"hazard_ratio": 0.6, "se": 0.108, "lower": 0.42, "upper": 0.85},
            "different standard errors",
        ),
        ({"hazard_ratio": -0.5, "se": 0.18}, "must be above 0"),
    ],
)
def test_a_models_figures_that_cannot_be_right_are_refused(row, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        dtlc.analyse(None, [{"arm": 1} | row], **SURVIVAL)


def test_df_and_events_are_used():
    few = dtlc.analyse(None, [{"arm": 1, "estimate": 0.62, "se": 0.31, "df": 10}], arms=1, effect=1)
    assert (few.z[0][0], few.superior) == (pytest.approx(1.79, abs=5e-3), [])
    row = {"arm": 1, "estimate": -0.55, "se": 0.18, "events": 160}
    found = dtlc.analyse(None, [row], **SURVIVAL, boundary="spend-obf", n=[80, 160])
    assert found.upper == pytest.approx([2.963], abs=5e-4)
