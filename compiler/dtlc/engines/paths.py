"""The paths that the chosen arm's z might take, after a selection that may have seen anything.

Each arm has one: its own first cohort, and a second cohort that all share. The chosen arm's path is
among them, so the chance that any crosses bounds its error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtlc.runtime.model import ChainStep, Numbers
from dtlc.runtime.trial import Trial

LEAST_OWN = 0.01
"""Of what an analysis adds. Less would need a very fine lattice, and more is cautious."""
MOST_OWN = 0.99


@dataclass(frozen=True, kw_only=True)
class Paths(Trial):
    """Its sizes are a score's variances. `own` has the part of each that no other arm shares."""

    own: Numbers

    @classmethod
    def of(cls, arms: int, information: Sequence[float], own: Sequence[float]) -> "Paths":
        """`own` are shares of the information."""
        added = np.diff(information, prepend=0)
        gained = np.diff(np.multiply(information, own), prepend=0)
        return cls(
            n=(tuple(information),) * arms,
            controls=(tuple(information),),
            effects=(0.0,) * arms,
            sd=(1.0,) * arms,
            sd_control=1.0,
            upper=(math.inf,) * len(added),
            lower=(-math.inf,) * len(added),
            own=tuple(gained.clip(LEAST_OWN * added, MOST_OWN * added).cumsum().tolist()),
        )

    def chain(self) -> list[ChainStep]:
        steps, arms, before = [], len(self.n), (0.0, 0.0)
        for total, variance in zip(self.n_control, self.own, strict=True):
            own, shared = math.sqrt(variance), math.sqrt(total - variance)
            steps.append(
                ChainStep(
                    mean=(0.0,) * arms,
                    own=(own,) * arms,
                    shared=(shared,) * arms,
                    se=(math.sqrt(total),) * arms,
                    doubt=(0.0,) * arms,
                    rho=(before[0] / own,) * arms,
                    rho_control=before[1] / shared,
                    control=shared,
                )
            )
            before = own, shared
        return steps
