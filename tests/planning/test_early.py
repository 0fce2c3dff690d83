"""Selection on an early outcome, in every command."""

import json
import subprocess
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm, ttest_ind

import dtlc
from support import ROOT, largest_gap, needs_r, python, said, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
REFERENCE = json.loads((ROOT / "tests/reference/early.json").read_text())
DOSES = REFERENCE["design"][0]["given"]
SMALL = {"schedule": [3, 1], "effect": 0.4, "early_effect": 0.6, "correlation": 0.5}
RATES = {"control_rate": 0.3, "rate": 0.2}
EARLY_RATES = {"early_control_rate": 0.4, "early_rate": 0.6}


@pytest.mark.parametrize("case", REFERENCE["evaluate"])
def test_evaluations_match_a_quadrature(case):
    found = dtlc.evaluate(**case["given"], outcomes="approximate")
    assert largest_gap(found, case["result"]) < 1e-7
    assert found.expected_n == pytest.approx(case["result"]["expected_n"], abs=1e-4)


def test_the_design_matches_a_quadrature_and_reopens(tmp_path):
    found, expected = dtlc.design(**DOSES), REFERENCE["design"][0]["result"]
    assert found.n == expected["n"]
    assert found.upper[1] == pytest.approx(expected["upper"][1], abs=1e-6)
    for key in ("power", "fwer_global_null"):
        assert getattr(found, key) == pytest.approx(expected[key], abs=1e-7)
    (saved := tmp_path / "design.json").write_text(json.dumps(found.to_dict()))
    assert dtlc.design(saved) == found


def test_the_chance_that_the_best_arm_is_kept():
    found = dtlc.design(**SMALL | {"schedule": [2, 1], "early_effect": 0.3})
    assert found.best_kept == pytest.approx(norm.cdf(0.3 * np.sqrt(found.n[0] / 2)), abs=1e-7)


def test_a_correlation_of_one_is_one_outcome():
    plan = {"rule": "dtl", "schedule": [4, 2, 1], "n": 30, "effects": [0.4, 0.2, 0, -0.1], "sd": 2}
    one = textbook.evaluate(**plan).to_dict()
    two = textbook.evaluate(**plan, early_effects=plan["effects"], early_sd=2, correlation=1)
    assert largest_gap(two, one) < 1e-9


@st.composite
def trials(draw):
    layout = draw(
        st.sampled_from(
            [
                {"schedule": [3, 1]},
                {"schedule": [3, 2, 1], "futility": 0},
                {"schedule": [3, 2], "arm_ratio": [1, 2, 1.5], "sd": [1, 2, 1, 0.7]},
                {"rule": "mams", "arms": 3, "stages": 3, "control_ratio": [2, 1.5, 1.2]},
                {"rule": "separate", "arms": 3, "stages": 2, "sd": [1, 2, 1, 0.7]},
            ]
        )
    )
    three = st.lists(st.sampled_from([-0.2, 0, 0.3, 0.5]), min_size=3, max_size=3)
    rho = draw(st.sampled_from([-1, -0.6, 0, 0.3, 0.9]))
    return layout | {
        "n": 30,
        "effects": draw(three),
        "early_effects": draw(three),
        "correlation": rho,
    }


@pytest.mark.slow
@given(trials())
@settings(max_examples=20)
def test_both_integrators_agree_with_simulated_pairs(plan):
    plan["outcomes"] = "approximate"
    exact = dtlc.evaluate(**plan).to_dict()
    played = dtlc.simulate(**plan, trials=100_000)
    assert largest_gap(played, exact) < 4.5 * played.error
    if len(exact["n"]) == 2:
        assert largest_gap(dtlc.evaluate(**plan, method="rectangles"), exact) < 4e-5


