"""What a walk needs of one analysis, whatever the scale that the arms are held on."""

from collections.abc import Sequence
from typing import Protocol, Self

from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.cuts.binding import Stage
from dtlc.runtime.cuts.lattice import Standardised
from dtlc.runtime.cuts.plan import Window


class Axis(Protocol):
    """An arm's mass lies on points x, the control's on points c, and the level takes values h.

    A place is a level if the window ends at the level, and otherwise a point of the control.
    """

    values: Array
    """[kind, x]: each point in the arm's standard deviations."""
    levels: int

    @property
    def control_of(self) -> Indices | None:
        """Where each level is for one point of the control, that point. None if it is for all."""

    def start(self) -> tuple[Array, Array]:
        """The masses [kind, x] and [c] at the first analysis."""

    def move_from(self, before: Self) -> tuple[Array, Array]:
        """The kernels [kind, x, x'] and [c, c'] of the stage that leads here."""

    def alias(self, window: Window) -> Window:
        """A window with the same masses and shares, so that the two are computed once."""

    def mass(self, f: Array, kind: int, window: Window) -> Array:
        """[node, place]: how much of each density `f[node, x]` lies in the window."""

    def shares(self, window: Window, places: Indices) -> Array:
        """[kind, child, x], or the last two alone: the share of each point in the window."""

    def coupling(self, level: Window, then: tuple[int, Window] | None) -> Array:
        """[h, c], or [h] with `control_of`: whether the level is in its window.

        It includes the chance that an arm of some kind, now at the level, is `then` in a window.
        """


class Discretisation(Protocol):
    """A trial's analyses, ready to be laid out to any accuracy."""

    is_ordinary: bool
    """Whether one pass can be trusted, with its error unmeasured."""
    lattice_looks: Sequence[Standardised]
    """The analyses, if the arms share one lattice with the boundaries. Otherwise it is empty."""

    def axes(self, stages: list[Stage], arms: int, aim: float) -> Sequence[Axis]: ...
