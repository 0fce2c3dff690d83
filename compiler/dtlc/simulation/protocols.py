"""The built-in rules, written by hand without a look at their events, to check the compiler."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.outcomes import Statistics
from dtlc.simulation.playing import Decide

RULES = ("superiority-dtl", "dtl", "multi-arm", "mams", "separate")


class StepDown:
    """A closed test at its planned boundaries, on a trial whose course another rule decides.

    To that rule, the arms above the boundary are those that have been found superior.
    """

    def __init__(
        self, course: Decide, boundaries: Sequence[Sequence[float]], lower: Sequence[float]
    ) -> None:
        self.course, self.boundaries, self.lower = course, boundaries, lower

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        """A set is a number, with a bit for each of its arms."""
        z, sets = np.where(present, drawn.z, -np.inf), np.arange(2 ** len(present))
        if j == 0:
            self.standing, self.found = (
                np.ones((len(sets), z.shape[1]), bool),
                np.zeros_like(present),
            )
        highest = [np.full(z.shape[1], -np.inf)]
        for row in z:
            highest += [np.maximum(others, row) for others in highest]
        for one in sets[1:].tolist():
            self.standing[one] &= highest[one] <= self.boundaries[one.bit_count() - 1][j]
        found = ~np.array([self.standing[sets >> k & 1 > 0].any(axis=0) for k in range(len(z))])
        new, self.found = found & ~self.found, found
        if (top := self.boundaries[-1][j]) < np.inf:
            is_lifted = found & present & ((z > self.lower[j]) | (j + 1 == len(self.lower)))
            lift = top + 1 - drawn.z[is_lifted].min(initial=top)
            drawn = drawn._replace(z=np.where(is_lifted, z + lift, np.minimum(drawn.z, top - 1e-6)))
        kept, _, recommended = self.course(j, drawn, present)
        return kept, new, recommended


@dataclass(frozen=True)
class Protocol:
    """Arms not above `lower` leave. With a `schedule`, so do the lowest of the rest."""

    rule: str
    schedule: Sequence[int] | None
    stop_when: str | None
    upper: Sequence[float]
    lower: Sequence[float]

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        z = np.where(present, drawn.z, -np.inf)
        above = z > self.upper[j]
        rank = z if drawn.lots is None else z + drawn.lots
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
