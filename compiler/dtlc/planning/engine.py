"""What answers for a trial: its generated module, or the simulator behind the same searches."""

import math
import warnings
from dataclasses import dataclass, replace

from dtlc.driver import default_tolerance, load_pairwise, load_rule
from dtlc.errors import DtlcError, DtlcWarning
from dtlc.planning.reach import Job, choose_method
from dtlc.planning.simulated import Simulated
from dtlc.progress import announce
from dtlc.runtime.trial import Compiled
from dtlc.settings.spec import Spec

STAND_IN_TRIALS = 200_000
FEWEST_ERRORS = 200
"""A simulated error rate rests on at least this many expected false claims."""


@dataclass(frozen=True)
class Engine:
    """`rule` is what the generated program holds, with the integrator that `method` names."""

    rule: Compiled
    method: str
    tolerance: float
    trials: int | None
    seconds: float

    def start(self, task: str) -> None:
        announce(task + (f" (estimated at {self.seconds:.0f} s)" if self.seconds > 5 else ""))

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


def engine_for(spec: Spec, job: Job) -> Engine:
    rule = spec.rule
    announce("Compiling")
    method, seconds = choose_method(spec, job)
    if method != "simulation":
        tolerance = spec.given.get("tolerance") or default_tolerance(method, rule.analyses)
        return Engine(load_rule(rule, method, job.with_every), method, tolerance, None, seconds)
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
    pairwise = load_pairwise(spec.rule)
    rule = replace(pairwise, integrator=Simulated(spec, trials, pairwise.integrator))
    return Engine(rule, "simulation", Simulated.finest, trials, 0.0)
