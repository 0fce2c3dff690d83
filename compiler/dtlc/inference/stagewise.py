"""Final inference by the stagewise ordering (Tsiatis, Rosner and Mehta, 1984).

It needs an arm whose course depends on its own statistic alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from scipy.optimize import brentq

from dtlc.codegen.driver import load_pairwise
from dtlc.events.rules.keep_promising import SeparateTrials
from dtlc.inference.replay import History
from dtlc.runtime.model import Numbers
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
    )

    def chance(drift: float, futility: Numbers) -> float:
        """Of an end as strong as this one or stronger, if z has this mean here."""
        moved = replace(so_far, effects=(drift / root,), lower=(*futility[:j], -math.inf))
        return lone.integrator.chances(("pwer",), moved, ACCURACY, False).total

    def value(level: float, futility: Numbers) -> float:
        def excess(drift: float) -> float:
            return chance(drift, futility) - level

        width = 1.0
        while excess(z[j] - width) * excess(z[j] + width) > 0:
            width *= 2
        drift = brentq(excess, z[j] - width, z[j] + width, xtol=1e-9)
        contrast = history.contrasts[arm][j]
        return contrast.reaching(contrast.direction * (z[j] - drift))

    # Shared boundaries can leave an arm less than alpha. Its interval then keeps to the decision.
    rule = load_pairwise(spec.rule)
    own = history.updater.control.counted(trial).from_arm(arm)
    level = min(
        rule.integrator.chances(("pwer",), own, ACCURACY).total, history.updater.control.alpha
    )
    p = max(math.erfc(z[0] / math.sqrt(2)) / 2, 1e-300)
    if j:
        p = max(chance(0.0, counted.lower), ACCURACY)
    if z[j] > trial.upper[j]:
        p = min(p, level)
    if spec.sided == 2:
        p = 2 * min(p, max(1 - p, ACCURACY))
    level = max(level, 10 * ACCURACY)
    # Futility that does not bind may be obeyed or not, so each limit takes the case that widens it.
    interval = sorted([value(level, counted.lower), value(1 - level, trial.lower)])
    was_obeyed = all(trial.lower[i] < z[i] for i in range(j))
    return Final(p, value(0.5, trial.lower if was_obeyed else counted.lower), interval)
