"""Saving, odd terminals, notebooks and other processes."""

import json
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import dtlc
from support import POPTARTS, cli, python

posix = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's devices")


def test_threads_that_save_into_one_folder_keep_their_own_files(tmp_path):
    designs = [dtlc.design(arms=1, effect=0.3 + 0.05 * i) for i in range(8)] * 25
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda i: designs[i].save(tmp_path / f"{i}.json"), range(200)))
    saved = [json.loads((tmp_path / f"{i}.json").read_text())["n"] for i in range(200)]
    assert saved == [design.n for design in designs]
    assert len(list(tmp_path.iterdir())) == 200


@posix
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
@pytest.mark.parametrize("command", [["generate"], ["design", "--json"]])
def test_saving_to_standard_output_adds_to_a_log(name, command, tmp_path):
    (log := tmp_path / "log").write_text("earlier\n")
    with log.open("a") as stream:
        arguments = [sys.executable, "-m", "dtlc", *command, POPTARTS, "-o", name]
        subprocess.run(arguments, stdout=stream, check=True)
    assert log.read_text(encoding="utf-8") == "earlier\n" + cli(*command, POPTARTS).stdout


@posix
def test_a_table_that_is_saved_to_standard_output_is_text():
    done = python("-m", "dtlc", "design", POPTARTS, "-o", "/dev/stdout")
    assert done.stdout.decode() == dtlc.design(POPTARTS).render("text")


def test_a_read_only_file_is_kept(tmp_path):
    (path := tmp_path / "final.json").write_text("signed off")
    path.chmod(0o444)
    result = cli("design", POPTARTS, "-o", path)
    assert (result.exit_code, path.read_text()) == (2, "signed off")
    assert "read-only" in result.stderr


@posix
@pytest.mark.parametrize("flag", ["-o", "--csv"])
def test_a_loop_of_links_is_refused_and_a_link_is_followed(flag, tmp_path):
    (loop := tmp_path / "loop.csv").symlink_to(loop)
    result = cli("design", POPTARTS, flag, loop)
    assert (result.exit_code, "Cannot write" in result.stderr) == (2, True)
    (link := tmp_path / "link.csv").symlink_to(real := tmp_path / "real.csv")
    cli("design", POPTARTS, flag, link)
    assert link.is_symlink() and "1854" in real.read_text(encoding="utf-8")


@posix
@pytest.mark.parametrize("command", [["design", POPTARTS], ["generate", POPTARTS], ["--help"]])
def test_a_full_disk_on_standard_output_is_one_error(command):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "dtlc", *command], stdout=full, stderr=subprocess.PIPE, text=True
        )
    errors = [line for line in done.stderr.splitlines() if not line.startswith("Warning:")]
    assert (done.returncode, len(errors)) == (2, 1)
    assert "No space left" in done.stderr


def test_a_dumb_terminal_with_forced_colour_cuts_no_number(tmp_path):
    command = ["-m", "dtlc", "compare", POPTARTS, "-o", tmp_path / "sizes.txt"]
    done = python(*command, TERM="dumb", FORCE_COLOR="1")
    assert "…" not in done.stdout.decode()
    assert (tmp_path / "sizes.txt").read_text(encoding="utf-8") == str(dtlc.compare(POPTARTS))


def test_the_report_ignores_the_users_matplotlib_settings(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfont.size: 30\nbackend: qtagg\n")
    flags = ["report", "--arms", 1, "--effect", 1, "--trials", 500, "-o"]
    done = python("-m", "dtlc", *flags, "theirs.html", cwd=tmp_path, MPLBACKEND="not_installed")
    assert done.returncode == 0, done.stderr
    cli(*flags, tmp_path / "ours.html")
    assert (tmp_path / "theirs.html").read_bytes() == (tmp_path / "ours.html").read_bytes()


ELSEWHERE = """
import pickle, sys, dtlc
program, result, event, design = pickle.load(open(sys.argv[1], "rb"))
assert program.module.evaluate([9, 18], [9, 18], [3, 2], [0.5, 0]) == result
twin = dtlc.SuperiorityDropTheLoser([3, 2, 1]).psi(2)
assert event == twin and twin in {event}
assert design == dtlc.design(arms=2, effect=0.5) and str(design)
"""


def test_programs_results_and_events_travel_to_another_process(tmp_path):
    program, event = dtlc.generate(arms=2), dtlc.SuperiorityDropTheLoser([3, 2, 1]).psi(2)
    result = program.module.evaluate([9, 18], [9, 18], [3, 2], [0.5, 0])
    assert event in {event} and dtlc.generate(arms=2).module is program.module
    cargo = (program, result, event, dtlc.design(arms=2, effect=0.5))
    (path := tmp_path / "cargo").write_bytes(pickle.dumps(cargo))
    done = python("-c", ELSEWHERE, path, PYTHONHASHSEED="12345")
    assert done.returncode == 0, done.stderr


def test_a_saved_simulation_names_its_numpy_and_another_is_pointed_out(tmp_path):
    saved = dtlc.simulate(POPTARTS, trials=100).to_dict()
    assert saved["numpy_version"] == np.__version__
    (path := tmp_path / "old.json").write_text(json.dumps(saved | {"numpy_version": "1.0"}))
    with pytest.warns(dtlc.DtlcWarning, match="simulated with NumPy 1.0"):
        dtlc.simulate(path)


@posix
def test_a_terminal_shows_a_warning_once():
    import pty

    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "dtlc", "design", POPTARTS, "--upper", "2,2,2"]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert shown.count(b"boundaries have a PWER") == 1


@pytest.mark.parametrize("command", ["design", "compare"])
def test_a_warning_stands_once_but_a_saved_table_keeps_it(command, tmp_path):
    def run(**streams):
        arguments = [sys.executable, "-m", "dtlc", command, POPTARTS, "--upper", "2,2,2"]
        return subprocess.run(arguments, text=True, encoding="utf-8", **streams)

    warning = "The boundaries have a PWER"
    apart = run(capture_output=True)
    assert (apart.stdout.count(warning), apart.stderr.count(warning)) == (0, 1)
    assert run(stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout.count(warning) == 1
    with (path := tmp_path / "table.txt").open("w") as file:
        assert warning in run(stdout=file, stderr=subprocess.PIPE).stderr
    assert warning in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("module", ["typer", "numpy", "dtlc.commands.design"])
def test_an_interrupt_during_an_import_gives_no_traceback(module):
    script = f"""
import sys

class Interrupted:
    def find_spec(self, name, *_):
        if name == {module!r}:
            raise KeyboardInterrupt

sys.meta_path.insert(0, Interrupted())
from dtlc.frontends.cli import main
main()
"""
    done = python("-c", script, "design", POPTARTS)
    assert (done.returncode, done.stderr.strip()) == (130, b"Stopped.")


@posix
def test_saving_to_another_open_stream_keeps_what_it_holds(tmp_path):
    with (log := tmp_path / "log").open("a") as stream:
        print("earlier", file=stream, flush=True)
        dtlc.design(POPTARTS).save(f"/dev/fd/{stream.fileno()}", "json")
    first, _, rest = log.read_text().partition("\n")
    assert (first, json.loads(rest)["max_n"]) == ("earlier", 1854)
