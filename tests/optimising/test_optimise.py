import itertools
import json

import pytest

import dtlc
from dtlc.results.design import held_error
from support import NORMAL, POPTARTS, DroppedArmToo, cli, module_of


@pytest.mark.parametrize(("minimise", "most"), [("lfc", 1492), ("max-n", 1815)])
def test_poptarts_is_improved(minimise, most):
    found = dtlc.optimise(POPTARTS, stages=3, minimise=minimise)
    best = found.best
    assert (best.max_n if minimise == "max-n" else best.expected_n["lfc"]) <= most
    assert (best.power >= 0.9, best.pwer <= 0.025, best.error <= 1e-7) == (True, True, True)
    assert found.start.max_n == 1854
    maxima, expected = zip(*((d.max_n, d.expected_n["lfc"]) for d in found.front), strict=True)
    assert (len(maxima) > 2, list(maxima), list(expected)) == (
        True,
        sorted(maxima),
        sorted(expected)[::-1],
    )


@pytest.mark.parametrize(
    ("minimise", "schedule"), [("lfc", [2, 1]), ("max-n", [3, 1]), ("all", [1, 1])]
)
def test_it_comes_within_half_a_percent_of_an_exhaustive_grid(minimise, schedule):
    module, costs = module_of(dtlc.SuperiorityDropTheLoser(schedule)), []
    grid = itertools.product(
        [0.25, 0.35, 0.42, 0.5, 0.57, 0.65], [0.9, 1, 1.15, 1.3], [0, 0.17, 0.33, 0.5]
    )
    for share, ratio, shape in grid:
        design = module.design(
            0.4,
            timing=[share, 1],
            control_ratio=ratio,
            boundary=f"wang-tsiatis:{shape}",
            tolerance=1e-5,
        )
        costs.append(design.max_n if minimise == "max-n" else design.expected_n[minimise])
    best = dtlc.optimise(schedule=schedule, effect=0.4, minimise=minimise).best
    assert (best.max_n if minimise == "max-n" else best.expected_n[minimise]) <= 1.005 * min(costs)


def test_what_is_set_stays_and_limits_hold():
    fixed = {"schedule": [3, 2], "timing": [1, 3], "boundary": "spend-obf"}
    found = dtlc.optimise(**fixed, **NORMAL)
    assert (found.covered.free, found.best.to_dict()["settings"].items() >= fixed.items()) == (
        ["control_ratio"],
        True,
    )
    free = dtlc.optimise(arms=2, **NORMAL).best
    limited = dtlc.optimise(arms=2, **NORMAL, max_n=free.max_n - 6, smallest_stage=36)
    for design in (limited.best, *limited.front):
        assert design.max_n <= free.max_n - 6
        assert min(design.n[0], design.n[1] - design.n[0]) >= 36
    with pytest.raises(dtlc.DtlcError, match="raise max_n"):
        dtlc.optimise(arms=2, **NORMAL, max_n=50)


@pytest.mark.slow
@pytest.mark.parametrize(
    "trial",
    [
        {"rule": "mams", "stages": 2, "error_rate": "fwer", "minimise": "null=1, lfc=1, max-n=1"},
        {"rule": "mams", "stages": 2, "stop_when": "each", "binding": False},
        {"rule": "separate", "stages": 2},
        {"rule": "multi-arm", "minimise": "max-n"},
        {"rule": "dtl", "futility": "auto", "minimise": "null"},
        {"rule": DroppedArmToo},
        {"error_rate": "fwer", "stop_when": "any", "arm_ratio": [1, 1.5], "schedule": [2, 1]},
        {"accrual": 20, "delay": 2, "dropout": 0.1},
    ],
    ids=str,
)
def test_every_rule_and_error_rate_is_searched(trial):
    found = dtlc.optimise(arms=2, effect=0.3, **trial)
    assert found.saving > 0
    assert (found.best.power >= 0.9, held_error(found.best) <= 0.025) == (True, True)


def test_with_many_arms_it_climbs_among_the_schedules():
    found = dtlc.optimise(arms=8, stages=3, effect=0.3, control_ratio=1, boundary="obf")
    assert 4 < len(found.covered.schedules) < 36
    assert found.saving > 0


def test_the_answer_is_finished_on_the_patients_outcomes():
    found = dtlc.optimise(arms=2, control_rate=0.12, rate=0.05, outcomes="patients")
    assert (found.best.outcomes, found.best.power_on_patients >= 0.9, found.saving > 0) == (
        "patients",
        True,
        True,
    )


@pytest.mark.parametrize("name", ["best.json", "best.toml"])
def test_the_saved_answer_is_a_trial_file(name, tmp_path):
    flags = ["--arms", 2, "--effect", 0.5, "--minimize", "2 lfc + max-n"]
    best = json.loads(printed := cli("optimize", *flags, "--json").stdout)["best"]
    cli("optimise", *flags, "-o", path := tmp_path / name)
    assert json.loads(cli("design", path, "--json").stdout) == best
    (data := tmp_path / "data.csv").write_text(
        "arm,stage,n,mean\n"
        + "".join(
            f"{g},1,{n},0.{g}\n" for g, n in enumerate([best["n_control"][0], *[best["n"][0]] * 2])
        )
    )
    assert dtlc.analyse(path, data, sd=1).upper == best["upper"][:1]
    if name == "best.json":
        assert cli("optimise", path, "--json").stdout == printed


def test_the_page_has_a_plot_of_the_front_and_says_that_it_is_a_search():
    page = dtlc.optimise(arms=2, **NORMAL).render("html")
    assert ("<svg" in page, "a search, not a proof" in page) == (True, True)


@pytest.mark.parametrize("value", ["smallest", "lfc=-1", "lfc, lfc", "null=0", 3])
def test_a_bad_objective_is_explained(value):
    with pytest.raises(dtlc.DtlcError, match="minimise = "):
        dtlc.optimise(arms=2, effect=0.5, minimise=value)


def test_a_falling_control_ratio_limits_the_timing():
    trial = {"rule": "mams", "stop_when": "each", "arms": 2, "stages": 3, "effect": 0.5}
    found = dtlc.optimise(**trial, control_ratio=[2, 1.5, 1.3])
    assert found.saving > 10
    assert all(b > a for d in found.front for a, b in itertools.pairwise(d.n_control))
