"""A sheet beside its trial's plan: which group and stage each row belongs to, and their sums."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.simulation.layout import Layout
from dtlc.trial.datasets.account import Columns, per_group
from dtlc.trial.datasets.arms import codes_and_labels, groups_of
from dtlc.trial.datasets.cells import column, distinct
from dtlc.trial.datasets.covariates import Covariate, read_covariates
from dtlc.trial.datasets.patients import check_patients, first_repeat
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.groups import Groups
from dtlc.trial.settings.values import Unreadable, plain_code, word

MOST_STRATA = 10_000
_ORDINALS = ("first one i", "second two ii", "third three iii", "fourth four iv", "fifth five v")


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


def _labelled_stage(label: str | None) -> int | None:
    """As in "Stage 2", "Part II" or "Second"."""
    rest = re.sub("stage|analysis|look|cohort|part", "", word(label or ""))
    found = (n for n, names in enumerate(_ORDINALS, 1) if rest in names.split())
    return stage_number(label) or next(found, None)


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
    is_stagewise: bool = False
    """Whether each stage is to be tested alone."""
    only_stage: int | None = None
    """Set where the tables in hand hold that one stage, in the place of the first."""
    is_one_pair: bool = False
    """Whether the trial has other groups than these two."""
    by_period: bool = False
    """Whether the trial's periods are among the strata."""

    @property
    def analyses(self) -> int:
        return int(self.plan.sizes.shape[1])

    def in_stage(self, j: int, is_open: Flags) -> "Dataset":
        """For a test of that stage alone, which adds nothing to the account of what was read."""
        view, closed = copy(self), frozenset(np.flatnonzero(~is_open).tolist())
        vars(view).update(shown={}, notes=[], excused=closed, only_stage=j)
        return view

    def stage_name(self, j: int) -> str:
        return f"stage {(self.only_stage or j) + 1}"

    @cached_property
    def group(self) -> Indices:
        cells, names = self.sheet.cells("arm"), {name.casefold() for name in self.groups.names}
        # An arm may have a name that elsewhere marks a missing cell.
        for cell in distinct(self.sheet, "arm"):
            if isinstance(cell, str) and is_missing(cell) and cell.casefold() in names:
                cells[:] = [f'"{c}"' if c is not None and str(c) == cell else c for c in cells]
                self.sheet.distinct.clear()
        found = groups_of(self.sheet, self.groups)
        self.shown.update(codes_and_labels(self.sheet, self.groups, found))
        return column(self.sheet, "arm", found.__getitem__).astype(np.intp)

    @cached_property
    def strata(self) -> list[Indices]:
        """For each of their columns: each row's value, as a number from 0."""
        found = []
        for i in range(len(self.sheet.setting("strata"))):
            codes: dict[str, int] = {}

            def read(cell: Any, codes: dict[str, int] = codes) -> int:
                return codes.setdefault(plain_code(cell).casefold(), len(codes))

            found.append(column(self.sheet, f"strata {i + 1}", read).astype(np.intp))
        return found

    @cached_property
    def stratum(self) -> Indices:
        """Each combination of the strata's values is one."""
        found = np.zeros(len(self.group), np.intp)
        for values in self.strata:
            found = np.unique(found * (values.max() + 1) + values, return_inverse=True)[1]
        if found.max() >= MOST_STRATA:
            raise self.sheet.error(
                None, f"strata makes over {MOST_STRATA:,} strata: use coarser ones."
            )
        return found

    @cached_property
    def covariates(self) -> list[Covariate]:
        return read_covariates(self.sheet)

    @property
    def is_stratified(self) -> bool:
        return self.by_period or bool(self.sheet.format.strata)

    def named(self, test: str) -> str:
        """Note and return the test's full name, if there are strata or covariates."""
        # Reading the covariates marks their columns as used, so that comes first.
        if not (self.covariates or self.is_stratified):
            return ""
        is_counted = self.is_stratified and not self.by_period
        named = test + (f" ({self.stratum.max() + 1} strata)" if is_counted else "")
        self.notes.append(f"The test is {named}.")
        return named

    def shared_strata(self, n: Array, pair: list[int]) -> Flags:
        """Given patients by [stratum, group], the strata that hold both groups of a pair."""
        if not (found := (n[:, pair] > 0).all(axis=1)).any():
            name = self.groups.names[pair[0]]
            where = "" if self.only_stage is None else f" in {self.stage_name(0)}"
            raise self.sheet.error(
                None, f"no stratum has both {name} and its control{where}: check strata."
            )
        return np.asarray(found)

    @cached_property
    def stage(self) -> Indices:
        """Counted from 0."""

        def read(cell: Any) -> float:
            if not (
                stage := _labelled_stage(self.sheet.label("stage", cell)) or stage_number(cell)
            ):
                raise Unreadable("must be a whole number, 1 or more: the number of its stage.")
            if stage > self.analyses:
                raise Unreadable(
                    f"is past the design's last analysis, {self.analyses}: check the design, and "
                    "its stages or schedule."
                )
            return stage

        if "stage" in self.sheet.columns:
            return column(self.sheet, "stage", read).astype(np.intp) - 1
        if "analysis_date" in self.sheet.columns and len(distinct(self.sheet, "analysis_date")) > 1:
            raise self.sheet.error(None, "there are several analyses, but no column stage: add it.")
        return np.zeros(len(self.sheet.rows), np.intp)

    @cached_property
    def _cell(self) -> tuple[Indices, tuple[int, int, int]]:
        """Each row's place in a flat table by [stratum, group, stage], and that table's shape."""
        shape = (int(self.stratum.max()) + 1, len(self.variances), int(self.stage.max()) + 1)
        return (self.stratum * shape[1] + self.group) * shape[2] + self.stage, shape

    def by_stratum(self, values: Any) -> Array:
        """Totals by [stratum, group, stage]. What is NaN adds nothing."""
        (places, shape), weights = self._cell, np.where(np.isnan(values), 0.0, values)
        found = np.bincount(places, np.broadcast_to(weights, len(places)), np.prod(shape))
        return found.astype(float).reshape(shape)

    def rows_of(self, groups: list[int], j: int, outcome: Array) -> Indices:
        """Their patients with an outcome by the analysis j, or in the one stage that is in hand."""
        is_in = self.stage <= j if self.only_stage is None else self.stage == self.only_stage
        return np.flatnonzero(is_in & np.isin(self.group, groups) & ~np.isnan(outcome))

    def total(self, values: Any) -> Array:
        """By [group, stage]."""
        return np.asarray(self.by_stratum(values).sum(axis=0))

    def show(self, values: Array, *names: str) -> None:
        self.shown.update(per_group(self.group, len(self.variances), values, *names))

    def patients(self, outcome: Array, *figures: str) -> Sizes:
        """Where each row is a patient. The figures are shown for each group."""
        is_known = ~np.isnan(outcome)
        by_stratum = self.by_stratum(is_known)
        n, missing = by_stratum.sum(axis=0), self.total(~is_known)
        check_patients(self.sheet)
        self.sheet.leave_out("with no outcome", missing.sum())
        self.show(outcome, "patients", "missing", *figures)
        self.count_imputed(is_known)
        self._check_not_tallied(outcome)
        return Sizes(n, missing, n, by_stratum)

    def _check_not_tallied(self, outcome: Array) -> None:
        """A table of frequencies has every outcome once in each group."""
        if "n" not in self.sheet.columns:
            return
        rows = set(zip(self._cell[0].tolist(), outcome.tolist(), strict=True))
        if len(rows) == len(outcome) >= 2 * len({value for _, value in rows}):
            cause = f"{self.sheet.heading('n')} seems to count the patients with each outcome"
            raise self.sheet.error(
                None, f"{cause}: give a row for each patient, or each group's n and events."
            )

    def count_imputed(self, is_known: Flags) -> None:
        """ADaM marks a record that was not observed, but derived, by its DTYPE."""
        if "derivation" not in self.sheet.columns:
            return
        cells = self.sheet.cells("derivation")
        kinds = {cell: plain_code(cell) for cell in set(cells) if not is_missing(cell)}
        is_imputed = is_known & np.fromiter(map(kinds.__contains__, cells), bool, len(cells))
        self.shown["imputed"] = np.bincount(self.group, is_imputed, len(self.variances))
        self.sheet.imputed.clear()
        self.sheet.imputed.update(kinds[cells[row]] for row in np.flatnonzero(is_imputed))

    def check_one_row_each(self, what: str) -> None:
        keys = list(zip(self.stratum, self.group, self.stage, strict=True))
        if (pair := first_repeat(keys)) is not None:
            cause = f"the {what} is repeated from row {self.sheet.rows[pair[0]]}"
            stage = "" if "stage" in self.sheet.columns else ", or add a column stage"
            raise self.sheet.error(pair[1], f"{cause}: give each one row{stage}.")

    def check_present(self, table: Array, groups: Sequence[int], j: int) -> None:
        for group in groups:
            if not table[group, j] and group not in self.excused:
                also = " and went_on" if self.sheet.format.went_on else ""
                raise self.sheet.error(
                    None,
                    f"{self.groups.names[group]} has no outcomes in {self.stage_name(j)}: add "
                    f"them, or check the stages{also}.",
                )
