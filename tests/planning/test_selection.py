import json
import math

import numpy as np
import pytest

import dtlc
from dtlc.codegen.driver import plans_of
from dtlc.kernel import walking
from dtlc.runtime.cuts import pairs
from dtlc.runtime.cuts.cost import count_levels
from support import NORMAL, ROSSINI, SELECTION, cli, largest_gap, python, textbook

DTL = dtlc.SuperiorityDropTheLoser


@pytest.mark.parametrize("case", SELECTION["evaluate"])
def test_evaluations_match_an_independent_quadrature(case):
    found = textbook.evaluate(**case["given"])
    assert (found.method, found.error <= 1e-7) == ("cuts", True)
    assert largest_gap(found, case["result"]) < 1e-7
    assert found.expected_n == pytest.approx(case["result"]["expected_n"], abs=1e-5)


@pytest.mark.parametrize("case", SELECTION["design"])
def test_designs_match_an_independent_quadrature(case):
    found, expected = textbook.design(**case["given"]), case["result"]
    assert (found.method, found.n) == ("cuts", expected["n"])
    assert [*found.upper, found.power] == pytest.approx(
        [*expected["upper"], expected["power"]], abs=1e-7
    )
    assert found.expected_n["lfc"] == pytest.approx(expected["expected_n"]["lfc"], abs=1e-5)


def test_separate_stopping_matches_the_mams_package():
    shape = {
        "boundary": "triangular",
        "futility": "triangular",
        "error_rate": "fwer",
        "alpha": 0.05,
    }
    found = textbook.design(
        rule="mams",
        stop_when="each",
        arms=4,
        stages=2,
        effect=0.5449254,
        uninteresting=0.177712,
        **shape,
    )
    assert ([round(z, 3) for z in (*found.upper, found.lower[0])], found.n[0]) == (
        [2.432, 2.293, 0.811],
        45,
    )


def test_non_binding_futility_matches_rpact():
    trial = {"arms": 1, "timing": [0.3, 0.67, 1], "boundary": "spend-obf", "stop_at": 2}
    found = dtlc.design(**trial, futility="0, none", binding=False, effect=0.01)
    assert found.upper == pytest.approx([math.inf, 2.5019, 1.9936], abs=5e-5)
    assert found.type_i_error < found.pwer == pytest.approx(0.025)


def test_rossini_2_matches_twenty_million_simulated_trials():
    null = dtlc.evaluate(**ROSSINI, binding=False, effects=[0] * 7)
    assert [null.fwer, null.fwer_futility_ignored] == pytest.approx([0.02476, 0.02889], abs=1e-4)
    found = dtlc.evaluate(**ROSSINI, effects=[0.15] + [0] * 6)
    assert (found.method, sum(found.recommend[0])) == ("cuts", pytest.approx(0.8156, abs=3e-4))


def test_one_arm_with_two_looks_is_the_plain_sequential_trial():
    plain = dtlc.design(arms=1, timing="0.5,1", effect=0.4)
    assert plain == dtlc.design(arms=1, stages=2, effect=0.4)
    assert plain.upper == pytest.approx([2.7965, 1.9774], abs=1e-4)


def test_a_non_binding_fwer_holds_both_obeyed_and_ignored():
    trial = {"arms": 3, "boundary": "pocock", "futility": [1.5, 1.5], "binding": False}
    design = dtlc.design(**trial, **NORMAL, error_rate="fwer")
    del trial["boundary"]
    errors = [
        [found.fwer, found.fwer_futility_ignored]
        for effects in ([0, 0, 0], [0, 0, 9], [0, 9, 9], [0, 0, 0.5], design.fwer_max_effects)
        if max(effects) < math.inf
        for found in [dtlc.evaluate(**trial, n=design.n, upper=design.upper, effects=effects)]
    ]
    assert np.max(errors) == pytest.approx(0.025, abs=2e-7)
    assert "futility is either always obeyed or always ignored" in " ".join(str(design).split())


