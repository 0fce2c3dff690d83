"""A trial's true error rate on its patients' outcomes, and the nominal level that holds alpha."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from scipy.special import ndtr

from dtlc.engines.door import engine_for, simulating_engine
from dtlc.engines.problem import Job, Problem
from dtlc.engines.simulated import run
from dtlc.events.rule import changed
from dtlc.events.rules.reference import reference_trial
from dtlc.planning.true_power import TrueChance, batch_for, keeps_level, of_batch, work_of
from dtlc.runtime.operating import familywise_error, pairwise_error
from dtlc.runtime.searches.boundaries import probit
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

EXCESS = 1.05
"""The textbook boundaries stand while the true error rate is at most this many times alpha."""
MOST_LEVELS, MILD = 20, 0.8
CLAIMS = 1_250
"""The false claims to expect in a batch, which gives the rate to about 3%."""
MOST_BATCHES, MOST_WORK, MOST_TRIALS = 8, 3_000_000, 4_000_000
EVIDENCE, GAP = 5.0, 0.08
"""Batches stop at this log likelihood ratio, between two rates that lie GAP apart about EXCESS."""

Play = Callable[[int, int], TrueChance]
"""From a number of trials and a batch."""


def true_error(spec: Spec, null: Trial, worst: WorstCase | None) -> TrueChance | None:
    """Of the error rate that is held, for one side. None where normal theory is left to stand.

    `worst` is where normal theory has its largest FWER.
    """
    if keeps_level(spec, null) or not batch_for(spec, null):
        return None
    counted = null if spec.binding else null.ignoring_futility()
    if not null.has_control:
        cases = _without_control(spec, counted)
    elif spec.error_rate == "pwer":
        cases = _each_arm(spec, counted)
    else:
        cases = _whole_trial(spec, null, counted, worst)
    return max((_settled(spec, *case) for case in cases), key=lambda found: found.value)


def is_exceeded(spec: Spec, found: TrueChance) -> bool:
    """Once a level has been lowered, it must hold alpha itself. Noise alone never lowers one."""
    allowed = spec.alpha * (EXCESS if spec.nominal == spec.alpha else 1)
    return found.value > max(allowed, spec.alpha + 2 * found.error)


def lowered(spec: Spec, found: TrueChance) -> float:
    """A skewed test acts as if its boundaries were lower, so they rise by as much."""
    level = float(ndtr(probit(spec.nominal) + probit(spec.alpha) - probit(found.value)))
    return rounded_level(spec, min(level, 0.99 * spec.nominal))


def rounded_level(spec: Spec, level: float) -> float:
    """Down to the three digits that a protocol would state."""
    stated = spec.sided * level
    digit = 10.0 ** (math.floor(math.log10(stated)) - 2)
    return float(f"{math.floor(stated / digit) * digit:.3g}") / spec.sided


def is_mild(spec: Spec, before: float) -> bool:
    """Whether the step from that level can be trusted. With few values, the error rate jumps."""
    return not spec.endpoint.is_coded and spec.nominal > MILD * before


def _settled(spec: Spec, trial: Trial, play: Play) -> TrueChance:
    """Batches are added until it is clear that the rate is low enough, or it is well known."""
    most = min(MOST_TRIALS, MOST_WORK / work_of(spec, trial))
    trials = max(math.ceil(min(CLAIMS / spec.alpha, most)), spec.trials or 0)
    found = play(trials, 0)
    for batch in range(1, MOST_BATCHES):
        above = (found.value - EXCESS * spec.alpha) * GAP * spec.alpha / max(found.error, 1e-9) ** 2
        is_clear = above < -EVIDENCE or (above > EVIDENCE and batch >= MOST_BATCHES // 2)
        if not found.trials or is_clear or found.trials + trials > most:
            break
        found = found.pooled(play(trials, batch))
    return found


def _extremes(null: Trial) -> list[int]:
    """The smallest arm and the largest, between which the test's skew lies."""
    arms = sorted(range(len(null.n)), key=lambda k: null.n[k][-1])
    return [arms[0], arms[-1]]


def _each_arm(spec: Spec, null: Trial) -> list[tuple[Trial, Play]]:
    def crossing(alone: Trial, trials: int, batch: int) -> TrueChance:
        problem = replace(of_batch(Problem.of(spec), batch), trials=trials)
        found = pairwise_error(simulating_engine(problem, alone).rule, alone, 1e-8, False)
        is_summed = found.error < 1 / trials
        return TrueChance(found.total, found.error, None if is_summed else trials)

    arms = {(null.n[k], null.sd[k]): null.with_arms([k]) for k in _extremes(null)}
    return [(alone, partial(crossing, alone)) for alone in arms.values()]


def _false_claims(problem: Problem, trial: Trial, trials: int, batch: int) -> TrueChance:
    found = TrueChance.of(run(of_batch(problem, batch), trial, trials, True).false_claims, trials)
    sides = 1 if trial.has_control else 2
    return TrueChance(found.value / sides, found.error / sides, trials)


def _whole_trial(
    spec: Spec, null: Trial, counted: Trial, worst: WorstCase | None
) -> list[tuple[Trial, Play]]:
    problem, cases = Problem.of(spec), [counted]
    if spec.tests_a_reference and spec.reads.are_two and spec.has_own_boundaries:
        cases = [spec.reads.at_planned_correlation(counted)]
    elif spec.tests_a_reference:
        reference = reference_trial(spec.rule, spec.groups.are_equal)
        problem = replace(problem.about(reference), test=problem.test)
    if worst is not None and worst.of(null) != counted:
        # An arm that is sure to win or to leave need not have absurd counts.
        limit = 12 / math.sqrt(min(null.information(k)[-1] for k in range(len(null.n))))
        effects = tuple(min(max(effect, -limit), limit) for effect in worst.effects)
        cases.append(worst._replace(effects=effects).of(null))
    if problem.outcomes.sums and not (engine := engine_for(problem, Job(2, null))).trials:

        def summed(trial: Trial, trials: int, batch: int) -> TrueChance:
            found = familywise_error(engine.rule, trial, 1e-6, False)
            return TrueChance(found.total, found.error)

        return [(trial, partial(summed, trial)) for trial in cases]
    return [(trial, partial(_false_claims, problem, trial)) for trial in cases]


def _without_control(spec: Spec, null: Trial) -> list[tuple[Trial, Play]]:
    problem, schedule = Problem.of(spec), spec.rule.schedule
    undropped = problem.about(changed(spec.rule, schedule=None))
    if spec.error_rate == "pwer":
        pair = null.with_arms(_extremes(null))
        cases = [(undropped, pair if spec.arms == 2 else pair.ignoring_futility())]
    elif not null.has_equal_arms:
        cases = [(undropped, null.ignoring_futility())]
    else:
        cases = [(problem, null)]
        if schedule and 1 < schedule[-1] < spec.arms:
            behind = -12 / math.sqrt(null.information(0)[0])
            effects = (0.0,) * schedule[-1] + (behind,) * (spec.arms - schedule[-1])
            cases.append((problem, null.with_effects(effects)))
    return [(trial, partial(_false_claims, own, trial)) for own, trial in cases]
