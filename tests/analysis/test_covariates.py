"""Covariates are read rightly, and Wald's test agrees with R's or says why there is none."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm, t

import dtlc
from data_files import write
from made_up import ENDPOINTS, patients, r_prints, settings_for
from support import needs_r, said, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
STAGES = [(0, 1, 2), (0, 1)]
TWO = {"schedule": [2, 1], "went_on": [[1]], "covariates": ["age", "sex", "region"]}
TWO["adjusted_test"] = "wald"
TERMS = "treated + age + sex + region"
MODELS = {
    "normal": "coef(summary(lm(outcome ~ {terms}, d)))[2, 1:2]",
    "binary": "coef(summary(glm(outcome ~ {terms}, binomial, d, epsilon = 1e-14)))[2, 1:2]",
    "ordinal": "c(-1, 1) * coef(summary(MASS::polr(factor(outcome) ~ {terms}, transform(d, age = "
    "scale(age)), Hess = TRUE, control = list(reltol = 1e-15))))[1, 1:2]",
    "count": "coef(summary(MASS::glm.nb(outcome ~ {terms} + offset(log(exposure)), d, "
    "control = glm.control(1e-12, 100))))[2, 1:2]",
    "survival": "coef(summary(coxph(Surv(pmin(time, 12 * j - entry), event & entry + time <= "
    "12 * j + 1e-9) ~ {terms}, d)))[1, c(1, 3)]",
}


def analyse(endpoint, frame, **more):
    return textbook.analyse(None, frame, **settings_for(endpoint, STAGES, **TWO | more))


def in_r(endpoint, frame, terms, tmp_path, rows="stage <= j"):
    """The estimate and its standard error, for arm 1 at each analysis and arm 2 at the first."""
    frame.to_csv(tmp_path / "d.csv", index=False)
    rows = "entry <= 12 * j" if endpoint == "survival" else rows
    code = f"""library(survival); everyone <- read.csv("d.csv")
    for (case in list(c(1, 1), c(1, 2), c(2, 1))) {{
      j <- case[2]
      d <- transform(subset(everyone, arm %in% c(0, case[1]) & {rows}), treated = 1 * (arm > 0))
      cat({MODELS[endpoint].format(terms=terms)}, "")
    }}"""
    return np.reshape(r_prints(code, tmp_path), (3, 2)).T


@needs_r("MASS", "survival")
@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_each_adjusted_test_agrees_with_r(endpoint, strata, tmp_path):
    found = analyse(endpoint, frame := patients(endpoint, STAGES), strata=strata)
    site = " + strata(site)" if endpoint == "survival" else " + factor(site)"
    estimate, se = in_r(endpoint, frame, TERMS + site * bool(strata), tmp_path)
    sign = 1 if endpoint in ("normal", "ordinal") else -1
    # polr differentiates its gradient numerically.
    close = 2e-5 if endpoint == "ordinal" else 1e-6
    assert [*found.z[0], found.z[1][0]] == pytest.approx(sign * estimate / se, abs=close)
    natural = float if endpoint == "normal" else np.exp
    assert found.estimate[0] == pytest.approx(natural(estimate[1]), rel=close)
    ends = estimate[1] + norm.ppf([0.025, 0.975]) * se[1]
    assert found.plain_interval[0] == pytest.approx([*map(natural, ends)], rel=5 * close)
    assert "adjusted for age, sex and region" in said(found)
    assert any("covariates were measured" in line for line in found.guarantees[0]["conditions"])


@needs_r("coin")
def test_van_elterens_test_agrees_with_r(tmp_path):
    frame = patients("ordinal", STAGES)
    found = analyse("ordinal", frame, covariates=None, strata=["site", "sex"])
    frame.to_csv(tmp_path / "d.csv", index=False)
    (z,) = r_prints(
        """d <- subset(read.csv("d.csv"), arm < 2); d$block <- interaction(d$site, d$sex)
        d$score <- ave(d$outcome, d$block, FUN = function(y) rank(y) / (length(y) + 1))
        cat(coin::statistic(coin::independence_test(score ~ factor(arm) | block, d)))""",
        tmp_path,
    )
    assert found.z[0][1] == pytest.approx(z, abs=1e-9)


@pytest.mark.slow
@needs_r("MASS", "survival")
@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_a_combination_test_fits_each_stage(endpoint, tmp_path):
    frame = patients(endpoint, STAGES)
    found = analyse(endpoint, frame, testing="combination", trials=1000)
    estimate, se = in_r(endpoint, frame, TERMS, tmp_path, "stage == j")
    own = estimate[1] / se[1]
    if endpoint == "survival":
        own = np.diff(estimate / se**2)[0] / np.diff(se**-2)[0] ** 0.5
    assert abs(found.stage_z[0][1]) == pytest.approx(abs(own), abs=1e-4)
    assert found.stage_z[0][0] == found.z[0][0] and found.simultaneous_interval[0]


@needs_r("MASS", "survival")
@pytest.mark.parametrize("endpoint", ["binary", "count", "survival"])
def test_a_category_at_one_extreme_agrees_with_r(endpoint, tmp_path):
    frame = patients(endpoint, STAGES)
    frame.loc[frame.id % 25 == 0, ["region", "event" if "event" in frame else "outcome"]] = (
        "East",
        0,
    )
    found = analyse(endpoint, frame)
    estimate, se = in_r(endpoint, frame, TERMS, tmp_path)
    assert found.z[0] == pytest.approx(-(estimate / se)[:2], abs=1e-4)
    assert found.read["used"] == len(frame)


def linear_t(frame, terms=TERMS, arms=(1, 0)):
    own = frame[frame.arm.isin(arms)]
    fit = smf.ols(f"outcome ~ {terms}", own.assign(treated=1 * (own.arm == arms[0]))).fit()
    return fit.tvalues.treated, fit.df_resid


def test_it_goes_with_t_boundaries_a_margin_and_the_closed_test():
    frame = patients("normal", STAGES)
    value, df = linear_t(frame)
    found = analyse("normal", frame, t_boundaries=True, testing="closed")
    assert found.z[0][1] == pytest.approx(norm.isf(t.sf(value, df)))
    shifted = frame.assign(outcome=frame.outcome + 0.2 * (frame.arm > 0))
    assert analyse("normal", frame, null_effect=-0.2).z[0][1] == pytest.approx(linear_t(shifted)[0])


def test_it_goes_with_late_arms_no_control_and_an_early_outcome():
    frame = patients("normal", [(0, 1), (0, 1, 2), (0, 2)], effects=(0, 0.15, 0.15))
    plan = {"effect": 0.5, "stages": 2, "n": 60, "covariates": TWO["covariates"]}
    found = textbook.analyse(None, frame, **plan, joins=[0, 1], futility="none")
    late = linear_t(frame[frame.stage > 1], f"{TERMS} + C(stage)", (2, 0))
    assert found.z[1][1] == pytest.approx(late[0])
    frame = patients("normal", [(1, 2, 3)])
    found = textbook.analyse(None, frame, **plan, rule="pairwise", arms=3)
    assert found.pairs[-1]["z"] == pytest.approx([linear_t(frame, arms=(2, 3))[0]])
    assert "adjusted for age" in said(found) and "Welch" not in said(found)
    frame = patients("normal", STAGES).assign(early=patients("normal", STAGES).age.pow(2) % 3)
    found = analyse("normal", frame, early_effect=0.5, correlation=0.5)
    early = linear_t(frame[frame.stage == 1].assign(outcome=frame.early))[0]
    assert found.z[0] == pytest.approx([early, linear_t(frame)[0]])


def test_later_data_change_no_earlier_z():
    frame = patients("binary", STAGES)
    frame.loc[frame.id % 9 == 0, ["age", "sex"]] = None
    first, both = (
        analyse("binary", rows, missing_covariates="mean", went_on=None)
        for rows in (frame[frame.stage == 1], frame)
    )
    assert first.z[0][0] == both.z[0][0] and first.upper[0] == both.upper[0]


def test_a_missing_covariate_loses_no_patient():
    frame = patients("normal", STAGES)
    frame.loc[[4, 70], "age"] = None
    with pytest.raises(dtlc.DtlcError, match=r"row 5: the covariate age is missing.*1 more.*mean"):
        analyse("normal", frame)
    found = analyse("normal", frame, missing_covariates="mean")
    filled = frame.fillna({"age": frame.age[frame.arm < 2].mean()})
    assert found.z[0][1] == pytest.approx(linear_t(filled)[0]) and sum(found.n) == len(frame)
    assert "A missing value of age was given the mean" in said(found)
    frame.loc[[4, 70], "outcome"] = None
    assert sum(analyse("normal", frame).missing) == 2


def test_codes_are_categories_only_if_a_setting_or_their_labels_say_so(tmp_path):
    frame = patients("normal", STAGES)
    with pytest.raises(dtlc.DtlcError, match="set categorical = site"):
        analyse("normal", frame, covariates="site")
    linear, coded = (
        analyse("normal", frame, covariates="site", categorical=one) for one in ("none", "Site")
    )
    assert linear.z[0][1] == pytest.approx(linear_t(frame, "treated + site")[0])
    assert coded.z[0][1] == pytest.approx(linear_t(frame, "treated + C(site)")[0])
    labelled = write(tmp_path / "d.sav", frame, {"site": {1: "a", 2: "b", 3: "c"}})
    assert analyse("normal", labelled, covariates="site").z == coded.z
    linear.save(tmp_path / "saved.json")
    assert dtlc.analyse(tmp_path / "saved.json", frame).notes == linear.notes


@pytest.mark.parametrize("name", ["z", "size", "n", "group", "status", "se", "a b`$"])
def test_a_covariate_may_have_any_name_and_scale(name):
    frame = patients("binary", STAGES)
    usual = analyse("binary", frame, covariates="age")
    frame[name] = 1e9 + 1e4 * frame.age
    found = analyse("binary", frame, covariates=[name])
    assert found.z[0] == pytest.approx(usual.z[0]) and len(found.notes) == len(usual.notes)


@pytest.mark.parametrize(
    ("endpoint", "change", "settings", "message"),
    [
        ("binary", lambda d: {"age": d.outcome + d.id / 1e4}, {}, "separation"),
        ("binary", lambda d: {"sex": d.outcome}, {}, "there is separation"),
        (
            "binary",
            lambda d: {"outcome": d.outcome * (d.arm != 2)},
            {},
            "Arm 2.*adjusted_test = score",
        ),
        ("ordinal", lambda d: {"age": d.outcome + d.id / 1e4}, {}, "separation"),
        ("count", lambda d: {"outcome": d.outcome * (d.arm != 1)}, {}, "separation"),
        ("survival", lambda d: {"age": -np.minimum(d.time, 12 - d.entry)}, {}, "separation"),
        ("normal", lambda d: {"age": d.outcome}, {}, "foretell every outcome"),
        ("normal", lambda d: {"age": d.arm * 2.5}, {}, "tell which group each patient is in"),
        (
            "normal",
            lambda d: {"sex": "p" + d.id.astype(str)},
            {"categorical": "sex"},
            "tell which group",
        ),
        (
            "normal",
            lambda d: {"age": d.age.astype(object).mask(d.id == 3, ">90")},
            {},
            ">90 is not",
        ),
        ("normal", lambda d: {}, {"covariates": "weight"}, "covariates names weight, which is no"),
        ("normal", lambda d: {}, {"covariates": "outcome"}, "already the column for outcome"),
        ("normal", lambda d: {}, {"covariates": "age,AGE"}, "for another covariate"),
        ("normal", lambda d: {}, {"categorical": "site"}, "categorical names site"),
        ("binary", lambda d: {}, {"null_rate": 0.5}, "null_rate is a margin"),
    ],
)
def test_what_has_no_adjusted_test_is_refused(endpoint, change, settings, message):
    frame = patients(endpoint, STAGES)
    with pytest.raises(dtlc.DtlcError, match=message):
        analyse(endpoint, frame.assign(**change(frame)), **settings)


def test_summaries_are_refused():
    rows = [{"arm": k, "n": 50, "mean": k, "age": 60} for k in (0, 1)]
    with pytest.raises(dtlc.DtlcError, match="covariates needs a row for each patient"):
        dtlc.analyse(None, rows, arms=1, effect=0.5, covariates="age")


def test_a_model_that_cannot_hold_its_level_loses_the_guarantee():
    frame = patients("binary", STAGES, n=30)
    frame["region"] = [f"r{i % 9}" for i in frame.id]
    assert "too few for Wald's z" in said(found := analyse("binary", frame, n=30))
    assert found.guarantees[0]["basis"] == "none"
    frame = patients("normal", [(0, 0, 0, 1)])
    frame["outcome"] *= 1 + 2 * frame.arm
    found = textbook.analyse(None, frame, arms=1, effect=1, n=60, control_ratio=3, covariates="age")
    assert "has one variance" in said(found) and found.guarantees[0]["basis"] == "none"


@needs_r("MASS", "survival")
@pytest.mark.parametrize("time", [1e-3, 23.9])
def test_a_lone_patient_who_dies_first_or_last_does_not_stop_a_cox_model(time, tmp_path):
    frame = patients("survival", STAGES)
    frame["time"] = frame.time.clip(0.01, 20)
    lone = frame.index[frame.arm == 1][0]
    frame.loc[lone, ["region", "entry", "time", "event"]] = "Lone", 0, time, 1
    found = analyse("survival", frame)
    estimate, se = in_r("survival", frame, TERMS, tmp_path)
    assert found.z[0] == pytest.approx(-(estimate / se)[:2], abs=1e-4)


def test_units_in_a_covariate_get_a_question_and_a_failed_merge_a_warning():
    frame = patients("normal", STAGES)
    with pytest.raises(dtlc.DtlcError, match=r"holds \d+ different texts"):
        analyse("normal", frame.assign(age=[f"{age:.0f} years" for age in frame.age]))
    with pytest.warns(dtlc.DtlcWarning, match="age is missing for 60 of the 60 patients on Arm 1"):
        analyse(
            "normal", frame.assign(age=frame.age.where(frame.arm != 1)), missing_covariates="mean"
        )


def test_patients_times_terms_has_a_limit_that_strata_do_not_count_against(monkeypatch):
    random = np.random.default_rng(1)
    data = {"arm": [0, 1] * 1600, "site": np.arange(3200) // 8, "age": random.normal(size=3200)}
    data |= {"time": random.exponential(size=3200), "event": [1] * 3200}
    plan = {"arms": 1, "n": 1600, "hazard_ratio": 0.9, "outcomes": "approximate"}
    monkeypatch.setattr("dtlc.trial.endpoints.adjusting.MOST_ENTRIES", 10_000)
    assert dtlc.analyse(None, data, **plan, covariates="age", strata="site").n == [1600] * 2
    with pytest.raises(dtlc.LimitError, match=r"3,200 patients and 100 terms.*to strata"):
        fewer = data | {"site": data["site"] // 4}
        dtlc.analyse(None, fewer, **plan, covariates="site", categorical="site")
