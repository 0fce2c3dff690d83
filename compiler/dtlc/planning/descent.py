"""Descend to the best point of one space: smoothly first, and then in whole patients."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dtlc.errors import DtlcError
from dtlc.planning.setup import open_total
from dtlc.planning.space import DesignSpace, Point
from dtlc.runtime.arrays import Array
from dtlc.runtime.searches.boundaries import probit, solve_level
from dtlc.runtime.searches.designing import Allocation
from dtlc.runtime.searches.familywise import worst_case
from dtlc.runtime.trial import Trial

RATIOS, SHAPES, FUTILITY = (0.5, 3.0), (0.0, 0.5), (-1.0, 1.5)
"""What a committee would accept: the control's size, O'Brien-Fleming to Pocock, futility as z."""
LEAST_SHARE, LEAST_GAP = 0.1, 0.3
"""Of an arm's patients in one stage; between the two boundaries, as z."""
LEAST_CONTROL_SHARE = 0.02
SLACK = 2e-3
COST = attrgetter("cost")


@dataclass(frozen=True)
class Limits:
    max_n: float
    smallest_stage: int | None
    free_timing: bool
    interim: tuple[int, ...] = ()
    """The most that each analysis may need in all, where its unit is not the one minimised."""

    def least(self, sizes: tuple[float, ...]) -> float:
        """The fewest that a stage may add. The user's own timing stands unless they limit it."""
        if self.smallest_stage is not None or not self.free_timing:
            return self.smallest_stage or 0
        return sizes[-1] * min(LEAST_SHARE, 0.5 / len(sizes))


class Found(NamedTuple):
    cost: float
    point: Point


