import math
from dataclasses import replace

import pytest
from scipy.stats import norm

import dtlc
from support import EXACT, NORMAL, POPTARTS, RPACT, textbook

FWER = {"error_rate": "fwer", "alpha": 0.05}


def assert_matches(design, expected):
    found = design.to_dict()
    for key, value in expected.items():
        tolerance = {"upper": 1e-5, "expected_n": 0.01}.get(key, 1e-6)
        assert found[key] == pytest.approx(value, abs=tolerance), key


def test_table_1():
    table = dtlc.compare(POPTARTS)
    assert [design.max_n for design in table.values()] == [
        1854,
        1827,
        2276,
        2352,
        2436,
        3384,
        3438,
        3582,
    ]
    for name, expected in EXACT["table_1"].items():
        assert_matches(table[name], expected)
        assert table.to_dict()[name]["pwer"] == pytest.approx(0.025, abs=1e-9)


@pytest.mark.parametrize("case", EXACT["design"])
def test_reference_designs(case):
    assert_matches(textbook.design(**case["given"]), case["result"])


@pytest.mark.parametrize("case", RPACT, ids=lambda case: case["boundary"])
def test_boundaries_match_rpact(case):
    sizes = [round(t * 3e8) for t in case["timing"]]
    found = dtlc.evaluate(
        n=sizes, effects=[0] * len(sizes), alpha=case["alpha"], boundary=case["boundary"]
    )
    assert found.upper == pytest.approx(case["upper"], abs=1e-5)


# The next two tests take their figures, to the digits printed, from the R package MAMS 3.0.2.
@pytest.mark.parametrize(
    ("endpoint", "n"),
    [
        ({"hazard_ratio": 1.5, "uninteresting_hazard_ratio": 1.1}, 81),
        ({"hazard_ratio": 1 / 1.5, "uninteresting_hazard_ratio": 1 / 1.1}, 81),
        (
            {
                "categories": [0.075, 0.182, 0.319, 0.243, 0.015, 0.166],
                "odds_ratio": 3.06,
                "uninteresting_odds_ratio": 1.32,
            },
            34,
        ),
    ],
)
def test_triangular_mams(endpoint, n):
    design = textbook.design(
        rule="mams",
        arms=3,
        stages=2,
        boundary="triangular",
        futility="triangular",
        **FWER,
        **endpoint,
    )
    assert [*design.upper, design.lower[0]] == pytest.approx([2.330, 2.197, 0.777], abs=5e-4)
    assert design.n == [n, 2 * n]
    assert "normal approximation" in design.notes[0]


def test_one_stage_dunnett():
    design = textbook.design(rule="multi-arm", arms=3, **FWER, **NORMAL)
    assert (round(design.upper[0], 3), design.n, design.notes) == (2.062, [79], [])


def test_a_control_that_grows_at_its_own_pace():
    found = dtlc.evaluate(
        rule="dtl", schedule="6:1", n=[1, 2], n_control=[2, 3], effects=[0] * 6, **FWER
    )
    assert found.upper == pytest.approx([math.inf, 2.192795], abs=1e-6)


def test_a_near_miss_is_resolved():
    trial = {"rule": "mams", "arms": 4, "effect": 0.5449254, "uninteresting": 0.1777120, **FWER}
    assert textbook.design(**trial).n[0] == 31
    assert 0.8999 < sum(textbook.evaluate(**trial, n=30).recommend[0]) < 0.9


@pytest.mark.parametrize(("margin", "n"), [(-2e-9, 30), (2e-9, 31)])
def test_a_power_within_the_tolerance_of_the_target_is_refined_until_certain(margin, n):
    power = sum(dtlc.evaluate(arms=3, n=30, tolerance=1e-10, **NORMAL).recommend[0])
    design = dtlc.design(arms=3, power=power + margin, tolerance=1e-4, **NORMAL)
    assert (design.n[0], design.n_is_certain) == (n, True)


