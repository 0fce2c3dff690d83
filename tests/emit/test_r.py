import subprocess

import numpy as np
import pytest

import dtlc
from refresh_generated import FOLDER
from support import AWKWARD_TITLE, EXACT, needs

pytestmark = needs("Rscript")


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
    ],
)
def test_r_evaluates_as_python_does(trial, tmp_path):
    def vector(values):
        return f"c({', '.join(map(str, values))})".replace("inf", "Inf")

    dtlc.generate(**trial, language="r").save(path := tmp_path / "trial.R")
    effects = [0.5, 0, 0.2][: trial.get("arms", 3)]
    ours = dtlc.evaluate(**trial, n=20, effects=effects)
    call = (
        f"evaluate(rbind({', '.join(map(vector, ours.n_arms))}), {vector(ours.n_control)}, "
        f"{vector(ours.upper)}, {vector(effects)}, {vector(trial.get('sd', [1]))}, "
        f"{vector(ours.lower or [])})"
    )
    shown = "cat(r$stop, t(r$recommend), t(r$reject), r$fwer, r$expected_n / r$max_n)"
    theirs = [
        float(x)
        for x in rscript("-e", f"source('{path.as_posix()}'); r <- {call}; {shown}").split()
    ]
    expected = [
        *ours.stop,
        *np.ravel(ours.recommend),
        *np.ravel(ours.reject),
        ours.fwer,
        ours.expected_n / ours.max_n,
    ]
    assert theirs == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    "trial",
    [
        {"boundary": "pocock", "timing": [2, 5], "control_ratio": 1.5},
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
