"""Short recruitment, pipelines, committees, and what the output says of them."""

import json
import math

import numpy as np
import pytest
from scipy.stats import norm

import dtlc
from support import GUARANTEES, cli, said, table

COLUMNS = "arm stage n_new mean"
PLAN = {"schedule": [3, 2, 1], "n": 30, "effect": 0.5, "sd": 1}
FIRST = [(0, 1, 30, 0), (1, 1, 30, 0.45), (2, 1, 30, 0.4), (3, 1, 30, 0.38)]
SECOND = [(0, 2, 30, 0), (1, 2, 30, 0.25), (2, 2, 30, 0.2)]
UNCHANGED = """decision kept superior followed upper upper_ahead z n missing estimate unbiased
interval simultaneous_interval repeated_p conditional_power"""

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")


def analysed(rows, plan=PLAN, **settings):
    return dtlc.analyse(None, table(rows, COLUMNS), **{"sd": 1} | plan | settings)


def assert_same(found, clean):
    for key in UNCHANGED.split():
        assert getattr(found, key) == getattr(clean, key), key


@pytest.mark.parametrize("case", GUARANTEES["short"])
def test_the_last_boundary_after_short_recruitment(case):
    found = analysed(case["rows"], case["plan"])
    assert found.upper[-1] == pytest.approx(case["last_boundary"], abs=2e-7)
    assert found.fwer_is_proved and f"planned as {found.upper_planned[-1]:.3f}" in said(found)


@pytest.mark.parametrize("rate", ["pwer", "fwer"])
def test_boundaries_do_not_move_when_every_stage_is_short_alike(rate):
    rows = [*FIRST, *SECOND, (0, 3, 30, 0), (1, 3, 30, 0.3)]
    found = analysed([(arm, j, 24, mean) for arm, j, _, mean in rows], error_rate=rate)
    assert found.upper == pytest.approx(found.upper_planned, abs=1e-6)


@pytest.mark.parametrize("settings", [{}, {"error_rate": "fwer"}, {"boundary": "spend-obf"}])
def test_a_pipeline_changes_nothing_and_is_reported(settings):
    found = analysed([*FIRST, *SECOND, (3, 2, 10, 2.6)], **settings)
    assert_same(found, analysed([*FIRST, *SECOND], **settings))
    assert (found.kept, found.pipeline) == ([1], [0, 0, 0, 10])
    assert "pipeline: 10 on Arm 3" in said(found)


@pytest.mark.parametrize(
    ("endpoint", "outcomes"),
    [
        ({"effect": 0.5}, [0.0, 1.5, 3.0]),
        ({"control_rate": 0.3, "rate": 0.6}, [0, 0, 1]),
        ({"categories": [0.3, 0.3, 0.4], "odds_ratio": 2}, [3, 2, 1]),
    ],
)
def test_a_pipeline_of_patients_changes_nothing(endpoint, outcomes):
    counts = {(0, 1): (12, 10, 8), (1, 1): (8, 8, 14), (2, 1): (12, 9, 9)}
    counts |= {(0, 2): (9, 9, 5), (1, 2): (5, 9, 10)}
    rows = [(*cell, x) for cell, row in counts.items() for x in np.repeat(outcomes, row)]
    later = [(2, 2, outcomes[2])] * 5 + [(2, 2, None)]
    found, clean = (
        dtlc.analyse(None, table(data, "arm stage outcome"), arms=2, n=30, **endpoint)
        for data in (rows + later, rows)
    )
    assert_same(found, clean)
    assert found.pipeline == [0, 0, 6]


@pytest.mark.parametrize("n_control", [40, 60])
def test_an_estimate_that_holds_a_pipeline_changes_nothing(n_control):
    rows = [
        (1, 1, 0.4, math.sqrt(2 / 30)),
        (2, 1, 0.3, math.sqrt(2 / 30)),
        (1, 2, 0.3, math.sqrt(2 / 60)),
    ]
    later = [(2, 2, 0.9, math.sqrt(1 / 40 + 1 / n_control))]
    found, clean = (
        dtlc.analyse(None, table(data, "arm stage estimate se"), arms=2, n=30, effect=0.5)
        for data in (rows + later, rows)
    )
    assert_same(found, clean)
    assert "estimates for Arm 2 from after" in said(found)


def test_a_dropped_arms_later_patients_and_events_change_nothing():
    random, rows = np.random.default_rng(3), []
    for arm, (hazard, end) in enumerate([(0.08, 24), (0.06, 24), (0.09, 12)]):
        entries = np.linspace(0.1, end - 0.1, 8 * end)
        rows += [(arm, entry, random.exponential(1 / hazard), 1) for entry in entries]
    lost = [
        (a, e, min(t, 12 - e), int(t <= 12 - e)) if a == 2 else (a, e, t, 1) for a, e, t, _ in rows
    ]
    plan = {"arms": 2, "n": [35, 130], "hazard_ratio": 0.6, "dates": [12, 30], "error_rate": "fwer"}
    found, clean = (
        dtlc.analyse(None, table(data, "arm entry time event"), **plan)
        for data in (rows + [(2, 12.2, 30, 0)] * 3, lost)
    )
    assert_same(found, clean)
    assert (found.followed, found.pipeline) == (True, [0, 0, 3])


