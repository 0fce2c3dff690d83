"""Whole commands, beside an earlier release that is installed from git."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from timing import HERE, command, row

EARLIER, VERSION = "945c5a9", "0.4.0"
COUNTS = "--schedule 4:2:1 --control-count 1.4 --count-ratio 0.75 --dispersion 0.5"
SURVIVAL = "--schedule 4:2:1 --hazard-ratio 0.7"
ON_PATIENTS = [
    f"design {COUNTS}",
    f"design {SURVIVAL}",
    f"compare {COUNTS}",
    f"report {SURVIVAL}",
]
"""The earlier release is asked for `outcomes = patients`, which was not its default."""
JOBS = [
    "design --arms 7 --effect 0.3 --error-rate fwer",
    "design --schedule 20:5:1 --effect 0.3 --error-rate fwer",
    "optimise --arms 4 --effect 0.35 --error-rate fwer",
    "design --arms 4 --effect 0.4 --arm-ratio 1,1.1,1.2,1.3",
    "evaluate --n 100 --effects 0,0.04,0.08,0.12,0.16,0.2",
]


def compared(flags: str, earlier: str, repeats: int, more: str = "") -> str:
    """The machine's speed drifts, so the two releases take turns."""
    ours, theirs = [], []
    typed = f"{flags} -o {earlier}/report.html" if flags.startswith("report") else flags
    for _ in range(repeats):
        ours.append(command(typed))
        os.environ["PYTHONPATH"] = earlier
        theirs.append(command(f"{typed} {more}"))
        del os.environ["PYTHONPATH"]
    cells = [
        f"{statistics.median(run[0] for run in runs):.3g} s | {runs[0][1]:.0f} MB"
        for runs in (ours, theirs)
    ]
    ratios = [old[0] / new[0] for new, old in zip(ours, theirs, strict=True)]
    return row(
        f"`{flags}`",
        *cells,
        f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})",
    )


def run(repeats: int) -> Iterator[str]:
    yield row("Work", "Time", "Memory", f"In {VERSION}", "Its memory", "Times faster")
    yield "|---" * 6 + "|"
    with tempfile.TemporaryDirectory() as folder:
        origin = f"git+{HERE.parent.resolve().as_uri()}@{EARLIER}"
        install = ["-m", "pip", "install", "-q", "--no-deps", "--target", folder, origin]
        subprocess.run([sys.executable, *install], check=True)
        # pip compiles what it installs, and a checkout must not pay for that at each start.
        compileall.compile_dir(HERE.parent / "compiler", quiet=1)
        for flags in JOBS:
            yield compared(flags, folder, repeats)
        for flags in ON_PATIENTS:
            yield compared(flags, folder, repeats, "--outcomes patients")
