"""What every form of data comes to: a contrast for each arm at each analysis, and the sizes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.layout import Layout
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.survival import Snapshot
from dtlc.trial.endpoints.contrast import Contrast


class Scale(NamedTuple):
    """Of the contrasts: what they measure, how a value is reported, and the design's target."""

    measure: str
    natural: Callable[[float], float]
    target: float | None


class Piece(NamedTuple):
    """An arm against its control, in one stage's data alone."""

    contrast: Contrast
    share: float
    """The control's, of the variance of their difference."""
    events: float = math.inf
    """Of a cohort, whose piece may be small by plan."""


class CohortCounts(NamedTuple):
    """An arm against its control, in each cohort. Counts are by [cohort, arm or control]."""

    patients: Array
    events: Array
    contrasts: list[Contrast | None]
    information: float
    control_share: float

    @property
    def first_share(self) -> float:
        return float(self.events[0].sum() / max(self.events.sum(), 1))


Pieces = Callable[[int, Flags], dict[int, Piece]]
"""From a stage and some arms that recruited in it, to a piece for each of those."""


@dataclass(frozen=True)
class Records:
    """All that the data hold, before it is known who went on. Tables are by [group, stage]."""

    contrast: Callable[[int, int], Contrast]
    """Of an arm at an analysis, both from 0. It refuses data that cannot give one."""
    sizes: Callable[[Flags], Array]
    """Cumulative, in the plan's units, given the groups that are open in each stage so far."""
    added: Sizes
    """What each stage adds. For estimates, its n are their effective sizes."""
    counted: Array | None
    """The patients or the events so far, if the data count them."""
    scale: Scale
    means: Array | None = None
    variances: Array | None = None
    """Of one patient, where the contrasts are differences of these means."""
    spreads: Array | None = None
    """The sd of one patient as z takes it, where its ratio between groups is not the plan's."""
    flaws: Mapping[str, str] = field(default_factory=dict)
    """Why no error rate holds on these data. It grows as the contrasts are taken."""
    is_followed_up: bool = False
    """Whether a later analysis has new data even with no new patients."""
    survival: Callable[[int, int], tuple[Array, Array]] | None = None
    """For time to event: a group's Kaplan-Meier curve at an analysis."""
    final: Callable[[int, int], Contrast] | None = None
    """Once the final outcome is read after an early one: its contrast, at any analysis."""
    test: str = ""
    """Its name, where it is not the endpoint's usual one."""
    summary: Callable[[int, int], str] | None = None
    """A group's outcomes by an analysis, in words."""
    pieces: Pieces | None = None
    """Of the final outcome, once that has been read."""
    has_increments: bool = False
    """Whether a piece is the gain in a cumulative score, and not a test of new patients."""
    snapshots: Sequence[Snapshot] = ()
    cohorts: Callable[[int, int], CohortCounts] | None = None
    """Once survival is read after a selection: of an arm at an analysis."""
    paced: Layout | None = None
    """Where the plan does not count patients: those that an arm that went on would have."""

    def go_past(self, j: int) -> bool:
        """Whether an analysis after j, from 0, would have anything new."""
        return self.is_followed_up or bool(self.added.n[:, j + 1 :].any())


def at_the_margin(data: Dataset, control: Array, arm: Array) -> Array:
    """`spreads`, from one patient's variance on each control, and on an arm at the margin."""
    arms = len(data.variances) - data.plan.controls
    variances = np.vstack([control, np.broadcast_to(arm, (arms, control.shape[1]))])
    return np.asarray(np.sqrt(variances))


def while_open(table: Array, is_open: Flags) -> Array:
    return np.where(is_open, table[:, : is_open.shape[1]], np.nan)


def of_groups(
    data: Dataset, added: Sizes, test: Callable[[list[int], int], Contrast], scale: Scale
) -> Records:
    """Where the groups are counted. `test` takes the rows of an arm and its control."""
    data.check_present(added.n, range(len(added.n)), 0)
    controls, n = data.plan.controls, added.n.cumsum(axis=1)

    def contrast(k: int, j: int) -> Contrast:
        data.check_present(added.n, (k % controls, controls + k), j)
        return test([controls + k, k % controls], j)

    return Records(contrast, partial(while_open, n), added, n, scale)


def effective_sizes(data: Dataset, variances: Array, is_open: Flags) -> Array:
    """Sizes near the planned proportions that give each arm's estimate its variance."""
    controls, squares = data.plan.controls, data.variances[:, None]
    variances = while_open(variances, is_open[controls:])
    arm, control = data.plan.compare(squares / data.plan.sizes[:, : variances.shape[1]])
    shared = control * variances / (control + arm)

    def least(values: Array) -> Array:
        """Over the arms of each control."""
        return values if controls > 1 else np.fmin.reduce(values, axis=0, keepdims=True)

    if controls == 1:
        shared = np.nanmean(shared, axis=0, keepdims=True)
    shared = np.minimum(shared, 0.999 * least(variances))
    # Neither part may lose information from one analysis to the next.
    for j in range(1, variances.shape[1]):
        gain, before = least(variances[:, j - 1] - variances[:, j]), shared[:, j - 1]
        shared[:, j] = np.clip(shared[:, j], before - 0.999 * gain, before - 0.001 * gain)
    return np.asarray(squares / np.vstack([shared, variances - shared]))
