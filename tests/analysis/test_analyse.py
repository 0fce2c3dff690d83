import json
import math

import numpy as np
import pytest
from scipy.stats import CensoredData, logrank, mannwhitneyu, norm, ttest_ind

import dtlc
from dtlc.engines import conditional
from support import ANALYSIS, POPTARTS, ROOT, DroppedArmToo, cli, said, table, textbook

MADE_UP = ROOT / "examples" / "poptarts_made_up.csv"
THREE = ANALYSIS["estimates"][1]
PLAN = THREE["plan"] | {"sd": 1}


def means(*stages, n=40):
    """A mean for the control and each arm, with None once an arm has left."""
    rows = [(g, j, n, mean) for j, stage in enumerate(stages, 1) for g, mean in enumerate(stage)]
    return table(row for row in rows if row[3] is not None)


@pytest.mark.parametrize("case", ANALYSIS["estimates"])
def test_estimates_match_rejection_sampling(case):
    found = dtlc.analyse(None, table(case["rows"]), **case["plan"], sd=1)
    for key, value in case["arm_1"].items():
        assert getattr(found, key)[0] == pytest.approx(
            value, abs=3e-4 if key == "unbiased" else 1e-6
        )
    assert (found.decision, found.superior, found.unbiased[2]) == ("stop", [1], None)


@pytest.mark.parametrize("case", ANALYSIS["boundaries"])
def test_spending_boundaries_match_rpact_and_never_change_once_used(case):
    for done in (1, 2, 3):
        found = dtlc.analyse(
            None, table(row for row in case["rows"] if row[1] <= done), **case["plan"], sd=1
        )
        assert found.upper == pytest.approx(case["upper"][:done], abs=1e-7)


def test_auto_solves_for_a_boundary_as_the_mams_package_does():
    sizes = {"n": [[10, 28], [18, 28], [10, 28], [13, 28]], "n_control": [10, 28]}
    found = textbook.evaluate(
        rule="mams", error_rate="fwer", alpha=0.05, **sizes, upper="3.068, auto"
    )
    assert found.upper == pytest.approx([3.068, 2.167], abs=5e-4)
    trial = {"arms": 1, "upper": [2.2364, 2.3182, "auto"], "effect": 0.5}
    assert textbook.evaluate(**trial, n=[38, 66, 103]).upper[2] == pytest.approx(2.3081, abs=1e-4)
    program = textbook.generate(**trial).module
    assert program.design(0.5, upper=trial["upper"]).upper == textbook.design(**trial).upper


@pytest.mark.parametrize("patience", [10, -1], ids=["integrated", "simulated"])
def test_conditional_power_matches_ten_million_simulated_trials(patience, monkeypatch):
    monkeypatch.setattr(conditional, "PATIENCE", patience)
    found = dtlc.analyse(None, table(row for row in THREE["rows"] if row[1] == 1), **PLAN)
    powers = [arm["target"] for arm in found.conditional_power[:2]]
    assert powers == pytest.approx([0.8737, 0.5882], abs=4e-4 + 3 * found.conditional_power_error)
    assert (found.kept, found.needed, found.conditional_power[2]) == ([1, 2], [40, 40, 40, 0], None)


def test_a_tie_is_settled_by_lot_or_by_the_later_data():
    first = (0, 0.3, 0.1, 0.1)
    kept = {tuple(dtlc.analyse(None, means(first), **PLAN, seed=seed).kept) for seed in range(6)}
    assert kept == {(1, 2), (1, 3)}
    for second in [(0, 0.3, 0.1, None), (0, 0.3, None, 0.1)]:
        found = dtlc.analyse(None, means(first, second), **PLAN)
        assert found.followed and "Arm 2 and Arm 3 tie for rank" in said(found)


