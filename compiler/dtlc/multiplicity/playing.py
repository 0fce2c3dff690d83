"""The combination test at work on a batch of simulated trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dtlc.multiplicity.combination import Cases, Combination, Slot, StageData, slots_of
from dtlc.multiplicity.intersections import HIGHEST, LOWEST, IntersectionTest
from dtlc.multiplicity.searching import SearchedClosure
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.forms import CONTROL, stage_statistic
from dtlc.runtime.model import Model, Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import Statistics
from dtlc.simulation.playing import Decide


def stage_variances(model: Model, j: int) -> Array:
    """[arm, 2]: what the arm and the control add to their difference's, in the stage j alone."""
    # Whatever the analysis reads, the test is of the final outcome.
    final = replace(model, early=None)
    statistics = (stage_statistic(k + 1, j + 1) for k in range(len(model.n)))
    parts = [final.shared(one, one) for one in statistics]
    return np.array([(part[k + 1], part[CONTROL]) for k, part in enumerate(parts)])


def tests_of(name: str, model: Model) -> list[IntersectionTest]:
    """For each stage, at the model's own correlations."""
    # After a selection on another unit, the groups keep the proportions that they had.
    stages = [0 if model.selections else j for j in range(len(model.n_control))]
    variances = (stage_variances(model, j) for j in stages)
    return [IntersectionTest(name, tuple(v[:, 1] / v.sum(axis=1)), True) for v in variances]


def slots_in(model: Model) -> list[Slot]:
    analyses = len(model.n_control)
    return slots_of(analyses, sum(map(model.reads, range(analyses))))


class Resize(NamedTuple):
    """The conditional power sought, the most growth, and the effect assumed (None: as observed)."""

    power: float
    limit: float
    effect: float | None


class CombinedTrials:
    """It decides a batch as `course` does, with the arms found superior as those that cross."""

    def __init__(
        self,
        local: Combination,
        tests: Sequence[IntersectionTest],
        plan: Trial,
        course: Decide,
        has_own_claims: bool,
        hears_dropped: bool,
    ) -> None:
        self.local, self.tests, self.plan, self.hears_dropped = local, tests, plan, hears_dropped
        self.closure = SearchedClosure(local, plan)
        self.decide = self.closure.around(course, has_own_claims)
        self.z, self.slots = np.zeros(0), slots_in(plan)
        self.presence = [stage.recruited for stage in local.stages]

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        self.presence.append(present.copy())
        self.z, slots = drawn.z, [slot for slot in self.slots if slot.analysis == j]
        pieces = drawn.alone().reshape(-1, *present.shape) if drawn.alone else np.zeros(0)
        for (_, stage), z in zip(slots, pieces, strict=True):
            recruited = self.presence[stage]
            heard = recruited if self.hears_dropped else present
            self.local.stages.append(StageData(z, recruited, self.tests[stage]).of_only(heard))
        return self.decide(j, drawn, present)

    def growth(self, resize: Resize, present: Flags) -> Array:
        """For the best arm that is not yet superior, with the others silent, which is cautious."""
        plan, last = self.plan, len(self.tests) - 1
        hopeful = np.where(present & ~self.closure.superior, self.z, -np.inf)
        trials = np.flatnonzero(hopeful.max(axis=0) > -np.inf)
        leader = hopeful[:, trials].argmax(axis=0)
        heard = np.arange(len(present))[:, None] == leader
        before = self.local.by_stage(Cases(heard, np.ones_like(heard), trials))
        z = own_z(self.tests[last], heard, present[:, trials], self.local.needed(before))
        observed = hopeful[leader, trials] * np.array(plan.chain()[last - 1].se)[leader]
        effect = observed if resize.effect is None else resize.effect
        drift = effect / np.sqrt(stage_variances(plan, last).sum(axis=1))[leader]
        wanted = z + ndtri(resize.power)
        found = np.ones(present.shape[1])
        enough = np.minimum((wanted / np.maximum(drift, 1e-9)) ** 2, resize.limit)
        found[trials] = np.where(wanted <= drift, 1, np.where(drift > 0, enough, resize.limit))
        return found


def own_z(test: IntersectionTest, heard: Flags, counted: Flags, adjusted: Array) -> Array:
    """The z that one arm needs for its adjusted z to be this."""
    low, width = np.full(len(adjusted), LOWEST), HIGHEST - LOWEST
    for _ in range(17):
        middle = low + (width := width / 2)
        low = np.where(test(np.where(heard, middle, -np.inf), counted) > adjusted, low, middle)
    return np.asarray(low + width)


def shares_of(sizes: Sequence[float]) -> Numbers:
    """Each stage's, from cumulative sizes."""
    return tuple((np.diff(sizes, prepend=0) / sizes[-1]).tolist())
