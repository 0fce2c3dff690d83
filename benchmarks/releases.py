"""Whole commands, beside an earlier release that is installed from git."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

from timing import EFFECT, HERE, NORMAL, POPTARTS, UNINTERESTING, command, process, row

EARLIER = "5564b51"
CALENDAR = "--control-median 12 --accrual-time 24 --follow-up 12"
PATIENTS = "--arms 3 --outcomes patients"
JOBS = {
    "A survival design on patients": f"design {PATIENTS} --hazard-ratio 0.7 {CALENDAR}",
    "An ordinal design on patients": (
        f"design {PATIENTS} --categories 0.1,0.2,0.3,0.4 --odds-ratio 2"
    ),
    "`optimise` POPTARTS": f"optimise {POPTARTS}",
    "`optimise` five arms, FWER": f"optimise --arms 5 {NORMAL} --error-rate fwer",
    "`report` POPTARTS on patients": f"report {POPTARTS} --outcomes patients -o {{}}/r.html",
    "`design` POPTARTS": f"design {POPTARTS}",
}
# The earlier release takes no arrays, and so draws its curve in a loop.
CURVE = f"""
import statistics, sys, timeit, numpy, dtlc
arms = int(sys.argv[1])
power = dtlc.compile_rule(dtlc.SuperiorityDropTheLoser(range(arms, 0, -1))).module.power
sizes = [618 / arms * j for j in range(1, arms + 1)]
upper = [2.01 * (arms / j) ** 0.5 for j in range(1, arms + 1)]
effects = numpy.linspace(0, 1.5 * {EFFECT}, 64)
at = lambda effect: power(sizes, sizes, upper, effect, {UNINTERESTING})
curve = lambda: list(map(at, effects.tolist())) if dtlc.__version__ == "0.2.0" else at(effects)
print(statistics.median(timeit.repeat(curve, number=1, repeat=9)))
"""
Measure = Callable[[], tuple[float, float, str]]


def curve(arms: int) -> tuple[float, float, str]:
    _, memory, printed = process("-c", CURVE, str(arms))
    return float(printed), memory, printed


def compared(name: str, measure: Measure, earlier: str, repeats: int) -> str:
    """The machine's speed drifts, so the two releases take turns."""
    ours, theirs = [], []
    for _ in range(repeats):
        ours.append(measure())
        os.environ["PYTHONPATH"] = earlier
        theirs.append(measure())
        del os.environ["PYTHONPATH"]
    cells = [
        f"{statistics.median(run[0] for run in runs):.3g} s | {runs[0][1]:.0f} MB"
        for runs in (ours, theirs)
    ]
    ratios = [old[0] / new[0] for new, old in zip(ours, theirs, strict=True)]
    return row(
        name, *cells, f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
    )


def run(repeats: int) -> Iterator[str]:
    yield "| Work | Time | Memory | In 0.2.0 | Its memory | Times faster |\n" + "|---" * 6 + "|"
    with tempfile.TemporaryDirectory() as folder:
        origin = f"git+{HERE.parent.resolve().as_uri()}@{EARLIER}"
        install = ["-m", "pip", "install", "-q", "--no-deps", "--target", folder, origin]
        subprocess.run([sys.executable, *install], check=True)
        # pip compiles what it installs, and a checkout must not pay for that at each start.
        compileall.compile_dir(HERE.parent / "compiler", quiet=1)
        for name, flags in JOBS.items():
            yield compared(name, partial(command, flags.format(folder)), folder, repeats)
        for arms in (3, 4, 5):
            yield compared(f"A 64-point curve, K = {arms}", partial(curve, arms), folder, repeats)
