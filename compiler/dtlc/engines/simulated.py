"""Run the simulator on a trial, and let it serve as an integrator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dtlc.engines.problem import Problem
from dtlc.events.algebra.interpreter import holds
from dtlc.events.decisions.by_pairs import as_square, decide_pairs
from dtlc.events.decisions.by_rank import Decisions, decide_analysis
from dtlc.events.rule import Rule, one_by_one
from dtlc.progress import announce
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.trial import Compiled, Estimate, Integrator, Trial, split_name
from dtlc.simulation import outcomes
from dtlc.simulation.all_pairs import PairProtocol
from dtlc.simulation.playing import Decide, Tally, in_batches, play
from dtlc.simulation.protocols import RULES, Protocol

USUAL_TRIALS = 200_000


class Interpreted:
    """Decides by the rule's own tree, which may look back at earlier analyses."""

    def __init__(self, rule: Rule, trial: Trial, past: Sequence[Array] = ()) -> None:
        self.rule, self.trial, self.seen = rule, trial, list(past)

    def __call__(
        self, j: int, drawn: outcomes.Statistics, present: Flags
    ) -> tuple[Flags, Flags, Flags]:
        self.seen[j:] = [drawn.z]
        z, trial = np.stack([seen.T for seen in self.seen], axis=2), self.trial
        lots = None if drawn.lots is None else drawn.lots.T
        crossed = None if drawn.crossed is None else drawn.crossed.T
        found = decide_analysis(
            self.rule, j + 1, z, present.T, trial.upper, trial.lower, lots, crossed
        )
        return found.kept.T, found.superior.T, found.recommended.T


def decider(rule: Rule, trial: Trial, past: Sequence[Array] = ()) -> Decide:
    """The hand-written rules are several times faster than their trees.

    `past` has z[arm, trial] at the analyses before the first that it is to decide.
    """
    if not rule.has_control:
        return PairProtocol(rule.schedule, trial.upper, trial.lower)
    if rule.is_built_in and rule.name in RULES:
        stop_when = rule.options.get("stop_when")
        return Protocol(rule.name, rule.schedule, stop_when, trial.upper, trial.lower)
    return Interpreted(rule, trial, past)


def trials_of(problem: Problem, usual: int = USUAL_TRIALS) -> int:
    return problem.trials or usual // problem.outcomes.trial_cost


def run(
    problem: Problem,
    trial: Trial,
    trials: int,
    is_search: bool = False,
    tested: Callable[[Decide], Decide] = lambda course: course,
) -> Tally:
    """`tested` puts a closure of pooled tests around the rule's own decisions."""
    rule, (groups, draw) = problem.rule, problem.outcomes.draw(trial)
    null = [effect <= 0 for effect in trial.effects]
    if not trial.has_control:
        null = [own <= other for own in trial.effects for other in trial.effects]
    groups = replace(groups, uncounted=problem.uncounted)

    def fresh() -> Decide:
        return tested(problem.test.around(rule, trial, decider(one_by_one(rule), trial)))

    arguments = (fresh, null, groups, draw, trials, problem.seed, problem.threads)
    ends = not rule.superior_arms_leave
    if is_search:
        # A search takes an unknown number of runs, so one run's progress would mislead.
        return play(*arguments, one_claim_ends=ends)
    return play(*arguments, partial(announce, "Simulating"), ends)


def one_trial(
    problem: Problem, trial: Trial, seed: int
) -> list[tuple[list[float | None], Flags, Flags, Flags]]:
    """At each analysis of one trial: z, and the arms that go on, are superior, and are
    recommended."""
    groups, draw = problem.outcomes.draw(trial)
    # Reading the tree for a platform's many arms at once would take long.
    course = (decider if trial.joins else Interpreted)(problem.rule, trial)
    decide = problem.test.around(problem.rule, trial, course)
    present, steps = np.ones((len(trial.n), 1), dtype=bool), []
    for j, drawn in enumerate(draw(groups, present, np.random.default_rng(seed))):
        z = [
            float(value) if is_in else None
            for value, is_in in zip(drawn.z[:, 0], present[:, 0], strict=True)
        ]
        present[:], superior, recommended = decide(j, drawn, present)
        steps.append((z, present[:, 0].copy(), superior[:, 0], recommended[:, 0]))
        if not present.any():
            break
    return steps


