"""A sheet beside its trial's plan: which group and stage each row belongs to, and their sums."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Indices
from dtlc.simulation.layout import Layout
from dtlc.trial.datasets.account import Columns, per_group
from dtlc.trial.datasets.cells import column, distinct
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.groups import Groups
from dtlc.trial.settings.values import Unreadable, plain_code, shown


class Sizes(NamedTuple):
    """By [group, stage]: the patients with an outcome and with none, and the rows used."""

    n: Array
    missing: Array
    rows: Array


def stage_number(cell: Any) -> int | None:
    found = re.fullmatch(r"(?i)(?:stage|analysis|look)?\s*\+?(\d{1,9})", plain_code(cell))
    return None if found is None else int(found[1])


@dataclass(frozen=True)
class Dataset:
    sheet: Sheet
    groups: Groups
    plan: Layout
    variances: Array
    """Of one patient in each group, as planned."""
    shown: Columns = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What was read, and how it was taken. Both grow as an endpoint reads it."""

    @property
    def analyses(self) -> int:
        return int(self.plan.sizes.shape[1])

    @cached_property
    def group(self) -> Indices:
        cells, names = self.sheet.cells("arm"), {name.casefold() for name in self.groups.names}
        # An arm may have a name that elsewhere marks a missing cell.
        for cell in distinct(self.sheet, "arm"):
            if isinstance(cell, str) and is_missing(cell) and cell.casefold() in names:
                cells[:] = [f'"{c}"' if c is not None and str(c) == cell else c for c in cells]
        return column(self.sheet, "arm", self.groups.find).astype(np.intp)

    @cached_property
    def stage(self) -> Indices:
        """Counted from 0."""

        def read(cell: Any) -> float:
            if not (stage := stage_number(cell)):
                raise Unreadable("must be a whole number, 1 or more.")
            if stage > self.analyses:
                raise Unreadable(
                    f"is past the design's last analysis, {self.analyses}: check the design."
                )
            return stage

        if "stage" not in self.sheet.columns:
            raise self.sheet.error(None, "there is no column stage: add it, counting from 1.")
        return column(self.sheet, "stage", read).astype(np.intp) - 1

    def total(self, values: Any) -> Array:
        """By [group, stage]. What is NaN adds nothing."""
        group, stages = self.group, int(self.stage.max()) + 1
        weights = np.broadcast_to(np.nan_to_num(values), len(group))
        found = np.bincount(group * stages + self.stage, weights, len(self.variances) * stages)
        return found.astype(float).reshape(-1, stages)

    def show(self, values: Array, *names: str) -> None:
        self.shown.update(per_group(self.group, len(self.variances), values, *names))

    def patients(self, outcome: Array, *figures: str) -> Sizes:
        """Where each row is a patient. The figures are shown for each group."""
        n, missing = self.total(~np.isnan(outcome)), self.total(np.isnan(outcome))
        self.check_patients()
        self.sheet.leave_out("with no outcome", missing.sum())
        self.show(outcome, "patients", "missing", *figures)
        return Sizes(n, missing, n)

    def check_patients(self, within: Indices | None = None) -> None:
        """Each patient appears once, or once within each analysis."""
        if "id" not in self.sheet.columns:
            return
        keys: list[Any] = [str(cell).strip().casefold() for cell in self.sheet.cells("id")]
        if len(set(keys)) < len(keys):
            keys = [None if is_missing(key) else key for key in keys]
            if within is not None:
                keys = [key and (key, j) for key, j in zip(keys, within.tolist(), strict=True)]
            self._check_once(keys, "", "give each patient one row, and an id of their own")

    def check_one_row_each(self, what: str) -> None:
        self._check_once(list(zip(self.group, self.stage, strict=True)), what, "give each one row")

    def _check_once(self, keys: Sequence[Any], what: str, remedy: str) -> None:
        first: dict[Any, int] = {}
        for row, key in enumerate(keys):
            if key is not None and first.setdefault(key, row) != row:
                what = what or f"patient id {shown(self.sheet.columns['id'][row])}"
                earlier = self.sheet.rows[first[key]]
                raise self.sheet.error(row, f"the {what} is repeated from row {earlier}: {remedy}.")

    def check_present(self, table: Array, groups: Sequence[int], j: int) -> None:
        for group in groups:
            if not table[group, j]:
                also = " and went_on" * bool(self.sheet.format.went_on)
                raise self.sheet.error(
                    None,
                    f"{self.groups.names[group]} has no outcomes in stage {j + 1}: add them, or "
                    f"check the stages{also}.",
                )
