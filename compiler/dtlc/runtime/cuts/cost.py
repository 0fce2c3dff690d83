"""Estimate the time of a walk. The constants are fixed, so every machine chooses alike."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from dtlc.runtime.binary import Binary
from dtlc.runtime.cuts.binding import Stage
from dtlc.runtime.cuts.lattice import MAX_POINTS
from dtlc.runtime.cuts.pairs import WORTHWHILE
from dtlc.runtime.cuts.plan import LEVEL, Plan, is_mixed
from dtlc.runtime.cuts.resolution import EqualArms, choose_radius, choose_steps
from dtlc.runtime.cuts.skeleton import typical_rank
from dtlc.runtime.cuts.unequal import MAX_TABLE, UnequalArms
from dtlc.runtime.trial import Trial
from dtlc.runtime.workload import Workload

PER_PRODUCT, PER_ELEMENT, PER_FLOP, PER_KERNEL_ENTRY = 1e-4, 2e-9, 3e-10, 3e-8
"""Seconds for a product's calls, an element-wise step, a multiply-add, and an exponential."""


def multisets(kinds: Sequence[int]) -> list[int]:
    """How many distinct sets of each size can be drawn from arms of these kinds."""
    counts = [1]
    for kind in kinds:
        counts = [sum(counts[max(0, size - kind) : size + 1]) for size in range(len(counts) + kind)]
    return counts


def count_levels(plans: Iterable[Plan]) -> int:
    """2 if arms are kept between the level and a boundary, 1 if above the level, else 0."""
    steps = (step for plan in plans for analysis in plan.analyses for step in analysis.steps)
    keeps = [term.keep for step in steps for term in step.terms if term.keep]
    return max(((LEVEL in keep) + is_mixed(keep) for keep in keeps), default=0)


def cuts_seconds(work: Workload, levels_kept: int = 0) -> float:
    trial, schedule, aim = work.trial, work.schedule, work.tolerance / 5
    total, analyses = len(trial.n), len(trial.n_control)
    if total == 1 and work.binary is None:
        return 0.0
    sets = multisets(list(Counter(map(trial.traits, range(total))).values()))
    present = schedule or (total,) * analyses
    depth = analyses - (analyses > 1 and present[-1] == 1)
    splits = [2 * min(k, m - k) for m, k in zip(present, (*present[1:], 1), strict=True)]
    stages = [Stage({}, {}, *pair) for pair in zip(present, splits, strict=True)][:depth]
    nodes, seconds = 1.0, 0.0
    extents = _extents(trial, stages, aim, levels_kept)
    if work.binary is not None:
        extents = _counts(work.binary, trial, stages, aim, levels_kept)
    for j, (points, levels, children) in enumerate(extents):
        if points > MAX_POINTS / 2 or points * levels > MAX_TABLE / 2:
            return math.inf
        arms = present[j]
        states = sets[arms] if schedule and not work.futility else sum(sets[: arms + 1])
        states = states if j else 1
        ways = min(sum(sets), 2**arms) * (1 + arms / 8 if schedule else 1 + arms / 2)
        if schedule is None and j == 0:
            ways *= min(sum(sets), 1.5**arms) / arms
        if work.superior_arms_leave or (schedule and work.futility):
            ways *= 1 + arms / 4
        # Only the events of one arm being best need the level, where no window ends at it.
        levels = levels if levels_kept or levels == points else levels / 4
        seconds += states * ways * (PER_PRODUCT + PER_ELEMENT * nodes * levels)
        seconds += points * levels * (PER_FLOP * nodes * (states + 2) + PER_KERNEL_ENTRY)
        if j + 1 < depth:
            nodes *= children
        is_paired = levels_kept > 1 or not trial.has_equal_arms
        if j + 2 == depth and present[j + 1] <= 2 and is_paired and nodes > WORTHWHILE:
            seconds += nodes * points * (PER_ELEMENT * len(sets) + PER_FLOP * points) / 2
            nodes = 8 * points
        if j + 2 < depth:
            points, arms = extents[j + 1][0], present[j + 1]
            states = sets[arms] if schedule and not work.futility else sum(sets[: arms + 1])
            rank = typical_rank(aim) * (1 + arms / 8) * max(1.0, points / 70) ** 0.7
            seconds += states * nodes * min(nodes, rank) * (rank + arms * points) * PER_FLOP / 1.5
            seconds += nodes * points**2 * PER_FLOP * (states + 2) * (children > points)
            nodes = min(nodes, states**0.8 * rank * (1 + min(nodes, 1e5) * points / 8e5))
    # Pruning and empty states save most of that count, and more where arms leave at a boundary.
    seconds *= 1 if trial.has_equal_arms or not levels_kept else 3
    return work.passes * seconds * (0.3 if schedule else 0.04)


def _counts(
    binary: Binary, trial: Trial, stages: list[Stage], aim: float, levels_kept: int
) -> list[tuple[float, float, float]]:
    """The same as `_extents`, on counts."""
    width, extents = 2 * choose_radius(len(trial.n), len(stages), aim), []
    for n, n_control, stage in zip(trial.n[0], trial.n_control, stages, strict=False):
        arm, control = (min(m + 1, 4 + width * math.sqrt(m) / binary.sd) for m in (n, n_control))
        levels = arm * ((stage.arms + 1) // 2)
        children = 0.5 * (control, levels, 0.5 * control * levels)[levels_kept]
        extents.append((1.3 * max(arm, control), 1.3 * levels, children))
    return extents


def _extents(
    trial: Trial, stages: list[Stage], aim: float, levels_kept: int
) -> list[tuple[float, float, float]]:
    """At each analysis: the points of an arm, the levels, and the children of a node."""
    width, analyses = 2 * choose_radius(len(trial.n), len(stages), aim), len(trial.n_control)
    if not trial.has_equal_arms:
        resolutions = UnequalArms(trial, len(trial.n)).resolutions(stages, aim)
        levels = [
            0.6 * width**2 * resolution.levels / resolution.control_step
            for resolution in resolutions
        ]
        return [
            (width / g.step, count, 0.3 * count if levels_kept else 0.7 * width / g.control_step)
            for g, count in zip(resolutions, levels, strict=True)
        ]
    zeros = (0.0,) * analyses
    looks = EqualArms(
        replace(trial.with_arms([0]), effects=(0.0,), upper=zeros, lower=zeros)
    ).lattice_looks
    extents = []
    for look, step in zip(looks, choose_steps(looks, stages, aim), strict=False):
        points, children = (width * max(1, look.control) + 4) / step, 0.45 * width / step
        extents.append((points, points, children * (children if levels_kept > 1 else 1)))
    return extents
