"""Choose each lattice's step and radius for an accuracy.

A lattice loses about exp(-(π / step)² / sharpness). The sharpness grows with the number of
arms, with a cut through the middle of many, with a short stage before or after the analysis,
and with a control larger than the arms. The weights below are an upper envelope, fitted to the
steps that random hard cases needed; the accuracy benchmark checks them on fresh cases.
"""

import math

from scipy.special import ndtri

from dtlc.runtime.binding import Stage
from dtlc.runtime.lattice import Look
from dtlc.runtime.plan import LEVEL

PRUNED_SHARE = 0.4

# (π / step)² = features · (slope × log(1 / error) - offset), in the order of `features`.
CUT_SLOPE = (0.0, 0.72, 0.57, 0.52, 0.33, 0.11, 0.0, 0.22, 0.13, 0.41)
CUT_OFFSET = (0.0, 3.38, 0.0, 3.66, 2.28, 0.74, 0.0, 0.0, 0.0, 2.51)
WINDOW_SLOPE = (0.15, 1.05, 0.0, 0.21, 0.73, 0.0, 0.22, 0.47, 0.26, 0.15)
WINDOW_OFFSET = (0.0, 3.77, 0.0, 1.48, 4.61, 0.0, 1.16, 0.0, 1.2, 0.46)
LAST_SLOPE = (0.0, 1.73, 0.01, 0.53, 0.21, 0.03, 0.0, 0.44, 0.33, 0.52)
LAST_OFFSET = (0.0, 9.09, 0.05, 3.73, 0.7, 0.1, 0.0, 0.0, 1.89, 3.4)


def choose_radius(arms: int, analyses: int, aim: float) -> float:
    return -float(ndtri(aim / (8 * (arms + 1) * analyses)))


def choose_steps(looks: list[Look], stages: list[Stage], aim: float) -> list[float]:
    digits = max(9.2, math.log(2 * len(stages) / aim))
    steps = []
    for j, stage in enumerate(stages):
        look, after = looks[j], looks[j + 1] if j + 1 < len(looks) else None
        before_arm, before_control = closeness(look.rho), closeness(look.rho_control)
        after_arm = closeness(after.rho) if after else 0.0
        after_control = closeness(after.rho_control) if after else 0.0
        # A lone arm's lattice is cheap, and takes the worst case of the theory.
        frequency = 2 * digits * (1 + before_arm + after_arm)
        if look.control:
            crowd, narrow = math.log(max(2, stage.arms)), look.control**-2
            features = (
                *(1.0, crowd, stage.balance, before_arm, after_arm),
                *(after_arm * crowd, before_arm * crowd),
                *(narrow, narrow * before_control, narrow * after_control),
            )
            slope, offset = weights(stage, is_last=j + 1 == len(stages))
            frequency = sum(
                x * (a * digits - b) for x, a, b in zip(features, slope, offset, strict=True)
            )
        steps.append(math.pi / math.sqrt(frequency))
    return steps


def closeness(rho: float) -> float:
    """Information so far, over the information that the stage adds."""
    return rho * rho / (1 - rho * rho)


def weights(stage: Stage, is_last: bool) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if is_last or stage.keep is None:
        return LAST_SLOPE, LAST_OFFSET
    return (CUT_SLOPE, CUT_OFFSET) if LEVEL in stage.keep else (WINDOW_SLOPE, WINDOW_OFFSET)
