"""A design's figures are those of its real test. `design_study.py` plays each independently."""

import re

import numpy as np
import pytest

import dtlc
from design_study import KNOWN, challenge, grid, with_control
from support import said, table

SKEWED = {"arms": 1, "control_rate": 0.05, "rate": 0.2, "control_ratio": 2}


def assert_right(settings, trials):
    design, found = challenge(settings, trials)
    assert abs(found.power - design.power) < 0.01 + 2 * found.power_error
    assert found.power > settings.get("power", 0.9) - 0.005 - 3 * found.power_error
    assert found.error < 1.05 * found.alpha + 3 * found.error_error
    assert not re.search(r"\b[Ss]et \w+ =", " ".join(design.notes))


@pytest.mark.parametrize("settings", KNOWN[:4], ids=str)
def test_a_design_that_normal_theory_gets_wrong_is_right(settings):
    assert_right(settings, 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [*KNOWN[4:], *grid(40)], ids=str)
def test_an_ordinary_design_is_right(settings):
    assert_right(settings, 6_000)


def test_the_study_sees_what_normal_theory_gets_wrong():
    assert challenge(KNOWN[1] | {"outcomes": "approximate"}, 20_000)[1].power < 0.75
    with pytest.warns(dtlc.DtlcWarning, match="boundaries have a FWER of 0.03"):
        found = challenge(KNOWN[3] | {"nominal_alpha": 0.025}, 20_000)[1]
    assert found.error > 1.05 * found.alpha + 3 * found.error_error


@pytest.mark.parametrize(
    "settings",
    [
        {"arms": 1, "stages": 2, "control_count": 2, "count_ratio": 0.8},
        {"arms": 1, "categories": [0.3, 0.4, 0.3], "odds_ratio": 1.5},
        {"arms": 1, "stages": 3, "hazard_ratio": 0.7},
        {"arms": 3, "effect": 0.5},
    ],
    ids=str,
)
def test_textbook_figures_stand_where_they_are_right(settings):
    found, textbook = dtlc.design(**settings), dtlc.design(**settings, outcomes="approximate")
    assert (found.outcomes, found.nominal_alpha) == ("patients", 0.025)
    assert (found.n, found.upper, found.power) == (textbook.n, textbook.upper, textbook.power)
    assert not found.trials or found.standard_errors["power"] == found.error <= 0.0025


def test_a_small_measurement_keeps_its_integral_and_allows_for_t():
    from scipy.stats import nct, t

    found = dtlc.design(arms=1, effect=0.8)
    df = 2 * found.n[0] - 2
    assert (found.method, found.trials) == ("cuts", None)
    assert found.n[0] == dtlc.design(arms=1, effect=0.8, outcomes="approximate").n[0] + 1
    true = nct.sf(t.isf(0.025, df), df, 0.8 * (found.n[0] / 2) ** 0.5)
    assert found.power == pytest.approx(true, abs=0.001)
    assert sum(dtlc.evaluate(arms=1, effect=0.8).recommend[0]) == pytest.approx(found.power)


@pytest.mark.parametrize("saves", [None, "saved.json", "saved.toml"])
def test_analyse_uses_the_nominal_level(saves, tmp_path):
    design = dtlc.design(**SKEWED)
    assert design.nominal_alpha < 0.0225 and design.pwer <= 0.025
    assert f"nominal level {design.nominal_alpha}" in said(design)
    file, settings = (None, SKEWED) if saves is None else (tmp_path / saves, {})
    if file:
        design.save(file)
    n, n_control = design.n[0] + 1, design.n_control[0]
    rows = table([("control", n_control, 8), (1, n, 10)], "arm n events")
    found = dtlc.analyse(file, rows, **settings)
    assert found.upper == pytest.approx(design.upper) and 1.96 < found.z[0][0] < found.upper[0]
    assert (found.superior, found.plan["nominal_alpha"]) == ([], design.nominal_alpha)
    assert found.guarantees[0]["level"] == pytest.approx(0.025)
    assert f"nominal level {design.nominal_alpha}" in said(found).split("For a paper")[1]


def test_given_sizes_get_a_level_of_their_own():
    found = dtlc.evaluate(arms=1, control_rate=0.5, rate=0.8, n=25, rates=[0.5])
    textbook = dtlc.evaluate(arms=1, control_rate=0.5, rate=0.8, n=25, rates=[0.5], upper=1.96)
    assert textbook.fwer == pytest.approx(0.0325, abs=1e-4)
    assert found.nominal_alpha < 0.025 and found.fwer <= 0.025