class Descent:
    def __init__(self, space: DesignSpace, limits: Limits, weights: Mapping[str, float]) -> None:
        self.space, self.limits, self.weights = space, limits, weights
        self.spec = space.spec

    def margins(self, point: Point, null: Trial, arm: int) -> list[float]:
        """How far the point is within each limit."""
        least = self.limits.least(point.sizes)
        found = [math.log((b - a) / least) for a, b in pairwise((0, *point.sizes)) if least]
        ratios = self.spec.control_ratio
        if point.ratio is None and self.limits.free_timing and len(set(ratios)) > 1:
            # Under a ratio that falls, a short stage would add no controls.
            control = np.multiply(point.sizes, ratios)
            found += (np.diff(control) / control[-1] - LEAST_CONTROL_SHARE).tolist()
        if self.limits.max_n < math.inf:
            (largest,) = self.space.sizes([null], "max-n", [arm])
            found.append(math.log(self.limits.max_n / largest))
        for j, most in enumerate(self.limits.interim):
            found.append(math.log(most / open_total(self.spec.rule, null, j)))
        if point.futility is not None:
            found += [
                min(u, 9) - low - LEAST_GAP
                for low, u in zip(point.futility, null.upper, strict=False)
            ]
        return found

    def smooth(self, start: Point, steps: int = 40) -> Found | None:
        """None if no point within the limits was found.

        The FWER is held wherever it proves worst.
        """
        found = self._smooth(start, steps)
        land = self.space
        is_searched = self.spec.error_rate == "fwer" and self.spec.upper is None
        for _ in range(3 if is_searched and steps > 10 else 0):
            if found is None or land.tested.null_is_worst(land.trial(found.point)):
                break
            worst = worst_case(
                land.rule,
                land.trial(found.point),
                max(1e-6, land.rule.integrator.finest),
                self.spec.binding,
            )
            if worst.fwer < self.spec.nominal * 1.005:
                break
            land.hard_cases.append(worst)
            found = self._smooth(found.point, steps)
        return found

    def _smooth(self, start: Point, steps: int) -> Found | None:
        land = self.space
        added = np.diff(start.sizes, prepend=0)
        scales = len(added) if self.limits.free_timing else 1
        first, bounds = [0.0] * scales, [(-4.0, 3.0)] * scales
        for value, (low, high) in [
            *(
                []
                if start.ratio is None
                else [(math.log(start.ratio), (math.log(RATIOS[0]), math.log(RATIOS[1])))]
            ),
            *([] if start.shape is None else [(start.shape, SHAPES)]),
            *((z, FUTILITY) for z in start.futility or ()),
            (start.critical, (start.critical - 2, start.critical + 2)),
        ]:
            first.append(min(max(value, low), high))
            bounds.append((low, high))

        def point_at(x: tuple[float, ...]) -> Point:
            rest = iter(x[scales:])
            return Point(
                tuple((added * np.exp(x[:scales])).cumsum().tolist()),
                None if start.ratio is None else math.exp(next(rest)),
                None if start.shape is None else next(rest),
                start.futility and tuple(next(rest) for _ in start.futility),
                next(rest),
            )

        known: dict[tuple[float, ...], Array] = {}

        def at_each(places: Array) -> Array:
            keys = list(map(tuple, places.tolist()))
            if new := [key for key in keys if key not in known]:
                known.update(zip(new, self._figures(list(map(point_at, new))), strict=True))
            return np.array([known[key] for key in keys])

        def at(x: Array) -> Array:
            return np.asarray(at_each(x[None])[0])

        def slopes(x: Array) -> Array:
            return ((at_each(x + land.step * np.eye(len(x))) - at(x)) / land.step).T.copy()

        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                found = minimize(
                    lambda x: 10 * at(x)[0],
                    first,
                    jac=lambda x: 10 * slopes(x)[0],
                    bounds=bounds,
                    constraints={
                        "type": "ineq",
                        "fun": lambda x: at(x)[1:],
                        "jac": lambda x: slopes(x)[1:],
                    },
                    method="SLSQP",
                    options={"maxiter": steps, "ftol": 2e-4},
                )
            cost, power, *rest = at(found.x)
        except DtlcError:
            return None
        if min(power, *rest, 0) < -(SLACK if steps > 10 else 20 * SLACK):
            return None
        # Power that is still missing, or to spare, is worth about this much of the size.
        return Found(math.exp(cost - 0.6 * power), point_at(tuple(found.x.tolist())))

    def _figures(self, points: list[Point]) -> list[Array]:
        """For each, the log of the cost, and then all that must not fall below zero."""
        land, spec = self.space, self.spec
        nulls = list(map(land.trial, points))
        powers, arms = zip(*land.powers(nulls), strict=True)
        errors = [()] * len(nulls) if spec.upper else land.errors(nulls)
        return [
            np.array(
                [
                    math.log(cost),
                    probit(powers[i]) - probit(spec.power),
                    *(probit(spec.nominal) - probit(error) for error in errors[i]),
                    *self.margins(points[i], nulls[i], arms[i]),
                ]
            )
            for i, cost in enumerate(land.costs(nulls, self.weights, arms))
        ]

    def whole(self, point: Point, rounds: int) -> Found | None:
        """Round the point, and then move one of its numbers at a time while that helps."""
        rounded = point._replace(
            sizes=tuple(map(math.ceil, point.sizes)),
            ratio=point.ratio and round(point.ratio, 2),
            shape=point.shape and round(point.shape, 2),
            futility=point.futility and tuple(round(z, 2) for z in point.futility),
        )
        settle = cache(self._settled)
        best = settle(rounded) or min(
            filter(None, map(settle, self._neighbours(rounded))), default=None, key=COST
        )
        for _ in range(rounds):
            if best is None:
                break
            other = min(
                filter(None, map(settle, self._neighbours(best.point))), default=best, key=COST
            )
            if other.cost >= best.cost - 1e-6:
                break
            best = other
        return best

    def _neighbours(self, point: Point) -> Iterator[Point]:
        sizes, stride = point.sizes, max(1, round(point.sizes[-1] / 300))
        for sign in (1, -1):
            for j in range(len(sizes) - 1) if self.limits.free_timing else ():
                yield point._replace(sizes=(*sizes[:j], sizes[j] + sign * stride, *sizes[j + 1 :]))
            if point.ratio is not None:
                for change in (0.01, 0.03, 0.08):
                    ratio = min(max(point.ratio + sign * change, RATIOS[0]), RATIOS[1])
                    yield point._replace(ratio=round(ratio, 2))
            if point.shape is not None:
                yield point._replace(
                    shape=round(min(max(point.shape + sign * 0.02, SHAPES[0]), SHAPES[1]), 2)
                )

    def _settled(self, point: Point) -> Found | None:
        """The point with the smallest last size that has the power, and its own boundaries."""
        land, spec, allocation = self.space, self.spec, Allocation(self.spec.timing, (), ())
        is_free = self.limits.free_timing

        @cache
        def sized(n: int) -> tuple[Point, Trial, float, int]:
            sizes = (*point.sizes[:-1], n) if is_free else tuple(allocation.sizes(n))
            own = point._replace(sizes=sizes)
            if spec.upper is None:

                def error_at(c: float) -> float:
                    return max(land.errors([land.trial(own._replace(critical=c), True)])[0])

                own = own._replace(
                    critical=solve_level(
                        error_at, spec.nominal, spec.nominal * 2e-5, point.critical
                    )
                )
            null = land.trial(own, True)
            return own, null, *land.powers([null])[0]

        n = round(point.sizes[-1 if is_free else 0])
        least = round(point.sizes[-2]) + 1 if is_free and len(point.sizes) > 1 else 1
        if n < least or any(b <= a for a, b in pairwise((0, *point.sizes[:-1]))):
            return None
        try:
            target = spec.power + land.tolerance
            if n > 200:
                slope = (sized(n + n // 50)[2] - sized(n)[2]) / (n // 50)
                n = max(
                    least,
                    math.ceil(
                        n + min(max((target - sized(n)[2]) / max(slope, 1e-12), -n / 4), n / 4)
                    ),
                )
            stride, start = 1 + n // 5000, n
            while sized(n)[2] < target:
                if (n := n + stride) > start + 40 * stride:
                    return None
            while max(least, start - 40 * stride) <= n - stride and sized(n - stride)[2] >= target:
                n -= stride
            while is_free and n - (least - 1) < self.limits.least(sized(n)[0].sizes):
                n += stride
            own, null, _, arm = sized(n)
        except DtlcError:
            return None
        if min(self.margins(own, null, arm), default=0) < -1e-9:
            return None
        return Found(land.costs([null], self.weights, [arm])[0], own)
