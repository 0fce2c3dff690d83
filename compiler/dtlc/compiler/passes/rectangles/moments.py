"""Means and covariances from first principles.

Each group's patients of each stage add up to one independent increment. A statistic is a
linear form in those increments, and its moments follow from theirs. With an early outcome, a
stage has two correlated increments, and the interim analyses read the early one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import sympy as sp

from dtlc.compiler.passes.rectangles.expand import Interval, Variable

Increment = tuple[int, int]
"""(group, stage), where group 0 is the control."""

N, SIGMA = sp.symbols("n sigma", positive=True)
RHO = sp.Symbol("rho", real=True)


class Outcome(NamedTuple):
    """By group, the control first."""

    sd: tuple[sp.Expr, ...]
    effects: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Model:
    """`sizes[group][analysis - 1]` is cumulative. The control comes first, with effect 0."""

    sizes: tuple[tuple[sp.Expr, ...], ...]
    sd: tuple[sp.Expr, ...]
    effects: tuple[sp.Expr, ...]
    early: Outcome | None = None
    correlation: sp.Expr = RHO

    def with_early(self, effects: Sequence[Any], correlation: Any = RHO) -> "Model":
        """The early outcome is measured in its sds."""
        early = Outcome((sp.S.One,) * len(self.sd), tuple(map(sp.sympify, (0, *effects))))
        return replace(self, early=early, correlation=sp.sympify(correlation))

    def outcome(self, analysis: int) -> Outcome:
        if self.early is not None and analysis < len(self.sizes[0]):
            return self.early
        return Outcome(self.sd, self.effects)

    def patient_covariance(self, group: int, first: int, second: int) -> sp.Expr:
        """Between what two analyses read of one patient."""
        is_mixed = self.early is not None and [first, second].count(len(self.sizes[0])) == 1
        product = self.outcome(first).sd[group] * self.outcome(second).sd[group]
        return self.correlation * product if is_mixed else product

    def recruited(self, increment: Increment) -> sp.Expr:
        group, stage = increment
        return self.sizes[group][stage - 1] - (self.sizes[group][stage - 2] if stage > 1 else 0)


def any_effects(arms: int, letter: str = "delta") -> tuple[sp.Expr, ...]:
    return tuple(sp.Symbol(f"{letter}_{k}", real=True) for k in range(1, arms + 1))


def least_favourable(arms: int, letter: str = "theta") -> tuple[sp.Expr, ...]:
    best, rest = sp.symbols(f"{letter}_1 {letter}_0", real=True)
    return (best, *[rest] * (arms - 1))


def proportional(
    effects: Sequence[sp.Expr],
    sizes: Sequence[Sequence[sp.Expr]],
    sd: Sequence[sp.Expr] | None = None,
) -> Model:
    """Every size is a given multiple of n, and every sd (by default 1) a multiple of sigma."""
    return Model(
        tuple(tuple(N * size for size in row) for row in sizes),
        tuple(SIGMA * ratio for ratio in sd or [1] * len(sizes)),
        tuple(map(sp.sympify, (0, *effects))),
    )


def equal_stages(effects: Sequence[sp.Expr], analyses: int) -> Model:
    return proportional(effects, [range(1, analyses + 1)] * (len(effects) + 1))


def symbolic_stages(effects: Sequence[sp.Expr], analyses: int) -> Model:
    """A size n_j for the active arms and n_0_j for the control, at each analysis."""
    control, arm = (_sizes(prefix, analyses) for prefix in ("n_0", "n"))
    groups = len(effects) + 1
    return Model((control, *[arm] * len(effects)), (SIGMA,) * groups, (sp.S.Zero, *effects))


def symbolic_arms(effects: Sequence[sp.Expr], analyses: int) -> Model:
    """A size n_k_j for every group and analysis, and a standard deviation sigma_k for each."""
    groups = range(len(effects) + 1)
    sd = tuple(sp.Symbol(f"sigma_{k}", positive=True) for k in groups)
    return Model(tuple(_sizes(f"n_{k}", analyses) for k in groups), sd, (sp.S.Zero, *effects))


def _sizes(prefix: str, analyses: int) -> tuple[sp.Expr, ...]:
    return tuple(sp.Symbol(f"{prefix}_{j}", positive=True) for j in range(1, analyses + 1))


@cache
def difference(model: Model, arm: int, analysis: int) -> dict[Increment, sp.Expr]:
    """An arm's mean outcome less the control's, as coefficients of the increments."""
    return {
        (group, stage): sign / model.sizes[group][analysis - 1]
        for group, sign in ((arm, 1), (0, -1))
        for stage in range(1, analysis + 1)
    }


@cache
def shared(model: Model, first: tuple[int, int], second: tuple[int, int]) -> dict[int, sp.Expr]:
    """What each group's patients add to the covariance of two (arm, analysis) differences."""
    left, right = difference(model, *first), difference(model, *second)
    patients: dict[int, sp.Expr] = {}
    for increment in (increment for increment in left if increment in right):
        patients[increment[0]] = patients.get(increment[0], 0) + model.recruited(increment)
    return {
        group: left[group, 1]
        * right[group, 1]
        * count
        * model.patient_covariance(group, first[1], second[1])
        for group, count in patients.items()
    }


