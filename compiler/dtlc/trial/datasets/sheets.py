"""Find the table in a file or a data frame, and account for every row."""

import gc
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from operator import itemgetter
from typing import Any, SupportsInt

from dtlc.errors import DtlcError
from dtlc.trial.datasets.data_format import DataFormat
from dtlc.trial.datasets.headings import Headings, Place
from dtlc.trial.datasets.opening import open_source
from dtlc.trial.datasets.sources import HEADER_WITHIN, MAX_ROWS, Damaged, Row, Source, too_many_rows
from dtlc.trial.settings.values import plain_code, word

MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "missing", ".", "-", "?"]
)
LABELS = ("arm", "stage", "id")
COUNTS = ("n", "events")
"""Neither these nor the labels can be missing, so a code for no value is a value in them."""
REMARK, NOT_WANTED = "of remarks", "not picked by where"
_TOTAL = re.compile(r"(grand|sub)?(totals?|sum)|overall|all(arms|groups|patients|stages)?")


@dataclass(frozen=True)
class Sheet:
    """`rows` has the number by which a reader would find each row."""

    name: str
    fingerprint: str
    source: Source
    headings: Headings
    header: list[str]
    places: dict[str, Place]
    columns: dict[str, list[Any]]
    rows: list[int]
    total: int = 0
    """All the rows but the header."""
    left_out: Counter[str] = field(default_factory=Counter)
    used: set[str] = field(default_factory=set)
    alerts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """These four grow as the columns are read. `used` has parts, and settings."""

    def error(self, row: int | None, cause: str) -> DtlcError:
        return DtlcError(f"{self.name}{'' if row is None else f', row {self.rows[row]}'}: {cause}")

    def leave_out(self, reason: str, rows: SupportsInt) -> None:
        self.left_out[reason] += int(rows)

    def heading(self, part: str) -> str:
        return self.header[self.places[part].column]

    @property
    def format(self) -> DataFormat:
        return self.headings.format

    def setting(self, name: str) -> Any:
        """One that only some data use, so that the rest can be pointed out."""
        self.used.add(name)
        return getattr(self.format, name)

    def choose(self, *parts: str) -> str:
        """Of parts that say the same thing, the one that is there, or that a setting names."""
        found = [part for part in parts if part in self.columns]
        found = [part for part in found if part in self.headings.named] or found
        if len(found) > 1:
            both = " and ".join(map(self.heading, found))
            raise self.error(
                None,
                f"there are both {both}: choose with columns = "
                f"{found[0]}={self.heading(found[0])}.",
            )
        return found[0]

    def label(self, part: str, cell: Any) -> str | None:
        return self.source.labels.get(self.places[part].column, {}).get(plain_code(cell))

    def codes(self, part: str) -> tuple[str, ...]:
        return () if part in (*LABELS, *COUNTS) or part.startswith("where") else self.format.missing

    def cells(self, part: str) -> list[Any]:
        """With None for each of the user's codes for no value."""
        cells, codes = self.columns[part], {plain_code(c).casefold() for c in self.codes(part)}
        if part in self.used:
            return cells
        self.used.add(part)
        if codes:
            if split := set(map(",".join, pairwise(self.codes(part)))).intersection(cells):
                code = split.pop()
                cause = f"missing = {code} is two codes, but {self.heading(part)} holds it as one"
                raise self.error(None, f"{cause}: write {code.replace(',', '.')}.")
            absent = {cell for cell in set(cells) if plain_code(cell).casefold() in codes}
            cells[:] = [None if cell in absent else cell for cell in cells]
        if self.source.sheet is not None and Damaged in map(type, cells):
            row = list(map(type, cells)).index(Damaged)
            raise self.error(row, f"{self.heading(part)} = {cells[row]} {cells[row].reason}")
        if self.source.blanks_may_be_errors and "" in cells and part != "id":
            raise self.error(
                cells.index(""),
                f"{self.heading(part)} is blank or an error, which this kind of workbook does not "
                "tell apart: save it as .xlsx.",
            )
        return cells


def is_missing(cell: Any) -> bool:
    return cell is None or (str(cell).strip().casefold() in MISSING and type(cell) is not Damaged)


def read_sheet(data: Any, groups: Sequence[str], headings: Headings, form: str) -> Sheet:
    """`groups` are the names of the control and the arms, and `form` the likeliest columns."""
    with _no_collection():
        name, fingerprint, source = open_source(data, groups, headings)
        if headings.format.sheet is not None and source.sheet is None:
            raise DtlcError(f"sheet is for a workbook, and {name} is not one: remove it.")
        lines, above = iter(source.rows), []
        for _, header in islice(lines, HEADER_WITHIN):
            if headings.is_header(header):
                break
            above.append(header)
        else:
            likeliest = max(above, key=lambda row: sum(map(bool, map(str, row))), default=())
            if "arm" in headings.named:
                headings.places(likeliest, name)
            raise DtlcError(
                f"{name} has no header with the columns arm and stage, or with arm and an outcome. "
                f"{headings.advice(likeliest, form)}"
            )
        titles, places = [" ".join(str(c).split()) for c in header], headings.places(header, name)
        sheet = Sheet(name, fingerprint, source, headings, titles, places, {}, [])
        sheet.leave_out("above the header", len(above))
        _fill(sheet, lines, _Sorter(sheet, header, groups))
        return replace(sheet, total=len(sheet.rows) + sheet.left_out.total())


