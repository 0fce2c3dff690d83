"""Read times to event, and cut them off at each analysis."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Indices
from dtlc.trial.data.account import Columns, per_group
from dtlc.trial.data.answers import answers
from dtlc.trial.data.cells import check, column, distinct, refusal
from dtlc.trial.data.codes import check_codes, check_dates_are_real
from dtlc.trial.data.dataset import Dataset, stage_number
from dtlc.trial.data.dates import MONTH, BadDate, date_readers, is_date
from dtlc.trial.data.headings import with_pair
from dtlc.trial.data.numerals import numbers
from dtlc.trial.data.patients import check_patients
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.settings.values import Unreadable, number, shown, word

UNITS = {"timedays": 1 / MONTH, "timeweeks": 7 / MONTH, "timeyears": 12.0}
MOST_MONTHS = 10_000
"""Spreadsheets, R and SAS all count today's date as more days than this."""
FIRST_FEW = 9
Readers = dict[str, Callable[[Any], float]]


@dataclass(frozen=True, kw_only=True)
class FollowUp(Rows):
    """Each patient's `entry` and `time` from it. The outcome is whether that was an event."""

    dates: Array
    """Of the analyses. A patient's stage is the first that falls after their entry."""
    slack: float

    @property
    def stages(self) -> int:
        return len(self.dates)

    def at(self, j: int) -> Self:
        """Cut off on the date of that analysis."""
        table, date = self._extract(j), self.dates[j]
        own = table.where((table.stage <= j) & (table.missing == 0))
        entry, time = own.values["entry"], own.values["time"]
        is_seen = (own.outcome == 1) & (entry + time <= date + self.slack)
        time = np.where(is_seen, time, np.minimum(time, date - entry)).round(8)
        return replace(own, values={"entry": entry, "time": time, "outcome": is_seen * 1.0})

    def _extract(self, j: int) -> Self:
        """Each date may have a table of its own."""
        return self.where(self.values["extract"] == j) if "extract" in self.values else self

    def missing_by_stage(self) -> Array:
        last = self._extract(self.stages - 1)
        entered = last.where(last.stage < self.stages)
        return entered.by_stage(entered.missing)

    def shown(self, *figures: str) -> Columns:
        last, is_cut = self._extract(self.stages - 1), self.dates[-1] < np.inf
        table = Rows.shown(last, "events")
        if is_cut:
            seen = self.latest()
            table["events by the last date"] = seen.by_group(seen.outcome)
        times = np.where(last.missing, np.nan, last.values["time"])
        for name, own in per_group(last.group, self.groups, times, "least", "most").items():
            table[f"{name} {'months' if is_cut else 'time'}"] = own
        return table


class Histories(NamedTuple):
    """By row, but for the dates of analysis. All is in months, if there are any."""

    entry: Array
    time: Array
    event: Array
    dates: Array
    extract: Indices | None
    """Where each date has a table of its own: the one that each row is in, from 0."""
    slack: float
    """An event this long after an analysis is still seen by it."""


def read_histories(data: Dataset) -> Histories:
    sheet, part = data.sheet, data.sheet.choose("event", "censored")
    event, spelling = answers(sheet, part, is_reversed=part == "censored")
    entry, time, dates, own = _calendar(sheet, data.analyses)
    # AVAL in months or years is rounded, and must still fall on its own day.
    slack = 0.5 / MONTH if _is_aval(sheet) else 1e-9
    check(
        sheet,
        time < 0,
        lambda _: "time comes before entry: check both. If it stands for no value, set missing.",
    )
    is_open = (event == 0) & np.isnan(time)
    if is_open.sum() > max(1, np.count_nonzero(event == 0) / 2):
        cause = "most patients with no event have no time or end, and leaving them out would bias"
        raise sheet.error(
            int(is_open.argmax()),
            f"{cause} the test: give the last that each was known to be well.",
        )
    # Where earlier patients appear again under later dates, each date has a table of its own.
    which = np.zeros(len(entry), np.intp) if own is None else dates.searchsorted(own)
    is_stacked = own is not None and _is_stacked(sheet, which, dates.searchsorted(entry))
    check_patients(sheet, which if is_stacked else None)
    data.notes.append(f"The value {spelling} in {sheet.heading(part)} was taken as the event.")
    return Histories(entry, time, event, dates, which if is_stacked else None, slack)


def read_follow_up(data: Dataset) -> FollowUp:
    group = data.group
    entry, time, event, dates, extract, slack = read_histories(data)
    missing, stage = np.isnan(time + event), dates.searchsorted(entry)
    if late := np.count_nonzero(stage == len(dates)):
        data.sheet.leave_out("entered after the last date", late)
        data.notes.append(f"Patients who entered after the last date were left out: {late:,}.")
    data.sheet.leave_out("with no outcome", np.count_nonzero(missing & (stage < len(dates))))
    values = {"entry": entry, "time": time, "outcome": np.where(missing, np.nan, event)}
    if extract is not None:
        values["extract"] = extract.astype(float)
    return FollowUp(
        source=data,
        groups=len(data.groups.names),
        place=np.arange(len(entry)),
        group=group,
        stage=stage,
        stratum=data.stratum,
        n=1.0 - missing,
        missing=1.0 * missing,
        values=values,
        are_patients=True,
        dates=dates,
        slack=slack,
    )


