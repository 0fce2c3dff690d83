"""A sheet beside its trial's plan: which group and stage each row belongs to, and their sums."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dtlc.presentation.phrases import listed
from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.simulation.layout import Layout
from dtlc.trial.datasets.account import Columns, per_group
from dtlc.trial.datasets.cells import column, distinct
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.groups import Groups
from dtlc.trial.settings.values import Unreadable, plain_code, shown

MOST_STRATA = 10_000


class Sizes(NamedTuple):
    """By [group, stage]: the patients with an outcome and with none, and the rows used."""

    n: Array
    missing: Array
    rows: Array
    by_stratum: Array = np.zeros(0)
    """The first, by [stratum, group, stage]."""


def stage_number(cell: Any) -> int | None:
    found = re.fullmatch(
        r"(?i)(?:stage|analysis|look|cohort|part)?\s*\+?(\d{1,9})", plain_code(cell)
    )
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
    flaws: dict[str, str] = field(default_factory=dict)
    """What the data show to be wrong with the comparison itself, by what it concerns."""
    excused: frozenset[int] = frozenset()
    """Groups that need have no outcomes, as they enter no test."""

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
        labels = {cell: self.sheet.label("arm", cell) for cell in distinct(self.sheet, "arm")}
        known = [self.groups.knows(label) for label in labels.values() if label]
        # Labels and codes are never mixed, as one arm's code could be another's number.
        is_by_label = all(known) or (any(known) and not all(map(self.groups.knows, labels)))

        def read(cell: Any) -> int:
            return self.groups.find(labels[cell] or cell if is_by_label else cell)

        return column(self.sheet, "arm", read).astype(np.intp)

    @cached_property
    def stratum(self) -> Indices:
        """Each combination of the strata's values is one."""
        found = np.zeros(len(self.group), np.intp)
        for i in range(len(self.sheet.setting("strata"))):
            codes: dict[str, int] = {}

            def read(cell: Any, codes: dict[str, int] = codes) -> int:
                return codes.setdefault(plain_code(cell).casefold(), len(codes))

            values = column(self.sheet, f"strata {i + 1}", read).astype(np.intp)
            found = np.unique(found * len(codes) + values, return_inverse=True)[1]
        if found.max() >= MOST_STRATA:
            raise self.sheet.error(
                None, f"strata makes over {MOST_STRATA:,} strata: use coarser ones."
            )
        return found

    @property
    def is_stratified(self) -> bool:
        return bool(self.sheet.format.strata)

    def stratified(self, test: str) -> str:
        """Note and return the test's full name, if there are strata."""
        if not self.is_stratified:
            return ""
        by = listed(self.sheet.format.strata)
        named = f"{test}, stratified by {by} ({self.stratum.max() + 1} strata)"
        self.notes.append(f"The test is {named}.")
        return named

    def shared_strata(self, n: Array, pair: list[int]) -> Flags:
        """Given patients by [stratum, group], the strata that hold both groups of a pair."""
        if not (found := (n[:, pair] > 0).all(axis=1)).any():
            name = self.groups.names[pair[0]]
            raise self.sheet.error(
                None, f"no stratum has both {name} and its control: check strata."
            )
        return np.asarray(found)

    @cached_property
    def stage(self) -> Indices:
        """Counted from 0."""

        def read(cell: Any) -> float:
            if not (stage := stage_number(cell)):
                raise Unreadable("must be a whole number, 1 or more: the number of its stage.")
            if stage > self.analyses:
                raise Unreadable(
                    f"is past the design's last analysis, {self.analyses}: check the design."
                )
            return stage

        if "stage" in self.sheet.columns:
            return column(self.sheet, "stage", read).astype(np.intp) - 1
        if "analysis_date" in self.sheet.columns and len(distinct(self.sheet, "analysis_date")) > 1:
            raise self.sheet.error(None, "there are several analyses, but no column stage: add it.")
        return np.zeros(len(self.sheet.rows), np.intp)

    def by_stratum(self, values: Any) -> Array:
        """Totals by [stratum, group, stage]. What is NaN adds nothing."""
        cells = (self.stratum, self.group, self.stage)
        shape = (self.stratum.max() + 1, len(self.variances), self.stage.max() + 1)
        weights = np.broadcast_to(np.nan_to_num(values), len(self.group))
        found = np.bincount(np.ravel_multi_index(cells, shape), weights, np.prod(shape))
        return found.astype(float).reshape(shape)

    def total(self, values: Any) -> Array:
        """By [group, stage]."""
        return np.asarray(self.by_stratum(values).sum(axis=0))

    def show(self, values: Array, *names: str) -> None:
        self.shown.update(per_group(self.group, len(self.variances), values, *names))

    def patients(self, outcome: Array, *figures: str) -> Sizes:
        """Where each row is a patient. The figures are shown for each group."""
        n, missing = self.total(~np.isnan(outcome)), self.total(np.isnan(outcome))
        self.check_patients()
        self.sheet.leave_out("with no outcome", missing.sum())
        self.show(outcome, "patients", "missing", *figures)
        return Sizes(n, missing, n, self.by_stratum(~np.isnan(outcome)))

    def check_patients(self, within: Indices | None = None) -> None:
        """Each patient appears once, or once within each analysis."""
        if "id" not in self.sheet.columns:
            return
        keys: list[Any] = [str(cell).strip().casefold() for cell in self.sheet.cells("id")]
        if totals := (ids := set(keys)) & {"total", "totals", "grand total"}:
            raise self.sheet.error(keys.index(totals.pop()), "it is a row of totals: remove it.")
        if len(ids) < len(keys):
            keys = [None if is_missing(key) else key for key in keys]
            if within is not None:
                keys = [key and (key, j) for key, j in zip(keys, within.tolist(), strict=True)]
            self._check_once(
                keys, "", "give each patient one row and an id of their own, or set where"
            )

    def check_one_row_each(self, what: str) -> None:
        self._check_once(
            list(zip(self.stratum, self.group, self.stage, strict=True)),
            what,
            self._remedy("give each one row"),
        )

    def _remedy(self, remedy: str) -> str:
        return remedy + ", or add a column stage" * ("stage" not in self.sheet.columns)

    def _check_once(self, keys: Sequence[Any], what: str, remedy: str) -> None:
        first: dict[Any, int] = {}
        for row, key in enumerate(keys):
            if key is not None and first.setdefault(key, row) != row:
                what = what or f"patient id {shown(self.sheet.columns['id'][row])}"
                earlier = self.sheet.rows[first[key]]
                raise self.sheet.error(row, f"the {what} is repeated from row {earlier}: {remedy}.")

    def check_present(self, table: Array, groups: Sequence[int], j: int) -> None:
        for group in groups:
            if not table[group, j] and group not in self.excused:
                also = " and went_on" * bool(self.sheet.format.went_on)
                raise self.sheet.error(
                    None,
                    f"{self.groups.names[group]} has no outcomes in stage {j + 1}: add them, or "
                    f"check the stages{also}.",
                )
