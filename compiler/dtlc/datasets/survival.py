"""Read times to event, and cut them off at each analysis."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dtlc.datasets.cells import (
    MONTH,
    Array,
    answers,
    column,
    day_comes_first,
    is_date,
    month_of,
    numbers,
)
from dtlc.datasets.groups import Indices, check_patients, read_groups
from dtlc.datasets.sheets import Sheet, is_missing
from dtlc.errors import DtlcError
from dtlc.settings.spec import Spec
from dtlc.settings.values import Unreadable, number, shown

UNITS = {"timedays": 1 / MONTH, "timeweeks": 7 / MONTH, "timeyears": 12.0}
MOST_MONTHS = 10_000
"""Spreadsheets, R and SAS all count today's date as more days than this."""


@dataclass(frozen=True)
class Snapshot:
    """The patients as they stood at one analysis."""

    group: Indices
    time: Array
    event: NDArray[np.bool_]
    is_new: NDArray[np.bool_]


@dataclass(frozen=True)
class Survival:
    snapshots: list[Snapshot]
    notes: list[str]
    missing: Array


def read_survival(sheet: Sheet, spec: Spec, groups: int) -> Survival:
    given = spec.given.get("dates", ())
    cutoff = "analysisdate" if "analysisdate" in sheet.columns else "stage"
    if not given and cutoff not in sheet.columns:
        raise sheet.error(
            None,
            "the date of each analysis is not given: set dates, or add a column analysis_date.",
        )
    dated = [
        name for name in ("entry", "time", *([] if given else [cutoff])) if _has_dates(sheet, name)
    ]
    if dated and "entry" not in dated:
        raise sheet.error(
            None,
            f"{sheet.headings[dated[0]]} holds dates, and entry does not: give dates in both, "
            "or months.",
        )
    try:
        day_first = day_comes_first(
            {*given, *(cell for name in dated for cell in sheet.columns[name])}
        )
    except Unreadable as reason:
        raise sheet.error(None, str(reason)) from None
    read = partial(month_of, day_first=day_first) if dated else number
    entry = column(sheet, "entry", read) if dated else numbers(sheet, "entry")
    for row in np.flatnonzero((entry > MOST_MONTHS) & (not dated))[:1]:
        raise sheet.error(
            row,
            f"entry = {entry[row]:g} looks like a count of days. Give months from the start, or "
            "write dates as 2026-03-31.",
        )
    group, (event, spelling) = read_groups(sheet, spec), answers(sheet, "event", required=False)
    own = None if given else column(sheet, cutoff, read) if dated else numbers(sheet, cutoff)
    try:
        dates = np.array([read(date) for date in given]) if own is None else np.unique(own)
    except Unreadable as reason:
        raise DtlcError(f"dates = {shown(', '.join(given))} {reason}") from None
    _check_dates(sheet, spec, dates, entry, own)
    notes = [f"The value {spelling} in event was taken as the event."]
    if "time" in dated:
        time = column(sheet, "time", read, required=False) - entry
    else:
        time = numbers(sheet, "time", required=False) * UNITS.get(sheet.headings["time"], 1.0)
        _check_unit(sheet, time, dates[-1] - entry, bool(dated))
    for row in np.flatnonzero(time < 0)[:1]:
        raise sheet.error(row, "time comes before entry: check both.")
    is_known = ~np.isnan(time + event)
    # Where earlier patients appear again under later dates, each date has a table of its own.
    which = np.zeros(len(entry), np.intp) if own is None else dates.searchsorted(own)
    is_stacked = (
        len(dates) > 1
        and own is not None
        and all(
            np.count_nonzero((which == j) & (entry <= dates[j - 1]))
            >= np.count_nonzero(which == j - 1)
            for j in range(1, len(dates))
        )
    )
    check_patients(sheet, which if is_stacked else None)
    snapshots = []
    for j, date in enumerate(dates):
        rows = is_known & (entry <= date) & ((which == j) | (not is_stacked))
        seen = (event[rows] == 1) & (entry[rows] + time[rows] <= date + 1e-9)
        is_new = entry[rows] > (dates[j - 1] if j else -np.inf)
        snapshots.append(
            Snapshot(group[rows], np.minimum(time, date - entry)[rows].round(8), seen, is_new)
        )
    if late := np.count_nonzero(entry > dates[-1]):
        notes.append(f"Patients who entered after the last date were left out: {late:,}.")
    last = ((which == len(dates) - 1) | (not is_stacked)) & (entry <= dates[-1])
    missing = np.zeros((groups, len(dates)))
    np.add.at(missing, (group[lost := ~is_known & last], dates.searchsorted(entry[lost])), 1)
    return Survival(snapshots, notes, missing)


def _has_dates(sheet: Sheet, name: str) -> bool:
    return is_date(next((cell for cell in sheet.columns[name] if not is_missing(cell)), 0))


def _check_dates(sheet: Sheet, spec: Spec, dates: Array, entry: Array, own: Array | None) -> None:
    if len(dates) > spec.rule.analyses or (np.diff(dates) <= 0).any():
        raise sheet.error(
            None,
            f"there are {len(dates)} dates of analysis: give {spec.rule.analyses} at most, in "
            "order.",
        )
    for row in np.flatnonzero(entry > (np.inf if own is None else own))[:1]:
        raise sheet.error(
            row,
            "the patient entered after that row's analysis. For time to event, give the date or "
            "month of the analysis in place of a stage's number.",
        )


def _check_unit(sheet: Sheet, time: Array, followed: Array, is_dated: bool) -> None:
    """Times in days, read as months, would hide nearly every event."""
    is_late = time > 3 * np.maximum(followed, 0) + 36
    if is_dated and sheet.headings["time"] == "time" and np.count_nonzero(is_late) > len(time) / 3:
        raise sheet.error(
            int(is_late.argmax()),
            "time runs far past the last analysis, if it is in months. Name the column time_days, "
            "time_weeks or time_months.",
        )