def entries_and_dates(sheet: Sheet, analyses: int) -> tuple[Array, Array, Array, Array | None]:
    """As `_calendar` gives them, for an outcome that may have no time but a date, or neither."""
    if not (sheet.format.dates or sheet.columns.keys() & {"analysis_date"}):
        return np.zeros(len(sheet.rows)), np.zeros(len(sheet.rows)), np.array([np.inf]), None
    if "entry" not in sheet.columns:
        raise sheet.error(
            None, "there is no column entry, which dates need: add it, or set columns."
        )
    parts = {part: part for part in sheet.places if part != "time"}
    return _calendar(sheet.view({"end": "entry"} | parts), analyses)


def entries(sheet: Sheet) -> Array:
    """In months."""
    readers = _date_readers(sheet, (), ["entry"])
    return column(sheet, "entry", readers["entry"]) if readers else numbers(sheet, "entry")


def month_of(sheet: Sheet, typed: str, setting: str) -> float:
    """A date or a month that a setting gives, on the scale of the entries."""
    try:
        return _date_readers(sheet, (typed,), ["entry"], setting).get("dates", number)(typed)
    except Unreadable as reason:
        raise DtlcError(f"{setting} = {shown(typed)} {reason}") from None


def times_from_entry(sheet: Sheet, analyses: int) -> Array:
    return _calendar(sheet, analyses)[1]


def _is_stacked(sheet: Sheet, which: Indices, first: Indices) -> bool:
    """`first` is the analysis by which each row's patient had entered."""
    if not (which > first).any():
        return False
    if "id" in sheet.columns:
        return len(distinct(sheet, "id")) < len(which)
    for j in range(1, which.max() + 1):
        if np.count_nonzero((which == j) & (first < j)) < np.count_nonzero(which == j - 1):
            raise sheet.error(
                None,
                "some patients under a later date of analysis had entered by an earlier one, and "
                "may be there twice: add a column id.",
            )
    return True


def _calendar(sheet: Sheet, analyses: int) -> tuple[Array, Array, Array, Array | None]:
    """In months: the entries, the times from them, the analyses, and each row's own analysis.

    With no date of analysis, the data stand as they are, and their times may be in any unit.
    """
    given, cutoff = sheet.setting("dates"), _cutoff_column(sheet, analyses)
    is_cut = bool(given or cutoff)
    # ADaM gives both a time and the date on which it ended, and only the date has a sure unit.
    is_plain = "time" in sheet.columns and (not is_cut or sheet.places["time"].spelling != "aval")
    part = "time" if is_plain or "end" not in sheet.columns else "end"
    filled = (cell for cell in distinct(sheet, part) if not is_missing(cell))
    is_dated = _are_dates(first := list(islice(filled, FIRST_FEW)))
    if not (is_cut or is_dated or part == "end"):
        return _entries_if_any(sheet), _lengths(sheet, part, False), np.array([np.inf]), None
    if "entry" not in sheet.columns:
        cause = "there is no column entry, which dates need: add it, or set columns."
        if not (is_cut or is_dated):
            example = with_pair("columns", sheet.format.columns, "time", sheet.heading(part))
            cause = (
                f"there is no column entry to take from {sheet.heading(part)}: add it. If that "
                f"holds the time from entry, set {example}."
            )
        raise sheet.error(None, cause)
    readers = _date_readers(sheet, given, ["entry", part, *([] if cutoff is None else [cutoff])])

    def months(part: str) -> Array:
        return column(sheet, part, readers[part]) if readers else numbers(sheet, part)

    entry, own = months("entry"), None if cutoff is None else months(cutoff)
    check(
        sheet,
        (entry >= 100_000) & (not is_cut and not readers),
        lambda row: f"entry = {entry[row]:.0f} may be a date: write dates as 2026-03-31.",
    )
    check(
        sheet,
        (entry > MOST_MONTHS) & (is_cut and not readers),
        lambda row: (
            f"entry = {entry[row]:g} looks like a count of days. Give months from the "
            "start, or write dates as 2026-03-31."
        ),
    )
    try:
        dates = (
            np.array([*map(readers.get("dates", number), given)] or [np.inf])
            if own is None
            else np.unique(own)
        )
    except Unreadable as reason:
        raise DtlcError(f"dates = {shown(', '.join(given))} {reason}") from None
    _check_dates(sheet, analyses, dates, entry, own)
    if part in readers or part == "end":
        ends = column(sheet, part, readers[part], False) if readers else numbers(sheet, part, False)
        if not readers:
            check_codes(sheet, part, ends)
        return entry, ends - entry, dates, own
    time = _lengths(sheet, part, True)
    unit = re.search("day|week|year", word(heading := sheet.heading(part)))
    is_duration = not all(isinstance(cell, str | Real) for cell in first)
    if readers and unit and sheet.places[part].spelling == "time" and not is_duration:
        raise sheet.error(
            None,
            f"time is taken in months, but its column is called {heading}: in columns, give "
            f"time_{unit[0]}s={heading}, or time_months={heading}.",
        )
    # Times in days, read as months, would hide nearly every event.
    is_late = time > 3 * np.maximum(dates[-1] - entry, 0) + 36
    check(
        sheet,
        is_late
        & (bool(readers) and sheet.places[part].spelling == "time" and is_late.mean() > 1 / 3),
        lambda _: (
            "time runs far past the last analysis, if it is in months. Name the column "
            "time_days, time_weeks or time_months, or map it so with columns."
        ),
    )
    if readers and _is_aval(sheet) and np.fmin.reduce(time) > 0.5 / MONTH:
        sheet.notes.append("AVAL was taken to count the day of entry, as ADaM has it.")
        time = (time - 1 / MONTH).clip(0)
    return entry, time, dates, own


