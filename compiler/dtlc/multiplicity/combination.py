"""The inverse-normal combination test, as a local test of every set of arms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtlc.multiplicity.closure import members
from dtlc.multiplicity.intersections import HIGHEST, LOWEST, IntersectionTest
from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.runtime.model import Numbers


class StageData(NamedTuple):
    """By [arm, trial]: z from that stage's data alone, or -inf; and who recruited in it."""

    z: Array
    recruited: Flags
    test: IntersectionTest

    def of_only(self, arms: Flags) -> "StageData":
        """The others fall silent, and are still counted."""
        return self._replace(z=np.where(arms, self.z, -np.inf))


class Slot(NamedTuple):
    """A piece of the data: the analysis that reads it, and the stage whose arms it pays for."""

    analysis: int
    stage: int


def slots_of(analyses: int, early: int) -> list[Slot]:
    """In their order of combination. The first `early` analyses read an early outcome."""
    if not early:
        return [Slot(j, j) for j in range(analyses)]
    if early + 1 == analyses:
        return [Slot(early, j) for j in range(analyses)]
    return [Slot(j, stage) for j in range(early, analyses) for stage in (0, j)]


def ends_of(slots: Sequence[Slot]) -> dict[int, int]:
    """For each analysis that reads any: the place of its last piece."""
    return {slot.analysis: i for i, slot in enumerate(slots)}


def by_piece(upper: Numbers, slots: Sequence[Slot]) -> Numbers:
    """A set is tested only once all of an analysis's pieces are in."""
    tested = {i: upper[j] for j, i in ends_of(slots).items()}
    return tuple(tested.get(i, np.inf) for i in range(len(slots)))


class Cases(NamedTuple):
    """Sets of arms by [arm, case], each in one trial. Only the arms `heard` give a statistic."""

    heard: Flags
    counted: Flags
    trials: Indices

    def where(self, chosen: Flags | slice) -> "Cases":
        return Cases(self.heard[:, chosen], self.counted[:, chosen], self.trials[chosen])


class Combination:
    """The pieces are added as they come. The weights and the boundaries have one for each."""

    def __init__(self, weights: Numbers, upper: Numbers, stages: Sequence[StageData] = ()) -> None:
        self.weights, self.upper, self.stages = weights, upper, list(stages)
        self._roots = np.sqrt(np.stack([weights, np.cumsum(weights)]))[..., None]

    def by_stage(self, cases: Cases) -> Array:
        """[stage, case]: the z of each stage's p-value, or the least in any set between."""
        found = []
        for z, recruited, test in self.stages:
            own, counted = z.take(cases.trials, axis=1), recruited.take(cases.trials, axis=1)
            if cases.heard is cases.counted:
                found.append(test(np.where(cases.heard, own, -np.inf), cases.counted & counted))
            else:
                found.append(test.at_least(own, cases.heard, cases.counted & counted))
        return np.array(found).reshape(len(found), len(cases.trials))

    def combined(self, by_stage: Array) -> Array:
        """[stage, case]. It is -inf from the first stage in which a set has no statistic."""
        own, so_far = self._roots[:, : len(by_stage)]
        total = own * by_stage
        for j in range(1, len(total)):
            total[j] += total[j - 1]
        return np.asarray(total / so_far)

    def needed(self, by_stage: Array) -> Array:
        """The z of the next stage's p-value at which each case would just be rejected."""
        own, so_far = self._roots[:, len(by_stage)]
        gathered = (self._roots[0, : len(by_stage)] * by_stage).sum(axis=0)
        return np.asarray((self.upper[len(by_stage)] * so_far - gathered) / own)

    def crosses(self, by_stage: Array) -> Flags:
        """At any analysis so far, as a set stays rejected."""
        upper = np.array(self.upper[: len(by_stage)])[:, None]
        return np.asarray((self.combined(by_stage) > upper).any(axis=0))

    def every_set(self) -> Array:
        """`by_stage`, for all the sets of one trial."""
        sets = members(len(self.stages[0].z))
        return self.by_stage(Cases(sets, sets, np.zeros(sets.shape[1], np.intp)))

    def rejects(self, j: int, z: Array) -> Flags:
        return self.crosses(self.every_set())[:, None]

    def is_rejected(self, cases: Cases) -> Flags:
        return self.crosses(self.by_stage(cases))

    def rejected_alone(self) -> Flags:
        """[arm, trial]: the sets of one arm, which need no adjustment."""
        z = np.array([stage.z.ravel() for stage in self.stages])
        z = np.where(z > -np.inf, z.clip(LOWEST, HIGHEST), z)
        return self.crosses(z).reshape(self.stages[0].z.shape)

    def promise(self, cases: Cases) -> Array:
        """[arm, case]: roughly what hearing each arm would add to the set's evidence."""
        found = np.zeros(cases.heard.shape)
        for stage, weight in zip(self.stages, self._roots[0], strict=False):
            z = np.maximum(stage.z.take(cases.trials, axis=1), LOWEST)
            lead = z - np.where(cases.heard, z, LOWEST).max(axis=0)
            found += weight * np.maximum(lead, 1e-3 * lead)
        return found
