"""The door: what answers for a rule is its generated module, or else the simulator."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from dtlc.codegen.driver import default_tolerance, load_pairwise, load_rule, pairs_tolerance
from dtlc.engines.pairs import pairs_rule
from dtlc.engines.policy import method_for_rule
from dtlc.engines.problem import Job, Problem
from dtlc.engines.simulated import Simulated, trials_behind, trials_of
from dtlc.errors import DtlcError, caution
from dtlc.events.rule import one_by_one
from dtlc.events.rules.reference import claims_need_crossing, reference_trial
from dtlc.progress import announce
from dtlc.runtime.cuts.counts import on_counts
from dtlc.runtime.operating import familywise_error
from dtlc.runtime.trial import Compiled, Estimate, Trial
from dtlc.trial.spec import Spec

FEWEST_ERRORS = 200
"""A simulated error rate rests on at least this many expected false claims."""
BOUND_PASSES = 8
"""The proved bound is a small part of a command, and may take only a part of its patience."""
SLOW_BOUND = 3.0
"""In estimated seconds."""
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
EXACT = {method.name: method for method in (CUTS, CUTS._replace(name="network"), RECTANGLES)}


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


def engine_for(problem: Problem, job: Job, quietly: bool = False) -> Engine:
    """Unless `quietly`, it warns if it must simulate what could have been exact."""
    rule, outcomes = problem.rule, problem.outcomes
    announce("Compiling")
    if not rule.has_control:
        own, tolerance = pairs_rule(problem, job.trial), problem.tolerance or pairs_tolerance(rule)
        if trials := trials_behind(own):
            return Engine(own, SIMULATION, Simulated.finest, trials, 0.0)
        return Engine(own, CUTS, tolerance, None, 0.0)
    if (choice := method_for_rule(problem, job)) is not None:
        compiled = load_rule(rule, choice.method, job.groups, problem.threads)
        compiled = replace(compiled, uncounted=problem.uncounted)
        return Engine(
            compiled if outcomes.sums is None else on_counts(compiled, outcomes.sums),
            EXACT[choice.method],
            problem.tolerance or default_tolerance(choice.method, rule.analyses),
            None,
            choice.seconds,
        )
    if problem.must_be_played:
        return simulating_engine(problem, job.trial)
    needed = math.ceil(FEWEST_ERRORS / problem.alpha)
    is_solved_here = job.solves_fwer and one_by_one(rule) == rule
    if is_solved_here and not outcomes.are_patients and trials_of(problem) < needed:
        raise DtlcError(
            f"This trial is simulated, and holding the FWER at {problem.alpha:g} that way needs "
            f"{needed:,} trials: set trials, or use fewer arms or analyses."
        )
    if problem.method == "auto" and not (quietly or outcomes.are_patients):
        caution(
            f"Exact integration is out of reach for {rule}, so its figures come from simulation."
        )
    return simulating_engine(problem, job.trial)


def simulating_engine(problem: Problem, like: Trial) -> Engine:
    """The simulator, with one arm's PWER still exact where it can be for trials `like` this."""
    trials, pairwise = trials_of(problem), load_pairwise(problem.rule)
    one_arm, sums = None, problem.outcomes.reads.final.exact_sums
    if problem.must_be_played or not problem.outcomes.are_patients:
        one_arm = pairwise.integrator
    elif sums and max(row[-1] for row in (like.n_control, *like.n)) < MOST_COUNTED * sums.sd**2:
        one_arm = on_counts(pairwise, sums).integrator
    simulator = Simulated(problem, trials, one_arm)
    rule = replace(pairwise, integrator=simulator, uncounted=problem.uncounted)
    return Engine(rule, SIMULATION, Simulated.finest, trials, 0.0)


def boundary_engine(spec: Spec, job: Job, quietly: bool = False) -> Engine:
    """Boundaries are those of normal theory. The PWER concerns one arm, and needs no more."""
    problem = Problem.of(spec.approximate)
    if spec.tests_a_reference:
        rule = reference_trial(spec.rule, spec.groups.are_equal, arms=len(job.trial.n))
        job = job._replace(trial=job.trial.null.with_effects(job.trial.effects))
        engine = engine_for(problem.about(rule), job, quietly)
        return replace(engine, rule=replace(engine.rule, worst_at_global_null=True))
    if job.solves_fwer:
        # With no arm that works, the first claim is as likely whether or not it ends the trial.
        return engine_for(replace(problem, rule=one_by_one(spec.rule)), job, quietly)
    return simulating_engine(problem, job.trial)


def proved_bound(
    spec: Spec,
    trial: Trial,
    keeps_schedule: bool = True,
    obeys_futility: bool = True,
    may_round: bool = False,
) -> tuple[Estimate, int | None]:
    """Of the FWER, whichever arms are kept. With it, the number of trials if it was simulated.

    If it `may_round`, a bound that would be slow to find is rounded up from a coarse value.
    """
    if not claims_need_crossing(spec.rule):
        return Estimate({"fwer": 1.0}, 0.0), None
    reference = reference_trial(spec.rule, keeps_schedule and trial.has_equal_arms)
    null = trial.null
    if not (obeys_futility and spec.binding and spec.rule.futile_arms_leave):
        null = null.ignoring_futility()
    problem = replace(Problem.of(spec).about(reference), method="auto")
    engine = engine_for(problem, Job(BOUND_PASSES, null, groups=("whole_trial",)), quietly=True)
    if engine.trials or not (may_round and engine.seconds > SLOW_BOUND and spec.tolerance is None):
        return familywise_error(engine.rule, null, engine.tolerance), engine.trials
    coarse = familywise_error(engine.rule, null, max(engine.tolerance, spec.alpha / 1000), False)
    most = coarse.total + coarse.error
    unit = 10.0 ** (math.floor(math.log10(most)) - 3)
    return Estimate({"fwer": min(1.0, round(math.ceil(most / unit) * unit, 15))}, 0.0), None
