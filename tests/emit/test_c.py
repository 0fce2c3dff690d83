"""The generated C file: it builds with no warning, and gives the Python program's power."""

import ctypes
import math
import re
import subprocess

import pytest

import dtlc
from dtlc.engines import door
from support import ROOT, cli, module_of, needs

pytestmark = needs("cc")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror"]
DESIGNS = [
    {"arms": 4, "title": "*/ boom /* ??/ \\"},
    {"schedule": "3:2:1", "futility": "zero", "stop_when": "any"},
    {"schedule": "5:2", "rule": "dtl", "control_ratio": 2},
    {"arms": 3, "rule": "mams", "stages": 3, "testing": "closed"},
    {"arms": 2, "rule": "separate", "stages": 3},
    {"arms": 3, "rule": "multi-arm"},
]


def built(source, folder):
    (folder / "trial.c").write_text(source, encoding="utf-8")
    command = ["cc", *STRICT, "-shared", "-fPIC", "trial.c", "-o", "trial.so", "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    function = ctypes.CDLL(str(folder / "trial.so")).dtlc_power
    function.restype = ctypes.c_double

    def power(n, n_control, upper, lower, *numbers):
        rows = [row and (ctypes.c_double * len(row))(*row) for row in (n, n_control, upper, lower)]
        return function(*rows, *map(ctypes.c_double, numbers))

    return power


@pytest.mark.parametrize("settings", DESIGNS, ids=str)
def test_it_gives_the_designs_power_and_that_of_other_trials(settings, tmp_path):
    design = dtlc.design(**settings, effect=0.5, uninteresting=0.1, outcomes="approximate")
    program = dtlc.generate(**settings, effect=0.5, uninteresting=0.1, language="c")
    power = built(program.source, tmp_path)
    own = design.n, design.n_control, design.upper, design.lower
    assert power(*own, 0.5, 0.1, 1, 1e-7) == pytest.approx(design.power, abs=2e-7)
    assert f"(double[]){{{', '.join(map(str, design.n))}}}" in program.source
    # With no futility, no first boundary, and a control so large that the error is measured.
    other = design.n, [5 * n for n in design.n], [math.inf, *design.upper[1:]]
    wanted = module_of(design._spec.rule).evaluate(
        *other, [0.3] + [0.2] * (len(design.n_arms) - 1), 1.2
    )
    assert power(*other, None, 0.3, 0.2, 1.2, 1e-7) == pytest.approx(
        sum(wanted.recommend[0]), abs=2e-7
    )


def test_the_heading_has_the_interim_futility_and_says_if_the_design_was_simulated(monkeypatch):
    source = dtlc.generate(arms=3, rule="mams", effect=0.4, language="c").source
    assert "(double[]){0, 0},  // lower" in source and "by simulation" not in source
    monkeypatch.setattr(door, "method_for_rule", lambda *job: None)
    with pytest.warns(UserWarning, match="simul"):
        assert "by simulation" in dtlc.generate(arms=2, effect=0.9, language="c").source


def test_bad_arguments_give_nan(tmp_path):
    power = built((ROOT / "generated/cuts_k3.c").read_text(encoding="utf-8"), tmp_path)
    good = [[1, 2, 3], [1, 2, 3], [3, 2.5, 2], None, 0.5, 0, 1, 1e-7]
    assert 0 < power(*good) < 1
    faults = [(0, None), (0, [2, 1, 3]), (1, [0, 1, 2]), (1, [1, 1 + 1e-12, 2]), (3, [0, 0])]
    faults += [(2, [math.nan] * 3), (4, math.inf), (4, 1e50), (6, 0), (7, 0), (7, math.nan)]
    for place, bad in faults:
        assert math.isnan(power(*good[:place], bad, *good[place + 1 :])), (place, bad)


@pytest.mark.parametrize(
    ("settings", "need"),
    [
        ({"arm_ratio": [1, 1, 2]}, "arms of one size"),
        ({"sd": [2, 1, 1, 1]}, "one sd"),
        ({"method": "rectangles"}, "the method cuts"),
        ({"early_effect": 0.5, "correlation": 0.3}, "one outcome"),
    ],
)
def test_what_c_cannot_hold_is_refused(settings, need):
    with pytest.raises(dtlc.DtlcError, match=f"A C program needs.*{need}"):
        dtlc.generate(arms=3, effect=0.5, language="c", **settings)


def test_verify_passes_a_fresh_program_and_fails_a_changed_one(tmp_path):
    path = tmp_path / "trial.c"
    assert cli("generate", "--arms", 3, "-o", path).exit_code == 0
    source = path.read_text(encoding="utf-8")
    assert "// Φ2 = " in source and dtlc.verify(path).passed
    lighter = re.sub(r"\.weight = 2\.0", ".weight = 1.0", source, count=1)
    for broken in (lighter, source.replace("numbers[1]", "numbers[0]"), source + "}"):
        path.write_text(broken, encoding="utf-8")
        assert not dtlc.verify(path).passed


@needs("Rscript")
def test_the_manual_calls_it_from_r(tmp_path):
    page = (ROOT / "docs/generating.md").read_text(encoding="utf-8")
    dtlc.generate(ROOT / "examples/poptarts.toml", language="c").save(tmp_path / "trial.c")
    (tmp_path / "call.R").write_text(re.search(r"(?ms)^```r\n(.*?)^```", page)[1])
    done = subprocess.run(["Rscript", "call.R"], cwd=tmp_path, capture_output=True, text=True)
    assert float(done.stdout.split()[-1]) == pytest.approx(0.901, abs=1e-3), done.stderr
