"""From a sheet's XML, what calamine does not tell: hidden rows, and formulas with no value."""

import zipfile
from collections.abc import Iterator
from posixpath import join, normpath
from xml.etree.ElementTree import Element, fromstring, iterparse

from dtlc.trial.data.sources import MAX_CELLS, Damaged, Merge, Worksheet

_TRUE = ("1", "true")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


def add_from_xlsx(sheet: Worksheet, archive: zipfile.ZipFile) -> None:
    listing = fromstring(archive.read("xl/workbook.xml"))
    part = _part_of(archive, listing, sheet.title)
    if not _holds(archive, part, b"f>", b'hidden="1', b'hidden="t', b"hidden='"):
        return
    # A library that computes nothing asks for this, and writes 0 in the meantime.
    is_stale = any(one.get("fullCalcOnLoad") in _TRUE for one in listing.iterfind("{*}calcPr"))
    number = 0
    for _, row in iterparse(archive.open(part)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        number, column = int(row.get("r", number + 1)), -1
        if row.get("hidden") in _TRUE:
            sheet.hidden_rows.add(number)
        for cell in row if row.find("*/{*}f") is not None else ():
            column = _column(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            formula, value = cell.findtext("{*}f"), cell.findtext("{*}v") or ""
            is_absent = not value and cell.get("t") != "str"
            if formula is not None and (is_absent or (is_stale and value in ("", "0"))):
                _mark_uncomputed(sheet, number, column, formula)
        row.clear()


def _part_of(archive: zipfile.ZipFile, listing: Element, title: str) -> str:
    sheet = next(one for one in listing.iterfind(".//{*}sheet") if one.get("name") == title)
    own = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == own)
    return normpath(join("/xl", target))[1:]


def _column(reference: str) -> int:
    """Of a cell such as AB12."""
    count = 0
    for letter in reference.rstrip("0123456789"):
        count = 26 * count + ord(letter) - ord("A") + 1
    return count - 1


def add_from_ods(sheet: Worksheet, archive: zipfile.ZipFile) -> None:
    if not _holds(archive, "content.xml", b":formula=", b":visibility=", b"-rows-spanned="):
        return
    for rows, row in _ods_rows(archive, sheet.title):
        if row.get(f"{_TABLE}visibility") in ("collapse", "filter"):
            sheet.hidden_rows.update(range(rows.start, min(rows.stop, len(sheet.rows) + 1)))
        column = 0
        for cell in row:
            if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                sheet.merged.append(
                    Merge(range(rows[0], rows[0] + height), range(column, column + 1))
                )
            # One that gave an empty text has no type either, but has a paragraph.
            formula = cell.get(f"{_TABLE}formula")
            if formula and _VALUE_TYPE not in cell.attrib and not len(cell):
                _mark_uncomputed(sheet, rows[0], column, formula.partition("=")[2])
            column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))


def _ods_rows(archive: zipfile.ZipFile, title: str) -> Iterator[tuple[range, Element]]:
    """Each with its numbers, as equal rows are written once."""
    number, is_own = 1, False
    for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
        if element.tag == f"{_TABLE}table":
            is_own = element.get(f"{_TABLE}name") == title
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            if is_own:
                repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                yield range(number, number + repeats), element
                number += repeats
            element.clear()


def _mark_uncomputed(sheet: Worksheet, number: int, column: int, formula: str) -> None:
    """Calamine gives a blank or a 0, and ends the sheet at its last value."""
    reason = "is a formula that was never computed: recalculate the workbook, and save it again."
    width = len(sheet.rows[0]) if sheet.rows else 0
    if column < width and number * width <= MAX_CELLS:
        sheet.rows.extend([""] * width for _ in range(len(sheet.rows), number))
        sheet.rows[number - 1][column] = Damaged(formula or "a formula", reason)


def chunks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """They overlap, so that no name is split in both."""
    with archive.open(part) as stream:
        text = b""
        while more := stream.read(2**20):
            yield (text := text[-20:] + more)


def _holds(archive: zipfile.ZipFile, part: str, *marks: bytes) -> bool:
    """Parsing takes longer than all the rest, so a sheet with none of these marks is spared it."""
    return any(mark in chunk for chunk in chunks(archive, part) for mark in marks)
