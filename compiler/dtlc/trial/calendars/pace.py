"""How fast patients come, how many are lost, and how long their outcomes take."""

import math
from dataclasses import dataclass

from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import DESIGNING, Topic, setting
from dtlc.trial.settings.values import each

_PLANNING = DESIGNING | {"evaluate", "simulate"}


@dataclass(frozen=True)
class Pace:
    """Times are in months. `accrual` has a rate for each stage, or is empty."""

    dropout: float = setting(
        Topic.CALENDAR,
        "Dropout",
        readers.dropout,
        "Share of patients with no outcome. Time to event: the share lost in 12 months.",
        default=0.0,
    )
    accrual: tuple[float, ...] = setting(
        Topic.CALENDAR,
        "Patients a month",
        each(readers.positive(1e-3, 1e9)),
        "Patients recruited a month: one number, or one per stage.",
        default=(),
        is_one_or_many=True,
    )
    delay: float = setting(
        Topic.CALENDAR,
        "Months to a decision",
        readers.months(0),
        "Months from a patient's entry to a decision.",
        default=0.0,
    )
    early_delay: float | None = setting(
        Topic.CALENDAR,
        "Months to an early decision",
        readers.months(0),
        "With an early outcome: the delay of the interim analyses.",
    )
    control_median: float = setting(
        Topic.CALENDAR,
        "Median on control",
        readers.months(0.01),
        "Time to event: the control's median, in months.",
        commands=_PLANNING,
    )
    early_control_median: float | None = setting(
        Topic.CALENDAR,
        "Early median on control",
        readers.months(0.01),
        "An early time to event: the control's median, in months.",
        commands=_PLANNING,
    )
    accrual_time: float | None = setting(
        Topic.CALENDAR,
        "Months of recruitment",
        readers.months(0.01),
        "Time to event: the months of recruitment.",
        commands=_PLANNING,
    )
    follow_up: float | None = setting(
        Topic.CALENDAR,
        "Months of follow-up",
        readers.months(0),
        "Time to event: the months from then to the last analysis.",
        commands=_PLANNING,
    )

    def wait(self, is_last: bool) -> float:
        return self.delay if is_last or self.early_delay is None else self.early_delay

    @property
    def has_months(self) -> bool:
        return bool(self.control_median or self.accrual)

    @property
    def loss(self) -> float:
        """Time to event: the hazard of being lost."""
        return -math.log1p(-self.dropout) / 12
