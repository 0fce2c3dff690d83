"""Find the table in a file or a data frame, and account for every row."""

import gc
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, SupportsInt

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.datasets import frames
from dtlc.trial.datasets.data_format import DataFormat
from dtlc.trial.datasets.delimited import read_text
from dtlc.trial.datasets.headings import Headings
from dtlc.trial.datasets.sources import HEADER_WITHIN, MAX_ROWS, Damaged, Row, Source, too_many_rows
from dtlc.trial.datasets.workbooks import read_workbook
from dtlc.trial.settings.values import shown, word

MAX_BYTES, CHUNK = 200_000_000, 2**22
MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "missing", ".", "-", "?"]
)
LABELS = ("arm", "stage", "id")
COUNTS = ("n", "events")
"""Neither these nor the labels can be missing, so a code for no value is a value in them."""
REMARK = "of remarks"
_TOTAL = re.compile(r"(grand|sub)?(totals?|sum)|overall|all(arms|groups|patients|stages)?")


@dataclass(frozen=True)
class Sheet:
    """`rows` has the number by which a reader would find each row."""

    name: str
    fingerprint: str
    source: Source
    format: DataFormat
    header: list[str]
    places: dict[str, int]
    columns: dict[str, list[Any]]
    rows: Sequence[int]
    total: int
    """All the rows but the header."""
    left_out: Counter[str]
    used: set[str] = field(default_factory=set)
    alerts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """These four grow as the columns are read."""

    def error(self, row: int | None, cause: str) -> DtlcError:
        return DtlcError(f"{self.name}{'' if row is None else f', row {self.rows[row]}'}: {cause}")

    def leave_out(self, reason: str, rows: SupportsInt) -> None:
        self.left_out[reason] += int(rows)

    def heading(self, part: str) -> str:
        return self.header[self.places[part]]

    def codes(self, part: str) -> tuple[str, ...]:
        return () if part in (*LABELS, *COUNTS) else self.format.missing

    def cells(self, part: str) -> list[Any]:
        """With None for each of the user's codes for no value."""
        cells, codes = self.columns[part], {code.casefold() for code in self.codes(part)}
        if part in self.used:
            return cells
        self.used.add(part)
        if codes:
            cells[:] = [None if str(cell).strip().casefold() in codes else cell for cell in cells]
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


def read_sheet(data: Any, groups: Sequence[str], format: DataFormat, headings: Headings) -> Sheet:
    """`groups` are the names of the control and the arms."""
    with _no_collection():
        if isinstance(data, str | os.PathLike):
            name, content = Path(data).name, _content(Path(data))
            if _is_workbook(content):
                source = read_workbook(content, name, format.sheet, headings.is_header)
            else:
                source = read_text(content, name, groups, headings.is_header)
        else:
            name, columns = frames.NAME, frames.frame_columns(data, headings.is_known)
            table = [[key for key, _ in columns], *zip(*(c for _, c in columns), strict=True)]
            source, content = Source(enumerate(table)), repr(table).encode()
        if format.sheet is not None and source.sheet is None:
            raise DtlcError(f"sheet is for a workbook, and {name} is not one: remove it.")
        return _table(name, sha256(content).hexdigest(), source, format, groups, headings)


def _is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _content(path: Path) -> bytes:
    chunks: list[bytes] = []
    ends = Counter[bytes]()
    try:
        with path.open("rb") as stream:
            while chunk := stream.read(CHUNK):
                chunks.append(chunk)
                ends.update({end: chunk.count(end) for end in (b"\n", b"\r")})
                if sum(map(len, chunks)) > MAX_BYTES:
                    raise LimitError(
                        f"{path} is past the limit of 200 MB: give summaries, or fewer columns."
                    )
                lines = ends[b"\n"] or ends[b"\r"]
                if lines > MAX_ROWS + HEADER_WITHIN and not _is_workbook(chunks[0]):
                    raise too_many_rows(path.name)
    except LimitError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "it is not a path")
        raise DtlcError(
            f"Cannot read {shown(str(path))}: {reason}. Check the file's name."
        ) from None
    return b"".join(chunks)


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

    def __init__(self, header: Row, places: dict[str, int], groups: Sequence[str]) -> None:
        self.header, self.places, self.groups = list(header), places, set(map(word, groups))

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
        return REMARK if is_prose and word(filled[0]) not in self.groups else None


def _table(
    name: str,
    digest: str,
    source: Source,
    format: DataFormat,
    groups: Sequence[str],
    headings: Headings,
) -> Sheet:
    lines, left_out = iter(source.rows), Counter[str]()
    for _, header in islice(lines, HEADER_WITHIN):
        if headings.is_header(header):
            break
        left_out["above the header"] += 1
    else:
        raise DtlcError(
            f"{name} has no header with the columns arm and stage. Add one, with outcome (a row "
            "per patient), n and mean or events (per group), or estimate and se (per arm)."
        )
    places = {part: found[0] for part, found in headings.places(header).items()}
    if twice := [part for part, found in headings.places(header).items() if len(found) > 1]:
        raise DtlcError(f"{name} has two columns for {twice[0]}: keep one.")
    pick, width = itemgetter(*places.values()), len(header)
    label = itemgetter(places["arm"], places.get("stage", places["arm"]))
    sorter, ordinary, numbers, cells = _Sorter(header, places, groups), set(), [], []
    remarks: list[int] = []
    for number, row in lines:
        if len(row) != width:
            if source.delimiter and any(cell.strip() for cell in row[width:]):
                raise DtlcError(
                    f"{name}, row {number}: it has more cells than the header. If a number has "
                    "a comma, put it in quotes or separate cells with semicolons."
                )
            row = [*row, *[""] * width][:width]
        # Looking at every row would take too long, and most share their labels with one before.
        if (key := label(row)) not in ordinary:
            if reason := sorter.reason(row):
                left_out[reason] += 1
                remarks += [number] * (reason == REMARK)
                continue
            ordinary |= set() if is_missing(row[places["arm"]]) else {key}
        numbers.append(number)
        cells.append(pick(row))
    if len(numbers) > MAX_ROWS:
        raise too_many_rows(name)
    if not numbers:
        raise DtlcError(f"{name} has a header and no rows: check the file.")
    if remarks and remarks[0] < numbers[-1]:
        raise DtlcError(
            f"{name}, row {remarks[0]}: it has one cell, among rows of data. Split it into its "
            "columns, or remove it."
        )
    columns = {part: list(map(itemgetter(i), cells)) for i, part in enumerate(places)}
    titles = [" ".join(str(cell).split()) for cell in header]
    total = len(numbers) + left_out.total()
    sheet = Sheet(name, digest, source, format, titles, places, columns, numbers, total, left_out)
    sheet.notes.extend(source.notes)
    if left_out["of totals"]:
        sheet.notes.append(f"Rows of totals were left out: {left_out['of totals']}.")
    if hidden := sorted(source.hidden_rows.intersection(numbers)):
        sheet.alerts.append(
            f"Hidden rows were read like the rest: {len(hidden):,}, from row {hidden[0]}. Delete "
            "them if they do not belong."
        )
    return sheet
