"""What answers for a trial: its generated module, or the simulator behind the same searches."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

from dtlc.compiler.driver import default_tolerance, load_pairwise, load_rule
from dtlc.compiler.rules.reference import reference_trial
from dtlc.engines.policy import Job, choose_method
from dtlc.engines.simulated import Simulated, trials_of
from dtlc.errors import DtlcError, DtlcWarning
from dtlc.progress import announce
from dtlc.runtime.cuts.counts import on_counts
from dtlc.runtime.trial import Compiled, Trial
from dtlc.trial.spec import Spec

FEWEST_ERRORS = 200
"""A simulated error rate rests on at least this many expected false claims."""
MOST_COUNTED = 2_500
"""The largest variance of a count for which one arm's counts are still listed."""


class Method(NamedTuple):
    """With the tolerances that it can afford, and a step for slopes in which they do not show."""

    name: str
    search_tolerance: float
    plot_tolerance: float
    step: float


CUTS, RECTANGLES = Method("cuts", 1e-6, 1e-5, 3e-3), Method("rectangles", 5e-5, 2e-4, 3e-2)
SIMULATION = Method("simulation", 1e-3, 1e-3, 0.1)


@dataclass(frozen=True)
class Engine:
    """`rule` is what the generated program holds, with the integrator that `method` names."""

    rule: Compiled
    method: Method
    tolerance: float
    trials: int | None
    seconds: float

    def start(self, task: str) -> None:
        announce(task + (f" (estimated at {self.seconds:.0f} s)" if self.seconds > 5 else ""))

    def shortfall(self, error: float) -> list[str]:
        """A note, also raised as a warning, if the result is not as exact as was asked."""
        if self.trials or error <= self.tolerance:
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
    rule, outcomes = spec.rule, spec.outcomes
    announce("Compiling")
    if (chosen := choose_method(spec, job)) is not None:
        name, seconds = chosen
        compiled = load_rule(rule, name, job.with_every)
        return Engine(
            compiled if outcomes.sums is None else on_counts(compiled, outcomes.sums),
            CUTS if name == CUTS.name else RECTANGLES,
            spec.tolerance or default_tolerance(name, rule.analyses),
            None,
            seconds,
        )
    engine = simulating_engine(spec, job.trial)
    needed = math.ceil(FEWEST_ERRORS / spec.alpha)
    solves_fwer = spec.error_rate == "fwer" and spec.upper is None and not outcomes.are_patients
    if solves_fwer and (engine.trials or 0) < needed:
        raise DtlcError(
            f"This trial is simulated, and holding the FWER at {spec.alpha:g} that way needs "
            f"{needed:,} trials: set trials, or use fewer arms or analyses."
        )
    could_be_exact = not outcomes.are_patients or (spec.endpoint.exact_sums and not spec.early)
    if could_be_exact and not quietly and spec.method == "auto":
        caution(outcomes.when_simulated.format(rule=rule))
    return engine


def simulating_engine(spec: Spec, like: Trial) -> Engine:
    """The simulator, with one arm's PWER still exact where it can be for trials `like` this."""
    trials = trials_of(spec)
    pairwise = load_pairwise(spec.rule)
    one_arm, sums = None, spec.endpoint.exact_sums
    if not spec.outcomes.are_patients:
        one_arm = pairwise.integrator
    elif sums and max(row[-1] for row in (like.n_control, *like.n)) < MOST_COUNTED * sums.sd**2:
        one_arm = on_counts(pairwise, sums).integrator
    rule = replace(pairwise, integrator=Simulated(spec, trials, one_arm))
    return Engine(rule, SIMULATION, Simulated.finest, trials, 0.0)


def boundary_engine(spec: Spec, job: Job, quietly: bool = False) -> Engine:
    """Boundaries are those of normal theory. The PWER concerns one arm, and needs no more."""
    spec = spec.approximate
    if not spec.tests_a_reference:
        if spec.error_rate == "pwer" or spec.upper is not None:
            return simulating_engine(spec, job.trial)
        return engine_for(spec, job, quietly)
    rule = reference_trial(spec.rule, spec.groups.are_equal, arms=len(job.trial.n))
    spec = replace(spec, rule=rule, names=spec.names[: rule.arms * rule.trials])
    engine = engine_for(spec, job._replace(trial=replace(job.trial, early=None)), quietly)
    return replace(engine, rule=replace(engine.rule, worst_at_global_null=True))
