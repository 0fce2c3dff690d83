"""Estimate the time of a walk. The constants are fixed, so every machine chooses alike."""

import math
from collections import Counter
from collections.abc import Sequence

from dtlc.runtime.cuts.binding import Stage
from dtlc.runtime.cuts.lattice import MAX_POINTS, standardise
from dtlc.runtime.cuts.resolution import choose_radius, choose_steps
from dtlc.runtime.cuts.skeleton import typical_rank
from dtlc.runtime.workload import Workload

PER_PRODUCT, PER_ELEMENT, PER_FLOP, PER_KERNEL_ENTRY = 1e-4, 2e-9, 3e-10, 3e-8
"""Seconds for a product's calls, an element-wise step, a multiply-add, and an exponential."""


def multisets(kinds: Sequence[int]) -> list[int]:
    """How many distinct sets of each size can be drawn from arms of these kinds."""
    counts = [1]
    for kind in kinds:
        counts = [sum(counts[max(0, size - kind) : size + 1]) for size in range(len(counts) + kind)]
    return counts


def cuts_seconds(work: Workload) -> float:
    trial, schedule, aim = work.trial, work.schedule, work.tolerance / 5
    total, analyses = len(trial.n), len(trial.n_control)
    if total == 1:
        return 0.0
    sets = multisets(list(Counter(map(trial.traits, range(total))).values()))
    present = schedule or (total,) * analyses
    depth = analyses - (analyses > 1 and present[-1] == 1)
    splits = [2 * min(k, m - k) for m, k in zip(present, (*present[1:], 1), strict=True)]
    stages = [Stage({}, {}, None, *pair) for pair in zip(present, splits, strict=True)][:depth]
    information = (
        tuple(n / trial.sd[0] ** 2 for n in trial.n[0]),
        tuple(n / trial.sd_control**2 for n in trial.n_control),
    )
    looks = standardise((0.0,), *information, (0.0,) * analyses, (0.0,) * analyses)
    width = 2 * choose_radius(total, depth, aim)
    nodes, seconds = 1.0, 0.0
    for j, step in enumerate(choose_steps(looks, stages, aim)):
        points = (width * max(1, looks[j].control) + 4) / step
        if points > MAX_POINTS / 2:
            return math.inf
        arms = present[j]
        states = 1 if j == 0 else sets[arms] if schedule else sum(sets)
        ways = min(sum(sets), 2**arms) * (1 + arms / 8 if schedule else 1 + arms / 2)
        if schedule is None and j == 0:
            ways *= min(sum(sets), 1.5**arms) / arms
        seconds += states * ways * (PER_PRODUCT + PER_ELEMENT * nodes * points)
        seconds += points**2 * (PER_FLOP * nodes * (states + 2) + PER_KERNEL_ENTRY)
        if 0 < j < depth - 1:
            rank = typical_rank(aim) * (1 + arms / 8) * max(1.0, points / 70) ** 0.7
            seconds += states * nodes * min(nodes, rank) * (rank + arms * points) * PER_FLOP / 1.5
            nodes = min(nodes, states**0.8 * rank * (1 + nodes * points / 8e5))
        nodes *= 0.45 * width / step
    # Pruning and empty states save most of that count, and more where arms leave at a boundary.
    return work.passes * seconds * (0.3 if schedule else 0.04)
