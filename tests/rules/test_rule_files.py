import json
import pickle
import re
import shutil

import numpy as np
import pytest

import dtlc
from dtlc import A, B, C, intersection, union
from dtlc.engines import simulated
from dtlc.events.decisions.validity import check_rule
from dtlc.events.rules.catalogue import BUILT_IN
from dtlc.results.trials import spec_of
from support import ROOT, DroppedArmToo, cli, largest_gap, python, textbook

EXAMPLE = ROOT / "examples" / "all_above.py"
TRIAL = ["--arms", 3, "--effect", 0.5, "--outcomes", "approximate"]
OWN = ["--rule-file", EXAMPLE, *TRIAL]


def test_every_command_takes_a_rule_file(tmp_path):
    design = json.loads(cli("design", *OWN, "--json").stdout)
    expected = dtlc.compile_rule(DroppedArmToo([3, 2, 1])).module.design(effect=0.5)
    assert (design["n"], design["power"]) == (expected.n, pytest.approx(expected.power))
    exact, played = (json.loads(cli(c, *OWN, "--json").stdout) for c in ("evaluate", "simulate"))
    assert largest_gap(exact, played) < 4 * played["error"]
    assert "the dropped ones too" in " ".join(cli("derive", *OWN, "--event", "psi1").stdout.split())
    assert cli("compare", *OWN).exit_code == 0
    cli("generate", *OWN, "-o", tmp_path / "own.py")
    assert json.loads(python(tmp_path / "own.py").stdout)["n"] == design["n"]
    cli("report", *OWN, "--trials", 2000, "-o", tmp_path / "own.html")
    assert "the dropped ones too" in (page := (tmp_path / "own.html").read_text(encoding="utf-8"))
    assert "--rule-file" in page


def test_a_rule_is_given_as_an_object_a_class_or_a_file():
    designs = [
        dtlc.design(rule=DroppedArmToo([4, 2, 1]), effect=0.5),
        dtlc.design(rule=DroppedArmToo, schedule="4:2:1", effect=0.5),
        dtlc.design(rule="All Above", rule_file=EXAMPLE, schedule="4:2:1", effect=0.5),
    ]
    assert designs[0] == designs[1] == designs[2] == pickle.loads(pickle.dumps(designs[0]))
    assert designs[0].to_dict()["settings"]["schedule"] == [4, 2, 1]
    assert dtlc.design(rule=dtlc.Mams(2, 2), effect=1) == dtlc.design(
        rule="mams", arms=2, stages=2, effect=1
    )
    with pytest.raises(dtlc.DtlcError, match="arms does not agree"):
        dtlc.design(rule=DroppedArmToo([4, 2, 1]), arms=3, effect=0.5)


def test_a_file_of_settings_never_runs_code(tmp_path):
    cli("design", *OWN, "-o", saved := tmp_path / "saved.json")
    assert "give it with --rule-file" in cli("design", saved).stderr
    assert cli("design", saved, "--rule-file", EXAMPLE, "--json").stdout == saved.read_text()
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "trial.toml").write_text(f"arms = 2\nrule-file = '{tmp_path / 'trap.py'}'")
    assert "never runs code" in cli("design", tmp_path / "trial.toml").stderr
    assert not (tmp_path / "ran").exists()


DTL = "class Mine(dtlc.SuperiorityDropTheLoser):\n"
SUCCESS = DTL + "  def success(self, present, kept, j): return "
BROKEN = {
    "1 / 0": "failed at line 3 of mine.py: ZeroDivisionError",
    "def (": "SyntaxError.*line 3",
    "raise SystemExit(3)": "SystemExit",
    "x = 1": "defines no whole rule",
    "class Mine(dtlc.Rule): pass": "defines no whole rule",
    DTL + "  name = 'mams'": "one of dtlc's rules",
    DTL + "  pass\nclass Other(Mine): pass": "holds the rules mine, other",
    DTL + "  def __init__(self, schedule, gap): pass": "built from gap",
    DTL + "  def __init__(self, schedule): pass": "must set arms and analyses",
    SUCCESS + "A(1, j)": "treats arms unalike",
    SUCCESS + "missing": "failed at line 4 of mine.py: NameError",
    SUCCESS + "True": "is not one",
    SUCCESS + "union(kept, lambda k: A(k, j + 1))": "looks at a later analysis",
    DTL + "  def stops(self, present, j): return union(present, lambda k: A(k, j))": "overlap",
    DTL + "  def stops(self, present, j): return any_of([])": "leave a gap",
    DTL + "  def goes_on(self, p, d, j, then): return super().goes_on(p, p, j, then)": "droppable",
    DTL + "  def goes_on(self, p, d, j, then): return ~self.stops(p, j) & then(p)": "its schedule",
}


