"""A workbook's sheet of data, loaded within limits."""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from xml.etree.ElementTree import ParseError

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.data.headings import Headings
from dtlc.trial.data.sheet_markup import add_from_ods, add_from_xlsx, chunks
from dtlc.trial.data.sources import HEADER_WITHIN, MAX_CELLS, MAX_ROWS, Source, Worksheet

MAX_UNPACKED, SLOW_TO_LOAD = 500_000_000, 200_000_000
ZIPPED, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
DAMAGED = "{} is not a whole, unlocked workbook ({}): save it again."
TOO_LARGE = (
    f"{{}} is past a workbook's limits of {MAX_ROWS:,} rows, {MAX_CELLS:,} cells, 500 MB unpacked "
    "and 1.5 GB of memory. The empty cells before a stray one count: clear any that is far from "
    "the table, or save the table as CSV."
)


def read_workbook(content: bytes, name: str, headings: Headings) -> Source:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(ZIPPED) else None
        if archive and _is_plainly_too_large(archive):
            raise LimitError(TOO_LARGE.format(name))
        is_ods = archive is not None and "content.xml" in archive.namelist()
        sheet = _chosen(_load(content, name, headings.format.sheet, is_ods), name, headings)
        if archive and is_ods:
            add_from_ods(sheet, archive)
        elif archive and "xl/workbook.xml" in archive.namelist():
            add_from_xlsx(sheet, archive)
    except (zipfile.BadZipFile, ParseError, KeyError) as error:
        raise DtlcError(DAMAGED.format(name, error)) from None
    rows, hidden = enumerate(sheet.rows, 1), frozenset(sheet.hidden_rows)
    return Source(rows, sheet.title, merged=sheet.merged, hidden_rows=hidden)


def _is_plainly_too_large(archive: zipfile.ZipFile) -> bool:
    rows = cells = 0
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
        return True
    for part in (part for part in archive.infolist() if part.file_size > SLOW_TO_LOAD):
        for chunk in chunks(archive, part.filename):
            rows, cells = rows + chunk.count(b"</row>"), cells + chunk.count(b"</c>")
    return rows > MAX_ROWS or cells > MAX_CELLS


def _load(content: bytes, name: str, asked: str | None, is_ods: bool) -> list[Worksheet]:
    libraries = os.pathsep.join(filter(None, sys.path))
    done = subprocess.run(
        [sys.executable, "-P", "-m", "dtlc.trial.data.workbook_process"],
        input=pickle.dumps((content, asked, is_ods)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": libraries, "RUST_BACKTRACE": "0"},
    )
    if done.returncode == 0:
        return list(pickle.loads(done.stdout))
    # An exception ends it with 1. Anything else is the end of its memory.
    kind, _, cause = done.stderr.decode(errors="replace").strip().split("\n")[-1].partition(": ")
    if (
        done.returncode != 1
        or kind.endswith(("MemoryError", "PanicException"))
        or "limit" in cause.lower()
    ):
        raise LimitError(TOO_LARGE.format(name))
    raise DtlcError(DAMAGED.format(name, cause))


def _chosen(sheets: list[Worksheet], name: str, headings: Headings) -> Worksheet:
    loaded, asked = [sheet for sheet in sheets if sheet.is_loaded], headings.format.sheet
    tables = [s for s in loaded if any(map(headings.is_header, s.rows[:HEADER_WITHIN]))]
    visible = [sheet.title for sheet in sheets if sheet.is_visible]
    if len(tables) > 1:
        titles = ", ".join(sheet.title for sheet in tables)
        raise DtlcError(f"{name} has data on the sheets {titles}: set sheet to one.")
    if asked and not loaded:
        raise DtlcError(
            f"sheet = {asked} is no visible sheet of {name}: give one of {', '.join(visible)}."
        )
    if not loaded or (not tables and not asked and len(visible) < len(sheets)):
        raise DtlcError(
            f"No visible sheet of {name} has a header with the column arm, and hidden sheets are "
            "never read: add the header, or unhide the data."
        )
    return (tables or loaded)[0]
