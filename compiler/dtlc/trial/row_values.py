"""What each row holds of an outcome, with no regard to its group."""

from dataclasses import dataclass, replace

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.survival import read_histories
from dtlc.trial.endpoints.catalogue import ESTIMATES, TESTS, form_of
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.estimates import printed_values


@dataclass(frozen=True)
class RowValues:
    """The columns are by part, and as long as the whole sheet. What is missing is NaN."""

    endpoint: Endpoint
    sheet: Sheet
    """In which this outcome has the usual parts."""
    columns: dict[str, Array]
    is_read: Flags
    dates: Array | None = None
    """For a time to event, as is the next."""
    slack: float = 0.0
    entered_by: float | None = None
    """At a selection: the last entry whose early outcome is due, if none has a date of its own."""
    is_waiting: Flags | bool = False
    """At a selection: those who had entered, and whose early outcome was not yet due."""

    @property
    def form(self) -> str:
        if "estimate" in self.columns:
            return "estimates"
        return "summaries" if "n" in self.columns else "patients"


def row_values(data: Dataset, endpoint: Endpoint, form: str | None = None) -> RowValues:
    sheet, form = data.sheet, form or form_of(data.sheet, endpoint)
    every_row = np.ones(len(sheet.rows), dtype=bool)
    if form in (ESTIMATES, TESTS):
        return RowValues(endpoint, sheet, printed_values(data, endpoint), every_row)
    if not endpoint.calendar.counts_events:
        return RowValues(endpoint, sheet, endpoint.values(data, form), every_row)
    entry, time, event, dates, extract, slack = read_histories(data)
    columns = {"entry": entry, "time": time, "event": event}
    columns |= {} if extract is None else {"extract": extract.astype(float) + 1}
    return RowValues(endpoint, sheet, columns, every_row, dates, slack)


def spread_over(own: RowValues, is_read: Flags) -> RowValues:
    """From those of some rows to those of the whole sheet."""
    table = np.full((len(own.columns), len(is_read)), np.nan)
    table[:, is_read] = [*own.columns.values()]
    return replace(own, columns=dict(zip(own.columns, table, strict=True)), is_read=is_read)