def one_trial_of_pairs(problem: Problem, trial: Trial, seed: int) -> list[tuple[Array, Decisions]]:
    """With no control. At each analysis: z[k, m], and what the rule's events make of it."""
    (groups, draw), arms = problem.outcomes.draw(trial), len(trial.n)
    present, z = np.ones(arms, dtype=bool), np.zeros((math.comb(arms, 2), len(trial.upper)))
    statistics, steps = (
        draw(groups, np.ones((len(z), 1), dtype=bool), np.random.default_rng(seed)),
        [],
    )
    for j, drawn in enumerate(statistics):
        z[:, j] = (drawn.z if drawn.lots is None else drawn.z + drawn.lots)[:, 0]
        found = decide_pairs(
            problem.rule, j + 1, z, present, trial.upper, trial.lower, np.zeros(arms)
        )
        steps.append((as_square(z[:, j], present), found))
        if not (present := found.kept).any():
            break
    return steps


def crossing(problem: Problem, trial: Trial, trials: int) -> Estimate:
    """The PWER of arm 1. Every arm stays, as the event asks nothing of the others."""
    (groups, draw) = problem.outcomes.draw(trial.with_arms([0]))
    event = problem.rule.pwer()

    def job(count: int, random: np.random.Generator) -> int:
        drawn = draw(groups, np.ones((1, count), dtype=bool), random)
        z = np.stack([one.z.T for one in drawn], axis=2)
        return int(holds(event, z, trial.upper, trial.lower).sum())

    crossed = sum(in_batches(job, trials, groups.batch, problem.seed, problem.threads))
    return Estimate({"pwer": crossed / trials}, float(standard_error(crossed / trials, trials)))


def standard_error(chance: Any, trials: int) -> Any:
    """It is not allowed to vanish where an event was never seen."""
    return np.sqrt(np.maximum(chance * (1 - chance), 1 / trials) / trials)


class Simulated(Integrator):
    """An integrator whose errors are standard errors. `one_arm` gives the PWER, if it can."""

    finest = 1e-4

    def __init__(self, problem: Problem, trials: int, one_arm: Integrator | None) -> None:
        self.problem, self.one_arm, self.trials = problem, one_arm, trials
        self.finest_pairwise = self.finest if one_arm is None else one_arm.finest_pairwise
        self.scan_tolerance = min(10 * self.finest, 0.015 * problem.alpha)
        self._tally = lru_cache(maxsize=16)(
            lambda trial, count: run(problem, trial, count, is_search=True)
        )

    def tally(self, trial: Trial, count: int | None = None) -> Tally:
        # The last futility boundary decides nothing, and must not tell two trials apart.
        return self._tally(
            replace(trial, lower=(*trial.lower[:-1], -math.inf)), count or self.trials
        )

    def has(self, event: str) -> bool:
        return split_name(event)[0] in ("phi", "nu", "present", "psi", "fwer", "pwer")

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        if events == ("pwer",):
            if self.one_arm is None:
                return crossing(self.problem, trial, self.trials)
            return self.one_arm.chances(events, trial, tolerance, checked)
        is_scan = tolerance >= self.scan_tolerance and not checked
        order = list(range(len(trial.n)))
        if self.problem.must_be_played or trial.joins or not trial.has_control:
            # In one order, a single run answers for every arm.
            order.sort(key=trial.traits)  # type: ignore[arg-type]
        count, arm = max(100, self.trials // 10) if is_scan else self.trials, order.index(0)
        tally = self.tally(trial.with_arms(order), count)
        counts = {
            "phi": tally.recommend[arm],
            "nu": tally.reject[arm],
            "present": tally.recruit[arm],
            "psi": tally.stop,
            "fwer": [tally.false_claims] + [0] * len(trial.upper),
        }
        values = {}
        for name in events:
            family, analysis = split_name(name)
            values[name] = float(counts[family][int(analysis) - 1]) / tally.trials
        chances = np.array([*values.values(), min(1.0, sum(values.values()))])
        return Estimate(values, float(standard_error(chances, tally.trials).max()))


def trials_behind(rule: Compiled) -> int | None:
    return rule.integrator.trials if isinstance(rule.integrator, Simulated) else None
