"""Find the table in a CSV, TSV or spreadsheet file, or in a data frame."""

import csv
import gc
import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any

from dtlc.errors import DtlcError, LimitError
from dtlc.settings.trial_files import unicode_encoding
from dtlc.settings.values import shown, word

MAX_BYTES, MAX_ROWS, MAX_UNPACKED = 200_000_000, 2_000_000, 2_000_000_000
HEADER_WITHIN = 50
COLUMNS = {
    "arm": "group treatment",
    "stage": "analysis look date",
    "analysisdate": "dateofanalysis cutoff cutoffdate",
    "id": "patientid patient subjectid subject usubjid participant participantid",
    "outcome": "response",
    "n": "nnew",
    "mean": "",
    "sd": "std stdev stddev standarddeviation",
    "variance": "var",
    "events": "",
    "estimate": "",
    "se": "standarderror stderr sem",
    "entry": "entrydate",
    "time": "timemonths timedays timeweeks timeyears",
    "event": "status",
}
"""Each column that is read, with its other names. Letter case and separators are set aside."""
MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "missing", ".", "-", "?"]
)
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "big5",
    "cp949",
    "mac_roman",
    "cp850",
)


@dataclass(frozen=True)
class Sheet:
    """`rows` has the number by which a reader would find each row."""

    source: str
    fingerprint: str
    headings: dict[str, str]
    columns: dict[str, list[Any]]
    rows: Sequence[int]
    has_decimal_commas: bool = False

    def error(self, row: int | None, cause: str) -> DtlcError:
        return DtlcError(
            f"{self.source}{'' if row is None else f', row {self.rows[row]}'}: {cause}"
        )


def read_sheet(data: Any, names: Sequence[str]) -> Sheet:
    """`names` are those of the groups, by which a code page can be told."""
    if not isinstance(data, str | os.PathLike):
        table = _frame(data)
        digest = sha256(repr(table).encode()).hexdigest()
        return _sheet("the data", digest, table, first_row=0)
    path = Path(data)
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "it is not a path")
        raise DtlcError(
            f"Cannot read {shown(str(path))}: {reason}. Check the file's name."
        ) from None
    if len(content) > MAX_BYTES:
        raise LimitError(f"{path} is past the limit of 200 MB: give summaries, or fewer columns.")
    digest = sha256(content).hexdigest()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheet(path.name, digest, _workbook(content, path))
    text = re.sub(r"\r+\n|\r", "\n", _decode(content, names, path)).lstrip("\ufeff").rstrip("\x1a")
    head = text[:100_000].splitlines()[:HEADER_WITHIN]
    try:
        delimiter = next(
            (d for d in ",;\t|" if any(map(_is_header, csv.reader(head, delimiter=d)))), ","
        )
        rows = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False
        )
        return _sheet(path.name, digest, rows, has_decimal_commas=delimiter == ";")
    except csv.Error as error:
        raise DtlcError(f"{path} is not a table ({error}): check its quotation marks.") from None


def _decode(content: bytes, names: Sequence[str], path: Path) -> str:
    """Only the groups' names matter beyond ASCII, so the code page is the one that spells them."""
    try:
        return content.decode(encoding := unicode_encoding(content))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise DtlcError(
                f"{path} is not text that can be read: save it as CSV, in UTF-8."
            ) from None

    def spelled(page: str) -> int:
        text = content[:1_000_000].decode(page, errors="replace").casefold()
        return sum(name.casefold() in text for name in names)

    return content.decode(max((*CODE_PAGES, "utf-8"), key=spelled), errors="replace")


def _workbook(content: bytes, path: Path) -> list[Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(part.file_size for part in parts) > MAX_UNPACKED:
                raise LimitError(f"{path} unpacks past the limit of 2 GB: save it as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise DtlcError(
            f"{path} is not a whole, unlocked workbook ({error}): save it again."
        ) from None
    tables = [name for name, rows in sheets.items() if any(map(_is_header, rows[:HEADER_WITHIN]))]
    if len(tables) > 1:
        raise DtlcError(f"{path} has data on the sheets {', '.join(tables)}: keep one of them.")
    return sheets[tables[0]] if tables else []


def _frame(data: Any) -> list[Any]:
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        keys = list(dict.fromkeys(key for row in data for key in row))
        return [keys, *([row.get(key) for key in keys] for row in data)]
    keys = list(data if isinstance(data, Mapping) else getattr(data, "columns", ()))
    try:
        columns = [
            data[key].to_list() if hasattr(data[key], "to_list") else data[key] for key in keys
        ]
        rows = list(zip(*columns, strict=True))
    except (TypeError, ValueError):
        keys = []
    if not keys:
        raise DtlcError(
            "The data must be a file's path, or a data frame with named columns of one length."
        )
    return [keys, *rows]


def is_missing(cell: Any) -> bool:
    return str(cell).strip().casefold() in MISSING or cell is None


def _places(row: Sequence[Any]) -> dict[str, list[int]]:
    """Where each column is. Its own name comes before its others."""
    words = [word(cell) if isinstance(cell, str) else "" for cell in row]
    found = {}
    for name, others in COLUMNS.items():
        if (spelling := next((s for s in (name, *others.split()) if s in words), None)) is not None:
            found[name] = [i for i, cell in enumerate(words) if cell == spelling]
    return found


def _is_header(row: Sequence[Any]) -> bool:
    return "arm" in (found := _places(row)) and len(found) > 1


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


def _sheet(
    source: str,
    digest: str,
    table: Iterable[Sequence[Any]],
    first_row: int = 1,
    has_decimal_commas: bool = False,
) -> Sheet:
    lines = enumerate(table, first_row)
    header = next((row for _, row in islice(lines, HEADER_WITHIN) if _is_header(row)), None)
    if header is None:
        raise DtlcError(
            f"{source} has no header with the columns arm and stage. Add one, with outcome (a row "
            "per patient), n and mean or events (per group), or estimate and se (per arm)."
        )
    places = _places(header)
    for name in (name for name, found in places.items() if len(found) > 1):
        raise DtlcError(f"{source} has two columns for {name}: keep one.")
    wanted, width = [found[0] for found in places.values()], len(header)
    numbers, cells = [], []
    with _no_collection():
        for number, row in islice(lines, MAX_ROWS):
            if len(row) != width:
                if any(cell.strip() for cell in row[width:]):
                    raise DtlcError(
                        f"{source}, row {number}: it has more cells than the header. If a number "
                        "has a decimal comma, put it in quotes or separate cells with semicolons."
                    )
                row = [*row, *[""] * width]
            picked = [row[i] for i in wanted]
            if not all(map(is_missing, picked)):
                numbers.append(number)
                cells.append(picked)
        columns = dict(zip(places, map(list, zip(*cells, strict=True)), strict=False))
    if next(lines, None) is not None:
        raise LimitError(f"{source} is past the limit of {MAX_ROWS:,} rows: give summaries.")
    if not numbers:
        raise DtlcError(f"{source} has a header and no rows: check the file.")
    headings = {name: word(header[found[0]]) for name, found in places.items()}
    return Sheet(source, digest, headings, columns, numbers, has_decimal_commas)
