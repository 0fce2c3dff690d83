"""How near the kernel comes to the processor's peak, and how far it is ahead of NumPy."""

import subprocess
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

from speed import CASES
from timing import EFFECT, HERE, UNINTERESTING, row

import dtlc
from dtlc.kernel.loading import described
from dtlc.kernel.walking import packed, walks


def peak_rate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "peak")
        flags = ["-O3", "-march=native", "-ffp-contract=fast"]
        subprocess.run(["cc", *flags, HERE / "peak.c", "-o", program], check=True)
        return float(subprocess.check_output([program]))


def saved_program(rule: dtlc.Rule) -> dict:
    names = {"__name__": __name__}
    exec(dtlc.compile_rule(rule).source, names)
    return names


def kernel_row(arms: int, peak: float) -> str:
    rule = dtlc.SuperiorityDropTheLoser(range(arms, 0, -1))
    n = CASES[arms][0]
    sizes = [n * j for j in range(1, arms + 1)]
    upper = dtlc.evaluate(arms=arms, n=n, effects=[0] * arms, tolerance=1e-3).upper
    module = dtlc.compile_rule(rule).module

    def fastest(power) -> float:
        def call() -> float:
            return power(sizes, sizes, upper, EFFECT, UNINTERESTING, tolerance=1e-7)

        return min(timeit.repeat(call, number=1, repeat=50))

    # The direct call keeps no count, so the same walk is made once more to count its work.
    counted = []

    def counting(jobs):
        totals = walks()(jobs)
        counted.extend(packed(trial.bound).multiplications for trial, _ in jobs)
        return totals

    module.integrator().walks = counting
    module.power.__wrapped__(sizes, sizes, upper, EFFECT, UNINTERESTING, tolerance=1e-7)
    module.integrator().walks = walks()
    ours, numpys = fastest(module.power), fastest(saved_program(rule)["power"])
    work = sum(counted)
    return row(
        arms, f"{numpys / ours:.1f}", f"{work / 1e6:.3g} million", f"{work / ours / peak:.0%}"
    )


def run() -> Iterator[str]:
    peak = peak_rate()
    yield f"{described()}. Peak: {peak / 1e9:.0f} billion a second.\n"
    yield "| K | Times faster than NumPy | Multiply-adds | Share of the peak |\n" + "|---" * 4 + "|"
    yield from (kernel_row(arms, peak) for arms in CASES)
