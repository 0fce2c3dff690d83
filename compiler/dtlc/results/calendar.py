"""A result's patients and months, as figures, tables and sentences."""

import math
from dataclasses import dataclass
from typing import Any

from dtlc.presentation.blocks import Table
from dtlc.presentation.phrases import listed
from dtlc.trial.calendars.calendar import Calendar


def month(value: float) -> str:
    return f"{value:.1f}" if math.isfinite(value) else "never"


def people(value: float) -> str:
    return str(math.ceil(value - 1e-6))


@dataclass(frozen=True, kw_only=True)
class CalendarFigures:
    """Lists are by analysis, if the trial runs to its end with as many arms as it may.

    In a design, the expectations are under "null", "lfc" and "all".
    """

    events: list[int] | None = None
    recruited: list[float] | None = None
    recruited_control: list[float] | None = None
    recruited_arms: list[list[float]] | None = None
    times: list[float] | None = None
    opens: list[float] | None = None
    times_by_arm: list[list[float]] | None = None
    pipeline: list[float] | None = None
    expected_events: dict[str, Any] | None = None
    first_cohort_share: list[float | None] | None = None
    accrual: list[float] | None = None
    accrual_time: float | None = None
    expected_recruited: Any = None
    expected_recruited_error: float | None = None
    expected_time: Any = None
    expected_time_error: float | None = None


def calendar_tables(found: CalendarFigures, calendar: Calendar) -> list[Table]:
    if not (found.recruited and found.recruited_arms):
        return []
    if calendar.rule.joins and found.recruited_control:
        return [_by_arm(found, calendar, [found.recruited_control, *found.recruited_arms])]
    arms = [max(column) for column in zip(*found.recruited_arms, strict=True)]
    rows = [["Month", *map(month, found.times)]] if found.times else []
    rows.append(["Recruited in all", *map(people, found.recruited)])
    if found.recruited_control:
        rows.append([f"On {calendar.groups.each}control", *map(people, found.recruited_control)])
    label = "On an arm that stays" if calendar.groups.are_equal else "On the largest arm"
    rows.append([label, *map(people, arms)])
    if found.pipeline:
        rows.append(["In the pipeline", *(f"{value:.0f}" for value in found.pipeline)])
    if found.expected_events:
        groups = [found.expected_events.get("control"), *found.expected_events["arms"]]
        for name, events in zip(["control", *calendar.groups.arms], groups, strict=True):
            rows += [[f"Events expected: {name}", *map("{:.1f}".format, events)]] if events else []
    if shares := found.first_cohort_share:
        cells = ("" if share is None else f"{share:.1%}" for share in shares)
        rows.append(["First cohort's share of the events", *cells])
    header = ["Analysis", *(str(j + 1) for j in range(len(found.recruited)))]
    under = ", under the LFC" if found.expected_events else ""
    if under and not calendar.groups.are_equal:
        under = ", with the target effect on the largest arm that stays"
    return [Table(f"Recruitment, if the trial runs to its end{under}", header, rows)]


def _by_arm(found: CalendarFigures, calendar: Calendar, recruited: list[list[float]]) -> Table:
    header = ["Group", "Recruited"]
    names = ["Control", *calendar.groups.arms]
    rows = [[name, people(row[-1])] for name, row in zip(names, recruited, strict=True)]
    rows.append(["In all", people(sum(row[-1] for row in recruited))])
    if found.opens and found.times_by_arm:
        analyses = range(len(found.times_by_arm[0]))
        header += ["Opens in month", *(f"Analysis {j + 1}" for j in analyses)]
        for row, opens, times in zip(rows[1:], found.opens, found.times_by_arm, strict=False):
            row += map(month, (opens, *times))
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    return Table("Recruitment, if every arm runs to its end", header, rows)


def expectations(found: CalendarFigures, scenario: str | None = None) -> dict[str, str]:
    cells = {"E(recruited)": found.expected_recruited, "E(months)": found.expected_time}
    known = {label: value for label, value in cells.items() if value is not None}
    return {label: month(v if scenario is None else v[scenario]) for label, v in known.items()}


def calendar_words(found: CalendarFigures, calendar: Calendar) -> str:
    """What the calendar assumes."""
    if (pace := calendar.pace) is None:
        return ""
    accrual = found.accrual or pace.accrual or [0]
    rates = f"{listed([f'{rate:.4g}' for rate in accrual])}, by stage,"
    return calendar.words(
        pace, rates if len(set(accrual)) > 1 else f"{accrual[0]:.4g}", found.accrual_time
    )


def calendar_accuracy(found: CalendarFigures) -> str:
    errors = (found.expected_recruited_error or 0, found.expected_time_error or 0)
    words = []
    if found.expected_events:
        words.append("A month is when the expected events reach their number.")
    if max(errors) >= 0.005:
        months = f" and {errors[1]:.2g} in E(months)" if found.times else ""
        words.append(f"The standard error is {errors[0]:.2g} in E(recruited){months}.")
    return " ".join(words)
