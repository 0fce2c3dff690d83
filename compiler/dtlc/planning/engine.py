"""What answers for a trial: its generated module, or the simulator behind the same searches."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from types import ModuleType
from typing import Any

from dtlc.driver import compile_pairwise, compile_rule, default_tolerance, own_errors
from dtlc.errors import DtlcError, DtlcWarning
from dtlc.planning.reach import Job, choose_method
from dtlc.planning.simulated import Simulated
from dtlc.progress import announce
from dtlc.rules.rule import Rule
from dtlc.settings.spec import Spec

STAND_IN_TRIALS = 200_000
FEWEST_ERRORS = 200
"""A simulated error rate rests on at least this many expected false claims."""


@dataclass(frozen=True)
class Engine:
    """`rule` is the module's record of the rule, with the integrator that `method` names."""

    module: ModuleType
    rule: Any
    method: str
    tolerance: float
    trials: int | None
    seconds: float

    @contextmanager
    def working(self, task: str) -> Iterator[None]:
        announce(task + (f" (estimated at {self.seconds:.0f} s)" if self.seconds > 5 else ""))
        with own_errors():
            yield

    def shortfall(self, error: float) -> list[str]:
        """A note, also raised as a warning, if the result is not as exact as was asked."""
        if self.method == "simulation" or error <= self.tolerance:
            return []
        return [
            caution(
                f"The error reached, {error:.1e}, is above the tolerance of {self.tolerance:.1e}."
            )
        ]


def caution(message: str) -> str:
    warnings.warn(message, DtlcWarning, stacklevel=2)
    return message


@lru_cache(maxsize=32)
def load(rule: Rule, method: Any) -> ModuleType:
    announce("Compiling")
    return (compile_pairwise(rule) if method == "simulation" else compile_rule(rule, method)).module


def engine_for(spec: Spec, job: Job) -> Engine:
    rule = spec.rule
    asked = spec.given.get("tolerance")
    method, seconds = choose_method(spec, job, asked or default_tolerance("cuts", rule.analyses))
    tolerance = asked or default_tolerance(method, rule.analyses)
    if method != "simulation":
        module = load(rule, method)
        return Engine(module, module.rule(), method, tolerance, None, seconds)
    engine = stand_in(spec)
    needed = math.ceil(FEWEST_ERRORS / spec.alpha)
    if spec.error_rate == "fwer" and spec.upper is None and (engine.trials or 0) < needed:
        raise DtlcError(
            f"This trial is simulated, and holding the FWER at {spec.alpha:g} that way needs "
            f"{needed:,} trials: set trials, or use fewer arms or analyses."
        )
    if spec.given.get("method") != "simulation":
        caution(
            f"Exact integration is out of reach for {rule}, so its figures come from simulation."
        )
    return engine


def stand_in(spec: Spec) -> Engine:
    trials = spec.given.get("trials", STAND_IN_TRIALS)
    module = load(spec.rule, "simulation")
    rule = replace(module.rule(), integrator=Simulated(spec, trials, module.integrator()))
    return Engine(module, rule, "simulation", Simulated.finest, trials, 0.0)
