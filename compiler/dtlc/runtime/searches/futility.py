"""Futility boundaries that spend the type II error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from scipy.special import ndtri

from dtlc.runtime.forms import Z
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.roots import find_root
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.targets import Target
from dtlc.runtime.trial import Compiled, Trial

SURE = -12.0
"""A boundary that an arm with any benefit is sure to cross."""


class Beta(NamedTuple):
    """The error to spend, on an arm with the target effect."""

    error: float
    target: Target


def spends_beta(futility: object) -> bool:
    return isinstance(futility, str) and futility.partition(":")[0] in SPENDING


def _alone(null: Trial, beta: Beta) -> Trial:
    arm = min(range(len(null.n)), key=lambda k: null.information(k)[0])
    # Only the interim analyses matter, and a correlation of 0 is the quickest to integrate.
    return replace(beta.target.scenario(null.with_arms([arm]), "all"), correlation=0.0)


def implied_beta(plan: Trial, futility: str, beta: Beta) -> Beta:
    """With the effect at which the plan's first futility boundary spends what it should."""
    shape, parameter = read_shape(futility, "futility")
    spent = SPENDING[shape](plan.times[0], beta.error, parameter)
    ratio = (plan.lower[0] - float(ndtri(spent))) / _alone(plan, beta).mean(Z(1, 1))
    if not 0 < ratio < math.inf:
        return beta
    return beta._replace(target=beta.target._replace(effect=ratio * beta.target.effect))


def spend_beta(
    rule: Compiled, null: Trial, futility: str, beta: Beta, times: Numbers, upper: Sequence[float]
) -> Numbers:
    """By each analysis, an arm tested alone has left with the chance spent by then.

    It is the arm with the least information at the first analysis.
    """
    (shape, parameter), count = read_shape(futility, "futility"), len(upper)
    alone, lower = _alone(null, beta), list[float]()

    def has_left(z: float) -> float:
        """All that have not left by then cross a boundary, at the last analysis if no sooner."""
        done = len(lower) + 1
        tops = (*upper[:done], *[math.inf] * (count - done - 1), SURE)
        trial = replace(alone, upper=tops, lower=(*lower, z, *[-math.inf] * (count - done)))
        return 1 - rule.integrator.chances(("pwer",), trial, 1e-9, False).total

    def excess(spent: float, z: float) -> float:
        return has_left(z) - spent

    before = 0.0
    for j in range(count - 1):
        spent = SPENDING[shape](times[j], beta.error, parameter)
        mean = alone.mean(Z(j + 1, 1))
        # Spending the increment on one test is exact at the first analysis, and else too low.
        z = min(mean + float(ndtri(max(spent - before, 0.0))), upper[j])
        if j and spent - before > 1e-7 and has_left(z) < spent:
            top = min(upper[j], mean + 8)
            if has_left(top) > spent:
                top = find_root(partial(excess, spent), z, top, 1e-9)
            z = top
        lower.append(z)
        before = spent
    return (*lower, upper[-1])
