"""The rectangles integrator: add up multivariate normal boxes over the labellings of the arms."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.forms import Variable, Z
from dtlc.runtime.model import Model
from dtlc.runtime.rectangles.labellings import labellings
from dtlc.runtime.rectangles.normal import BoxIntegral, refine
from dtlc.runtime.trial import Estimate, Integrator, Trial, split_name

POINT_BUDGET = 2**22
"""Points in each copy for one family of events. Past it, the error reached is reported."""
Box = tuple[float, Array, Array, Array, Array]
"""An integral, as (weight, mean, covariance, lower limits, upper limits)."""


class Limit(NamedTuple):
    """low < variable ≤ high. A boundary is named, and is that of the variable's analysis."""

    variable: Variable
    low: str | float
    high: str | float


def above(arm: int, analysis: int, boundary: str = "upper") -> Limit:
    return Limit(Z(analysis, arm), boundary, math.inf)


def below(arm: int, analysis: int, boundary: str = "upper") -> Limit:
    return Limit(Z(analysis, arm), -math.inf, boundary)


def between(arm: int, analysis: int) -> Limit:
    return Limit(Z(analysis, arm), "lower", "upper")


def beats(arm: int, rival: int, analysis: int) -> Limit:
    return Limit(Z(analysis, arm, rival), 0.0, math.inf)


class Rectangle(NamedTuple):
    """It counts only if the `null` arms have effects of zero or less, and the `effective` not."""

    sign: int
    limits: list[Limit]
    null: tuple[int, ...] = ()
    effective: tuple[int, ...] = ()


class Order(NamedTuple):
    """One drop order. It stands for every way to deal each class of arms into its blocks."""

    classes: list[list[tuple[int, ...]]]
    rectangles: list[Rectangle]


class Formulas(NamedTuple):
    """The moments of the paper's Z, as the compiler derived them from the model.

    Each pair is for one arm, and for two. `across` is between analyses that read two outcomes.
    """

    mean: Callable[..., float]
    within: tuple[Callable[..., float], Callable[..., float]]
    across: tuple[Callable[..., float], Callable[..., float]]

    def moments(self, model: Model) -> tuple[Array, Array]:
        def mean(i: int, k: int) -> float:
            effects, sd, sd_0 = model.outcome(i)
            return self.mean(effects[k], model.n[k][i], model.n_control[i], sd[k], sd_0)

        def covariance(i: int, k: int, j: int, m: int) -> float:
            _, sd, sd_0 = model.outcome(i)
            first, second = (model.n[k][i], model.n_control[i]), (model.n[m][j], model.n_control[j])
            if model.reads(i) != model.reads(j):
                final = model.sd[m], model.sd_control, model.link(i, j)
                return self.across[k != m](*first, *second, *final)
            if k == m:
                return self.within[0](*first, sd[k], sd_0, *second)
            return self.within[1](*first, sd[k], sd_0, *second, sd[m])

        places = [(j, k) for k, j in np.ndindex(len(model.n), len(model.n_control))]
        matrix = [[covariance(*min(a, b), *max(a, b)) for b in places] for a in places]
        return np.array([mean(*place) for place in places]), np.array(matrix)


class Rectangles(Integrator):
    finest = 5e-6
    finest_pairwise = 2e-7

    def __init__(self, events: Mapping[str, Sequence[Order]], formulas: Formulas) -> None:
        self.events, self.formulas = events, formulas

    def has(self, event: str) -> bool:
        return event in self.events

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        families: dict[str, list[tuple[float, BoxIntegral]]] = {}
        terms: dict[str, list[tuple[float, BoxIntegral]]] = {}
        for name in events:
            family = families.setdefault(split_name(name)[0], [])
            terms[name] = [
                (weight, BoxIntegral(covariance, low - mean, high - mean, seed=len(family) + i))
                for i, (weight, mean, covariance, low, high) in enumerate(self.boxes(name, trial))
            ]
            family += terms[name]
        error = max(refine(family, tolerance, POINT_BUDGET) for family in families.values())
        values = {name: sum(w * box.value for w, box in terms[name]) for name in events}
        return Estimate({name: min(1.0, max(0.0, p)) for name, p in values.items()}, error + 1e-14)

    def boxes(self, event: str, trial: Trial) -> Iterator[Box]:
        shape = len(trial.n), len(trial.upper)
        table = self.formulas.moments(trial)
        boundaries = {"upper": trial.upper, "lower": trial.lower, "zero": (0.0,) * shape[1]}

        def value(limit: str | float, variable: Variable) -> float:
            return boundaries[limit][variable.analysis - 1] if isinstance(limit, str) else limit

        def moments(variables: list[Variable]) -> tuple[Array, Array]:
            if (
                trial.past
                or trial.joins
                or not all(isinstance(variable, Z) for variable in variables)
            ):
                return trial.moments(variables)
            signs = np.zeros((len(variables), *shape))
            for row, variable in zip(signs, variables, strict=True):
                for sign, arm in zip((1, -1), variable.arms, strict=False):
                    row[arm - 1, variable.analysis - 1] = sign
            matrix = signs.reshape(len(variables), math.prod(shape))
            return matrix @ table[0], matrix @ table[1] @ matrix.T

        for order in self.events[event]:
            casts = labellings(order.classes, trial.traits)
            for (label, ways), box in product(casts, order.rectangles):
                is_null = {arm: trial.is_null(label[arm]) for arm in box.null + box.effective}
                if not all(map(is_null.get, box.null)) or any(map(is_null.get, box.effective)):
                    continue
                low = np.array([value(limit.low, limit.variable) for limit in box.limits])
                high = np.array([value(limit.high, limit.variable) for limit in box.limits])
                if (low < high).all():
                    arms = {role: arm + 1 for role, arm in label.items()}
                    variables = [limit.variable.relabelled(arms) for limit in box.limits]
                    yield box.sign * ways, *moments(variables), low, high
