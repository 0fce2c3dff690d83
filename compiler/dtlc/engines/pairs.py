"""With no control: which integrator answers, and the largest family-wise error."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dtlc.codegen.driver import compiled_pairs, windows_of
from dtlc.engines.problem import Problem
from dtlc.engines.simulated import Simulated, run, standard_error, trials_of
from dtlc.errors import DtlcError
from dtlc.events.rule import changed
from dtlc.runtime.model import Numbers
from dtlc.runtime.pairs.integrator import MOST_ANALYSES, OnePair
from dtlc.runtime.trial import Compiled, Estimate, Trial

ERROR_TRIALS = 400_000
SCREENS = ((10_000, 6), (60_000, 2))
"""The trials with which each round tries its cases, and how many of those it keeps."""
GAPS = (0.5, 1.0, 2.0, 3.0, 4.5, 200.0)
"""Between groups of equal arms, in standard errors of the last analysis."""
MARGIN = 2
"""A simulated error rate is held, and stated, so many standard errors above its estimate."""


def is_integrated(problem: Problem, trial: Trial) -> bool:
    is_plain = problem.rule.schedule is None and not problem.outcomes.are_patients
    is_possible = is_plain and trial.has_equal_arms and len(trial.upper) <= MOST_ANALYSES
    return is_possible and problem.method != "simulation"


def pairs_rule(problem: Problem, trial: Trial) -> Compiled:
    if is_integrated(problem, trial):
        return compiled_pairs(problem.rule, windows_of(problem.rule))
    if problem.method == "cuts":
        raise DtlcError(
            "With no control, method cuts needs equal arms, normal theory, no schedule and "
            f"{MOST_ANALYSES} analyses at most: leave method out."
        )
    return compiled_pairs(problem.rule, Simulated(problem, trials_of(problem), OnePair()))


class Largest(NamedTuple):
    """An error rate, with its standard error if it was simulated, and the case that gives it."""

    estimate: float
    error: float
    case: Numbers
    trials: int | None = None

    @property
    def level(self) -> float:
        return self.estimate + MARGIN * self.error * bool(self.trials)


def splits(arms: int) -> Iterator[tuple[int, ...]]:
    """Each arm's group, from the best. Past five arms: three groups at most, or equal ones."""
    for count in range(1, arms - 1):
        for cuts in combinations(range(1, arms), count):
            groups = tuple(sum(cut <= arm for cut in cuts) for arm in range(arms))
            if arms <= 5 or count < 3 or len(set(np.bincount(groups))) == 1:
                yield groups


class FalseClaims(OnePair):
    """An integrator whose FWER is the largest over its cases, which are in standard errors.

    If it `is_bound`, no arm leaves by rank, and there is no inner boundary.
    """

    def __init__(self, problem: Problem, like: Trial, is_bound: bool) -> None:
        rule = changed(problem.rule, schedule=None) if is_bound else problem.rule
        self.problem, self.is_bound = replace(problem.about(rule), method="auto"), is_bound
        self.cases: list[Numbers] = [(0.0,) * len(like.n)]
        self.trials = max(problem.trials or 0, ERROR_TRIALS, math.ceil(1000 / problem.alpha))
        self.trials = min(self.trials, max(problem.trials or 0, 20 * ERROR_TRIALS))
        self.is_exact = is_integrated(self.problem, like)
        self.finest = 1e-8 if self.is_exact else problem.alpha / 500

    @property
    def rule(self) -> Compiled:
        return compiled_pairs(self.problem.rule, self)

    def effects(self, trial: Trial, case: Numbers) -> Numbers:
        return tuple(gap / math.sqrt(trial.information(0)[-1]) for gap in case)

    def at(self, trial: Trial, case: Numbers, tolerance: float, trials: int = 0) -> Largest:
        trial = trial.with_effects(self.effects(trial, case))
        trial = trial.ignoring_futility() if self.is_bound else trial
        if len(trial.n) == 2:
            return Largest(2 * super().chances(("pwer",), trial, tolerance).total, 1e-10, case)
        if not any(case) and is_integrated(self.problem, trial):
            found = windows_of(self.problem.rule).chances(("fwer1",), trial, tolerance, False)
            return Largest(found.total, found.error, case)
        trials = trials or self.trials
        share = run(self.problem, trial, trials, is_search=True).false_claims / trials
        return Largest(share, float(standard_error(share, trials)), case, trials)

    def largest(self, trial: Trial, tolerance: float) -> Largest:
        return max((self.at(trial, case, tolerance) for case in self.cases), key=lambda x: x.level)

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        if events == ("pwer",):
            return super().chances(events, trial, tolerance, checked)
        found = self.largest(trial, tolerance)
        return Estimate({"fwer": found.level}, found.error)

    def finds_worse(self, trial: Trial, tolerance: float) -> bool:
        """Search the ways to split the arms, and keep any case that is worse than those so far."""
        if self.is_bound or len(trial.n) == 2:
            return False
        cases = [tuple(-gap * g for g in groups) for groups in splits(len(trial.n)) for gap in GAPS]
        for trials, kept in SCREENS:
            trials = trials * self.trials // ERROR_TRIALS
            cases.sort(key=lambda case: -self.at(trial, case, tolerance, trials).estimate)
            cases = cases[:kept]
        known = self.largest(trial, tolerance)
        # Noise alone must not displace a figure that is exact.
        doubt = 0 if known.trials else 3
        found = (self.at(trial, case, tolerance) for case in cases if case not in self.cases)
        worse = [one.case for one in found if one.estimate - doubt * one.error > known.estimate]
        self.cases += worse
        return bool(worse)
