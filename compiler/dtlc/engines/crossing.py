"""The chance, under the null, that the test of a set of arms rejects in the stages to come."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dtlc.compiler.driver import compile_seconds, family_of, load_events
from dtlc.compiler.rules.drop_the_loser import SuperiorityDropTheLoser
from dtlc.engines.conditional import Conditioned, Outlook
from dtlc.runtime.arrays import Array
from dtlc.runtime.cuts.cost import cuts_seconds
from dtlc.runtime.cuts.integrator import Cuts
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.boundaries import NoSolution, solve_level
from dtlc.runtime.trial import Trial, numbered
from dtlc.runtime.workload import Workload
from dtlc.simulation.outcomes import Statistics
from dtlc.simulation.protocols import Protocol

TRIALS = 200_000
NEGLIGIBLE = 1e-7
"""A smaller conditional error is taken as none, which is cautious."""
ROUGHNESS = 2e-3
"""The integrals hold one shared variable. A covariance may be off by this share of a variance."""


@lru_cache(maxsize=64)
def _integrator(test: SuperiorityDropTheLoser) -> Cuts:
    return load_events(family_of(test, "fwer"))


@lru_cache(maxsize=1)
def _normals(seed: int, arms: int, stages: int) -> Array:
    """[stage, group, trial]. The last stage is for the control's past."""
    shape = (stages + 1, arms + 1, TRIALS)
    return np.asarray(np.random.default_rng(seed).standard_normal(shape, np.float32))


@dataclass(frozen=True)
class Budget:
    """What each set may take to integrate, and the largest that a simulation must draw."""

    seconds: float
    seed: int
    arms: int
    stages: int


@dataclass(frozen=True)
class Prospect:
    """The set's reference trial from here on: it keeps its best, and rejects at any crossing."""

    outlook: Outlook
    most: tuple[int, ...]
    """The arms that each stage to come may have. The first has all of the outlook's."""
    control: tuple[float, float]
    """The mean and the sd of the control's error so far, given the set's statistics."""
    budget: Budget

    @cached_property
    def test(self) -> SuperiorityDropTheLoser:
        arms = len(self.outlook.z)
        schedule = (arms, *(min(arms, most) for most in self.most[1:]))
        futility = max(self.outlook.lower[self.outlook.done : -1], default=-math.inf) > -math.inf
        return SuperiorityDropTheLoser(schedule, stop_when="any", futility=futility)

    @cached_property
    def moments(self) -> tuple[Array, Array, Array]:
        """Each later estimate's mean, its sd from the control's past, and each group's new sd.

        The control's past counts only where an arm's ratio to the control changes.
        """
        means, noise = self.outlook.ahead(np.zeros(len(self.outlook.z)))
        change = self.outlook.shares[1:] - self.outlook.shares[0]
        return means + change * self.control[0], change * self.control[1], noise

    @cached_property
    def tolerance(self) -> float:
        return 1e-8 if sum(self.test.schedule) <= 4 else 1e-6

    @cached_property
    def is_simulated(self) -> bool:
        (_, past, noise), test, rest = self.moments, self.test, self._rest()
        variance = noise[0] ** 2 + noise[1:] ** 2
        off = past**2 if test.analyses > 1 else (past - past.mean()) ** 2
        if (off / variance).max() > ROUGHNESS:
            return True
        has_drops = len(set(test.schedule)) > 1
        work = Workload(6, rest, self.tolerance, test.schedule, True, test.futility, False)
        levels = has_drops + (has_drops and test.schedule[1] > 1)
        return compile_seconds(test) / 8 + cuts_seconds(work, levels) > self.budget.seconds

    def _rest(self) -> Trial:
        rest = self.outlook.rest()
        return (
            rest
            if self.outlook.done
            else replace(rest, effects=(0.0,) * len(rest.n), sd=tuple(self.outlook.sd[1:]))
        )

    def chance(self, upper: Sequence[float]) -> float:
        if min(upper) == math.inf:
            return 0.0
        if self.is_simulated:
            return float((self._peaks > np.array(upper)[:, None]).any(axis=0).mean())
        cuts, rest, (means, past, noise) = _integrator(self.test), self._rest(), self.moments
        if self.outlook.done:
            cuts = Conditioned(cuts, self.outlook, means, noise[1:], np.hypot(noise[0], past))
        trial = replace(rest, upper=tuple(upper), lower=tuple(map(min, rest.lower, upper)))
        return cuts.chances(numbered("fwer", len(upper)), trial, self.tolerance, False).total

    @cached_property
    def _peaks(self) -> Array:
        """[stage, trial]: the highest z. Who is kept does not depend on the boundaries."""
        (means, past, _), outlook, test = self.moments, self.outlook, self.test
        normals = _normals(self.budget.seed, self.budget.arms, self.budget.stages)
        rest, se = self._rest(), outlook.se[:, outlook.done :]
        steps = outlook.sd[:, None] * np.sqrt(np.diff([rest.n_control, *rest.n], prepend=0))
        keep = Protocol(test.name, test.schedule, "any", [math.inf] * test.analyses, rest.lower)
        totals, present = np.zeros((len(steps), TRIALS)), np.ones((test.arms, TRIALS), bool)
        peaks = np.empty((test.analyses, TRIALS))
        for j, sizes in enumerate(outlook.sizes[:, outlook.done :].T):
            totals += steps[:, [j]] * normals[j, : len(steps)]
            new = totals / sizes[:, None]
            z = (means[:, [j]] + past[:, [j]] * normals[-1, 0] + new[1:] - new[0]) / se[:, [j]]
            peaks[j] = np.where(present, z, -np.inf).max(axis=0)
            present = keep(j, Statistics(z), present)[0]
        return peaks

    def solve(self, boundaries: Callable[[float], Numbers], error: float, start: float) -> Numbers:
        """Those of this form that are crossed with this chance, or never if it is too small."""
        if error < NEGLIGIBLE:
            return boundaries(math.inf)
        tolerance = min(error / 100, 1 / TRIALS if self.is_simulated else self.tolerance / 10)
        try:
            return boundaries(
                solve_level(lambda c: self.chance(boundaries(c)), error, tolerance, start)
            )
        except NoSolution:
            return boundaries(start if self.chance(boundaries(start)) < error else math.inf)
