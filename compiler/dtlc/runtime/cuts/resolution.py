"""Choose each lattice's step and radius for an accuracy.

A lattice loses about exp(-(π / step)² / sharpness). The sharpness grows with the number of
arms, with a cut through the middle of many, with a short stage before or after the analysis,
and with a control larger than the arms. The weights below are an upper envelope, fitted to the
steps that random hard cases needed; the accuracy benchmark checks them on fresh cases.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from scipy.special import ndtri

from dtlc.runtime.cuts.binding import Stage
from dtlc.runtime.cuts.lattice import Lattice, Standardised, standardise
from dtlc.runtime.trial import Trial

Shape = tuple[float, float, float]
"""A look's control, rho and rho_control."""
PRUNED_SHARE = 0.4
COARSEST = 2e-5
"""Coarser lattices would save little, and their errors are erratic."""


@lru_cache(maxsize=256)
def choose_radius(arms: int, analyses: int, aim: float) -> float:
    return -float(ndtri(aim / (4 * (arms + 1) * analyses)))


def choose_steps(looks: Sequence[Standardised], stages: list[Stage], aim: float) -> list[float]:
    digits = math.log((len(stages) + 1) / aim)
    # The first look's rho is 0, which suits "nothing follows".
    shapes = [(round(k.control, 9), round(k.rho, 12), round(k.rho_control, 12)) for k in looks]
    return [
        choose_step(shape, after, stage.arms, stage.balance, digits)
        for shape, after, stage in zip(shapes, [*shapes[1:], shapes[0]], stages, strict=False)
    ]


@lru_cache(maxsize=1024)
def choose_step(shape: Shape, after: Shape, arms: int, balance: float, digits: float) -> float:
    """Trials of the same proportions share their steps, and with them most of their tables."""
    return math.pi / math.sqrt(squared_frequency(shape, after, arms, balance, digits))


def squared_frequency(
    shape: Shape, after: Shape, arms: int, balance: float, digits: float
) -> float:
    """(π / step)² for an error of exp(-digits)."""
    (control, rho, rho_control), (_, next_rho, next_rho_control) = shape, after
    last, coming = closeness(rho), closeness(next_rho)
    if not control:
        # A lone arm's lattice is cheap, and takes the worst case of the theory.
        return 2 * digits * (1 + last + coming)
    narrow = control**-2
    control_last = narrow * closeness(rho_control)
    control_coming = narrow * closeness(next_rho_control)
    # Below this the trapezoid rule would not even keep the mass that it moves.
    least = 0.5 * (digits + 2) * max(1 + last + coming, narrow + control_last + control_coming)
    fitted = (
        0.14 * digits
        + (0.44 * digits - 1.61) * (rho == 0)
        + (1.52 * digits - 6.82) * math.log(max(2, arms))
        + 0.56 * digits * max(0, balance - 3)
        + (0.63 * digits - 4.35) * last
        + (0.10 * digits - 0.57) * max(0, last - 3)
        + (0.39 * digits - 3.15) * coming
        + (0.37 * digits - 1.90) * max(0, coming - 3)
        + 0.23 * digits * narrow
        + 0.21 * digits * max(0, narrow - 1)
        + (0.23 * digits - 0.92) * control_last
        + (0.25 * digits - 1.52) * control_coming
        + 0.05 * digits * max(0, control_coming - 3)
    )
    return max(least, fitted)


def is_ordinary(looks: Sequence[Standardised]) -> bool:
    """Whether one pass can be trusted. Close looks and lopsided controls are always measured."""
    return all(
        not look.control or (0.7 < look.control < 1.42 and max(map(closeness, look[-2:])) < j + 2.5)
        for j, look in enumerate(looks)
    )


def closeness(rho: float) -> float:
    """Information so far, over the information that the stage adds."""
    return rho * rho / (1 - rho * rho)


class EqualArms:
    """The scale on which arms of one size and one sd share a lattice with the boundaries."""

    def __init__(self, trial: Trial) -> None:
        self.lattice_looks: Sequence[Standardised] = standardise(trial)
        self.is_ordinary = trial.past is None and is_ordinary(self.lattice_looks)

    def axes(self, stages: list[Stage], arms: int, aim: float) -> list[Lattice]:
        looks, radius = self.lattice_looks, choose_radius(arms, len(stages), aim)
        return [
            Lattice(look, after, step, radius)
            for look, after, step in zip(
                looks, [*looks[1:], looks[0]], choose_steps(looks, stages, aim), strict=False
            )
        ]


class LoneArm(EqualArms):
    """With no rival, an arm less the control is one Markov chain."""

    def __init__(self, trial: Trial) -> None:
        self.lattice_looks = standardise(trial, is_lone=True)
        self.is_ordinary = trial.past is None
