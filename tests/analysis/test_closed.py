"""The closed test: its references, a committee's changes, and the other commands."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import dtlc
from committee_study import CASES, challenge
from support import ROOT, cli, python, said, table, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
REFERENCE = json.loads((ROOT / "tests/reference/closed.json").read_text())["cases"]
SELECT = {"schedule": [3, 1], "stop_when": "any", "effect": 0.5, "sd": 1, "testing": "closed"}
FIRST = [(0, 1, 50, 0.0), (1, 1, 50, 0.3), (2, 1, 50, 0.25), (3, 1, 50, -0.1)]


def analyse(rows, **settings):
    return textbook.analyse(
        None, table(rows, "arm stage n_new mean"), **SELECT | {"n": 50} | settings
    )


@pytest.mark.parametrize("case", REFERENCE)
def test_the_sets_match_a_quadrature(case):
    planned = textbook.design(**case["plan"]).stepdown
    assert np.array(planned) == pytest.approx(np.array(case["stepdown"]), abs=1e-6)
    found = analyse(case["rows"], **case["plan"], n=case["n"]).intersections
    for ours, theirs in zip(found, case["intersections"], strict=True):
        assert ours["arms"] == theirs["arms"]
        assert ours["upper"] == pytest.approx(theirs["upper"], abs=1e-6)
        assert ours["conditional_error"] == pytest.approx(theirs["conditional_error"], abs=1e-6)


@pytest.mark.parametrize(
    ("layout", "last"),
    [
        ({"rule": "mams", "arms": 3}, [1.67241, 1.95149, 2.09964]),
        ({"schedule": [3, 1]}, [1.67241, 1.90110, 2.01932]),
    ],
)
def test_listed_spending_gives_the_boundaries_of_mams(layout, last):
    plan = {"n": [10, 20], "boundary": "spend:0.01,0.05", "futility": 0, "effect": 0.5}
    found = np.array(textbook.evaluate(**layout, **plan, testing="closed").stepdown).T
    assert found == pytest.approx(np.array([[2.32635, 2.55782, 2.68486], last]), abs=2e-5)


def test_one_stage_is_step_down_dunnett():
    found = textbook.simulate(rule="multi-arm", arms=3, n=100, effects=[0.5] * 3, testing="closed")
    assert np.ravel(found.stepdown) == pytest.approx([1.959964, 2.212135, 2.348976], abs=1e-6)
    assert found.all_found == pytest.approx(0.859155, abs=1e-3)


def test_it_costs_no_patients_where_any_crossing_stops():
    planned = dtlc.design(**SELECT | {"testing": "planned"}, error_rate="fwer")
    assert dtlc.design(**SELECT).n == planned.n


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_committee_cannot_push_the_error_past_alpha(name):
    error, wrong = challenge(CASES[name], "closed", 60 if name == "3:1" else 20)
    assert error.holds and error.value > 0 and not wrong


@pytest.mark.slow
def test_the_same_committee_breaks_the_planned_test():
    error, wrong = challenge(CASES["3:1"], "planned", 60)
    assert not error.holds and not wrong


@pytest.mark.parametrize(("kept", "more"), [([1], 10), ([1, 2], 50), ([2, 3], 400)])
def test_whatever_is_chosen_the_chance_of_rejecting_stays(kept, more):
    before = analyse(FIRST).intersections[0]["conditional_error"]
    upper = analyse(FIRST, went_on=[kept], n_to_come=more).upper_ahead[0]
    new = np.random.default_rng(1).normal(0, more**-0.5, (1_000_000, 4))
    means = (50 * np.array([row[3] for row in FIRST]) + more * new) / (50 + more)
    z = (means[:, kept] - means[:, :1]) * np.sqrt((50 + more) / 2)
    assert (z > upper).any(axis=1).mean() == pytest.approx(before, abs=8e-4)


def test_the_size_for_power_is_the_least_that_restores_it():
    needed = analyse(FIRST).n_for_power
    short, enough = (analyse(FIRST, n_to_come=n) for n in (needed - 1, needed))
    assert short.conditional_power[0]["target"] < 0.9 <= enough.conditional_power[0]["target"]
    rows = [*FIRST, (0, 2, needed, 0.0), (1, 2, needed, 0.0)]
    upper = max(one["upper"][1] for one in analyse(rows).intersections if 1 in one["arms"])
    gap = 50 * 0.3 + needed * 0.5 - upper * np.sqrt(2 * (50 + needed))
    assert enough.conditional_power[0]["target"] == pytest.approx(
        norm.cdf(gap / np.sqrt(2 * needed))
    )


def test_a_second_arm_is_found_and_the_others_are_told_what_they_needed():
    found = analyse([*FIRST, (0, 2, 90, 0.0), (1, 2, 90, 0.6), (2, 2, 90, 0.3)])
    assert (found.superior, found.recommended, found.followed) == ([1, 2], [1], False)
    assert "Arm 3 needed" in said(found) and "no interval allows for that" in said(found)


def test_a_change_of_ratio_is_said_to_limit_the_proof():
    same, other = (analyse([*FIRST, (0, 2, n, 0.0), (1, 2, 50, 0.4)]) for n in (50, 80))
    assert "ratio to the control is not the same" in said(other)
    assert "ratio to the control is not the same" not in said(same)


def test_eight_arms_are_analysed():
    rows = [(k, 1, 50, 0.05 * k) for k in range(9)] + [(k, 2, 70, 0.1 * k) for k in (0, 7, 8)]
    found = analyse(rows, schedule=[8, 2])
    assert len(found.intersections) == 255 and found.superior == [7, 8]


@pytest.mark.parametrize(
    ("plan", "columns", "rows"),
    [
        ({"control_rate": 0.4, "rate": 0.2}, "events", [(24,), (8,), (23,), (26,)]),
        ({"effect": 0.5, "sd": 1, "sided": 2}, "mean", [(0,), (0.7,), (0.1,), (-0.9,)]),
    ],
)
def test_other_endpoints_and_two_sides_are_decided_by_the_sets(plan, columns, rows):
    data = table([(k, 1, 50, *row) for k, row in enumerate(rows)], f"arm stage n {columns}")
    found = dtlc.analyse(
        None, data, schedule=[3, 1], stop_when="any", testing="closed", n=50, **plan
    )
    assert found.superior == [1]
    assert all(one["rejected"] == (1 in one["arms"]) for one in found.intersections)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"error_rate": "pwer"}, "leave error_rate out"),
        ({"schedule": [9, 1]}, "8"),
        ({"arm_ratio": [1, 2, 1]}, "one planned size"),
        ({"upper": [3, 2]}, "in place of upper"),
        ({"boundary": "spend:0.01,0.02", "alpha": 0.05}, "must be alpha"),
        ({"boundary": "spend:0.01,0.02,0.025"}, "boundary"),
    ],
)
def test_what_the_test_does_not_cover_is_refused(change, words):
    with pytest.raises(dtlc.DtlcError, match=words):
        dtlc.design(**SELECT | change)


def test_a_planned_test_has_no_sizes_to_choose():
    with pytest.raises(dtlc.DtlcError, match="testing = closed"):
        analyse(FIRST, testing="planned", n_to_come=80)


def test_listed_spending_is_kept_at_the_sizes_observed():
    rows = [(0, 1, 30, 0.0), (1, 1, 30, 0.1)]
    plan = {
        "arms": 1,
        "stages": 2,
        "effect": 0.5,
        "sd": 1,
        "n": 50,
        "boundary": "spend:0.005,0.025",
    }
    found = dtlc.analyse(None, table(rows), **plan)
    assert found.upper == pytest.approx([norm.isf(0.005)])


def test_the_other_commands_take_it(tmp_path):
    design = dtlc.design(**SELECT)
    (saved := tmp_path / "design.json").write_text(json.dumps(design.to_dict()))
    assert dtlc.design(saved).stepdown == design.stepdown
    for command in ("compare", "optimise"):
        assert "closed-test FWER" in " ".join(cli(command, saved).stdout.split())
    cli("report", saved, "-o", tmp_path / "report.html")
    assert "step-down" in (tmp_path / "report.html").read_text()
    cli("generate", saved, "-o", program := tmp_path / "program.py")
    assert json.loads(python(program).stdout)["n"] == design.n
