"""A trial's groups as rows: the controls first (one, or one for each arm), then the arms."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags, Indices


class Openings(NamedTuple):
    """For arms that open late: the control's size at the end of each period of the trial."""

    ends: Array
    marks: Indices
    """[arm, analysis]: the periods that have passed by then. The arm's opening comes first."""


@dataclass(frozen=True)
class Layout:
    sizes: Array
    """[group, analysis], cumulative."""
    controls: int
    restart: int = field(default=0, kw_only=True)
    """An analysis from which the sizes count something else, from zero."""

    @property
    def added(self) -> Array:
        return self.gained(self.sizes)

    def gained(self, sizes: Array) -> Array:
        """What each stage adds to these cumulative sizes, which may end early."""
        added = np.diff(sizes, axis=1, prepend=0)
        added[:, self.restart : self.restart + 1] = sizes[:, self.restart : self.restart + 1]
        return added

    def compare(self, by_group: Array) -> tuple[Array, Array]:
        """The arms' rows, and the control rows that go with them."""
        return by_group[self.controls :], by_group[: self.controls]

    def by_group(self, control: float, *arms: float) -> Array:
        return np.array([control] * self.controls + list(arms), dtype=float)

    def is_open(self, arms: Flags) -> Flags:
        """From the arms that are open, along the last axis, to the groups."""
        if not self.controls:
            return arms
        controls = arms if self.controls > 1 else arms.any(axis=-1, keepdims=True)
        return np.concatenate([controls, arms], axis=-1)
