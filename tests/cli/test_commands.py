import csv
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

import dtlc
from support import AWKWARD_TITLE, POPTARTS, ROOT, cli, python

COMMANDS = ["design", "evaluate", "simulate", "compare", "generate", "derive", "verify", "report"]
HEADLINES = [
    "3.471",
    "2.454",
    "2.004",
    "206",
    "1854",
    "0.9013",
    "0.0191",
    "1846.4",
    "1596.2",
    "1485.3",
]


@pytest.mark.parametrize(
    "environment",
    [
        {},
        {"COLUMNS": "40"},
        {"COLUMNS": "20"},
        {"NO_COLOR": "1"},
        {"PYTHONIOENCODING": "ascii"},
        {"PYTHONIOENCODING": "cp437"},
    ],
)
def test_the_poptarts_table_survives_any_console(environment):
    done = python("-m", "dtlc", "design", POPTARTS, "--title", "Σ é 试", **environment)
    text = done.stdout.decode(environment.get("PYTHONIOENCODING", "utf-8"))
    assert done.returncode == 0
    assert set(HEADLINES) <= set(text.split())
    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) <= int(environment.get("COLUMNS", 100))


def test_a_derivation_is_spelled_out_on_an_ascii_console():
    assert (
        b"Phi1 = some[m1 in {2,3}]"
        in python("-m", "dtlc", "derive", "--event", "phi1", PYTHONIOENCODING="ascii").stdout
    )


def test_json_keys():
    design = json.loads(cli("design", POPTARTS, "--rule", "mams", "--json").stdout)
    assert design.keys() >= {"upper", "lower", "n", "n_control", "max_n", "power", "pwer", "error"}
    assert design.keys() >= {"type_i_error", "fwer_global_null", "expected_n"}
    for command in ("evaluate", "simulate"):
        found = json.loads(cli(command, POPTARTS, "--trials", 1000, "--json").stdout)
        assert found.keys() >= {
            "stop",
            "recommend",
            "reject",
            "fwer",
            "expected_n",
            "max_n",
            "error",
        }


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example_that_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = re.search(r"Example:\s+dtlc (.*)", cli(command, "--help").stdout)[1]
    assert example.startswith(command)
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setattr(dtlc, "explore", lambda file, **_: dtlc.design(file), raising=False)
    assert cli(*shlex.split(example)).exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], "sympy networkx jinja2 scipy numpy"),
        (["design", POPTARTS], "sympy networkx matplotlib"),
    ],
)
def test_nothing_is_loaded_that_is_not_needed(arguments, absent):
    log = python("-X", "importtime", "-m", "dtlc", *arguments).stderr.decode()
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "typer" in loaded
    assert loaded.isdisjoint(absent.split())


def test_every_public_name_loads():
    assert all(getattr(dtlc, name) for name in dtlc.__all__)


def test_csv_holds_the_tables_and_no_formula(tmp_path):
    path = tmp_path / "tables.csv"
    names = "=cmd(),@x,-1+2"
    cli(
        "evaluate",
        "--arms",
        names,
        "--n",
        9,
        "--effects",
        "-0.5,0,1",
        "--title",
        f"+{AWKWARD_TITLE}",
        "--csv",
        path,
    )
    rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    assert rows[0] == [f"'+{AWKWARD_TITLE}"]
    assert {"'=cmd()", "'@x", "'-1+2", "-0.5"} <= {cell for row in rows for cell in row}


@pytest.mark.parametrize("command", ["design", "generate", "derive", "report"])
def test_the_input_is_never_overwritten(command, tmp_path):
    (source := tmp_path / "trial.txt").write_text(content := "arms = 2\neffect = 1\n")
    os.link(source, alias := tmp_path / "alias.txt")
    result = cli(command, source, "-o", alias)
    assert (result.exit_code, source.read_text()) == (2, content)
    assert "is the input file" in result.stderr


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "out.py").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    result = cli("generate", "--arms", 2, "-o", path)
    assert (result.exit_code, path.read_text(), list(tmp_path.iterdir())) == (2, "old", [path])
    assert "No space left" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["design", "missing.toml"], "Cannot read missing.toml"),
        (["design", POPTARTS, "-o", "nowhere/r.json"], "does not exist"),
        (["design", POPTARTS, "-o", "r.dat"], "end it with"),
        (["report", POPTARTS, "-o", "r.pdf"], "does not write .pdf"),
        (["generate", POPTARTS, "--language", "python", "-o", "p.R"], "names an R file"),
        (["report", POPTARTS, "-o", "."], "is a folder"),
        (["design", "--contol-rate", "0.1"], "--control-rate"),
        (["derive", "--format", "pdf"], "format must be"),
    ],
)
def test_bad_commands_exit_with_2(arguments, message):
    result = cli(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_long_work_shows_progress_and_stops_cleanly(tmp_path):
    command = [
        sys.executable,
        "-m",
        "dtlc",
        "simulate",
        POPTARTS,
        "--trials",
        "1e9",
        "-o",
        tmp_path / "r.json",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        assert any(line.startswith("Simulating") for line in child.stderr)
        child.send_signal(signal.SIGINT)
        assert (child.stderr.read().splitlines()[-1], child.wait()) == ("Stopped.", 130)
    assert list(tmp_path.iterdir()) == []


def test_the_help_groups_the_flags_with_the_common_ones_first():
    text = cli("design", "--help").stdout
    marks = ["The trial:", "--arms", "What to detect", "--effect", "Computation:", "--seed"]
    assert [text.index(mark) for mark in marks] == sorted(text.index(mark) for mark in marks)
