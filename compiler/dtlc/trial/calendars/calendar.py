"""What the two calendars share: the courses that a trial can take, and what each costs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dtlc.errors import DtlcError
from dtlc.events.rule import Rule
from dtlc.runtime.arrays import Array
from dtlc.runtime.operating import longest_stays
from dtlc.runtime.trial import Trial
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.groups import Groups
from dtlc.trial.settings.declaring import values_for
from dtlc.trial.settings.layout import check_length

Stays = NDArray[np.integer]
"""[course, arm]: in how many stages the arm takes part."""


class Courses(NamedTuple):
    """By [course, analysis]. After a trial has ended, its last values stand."""

    times: Array
    recruited: Array
    """[course, analysis, group]"""
    events: Array | None = None
    """Likewise, for time to event."""


class Effects(Protocol):
    """What a calendar asks of an endpoint."""

    @property
    def effect(self) -> float: ...
    @property
    def uninteresting(self) -> float: ...
    def natural(self, effect: float) -> float: ...


@dataclass(frozen=True)
class Calendar(ABC):
    pace: Pace | None
    rule: Rule
    groups: Groups
    endpoint: Effects
    unit: ClassVar[str]
    """What the sizes count."""
    counts_events: ClassVar[bool]
    not_taken: ClassVar[Mapping[str, str]]
    """The other calendar's settings, and why."""

    @classmethod
    def read(cls, given: Mapping[str, Any], analyses: int) -> Pace | None:
        if not (values := values_for(Pace, given)):
            return None
        if rates := values.get("accrual", ()):
            check_length("accrual", rates, (analyses, 1), "one for each stage, or a single one")
            values["accrual"] = rates * (analyses // len(rates))
        if misplaced := [key for key in values if key in cls.not_taken]:
            raise DtlcError(f"{misplaced[0]} {cls.not_taken[misplaced[0]]}")
        cls.check(list(values))
        return Pace(**values)

    @staticmethod
    @abstractmethod
    def check(given: list[str]) -> None:
        """Refuse settings that do not make a whole calendar."""

    @abstractmethod
    def courses(self, trial: Trial, stays: Stays) -> Courses:
        """What these courses cost, when the arms have the trial's effects."""

    @abstractmethod
    def plan(self, trial: Trial, needs: Array) -> tuple[Courses, dict[str, Any]]:
        """The full course and its own figures, given what it needs by [analysis, group]."""

    @abstractmethod
    def words(self, pace: Pace, rates: str, end: float | None) -> str:
        """What it assumes."""

    @property
    def guess(self) -> str:
        """What a simulation assumes where no calendar is given."""
        return ""

    def full_course(self, trial: Trial) -> Stays:
        """The trial runs to its end, with as many arms as it may. A lone arm stays throughout."""
        return np.array([longest_stays(self.rule.schedule if len(trial.n) > 1 else None, trial)])
