"""The data as dtlc understood them: a column of numbers for each part, and a row for each row."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.arrays import Array
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.row_values import RowValues
from dtlc.trial.spec import Spec

SOURCES = {
    "event": ("event", "censored"),
    "estimate": ("estimate", "ratio"),
    "time": ("time", "end"),
}
"""The parts from which a value may have come, where there is more than one."""


class TidyColumn(NamedTuple):
    values: Array
    places: tuple[int, ...]
    """Those of the file's columns from which it may have come."""
    is_coded: bool = False
    is_early: bool = False


@dataclass(frozen=True)
class TidyTable:
    sheet: Sheet
    columns: dict[str, TidyColumn]
    outcomes: dict[str, RowValues]
    """By the prefix of their names in the script."""

    def used(self, name: str) -> Array:
        """An early outcome counts only in the rows that its analysis reads."""
        own, read = self.columns[name], self.columns.get("early_read")
        return own.values[read.values == 1] if own.is_early and read else own.values

    def as_in_the_file(self) -> "TidyTable":
        """Without the rows that stand for absent patients, which enter no test."""
        sheet = self.sheet
        rows = [i for i, number in enumerate(sheet.rows) if number not in sheet.absent]
        columns = {
            name: own._replace(values=own.values[rows]) for name, own in self.columns.items()
        }
        return replace(
            self, sheet=replace(sheet, rows=[sheet.rows[i] for i in rows]), columns=columns
        )

    def as_csv(self) -> str:
        def cell(value: float) -> str:
            return "NA" if np.isnan(value) else repr(value).removesuffix(".0")

        rows = np.column_stack([self.sheet.rows, *(own.values for own in self.columns.values())])
        lines = (",".join(map(cell, row)) for row in rows.tolist())
        return "\n".join([",".join(["row", *self.columns]), *lines]) + "\n"


def tidy_table(spec: Spec, whole: Dataset, has_stages: bool = True) -> TidyTable:
    """The data are read again, apart from the analysis, whose notes must not be repeated."""
    sheet = replace(whole.sheet, alerts=[], notes=[], left_out=Counter())
    data = replace(whole, sheet=sheet, notes=[])

    def column(values: NDArray[Any], own: Sheet, *parts: str, is_coded: bool = True) -> TidyColumn:
        places = tuple(own.places[part].column for part in parts if part in own.places)
        return TidyColumn(values.astype(float), places, is_coded)

    columns = {"group": column(whole.group + 1, sheet, "arm")}
    outcomes = {name or "final": own for name, own in spec.reads.values(data, spec.pace).items()}
    is_dated = spec.reads.has_cohorts or any(own.dates is not None for own in outcomes.values())
    if has_stages and not is_dated:
        columns["stage"] = column(data.stage + 1, sheet, "stage")
    for i, codes in enumerate(data.strata, 1):
        columns[f"stratum{i}"] = column(codes + 1, sheet, f"strata {i}")
    for i, one in enumerate(data.covariates, 1):
        is_coded = one.levels is not None
        columns[f"x{i}"] = column(one.values, sheet, f"covariates {i}", is_coded=is_coded)
    for name, own in outcomes.items():
        for part, values in own.columns.items():
            is_coded = part in ("event", "extract") or (part == "outcome" and own.endpoint.is_coded)
            found = column(values, own.sheet, *SOURCES.get(part, (part,)), is_coded=is_coded)
            columns[f"{name}_{part}"] = found._replace(is_early=name == "early")
        if not own.is_read.all():
            columns["early_read"] = column(own.is_read, sheet, is_coded=False)
    return TidyTable(sheet, columns, outcomes)