def test_patients_who_overrun_a_stop_do_not_undo_it():
    first = [(0, 1, 30, 0), (1, 1, 30, 1.1), (2, 1, 30, 1.0), (3, 1, 30, 0.1)]
    found = analysed([*first, *((group, 2, 8, -1.0) for group in (1, 2, 3)), (0, 2, 9, 1)])
    assert_same(found, analysed(first))
    assert (found.analysis, found.superior, found.pipeline) == (1, [1, 2], [9, 8, 8, 8])


def test_a_separate_trial_that_stopped_has_a_pipeline_of_its_own():
    rows = [("control 1", 1, 40, 0), ("control 2", 1, 40, 0), (1, 1, 40, 0.9), (2, 1, 40, 0.3)]
    rows += [("control 2", 2, 30, 0), (2, 2, 30, 0.3)]
    plan = {"rule": "separate", "arms": 2, "stages": 2, "n": 40, "effect": 0.5, "sd": 1}
    found = analysed([*rows, ("control 1", 2, 5, 3), (1, 2, 6, -3)], plan)
    assert_same(found, analysed(rows, plan))
    assert (found.superior, found.pipeline) == ([1], [5, 0, 6, 0])


@pytest.mark.parametrize(
    ("later", "settings"),
    [
        ([*SECOND, (3, 2, 18, 0.6)], {}),
        ([*SECOND, (3, 2, 30, 0.6)], {"accrual": 60, "delay": 2}),
        ([(group, 2, 8, 0.1) for group in range(4)], {}),
        ([*SECOND[:2], (2, 2, 6, 0.2)], {}),
    ],
    ids=["half a stage", "a long delay", "a few in every group", "a few in a kept arm"],
)
def test_real_doubt_is_asked_about(later, settings):
    with pytest.raises(dtlc.DtlcError, match=r"which arms went on after analysis 1.*Set went_on"):
        analysed([*FIRST, *later], **settings)


def test_the_calendar_allows_a_larger_pipeline():
    assert analysed([*FIRST, *SECOND, (3, 2, 16, 0.6)], accrual=30, delay=2).pipeline[3] == 16


@pytest.mark.parametrize("went_on", ["1,2", "B, A;", [1, 2], [[1.0, 2.0]], [["A", 2]], "[[1, 2]]"])
def test_went_on_settles_it(went_on):
    plan = PLAN | {"arms": ["A", "B", "C"]}
    found = analysed([*FIRST, *SECOND, (3, 2, 30, 0.9)], plan, went_on=went_on)
    assert_same(found, analysed([*FIRST, *SECOND], plan))


def test_went_on_can_overrule_the_latest_analysis():
    found = analysed([*FIRST, *SECOND], went_on="1,2; 1,2")
    assert (found.kept, found.followed, found.needed) == ([1, 2], False, [30, 30, 30, 0])
    both = analysed([*FIRST, *SECOND], schedule=[3, 2, 2], upper=found.upper + found.upper_ahead)
    assert found.conditional_power[1] == pytest.approx(both.conditional_power[1])
    stopped = analysed(FIRST, went_on="none")
    assert (stopped.decision, stopped.superior) == ("stop", [])
    assert "the committee stopped" in said(stopped)