def test_the_largest_familywise_error_need_not_lie_at_the_global_null():
    trial = {"arms": 3, "boundary": "wang-tsiatis:0.7", **NORMAL}
    loose = [dtlc.evaluate(**trial, effects=[effect, 0, 0]).fwer for effect in (0, 50)]
    assert loose == pytest.approx([0.0309, 0.0410], abs=5e-5)
    design = dtlc.design(**trial, error_rate="fwer")
    assert design.fwer_global_null < 0.02 < 0.024999 < design.fwer_max <= 0.025
    assert design.to_dict()["fwer_max_effects"] == [None, 0, 0]
    assert "1 arm at an unboundedly large effect" in " ".join(str(design).split())
    for effects in ([50, 0, 0], [0.5, 0, 0], [1, 0.3, 0], [50, 50, 0], [2, 0, -0.1]):
        assert (
            dtlc.evaluate(arms=3, n=design.n, upper=design.upper, effects=effects).fwer
            <= 0.025 + 1e-7
        )


@pytest.mark.parametrize("boundary", ["obf", "spend-pocock", "haybittle-peto"])
def test_stop_at_leaves_an_analysis_without_a_boundary_and_without_a_warning(boundary):
    design = dtlc.design(arms=3, stop_at=[2], boundary=boundary, **NORMAL)
    assert design.to_dict()["upper"][0] is None
    assert design.pwer == pytest.approx(0.025, abs=1e-9)
    assert design.stop["all"][0] < 1e-12 < 0.1 < design.stop["all"][1]
    assert (
        dtlc.design(arms=3, stop_at="none", boundary=boundary, **NORMAL).n
        == dtlc.design(arms=3, rule="dtl", **NORMAL).n
    )


def test_later_sizes_are_rounded_up_and_every_figure_belongs_to_them():
    trial = {
        "arms": 3,
        "timing": [0.3, 0.65, 1],
        "control_ratio": 1.3,
        "boundary": "spend-obf",
        **NORMAL,
    }
    design = dtlc.design(**trial)
    first = design.n[0]
    assert design.n == [first, math.ceil(first * 65 / 30), math.ceil(first * 10 / 3)]
    assert design.n_control == [math.ceil(n * 13 / 10) for n in design.n]
    same, smaller = (dtlc.evaluate(**trial, n=n) for n in (first, first - 1))
    assert same.upper == pytest.approx(design.upper, abs=1e-9)
    assert (
        sum(smaller.recommend[0])
        < 0.9
        <= design.power
        == pytest.approx(sum(same.recommend[0]), abs=1e-7)
    )


def test_given_boundaries_are_used_and_checked():
    with pytest.warns(dtlc.DtlcWarning, match="PWER of 0.04"):
        assert dtlc.design(arms=2, upper=[1.96, 1.96], **NORMAL).upper == [1.96, 1.96]


def test_one_arm_is_the_textbook_trial():
    n = 2 * ((norm.ppf(0.975) + norm.ppf(0.9)) / 0.001) ** 2
    assert dtlc.design(arms=1, effect=0.001).n == [math.ceil(n)]


def test_ordinary_extremes():
    assert textbook.design(arms=3, effect=50).n == [1, 2, 3]
    assert (
        textbook.design(arms=3, effect=0.5, uninteresting=-0.5).n
        < textbook.design(arms=3, effect=0.5).n
    )
    assert textbook.design(arms=3, alpha=1e-6, **NORMAL).pwer == pytest.approx(1e-6, rel=1e-4)
    assert textbook.design(
        arms=3, timing=[1, 99, 100], boundary="spend-obf", effect=0.05
    ).pwer == pytest.approx(0.025, abs=1e-9)


def test_the_targets_side_says_which_direction_is_better():
    up, down = (
        textbook.evaluate(arms=2, effect=5 * s, uninteresting=s, sd=10, effects=[4 * s, -s])
        for s in (1, -1)
    )
    assert up == down
    assert down.fwer > 0
    mirrored = textbook.design(arms=3, control_rate=0.88, rate=0.93, uninteresting_rate=0.89)
    assert mirrored.n == [206, 412, 618]


def test_unequal_arms_are_powered_for_the_worst_placed():
    trial = {
        "arms": 3,
        "sd": [1, 1, 1.6, 0.8],
        "arm_ratio": [1, 1.5, 1],
        "tolerance": 1e-4,
        **NORMAL,
    }
    design = textbook.design(**trial)
    assert (design.method, design.worst_placed_arm) == ("cuts", 2)
    powers = []
    for arm in range(3):
        effects = [0.545 if k == arm else 0.178 for k in range(3)]
        played = textbook.simulate(**trial, n=design.n, upper=design.upper, effects=effects)
        powers.append(sum(played.recommend[arm]))
    assert min(powers) == pytest.approx(design.power, abs=0.0012)
    assert design.max_n == design.n_control[2] + design.n_arms[1][2] + design.n[1] + design.n[0]


