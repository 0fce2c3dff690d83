"""An outcome as it was read. It is read once, and every test takes some of its rows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.trial.data.account import Columns, per_group
from dtlc.trial.data.dataset import Dataset


@dataclass(frozen=True)
class Rows:
    """Each is a patient, or sums up the patients whom one stage adds to a group."""

    source: Dataset
    groups: int
    place: Indices
    """In the sheet."""
    group: Indices
    stage: Indices
    """The first analysis that sees the row, from 0."""
    stratum: Indices
    n: Array
    missing: Array
    """Its patients with an outcome, and with none."""
    values: Mapping[str, Array]
    """The endpoint's own. `outcome` is always among them."""
    are_patients: bool
    by_period: bool = False
    """Whether the trial's periods are among the strata."""

    @classmethod
    def of_summaries(cls, data: Dataset, n: Array, **values: Array) -> Self:
        place, groups = np.arange(len(n)), len(data.groups.names)
        return cls(
            data, groups, place, data.group, data.stage, data.stratum, n, 0 * n, values, False
        )

    @classmethod
    def of_patients(cls, data: Dataset, outcome: Array, **values: Array) -> Self:
        """A missing outcome is NaN."""
        missing = np.isnan(outcome).astype(float)
        rows = cls.of_summaries(data, 1 - missing, outcome=outcome, **values)
        data.check_patients(outcome)
        data.sheet.leave_out("with no outcome", missing.sum())
        return replace(rows, missing=missing, are_patients=True)

    @property
    def outcome(self) -> Array:
        return self.values["outcome"]

    @property
    def stages(self) -> int:
        return int(self.stage.max()) + 1

    @property
    def is_stratified(self) -> bool:
        return self.by_period or bool(self.source.sheet.format.strata)

    def where(self, is_kept: Flags) -> Self:
        if is_kept.all():
            return self
        names = ("place", "group", "stage", "stratum", "n", "missing")
        places = np.flatnonzero(is_kept)
        kept: dict[str, Any] = {name: getattr(self, name)[places] for name in names}
        values = {name: own[places] for name, own in self.values.items()}
        return replace(self, values=values, **kept)

    def at(self, j: int) -> Self:
        """Those with an outcome, as the analysis j sees them."""
        return self.where((self.stage <= j) & (self.missing == 0))

    def latest(self) -> Self:
        return self.at(self.stages - 1)

    def totals(self, values: Array | Flags) -> Array:
        """By [stratum, group]."""
        strata = int(self.stratum.max(initial=0)) + 1
        cells = self.stratum * self.groups + self.group if strata > 1 else self.group
        return np.bincount(cells, values, strata * self.groups).astype(float).reshape(strata, -1)

    def by_group(self, values: Array | Flags) -> Array:
        return np.bincount(self.group, values, self.groups).astype(float)

    def by_stage(self, values: Array) -> Array:
        """By [group, stage]."""
        cells = self.groups * self.stages
        found = np.bincount(self.group * self.stages + self.stage, values, cells)
        return found.astype(float).reshape(self.groups, self.stages)

    def shown(self, *figures: str) -> Columns:
        """Each group's counts, and for patients these figures of their outcomes."""
        if not self.are_patients:
            return {"patients": self.by_group(self.n)}
        return per_group(self.group, self.groups, self.outcome, "patients", "missing", *figures)

    def imputed(self) -> list[Counter[str]] | None:
        """For each group, its outcomes that were derived, by kind. None if the data do not say."""
        if not self.are_patients or (kinds := self.source.derivations) is None:
            return None
        seen = self.latest()
        own = (kinds[seen.place[seen.group == group]] for group in range(self.groups))
        return [Counter(filter(None, one.tolist())) for one in own]