@pytest.mark.parametrize(
    ("stages", "settings", "kept", "words"),
    [
        ([(0, 0.3, 0.2, 0.1), (0, 0.3, None, 0.1)], {}, [1], "PWER is proved to be at most 0.0250"),
        ([(0, 0.3, 0.2, 0.1), (0, 0.1, 0.3, 0.1)], {}, [2], "went on with Arm 1, Arm 2 and Arm 3"),
        ([(0, 0.3, 0.2, 0.1), (0, 0.1, None, None)], {}, [1], "went on with Arm 1."),
        ([(0, 0.9, 0.8, 0.1), (0, -0.5, -0.5, None)], {}, [1], "it said to stop"),
        (
            [(0, 0.3, -0.1, -0.2), (0, 0.3, 0.2, None)],
            {"futility": 0},
            [1],
            "PWER is not guaranteed",
        ),
        (
            [(0, 0.3, -0.1, -0.2), (0, 0.3, 0.2, None)],
            {"futility": 0, "binding": False},
            [1],
            "PWER is proved to be at most 0.0250",
        ),
    ],
)
def test_a_trial_that_left_its_rule_goes_on_from_what_happened(stages, settings, kept, words):
    with pytest.warns(dtlc.DtlcWarning):
        found = textbook.analyse(None, means(*stages), **PLAN, **settings)
    assert (found.followed, found.kept, found.unbiased[0]) == (False, kept, None)
    assert words in said(found)


def test_a_users_rule_decides():
    data = means((0, 0.9, 0.8, 0.1))
    assert dtlc.analyse(None, data, **PLAN).decision == "stop"
    found = dtlc.analyse(None, data, **PLAN | {"rule": DroppedArmToo})
    assert (found.kept, found.conditional_power[0]["target"] > 0.9) == ([1, 2], True)
    # Far from every boundary and rival, the history says nothing, and the estimate is the plain
    # one.
    data += means((), (0, 0.5, 0.4, None))
    assert dtlc.analyse(None, data, **PLAN | {"rule": DroppedArmToo}).unbiased[0] == pytest.approx(
        0.7, abs=1e-3
    )


def test_separate_trials_each_have_a_control():
    rows = [("control 1", 1, 38, 0), ("control 2", 1, 44, 0.5), (1, 1, 41, 0.9), (2, 1, 40, 0.7)]
    rows += [("control 2", 2, 40, 0), (2, 2, 37, 0.3)]
    plan = {"rule": "separate", "stages": 2, "n": 40, "effect": 0.5, "sd": 1}
    found = dtlc.analyse(None, table(rows), arms=2, **plan)
    alone = dtlc.analyse(
        None,
        table(("control" if a != 2 else 1, *r) for a, *r in rows if str(a)[-1] == "2"),
        arms=1,
        **plan,
    )
    assert (found.superior, found.z[1]) == ([1], alone.z[0])
    assert found.unbiased[1] == pytest.approx(alone.unbiased[0])


def patients(*samples):
    return table(
        ((g, 1, x) for g, sample in enumerate(samples) for x in sample), "arm stage outcome"
    )


def test_each_endpoint_has_its_own_test():
    random, one = np.random.default_rng(4), {"arms": 1, "n": 30}
    control, arm = random.normal(0, 1, 30), random.normal(-0.6, 2, 28)
    welch = ttest_ind(arm, control, equal_var=False, alternative="less")
    assert textbook.analyse(None, patients(control, arm), **one, effect=-1).z[0][
        0
    ] == pytest.approx(-welch.statistic)
    found = textbook.analyse(None, patients(control, arm), **one, effect=-1, t_boundaries=True)
    assert found.repeated_p[0] == pytest.approx(welch.pvalue, abs=1e-8)
    assert found.interval[0] == pytest.approx(
        ttest_ind(arm, control, equal_var=False).confidence_interval(), abs=1e-6
    )
    control, arm = (
        random.choice([1, 2, 3], 30, p=[0.2, 0.3, 0.5]),
        random.choice([1, 2, 3], 30, p=[0.6, 0.3, 0.1]),
    )
    found = textbook.analyse(
        None, patients(control, arm), **one, categories=[0.2, 0.3, 0.5], odds_ratio=3
    )
    ranks = mannwhitneyu(arm, control, alternative="less", use_continuity=False)
    assert found.repeated_p[0] == pytest.approx(ranks.pvalue, abs=1e-8)
    assert 1 < found.interval[0][0] < found.estimate[0] < found.interval[0][1]


def test_a_binary_interval_agrees_with_its_test_at_the_margin():
    plan = {"arms": 1, "n": 200, "control_rate": 0.9, "rate": 0.9, "null_rate": 0.8}
    for events in (168, 171, 174, 200):
        found = dtlc.analyse(
            None, table([(0, 1, 200, 180), (1, 1, 200, events)], "arm stage n events"), **plan
        )
        assert (found.interval[0][0] > -0.1) == (found.superior == [1]) == (events > 173)
    assert "non-inferior" in said(found)


