"""Beta spending, the figures at the end of a trial, and the committee's report."""

import json

import numpy as np
import pytest
from scipy.stats import norm
from statsmodels.duration.survfunc import SurvfuncRight

import dtlc
from final_study import CASES, study
from support import POPTARTS, ROOT, python, said, table, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
REFERENCE = json.loads((ROOT / "tests/reference/final.json").read_text())
SPENT = {"effect": 0.5, "sd": 1, "boundary": "spend-obf", "futility": "spend-power:2"}


@pytest.mark.parametrize("case", REFERENCE["spending"])
def test_spending_matches_rpact(case):
    found = textbook.design(**case["given"])
    assert found.upper == pytest.approx(case["upper"], abs=5e-5)
    if "lower" in case:
        assert found.lower[:-1] == pytest.approx(case["lower"], abs=5e-4)
        assert 0 <= found.n[-1] - case["last_size"] < 3


@pytest.mark.parametrize("layout", [{"rule": "mams", "arms": 3}, {"schedule": [3, 2, 1]}])
@pytest.mark.parametrize("binding", [True, False])
def test_a_lone_arm_at_the_target_leaves_as_was_spent(layout, binding):
    found = dtlc.design(**layout, **SPENT, binding=binding, error_rate="fwer")
    stages = np.random.default_rng(1).normal(0.5, np.sqrt(2 / found.n[0]), (1_000_000, 2))
    first, second = (stages.cumsum(axis=1) * np.sqrt(found.n[0] / 2 / np.array([1, 2]))).T
    left = first <= found.lower[0]
    by_second = left | ((first <= found.upper[0]) & (second <= found.lower[1]))
    assert [left.mean(), by_second.mean()] == pytest.approx([0.1 / 9, 0.4 / 9], abs=7e-4)


def test_beta_is_spent_at_the_sizes_observed_and_alpha_is_held():
    plan = {"arms": 1, "stages": 3, "n": 30, **SPENT}
    rows = [(k, j + 1, n, 0.3 * k) for j, n in enumerate((20, 55, 85)) for k in (0, 1)]
    found = textbook.analyse(None, table(rows), **plan, cumulative=True)
    assert found.lower[0] == pytest.approx(0.5 * np.sqrt(10) + norm.ppf(0.1 * (20 / 90) ** 2))
    used = {"upper": found.upper, "futility": found.lower[:-1], "n": [20, 55, 85]}
    assert textbook.evaluate(arms=1, stages=3, effects=[0], **used).fwer == pytest.approx(0.025)


def test_a_search_and_the_programs_take_it(tmp_path):
    plan = {"arms": 1, "stages": 2, **SPENT}
    design, best = dtlc.design(**plan), dtlc.optimise(**plan).best
    spent = norm.cdf(best.lower[0] - 0.5 / np.sqrt(1 / best.n[0] + 1 / best.n_control[0]))
    assert spent == pytest.approx(0.1 * (best.n[0] / best.n[1]) ** 2, rel=0.05)
    dtlc.generate(**plan).save(tmp_path / "program.py")
    # A saved program has NumPy's rounding, and a design the kernel's.
    saved = json.loads(python(tmp_path / "program.py").stdout)
    assert saved["lower"] == pytest.approx(design.lower, abs=1e-10)
    assert repr(design.lower[0]) in dtlc.generate(**plan, language="r").source


@pytest.mark.parametrize("futility", ["spend-hsd", "spend:0.01,0.1", "spend-obf:3"])
def test_a_bad_spending_function_names_futility(futility):
    with pytest.raises(dtlc.DtlcError, match=r"^futility"):
        dtlc.design(arms=2, effect=0.5, futility=futility)


@pytest.mark.parametrize("case", REFERENCE["estimates"])
def test_final_inference_matches_a_quadrature(case):
    found = dtlc.analyse(
        None, table(case["rows"], "arm stage n_new mean"), **{"sd": 1} | case["plan"]
    )
    for key, expected in case["arm_1"].items():
        assert getattr(found, key)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("plan", [*CASES.values()][1:], ids=[*CASES][1:])
def test_the_final_interval_covers_and_the_estimate_is_median_unbiased(plan):
    for covered, too_high, reached, stopped in study(plan, (0.1, 0.4), 200_000, 45):
        assert (covered, too_high) == pytest.approx((0.95, 0.5), abs=0.004)
        assert abs(reached) < 0.004 < 0.02 < abs(stopped)


@pytest.mark.parametrize("gap", [-1e-3, 1e-3])
@pytest.mark.parametrize("error_rate", ["pwer", "fwer"])
def test_the_final_interval_agrees_with_the_decision(gap, error_rate):
    plan = {"rule": "separate", "arms": 2, "stages": 2, "n": 50, "effect": -0.5, "sd": 1}
    upper = dtlc.evaluate(**plan, error_rate=error_rate).upper[1]
    rows = [(f"control {k}", j, 50, 0.0) for k in (1, 2) for j in (1, 2)]
    last = 0.2 - 2 * (upper + gap) / np.sqrt(50)
    rows += [(1, 1, 50, -0.2), (1, 2, 50, last), (2, 1, 50, -0.2), (2, 2, 50, 0.0)]
    found = dtlc.analyse(None, table(rows, "arm stage n_new mean"), **plan, error_rate=error_rate)
    assert (found.final_interval[0][1] < 0) == (found.superior == [1]) == (gap > 0)


def test_arms_that_were_ranked_have_plain_intervals_and_no_final_ones():
    rows = [(k, 1, 50, 0.1 * k) for k in range(3)] + [(0, 2, 50, 0), (2, 2, 50, 0.6)]
    data = table(rows, "arm stage n_new mean")
    found = dtlc.analyse(None, data, rule="dtl", arms=2, n=50, effect=0.5, sd=1)
    assert found.plain_interval[0] == pytest.approx(0.1 + 0.2 * norm.ppf([0.025, 0.975]))
    assert found.interval[0] is None and found.final_p == [None, None]


def test_a_trial_with_no_events_ends_with_no_evidence():
    data = table([(0, 1, 20, 0), (1, 1, 20, 0)], "arm stage n events")
    found = dtlc.analyse(None, data, arms=1, control_rate=0.5, rate=0.1)
    assert (found.superior, found.final_p) == ([], [0.5])
    assert found.final_interval[0] == pytest.approx(found.plain_interval[0])


def test_the_report_leads_with_what_a_clinician_needs():
    interim, final = (
        said(dtlc.analyse(POPTARTS, ROOT / f"examples/poptarts_made_up{part}.csv"))
        for part in ("_1", "")
    )
    parts = [
        "Decision: stop",
        "Carvedilol -5.6 -10.8 to -0.6",
        "For a paper",
        "For the statistician",
    ]
    assert [*map(final.index, parts)] == sorted(map(final.index, parts))
    assert "After analysis 1, Carvedilol and Amiodarone went on" in final
    assert "For a paper" not in interim


def test_a_survival_report_draws_kaplan_meier_curves():
    random = np.random.default_rng(1)
    rows = [(k, round(random.exponential(9)) + 1, int(random.random() < 0.7)) for k in [0, 1] * 60]
    found = dtlc.analyse(None, table(rows, "arm time event"), arms=1, hazard_ratio=0.5)
    theirs = SurvfuncRight(*np.array([row[1:] for row in rows if row[0] == 1]).T)
    assert np.interp(theirs.surv_times, *found._curves[1]) == pytest.approx(theirs.surv_prob)
    assert "Kaplan-Meier" in found.render("html")
