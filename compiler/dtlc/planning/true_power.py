"""A trial's power on its patients' own outcomes, and whether that must be simulated."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dtlc.engines.corrected import NO_CORRECTION, Correction
from dtlc.engines.door import Engine, engine_for
from dtlc.engines.problem import Job, Problem
from dtlc.engines.simulated import run, standard_error
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.caveats import Caveat
from dtlc.planning.setup import Setup
from dtlc.runtime.operating import distinct_arms
from dtlc.runtime.trial import Compiled, Estimate, Trial
from dtlc.simulation.playing import Tally
from dtlc.trial.spec import Spec

CLOSE = 0.005
"""Normal theory stands if its power is this near the real test's."""
LARGEST_ERROR = 0.0024
"""The standard error of a simulated power, unless the trial is very large."""
USUAL_WORK, MOST_WORK = 200_000, 6_000_000
"""Of one batch of trials, in the unit of `Endpoint.work`."""
FEWEST_TRIALS, MOST_TRIALS, BRIEF_TRIALS = 1_000, 100_000, 10_000
BRIEF_SECONDS = 1.0
FEWEST_WITHOUT_FORMULA = 25
"""Below this size, the allowance for t errs with a baseline, or with no control."""
LATER_STOP = 0.03
SMALL_STAGE = 15
"""A stage with fewer in a group may be far from normal, if it is tested alone."""


class TrueChance(NamedTuple):
    """A chance on the patients' outcomes. With `trials`, its error is a standard error."""

    value: float
    error: float
    trials: int | None = None

    @classmethod
    def of(cls, count: float, trials: int) -> "TrueChance":
        return cls(count / trials, float(standard_error(count / trials, trials)), trials)

    def pooled(self, other: "TrueChance") -> "TrueChance":
        assert self.trials and other.trials
        count = self.value * self.trials + other.value * other.trials
        return TrueChance.of(count, self.trials + other.trials)


def work_of(spec: Spec, trial: Trial) -> float:
    """Of one simulated trial. It is infinite if its patients cannot be drawn."""
    sizes = spec.groups.layout(trial)
    is_tested_alone = spec.test.is_stagewise and not spec.reads.selections
    smallest = sizes.added.min() if is_tested_alone else trial.smallest
    fewest = max(reading.endpoint.fewest_patients for reading in spec.readings)
    if not spec.can_draw_patients or (smallest < fewest and not spec.calendar.counts_events):
        return math.inf
    return spec.endpoint.work(trial, spec.calendar)


def batch_for(spec: Spec, trial: Trial) -> int:
    """The trials for one estimate of the power. It is 0 if too few could be afforded.

    They depend on the trial alone, and never on the clock, so that a design can be had again.
    """
    work, needed = work_of(spec, trial), spec.power * (1 - spec.power) / LARGEST_ERROR**2
    trials = min(max(min(USUAL_WORK / work, MOST_TRIALS), needed), MOST_WORK / work)
    if trials < FEWEST_TRIALS:
        return 0
    return max(FEWEST_TRIALS * math.ceil(trials / FEWEST_TRIALS), spec.trials or 0)


def brief_trials(spec: Spec, trial: Trial, most: int) -> int:
    """For a figure on which no decision rests."""
    return min(most, FEWEST_TRIALS * math.ceil(USUAL_WORK / work_of(spec, trial) / FEWEST_TRIALS))


def keeps_level(spec: Spec, trial: Trial) -> bool:
    """Whether the real test is known to have normal theory's error rate, at these sizes."""
    controls = [(trial.n_control, trial.sd_control)] if trial.has_control else []
    is_even = len({*controls, *zip(trial.n, trial.sd, strict=True)}) == 1
    is_pairwise = spec.error_rate == "pwer" or spec.arms == 1 or not trial.has_control
    smallest = spec.groups.layout(trial).added.min() if spec.test.is_stagewise else math.inf
    return spec.endpoint.keeps_level(trial, is_even, is_pairwise) and smallest >= SMALL_STAGE


