"""A patient who has rows, but none at the visit that `where` picks, has a missing outcome."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import compress
from operator import itemgetter
from typing import Any

from dtlc.trial.data.headings import with_pair
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.data.sorting import NOT_WANTED, PATIENTS, Sorter
from dtlc.trial.data.sources import Row
from dtlc.trial.settings.values import plain_code, word

OF_THE_PATIENT = ("arm", "stage", "site", "population", "parameter", "analysis_date")
"""A `where` on one of these picks patients: those of an extract, or those who have a parameter."""
OUTCOMES = (*PATIENTS, "change", "exposure", "event", "censored", "early_event", "early_censored")
OF_THE_VISIT = ("visit", "parameter", "analysis_flag", "where")
_OF_A_RECORD = re.compile(r"anl\d+fl|dtype")
_VISIT = re.compile(r"a?visit.*|(study)?(day|week|wk|month)s?|time(point)?|atpt.*|followup|wave")


class OtherRows:
    """Those that `where` did not pick. A long file has many, so little is kept of each."""

    def __init__(self, sheet: Sheet, sorter: Sorter) -> None:
        self.sheet, self.sorter = sheet, sorter
        self.id_parts = [part for part in sorter.places if part.split()[0] == "id"]
        self.ids: list[str] = []
        self.labels: dict[str, list[Any]] = {part: [] for part in sorter.deciding}
        self.latest: dict[str, tuple[int, Row]] = {}
        """One whole row of each patient, with its number."""

    def add(self, numbers: Iterable[int], rows: Sequence[Row]) -> None:
        if not self.id_parts:
            return
        places = self.sorter.places
        ids = _ids([map(itemgetter(places[part]), rows) for part in self.id_parts])
        self.ids += ids
        self.latest.update(zip(ids, zip(numbers, rows, strict=True), strict=True))
        for part, cells in self.labels.items():
            cells.extend(map(itemgetter(places[part]), rows))

    def add_absent_patients(self) -> None:
        """Each gets a row in the sheet, with no outcome."""
        sheet = self.sheet
        if not sheet.left_out[NOT_WANTED] or sheet.columns.keys().isdisjoint(PATIENTS):
            return
        if not self.id_parts:
            self._point_out_no_id()
            return
        picked = _ids([sheet.columns[part] for part in self.id_parts])
        absent = {one for one in self.latest.keys() - picked if not is_missing(one)}
        if not (absent and (by_visit := self._parts_by_visit(picked))):
            return
        # An arm or a stage that the visit has not reached counts only in an open report.
        seen = {p: {*map(word, {*sheet.columns[p]})} for p in self.labels if p in ("arm", "stage")}
        is_seen = cache(lambda part, cell: word(cell) in seen[part] or sheet.format.is_blind)
        for patient, known in self._in_the_population(absent, by_visit).items():
            if "arm" in known and all(map(is_seen, known, known.values())):
                self._append(*self.latest[patient], known)
        self._put_in_order()

    def _in_the_population(self, absent: set[str], by_visit: set[str]) -> dict[str, dict[str, Any]]:
        """Those who have a row that the rest of `where` picks, each with their arm and stage."""
        others, found = self.sorter.wanted.keys() - by_visit, dict[str, dict[str, Any]]()
        is_wanted, is_empty = cache(self.sorter.is_wanted), cache(is_missing)
        for row in compress(range(len(self.ids)), map(absent.__contains__, self.ids)):
            if all(is_wanted(part, self.labels[part][row]) for part in others):
                known = found.setdefault(self.ids[row], {})
                for part in ("arm", "stage"):
                    if part in self.labels and not is_empty(cell := self.labels[part][row]):
                        known[part] = cell
        return found

    def _parts_by_visit(self, picked: list[str]) -> set[str]:
        """Those of `where` that pick among a patient's rows, and not among patients."""

        def varies(part: str) -> bool:
            cells = [*self.labels[part], *self.sheet.columns[part]]
            names = {cell: plain_code(cell).casefold() for cell in set(cells)}
            pairs = set(zip([*self.ids, *picked], map(names.__getitem__, cells), strict=True))
            # What is true of a patient may be on only one of their rows. A record's flag may not.
            counts_blanks = bool(_OF_A_RECORD.fullmatch(word(self.sheet.heading(part))))
            blanks = set() if counts_blanks else set(filter(is_missing, names.values()))
            ids = [one for one, name in pairs if one and name not in blanks]
            return len(ids) > len(set(ids))

        places = self.sorter.places
        fixed = {places[part] for part in OF_THE_PATIENT if part in places}
        parts = {part for part in self.sorter.wanted if places[part] not in fixed}
        named = set(filter(self._is_visit, parts))
        # An id that is in two arms is two people, as when each study numbers its own.
        if parts == named or varies("arm"):
            return named
        return named | set(filter(varies, parts - named))

    def _is_visit(self, part: str) -> bool:
        places = self.sorter.places
        heading = word(self.sheet.heading(part))
        return places[part] == places.get("visit") or bool(_VISIT.fullmatch(heading))

    def _append(self, number: int, row: Row, known: dict[str, Any]) -> None:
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
        if not sheet.headings.lacks("id") and any(map(self._is_visit, self.sorter.wanted)):
            example = with_pair("columns", sheet.format.columns, "id", "NAME")
            sheet.warn(
                "No column identifies a patient, so those with no row at this visit are not "
                f"counted as missing. To count them, set {example}."
            )


def _ids(columns: Sequence[Iterable[Any]]) -> list[str]:
    """As `plain_code` would give them, but fast enough for a million."""
    texts = [[str(c).strip().casefold().removesuffix(".0") for c in cells] for cells in columns]
    return texts[0] if len(texts) == 1 else [*map("/".join, zip(*texts, strict=True))]