@pytest.mark.parametrize(
    ("early", "final"),
    [
        *product(
            [{"early_effect": 0.2}, {"early_control_rate": 0.6, "early_rate": 0.7}],
            [{"effect": 0.2}, RATES],
        ),
        ({"early_categories": [0.3, 0.3, 0.4], "early_odds_ratio": 1.5}, {"effect": 0.2}),
        ({"early_effect": 0.2}, {"control_count": 2, "count_ratio": 0.8, "dispersion": 0.5}),
    ],
)
def test_many_patients_pairs_come_close_to_normal_theory(early, final):
    plan = {"schedule": [3, 1], "n": [400, 500], "correlation": 0.6, **early, **final}
    null = {"effects": [0] * 3, "early_effects": [0] * 3}
    played = textbook.simulate(**plan, **null, outcomes="patients", trials=200_000)
    assert played.fwer == pytest.approx(textbook.evaluate(**plan, **null).fwer, abs=0.002)
    assert played.fwer > textbook.evaluate(**plan | {"correlation": 0.2}, **null).fwer + 0.008


def test_few_patients_pairs_are_those_drawn_one_by_one():
    plan = {"schedule": [2, 1], "n": [3, 5], "upper": 2, "effects": [0.5, 0], "correlation": 0.8}
    played = textbook.simulate(**plan, early_effects=[0, 0.4], outcomes="patients", trials=400_000)
    early, rest = np.random.default_rng(2).standard_normal((2, 3, 400_000, 5))
    final = 0.8 * early + 0.6 * rest + np.array([0, 0.5, 0])[:, None, None]
    early[2] += 0.4
    first = ttest_ind(early[1:, :, :3], early[:1, :, :3], axis=2, equal_var=False).statistic
    last = ttest_ind(final[1], final[0], axis=1, equal_var=False).statistic
    assert played.reject[0][1] == pytest.approx(
        np.mean((first[0] > first[1]) & (last > 2)), abs=0.002
    )


@pytest.mark.parametrize("layout", [{}, {"futility": 0.5}, {"arm_ratio": [1, 2, 1]}])
def test_no_correlation_and_no_early_effects_break_the_error(layout):
    design = dtlc.design(**SMALL, **layout, error_rate="fwer")
    plan = SMALL | layout | {"n": design.n, "upper": design.upper, "effects": [0] * 3}
    errors = [
        dtlc.simulate(**plan | {"correlation": rho}, early_effects=early, trials=300_000).fwer
        for rho in (-1, 1)
        for early in ([0, 0, 0], [2, 2, 2], [0.1, 0, 0.1])
    ]
    assert 0.02 < max(errors) < 0.025 + 9e-4


def test_the_calendar_waits_for_each_outcome_and_compare_shows_the_saving():
    found = dtlc.compare(**SMALL, accrual=20, early_delay=1, delay=6)
    own, late = found["own"], found["final-outcome"]
    assert own.times[0] == pytest.approx(4 * own.n[0] / 20 + 1)
    assert own.times[1] == pytest.approx(own.recruited[1] / 20 + 6)
    assert late.times[0] == pytest.approx(4 * late.n[0] / 20 + 6)
    assert f"and not {late.max_n}" in said(found)


def test_a_report_and_a_search_take_it():
    plan = {"schedule": [3, 1], **RATES, **EARLY_RATES, "correlation": 0.3, "error_rate": "fwer"}
    report = dtlc.report(**plan, trials=2000)
    for name in ("correlation", "effect"):
        powers = report.plots[f"power_by_early_{name}"].axes[0].lines[0].get_ydata()
        assert min(powers) < report.design.power < max(powers)
    best = dtlc.optimise(**plan).best
    assert best.max_n < report.design.max_n and best.power >= 0.9 and best.fwer_max < 0.0250001


def test_a_derivation_has_rho_and_agrees_with_cuts():
    text = said(dtlc.derive(**SMALL, event="phi2"))
    assert "√2·ρ/4" in text and "η'" in text
    assert f"P(Φ2) = {dtlc.design(**SMALL).power:.6f}"[:-1] in text


