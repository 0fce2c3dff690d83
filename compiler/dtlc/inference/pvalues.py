"""The repeated p-value: the level at which an arm would just have crossed."""

import math

from scipy.special import ndtr

from dtlc.inference.boundaries import Updater
from dtlc.runtime.arrays import Array
from dtlc.runtime.searches.boundaries import probit
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Trial

LARGEST_P, SMALLEST_P = 0.5, 1e-300
TAIL = 1e-6
"""Below this the integrals' error would show, and Bonferroni's bound is used."""


def repeated_p(
    updater: Updater, used: Trial, worst: WorstCase | None, seen: Array, j: int, z: float
) -> float | None:
    """One-sided, for the analysis j from 0."""
    if not 0 < used.upper[j] < math.inf:
        return None
    if z <= 0:
        return LARGEST_P
    if updater.spends and worst is None:
        found = _spending_bound(updater, seen, j, z)
        found = found if found < TAIL else _spending_p(updater, seen, j, z)
    else:
        upper = [u * z / used.upper[j] for u in used.upper]
        found = float(sum(ndtr(-u) for u in upper)) * (1 if worst is None else len(used.n))
        if found >= TAIL:
            found = updater.error(updater.trial(used, upper), worst) or TAIL
    # Rounding in the searches must not put it on the wrong side of the decision.
    alpha = updater.control.alpha
    if z > used.upper[j]:
        return min(max(found, SMALLEST_P), alpha)
    return min(max(found, alpha * (1 + 1e-9)), LARGEST_P)


def _spending_bound(updater: Updater, seen: Array, j: int, z: float) -> float:
    """The level at which a single test could spend this analysis's share on z."""
    from scipy.optimize import brentq

    shape, parameter = read_shape(updater.control.boundary)
    sized, plan = updater.sized(seen), updater.plan
    earlier = [i for i in range(j) if plan.upper[i] < math.inf]

    def share(level: float, arm: int) -> float:
        times = [0.0, *(updater.time(sized, arm, i) for i in earlier)][-1:]
        times.append(1.0 if j + 1 == len(plan.upper) else updater.time(sized, arm, j))
        before, now = (SPENDING[shape](t, level, parameter) if t else 0.0 for t in times)
        return now - before

    def excess(log: float) -> float:
        least = min(share(math.exp(log), arm) for arm in range(len(sized.n)))
        return math.log(max(least, 1e-305) / max(float(ndtr(-z)), SMALLEST_P))

    low, high = math.log(SMALLEST_P / 2), math.log(TAIL)
    return TAIL if excess(high) <= 0 else math.exp(brentq(excess, low, high, xtol=1e-9))


def _spending_p(updater: Updater, seen: Array, j: int, z: float) -> float:
    from scipy.optimize import brentq

    def excess(c: float) -> float:
        upper = updater.spend(seen, float(ndtr(-c)))
        if j < len(upper):
            return min(upper[j], 50.0) - z
        trial = updater.trial(updater.sized(seen), [*upper, z])
        return probit(updater.error(trial, None)) + c

    low, high = 0.0, 6.0
    if excess(low) > 0:
        return LARGEST_P
    return float(ndtr(-(high if excess(high) < 0 else brentq(excess, low, high, xtol=1e-6))))