def survival_rows(dated):
    random, rows = np.random.default_rng(5), []
    for group, (hazard, end) in enumerate([(0.1, 24), (0.05, 24), (0.12, 12)]):
        for entry in random.uniform(0, end, 8 * end).round(3):
            time = round(random.exponential(1 / hazard), 1)
            rows.append(
                {
                    "arm": group,
                    "entry": entry,
                    "time": min(time, 30 - entry),
                    "event": time < 30 - entry,
                }
            )
    if dated:
        for row in rows:
            row["entry"] = str(np.datetime64("2024-01-01") + round(row["entry"] * 30.4375))
    return rows


def test_survival_data_are_cut_off_at_each_date():
    plan = {"schedule": [2, 1], "hazard_ratio": 0.6, "n": [35, 100], "upper": [5, 1.96]}
    rows = survival_rows(False)
    found = dtlc.analyse(None, rows, **plan, dates="12, 30")
    for j, date in enumerate([12, 30]):
        samples = [
            CensoredData.right_censored(
                [round(min(r["time"], date - r["entry"]), 8) for r in own],
                [not r["event"] or r["entry"] + r["time"] > date + 1e-9 for r in own],
            )
            for own in ([r for r in rows if r["arm"] == g and r["entry"] <= date] for g in (0, 1))
        ]
        assert found.z[0][j] == pytest.approx(logrank(*samples).statistic)
    assert (found.followed, found.superior, found.z[1][1]) == (True, [1], None)
    assert found.interval[0][0] < found.estimate[0] < found.interval[0][1] < 1
    assert found.unbiased[0] == pytest.approx(found.estimate[0], abs=0.01)
    in_column = [row | {"stage": 12 if row["entry"] <= 12 else 30} for row in rows]
    assert dtlc.analyse(None, in_column, **plan).z == found.z
    dated = dtlc.analyse(None, survival_rows(True), **plan, dates="31 Dec 2024, 2 July 2026")
    assert dated.z[0] == pytest.approx(found.z[0], abs=0.1)
    interim = dtlc.analyse(None, rows, **plan, dates=[12])
    assert interim.events_needed == 200 - interim.n[0] - interim.n[1]


def test_a_users_own_estimates_give_the_same_decisions_and_an_unbiased_estimate():
    whole = dtlc.analyse(None, table(THREE["rows"]), **PLAN)
    rows = [
        (k + 1, j + 1, z * se, se)
        for k, row in enumerate(whole.z)
        for j, z in enumerate(row)
        if z is not None and (se := math.sqrt(2 / (40 * j + 40)))
    ]
    found = dtlc.analyse(None, table(rows, "arm stage estimate se"), **PLAN)
    assert (found.superior, found.upper) == (whole.superior, pytest.approx(whole.upper))
    assert found.interval[0] == pytest.approx(whole.interval[0])
    assert found.unbiased[0] == pytest.approx(whole.unbiased[0], abs=0.02)


def test_a_saved_design_is_taken_as_it_is_and_the_report_stands_alone(tmp_path):
    cli("design", POPTARTS, "-o", saved := tmp_path / "design.json")
    printed = cli("analyze", saved, MADE_UP, "--json").stdout
    assert json.loads(printed) == json.loads(cli("analyse", POPTARTS, MADE_UP, "--json").stdout)
    assert cli("analyse", saved, MADE_UP, "-o", tmp_path / "report.html").exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (page.count("<svg"), json.loads(printed)["fingerprint"] in page) == (2, True)
    assert json.loads(printed)["z"][0][1] == pytest.approx(norm.isf(0.0032545), abs=2e-3)


def test_names_stay_text_in_every_output():
    names = ["<script>$x$", "=1+1 _a_"]
    rows = table([("control", 1, 40, 0), (names[0], 1, 40, 0.3), (names[1], 1, 40, 0.1)])
    found = dtlc.analyse(None, rows, arms=names, n=40, effect=0.5, sd=1)
    assert "<script>" not in found.render("html") + found.render("markdown").replace("\\<", "")
    assert "'=1+1" in found.render("csv")
    assert r"\$x\$" in found.render("latex")
