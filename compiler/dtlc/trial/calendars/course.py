"""What the two calendars share: the courses that a trial can take, and what each costs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.trial import Trial

Array = NDArray[np.float64]
Stays = NDArray[np.integer]
"""[course, arm]: in how many stages the arm takes part."""


class Layout(NamedTuple):
    """A row for each group, the controls first: one, or one for each arm."""

    sizes: Array
    controls: int

    @classmethod
    def of(cls, trial: Trial, separate: bool) -> "Layout":
        controls = len(trial.n) if separate else 1
        return cls(np.array([trial.n_control] * controls + list(trial.n), dtype=float), controls)

    def is_open(self, stays: Stays, j: int) -> NDArray[np.bool_]:
        """[course, group], in the stage j from 0."""
        arms = stays > j
        return np.hstack([arms if self.controls > 1 else arms.any(axis=1, keepdims=True), arms])


class Courses(NamedTuple):
    """By [course, analysis]. After a trial has ended, its last values stand."""

    times: Array
    recruited: Array
    """[course, analysis, group]"""
    events: Array | None = None
    """Likewise, for time to event."""