def has_integral(spec: Spec, trial: Trial) -> bool:
    """Whether normal theory, with an allowance for t, is known to give the real test's figures."""
    if any(reading.endpoint.log_scale for reading in spec.readings):
        return False
    has_formula = trial.has_control and not spec.endpoint.assumes_baseline
    is_known = has_formula or trial.smallest >= FEWEST_WITHOUT_FORMULA
    return is_known and spec.tests_by_events and keeps_level(spec, trial)


def needs_simulation(spec: Spec, trial: Trial) -> bool:
    return not has_integral(spec, trial) and batch_for(spec, trial) > 0


def power_of(rule: Compiled, trial: Trial, arm: int, tolerance: float) -> Estimate:
    return rule.integrator.chances(rule.family("phi"), trial.from_arm(arm), tolerance, False)


def allowance_for_t(spec: Spec, engine: Engine, trial: Trial) -> Correction:
    """None is made where no arm's power would move by CLOSE, and none be found much later."""
    if not (spec.endpoint.carries_t_to_z and trial.smallest > 1):
        return NO_CORRECTION
    allowance = Correction(allows_for_t=True, covariates=int(spec.endpoint.assumes_baseline))
    rules, best = (engine.rule, allowance.of(engine.rule)), trial.effects.index(max(trial.effects))
    tolerance = engine.method.plot_tolerance
    for arm in (k for k in dict.fromkeys(distinct_arms(trial)) if trial.effects[k] > 0):
        events, own = engine.rule.family("phi" if arm == best else "nu"), trial.from_arm(arm)
        known, estimated = (
            np.cumsum([*rule.integrator.chances(events, own, tolerance, False).values.values()])
            for rule in rules
        )
        if abs(known[-1] - estimated[-1]) >= CLOSE or max(known - estimated) >= LATER_STOP:
            return allowance
    return NO_CORRECTION


def of_batch(problem: Problem, batch: int) -> Problem:
    """With random numbers of its own. No seed that a user can give is this large."""
    return replace(problem, seed=problem.seed + batch * 2**53)


def played(spec: Spec, setup: Setup, trials: int, batch: int = 0) -> Tally:
    """With the whole procedure, as `simulate` plays it."""
    tested = partial(procedure_of(spec).tested, setup.trial, setup.stepdown)
    return run(of_batch(Problem.of(spec), batch), setup.trial, trials, True, tested)


def simulated_power(spec: Spec, setup: Setup, arm: int, trials: int, batch: int = 0) -> TrueChance:
    if setup.trial.is_separate:
        setup, arm = setup._replace(trial=setup.trial.from_arm(arm)), 0
    return TrueChance.of(float(played(spec, setup, trials, batch).recommend[arm].sum()), trials)


def power_on_patients(spec: Spec, setup: Setup, arm: int, may_simulate: bool) -> TrueChance | None:
    """Of a trial that was sized by normal theory alone, if that can be had in a moment."""
    real, trial = spec.on_patients, setup.trial
    is_normal = not any(reading.endpoint.log_scale for reading in spec.readings)
    if is_normal and not procedure_of(spec).may_stop_sooner:
        return None
    if spec.outcomes.are_patients or not batch_for(real, trial):
        return None
    if real.outcomes.sums:
        problem = replace(Problem.of(real), tolerance=None)
        engine = engine_for(problem, Job(1, trial, patience=BRIEF_SECONDS))
        if not engine.trials:
            found = power_of(engine.rule, trial, arm, 1e-6)
            return TrueChance(found.total, found.error)
    elif not may_simulate:
        return None
    most = MOST_TRIALS if real.endpoint.exact_sums else BRIEF_TRIALS
    return simulated_power(real, setup, arm, brief_trials(real, trial, most))


def correction_notes(spec: Spec, trial: Trial, correction: Correction) -> list[Caveat]:
    """What a reader should know of figures on patients that no simulation checked."""
    if not spec.outcomes.are_patients or spec.outcomes.sums or needs_simulation(spec, trial):
        return []
    if not has_integral(spec, trial):
        return [Caveat("not simulated")]
    return [Caveat("allows for t" if correction.allows_for_t else "t costs little", CLOSE)]
