"""The model with symbols for its numbers, and an integral's moments under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from dtlc.codegen.passes.rectangles.expand import Interval
from dtlc.runtime.forms import Variable
from dtlc.runtime.model import Model

N, SIGMA = sp.symbols("n sigma", positive=True)
RHO = sp.Symbol("rho", real=True)
Symbols = Sequence[sp.Expr]


class SymbolicModel(Model):
    @classmethod
    def of(cls, sizes: Sequence[Symbols], sd: Symbols, effects: Symbols) -> "SymbolicModel":
        """`sizes` and `sd` have the control's first."""
        control, *arms = map(tuple, sizes)
        return cls(
            n=tuple(arms),
            controls=(control,),
            effects=tuple(effects),
            sd=tuple(sd[1:]),
            sd_control=sd[0],
        )

    def with_early(self, effects: tuple[sp.Expr, ...] | None) -> "SymbolicModel":
        return replace(self, early=effects, correlation=RHO)

    def _root(self, value: sp.Expr) -> sp.Expr:
        return sp.sqrt(self._tidy(value))

    def _tidy(self, value: sp.Expr) -> sp.Expr:
        return _factored(value)


_factored = lru_cache(maxsize=4096)(sp.factor_terms)


def any_effects(arms: int, letter: str = "delta") -> tuple[sp.Expr, ...]:
    return tuple(sp.Symbol(f"{letter}_{k}", real=True) for k in range(1, arms + 1))


def favouring_first(arms: int, letter: str = "theta") -> tuple[sp.Expr, ...]:
    best, rest = sp.symbols(f"{letter}_1 {letter}_0", real=True)
    return (best, *[rest] * (arms - 1))


def proportional(effects: Symbols, sizes: Sequence[Symbols], sd: Symbols = ()) -> SymbolicModel:
    """Every size is a given multiple of n, and every sd (by default 1) a multiple of sigma."""
    sds = [SIGMA * ratio for ratio in sd or [1] * len(sizes)]
    return SymbolicModel.of([[N * size for size in row] for row in sizes], sds, effects)


def equal_stages(effects: Symbols, analyses: int) -> SymbolicModel:
    return proportional(effects, [range(1, analyses + 1)] * (len(effects) + 1))


def symbolic_stages(effects: Symbols, analyses: int) -> SymbolicModel:
    """A size n_j for the active arms and n_0_j for the control, at each analysis."""
    sizes = [_sizes("n_0", analyses), *[_sizes("n", analyses)] * len(effects)]
    return SymbolicModel.of(sizes, [SIGMA] * len(sizes), effects)


def symbolic_arms(effects: Symbols, analyses: int) -> SymbolicModel:
    """A size n_k_j for every group and analysis, and a standard deviation sigma_k for each."""
    groups = range(len(effects) + 1)
    sd = [sp.Symbol(f"sigma_{k}", positive=True) for k in groups]
    return SymbolicModel.of([_sizes(f"n_{k}", analyses) for k in groups], sd, effects)


def _sizes(prefix: str, analyses: int) -> tuple[sp.Expr, ...]:
    return tuple(sp.Symbol(f"{prefix}_{j}", positive=True) for j in range(1, analyses + 1))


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
        tuple(map(model.mean, box)),
        tuple(tuple(sp.sympify(model.covariance(a, b)) for b in box) for a in box),
    )
