"""One arm's chances of leaving at each analysis, given the control's increment in each period.

Each increment takes a few Gauss-Hermite points, so a chance is a tensor with an axis for each of
the arm's periods. Between analyses the arm's z is carried on Gauss-Legendre points.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy.special import ndtr

from dtlc.runtime.arrays import Array
from dtlc.runtime.model import ChainStep

FUTILE, UNDECIDED, SUPERIOR = "futile", "undecided", "superior"
REACH = 7.0
"""A normal variable lies further from its mean than this with a chance of 3e-12."""


class Fates(NamedTuple):
    """What becomes of an arm at one analysis, by where its z lies against the two boundaries."""

    below: str
    between: str
    above: str


class ArmLook(NamedTuple):
    """One of an arm's analyses. `shares` has each period's part of the variance of the control."""

    step: ChainStep
    fates: Fates
    lower: float
    upper: float
    shares: tuple[float, ...]
    points: tuple[int, ...]

    def zone(self, fate: str) -> tuple[float, float]:
        """The compiler has checked that each fate takes one interval."""
        edges = (-math.inf, min(self.lower, self.upper), self.upper, math.inf)
        places = [place for place, own in enumerate(self.fates) if own == fate]
        return (edges[places[0]], edges[places[-1] + 1]) if places else (0.0, 0.0)


class Leaving(NamedTuple):
    """At each analysis: the chance of being found superior there, and of going on past it."""

    superior: list[Array]
    going_on: list[Array]


@cache
def hermite(count: int) -> tuple[Array, Array]:
    points, weights = hermite_e.hermegauss(count)
    return points, weights / weights.sum()


@cache
def legendre_points(count: int) -> tuple[Array, Array]:
    return legendre.leggauss(count)


def _fresh_noise(look: ArmLook) -> Array:
    """What the stage's periods add to the control's standardised mean, at each of their points."""
    total = np.zeros(1)
    for share, count in zip(look.shares, look.points, strict=True):
        total = np.add.outer(total, math.sqrt(share) * hermite(count)[0]).ravel()
    return total


def _innovation(look: ArmLook) -> float:
    return look.step.own[0] * math.sqrt(1 - look.step.rho[0] ** 2) / look.step.se[0]


def _grid(look: ArmLook, later: ArmLook, digits: float) -> tuple[Array, Array]:
    """Over the z at which the arm goes on, finely enough for the steps to it and from it."""
    (low, high), centre = look.zone(UNDECIDED), look.step.mean[0] / look.step.se[0]
    low, high = max(low, centre - REACH), min(high, centre + REACH)
    width = min(_innovation(look), _innovation(later) / _carried(look, later))
    half = max(0.0, high - low) / 2
    points, weights = legendre_points(math.ceil(2 + digits / 3 + math.sqrt(digits) * half / width))
    return low + half * (1 + points), half * weights


def _carried(before: ArmLook, look: ArmLook) -> float:
    """The slope of an arm's z on its last one, where the control's increments are known."""
    scale = before.step.se[0] / before.step.own[0]
    return look.step.rho[0] * look.step.own[0] / look.step.se[0] * scale


@lru_cache(maxsize=8)
def leaving(looks: tuple[ArmLook, ...], digits: float) -> Leaving:
    """Each array is flat, over the points of the arm's periods up to that analysis."""
    found = Leaving([], [])
    # By [the points of the periods so far, z]: the chance of going on with that z.
    mass, z, control = np.ones((1, 1)), np.zeros(1), np.zeros(1)
    for j, look in enumerate(looks):
        step, fresh, spread = look.step, _fresh_noise(look), _innovation(look)
        slope = _carried(looks[j - 1], look) if j else 0.0
        last, pull = looks[j - 1].step, step.control / step.se[0]
        # With one ratio of control to arm, z forgets the control's past, and this is zero.
        memory = slope * last.control / last.se[0] - pull * step.rho_control
        own = step.mean[0] / step.se[0] + slope * (z - last.mean[0] / last.se[0])
        centres = own[:, None] - pull * fresh
        past = None if abs(memory) < 1e-12 else memory * control
        for chances, fate in zip(found, (SUPERIOR, UNDECIDED), strict=True):
            low, high = look.zone(fate)
            tails = [_carry(mass, centres, past, [edge], spread, False) for edge in (low, high)]
            chances.append((tails[0] - tails[1]).ravel())
        if j + 1 < len(looks):
            z, weights = _grid(look, looks[j + 1], digits)
            mass = _carry(mass, centres, past, z.tolist(), spread, True) * weights
            control = np.add.outer(step.rho_control * control, fresh).ravel()
    return found


def _carry(
    mass: Array,
    centres: Array,
    past: Array | None,
    at: Sequence[float],
    spread: float,
    is_density: bool,
) -> Array:
    """The next z's density at some values, or its upper tail, by [all periods' points, value]."""

    def kernel(shift: Array) -> Array:
        gaps = (shift[..., None] - np.array(at)) / spread
        if is_density:
            return np.asarray(np.exp(-0.5 * gaps**2) / (spread * math.sqrt(2 * math.pi)))
        return np.asarray(ndtr(gaps))

    if past is None or not all(map(math.isfinite, at)):
        return (mass @ kernel(centres).reshape(len(centres), -1)).reshape(-1, len(at))
    total = np.zeros((len(mass), centres.shape[1], len(at)))
    for weights, row in zip(mass.T, centres, strict=True):
        total += weights[:, None, None] * kernel(np.add.outer(past, row))
    return total.reshape(-1, len(at))
