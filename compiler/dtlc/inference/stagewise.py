"""Final inference by the stagewise ordering (Tsiatis, Rosner and Mehta, 1984).

It needs an arm whose course depends on its own statistic alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from scipy.optimize import brentq

from dtlc.compiler.driver import load_pairwise
from dtlc.compiler.rules.keep_promising import SeparateTrials
from dtlc.inference.history import History
from dtlc.trial.spec import Spec

ACCURACY = 1e-10


class Final(NamedTuple):
    """The estimate and the interval are on the contrast's scale."""

    p: float
    median_unbiased: float
    interval: list[float]


def stands_alone(spec: Spec) -> bool:
    rule = spec.rule
    is_alone = rule.arms == 1 or (rule.superior_arms_leave and spec.error_rate == "pwer")
    return rule.is_built_in and is_alone


def final_inference(spec: Spec, history: History, arm: int) -> Final | None:
    """None while the arm goes on, and if it did not end as its boundaries said."""
    trial, z = history.trial, [contrast.z for contrast in history.contrasts[arm]]
    j, counted = len(z) - 1, history.updater.control.counted(trial).with_arms([arm])
    went_on_rightly = all(counted.lower[i] < z[i] <= trial.upper[i] for i in range(j))
    has_ended = j + 1 == len(trial.upper) or not trial.lower[j] < z[j] <= trial.upper[j]
    if not (stands_alone(spec) and went_on_rightly and has_ended) or history.looks[j].onward[arm]:
        return None
    if math.isnan(history.contrasts[arm][j].estimate):
        return None
    lone, root = load_pairwise(SeparateTrials(1, j + 1)), math.sqrt(counted.information(0)[j])
    so_far = replace(
        counted,
        n=(counted.n[0][: j + 1],),
        controls=(counted.n_control[: j + 1],),
        upper=(*counted.upper[:j], z[j]),
        lower=(*counted.lower[:j], -math.inf),
    )

    def chance(drift: float) -> float:
        """Of an end as strong as this one or stronger, if z has this mean here."""
        moved = replace(so_far, effects=(drift / root,))
        return lone.integrator.chances(("pwer",), moved, ACCURACY, False).total

    def value(level: float) -> float:
        width = 1.0
        while (chance(z[j] - width) - level) * (chance(z[j] + width) - level) > 0:
            width *= 2
        drift = brentq(lambda d: chance(d) - level, z[j] - width, z[j] + width, xtol=1e-9)
        contrast = history.contrasts[arm][j]
        return contrast.reaching(contrast.direction * (z[j] - drift))

    # Shared boundaries can leave an arm less than alpha. Its interval then keeps to the decision.
    rule = load_pairwise(spec.rule)
    own = history.updater.control.counted(trial).from_arm(arm)
    level = min(
        rule.integrator.chances(("pwer",), own, ACCURACY).total, history.updater.control.alpha
    )
    p = max(chance(0.0), ACCURACY) if j else max(math.erfc(z[0] / math.sqrt(2)) / 2, 1e-300)
    if z[j] > trial.upper[j]:
        p = min(p, level)
    if spec.sided == 2:
        p = 2 * min(p, max(1 - p, ACCURACY))
    level = max(level, 10 * ACCURACY)
    return Final(p, value(0.5), sorted([value(level), value(1 - level)]))
