"""Choose a workbook's sheet, and mark the cells that are not what they seem."""

import io
import zipfile
from xml.etree.ElementTree import ParseError

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.datasets import sheet_markup
from dtlc.trial.datasets.headings import Headings
from dtlc.trial.datasets.sheet_markup import Markup
from dtlc.trial.datasets.sources import HEADER_WITHIN, MAX_CELLS, MAX_ROWS, Damaged, Source
from dtlc.trial.datasets.workbook_process import Workbook, Worksheet, damaged, load, too_large

MAX_UNPACKED, SLOW_TO_LOAD = 500_000_000, 200_000_000
ZIPPED, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_workbook(content: bytes, name: str, headings: Headings) -> Source:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(ZIPPED) else None
        if archive:
            _check_size(archive, name)
        parts = archive.namelist() if archive else []
        is_ods = "content.xml" in parts
        sheet = _chosen(name, load(content, name, headings.format.sheet, is_ods), headings)
        markup = Markup()
        if archive and is_ods:
            markup = sheet_markup.of_ods(archive, sheet.title)
        elif archive and "xl/workbook.xml" in parts:
            markup = sheet_markup.of_xlsx(archive, sheet.title)
    except (zipfile.BadZipFile, ParseError, KeyError) as error:
        raise damaged(name, error) from None
    _mark_uncomputed(sheet, markup)
    return Source(
        enumerate(sheet.rows, 1),
        sheet.title,
        merged=[*sheet.merged, *markup.merged],
        hidden_rows=frozenset(markup.hidden_rows),
    )


def _check_size(archive: zipfile.ZipFile, name: str) -> None:
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
        raise LimitError(f"{name} unpacks past the limit of 500 MB: save its table as CSV.")
    for part in (part for part in archive.infolist() if part.file_size > SLOW_TO_LOAD):
        rows = cells = 0
        for chunk in sheet_markup.chunks(archive, part.filename):
            rows, cells = rows + chunk.count(b"</row>"), cells + chunk.count(b"</c>")
            if rows > MAX_ROWS or cells > MAX_CELLS:
                raise too_large(name)


def _chosen(name: str, book: Workbook, headings: Headings) -> Worksheet:
    tables = [s for s in book.sheets if any(map(headings.is_header, s.rows[:HEADER_WITHIN]))]
    if len(tables) > 1:
        titles = ", ".join(sheet.title for sheet in tables)
        raise DtlcError(f"{name} has data on the sheets {titles}: set sheet to one.")
    if not book.sheets or (not tables and book.has_hidden_sheets and not headings.format.sheet):
        raise DtlcError(
            f"No visible sheet of {name} has a header with the column arm, and hidden sheets are "
            "never read: add the header, or unhide the data."
        )
    return (tables or book.sheets)[0]


def _mark_uncomputed(sheet: Worksheet, markup: Markup) -> None:
    reason = "is a formula that was never computed: recalculate the workbook, and save it again."
    rows = sheet.rows
    width = len(rows[0]) if rows else 0
    for (number, column), formula in markup.uncomputed.items():
        # Calamine ends the sheet at its last value. A column past that has no heading.
        if column < width and number * width <= MAX_CELLS:
            rows.extend([""] * width for _ in range(len(rows), number))
            rows[number - 1][column] = Damaged(formula, reason)
