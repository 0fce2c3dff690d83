"""The closure principle: an arm is superior once every set of arms that holds it is rejected.

Flags and statistics are by [arm, trial] or [set, trial]. A real trial is a batch of one.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import Statistics
from dtlc.simulation.playing import Decide

Arms = tuple[int, ...]
Stepdown = list[list[float]]
"""The planned boundaries of a set of one arm, of two, and so on."""


@cache
def sets_of(arms: int) -> list[Arms]:
    """From the largest."""
    return [one for size in range(arms, 0, -1) for one in combinations(range(arms), size)]


@cache
def members(arms: int) -> Flags:
    """[arm, set]."""
    return np.array([[k in one for one in sets_of(arms)] for k in range(arms)])


class LocalTest(Protocol):
    def rejects(self, j: int, z: Array) -> Flags:
        """The sets rejected at the analysis j, from 0. An arm that has left has a z of -inf."""


class AsPlanned(NamedTuple):
    """Each set's highest z is held against the planned boundary for a set of its size."""

    stepdown: Stepdown

    def rejects(self, j: int, z: Array) -> Flags:
        sets = sets_of(len(z))
        highest: dict[Arms, Array] = {(k,): row for k, row in enumerate(z)}
        for one in reversed(sets[: -len(z)]):
            highest[one] = np.maximum(highest[one[:-1]], z[one[-1]])
        return np.array([highest[one] > self.stepdown[len(one) - 1][j] for one in sets])


class Closure:
    """It follows one batch of trials, with these planned boundaries, through its analyses."""

    def __init__(self, local: LocalTest, plan: Trial) -> None:
        self.local, self.plan = local, plan
        self.rejected: Flags = np.zeros((1, 1), dtype=bool)
        self.superior: Flags = np.zeros((len(plan.n), 1), dtype=bool)

    def advance(self, j: int, z: Array) -> Flags:
        """Returns the arms that the rule is to take as above the boundary.

        They are those found superior, if the trial can stop here and they are not futile.
        """
        self.superior = self._superior(j, z)
        floor = self.plan.lower[j] if j + 1 < len(self.plan.lower) else -np.inf
        return np.asarray(self.superior & (z > floor) & (self.plan.upper[j] < np.inf))

    def _superior(self, j: int, z: Array) -> Flags:
        self.rejected = self.rejected | self.local.rejects(j, z)
        return np.array([self.rejected[own].all(axis=0) for own in members(len(z))])

    def around(self, course: Decide, has_own_claims: bool = False) -> Decide:
        """For the simulator: the rule decides who goes on, and the closure who is superior.

        A rule that `has_own_claims` picks among those.
        """

        def decide(j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
            crossed = self.advance(j, np.where(present, drawn.z, -np.inf))
            kept, claimed, recommended = course(j, drawn._replace(crossed=crossed), present)
            return kept, claimed if has_own_claims else self.superior, recommended

        return decide
