"""The combination test, and selection before survival."""

import statistics
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from timing import EFFECT, HERE, POPTARTS, UNINTERESTING, against, command, row, rscript, seconds

import dtlc

TRIALS = 1_000_000


def run(repeats: int) -> Iterator[str]:
    yield "| Work | Time | Held against | Ratio |\n" + "|---" * 4 + "|"
    plan = {"testing": "combination", "n": 206, "effect": EFFECT, "uninteresting": UNINTERESTING}
    plan["outcomes"] = "approximate"
    (rpact,) = rscript(HERE / "rpact.R")
    for name, more in {
        "3:2:1": {"arms": 3},
        "3:2:1, resized": {"arms": 3, "resize_power": 0.9},
        "12:3:1": {"schedule": [12, 3, 1]},
    }.items():
        ours = statistics.median(
            seconds(lambda more=more: dtlc.simulate(**plan, **more)) for _ in range(repeats)
        )
        ratio = f"1/{rpact * TRIALS / ours:,.0f}"
        yield row(f"Simulate 10⁶ trials, {name}", f"{ours:.2f} s", "rpact's 3:2:1, by trial", ratio)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for stages, name in enumerate(("first", "second", "last"), 1):
            times = {arms: analysis(Path(folder), arms, stages, repeats) for arms in (3, 8)}
            (three, three_within), (eight, eight_within) = times.values()
            ratios = f"{eight / three:.2f}; {eight_within / three_within:.2f} without starting"
            yield row(f"Analyse 8:2:1, the {name} analysis", f"{eight:.2f} s", "3:2:1", ratios)
        yield row(
            "Analyse 16:2:1, the last", f"{analysis(Path(folder), 16, 3, 1)[0]:.2f} s", "", ""
        )
    yield from seamless(repeats)


def seamless(repeats: int) -> Iterator[str]:
    own = f"design {HERE.parent / 'examples' / 'three_doses.toml'}"
    alone = "design --schedule 3:1:1 --hazard-ratio 0.7 --error-rate fwer --control-median 14 "
    alone += "--accrual 20 --follow-up 12"
    for name, flags, other, theirs in (
        (
            "Three doses, approximate",
            f"{own} --outcomes approximate",
            "POPTARTS",
            f"design {POPTARTS}",
        ),
        ("The same on patients", own, "survival alone", alone),
    ):
        yield against(name, flags, other, theirs, repeats)


def analysis(folder: Path, arms: int, stages: int, repeats: int) -> tuple[float, float]:
    """From a saved design, after uneven recruitment: as a command, and as a call."""
    saved, data = folder / f"{arms}.json", folder / "data.csv"
    if not saved.exists():
        dtlc.design(schedule=[arms, 2, 1], effect=0.5, sd=1, testing="combination").save(saved)
    rows = [
        f"{k},{j},{38 + k + j},{0.35 * k / arms}"
        for j, places in enumerate((arms, 2, 1)[:stages], 1)
        for k in (0, *range(arms - places + 1, arms + 1))
    ]
    data.write_text("\n".join(["arm,stage,n_new,mean", *rows]))
    within = statistics.median(seconds(lambda: dtlc.analyse(saved, data)) for _ in range(repeats))
    return command(f"analyse {saved} {data} --json", repeats)[0], within
