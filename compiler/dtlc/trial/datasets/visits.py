"""A patient who has rows, but none at the visit that `where` picks, has a missing outcome."""

import re
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from dtlc.trial.datasets.headings import with_pair
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.datasets.sorting import NOT_WANTED, PATIENTS, Sorter
from dtlc.trial.datasets.sources import Row
from dtlc.trial.settings.values import plain_code, word

OF_THE_PATIENT = ("arm", "stage", "site", "population", "analysis_date")
"""A `where` on one of these picks patients, or a whole extract."""
OUTCOMES = (*PATIENTS, "change", "exposure", "event", "censored", "early_event", "early_censored")
OF_THE_VISIT = ("visit", "parameter", "analysis_flag", "where")
_VISIT = re.compile(r"a?visit.*|(study)?(day|week|wk|month)s?|time(point)?|atpt.*|followup|wave")
Id = tuple[str, ...]
Labels = dict[str, Any]
"""A row's arm, its stage, and its cells that `where` looks at."""


class OtherRows:
    """Those that `where` did not pick. A long file has many, so little is kept of each."""

    def __init__(self, sheet: Sheet, sorter: Sorter) -> None:
        self.sheet, self.sorter = sheet, sorter
        self.id_parts = [part for part in sorter.places if part.split()[0] == "id"]
        self.first: dict[Any, tuple[int, Row]] = {}
        self.keys: dict[Any, dict[Any, None]] = {}
        """By the cells of a patient's id, as is `first`: the sorter's key of each of their rows."""
        self._shared: dict[Any, Any] = {}

    def add(self, number: int, row: Row) -> None:
        if not self.id_parts:
            return
        cells, key = tuple(row[self.sorter.places[p]] for p in self.id_parts), self.sorter.key(row)
        if cells not in self.first:
            self.first[cells], self.keys[cells] = (number, row), {}
        self.keys[cells][self._shared.setdefault(key, key)] = None

    def add_absent_patients(self) -> None:
        """Each gets a row in the sheet, with no outcome."""
        sheet = self.sheet
        if not sheet.left_out[NOT_WANTED] or sheet.columns.keys().isdisjoint(PATIENTS):
            return
        if not self.id_parts:
            self._point_out_no_id()
            return
        picked = [*map(_id, zip(*(sheet.columns[part] for part in self.id_parts), strict=True))]
        absent = {_id(cells): cells for cells in reversed(self.first)}
        if not (absent := {key: absent[key] for key in absent.keys() - {None, *picked}}):
            return
        labels = self._labels(picked)
        if not (by_visit := self._parts_by_visit(labels)):
            return
        # An arm or a stage that the visit has not reached is not in this analysis.
        seen = {p: set(map(word, set(sheet.columns[p]))) for p in self.sorter.deciding[:2]}
        others = self.sorter.wanted.keys() - by_visit
        for key, cells in absent.items():
            own = [r for r in labels[key] if all(self.sorter.is_wanted(p, r[p]) for p in others)]
            known = {p: r[p] for r in own for p in ("arm", "stage") if not is_missing(r.get(p))}
            if "arm" in known and all(word(cell) in seen[part] for part, cell in known.items()):
                self._append(*self.first[cells], known)
        self._put_in_order()

    def _labels(self, picked: list[Id | None]) -> dict[Id | None, list[Labels]]:
        parts, found = self.sorter.deciding, dict[Id | None, list[Labels]]()
        each = {key: dict(zip(parts, key, strict=True)) for key in self._shared}
        for cells, keys in self.keys.items():
            found.setdefault(_id(cells), []).extend(map(each.__getitem__, keys))
        for key, *cells in zip(picked, *(self.sheet.columns[p] for p in parts), strict=True):
            found.setdefault(key, []).append(dict(zip(parts, cells, strict=True)))
        found.pop(None, None)
        return found

    def _parts_by_visit(self, labels: dict[Id | None, list[Labels]]) -> set[str]:
        """Those of `where` that pick among a patient's rows, and not among patients."""

        def varies(part: str) -> bool:
            return any(len({plain_code(r[part]) for r in own}) > 1 for own in labels.values())

        places = self.sorter.places
        fixed = {places[part] for part in OF_THE_PATIENT if part in places}
        parts = [part for part in self.sorter.wanted if places[part] not in fixed]
        # An id that is in two arms is two people, as when each study numbers its own.
        arms = (
            {word(r["arm"]) for r in own if not is_missing(r["arm"])} for own in labels.values()
        )
        has_true_ids = all(len(own) < 2 for own in arms)
        return {part for part in parts if self._is_visit(part) or (has_true_ids and varies(part))}

    def _is_visit(self, part: str) -> bool:
        places = self.sorter.places
        heading = word(self.sheet.heading(part))
        return places[part] == places.get("visit") or bool(_VISIT.fullmatch(heading))

    def _append(self, number: int, row: Row, known: Labels) -> None:
        """A label that the patient lacks is the last row's, and only places them in the counts."""
        sheet = self.sheet
        for part, cells in sheet.columns.items():
            cell = known.get(part, row[self.sorter.places[part]])
            if part in (*OUTCOMES, "derivation"):
                cell = "missing"
            elif part.split()[0] in OF_THE_VISIT or is_missing(cell):
                cell = cells[-1]
            cells.append(cell)
        for place, cells in sheet.asides.items():
            cells.append(row[place])
        sheet.rows.append(number)
        sheet.absent.add(number)
        sheet.left_out[NOT_WANTED] -= 1

    def _put_in_order(self) -> None:
        sheet = self.sheet
        if sheet.absent:
            in_order = itemgetter(*sorted(range(len(sheet.rows)), key=sheet.rows.__getitem__))
            for cells in (sheet.rows, *sheet.columns.values(), *sheet.asides.values()):
                cells[:] = in_order(cells)

    def _point_out_no_id(self) -> None:
        sheet = self.sheet
        if not sheet.headings.has_no_id and any(map(self._is_visit, self.sorter.wanted)):
            example = with_pair("columns", sheet.format.columns, "id", "NAME")
            sheet.warn(
                "No column identifies a patient, so those with no row at this visit are not "
                f"counted as missing. To count them, set {example}."
            )


def _id(cells: Sequence[Any]) -> Id | None:
    return None if any(map(is_missing, cells)) else tuple(plain_code(c).casefold() for c in cells)