def test_a_program_has_the_designs_level_or_says_that_it_rests_on_normal_theory():
    design, counts = dtlc.design(**SKEWED), dtlc.generate(**SKEWED).source
    assert f"alpha={design.nominal_alpha}" in counts and "rests on normal theory" not in counts
    for more in (SKEWED | {"language": "r"}, SKEWED | {"language": "c"}, KNOWN[2]):
        assert "It rests on normal theory" in dtlc.generate(**more).source[:1500]


def test_a_seed_for_a_simulation_does_not_move_its_design():
    design = dtlc.design(**KNOWN[2])
    assert dtlc.simulate(**KNOWN[2], seed=5, trials=100).n == design.n


def test_a_trial_too_large_to_simulate_says_so():
    found = dtlc.design(arms=3, hazard_ratio=0.99)
    assert found.trials is None and "too large or too small to simulate" in said(found)


def test_a_closed_test_is_sized_for_its_earlier_stops():
    plan = {"schedule": "3:3", "boundary": "pocock", "effect": 0.5, "uninteresting": 0.35}
    plan |= {"power": 0.8, "testing": "closed"}
    assert dtlc.design(**plan, outcomes="approximate").power_on_patients < 0.795
    played = dtlc.simulate(**plan, seed=2, trials=200_000)
    assert sum(played.recommend[0]) == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize("binding", [True, False])
def test_beta_is_spent_on_patients_as_in_the_normal_theory_design(binding, tmp_path):
    plan = {"arms": 1, "stages": 3, "control_rate": 0.2, "rate": 0.08, "binding": binding}
    plan["futility"] = "spend-hsd:-2"
    design, textbook = dtlc.design(**plan), dtlc.design(**plan, outcomes="approximate")
    assert design.n[0] > 1.1 * textbook.n[0]
    assert design.lower[:-1] == textbook.lower[:-1]
    assert dtlc.evaluate(**plan, n=design.n[0]).lower == pytest.approx(design.lower)
    assert_right(plan, 20_000)
    design.save(path := tmp_path / "design.json")
    assert dtlc.design(path).lower == design.lower
    rows = [("Control", 1, design.n[0] + 1, 14), ("Arm 1", 1, design.n[0], 9)]
    later = dtlc.analyse(path, table(rows, "arm stage n_new events"))
    assert 0 < abs(later.lower[0] - design.lower[0]) < 0.05


@pytest.mark.parametrize(
    "settings",
    [
        {"arms": 2, "sd": [1, 1, 2], "effect": 2, "uninteresting": 1},
        {"arms": 3, "arm_ratio": [1, 1, 0.5], "effect": 1.1, "uninteresting": 0.55},
        {"arms": 3, "effect": 1.2, "uninteresting": 0.9, "control_ratio": 2},
        {"arms": 2, "arm_ratio": [1, 4], "effect": 1.5, "uninteresting": 0.75, "control_ratio": 4},
    ],
    ids=str,
)
def test_the_allowance_for_t_covers_the_ranking_of_close_rivals(settings):
    settings = settings | {"rule": "multi-arm", "power": 0.8}
    design, played = dtlc.design(**settings), dtlc.simulate(**settings, trials=200_000)
    assert design.method == "cuts" and design.n == played.n
    assert max(map(sum, played.recommend)) == pytest.approx(design.power, abs=0.01)


def test_a_skewed_final_outcome_has_its_level_and_power_after_an_early_one():
    final = {"categories": [0.05, 0.1, 0.85], "odds_ratio": 5, "control_ratio": 3}
    final |= {"rule": "dtl", "schedule": [4, 1]}
    design, random = dtlc.design(**final, early_effect=3, correlation=0.3), np.random.default_rng(1)
    assert design.nominal_alpha < 0.025
    # At worst the early outcome foretells the final one, and here it is sure to find the best arm.
    claims = with_control(final, design, [0] * 4, 40_000, random, False)[0].any(axis=0)
    assert claims.mean() < 1.05 * 0.025 + 3 * 0.0008
    wins = with_control(final, design, [1], 40_000, random, True)[1]
    assert wins.mean() == pytest.approx(design.power, abs=0.01)


def test_arms_keep_their_ranks_where_a_p_value_underflows():
    plan = {"rule": "multi-arm", "arms": 2, "effect": 3, "n": 2000}
    rows = table([(0, 2000, 0, 1), (1, 2000, 2.5, 1), (2, 2000, 3, 1)], "arm n mean sd")
    first, second = (z for (z,) in dtlc.analyse(None, rows, **plan).z)
    assert 38 < first < second - 1
    assert dtlc.simulate(**plan, effects=[2.5, 3], trials=1000).recommend == [[0], [1]]