@pytest.mark.parametrize(
    ("rule", "levels"),
    [
        (dtlc.Mams(3, 3, stop_when="each"), 0),
        (DTL([3, 3, 3]), 0),
        (DTL([4, 2, 1], futility=True), 1),
        (DTL([3, 1, 1], stop_when="any"), 1),
        (DTL([4, 2, 1], stop_when="any"), 2),
    ],
    ids=repr,
)
def test_the_cheapest_form_that_serves_is_taken(rule, levels):
    assert count_levels(plans_of(rule)) == levels


NEW_RULES = [
    {"schedule": "3:2:1", "stop_when": "any", "futility": [0, 0.5]},
    {"schedule": "3:2", "rule": "dtl", "futility": 0.3},
    {"schedule": "2:2:1", "sd": [1, 0.7, 1.4]},
    {"rule": "mams", "stop_when": "each", "arms": 2, "stages": 3, "arm_ratio": [1, 2]},
]


@pytest.mark.parametrize("trial", NEW_RULES, ids=str)
def test_both_back_ends_agree_on_the_new_rules(trial):
    arms = trial.get("arms") or int(trial["schedule"][0])
    trial = trial | {"n": 20, "alpha": 0.1, "effects": [0.5, 0.3, 0][:arms]}
    cuts, boxes = (
        dtlc.evaluate(**trial),
        dtlc.evaluate(**trial, method="rectangles", tolerance=1e-4),
    )
    keys = ("stop", "recommend", "reject", "fwer", "any_found", "all_found")
    assert (cuts.method, largest_gap(cuts, boxes, keys) < 1e-4) == ("cuts", True)


def test_merging_leaves_into_pairs_keeps_the_answer(monkeypatch):
    trial = {"schedule": "4:3:2:1", "stop_when": "any", "n": 20, "effects": [0.5, 0.2, 0.2, 0]}
    monkeypatch.setattr(walking, "natively", lambda *job: None)
    merged = dtlc.evaluate(**trial)
    monkeypatch.setattr(pairs, "WORTHWHILE", math.inf)
    assert 0 < largest_gap(merged, dtlc.evaluate(**trial)) < 1e-8


def test_each_arm_may_have_its_own_row_of_sizes(tmp_path):
    trial = ["--schedule", "2:1", "--n-control", "20,40", "--effects", "0.5,0.2", "--json"]
    rows = cli("evaluate", *trial, "--n", "10,20; 20,40", "-o", tmp_path / "saved.json").stdout
    ratios = json.loads(cli("evaluate", *trial, "--n", "10,20", "--arm-ratio", "1,2").stdout)
    assert json.loads(rows)["reject"] == ratios["reject"]
    assert cli("evaluate", tmp_path / "saved.json", "--json").stdout == rows
    # The arm that is smaller at the end adds more by staying.
    assert dtlc.evaluate(n=[[5, 30], [29, 31]], n_control=[9, 18], effects=[0, 0]).max_n == 77
    assert "n has 3 rows" in cli("evaluate", *trial, "--n", "[[1,2],[1,2],[1,2]]").stderr


def test_compare_shows_a_design_that_is_none_of_the_eight():
    trial = {"arms": 3, "stop_when": "any", "futility": 0, **NORMAL}
    table = textbook.compare(**trial)
    assert (len(table), table["own"]) == (9, textbook.design(**trial))
    assert table["dtl"] == textbook.design(arms=3, rule="dtl", **NORMAL)
    assert "MAMS, zero futility *" in str(textbook.compare(arms=3, rule="mams", **NORMAL))


@pytest.mark.parametrize("trial", NEW_RULES, ids=str)
def test_a_generated_program_and_a_derivation_take_the_new_rules(trial, tmp_path):
    trial = trial | {"effect": 0.6} | ({"binding": False} if "futility" in trial else {})
    dtlc.generate(**trial).save(tmp_path / "new.py")
    found, design = json.loads(python(tmp_path / "new.py").stdout), dtlc.design(**trial)
    assert (found["n"], found["upper"][-1]) == (design.n, pytest.approx(design.upper[-1]))
    derivation = dtlc.derive(**trial, event="phi2", expansion="compact", tolerance=1e-4)
    subject = derivation._subjects[0]
    assert subject.by_cuts.value == pytest.approx(subject.total.value, abs=2e-4)
    assert "By cuts" in str(derivation)