@pytest.mark.parametrize("more", [{}, {"method": "rectangles"}, {"arm_ratio": [1, 2, 1]}])
def test_a_generated_program_designs_it(more, tmp_path):
    plan = SMALL | {"error_rate": "fwer", "futility": 0} | more
    dtlc.generate(**plan).save(tmp_path / "program.py")
    found, design = json.loads(python(tmp_path / "program.py").stdout), dtlc.design(**plan)
    assert found["n"] == design.n and found["power"] == pytest.approx(design.power, abs=5e-5)


@needs_r("mvtnorm")
def test_a_generated_r_program_designs_it(tmp_path):
    dtlc.generate(**SMALL, futility=0, language="r").save(tmp_path / "program.R")
    output = subprocess.run(["Rscript", tmp_path / "program.R"], capture_output=True, check=True)
    found = dict(line.split(maxsplit=1) for line in output.stdout.decode().splitlines())
    design = dtlc.design(**SMALL, futility=0)
    for key in ("power", "fwer_global_null", "fwer_futility_ignored"):
        assert float(found[key]) == pytest.approx(getattr(design, key), abs=5e-5)


def patients(stage, arms, n=40):
    random, means = np.random.default_rng(stage), {0: (0, 0), 1: (0, 1), 2: (1, 0.8), 3: (0, 0)}
    return [
        {"arm": k, "stage": stage, "early": early, "outcome": final}
        for k in arms
        for early, final in random.normal(means[k], 1, (n, 2)).tolist()
    ]


def test_analyse_selects_on_the_early_outcome_and_tests_the_final_one():
    plan, first = SMALL | {"n": 40, "error_rate": "fwer"}, patients(1, range(4))
    interim = textbook.analyse(None, [row | {"outcome": None} for row in first], **plan)
    assert (interim.kept, interim.outcome, interim.interval) == ([2], "early", [None] * 3)
    assert interim.conditional_power == [None] * 3
    rows = [row | {"outcome": None} if row["arm"] == 3 else row for row in first]
    final = textbook.analyse(None, rows := rows + patients(2, (0, 2)), **plan)
    arm, control = ([row["outcome"] for row in rows if row["arm"] == k] for k in (2, 0))
    assert final.z[1] == pytest.approx([interim.z[1][0], ttest_ind(arm, control).statistic])
    sd = [np.std([r["outcome"] for r in rows if r["arm"] == k], ddof=1) for k in range(3)]
    as_seen = textbook.evaluate(
        schedule=[3, 1], rule="dtl", error_rate="fwer", effect=1, n=40, sd=[*sd, np.mean(sd[1:])]
    ).upper[1]
    assert final.upper[1] == pytest.approx(as_seen, abs=1e-5)
    assert (final.superior, final.unbiased, final.fwer_is_proved) == ([2], [None] * 3, False)
    assert final.estimate[0] > 0.5 and final.estimate[2] is None
    uneven = textbook.analyse(None, first[:-5] + patients(2, (0, 2)), **plan)
    assert not uneven.fwer_is_proved and "has no proof" in said(uneven)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"correlation": None}, "needs correlation"),
        ({"early_effect": None}, "correlation is for an early outcome"),
        ({"rule": "superiority-dtl"}, "set rule to dtl"),
        ({"testing": "closed"}, "testing = closed"),
        ({"futility": 0, "binding": True}, "remove binding"),
        ({"accrual": 10, "delay": 3}, "needs early_delay"),
        ({"early_effect": None, "early_hazard_ratio": 0.7, "accrual": 9}, "is the final outcome"),
        ({"early_effect": None, "early_rate": 0.5}, "begin with early_"),
        (
            {"effect": None, "early_effect": None, **RATES, **EARLY_RATES, "correlation": 0.9},
            "allow",
        ),
        ({"early_effect": None, "early_hazard_ratio": 0.7, "outcomes": "patients"}, "or binary"),
        ({"effects": [0.3, 0, 0]}, "give early_effects too"),
        ({"schedule": None, "rule": "mams", "arms": 2, "upper": [3, 2]}, "give inf"),
    ],
)
def test_what_cannot_be_done_is_refused(change, words):
    with pytest.raises(dtlc.DtlcError, match=words):
        dtlc.evaluate(**SMALL | change)