def test_a_control_with_its_own_sd_still_has_cuts():
    found = textbook.evaluate(n=40, upper=[2.8, 2], effects=[0.5, 0], sd=[2, 1, 1])
    same = textbook.evaluate(n=40, n_control=10, upper=[2.8, 2], effects=[0.5, 0])
    assert found.method == "cuts"
    assert found.stop == pytest.approx(same.stop, abs=1e-9)


def test_repeating_a_size_and_a_boundary_merges_the_schedule():
    effects = [0.5, 0.2, 0.1]
    with pytest.warns(dtlc.DtlcWarning, match="read as 3:1"):
        repeated = dtlc.evaluate(n=[50, 50, 100], upper=[2.8, 2.8, 2], effects=effects)
    assert repeated == dtlc.evaluate(schedule="3:1", n=[50, 100], upper=[2.8, 2], effects=effects)


def test_compare_keeps_the_trials_own_settings():
    trial = {
        "schedule": [4, 2, 1],
        "timing": [2, 3, 5],
        "boundary": "pocock",
        "control_ratio": 2,
        **NORMAL,
    }
    table = textbook.compare(**trial)
    assert table["superiority-dtl"] == textbook.design(**trial)
    del trial["schedule"]
    assert table["mams-zero"] == textbook.design(**trial, rule="mams", arms=4)
    assert len(textbook.compare(arms=2, stages=4, **NORMAL)["separate-zero"].n) == 4


def test_the_smallest_size_is_found_where_rounding_makes_power_a_sawtooth():
    trial = {
        "rule": "mams",
        "arms": 3,
        "effect": 0.5,
        "uninteresting": 0.35,
        "control_ratio": 0.5,
        "timing": [2, 5],
    }
    passes = [
        n for n in range(166, 178) if sum(textbook.evaluate(**trial, n=n).recommend[0]) >= 0.9
    ]
    assert passes[:2] == [174, 176]
    assert textbook.design(**trial).n[0] == 174


@pytest.mark.parametrize(
    "trial",
    [
        {"boundary": "spend-pocock", "futility": "triangular", "timing": [0.5, 0.9, 1]},
        {"boundary": "spend-pocock", "futility": "triangular", "timing": [0.9, 1]},
        {"boundary": "spend-obf", "futility": [1.5, 1.9], "error_rate": "fwer"},
    ],
)
def test_spending_with_a_high_futility_boundary(trial):
    design = textbook.design(rule="mams", arms=2, effect=0.5, **trial)
    assert (design.fwer_max or design.pwer) == pytest.approx(0.025, abs=1e-7)


def test_a_two_sided_alpha_spends_half_on_benefit():
    both = dtlc.design(arms=3, alpha=0.1, sided="two", **NORMAL)
    assert replace(both, nominal_alpha=0.05) == dtlc.design(arms=3, alpha=0.05, **NORMAL)
    assert "two-sided PWER of 0.1 (0.05 for benefit)" in " ".join(str(both).split())
    assert replace(dtlc.design(arms=3, sided=2, **NORMAL), nominal_alpha=0.025) == dtlc.design(
        arms=3, **NORMAL
    )
    assert dtlc.generate(arms=3).module.design(**NORMAL, alpha=0.1, sided=2).upper == both.upper
    with pytest.raises(dtlc.DtlcError, match="sided = 3 must be one of 1, 2"):
        dtlc.design(arms=3, sided=3, **NORMAL)


def test_with_one_arm_the_uninteresting_effect_is_said_to_be_no_margin():
    with pytest.warns(dtlc.DtlcWarning, match="uninteresting is not used.*non-inferiority"):
        assert dtlc.design(arms=1, effect=0.1, uninteresting=-0.3).max_n == 4204


def test_a_control_ratio_that_could_be_a_list_is_named():
    with pytest.warns(dtlc.DtlcWarning, match=r"2:4 is read as one ratio, 0.5.*\[2, 4\]"):
        found = dtlc.evaluate(arms=2, n=20, effect=0.5, control_ratio="2:4")
    assert found.n_control == [10, 20]
    assert dtlc.evaluate(arms=2, n=20, effect=0.5, control_ratio="2:1").n_control == [40, 80]


def test_evaluate_gives_the_designs_caution_about_true_power():
    assert dtlc.evaluate(POPTARTS, n=206).notes == dtlc.design(POPTARTS).notes
