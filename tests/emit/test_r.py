import itertools
import subprocess

import numpy as np
import pytest

import dtlc
from refresh_generated import FOLDER
from support import AWKWARD_TITLE, EXACT, needs_r

pytestmark = needs_r("mvtnorm")


def rscript(*arguments):
    return subprocess.run(
        ["Rscript", *map(str, arguments)], capture_output=True, check=True
    ).stdout.decode()


def figures(output):
    return {
        name: rest
        for name, _, rest in (" ".join(line.split()).partition(" ") for line in output.splitlines())
    }


def test_the_r_program_designs_poptarts_the_same_way_each_time():
    output = rscript(FOLDER / "rectangles_k3.R")
    assert figures(output)["n"] == "206, 412, 618"
    assert float(figures(output)["power"]) == pytest.approx(
        EXACT["table_1"]["superiority-dtl"]["power"], abs=5e-5
    )
    assert rscript(FOLDER / "rectangles_k3.R") == output


@pytest.mark.slow
@pytest.mark.parametrize(
    "trial",
    [
        {"arms": 3},
        {"schedule": [3, 2], "rule": "dtl"},
        {"arms": 1},
        {"arms": 2, "rule": "multi-arm"},
        {"arms": 2, "rule": "mams", "stages": 2},
        {"arms": 2, "rule": "separate", "stages": 2, "arm_ratio": [1, 2]},
        {"arms": 2, "sd": [1, 2, 1], "arm_ratio": [2, 1]},
        {"schedule": [3, 2], "stop_when": "any", "futility": 0.3, "arm_ratio": [1, 1, 2]},
        {"schedule": [2, 2, 1], "arms": 2, "futility": 0},
        {"arms": 3, "rule": "mams", "stages": 2, "stop_when": "each"},
    ],
)
def test_r_evaluates_as_python_does(trial, tmp_path):
    def vector(values):
        return f"c({', '.join(map(str, values))})".replace("inf", "Inf")

    dtlc.generate(**trial, language="r").save(path := tmp_path / "trial.R")
    effects = [0.5, 0, 0.2][: trial.get("arms", 3)]
    ours = dtlc.evaluate(**trial, n=20, effects=effects, outcomes="approximate")
    call = (
        f"evaluate(rbind({', '.join(map(vector, ours.n_arms))}), {vector(ours.n_control)}, "
        f"{vector(ours.upper)}, {vector(effects)}, {vector(trial.get('sd', [1]))}, "
        f"{vector(ours.lower or [])})"
    )
    shown = (
        "cat(r$stop, t(r$recommend), t(r$reject), r$fwer, r$any_found, r$all_found, "
        "r$expected_n / r$max_n)"
    )
    theirs = [
        float(x)
        for x in rscript("-e", f"source('{path.as_posix()}'); r <- {call}; {shown}").split()
    ]
    expected = [
        *ours.stop,
        *np.ravel(ours.recommend),
        *np.ravel(ours.reject),
        ours.fwer,
        ours.any_found,
        ours.all_found,
        ours.expected_n / ours.max_n,
    ]
    assert theirs == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    "trial",
    [
        {"boundary": "pocock", "timing": [2, 5], "control_ratio": 1.5, "sided": 2, "alpha": 0.1},
        {"boundary": "spend-obf", "error_rate": "fwer"},
        {"rule": "mams", "stages": 2, "futility": "triangular"},
    ],
)
def test_r_designs_the_trial_it_was_generated_for_with_its_title(trial, tmp_path):
    trial = trial | {"arms": 2, "effect": 0.5}
    dtlc.generate(**trial, title=AWKWARD_TITLE, language="r").save(path := tmp_path / "trial.R")
    output = rscript(path)
    assert output.splitlines()[0] == AWKWARD_TITLE
    assert figures(output)["n"] == ", ".join(map(str, dtlc.design(**trial).n))


@pytest.mark.slow
def test_r_agrees_with_python_over_strong_and_harmful_effects():
    grid = [(1, 0.6, -1), *itertools.combinations_with_replacement([3, 1, 0, -1, -3], 3)]
    trial = ([206, 412, 618], [206, 412, 618], [3.471, 2.454, 2.004])
    script = (
        f"source('{(FOLDER / 'rectangles_k3.R').as_posix()}'); n <- 206 * 1:3;"
        f"for (e in list({', '.join(f'c{effects}' for effects in grid)})) {{"
        "r <- evaluate(n, n, c(3.471, 2.454, 2.004), e, 3.0773, tolerance = 1e-4);"
        "cat(r$stop, t(r$recommend), t(r$reject), r$fwer, '\\n') }"
    )
    rows = np.array([line.split() for line in rscript("-e", script).splitlines()], dtype=float)
    assert rows[0, :3] == pytest.approx([0.0552, 0.9332, 0.0116], abs=2e-4)
    module = dtlc.generate(arms=3).module
    for effects, row in zip(grid, rows, strict=True):
        ours = module.evaluate(*trial, effects, 3.0773)
        expected = [*ours.stop, *np.ravel(ours.recommend), *np.ravel(ours.reject), ours.fwer]
        assert row == pytest.approx(expected, abs=1e-4), effects


def test_a_title_with_direction_marks_parses_and_prints(tmp_path):
    title = "\u202bניסוי\u202c é 😀"
    trial = {"arms": ["a\u2067b"], "effect": 1, "title": title}
    dtlc.generate(**trial, language="r").save(path := tmp_path / "trial.R")
    assert rscript(path).splitlines()[0] == title
    program = dtlc.generate(**trial)
    assert title == program.module.TITLE
    assert "\u202b" not in program.source + path.read_text(encoding="utf-8")
