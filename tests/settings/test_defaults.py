"""A saved file records its defaults, and they give way as defaults do."""

import json
import tomllib

import pytest

import dtlc
from dtlc.trial.defaults import defaults_of
from dtlc.trial.gathering import gather
from dtlc.trial.resolving import resolve
from support import ROOT

MAMS = {"rule": "mams", "arms": 2, "effect": 0.3}
EARLY = {"schedule": "3:1", "effect": 0.3, "early_effect": 0.5, "correlation": 0.5}
TRIALS = [
    MAMS,
    EARLY,
    MAMS | {"testing": "combination", "sided": 2},
    MAMS | {"testing": "closed", "stop_when": "each"},
    {"arms": 1, "hazard_ratio": 0.7},
    {"arms": 1, "timing": [1, 3], "control_count": 2, "count_ratio": 0.7},
    {"arms": 3, "control_rate": 0.12, "rate": 0.07, "futility": 0},
    {"arms": 2, "control_rate": 0.8, "rate": 0.8, "null_rate": 0.7},
    {"arms": 2, "categories": [0.3, 0.7], "odds_ratio": 2, "upper": [3, 2]},
    {"rule": "dtl", "arms": 3, "effect": -1, "null_effect": 0.5, "sd": 2},
    {"rule": "multi-arm", "arms": 3, "effect": 0.3},
    {"rule": "separate", "arms": 2, "effect": 0.3},
    {"rule": "pairwise", "arms": 3, "effect": 0.3},
    {"rule": "pairwise", "schedule": "4:2", "effect": 0.3, "futility": "triangular"},
    {"joins": [0, 1], "effect": 0.3},
    {"n": "10,20;15,30", "n_control": [10, 20], "effects": [0, 0]},
    *sorted((ROOT / "examples").glob("*.toml")),
]


@pytest.mark.parametrize("trial", TRIALS, ids=str)
def test_stating_the_defaults_changes_nothing(trial):
    file, settings = (None, trial) if isinstance(trial, dict) else (trial, {})
    spec = resolve(gather(file, settings))
    stated = resolve(gather(file, settings | defaults_of(spec)))
    assert defaults_of(stated) == {}
    for name in ("rule", "alpha", "error_rate", "binding", "stop_at", "futility", "allocation"):
        assert getattr(stated, name) == getattr(spec, name), name
    assert (stated.test, stated.outcomes.name) == (spec.test, spec.outcomes.name)
    assert stated.endpoint.uninteresting == pytest.approx(spec.endpoint.uninteresting, abs=1e-12)


def test_the_safe_choices_are_the_defaults():
    settings = dtlc.design(**MAMS).to_dict()["settings"]
    assert (settings["binding"], settings["t_boundaries"]) == (False, True)
    assert dtlc.design(**MAMS).upper == dtlc.design(**MAMS, futility="none").upper
    early = dtlc.design(**EARLY)
    assert early.guarantees[0]["about"] == early.to_dict()["settings"]["error_rate"] == "fwer"


@pytest.mark.parametrize("name", ["saved.json", "saved.toml"])
@pytest.mark.filterwarnings("ignore:With .* as given here")
def test_a_recorded_default_gives_way_to_an_override(name, tmp_path):
    dtlc.design(arms=2, effect=0.3).save(path := tmp_path / name)
    for change in ({"arms": 3}, {"rule": "mams"}, {"testing": "closed"}, {"sided": 2}):
        assert dtlc.design(path, **change).n == dtlc.design(**{"arms": 2} | change, effect=0.3).n
    assert "timing" in dtlc.optimise(path).covered.free


def test_a_recorded_default_that_is_not_todays_stands(tmp_path):
    dtlc.design(**MAMS).save(path := tmp_path / "saved.toml")
    text = path.read_text()
    assert tomllib.loads(text)["alpha"] == 0.025
    path.write_text(text.replace("sided = 1", "sided = 2").replace("power = 0.9", "power = 0.8"))
    assert dtlc.design(path).n == dtlc.design(**MAMS, alpha=0.0125, power=0.8).n
    saved = dtlc.design(**MAMS, binding=True).to_dict()
    saved["defaults"].append("binding")
    (path := tmp_path / "saved.json").write_text(json.dumps(saved))
    assert dtlc.design(path).upper == saved["upper"]
