"""Whole commands, beside an earlier release that is installed from git."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from timing import HERE, NORMAL, POPTARTS, command, row

EARLIER = "5564b51"
CALENDAR = "--control-median 12 --accrual-time 24 --follow-up 12"
PATIENTS = "--arms 3 --outcomes patients"
JOBS = {
    "A survival design on patients": (f"design {PATIENTS} --hazard-ratio 0.7 {CALENDAR}", 1),
    "An ordinal design on patients": (
        f"design {PATIENTS} --categories 0.1,0.2,0.3,0.4 --odds-ratio 2",
        1,
    ),
    "`optimise` POPTARTS": (f"optimise {POPTARTS}", 1),
    "`optimise` five arms, FWER": (f"optimise --arms 5 {NORMAL} --error-rate fwer", 1),
    "`report` POPTARTS on patients": (f"report {POPTARTS} --outcomes patients -o {{}}/r.html", 1),
    "`design` POPTARTS": (f"design {POPTARTS}", 5),
}


def run() -> Iterator[str]:
    yield "| Work | Time | Memory | In 0.2.0 | Its memory | Times faster |\n" + "|---" * 6 + "|"
    with tempfile.TemporaryDirectory() as folder:
        origin = f"git+{HERE.parent.resolve().as_uri()}@{EARLIER}"
        install = ["-m", "pip", "install", "-q", "--no-deps", "--target", folder, origin]
        subprocess.run([sys.executable, *install], check=True)
        # pip compiles what it installs, and a checkout must not pay for that at each start.
        compileall.compile_dir(HERE.parent / "compiler", quiet=1)
        for name, (flags, repeats) in JOBS.items():
            # The machine's speed drifts, so the two take turns.
            pairs = []
            for _ in range(repeats):
                ours = command(flags.format(folder))
                os.environ["PYTHONPATH"] = folder
                pairs.append((ours, command(flags.format(folder))))
                del os.environ["PYTHONPATH"]
            ratio = statistics.median(old[0] / new[0] for new, old in pairs)
            cells = [f"{spent:.2f} s | {memory:.0f} MB" for spent, memory, _ in pairs[-1]]
            yield row(name, *cells, f"{ratio:.1f}")
