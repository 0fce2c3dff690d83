"""The data of a trial with no control, read as a two-arm trial for each pair."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.runtime.trial import Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.datasets.cells import distinct
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.records import Records
from dtlc.trial.groups import Groups
from dtlc.trial.settings.values import plain_code
from dtlc.trial.spec import Spec


def with_own_names(sheet: Sheet, spec: Spec) -> Spec:
    """Equal arms that have no names may take those of the data, in any order."""
    names = sorted({plain_code(c) for c in distinct(sheet, "arm") if not is_missing(c)})
    is_free = not (spec.has_names or spec.data.arm_codes) and spec.groups.are_equal
    if is_free and len(names) == spec.arms and not all(map(spec.groups.knows, names)):
        return spec.with_names(spec.data.control, tuple(names))
    return spec


def naming(text: str, rival: str) -> str:
    """A pair is read as an arm and its control, which here has a name."""
    return re.sub(r"\b(its|the) control\b", lambda _: rival, text)


class PairData:
    """Of the arms k < m, the pair's test is of k against m."""

    def __init__(self, spec: Spec, sheet: Sheet, plan: Trial) -> None:
        if not sheet.columns.keys().isdisjoint(("estimate", "ratio", "z")):
            raise sheet.error(
                None, "an estimate is for one pair only: give patients, or each arm's summaries."
            )
        self.spec, self.layout = spec, spec.groups.layout(plan)
        self.whole = Dataset(sheet, spec.groups, self.layout, np.square(plan.sd))
        if absent := set(range(spec.arms)) - set(self.whole.group.tolist()):
            raise sheet.error(
                None, f"{spec.names[min(absent)]} has no rows: add them, or check arms."
            )
        self.data = {pair: self._view(*pair) for pair in combinations(range(spec.arms), 2)}
        self.records: dict[tuple[int, int], Records] = {}
        for pair, data in self.data.items():
            with self._named(pair[1]):
                self.records[pair] = spec.reads.records(data, spec.pace)
            sheet.used.update(data.sheet.used)

    def _view(self, k: int, m: int) -> Dataset:
        whole, names = self.whole, self.spec.names
        rows = np.flatnonzero(np.isin(whole.group, (k, m)))
        view = whole.sheet.view({part: part for part in whole.sheet.places}, rows.tolist())
        view.used.add("arm")
        groups, layout = Groups((names[k],), names[m], True), Layout(self.layout.sizes[[m, k]], 1)
        data = Dataset(
            view, groups, layout, whole.variances[[m, k]], is_one_pair=self.spec.arms > 2
        )
        vars(data)["group"] = (whole.group[rows] == k).astype(np.intp)
        return data

    @contextmanager
    def _named(self, rival: int) -> Iterator[None]:
        try:
            yield
        except DtlcError as error:
            raise DtlcError(naming(str(error), self.spec.names[rival])) from None

    def contrast(self, k: int, m: int, j: int) -> Contrast:
        with self._named(m):
            return self.records[k, m].contrast(0, j)

    def source_of(self, arm: int) -> tuple[tuple[int, int], int]:
        """A pair that has the arm, and its row there."""
        return ((0, arm), 0) if arm else ((0, 1), 1)

    @cached_property
    def by_arm(self) -> Records:
        """With a row for each arm in the tables of sizes. It has no test of its own."""
        stages = max(one.added.n.shape[1] for one in self.records.values())

        def gathered(name: str, padding: str) -> Array:
            rows = []
            for pair, row in map(self.source_of, range(self.spec.arms)):
                own = self.records[pair]
                values = getattr(own if name == "counted" else own.added, name)[row]
                rows.append(np.pad(values, (0, stages - len(values)), padding))  # type: ignore[call-overload]
            return np.array(rows, dtype=float)

        added = Sizes(*(gathered(name, "constant") for name in ("n", "missing", "rows")))
        return replace(self.records[0, 1], added=added, counted=gathered("counted", "edge"))

    @property
    def flaws(self) -> list[str]:
        found = self.data.items()
        return [naming(f, self.spec.names[m]) for (_, m), one in found for f in one.flaws.values()]
