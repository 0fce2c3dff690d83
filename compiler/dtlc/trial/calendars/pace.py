"""How fast patients come, how many are lost, and how long their outcomes take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dtlc.errors import DtlcError
from dtlc.trial.settings.layout import check_length

SURVIVAL = ("control_median", "accrual_time", "follow_up")
CALENDAR = ("dropout", "accrual", "delay", *SURVIVAL)


@dataclass(frozen=True)
class Pace:
    """Times are in months. `accrual` has a rate for each stage, or is empty."""

    dropout: float = 0.0
    accrual: tuple[float, ...] = ()
    delay: float = 0.0
    median: float = 0.0
    """Of the control's survival. It is 0 for other endpoints."""
    accrual_time: float | None = None
    follow_up: float | None = None

    @property
    def is_survival(self) -> bool:
        return self.median > 0

    @property
    def has_months(self) -> bool:
        return self.is_survival or bool(self.accrual)

    @property
    def loss(self) -> float:
        """Time to event: the hazard of being lost."""
        return -math.log1p(-self.dropout) / 12


TYPICAL = Pace(median=12.0, accrual_time=12.0, follow_up=6.0)
"""What a time-to-event trial with no calendar is simulated under."""


def read_pace(given: Mapping[str, Any], is_survival: bool, analyses: int) -> Pace | None:
    if not (used := [key for key in CALENDAR if key in given]):
        return None
    rates = given.get("accrual", ())
    if rates:
        check_length("accrual", rates, (analyses, 1), "one for each stage, or a single one")
        rates *= analyses // len(rates)
    if not is_survival:
        for key in (key for key in used if key in SURVIVAL):
            raise DtlcError(f"{key} is for time to event: remove it, and use accrual and delay.")
        if "delay" in given and not rates:
            raise DtlcError("delay needs accrual, the patients recruited in a month: add it.")
        return Pace(given.get("dropout", 0.0), rates, given.get("delay", 0.0))
    if "delay" in given:
        raise DtlcError(
            "delay is not for time to event, whose analyses wait for events: remove it."
        )
    if "control_median" not in given:
        raise DtlcError(f"For time to event, {used[0]} needs control_median, in months: add it.")
    if len(given.keys() & {"accrual", "accrual_time", "follow_up"}) != 2:
        raise DtlcError(
            "Give exactly two of accrual, accrual_time and follow_up: the events fix the third."
        )
    times = given.get("accrual_time"), given.get("follow_up")
    return Pace(given.get("dropout", 0.0), rates, 0.0, given["control_median"], *times)
