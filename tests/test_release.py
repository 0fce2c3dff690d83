"""Programs and results from 0.1.0 (ec4e2da), 0.2.0 (5564b51), 0.3.0 (31093be) and 0.4.0 work."""

import json

import pytest

import dtlc
from support import ROOT, python

FOLDER = ROOT / "tests" / "reference" / "release_0_1_0"
SECOND = FOLDER.with_name("release_0_2_0")
MAY_CHANGE = {
    "dtlc_version",
    "reasons",
    "notes",
    "error",
    "expected_n_error",
    "standard_errors",
    "method",
}


def assert_holds(now, then, tolerance, path=()):
    """Everything that was there is there still, with the same value."""
    if isinstance(then, dict):
        for key, value in then.items():
            if key in MAY_CHANGE:
                assert key in now, path
            else:
                assert_holds(now[key], value, tolerance, (*path, key))
    elif isinstance(then, list):
        for place, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, tolerance, (*path, place))
    elif isinstance(then, float):
        assert now == pytest.approx(then, abs=tolerance, rel=tolerance), path
    else:
        assert now == then, path


@pytest.mark.parametrize(
    "folder", sorted(FOLDER.parent.glob("release_*")), ids=lambda path: path.name
)
def test_a_program_prints_what_it_printed(folder):
    done = python(folder / "program.py")
    assert done.returncode == 0, done.stderr.decode()
    assert_holds(json.loads(done.stdout), json.loads((folder / "printed.json").read_text()), 1e-6)


@pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
@pytest.mark.parametrize("command", ["design", "optimise", "analyse"])
def test_a_result_of_the_second_release_comes_out_again(command):
    saved = json.loads((path := SECOND / f"{command}.json").read_text())
    data = [ROOT / "examples" / "poptarts_made_up.csv"] * (command == "analyse")
    found = getattr(dtlc, command)(path, *data).to_dict()
    if command == "optimise":
        # How many designs a descent visits depends on SciPy's version.
        saved["covered"]["designs"] = found["covered"]["designs"]
    assert_holds(found, saved, 1e-5)


@pytest.mark.parametrize("command", ["design", "evaluate", "simulate", "compare"])
def test_a_saved_result_comes_out_again_within_its_error(command):
    saved = json.loads((path := FOLDER / f"{command}.json").read_text())
    # NumPy may change its random numbers, so a simulation is held to its standard errors.
    tolerance = 4 * saved["error"] if saved.get("trials") else 2 * saved.get("error", 0) + 1e-6
    assert_holds(getattr(dtlc, command)(path).to_dict(), saved, tolerance)
