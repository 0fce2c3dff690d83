"""What answers for a trial: its generated module, or the simulator behind the same searches."""

import math
import warnings
from dataclasses import dataclass, replace

from dtlc.commands.engines.reach import Job, choose_method
from dtlc.commands.engines.simulated import Simulated, trials_of
from dtlc.compiler.driver import default_tolerance, load_pairwise, load_rule
from dtlc.errors import DtlcError, DtlcWarning
from dtlc.progress import announce
from dtlc.runtime.cuts.counts import on_counts
from dtlc.runtime.trial import Compiled, Integrator, Trial
from dtlc.trial.spec import Spec

FEWEST_ERRORS = 200
"""A simulated error rate rests on at least this many expected false claims."""
MOST_COUNTED = 2_500
"""The largest variance of a count for which one arm's counts are still listed."""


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


def engine_for(spec: Spec, job: Job, quietly: bool = False) -> Engine:
    rule = spec.rule
    announce("Compiling")
    method, seconds = choose_method(spec, job)
    if method != "simulation":
        tolerance = spec.given.get("tolerance") or default_tolerance(method, rule.analyses)
        compiled = load_rule(rule, method, job.with_every)
        if spec.patients:
            compiled = on_counts(compiled, spec.endpoint.binary)
        return Engine(compiled, method, tolerance, None, seconds)
    engine = stand_in(spec, job.trial)
    needed = math.ceil(FEWEST_ERRORS / spec.alpha)
    solves_fwer = spec.error_rate == "fwer" and spec.upper is None and not spec.patients
    if solves_fwer and (engine.trials or 0) < needed:
        raise DtlcError(
            f"This trial is simulated, and holding the FWER at {spec.alpha:g} that way needs "
            f"{needed:,} trials: set trials, or use fewer arms or analyses."
        )
    if quietly or spec.given.get("method") == "simulation":
        return engine
    if not spec.patients:
        caution(
            f"Exact integration is out of reach for {rule}, so its figures come from simulation."
        )
    elif spec.endpoint.kind == "binary":
        reason = "are out of reach" if spec.has_equal_arms else "need arms of one size"
        caution(f"Exact binomial figures {reason} for {rule}, so its patients are simulated.")
    return engine


def stand_in(spec: Spec, like: Trial) -> Engine:
    """The simulator, with one arm's PWER still exact where it can be for trials `like` this."""
    trials = trials_of(spec)
    pairwise = load_pairwise(spec.rule)
    one_arm: Integrator | None = None if spec.patients else pairwise.integrator
    if spec.patients and spec.endpoint.kind == "binary":
        largest = max(row[-1] for row in (like.n_control, *like.n))
        if largest < MOST_COUNTED * spec.endpoint.binary.sd**2:
            one_arm = on_counts(pairwise, spec.endpoint.binary).integrator
    rule = replace(pairwise, integrator=Simulated(spec, trials, one_arm))
    return Engine(rule, "simulation", Simulated.finest, trials, 0.0)


def boundary_engine(spec: Spec, job: Job) -> Engine:
    """Boundaries are those of normal theory. The PWER concerns one arm, and needs no more."""
    if spec.error_rate == "pwer" or spec.upper is not None:
        return stand_in(spec.approximate, job.trial)
    return engine_for(spec.approximate, job)
