"""Estimate the time of a sum of boxes. The constants are fixed, so every machine chooses alike."""

import math
from collections import Counter

from dtlc.runtime.workload import Workload

PER_BOX, PER_REFINEMENT = 0.004, 0.0008
"""Seconds to set a box up, and to refine a sum of boxes of one variable."""


def rectangles_seconds(work: Workload) -> float:
    trial, schedule = work.trial, work.schedule
    arms, analyses = len(trial.n), len(trial.n_control)
    traits = Counter(map(trial.traits, range(arms)))
    labellings = math.factorial(arms) / math.prod(map(math.factorial, traits.values()))
    if schedule is None:
        orders, boxes, variables = float(analyses) ** arms, float(arms), arms * analyses
    else:
        leaving = [a - b for a, b in zip(schedule, (*schedule[1:], 0), strict=True)]
        orders = math.factorial(arms) / math.prod(map(math.factorial, leaving))
        boxes, variables = 2.0**analyses if work.early_stop else 1.0, sum(schedule)
    if work.superior_arms_leave or (schedule and work.futility):
        orders, boxes = orders * 2.0**arms, boxes * arms
    integrals = min(orders, labellings * arms) * boxes
    return work.passes * (integrals * PER_BOX + PER_REFINEMENT * math.pow(variables, 2.5))