@pytest.mark.parametrize("code", BROKEN)
def test_a_broken_rule_gets_one_clear_message(code, tmp_path):
    (path := tmp_path / "mine.py").write_text(
        "import dtlc\nfrom dtlc import A, any_of, union\n" + code
    )
    result = cli("design", "--rule-file", path, *TRIAL)
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
    assert re.search(BROKEN[code], result.stderr), result.stderr


def test_the_rule_file_is_never_written_over(tmp_path):
    (path := tmp_path / "mine.py").write_bytes(EXAMPLE.read_bytes())
    assert "is the input file" in cli("generate", "--rule-file", path, *TRIAL, "-o", path).stderr


@pytest.mark.parametrize(
    "rule",
    [
        *({"rule": name} for name in BUILT_IN if BUILT_IN[name].has_control),
        {"schedule": "4:2:2:1", "futility": 0.5},
        {"schedule": "4:4:2", "futility": 0, "stop_when": "any"},
        {"rule": "dtl", "futility": 0},
        {"rule": "mams", "stop_when": "each"},
    ],
    ids=str,
)
def test_a_built_in_rule_passes_the_checks_and_its_tree_plays_as_the_simulator_does(
    rule, monkeypatch
):
    trial = {**rule, "arms": 4, "n": 9, "control_rate": 0.3, "rate": 0.6, "trials": 5000}
    trial |= {"rates": [0.6, 0.5, 0.3, 0.3], "outcomes": "patients"}
    by_hand = dtlc.simulate(**trial)
    monkeypatch.setattr(simulated, "RULES", ())
    assert dtlc.simulate(**trial) == by_hand
    monkeypatch.setattr(dtlc.Rule, "is_built_in", False)
    check_rule.__wrapped__(spec_of(by_hand).rule)


class Twice(dtlc.Rule):
    """The trial stops when an arm is above the boundary twice running."""

    def __init__(self, arms, stages):
        self.arms, self.analyses = arms, stages

    def stops(self, present, j):
        return union(present, lambda k: A(k, j) & A(k, j - 1)) if j > 1 else dtlc.any_of([])

    def goes_on(self, present, droppable, j, then):
        return ~self.stops(present, j) & then(present)


class PickTheWinner(dtlc.Rule):
    """Its union is over the arm kept, and not over those dropped."""

    arms, analyses = 3, 2

    def stops(self, present, j):
        return intersection(present, lambda k: A(k, j))

    def goes_on(self, present, droppable, j, then):
        def wins(w):
            return intersection(present - w, lambda k: C(w, k, j)) & then(dtlc.arm_set(w))

        winners = (
            present.members
            if droppable == present
            else set(present.members) - set(droppable.members)
        )
        return union(present, lambda k: B(k, j)) & union(winners, wins)


@pytest.mark.filterwarnings("ignore:.*no cuts")
@pytest.mark.parametrize("rule", [Twice(2, 3), PickTheWinner()], ids=repr)
def test_any_rule_is_simulated_from_its_tree(rule):
    trial = {"rule": rule, "n": 20, "upper": [1.2] * rule.analyses, "tolerance": 1e-4}
    trial["effects"] = np.linspace(0.4, 0, rule.arms)
    exact, played = textbook.evaluate(**trial), textbook.simulate(**trial, trials=200_000)
    assert largest_gap(exact, played) < 4 * played.error
    assert exact.expected_n == pytest.approx(played.expected_n, abs=4 * played.expected_n_error)


def test_only_the_rules_the_papers_table_and_the_simulator_name_a_rule():
    allowed = (
        "results/comparison",
        "events/rules/",
        "simulation/",
        "commands/verify/",
    )
    source = ROOT / "compiler" / "dtlc"
    naming = [
        path.relative_to(source).as_posix()
        for path in source.rglob("*.py")
        if re.search(r'"(superiority-dtl|dtl|multi-arm|mams)"', path.read_text(encoding="utf-8"))
    ]
    assert naming
    assert [path for path in naming if not path.startswith(allowed)] == []


def test_a_result_made_with_a_rule_file_opens_in_a_fresh_process(tmp_path):
    shutil.copy(ROOT / "examples" / "all_above.py", rule_file := tmp_path / "rule.py")
    design = dtlc.design(arms=2, effect=0.5, rule_file=rule_file)
    (cargo := tmp_path / "cargo").write_bytes(pickle.dumps(design))
    rule_file.unlink()
    done = python("-c", "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')))", cargo)
    assert done.stdout.decode().split() == str(design).split(), done.stderr
