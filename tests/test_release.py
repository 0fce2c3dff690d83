"""Programs and results from 0.1.0 (ec4e2da), 0.2.0 (5564b51), 0.3.0 (31093be) and 0.4.0 work."""

import json
import runpy
import tomllib

import pytest

import dtlc
from support import ROOT, python, textbook

FOLDER = ROOT / "tests" / "reference" / "release_0_1_0"
SECOND = FOLDER.with_name("release_0_2_0")
MAY_CHANGE = {
    "dtlc_version",
    "format_version",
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
            elif key == "conditions":
                assert set(now[key]) >= set(value), path
            else:
                assert_holds(now[key], value, tolerance, (*path, key))
    elif isinstance(then, list):
        for place, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, tolerance, (*path, place))
    elif isinstance(then, float):
        assert now == pytest.approx(then, abs=tolerance, rel=tolerance), path
    else:
        assert now == then, path


RELEASES = sorted(FOLDER.parent.glob("release_*"))
COMMANDS = ("design", "evaluate", "simulate", "compare", "optimise", "report", "analyse")
SAVED = [path for folder in RELEASES for path in sorted(folder.glob("*_*.json"))]
"""Each rests on a default that has changed since, and is named for its command."""
SMALL = [
    {"arm": k, "stage": 1, "n": 12, "mean": mean, "sd": 1} for k, mean in enumerate((0, 1.2, 0.1))
]


@pytest.mark.slow
@pytest.mark.parametrize("folder", RELEASES, ids=lambda path: path.name)
def test_a_program_runs_as_it_is(folder):
    done = python(folder / "program.py")
    assert done.returncode == 0, done.stderr.decode()
    assert (
        json.loads(done.stdout).keys() == json.loads((folder / "printed.json").read_text()).keys()
    )


@pytest.mark.parametrize("folder", RELEASES, ids=lambda path: path.name)
def test_a_program_prints_what_it_printed_once_it_states_the_old_defaults(
    folder, monkeypatch, capsys
):
    for name in COMMANDS:
        monkeypatch.setattr(dtlc, name, getattr(textbook, name))
    runpy.run_path(folder / "program.py")
    printed, then = map(
        json.loads, (capsys.readouterr().out, (folder / "printed.json").read_text())
    )
    # With no file, outcomes = patients now sizes the trial too, as the changelog says.
    assert printed.get("patients") == (then.pop("patients", None) and [261, 522, 783])
    assert_holds(printed, then, 1e-6)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_what_was_saved_stands_and_stands_when_it_is_saved_again(path, tmp_path, recwarn):
    saved = json.loads(path.read_text())
    command, data = getattr(dtlc, saved["command"]), [SMALL] * (saved["command"] == "analyse")
    (found := command(path, *data)).save(again := tmp_path / "again.json")
    assert found.to_dict() == command(again, *data).to_dict()
    assert not [one for one in recwarn if "saved" in str(one.message)]
    if saved["command"] == "optimise":
        found, saved = found.best, saved["best"]
    keys = {"n", "n_arms", "n_control", "max_n", "upper", "lower", "z", "decision", "outcomes"}
    keys |= set() if saved.get("trials") else {"power", "pwer", "expected_n", "reject"}
    assert_holds(found.to_dict(), {key: saved[key] for key in keys & saved.keys()}, 1e-5)


@pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
@pytest.mark.parametrize(
    ("name", "data"), [("saved-logistic", "logistic-rank"), ("saved-strata", "unequal-variance")]
)
def test_an_adjusted_analysis_that_was_saved_keeps_its_test(name, data):
    path, data = FOLDER.parent / f"cases/{name}.json", FOLDER.parent / f"cases/{data}.csv"
    saved = json.loads(path.read_text())
    keys = ("z", "upper", "estimate", "interval", "decision")
    assert_holds(dtlc.analyse(path, data).to_dict(), {key: saved[key] for key in keys}, 1e-6)
    assert dtlc.analyse(path, data, adjusted_test="score").z[0][0] != pytest.approx(
        saved["z"][0][0]
    )


def test_a_trial_file_that_is_saved_from_an_old_result_states_its_defaults(tmp_path):
    old = dtlc.design(FOLDER / "design_futility.json")
    old.save(path := tmp_path / "trial.toml")
    stated = tomllib.loads(path.read_text())
    assert (stated["binding"], stated["t_boundaries"]) == (True, False)
    assert dtlc.design(path).upper == old.upper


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
