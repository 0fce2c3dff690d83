"""Designs with no control."""

import json
from itertools import combinations

import numpy as np
import pytest

import dtlc
from dtlc.events.decisions.by_pairs import decide_pairs, holds_on_pairs
from dtlc.events.decisions.by_rank import going_on
from dtlc.events.rules.pairwise import Pairwise
from dtlc.simulation.all_pairs import PairProtocol
from dtlc.simulation.outcomes import Statistics
from pairwise_study import play, splits
from support import ROOT, said, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
REFERENCE = json.loads((ROOT / "tests/reference/pairwise.json").read_text())
THREE = {"rule": "pairwise", "arms": 3, "stages": 2, "effect": 0.5}


@pytest.mark.parametrize("case", REFERENCE["design"])
def test_designs_match_the_reference(case):
    found = textbook.design(**case["given"])
    assert found.upper == pytest.approx(case["result"]["upper"], abs=2e-6)
    assert found.max_n == case["result"]["max_n"] and "control" not in said(found)
    assert found.guarantees[0]["basis"] == ("searched" if case["given"]["binding"] else "proved")


@pytest.mark.parametrize("case", REFERENCE["evaluate"] + REFERENCE["with_a_schedule"])
def test_evaluations_match_the_reference(case):
    found = textbook.evaluate(**case["given"])
    assert found.error < 1e-7 or "schedule" in case["given"]
    for name, value in case["result"].items():
        error = found.expected_n_error if name == "expected_n" else found.error
        assert np.abs(np.subtract(getattr(found, name), value)).max() <= 3 * error + 1e-8


@pytest.mark.parametrize("boundary", ["obf", "pocock", "spend-obf", "spend:0.01,0.02,0.05"])
def test_two_arms_give_the_two_sided_design(boundary):
    given = {"stages": 3, "effect": 0.4, "boundary": boundary}
    own, usual = (
        dtlc.design(rule="pairwise", arms=2, **given),
        dtlc.design(arms=1, sided=2, **given),
    )
    assert own.upper == pytest.approx(usual.upper, abs=1e-4) and own.max_n == usual.max_n
    assert own.pwer == pytest.approx(0.05) == own.fwer_global_null


@pytest.mark.parametrize("schedule", [None, (4, 2, 2)])
def test_the_tree_its_parts_and_the_simulator_decide_alike(schedule):
    rule, means = Pairwise(4, 3, schedule), np.random.default_rng(2).normal(0, 1, (60, 4))
    z, present = means[:, :, None] - means[:, None], np.ones((4, 60), bool)
    drawn = Statistics(np.array([z[:, k, m] for k, m in combinations(range(4), 2)]))
    kept, _, _ = PairProtocol(schedule, (2,) * 3, (0.9,) * 3)(0, drawn, present)
    by_tree = np.zeros((60, 4), bool)
    for flags in np.ndindex(2, 2, 2, 2):
        marked = (np.flatnonzero(flags) + 1).tolist()
        by_tree[holds_on_pairs(going_on(rule, 4, 1), z, 1, 2, 0.9, marked)] = flags
    by_parts = [
        decide_pairs(rule, 1, one[:, None], present[:, 0], [2], [0.9], np.zeros(4))
        for one in drawn.z.T
    ]
    assert (by_tree == kept.T).all() and 0 < kept.any(axis=0).sum() < 60
    assert (by_tree == [one.kept for one in by_parts]).all()


def test_the_windows_agree_with_the_trees_rectangles():
    given = THREE | {"n": 40, "upper": [2.4, 2.1], "futility": 0.8, "effects": [0.5, 0, 0]}
    derived = textbook.derive(**given, event="phi2", expansion="compact").to_dict()
    exact = textbook.evaluate(**given).recommend[0][1]
    assert derived["value"] == pytest.approx(exact, abs=derived["error"] + 1e-6)
    assert "control" not in said(textbook.derive(**THREE))


def test_a_users_event_may_hold_two_arms_against_a_boundary():
    with pytest.warns(dtlc.DtlcWarning, match="rectangles"):
        program = dtlc.compile_event(dtlc.D(1, 2, 1) & dtlc.A(1, 1, "lower"))
    found = program.probability([50], [50], [2.0], [0.4, 0], lower=[-np.inf])
    assert found.value == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(dtlc.DtlcError, match="with itself"):
        dtlc.D(1, 1, 1)


