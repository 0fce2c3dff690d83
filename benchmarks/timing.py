"""Stopwatches, for calls in this process, new Python processes, and R."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

HERE = Path(__file__).parent
POPTARTS = str(HERE.parent / "examples" / "poptarts.toml")
EFFECT, UNINTERESTING = 0.193, 0.032
NORMAL = f"--effect {EFFECT} --uninteresting {UNINTERESTING}"
# A child's peak memory starts from its parent's, so a small process stands in between.
STOPWATCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL, check=True)
spent = time.perf_counter() - started
print(spent, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""
WARMED = """
import contextlib, io, os, sys, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from dtlc.frontends.cli.commands import application
app = application()
with contextlib.redirect_stdout(io.StringIO()):
    for method in ("cuts", "rectangles"):
        app(f"design --arms 2 --effect 1 --method {method}".split(), standalone_mode=False)
    started = time.perf_counter()
    app(sys.argv[1:], standalone_mode=False)
print(time.perf_counter() - started)
"""


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def rscript(*arguments: object) -> list[float]:
    done = subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, check=True)
    return [float(word) for word in done.stdout.split()]


def process(*arguments: str) -> tuple[float, float, str]:
    """A new Python process: its seconds, its peak memory in MB, and its output."""
    command = [sys.executable, "-c", STOPWATCH, sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, check=True, encoding="utf-8")
    spent, kilobytes = map(float, done.stderr.split())
    return spent, kilobytes / 1024, done.stdout


def command(flags: str, repeats: int = 1) -> tuple[float, float, str]:
    """A dtlc command: its median seconds, its peak memory in MB, and its output."""
    runs = [process("-m", "dtlc", *flags.split()) for _ in range(repeats)]
    return statistics.median(run[0] for run in runs), *runs[0][1:]


def work(flags: str) -> float:
    """The seconds of a dtlc command in a process that has already imported all that it needs."""
    return float(process("-c", WARMED, *flags.split())[2])


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def against(name: str, flags: str, other: str, theirs: str, repeats: int) -> str:
    """A row for two commands, which take turns as the machine's speed drifts."""
    pairs = [(command(flags)[0], command(theirs)[0]) for _ in range(repeats)]
    ratio = statistics.median(ours / against for ours, against in pairs)
    return row(name, f"{statistics.median(ours for ours, _ in pairs):.2f} s", other, f"{ratio:.2f}")