@contextmanager
def _no_collection() -> Iterator[None]:
    """Millions of new lists would have the garbage collector look at them over and over."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Sorter:
    """Tells a row of data from the other rows that a table holds."""

    def __init__(self, sheet: Sheet, header: Row, groups: Sequence[str]) -> None:
        self.sheet, self.header, self.groups = sheet, list(header), set(map(word, groups))
        self.places = {part: place.column for part, place in sheet.places.items()}
        self.wanted = {
            f"where {i}": {plain_code(value).casefold() for value in values.split("|")}
            for i, values in enumerate(sheet.format.where.values(), 1)
        }
        self.seen: dict[str, dict[str, None]] = {part: {} for part in self.wanted}
        sheet.used.update(self.wanted)
        deciding = ("arm", "stage", *self.wanted)
        self.key = itemgetter(*(self.places[part] for part in deciding if part in self.places))

    def is_wanted(self, part: str, cell: Any) -> bool:
        if isinstance(cell, Damaged):
            raise self.sheet.error(None, f"{self.sheet.heading(part)} = {cell} {cell.reason}")
        self.seen[part][plain_code(cell)] = None
        names = (plain_code(cell), self.sheet.label(part, cell) or plain_code(cell))
        return any(name.casefold() in self.wanted[part] for name in names)

    def reason(self, row: Row) -> str | None:
        """Why the row is left out, if it is."""
        filled = [cell for cell in row if not is_missing(cell)]
        if all(is_missing(row[place]) for place in self.places.values()):
            return "empty in the columns read" if filled else "empty"
        if list(row) == self.header:
            return "repeating the header"
        arm = row[self.places["arm"]]
        labels = [row[self.places["stage"]]] if "stage" in self.places else []
        if word(arm) not in self.groups:
            labels += [arm, *filled[:1] * (is_missing(arm) or "total" in word(filled[0]))]
        if any(isinstance(cell, str) and _TOTAL.fullmatch(word(cell)) for cell in labels):
            return "of totals"
        is_prose = len(filled) == 1 and len(str(filled[0]).split()) > 2
        if is_prose and word(filled[0]) not in self.groups:
            return REMARK
        wanted = [self.is_wanted(part, row[self.places[part]]) for part in self.wanted]
        return None if all(wanted) else NOT_WANTED


def _fill(sheet: Sheet, lines: Iterator[tuple[int, Row]], sorter: _Sorter) -> None:
    pick, width, source = itemgetter(*sorter.places.values()), len(sheet.header), sheet.source
    # Looking at every row would take too long, and most share their labels with one before.
    known: dict[Any, str | None] = {}
    cells, remark, arm = [], 0, sorter.places["arm"]
    for number, row in lines:
        if len(row) != width:
            row = _fitted(row, width, source.delimiter, f"{sheet.name}, row {number}")
        if (key := sorter.key(row)) in known:
            reason = known[key]
        elif (reason := sorter.reason(row)) in (None, NOT_WANTED) and not is_missing(row[arm]):
            known[key] = reason
        if reason is None:
            sheet.rows.append(number)
            cells.append(pick(row))
        else:
            sheet.left_out[reason] += 1
            remark = remark or number * (reason == REMARK)
    if len(cells) > MAX_ROWS:
        raise too_many_rows(sheet.name)
    if not cells and sheet.left_out[NOT_WANTED]:
        seen = [f"{sheet.heading(p)} has {', '.join([*own][:8])}" for p, own in sorter.seen.items()]
        raise sheet.error(None, f"no row meets where. {'; '.join(seen)}.")
    if not cells:
        raise DtlcError(f"{sheet.name} has a header and no rows: check the file.")
    if 0 < remark < sheet.rows[-1]:
        raise DtlcError(
            f"{sheet.name}, row {remark}: it has one cell, among rows of data. Split it into its "
            "columns, or remove it."
        )
    sheet.columns.update({p: list(map(itemgetter(i), cells)) for i, p in enumerate(sorter.places)})
    sheet.notes.extend(source.notes)
    if totals := sheet.left_out["of totals"]:
        sheet.notes.append(f"Rows of totals were left out: {totals}.")
    if hidden := sorted(source.hidden_rows.intersection(sheet.rows)):
        sheet.alerts.append(
            f"Hidden rows were read like the rest: {len(hidden):,}, from row {hidden[0]}. Delete "
            "them if they do not belong."
        )


def _fitted(row: Row, width: int, delimiter: str, place: str) -> Row:
    if delimiter == " " and any(row):
        raise DtlcError(
            f"{place}: it has {len(row)} cells, and the header {width}. Where spaces separate "
            "cells, put names with spaces in quotes, and write NA for no value."
        )
    if delimiter and any(cell.strip() for cell in row[width:]):
        raise DtlcError(
            f"{place}: it has more cells than the header. If a number has a comma, put it in "
            "quotes or separate cells with semicolons."
        )
    return [*row, *[""] * width][:width]