@pytest.mark.parametrize(
    ("went_on", "message"),
    [
        ("1,4", "went_on names 4, which is an unknown arm"),
        ("control,1", "must name active arms"),
        ([1, 1], "Put a semicolon"),
        ("1,2; 3", "cannot come back"),
        ("1,2; 1; 1", "the design has 2 interim ones"),
        ("1,2; 1", "the data end at analysis 1"),
        ("1,,2", "has an empty entry"),
    ],
)
def test_a_bad_went_on_is_refused(went_on, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        analysed(FIRST, went_on=went_on)


def test_went_on_is_saved_and_read_again(tmp_path):
    (data := tmp_path / "data.csv").write_text(
        "\n".join(",".join(map(str, row)) for row in [COLUMNS.split(), *FIRST, *SECOND])
    )
    (plan := tmp_path / "trial.toml").write_text("arms = 3\neffect = 0.5\nsd = 1\nwent_on = 1,2; 2")
    for saved in (tmp_path / "saved.json", tmp_path / "saved.toml"):
        cli("analyse", plan, data, "-o", saved)
        assert json.loads(cli("analyse", saved, data, "--json").stdout)["kept"] == [2]


@pytest.mark.parametrize(
    ("stop_when", "went_on", "words"),
    [
        ("any", "1,3", "FWER is proved to be at most 0.0250, whichever arms are kept within"),
        ("all", "1,3", "not followed. The one-sided FWER is proved to be at most 0.0353"),
        ("any", "1,2,3", "not guaranteed at 0.025"),
    ],
)
def test_a_committee_is_told_what_still_holds(stop_when, went_on, words):
    settings = {"error_rate": "fwer", "boundary": "pocock", "stop_when": stop_when}
    assert words in said(analysed(FIRST, **settings, went_on=went_on))


TWO_SIDED = {"arms": 1, "stages": 2, "effect": 0.5, "sd": 1, "sided": 2, "alpha": 0.05}


def test_two_sided_p_values_and_harm():
    rows = [(0, 1, 43, 0), (1, 1, 43, 0.27), (0, 2, 43, 0), (1, 2, 43, 0.27)]
    found = analysed(rows, TWO_SIDED)
    assert (found.repeated_p[0], found.harmful) == (pytest.approx(0.0813, abs=1e-4), [])
    mirrored = analysed([(*row[:3], -row[3]) for row in rows], TWO_SIDED)
    assert mirrored.repeated_p == found.repeated_p
    harm = analysed([rows[0], (1, 1, 43, -1)], TWO_SIDED)
    assert harm.harmful == [1] and harm.reasons[0].startswith("Arm 1 is significantly worse")
    assert said(harm).index("significantly worse") < said(harm).index("Decision")
    assert "harmful" not in analysed(FIRST).to_dict()


def test_a_decision_that_turns_on_a_moved_boundary_says_so():
    plan = {"arms": 1, "effect": 0.3, "sd": 1, "n": [100, 200], "upper": [2.797, 1.977]}
    rows = [(0, 1, 100, 0), (1, 1, 100, 0.2), (0, 2, 40, 0)]
    found = analysed([*rows, (1, 2, 40, 0.3262)], plan)
    assert (found.superior, found.upper_planned) == ([1], plan["upper"])
    assert (
        "1.965 at the sizes observed, and was planned as 1.977. The decision turns"
        in found.notes[0]
    )
    assert "confidence is proved to be at least 95%" in said(found)
    assert "the same under either" in said(analysed([*rows, (1, 2, 40, 0.9)], plan))


@pytest.mark.parametrize(
    ("plan", "mean", "words"),
    [
        (
            {"boundary": "triangular", "futility": "triangular", "binding": True},
            0.3035,
            "counts on binding futility",
        ),
        (
            {"error_rate": "fwer"},
            0.3035,
            "yet its interval excludes 0: the boundary allows for every",
        ),
        ({}, 0.3035, "its simultaneous interval covers 0: that allows for every arm"),
    ],
)
def test_a_decision_that_disagrees_with_an_interval_says_why(plan, mean, words):
    rows = [(2, 1, 34, -0.1), (3, 1, 34, -0.1)]
    rows += [(arm, j, 34, arm * mean) for arm in (0, 1) for j in (1, 2, 3)]
    assert words in said(
        analysed(rows, {"rule": "mams", "arms": 3, "n": 34, "effect": 0.5, "sd": 1} | plan)
    )


@pytest.mark.parametrize("boundary", ["obf", "spend-obf", "spend-pocock"])
@pytest.mark.parametrize("rate", ["pwer", "fwer"])
def test_a_tiny_p_keeps_its_digits(boundary, rate):
    plan = {"arms": 2, "n": 50, "effect": 0.5, "sd": 1, "boundary": boundary, "error_rate": rate}
    first, ps = [(0, 1, 50, 0), (1, 1, 50, 0.1), (2, 1, 50, 0), (0, 2, 50, 0)], []
    for z in (4.5, 5, 5.5, 8, 20, 60):
        found = analysed([*first, (1, 2, 50, z * math.sqrt(0.08) - 0.1)], plan)
        ps.append(found.repeated_p[0])
        # It lies between one test's p and the sum over both arms at both scaled boundaries.
        most = 2 * norm.sf(np.array(found.upper) * z / found.upper[1]).sum()
        assert 0.99 * norm.sf(z) < ps[-1] <= max(2 * norm.sf(z), most * (1 + 1e-9), 1e-299)
        assert "0.0000 " not in said(found)
    assert ps == sorted(ps, reverse=True)


def test_a_finding_of_harm_that_turns_on_a_moved_boundary_says_so():
    settings = {"n": 40, "boundary": "spend-obf", "futility": 0}
    found = analysed([(0, 1, 60, 0), (1, 1, 60, -0.5)], TWO_SIDED, **settings)
    assert found.harmful == [1] and "and no arm significantly worse" in found.notes[0]
