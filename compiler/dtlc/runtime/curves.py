"""A long curve of power against the effect, from a polynomial through a few of its points.

If an arm's mean carries the information I, the k-th derivative of any probability in that mean
is E[1(event) · He_k(Z)] · I^(k/2), for a Hermite polynomial He_k. By Cauchy-Schwarz that is at
most √(k!) · I^(k/2) / 2, which bounds the error of interpolation at Chebyshev's points.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev

from dtlc.runtime.searches.designing import worst_powers
from dtlc.runtime.targets import Target
from dtlc.runtime.trial import Compiled, Trial

BETWEEN_POINTS = 0.25
"""The share of the tolerance that interpolation may use."""
WORTHWHILE_SHARE = 0.7
"""The most points that are computed, over those asked for. Each needs a finer tolerance."""


def points_needed(half_range: float, error: float, most: int) -> int | None:
    """For a range of effects in standard errors. None if it takes more than `most`."""
    bound = 1.0
    for count in range(1, most + 1):
        if (bound := bound * half_range / (2 * math.sqrt(count))) <= error:
            return count
    return None


def power_curve(
    rule: Compiled, null: Trial, targets: Sequence[Target], tolerance: float
) -> tuple[list[float], float]:
    """The power at each target, and an error that covers them all."""

    def exactly(targets: Sequence[Target], tolerance: float) -> tuple[list[float], float]:
        found = worst_powers(rule, [(null, target) for target in targets], tolerance)
        return [p.total for p, _ in found], max((p.error for p, _ in found), default=0.0)

    # The lowest of unequal arms' powers has corners.
    is_smooth = len(targets) > 1 and null.has_equal_arms
    has_one_rest = len({target.uninteresting for target in targets}) == 1
    if not (is_smooth and has_one_rest) or rule.integrator.finest > tolerance / 100:
        return exactly(targets, tolerance)
    effects = np.array([target.effect for target in targets])
    low, high, between = float(effects.min()), float(effects.max()), BETWEEN_POINTS * tolerance
    half_range = (high - low) / 2 * math.sqrt(targets[0].information(null))
    count = points_needed(half_range, between, int(WORTHWHILE_SHARE * len(targets)))
    if count is None or low == high:
        return exactly(targets, tolerance)
    # Lebesgue's constant: the most by which the polynomial magnifies the errors at its points.
    magnified = 1 + 2 / math.pi * math.log(count)
    places = np.polynomial.chebyshev.chebpts1(count)
    known, error = exactly(
        [targets[0]._replace(effect=low + (high - low) * (1 + x) / 2) for x in places.tolist()],
        0.999 * (tolerance - between) / magnified,
    )
    curve = Chebyshev.fit(places, known, count - 1, domain=(-1, 1))
    powers = curve(2 * (effects - low) / (high - low) - 1).clip(0, 1)
    return powers.tolist(), between + magnified * error
