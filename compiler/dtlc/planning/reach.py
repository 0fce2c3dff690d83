"""Estimate the cost of an exact answer before starting, and choose the method."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dtlc.errors import DtlcError, LimitError
from dtlc.rules.rule import Rule
from dtlc.runtime.binding import Stage
from dtlc.runtime.lattice import MAX_POINTS, standardise
from dtlc.runtime.plan import LEVEL, UPPER, above, below
from dtlc.runtime.resolution import choose_radius, choose_steps
from dtlc.settings.spec import Spec

PATIENCE = 45.0
"""Seconds of estimated work past which `auto` simulates. The constants below are fixed, not
timed, so that the choice is the same on every machine."""
FEW_ARMS, PATIENCE_WITH_FEW_ARMS = 4, 900.0
REFUSAL = 3600.0


class Job(NamedTuple):
    """Roughly `passes` walks, with each of these effects held by one arm, for these sizes."""

    passes: float
    effects: Sequence[float]
    n: Sequence[float]
    n_control: Sequence[float]


def choose_method(spec: Spec, job: Job, tolerance: float) -> tuple[str, float]:
    """The method, and the seconds that exact work would take."""
    asked = spec.given.get("method", "auto")
    exact = asked if asked in ("cuts", "rectangles") else natural_method(spec)
    if exact == "cuts" != natural_method(spec):
        raise DtlcError(
            "method cuts needs arms of one size and one sd: use rectangles, or leave method out."
        )
    seconds = (
        cuts_seconds(spec, job, tolerance) if exact == "cuts" else rectangles_seconds(spec, job)
    )
    patience = PATIENCE_WITH_FEW_ARMS if spec.arms <= FEW_ARMS else PATIENCE
    if asked == "simulation" or (asked == "auto" and seconds > patience):
        return "simulation", 0.0
    if seconds > REFUSAL:
        raise LimitError(
            f"method {exact} would take more than the limit of an hour on this trial: leave "
            "method out."
        )
    return exact, seconds


def natural_method(spec: Spec) -> str:
    return "cuts" if spec.has_equal_arms or spec.rule.arms == 1 else "rectangles"


def multisets(kinds: Sequence[int]) -> list[int]:
    """How many distinct sets of each size can be drawn from arms of these kinds."""
    counts = [1]
    for kind in kinds:
        counts = [sum(counts[max(0, size - kind) : size + 1]) for size in range(len(counts) + kind)]
    return counts


def cuts_seconds(spec: Spec, job: Job, tolerance: float) -> float:
    rule = spec.rule
    if rule.arms == 1:
        return 0.0
    aim = tolerance / 5
    sets = multisets(list(Counter(job.effects).values()))
    present = rule.schedule or (rule.arms,) * rule.analyses
    keep = below(UPPER) if rule.schedule is None else above(LEVEL)
    depth = rule.analyses - (rule.analyses > 1 and present[-1] == 1)
    splits = [2 * min(k, m - k) for m, k in zip(present, (*present[1:], 1), strict=True)]
    stages = [
        Stage({}, {}, keep, arms, split) for arms, split in zip(present, splits, strict=True)
    ][:depth]
    information = (
        tuple(n / spec.sd[1] ** 2 for n in job.n),
        tuple(n / spec.sd[0] ** 2 for n in job.n_control),
    )
    looks = standardise((0.0,), *information, (0.0,) * rule.analyses, (0.0,) * rule.analyses)
    width = 2 * choose_radius(rule.arms, depth, aim)
    skeleton = 0.5 * math.log(aim) ** 2
    nodes, seconds = 1.0, 0.0
    for j, step in enumerate(choose_steps(looks, stages, aim)):
        points = (width * max(1, looks[j].control) + 4) / step
        if points > MAX_POINTS / 2:
            return math.inf
        arms = present[j]
        states = 1 if j == 0 else sets[arms] if rule.schedule else sum(sets)
        ways = min(sum(sets), 2**arms) * (1 + arms / 8 if rule.schedule else 1 + arms / 2)
        if rule.schedule is None and j == 0:
            ways *= min(sum(sets), 1.5**arms) / arms
        seconds += states * ways * (1e-4 + 2e-9 * nodes * points) + 3e-10 * nodes * points**2 * (
            states + 2
        )
        seconds += 3e-8 * points**2
        if 0 < j < depth - 1:
            rank = skeleton * (1 + arms / 8) * max(1.0, points / 70) ** 0.7
            seconds += states * nodes * min(nodes, rank) * (rank + arms * points) * 2e-10
            nodes = min(nodes, states**0.8 * rank * (1 + nodes * points / 8e5))
        nodes *= 0.45 * width / step
    # Pruning and empty states save most of that count, and more where arms leave at a boundary.
    return compile_seconds(rule) + job.passes * seconds * (0.3 if rule.schedule else 0.04)


def compile_seconds(rule: Rule) -> float:
    return rule.analyses**2 * rule.arms**2 * (2e-4 if rule.schedule else 1e-4 * rule.arms)


def rectangles_seconds(spec: Spec, job: Job) -> float:
    rule = spec.rule
    traits = Counter(zip(job.effects, spec.arm_ratio, spec.sd[1:], strict=True))
    labellings = math.factorial(rule.arms) / math.prod(map(math.factorial, traits.values()))
    if rule.schedule is None:
        orders, boxes = float(rule.analyses) ** rule.arms, float(rule.arms)
        variables = rule.arms * rule.analyses
    else:
        leaving = [a - b for a, b in zip(rule.schedule, (*rule.schedule[1:], 0), strict=True)]
        orders = math.factorial(rule.arms) / math.prod(map(math.factorial, leaving))
        boxes, variables = 2.0**rule.analyses if rule.early_stop else 1.0, sum(rule.schedule)
    integrals = min(orders, labellings * rule.arms) * boxes
    return job.passes * (integrals * 0.004 + 0.0008 * math.pow(variables, 2.5))