@pytest.mark.parametrize(
    "given",
    [
        {"arms": 3, "futility": 1.6, "boundary": "pocock"},
        pytest.param({"arms": 4, "futility": 1.6, "boundary": "pocock"}, marks=pytest.mark.slow),
        pytest.param({"schedule": [4, 3, 2]}, marks=pytest.mark.slow),
        pytest.param(
            {"schedule": [5, 2], "futility": 0.5, "binding": False}, marks=pytest.mark.slow
        ),
        pytest.param({"arms": 3, "sd": [1, 2, 1], "arm_ratio": [1, 1, 2]}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_no_split_of_the_arms_passes_the_fwer_that_is_printed(given):
    found = textbook.design(rule="pairwise", effect=0.5, error_rate="fwer", **given)
    arms, level = len(found.n_arms), found.guarantees[0]["level"]
    inner = found.lower if given.get("binding", True) else [0] * 3
    numbers, more = (found.n_arms, found.upper, inner), {"sd": given.get("sd", 1)}
    more["schedule"] = given.get("schedule")
    cases = [*splits(arms, [0.05, 0.2, 0.35, 0.6, 1, 5])]
    worst = max(cases, key=lambda case: play(*numbers, case, trials=8000, **more)[0].mean())
    reached = max(
        play(*numbers, case, trials=300_000, seed=2, **more)[0].mean()
        for case in (worst, found.fwer_max_effects)
    )
    assert level - 0.004 < reached < level + 0.001 and level <= 0.05
    best = np.eye(arms)[found.worst_placed_arm - 1]
    _, alone, size = play(found.n_arms, found.upper, found.lower, best / 2, **more)
    assert alone[:, found.worst_placed_arm - 1].mean() == pytest.approx(found.power, abs=0.004)
    assert size.mean() == pytest.approx(found.expected_n["lfc"], rel=0.004)


def test_eight_arms_with_their_own_effects():
    effects, upper = np.linspace(0.7, 0, 8).tolist(), [3.5, 3, 2.8]
    found = dtlc.evaluate(rule="pairwise", n=60, upper=upper, futility=[0.5, 1.5], effects=effects)
    false, alone, size = play([60, 120, 180], upper, [0.5, 1.5], effects, trials=40_000)
    assert found.method == "cuts" and found.error < 1e-6
    assert np.sum(found.recommend, axis=1) == pytest.approx(alone.mean(axis=0), abs=0.004)
    assert found.expected_n == pytest.approx(size.mean(), rel=0.003)
    assert found.fwer == pytest.approx(false.mean(), abs=0.001) and found.standard_errors["fwer"]


@pytest.mark.parametrize(
    "endpoint",
    [
        {"effect": 0.3},
        {"control_rate": 0.45, "rate": 0.58},
        {"categories": [0.2, 0.3, 0.5], "odds_ratio": 1.5},
        {"control_count": 2, "count_ratio": 0.85},
    ],
    ids=str,
)
def test_every_endpoints_patients_have_about_the_power(endpoint):
    given = THREE | {"effect": None, "accrual": 30, "delay": 1, **endpoint}
    found = dtlc.design(**given)
    played = dtlc.simulate(**given, outcomes="patients", trials=20_000)
    assert sum(played.recommend[0]) == pytest.approx(found.power, abs=0.025)
    assert played.expected_recruited == pytest.approx(found.expected_recruited["lfc"], rel=0.02)
    assert "control" not in said(found) + said(played)


def test_survival_has_a_calendar():
    calendar = {"hazard_ratio": 0.7, "control_median": 12, "accrual": 30, "follow_up": 12}
    found = dtlc.design(**THREE | {"effect": None}, **calendar)
    events = np.sum(found.expected_events["arms"], axis=0)
    assert events == pytest.approx(found.events) and "control" not in said(found)


def test_a_saved_design_and_a_program_give_it_again(tmp_path):
    given = THREE | {"error_rate": "fwer", "futility": 0.7, "binding": False}
    found = dtlc.design(**given)
    found.save(path := tmp_path / "design.json")
    assert sum(dtlc.evaluate(path).recommend[0]) == pytest.approx(found.power)
    module = dtlc.generate(path).module
    own = module.design(0.5, error_rate="fwer", futility=0.7, binding=False)
    assert own.upper == pytest.approx(found.upper, abs=1e-5) and own.max_n == found.max_n
    assert module.power(found.n, found.upper, 0.5, lower=[0.7]) == pytest.approx(found.power)


def test_compare_and_report():
    found = dtlc.report(**THREE, error_rate="fwer", accrual=20, trials=5000)
    sizes = [found.comparison[name].max_n for name in ("own", "bonferroni")]
    apart = found.comparison.to_dict()["separate"]["all_trials"]
    assert sizes[0] <= sizes[1] < apart["max_n"] and apart["power"] >= 0.9
    assert "control" not in said(found._document(has_plots=False).blocks).lower()
    assert "timeline" in found.plots and "<svg" in found.html


@pytest.mark.parametrize(
    ("command", "more", "message"),
    [
        (dtlc.design, {"arms": 1}, "two arms at least"),
        (dtlc.design, {"schedule": [3, 1]}, "two arms at least"),
        (dtlc.design, {"schedule": [3, 3, 2]}, "leave stages out"),
        (dtlc.design, {"control_ratio": 2}, "no use for control_ratio"),
        (dtlc.design, {"futility": -1}, "never below 0"),
        (dtlc.design, {"sided": 1}, "two-sided"),
        (dtlc.design, {"null_effect": -0.2}, "no margin"),
        (dtlc.design, {"testing": "closed"}, "needs a control"),
        (dtlc.design, {"joins": [0, 0, 1]}, "no use for joins"),
        (dtlc.design, {"sd": [1, 1, 1, 2]}, "one for each arm"),
        (dtlc.design, {"method": "cuts", "arm_ratio": [1, 1, 2]}, "leave method out"),
        (dtlc.optimise, {}, "needs a rule with a control"),
        (dtlc.generate, {"schedule": [3, 2]}, "no schedule"),
        (dtlc.derive, {"arms": 5, "event": "psi2"}, "too many terms"),
    ],
)
def test_what_needs_a_control_is_refused(command, more, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        command(**THREE | more)
