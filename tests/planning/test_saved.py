"""A saved design stands, and one that no longer fits its settings says so."""

import json

import pytest
from scipy.stats import multivariate_normal

import dtlc
from support import ROOT, cli, said, table

SEEDED = {"arms": 1, "categories": [0.8, 0.2], "odds_ratio": 1.5}
PLAN = {"arms": ["Low", "High"], "effect": 2.5, "sd": 5}
ROWS = table([("control", 44, 0, 5), ("Low", 44, 0, 5), ("High", 44, 2.4, 5)], "arm n mean sd")


def saved(path, settings=PLAN, **edits):
    figures = dtlc.design(**settings).to_dict()
    figures["settings"] |= edits.pop("inside", {})
    (path := path / "design.json").write_text(json.dumps(figures | edits))
    return path


def test_a_saved_design_keeps_its_sizes_whatever_the_seed(tmp_path):
    path = saved(tmp_path, SEEDED | {"trials": 20_000})
    n, again = json.loads(path.read_text())["n"], {"seed": 3, "trials": 2000}
    assert dtlc.design(**SEEDED, **again).n != n
    for command in (dtlc.simulate, dtlc.evaluate, dtlc.design):
        assert command(path, **again).n == n
    assert dtlc.simulate(path, **again, outcomes="patients").n == n
    dtlc.design(path, **again).save(second := tmp_path / "again.json")
    assert dtlc.evaluate(second).n == n
    rows = [{"arm": i % 2, "outcome": 1 + (i % 5 == 0)} for i in range(2 * n[0])]
    assert dtlc.analyse(path, rows, **again).upper_planned == [pytest.approx(1.96, abs=1e-3)]


