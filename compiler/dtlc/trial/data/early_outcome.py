"""Which of a sheet's columns and rows hold an early outcome."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.data.cells import check
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.parameters import EARLY_PARTS
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.survival import entries_and_dates, times_from_entry

NO_FINAL_YET = "This analysis reads the early outcome, and no final one."


def early_view(data: Dataset) -> tuple[Sheet, bool]:
    """With the early outcome in the place of the final one, and whether that is to be read too."""
    sheet = data.sheet
    is_over = "early" in sheet.columns and data.stage.max() == data.analyses - 1
    if "early" not in sheet.columns or (is_over and "outcome" not in sheet.columns):
        raise sheet.error(
            None,
            "with an early outcome, give a row for each patient, with the columns stage, early "
            f"and outcome. {sheet.headings.advice(sheet.header, 'early outcome')}",
        )
    view = replace(
        sheet,
        places=sheet.places | {"outcome": sheet.places["early"]},
        columns=sheet.columns | {"outcome": sheet.columns["early"]},
        used=set(sheet.used),
        left_out=sheet.left_out.copy() if is_over else sheet.left_out,
    )
    if values := sheet.format.early_event_values:
        view = view.written(event_values=values, no_event_values=sheet.format.early_no_event_values)
    return view, bool(is_over)


class Selection(NamedTuple):
    """Flags are by row of the whole sheet."""

    view: Sheet
    """The rows that it reads, with the early outcome in the place of the final one."""
    is_read: Flags
    is_first: Flags
    """Whether the patient is in the first cohort."""
    dates: Array


def selection_in(data: Dataset, is_event: bool, delay: float) -> Selection:
    """`delay` is from a patient's entry until their early outcome can count."""
    sheet = data.sheet
    view = _early_view(sheet, is_event)
    entry, wait, dates, own = entries_and_dates(view, data.analyses)
    is_first = (entry <= dates[0]) & (True if own is None else own == dates[0])
    if "end" in view.columns and not is_event:
        check(view, wait < 0, lambda _: "the early outcome is dated before entry: check both.")
    known_by = entry + (np.nan_to_num(wait, nan=delay) if "end" in view.columns else delay)
    is_read = is_first & (is_event | (known_by <= dates[0] + 1e-9))
    if not is_read.any():
        raise sheet.error(None, "no early outcome was known by the first of dates: check them.")
    parts = {part: part for part in view.places if is_event or part != "analysis_date"}
    view = view.view(parts, np.flatnonzero(is_read).tolist())
    view = view.written(
        dates=sheet.format.dates[:1] if is_event else (),
        event_values=sheet.format.early_event_values,
        no_event_values=sheet.format.early_no_event_values,
    )
    return Selection(view, is_read, is_first, dates)


def mark_used(sheet: Sheet, view: Sheet, dates: Array) -> None:
    """Once the early outcome has been read from its view."""
    names = {part: name for name, part in EARLY_PARTS.items()}
    sheet.used.update(names.get(part, part) for part in view.used)
    sheet.used.update(["dates", "entry", "analysis_date", "early_end"] * math.isfinite(dates[0]))


@contextmanager
def naming_early_settings() -> Iterator[None]:
    """The early outcome is read as a final one, whose setting has another name."""
    try:
        yield
    except DtlcError as error:
        raise DtlcError(re.sub(r"\b(no_)?event_values", r"early_\g<0>", str(error))) from None


def check_progression_first(data: Dataset) -> None:
    """A progression-free time cannot pass survival. Most that do are in another unit."""
    sheet = replace(data.sheet, notes=[], alerts=[])
    if sheet.columns.keys().isdisjoint(("time", "end")):
        return
    try:
        views = _early_view(sheet, True), sheet.view({part: part for part in sheet.places})
        early, final = (times_from_entry(view, data.analyses) for view in views)
    except DtlcError:
        return  # Whichever reader needs those columns says what is wrong with them.
    if (is_after := early > final + 0.1).any():
        count = f"{is_after.sum():,} of the patients"
        cause = f"The early time to event is longer than survival for {count}"
        if is_after.mean() > 0.05:
            raise sheet.error(
                int(is_after.argmax()),
                f"{cause.lower()}. If it is not in months, name its column early_time_days or "
                "early_time_weeks; otherwise check both times.",
            )
        data.sheet.alerts.append(f"{cause}, first in row {sheet.rows[is_after.argmax()]}.")


def _early_view(sheet: Sheet, is_event: bool) -> Sheet:
    """With the early outcome in the place of the final one."""
    needed = ("early_time|early_end", "early_event|early_censored") if is_event else ("early",)
    if not all(sheet.columns.keys() & set(parts.split("|")) for parts in needed):
        columns = "early_time and early_event" if is_event else "and early"
        raise sheet.error(
            None,
            f"give a row for each patient, with the columns arm, entry, time, event, {columns}. "
            f"{sheet.headings.advice(sheet.header, ' '.join(needed))}",
        )
    shared = sheet.places.keys() - {*EARLY_PARTS, *EARLY_PARTS.values(), "stage"}
    own = {part: name for name, part in EARLY_PARTS.items() if name in sheet.columns}
    return sheet.view({part: part for part in sheet.places if part in shared} | own)
