"""The built-in rules, written by hand without a look at their events, to check the compiler."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.outcomes import Statistics

RULES = ("superiority-dtl", "dtl", "multi-arm", "mams", "separate")


@dataclass(frozen=True)
class Protocol:
    """Arms not above `lower` leave. With a `schedule`, so do the lowest, and last the crossed."""

    rule: str
    schedule: Sequence[int] | None
    stop_when: str | None
    upper: Sequence[float]
    lower: Sequence[float]

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        z = np.where(present, drawn.z, -np.inf)
        above = z > self.upper[j] if drawn.crossed is None else drawn.crossed
        rank = z if drawn.lots is None else z + drawn.lots
        if drawn.crossed is not None:
            rank = rank + above * (1 + np.ptp(drawn.z))
        kept = np.zeros_like(above) if j + 1 == len(self.upper) else self._kept(j, z, rank)
        if self.rule == "separate" or self.stop_when == "each":
            return kept & ~above, above, above
        if self.rule == "mams" or self.stop_when == "any":
            kept &= ~above.any(axis=0)
        else:
            kept &= (kept & ~above).any(axis=0)
        rejected = above & ~kept.any(axis=0)
        return kept, rejected, rejected & (rank == rank.max(axis=0))

    def _kept(self, j: int, z: Array, rank: Array) -> Flags:
        """The arms that would go on but for superiority. Those gone stand at minus infinity."""
        promising: Flags = z > self.lower[j]
        if self.schedule is None or (places := self.schedule[j + 1]) == len(z):
            return promising
        if places + 1 == self.schedule[j] and max(self.lower[: j + 1]) == -np.inf:
            best_dropped = np.where(promising, rank, np.inf).min(axis=0)
        else:
            best_dropped = np.sort(rank, axis=0)[-places - 1]
        return np.asarray(promising & (rank > best_dropped))
