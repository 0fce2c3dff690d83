"""What every form of data comes to: each hypothesis's contrast at each analysis, and the sizes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.layout import Layout
from dtlc.trial.comparisons.hypotheses import Comparisons
from dtlc.trial.data.account import Columns
from dtlc.trial.data.rows import Rows
from dtlc.trial.endpoints.contrast import Contrast, Piece, Scale
from dtlc.trial.endpoints.endpoint import Endpoint


class Sizes(NamedTuple):
    """By [group, stage]: the patients with an outcome and with none, and the rows used."""

    n: Array
    missing: Array
    rows: Array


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
    """Of a hypothesis at an analysis, both from 0. It refuses data that cannot give one."""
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
    rows: Rows | None = None
    """Of the latest outcome."""
    shown: Columns = field(default_factory=dict)
    """Each group's figures, to hold against the source."""
    notes: Sequence[str] = ()
    cohorts: Callable[[int, int], CohortCounts] | None = None
    """Once survival is read after a selection: of an arm at an analysis."""
    paced: Layout | None = None
    """Where the plan does not count patients: those that an arm that went on would have."""

    def go_past(self, j: int) -> bool:
        """Whether an analysis after j, from 0, would have anything new."""
        return self.is_followed_up or bool(self.added.n[:, j + 1 :].any())


def named_test(rows: Rows, endpoint: Endpoint) -> tuple[str, list[str]]:
    """Its full name, if there are strata or covariates, and a note that gives it."""
    if not (rows.source.covariates or rows.is_stratified):
        return "", []
    name = endpoint.test_name(rows.source.sheet.format, rows.by_period)
    if rows.is_stratified and not rows.by_period:
        name += f" ({rows.stratum.max() + 1} strata)"
    return name, [f"The test is {name}."]


def at_the_margin(plan: Comparisons, own: Array, at_margin: Array) -> Array:
    """Each group's sd, from its own variance and that of an arm at the margin from it."""
    variances = own.copy()
    for arm, comparator in plan.groups.hypotheses:
        variances[arm] = at_margin[comparator]
    return np.asarray(np.sqrt(variances))


def while_open(table: Array, is_open: Flags) -> Array:
    return np.where(is_open, table[:, : is_open.shape[1]], np.nan)


def effective_sizes(plan: Comparisons, variances: Array, is_open: Flags) -> Array:
    """Sizes near the planned proportions that give each arm's estimate its variance."""
    controls, squares = plan.layout.controls, plan.variances[:, None]
    variances = while_open(variances, is_open[controls:])
    arm, control = plan.layout.compare(squares / plan.layout.sizes[:, : variances.shape[1]])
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