def _is_aval(sheet: Sheet) -> bool:
    return "time" in sheet.used and word(sheet.heading("time")) == "aval"


def _entries_if_any(sheet: Sheet) -> Array:
    """With no date of analysis they show only who entered when, so no fault in them is fatal."""
    if "entry" in sheet.columns:
        with suppress(DtlcError):
            return entries(sheet)
        sheet.used.discard("entry")
    return np.zeros(len(sheet.rows))


def _cutoff_column(sheet: Sheet, analyses: int) -> str | None:
    """The column that dates each row's analysis, if the setting does not and there is one."""
    if sheet.format.dates:
        return None
    if "analysis_date" in sheet.columns:
        return "analysis_date"
    cells = distinct(sheet, "stage") if "stage" in sheet.columns else [1]
    if set(map(stage_number, cells)) == {1}:
        return None
    if numbered := [c for c in cells if stage_number(c) in range(max(analyses, 5) + 1)]:
        reason = "is a stage's number, and time to event needs the date of each analysis"
        raise refusal(
            sheet, "stage", numbered[0], f"{reason}: set dates, or add a column analysis_date."
        )
    return "stage"


def _date_readers(
    sheet: Sheet, given: tuple[str, ...], parts: list[str], setting: str = "dates"
) -> Readers:
    """For each column of dates, and for the setting. There are none if all is in months."""
    cells = {part: [c for c in distinct(sheet, part) if not is_missing(c)] for part in parts}
    dated = [part for part, found in cells.items() if _are_dates(found)]
    if dated and "entry" not in dated:
        cause = f"{sheet.heading(dated[0])} holds dates, and entry does not"
        raise sheet.error(None, f"{cause}: give dates in both, or months.")
    if not dated:
        return {}

    def refuse(part: str, reason: BadDate) -> DtlcError:
        if part == "dates":
            return DtlcError(f"{setting} = {shown(reason.cell)} {reason}")
        return refusal(sheet, part, reason.cell, reason)

    columns = {part: found for part, found in cells.items() if part in dated or part != "time"}
    readers = date_readers(columns | {"dates": [*given]}, sheet.format.date_order, refuse)
    check_dates_are_real(
        sheet,
        {part: columns[part] for part in ("entry", "time", "end") if part in columns},
        readers,
    )
    return readers


def _are_dates(cells: list[Any]) -> bool:
    """By the first few, so that one dirty cell among numbers is refused as what it is."""
    first = cells[:FIRST_FEW]
    return 2 * sum(map(is_date, first)) > len(first)


def _lengths(sheet: Sheet, part: str, in_months: bool) -> Array:
    kinds, spelling = set(map(type, sheet.cells(part))), sheet.places[part].spelling
    if any(issubclass(kind, datetime.timedelta | np.timedelta64) for kind in kinds):
        return column(sheet, part, _duration, required=False)
    check_codes(sheet, part, time := numbers(sheet, part, required=False))
    if in_months and spelling == "aval":
        raise sheet.error(
            None,
            "the unit of AVAL is not known, and there is no ADT: set columns = time_days=AVAL, "
            "or time_weeks, time_months or time_years.",
        )
    return time * (UNITS.get(spelling, 1.0) if in_months else 1.0)


def _duration(cell: Any) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(days=MONTH)
    unit = np.datetime_data(cell.dtype)[0] if isinstance(cell, np.timedelta64) else "generic"
    if unit == "generic":
        raise Unreadable("has no unit, in a column of durations: give each cell as a duration.")
    return float(
        cell / np.timedelta64(1, "M") if unit in "YM" else cell / np.timedelta64(1, "D") / MONTH
    )


def _check_dates(
    sheet: Sheet, analyses: int, dates: Array, entry: Array, own: Array | None
) -> None:
    if len(dates) <= analyses and (np.diff(dates) <= 0).any():
        raise sheet.error(None, "the dates of analysis must rise: give them in order.")
    if len(dates) > analyses:
        raise sheet.error(
            None,
            f"there are {len(dates)} dates of analysis: give {analyses} at most, in order.",
        )
    check(
        sheet,
        entry > (np.inf if own is None else own),
        lambda _: (
            "the patient entered after that row's analysis. For time to event, give the "
            "date or month of the analysis in place of a stage's number."
        ),
    )
