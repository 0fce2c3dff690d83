"""Speed and memory, as ratios measured in one run. Needs R with mvtnorm, rpact and mnormt."""

import json
import statistics
import tempfile
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

from timing import EFFECT, HERE, NORMAL, UNINTERESTING, process, rscript, seconds

import dtlc

# K: patients per arm and stage, the power from an independent implementation,
# and how often the baseline is repeated.
CASES = {
    3: (206, 0.90096434, 41),
    4: (154, 0.89601750, 5),
    5: (124, 0.89464824, 1),
    6: (103, 0.89093454, 0),
    7: (88, 0.887532, 0),
}
COMMANDS = [
    f"design --arms 8 {NORMAL}",
    f"design --schedule 20:5:1 {NORMAL}",
    f"design --rule mams --arms 4 --stages 4 {NORMAL}",
    f"design --rule mams --arms 4 --stages 4 --error-rate fwer {NORMAL}",
    "generate --arms 8",
]


def baseline(rule: dtlc.Rule, sizes: list[int], upper: list[float], repeats: int) -> list[float]:
    def vector(values: Iterable[float]) -> str:
        return "c(" + ", ".join(repr(float(x)).replace("inf", "Inf") for x in values) + ")"

    module = dtlc.compile_rule(rule, "rectangles", expansion="paper").module
    effects = [EFFECT] + [UNINTERESTING] * (rule.arms - 1)
    terms = [
        f"list(weight = {weight}, lower = {vector(low)}, upper = {vector(high)}, "
        f"mean = {vector(mean)}, sigma = matrix({vector(sigma.ravel())}, {len(mean)}))"
        for j in range(1, rule.analyses + 1)
        for weight, mean, sigma, low, high in module.integrals(
            f"phi{j}", sizes, sizes, upper, effects
        )
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "terms.R")
        path.write_text("list(" + ",\n".join(terms) + ")\n")
        return rscript(HERE / "baseline.R", path, repeats)


def power_row(arms: int, baselines: dict[int, float], runs: int) -> str:
    n, reference, repeats = CASES[arms]
    rule = dtlc.SuperiorityDropTheLoser(range(arms, 0, -1))
    upper = dtlc.evaluate(arms=arms, n=n, effects=[0] * arms, tolerance=1e-3).upper
    module = dtlc.compile_rule(rule).module

    def power(first: float, tolerance: float = 1e-7) -> float:
        sizes = [first * j for j in range(1, arms + 1)]
        return module.power(sizes, sizes, upper, EFFECT, UNINTERESTING, tolerance=tolerance)

    value = power(n)
    fresh = count(n + 0.01, 0.01)

    def calls() -> list[float]:
        """Two seconds of calls, each at a size not seen before."""
        spent: list[float] = []
        while sum(spent) < 2:
            spent.append(seconds(lambda: power(next(fresh))))
        return spent

    timings, compared = calls(), ["", ""]
    if repeats:
        whole, before, theirs, ratios = [n * j for j in range(1, arms + 1)], timings, [], []
        for _ in range(runs):
            # A shared machine's speed drifts, so our calls are timed on both sides of each run.
            spent, estimate, integrals = baseline(rule, whole, upper, repeats)
            after = calls()
            theirs.append(spent)
            ratios.append(spent / statistics.median(before + after))
            before, timings = after, timings + after
        baselines[arms] = statistics.median(theirs)
        compared = [
            f"{baselines[arms]:.3g} s, {integrals:.0f} integrals, "
            f"error {abs(estimate - value):.0e}",
            f"{statistics.median(ratios):,.0f} ({min(ratios):,.0f} to {max(ratios):,.0f})",
        ]
    errors = [f"{abs(value - other):.0e}" for other in (power(n, 1e-10), reference)]
    cells = [str(arms), f"{value:.8f}", *errors, f"{statistics.median(timings) * 1e3:.3g} ms"]
    return "| " + " | ".join(cells + compared) + " |"


def run(baselines: dict[int, float], runs: int) -> Iterator[str]:
    """It fills `baselines` with the seconds of the paper's method, by the number of arms."""
    yield ("| K | Power | Off a finer grid | Off the reference | One call | Baseline | Ratio |")
    yield "|---" * 7 + "|"
    yield from (power_row(arms, baselines, runs) for arms in CASES)

    yield "\n| Work | Time | Memory | Held against | Ratio |\n" + "|---" * 5 + "|"
    imports = ("-c", "import sympy, networkx, jinja2, scipy.optimize")
    design = ("-m", "dtlc", "design", str(HERE.parent / "examples" / "poptarts.toml"))
    pairs = [(process(*design), process(*imports)) for _ in range(9)]
    ours, theirs = (statistics.median(pair[side][0] for pair in pairs) for side in (0, 1))
    yield (
        f"| `design` POPTARTS | {ours:.2f} s | {pairs[0][0][1]:.0f} MB | the four imports "
        f"| {ours / theirs:.2f} |"
    )
    for command in COMMANDS:
        is_table = not command.startswith("generate")
        spent, memory, output = process("-m", "dtlc", *command.split(), *["--json"] * is_table)
        if is_table and json.loads(output)["method"] != "cuts":
            raise RuntimeError(f"{command} was not integrated")
        yield (
            f"| `{command.removesuffix(NORMAL).strip()}` | {spent:.2f} s | {memory:.0f} MB "
            f"| baseline, K = 5 | {spent / baselines[5]:.3f} |"
        )
    trial = {"n": 206, "upper": [3.471, 2.454, 2.004], "effects": [EFFECT, *[UNINTERESTING] * 2]}
    trial["outcomes"] = "approximate"
    spent = statistics.median(seconds(lambda: dtlc.simulate(**trial)) for _ in range(5))
    (rpact,) = rscript(HERE / "rpact.R")
    row = f"| Simulate 10⁶ three-arm trials | {spent:.2f} s | |"
    yield f"{row} baseline, K = 4 | {spent / baselines[4]:.2f} |"
    yield f"{row} rpact, for each trial | 1/{rpact * 1e6 / spent:,.0f} |"

    rule, sizes = dtlc.SuperiorityDropTheLoser([4, 3, 2, 1]), [154, 308, 462, 616]
    arguments = (sizes, sizes, [4.049, 2.863, 2.337, 2.024], EFFECT, UNINTERESTING)
    modules = [dtlc.compile_rule(rule, method).module for method in ("cuts", "rectangles")]
    cuts, rectangles = (
        statistics.median(seconds(lambda m=m: m.power(*arguments)) for _ in range(5))
        for m in modules
    )
    yield (
        f"| `power` by cuts, K = 4 | {cuts * 1e3:.3g} ms | | by rectangles | "
        f"1/{rectangles / cuts:.0f} |"
    )
