"""Arms that join a running trial, and trials with no control."""

import statistics
from collections.abc import Iterator

from timing import POPTARTS, against, row, seconds

import dtlc


def run(repeats: int) -> Iterator[str]:
    yield "| Work | Time | Held against | Ratio |\n" + "|---" * 4 + "|"
    joins = ",".join(map(str, range(10)))
    flags = f"design --joins {joins} --stages 3 --effect 0.4 --error-rate fwer"
    yield against("Design ten arms", flags, "POPTARTS", f"design {POPTARTS}", repeats)
    ten, thirty = (one_fwer(arms, 20 * repeats) for arms in (10, 30))
    yield row("One FWER, 30 arms", f"{1e3 * thirty:.1f} ms", "ten arms", f"{thirty / ten:.2f}")
    pairs = "design --rule pairwise --effect 0.4 --error-rate fwer"
    inner = "--boundary triangular --futility triangular --binding true"
    for name, more in {
        "Design four arms with no control": f"--arms 4 {inner}",
        "The same with eight": f"--arms 8 {inner}",
        "Design 4:3:2 with no control": "--schedule 4:3:2",
    }.items():
        yield against(name, f"{pairs} {more}", "POPTARTS", f"design {POPTARTS}", repeats)


def one_fwer(arms: int, repeats: int) -> float:
    """Each repeat has its own boundaries, so that nothing is remembered from the last."""
    module = dtlc.generate(joins=list(range(arms)), stages=3, effect=0.4).module
    rule, sizes = module.rule(), [40, 80, 120]

    def fwer(last: float) -> None:
        trial = module.rule_trial(rule, sizes, sizes, [4.3, 3.1, last], [0] * arms, 1, [0, 0.5])
        module.familywise_error(rule, trial, 1e-7)

    return statistics.median(seconds(lambda i=i: fwer(2.5 + i / 1e3)) for i in range(repeats))
