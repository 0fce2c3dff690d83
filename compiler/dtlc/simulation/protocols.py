"""The built-in rules, written by hand without a look at their events, to check the compiler."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtlc.simulation.outcomes import Array, Statistics
from dtlc.simulation.playing import Flags

RULES = ("superiority-dtl", "dtl", "multi-arm", "mams", "separate")


@dataclass(frozen=True)
class Protocol:
    """With a `schedule` the losers are dropped; without one, the arms below `lower`."""

    schedule: Sequence[int] | None
    separate: bool
    upper: Sequence[float]
    lower: Sequence[float]

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        z = np.where(present, drawn.z, -np.inf)
        above = z > self.upper[j]
        rank = z if drawn.lots is None else z + drawn.lots
        goes_on = self._goes_on(j, z, rank, above)
        if self.separate:
            return goes_on, above, above
        rejected = above & ~goes_on.any(axis=0)
        return goes_on, rejected, rejected & (rank == rank.max(axis=0))

    def _goes_on(self, j: int, z: Array, rank: Array, above: Flags) -> Flags:
        """The arms that recruit in the next stage. Those that have left stand at minus infinity."""
        if j + 1 == len(self.upper):
            return np.zeros_like(above)
        if self.schedule is None:
            promising: Flags = (z > self.lower[j]) & ~above
            return promising if self.separate else promising & ~above.any(axis=0)
        keep = self.schedule[j + 1]
        if keep + 1 == self.schedule[j]:
            best_dropped = np.where(z > -np.inf, rank, np.inf).min(axis=0)
        else:
            best_dropped = np.sort(rank, axis=0)[-keep - 1]
        kept: Flags = rank > best_dropped
        return kept & np.asarray((kept & ~above).any(axis=0))
