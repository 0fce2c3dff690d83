"""Find the smallest whole size whose power reaches the target."""

import math
from collections.abc import Callable

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.searches.boundaries import probit
from dtlc.runtime.trial import Estimate

MAX_FIRST_SIZE = 10**9
PowerAt = Callable[[int, float, bool], Estimate]
"""The power at a first-stage size, to a tolerance, with its error measured or not."""


def judge(power_at: PowerAt, n: int, target: float, finest: float) -> tuple[float, bool]:
    """The power at n, refined until it is certain on which side of the target it lies."""
    tolerance = max(finest, min(1e-4, (1 - target) / 100))
    found = power_at(n, tolerance, False)
    if abs(found.total - target) > 5 * max(tolerance, found.error):
        return found.total, True
    while True:
        found = power_at(n, tolerance, True)
        if abs(found.total - target) > found.error:
            return found.total, True
        if tolerance <= finest or found.error > tolerance:
            return found.total, False
        tolerance = max(finest, tolerance / 100)


def smallest_size(
    power_at: PowerAt, target: float, guess: float, finest: float, longest_dip: Callable[[int], int]
) -> tuple[int, bool]:
    """The size, and whether the powers at it and just below it are certainly on their sides.

    Power can dip as n grows, so `longest_dip(n)` smaller sizes in a row must fail.
    """
    fails, passes = 0, MAX_FIRST_SIZE + 1
    certain = {fails: True}
    seen: list[tuple[float, float]] = []
    while passes - fails > 1:
        n = min(max(math.ceil(min(guess, MAX_FIRST_SIZE)), fails + 1), passes - 1)
        power, certain[n] = judge(power_at, n, target, finest)
        fails, passes = (fails, n) if power >= target else (n, passes)
        seen.append((math.sqrt(n), probit(power)))
        guess = next_guess(seen, probit(target), fails, passes)
    if passes > MAX_FIRST_SIZE:
        raise DtlcError(
            f"No sample size up to {MAX_FIRST_SIZE:,} per arm reaches a power of {target:g}. "
            "Lower power, or move the target effect further from the uninteresting one."
        )
    while (n := fails - 1) >= max(1, passes - longest_dip(passes)):
        power, certain[n] = judge(power_at, n, target, finest)
        fails, passes = n, n if power >= target else passes
    return passes, all(certain[n] for n in range(fails, passes + 1))


def next_guess(seen: list[tuple[float, float]], target: float, fails: int, passes: int) -> float:
    """On the probit scale power is nearly linear in √n, so a secant is close at once."""
    # With one point known, assume the power of a level 0.025 test at n = 0.
    (x0, y0), (x1, y1) = [(0.0, min(-2.0, seen[-1][1] - 1)), *seen][-2:]
    slope = (y1 - y0) / (x1 - x0)
    if slope > 0 and len(seen) < 10:
        root = x1 + (target - y1) / slope
        if fails - 2 < max(root, 0) ** 2 < passes + 2:
            return min(max(root, 0) ** 2, 100 * x1**2)
    return 8.0 * fails if passes > MAX_FIRST_SIZE else (fails + passes) / 2