@cache
def standard_error(model: Model, arm: int, analysis: int) -> sp.Expr:
    variance = sum(shared(model, (arm, analysis), (arm, analysis)).values())
    return sp.sqrt(sp.factor_terms(variance))


@cache
def _z_covariance(model: Model, first: tuple[int, int], second: tuple[int, int]) -> sp.Expr:
    if first == second:
        return sp.S.One
    total = sp.factor_terms(sum(shared(model, first, second).values()))
    return total / (standard_error(model, *first) * standard_error(model, *second))


def signed_statistics(variable: Variable) -> list[tuple[int, tuple[int, int]]]:
    arms = (
        [(1, variable.arm)] if variable.rival is None else [(1, variable.arm), (-1, variable.rival)]
    )
    return [(sign, (arm, variable.analysis)) for sign, arm in arms]


@cache
def mean(model: Model, variable: Variable) -> sp.Expr:
    total = sp.S.Zero
    for sign, statistic in signed_statistics(variable):
        form = difference(model, *statistic).items()
        effects = model.outcome(variable.analysis).effects
        expected = sum(c * model.recruited(i) * effects[i[0]] for i, c in form)
        total += sign * sp.expand(expected) / standard_error(model, *statistic)
    return sp.factor_terms(total)


@cache
def covariance(model: Model, first: Variable, second: Variable) -> sp.Expr:
    return sp.Add(
        *(
            a * b * _z_covariance(model, left, right)
            for a, left in signed_statistics(first)
            for b, right in signed_statistics(second)
        )
    )


@dataclass(frozen=True)
class Integral:
    """weight × P(lower < X ≤ upper), for X normal with this mean and covariance."""

    weight: int
    variables: tuple[Variable, ...]
    lower: tuple[sp.Expr, ...]
    upper: tuple[sp.Expr, ...]
    mean: tuple[sp.Expr, ...]
    covariance: tuple[tuple[sp.Expr, ...], ...]


def integral(model: Model, weight: int, box: dict[Variable, Interval]) -> Integral:
    def limit(name: str | None, variable: Variable, absent: sp.Expr) -> sp.Expr:
        if name in (None, "zero"):
            return absent if name is None else sp.S.Zero
        return sp.Symbol(f"{'u' if name == 'upper' else 'l'}_{variable.analysis}", real=True)

    return Integral(
        weight,
        tuple(box),
        tuple(limit(low, variable, -sp.oo) for variable, (low, _) in box.items()),
        tuple(limit(high, variable, sp.oo) for variable, (_, high) in box.items()),
        tuple(mean(model, variable) for variable in box),
        tuple(tuple(covariance(model, a, b) for b in box) for a in box),
    )