def test_boundaries_that_were_edited_lose_their_name_and_their_level(tmp_path):
    path = saved(tmp_path, upper=[2.0, 1.98])
    with pytest.warns(
        dtlc.DtlcWarning, match="saved boundaries do not fit|PWER is not guaranteed at 0.025"
    ):
        found, played = dtlc.analyse(path, ROWS), dtlc.evaluate(path)
    assert (found.upper, found.superior, played.upper) == ([2.0], [2], [2.0, 1.98])
    level = 1 - multivariate_normal.cdf([2.0, 1.98], cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
    assert "O'Brien" not in said(found) and f"PWER of {level:.3g}" in said(found)
    held = found.guarantees[0]
    assert (held["basis"], held["bound"]["level"]) == ("none", pytest.approx(level, abs=1e-6))
    assert "do not fit the saved settings" in said(found).split("For a paper")[1]


@pytest.mark.parametrize(
    "command",
    ["design", "evaluate", "simulate", "compare", "optimise", "report", "generate", "derive"],
)
def test_every_command_warns_of_an_edit(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = cli(command, saved(tmp_path, upper=[2.0, 1.98]))
    assert run.exit_code == 0 and "do not fit the saved settings" in " ".join(run.stderr.split())


@pytest.mark.parametrize(
    ("more", "edits"),
    [
        ({}, {"n_arms": [[40, 80]] * 2, "n_control": [40, 80]}),
        ({}, {"n_control": [50, 100]}),
        ({}, {"n_arms": "many"}),
        ({}, {"n": [100, 200]}),
        ({}, {"inside": {"alpha": 0.01}}),
        ({}, {"inside": {"power": 0.8}}),
        ({}, {"inside": {"arms": 3}}),
        ({"futility": 0}, {"lower": [0.5, 1.9]}),
        ({"testing": "closed"}, {"stepdown": [[2.5, 1.7], [3.0, 2.2]]}),
    ],
)
def test_any_edit_is_seen(more, edits, tmp_path):
    path = saved(tmp_path, PLAN | more, **edits)
    for command in (dtlc.design, dtlc.evaluate):
        with pytest.warns(dtlc.DtlcWarning, match="do not fit the saved settings"):
            assert "do not fit" in said(command(path))


@pytest.mark.parametrize("command", [dtlc.design, dtlc.evaluate])
def test_an_override_is_pointed_out_only_if_it_changes_the_design(command, tmp_path):
    path = saved(tmp_path)
    usual = command(path).upper
    assert command(path, alpha=0.025, arms="Low,High", title="New", seed=7).upper == usual
    with pytest.warns(dtlc.DtlcWarning, match="With alpha as given here, the saved sizes and b"):
        assert command(path, alpha=0.01).upper[0] > usual[0] + 0.3


def test_a_new_alpha_gives_new_boundaries_at_the_saved_sizes():
    cases = ROOT / "tests/reference/cases"
    found = dtlc.analyse(
        cases / "saved-alpha.json", cases / "alpha.csv", alpha=0.025, z_sign="benefit"
    )
    assert (found.upper, found.decision) == ([pytest.approx(2.963, abs=5e-4)], "continue")
    assert found.plan["n"] == [122, 244] and "boundaries are new, at the saved sizes" in said(found)


@pytest.mark.parametrize("plan", [{}, {"testing": "closed"}, {"testing": "combination"}], ids=str)
def test_an_analysis_never_redesigns(plan, tmp_path):
    path = saved(tmp_path, PLAN | plan | {"trials": 5000})
    usual = dtlc.analyse(path, ROWS)
    same = [{"alpha": 0.025, "arms": "Low,High"}, {"effect": 1}, {"sd": 9}, {"power": 0.5}]
    for change in same:
        found = dtlc.analyse(path, ROWS, **change)
        assert found.plan["n"] == usual.plan["n"] and "are new" not in said(found)
        assert found.plan["upper"] == pytest.approx(usual.plan["upper"], abs=1e-5)
    (found := dtlc.analyse(path, ROWS, alpha=0.01)).save(again := tmp_path / "again.json")
    assert found.plan["n"] == usual.plan["n"] and found.upper[0] > usual.upper[0] + 0.3
    assert dtlc.analyse(again, ROWS).plan == found.plan
    for change in ({"control_ratio": 2}, {"timing": [1, 3]}):
        with pytest.raises(dtlc.DtlcError, match="would change the saved sizes"):
            dtlc.analyse(path, ROWS, **change)


@pytest.mark.parametrize("n", [30, [30, 60]], ids=str)
def test_sizes_that_a_design_did_not_use_are_no_edit(n, tmp_path):
    with pytest.warns(dtlc.DtlcWarning, match="n is not used"):
        path = saved(tmp_path, PLAN | {"n": n})
    sizes = json.loads(path.read_text())["n"]
    assert (
        dtlc.analyse(path, ROWS).plan["n"]
        == dtlc.analyse(path, ROWS, alpha=0.01).plan["n"]
        == sizes
    )


def test_a_new_alpha_gets_a_nominal_level_of_its_own(tmp_path):
    path = saved(tmp_path, {"arms": 1, "control_rate": 0.05, "rate": 0.2, "control_ratio": 2})
    design, rows = dtlc.design(path), table([(0, 160, 8), (1, 80, 12)], "arm n events")
    plan = {"arms": 1, "control_rate": 0.05, "rate": 0.2, "control_ratio": 2, "n": design.n}
    assert (
        dtlc.analyse(path, rows, alpha=0.05).plan["upper"]
        == dtlc.evaluate(**plan, alpha=0.05).upper
    )
    assert dtlc.analyse(path, rows, control_rate=0.1).plan["upper"] == pytest.approx(design.upper)


def test_a_saved_analysis_keeps_the_design_that_it_used(tmp_path):
    path = saved(tmp_path, PLAN | {"futility": 0}, upper=[2.8, 1.7])
    with pytest.warns(dtlc.DtlcWarning, match="do not fit|not guaranteed"):
        dtlc.analyse(path, ROWS).save(analysis := tmp_path / "analysis.json")
        again = dtlc.analyse(analysis, ROWS)
    assert again.plan["upper"] == [2.8, 1.7] and again.guarantees[0]["basis"] == "none"


def test_a_simulated_design_stands_through_each_result_that_is_saved(tmp_path):
    path = saved(tmp_path, PLAN | {"method": "simulation", "error_rate": "fwer", "trials": 20_000})
    first = dtlc.evaluate(path)
    dtlc.simulate(path, trials=500, seed=2).save(played := tmp_path / "played.json")
    dtlc.analyse(path, ROWS).save(analysis := tmp_path / "analysis.json")
    for again in (dtlc.simulate(played), dtlc.evaluate(analysis, seed=11)):
        assert (again.n, again.upper) == (first.n, first.upper)
    edited = json.loads(path.read_text())
    edited["upper"][1] -= 0.03
    path.write_text(json.dumps(edited))
    with pytest.warns(dtlc.DtlcWarning, match="saved boundaries do not fit"):
        dtlc.evaluate(path)


@pytest.mark.parametrize(
    "plan",
    [
        {"arms": 3},
        {"arms": 1, "stages": 3, "futility": "spend-hsd:-2", "binding": True},
        {"arms": 1, "control_ratio": 0.5, "stages": 2},
    ],
)
@pytest.mark.parametrize("command", [dtlc.evaluate, dtlc.simulate])
def test_a_saved_design_is_evaluated_under_other_assumptions(plan, command, tmp_path):
    design = dtlc.design(**plan, control_rate=0.2, rate=0.08)
    design.save(path := tmp_path / "design.json")
    found = command(path, control_rate=0.15, trials=20_000)
    assert (found.n, found.upper) == (design.n, pytest.approx(design.upper, abs=1e-5))
    assert found.lower == pytest.approx(design.lower, abs=1e-5)
    assert sum(found.recommend[0]) < 0.65
    found.save(again := tmp_path / "again.json")
    assert command(again).recommend == found.recommend
