"""The chance that some null arm crosses a boundary: among the best arms, or among all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from dtlc.codegen.driver import compile_seconds, family_of, load_events
from dtlc.engines.policy import cuts_for
from dtlc.engines.problem import Job
from dtlc.engines.simulated import decider
from dtlc.events.algebra.indexing import intersection
from dtlc.events.algebra.nodes import B, Event, all_of
from dtlc.events.rule import Rule
from dtlc.events.rules.drop_the_loser import SuperiorityDropTheLoser
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.boundaries import NoSolution, solve_level
from dtlc.runtime.trial import Estimate, Integrator, Trial
from dtlc.simulation.outcomes import Statistics

TRIALS = 200_000
NEGLIGIBLE = 1e-7
"""A smaller error is taken as none, which is cautious."""


@lru_cache(maxsize=64)
def _events(rule: Rule) -> dict[str, Event]:
    return family_of(rule, "fwer")


@lru_cache(maxsize=1)
def _normals(seed: int, arms: int, stages: int) -> Array:
    """[stage, group, trial]. The last stage is for the control's past."""
    shape = (stages + 1, arms + 1, TRIALS)
    return np.asarray(np.random.default_rng(seed).standard_normal(shape, np.float32))


class Budget(NamedTuple):
    """The seconds that an integral may take, and the largest trial that is ever simulated."""

    seconds: float
    seed: int
    arms: int
    stages: int


class BestCrossing:
    """The reference trial, which keeps its best arms and rejects at any crossing.

    The model may be conditioned. `most` has the places in each of its stages but the first.
    """

    def __init__(self, null: Trial, most: Sequence[int], budget: Budget) -> None:
        self.null, self.budget = null, budget
        schedule = [len(null.n), *(min(len(null.n), places) for places in most)]
        rule = SuperiorityDropTheLoser(schedule, stop_when="any", futility=null.has_futility)
        self.rule, self.tolerance = rule, 1e-8 if sum(schedule) <= 4 else 1e-6
        job = Job(6, null, patience=budget.seconds)
        self.cuts = cuts_for(_events(rule), rule, job, self.tolerance, compile_seconds(rule) / 8)

    def chance(self, upper: Sequence[float]) -> float:
        if min(upper) == math.inf:
            return 0.0
        if self.cuts is None:
            return float((self._peaks > np.array(upper)[:, None]).any(axis=0).mean())
        trial = replace(
            self.null, upper=tuple(upper), lower=tuple(map(min, self.null.lower, upper))
        )
        return self.cuts.chances(tuple(_events(self.rule)), trial, self.tolerance, False).total

    @cached_property
    def _peaks(self) -> Array:
        """[stage, trial]: the highest z. Who is kept does not depend on the boundaries."""
        null, rule, normals = self.null, self.rule, _normals(*self.budget[1:])
        z = null.sample(normals[: rule.analyses, : rule.arms + 1], normals[-1, 0])
        decide = decider(rule, replace(null, upper=(math.inf,) * rule.analyses))
        present, peaks = np.ones((rule.arms, TRIALS), bool), []
        for j in range(rule.analyses):
            peaks.append(np.where(present, z[:, j], -np.inf).max(axis=0))
            present = decide(j, Statistics(z[:, j]), present)[0]
        return np.array(peaks)

    def solve(self, boundaries: Callable[[float], Numbers], error: float, start: float) -> Numbers:
        """Those of this form that are crossed with this chance, or never if it is too small."""
        if error < NEGLIGIBLE:
            return boundaries(math.inf)
        tolerance = min(error / 100, 1 / TRIALS if self.cuts is None else self.tolerance / 10)
        try:
            level = solve_level(lambda c: self.chance(boundaries(c)), error, tolerance, start)
        except NoSolution:
            level = start if self.chance(boundaries(start)) < error else math.inf
        return boundaries(level)


class AnyCrossing(Integrator):
    """In place of a rule's FWER, the chance that any arm ever crosses when none is dropped."""

    def __init__(self, arms: int, analyses: int, one_arm: Integrator) -> None:
        below = (
            intersection(range(1, arms + 1), partial(B, analysis=j + 1)) for j in range(analyses)
        )
        self.never, self.one_arm = load_events({"never": all_of(below)}), one_arm
        self.finest, self.finest_pairwise = 1e-8, one_arm.finest_pairwise

    def has(self, event: str) -> bool:
        return event.startswith(("pwer", "fwer"))

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        if events == ("pwer",):
            return self.one_arm.chances(events, trial, tolerance, checked)
        found = self.never.chances(("never",), trial, tolerance, checked)
        return Estimate({"fwer": 1 - found.total}, found.error)
