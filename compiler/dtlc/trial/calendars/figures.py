"""A result's patients and months, as figures, tables and sentences."""

import math
from dataclasses import dataclass
from typing import Any

from dtlc.presentation.blocks import Table
from dtlc.trial.spec import Spec
from dtlc.trial.wording import listed


def month(value: float) -> str:
    return f"{value:.1f}" if math.isfinite(value) else "never"


def people(value: float) -> str:
    return str(math.ceil(value - 1e-6))


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """Lists are by analysis, if the trial runs to its end with as many arms as it may.

    In a design, the expectations are under "null", "lfc" and "all".
    """

    events: list[int] | None = None
    recruited: list[float] | None = None
    recruited_control: list[float] | None = None
    recruited_arms: list[list[float]] | None = None
    times: list[float] | None = None
    pipeline: list[float] | None = None
    expected_events: dict[str, Any] | None = None
    accrual: list[float] | None = None
    accrual_time: float | None = None
    expected_recruited: Any = None
    expected_recruited_error: float | None = None
    expected_time: Any = None
    expected_time_error: float | None = None

    def _calendar_tables(self, spec: Spec) -> list[Table]:
        if not (self.recruited and self.recruited_control and self.recruited_arms):
            return []
        arms = [max(column) for column in zip(*self.recruited_arms, strict=True)]
        rows = [["Month", *map(month, self.times)]] if self.times else []
        rows.append(["Recruited in all", *map(people, self.recruited)])
        rows.append(
            [f"On {'each ' * (spec.rule.trials > 1)}control", *map(people, self.recruited_control)]
        )
        label = "On an arm that stays" if spec.has_equal_arms else "On the largest arm"
        rows.append([label, *map(people, arms)])
        if self.pipeline:
            rows.append(["In the pipeline", *(f"{value:.0f}" for value in self.pipeline)])
        if self.expected_events:
            groups = [self.expected_events["control"], *self.expected_events["arms"]]
            for name, events in zip(["control", *spec.names], groups, strict=True):
                rows.append([f"Events expected: {name}", *(f"{value:.1f}" for value in events)])
        header = ["Analysis", *(str(j + 1) for j in range(len(self.recruited)))]
        under = ", under the LFC" if self.expected_events else ""
        if under and not spec.has_equal_arms:
            under = ", with the target effect on the largest arm that stays"
        return [Table(f"Recruitment, if the trial runs to its end{under}", header, rows)]

    def _expectations(self, scenario: str | None = None) -> dict[str, str]:
        cells = {"E(recruited)": self.expected_recruited, "E(months)": self.expected_time}
        known = {label: value for label, value in cells.items() if value is not None}
        return {label: month(v if scenario is None else v[scenario]) for label, v in known.items()}

    def _calendar_words(self, spec: Spec) -> str:
        """What the calendar assumes."""
        if (pace := spec.pace) is None:
            return ""
        rates = listed([f"{rate:.4g}" for rate in (self.accrual or pace.accrual or [0])])
        if len(set(self.accrual or pace.accrual)) == 1:
            rates = f"{(self.accrual or pace.accrual)[0]:.4g}"
        else:
            rates = f"{rates}, by stage,"
        if pace.is_survival:
            lost = f", and {100 * pace.dropout:g}% are lost in a year" * (pace.dropout > 0)
            return (
                f"Patients enter at {rates} a month for {self.accrual_time:.3g} months. "
                "Survival is "
                f"exponential, with a median of {pace.median:g} months on control{lost}."
            )
        words = [f"{100 * pace.dropout:g}% of patients have no outcome."] * (pace.dropout > 0)
        if pace.accrual:
            words.insert(
                0,
                f"Patients enter at {rates} a month, and an analysis comes {pace.delay:g} "
                f"month{'s' * (pace.delay != 1)} after the last patient that it needs.",
            )
        return " ".join(words)

    def _calendar_accuracy(self, spec: Spec) -> str:
        errors = (self.expected_recruited_error or 0, self.expected_time_error or 0)
        words = []
        if spec.pace is not None and spec.pace.is_survival:
            words.append("A month is when the expected events reach their number.")
        if max(errors) >= 0.005:
            months = f" and {errors[1]:.2g} in E(months)" if self.times else ""
            words.append(f"The standard error is {errors[0]:.2g} in E(recruited){months}.")
        return " ".join(words)
