"""A long curve of power against the effect, from a polynomial through a few of its points.

If an arm's mean carries the information I, the k-th derivative of any probability in that mean
is E[1(event) · He_k(Z)] · I^(k/2), for a Hermite polynomial He_k. By Cauchy-Schwarz that is at
most √(k!) · I^(k/2) / 2, which bounds the error of interpolation at Chebyshev's points.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev

from dtlc.runtime.searches.designing import EarlyTarget, worst_powers
from dtlc.runtime.trial import Compiled, Numbers, Trial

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
    rule: Compiled,
    null: Trial,
    pairs: Sequence[Numbers],
    tolerance: float,
    early: EarlyTarget | None,
) -> tuple[list[float], float]:
    """The power at each target and uninteresting effect, and an error that covers them all."""

    def exactly(pairs: Sequence[Numbers], tolerance: float) -> tuple[list[float], float]:
        found = worst_powers(rule, [(null, a, b) for a, b in pairs], tolerance, early)
        return [p.total for p, _ in found], max((p.error for p, _ in found), default=0.0)

    # The lowest of unequal arms' powers has corners, and an early outcome adds information.
    is_smooth = len(pairs) > 1 and null.has_equal_arms and early is None
    if (
        not is_smooth
        or rule.integrator.finest > tolerance / 100
        or len({rest for _, rest in pairs}) > 1
    ):
        return exactly(pairs, tolerance)
    effects = np.array([effect for effect, _ in pairs])
    low, high, between = float(effects.min()), float(effects.max()), BETWEEN_POINTS * tolerance
    half_range = (high - low) / 2 * math.sqrt(null.n[0][-1]) / null.sd[0]
    count = points_needed(half_range, between, int(WORTHWHILE_SHARE * len(pairs)))
    if count is None or low == high:
        return exactly(pairs, tolerance)
    # Lebesgue's constant: the most by which the polynomial magnifies the errors at its points.
    magnified = 1 + 2 / math.pi * math.log(count)
    places = np.polynomial.chebyshev.chebpts1(count)
    known, error = exactly(
        [(low + (high - low) * (1 + x) / 2, pairs[0][1]) for x in places.tolist()],
        0.999 * (tolerance - between) / magnified,
    )
    curve = Chebyshev.fit(places, known, count - 1, domain=(-1, 1))
    powers = curve(2 * (effects - low) / (high - low) - 1).clip(0, 1)
    return powers.tolist(), between + magnified * error
