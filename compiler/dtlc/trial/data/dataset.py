"""A sheet beside its trial's plan: the group, stage, stratum and covariates of each row."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.arrays import Array, Indices
from dtlc.simulation.layout import Layout
from dtlc.trial.data.account import Columns
from dtlc.trial.data.arms import codes_and_labels, groups_of
from dtlc.trial.data.cells import column, distinct
from dtlc.trial.data.covariates import Covariate, read_covariates
from dtlc.trial.data.patients import check_patients, first_repeat
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.groups import Groups
from dtlc.trial.settings.values import Unreadable, plain_code, word

MOST_STRATA = 10_000
_ORDINALS = ("first one i", "second two ii", "third three iii", "fourth four iv", "fifth five v")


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
    notes: list[str] = field(default_factory=list)
    """How the data were taken. It grows as an endpoint reads them."""

    @property
    def analyses(self) -> int:
        return int(self.plan.sizes.shape[1])

    @cached_property
    def _group_of(self) -> dict[Any, int]:
        cells, names = self.sheet.cells("arm"), {name.casefold() for name in self.groups.names}
        # An arm may have a name that elsewhere marks a missing cell.
        for cell in distinct(self.sheet, "arm"):
            if isinstance(cell, str) and is_missing(cell) and cell.casefold() in names:
                cells[:] = [f'"{c}"' if c is not None and str(c) == cell else c for c in cells]
                self.sheet.distinct.clear()
        return groups_of(self.sheet, self.groups)

    @cached_property
    def group(self) -> Indices:
        return column(self.sheet, "arm", self._group_of.__getitem__).astype(np.intp)

    @property
    def codes(self) -> Columns:
        return codes_and_labels(self.sheet, self.groups, self._group_of)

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

    def check_patients(self, outcome: Array) -> None:
        """That each row is one. A table of frequencies has every outcome once in each group."""
        check_patients(self.sheet)
        if "n" not in self.sheet.columns:
            return
        rows = np.unique(np.column_stack([self.stratum, self.group, self.stage, outcome]), axis=0)
        if len(rows) == len(outcome) >= 2 * len(set(outcome.tolist())):
            cause = f"{self.sheet.heading('n')} seems to count the patients with each outcome"
            raise self.sheet.error(
                None, f"{cause}: give a row for each patient, or each group's n and events."
            )

    @cached_property
    def derivations(self) -> NDArray[np.object_] | None:
        """ADaM marks a record that was not observed, but derived, by its DTYPE."""
        if "derivation" not in self.sheet.columns:
            return None
        cells = self.sheet.cells("derivation")
        kinds = {cell: "" if is_missing(cell) else plain_code(cell) for cell in set(cells)}
        return np.array([kinds[cell] for cell in cells], dtype=object)

    def check_one_row_each(self, what: str) -> None:
        keys = list(zip(self.stratum, self.group, self.stage, strict=True))
        if (pair := first_repeat(keys)) is not None:
            cause = f"the {what} is repeated from row {self.sheet.rows[pair[0]]}"
            stage = "" if "stage" in self.sheet.columns else ", or add a column stage"
            raise self.sheet.error(pair[1], f"{cause}: give each one row{stage}.")
