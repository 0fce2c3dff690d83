"""The speed of selection rules, unequal arms and the rest, each beside what it replaces."""

import json
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import HERE, NORMAL, POPTARTS, command, row, rscript, work

THREE = f"design --arms 3 --sd 1,1,1.5,0.8 --arm-ratio 1,2,1.5 {NORMAL}"
FOUR = f"design --arms 4 --sd 1,1,1.5,0.8,1.2 --arm-ratio 1,2,1,1.5 {NORMAL}"
FIVE = f"--sd 1,1,1.5,0.8,1.2,1.1 --arm-ratio 1,2,1,1.5,1.2 {NORMAL}"
ANY = "evaluate --schedule 5:3:1 --stop-when any --n 30 --effects 0.5,0.4,0.3,0.2,0"
RATES = "--control-rate 0.12 --rate 0.07 --uninteresting-rate 0.11"
CLOSE_RATES = "--control-rate 0.12 --rate 0.1032 --uninteresting-rate 0.1168"
AGAINST_RECTANGLES = {
    "Design, three unequal arms": THREE,
    "Design, four unequal arms": FOUR,
    "Evaluate 5:3:1 under `any`, five effects": ANY,
}
ALONE = {
    "Design, five unequal arms, 5:3:1": f"design --schedule 5:3:1 {FIVE}",
    "Design, five unequal arms, MAMS": f"design --rule mams --arms 5 {FIVE}",
}


def exact(flags: str, repeats: int = 1) -> tuple[float, str]:
    spent, memory, output = command(f"{flags} --json", repeats)
    found = json.loads(output)
    if found["method"] != "cuts" or found["error"] > 1e-7:
        raise RuntimeError(f"{flags} was not integrated to 1e-7")
    return spent, f"{spent:.2f} s | {memory:.0f} MB"


def run(baseline: float) -> Iterator[str]:
    """`baseline` is the seconds of one evaluation for K = 5 by the paper's method."""
    yield "| Work | Time | Memory | Held against | Ratio |\n" + "|---" * 5 + "|"
    for name, flags in AGAINST_RECTANGLES.items():
        slow = f"{flags} --method rectangles"
        (ours, cells), (theirs, *_) = exact(flags, 3), command(slow)
        ratios = f"1/{theirs / ours:.1f}; 1/{work(slow) / work(flags):.1f} without imports"
        yield row(name, cells, "rectangles, at 2e-5", ratios)
    for name, flags in ALONE.items():
        yield row(name, exact(flags)[1], "", "")
    yield from on_patients(baseline)
    yield from survival()
    yield from optimising(baseline)
    yield from closed_test()


def on_patients(baseline: float) -> Iterator[str]:
    approximate = f"design {POPTARTS}"
    for name, flags, other, theirs in (
        ("", approximate, "the same with no check on patients", f"design --arms 3 {NORMAL}"),
        (" on counts", f"{approximate} --outcomes patients", "the approximate design", approximate),
    ):
        # The machine's speed drifts, so the two take turns.
        pairs = [(exact(flags), exact(theirs)[0]) for _ in range(7)]
        ratio = statistics.median(ours / against for (ours, _), against in pairs)
        yield row(f"Design POPTARTS{name}", sorted(pairs)[3][0][1], other, f"{ratio:.2f}")
    ours, cells = exact(f"design --arms 5 {RATES}")
    yield row("Design five arms on counts", cells, "baseline, K = 5", f"{ours / baseline:.2f}")
    for arms in (3, 5):
        spent, memory, output = command(f"design --arms {arms} {CLOSE_RATES} --json")
        found = json.loads(output)
        name = f"The same for {arms} arms, n = {found['n'][0]} ({found['method']})"
        yield row(name, f"{spent:.2f} s | {memory:.0f} MB", "", "")


def survival() -> Iterator[str]:
    calendar = "--n 56 --hazard-ratio 0.7 --control-median 12 --accrual-time 24 --follow-up 12"
    theirs = dict(zip(("MultiArmSurvival", "Survival"), rscript(HERE / "survival.R"), strict=True))
    for (name, seconds), layout in zip(
        theirs.items(), ("--arms 3", "--arms 1 --stages 3"), strict=True
    ):
        spent, memory, _ = command(f"simulate {layout} {calendar}")
        ratio = f"1/{seconds * 100_000 / spent:.1f}"
        name = f"rpact's `getSimulation{name}`, for each trial"
        yield row(
            f"Simulate 10⁵ log-rank trials, `{layout}`",
            f"{spent:.2f} s | {memory:.0f} MB",
            name,
            ratio,
        )


def optimising(baseline: float) -> Iterator[str]:
    design = command(f"design {POPTARTS}", 5)[0]
    for name, flags, other, theirs in (
        ("POPTARTS", POPTARTS, "`design`", design),
        ("five arms", f"--arms 5 {NORMAL}", "baseline, K = 5", baseline),
    ):
        spent, memory, _ = command(f"optimise {flags} --stages 3", 3)
        yield row(
            f"Optimise {name} in three stages",
            f"{spent:.2f} s | {memory:.0f} MB",
            other,
            f"{spent / theirs:.2f}",
        )


def closed_test() -> Iterator[str]:
    """At the second of three analyses, after uneven recruitment and one arm too many."""
    for arms in (5, 8):
        rows = [f"{k},1,{38 + k},{k / 30}" for k in range(arms + 1)]
        rows += [f"{k},2,{60 - k},{k / 30}" for k in (0, *range(arms - 3, arms + 1))]
        with tempfile.TemporaryDirectory() as folder:
            (data := Path(folder, "data.csv")).write_text(
                "\n".join(["arm,stage,n_new,mean", *rows])
            )
            (plan := Path(folder, "trial.toml")).write_text(
                f'schedule = [{arms}, 3, 1]\neffect = 0.5\nn = 40\nerror_rate = "fwer"\n'
                'stop_when = "any"\nsd = 1'
            )
            spent, memory, _ = command(f"analyse {plan} {data} --testing closed --json", 3)
            plain = command(f"analyse {plan} {data} --json", 3)[0]
        cells = f"{spent:.2f} s | {memory:.0f} MB"
        yield row(
            f"Analyse {arms} arms by the conditional-error test",
            cells,
            "a planned test",
            f"{spent / plain:.2f}",
        )
