"""What calamine does not tell of a sheet, from the sheet's own XML."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from posixpath import join, normpath
from xml.etree.ElementTree import Element, fromstring, iterparse

from dtlc.trial.datasets.sources import Merge

_TRUE = ("1", "true")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


@dataclass
class Markup:
    """Rows go by their numbers, and columns from 0."""

    hidden_rows: set[int] = field(default_factory=set)
    uncomputed: dict[tuple[int, int], str] = field(default_factory=dict)
    """By row and column: each formula that has no value, and would pass for a blank or a 0."""
    merged: list[Merge] = field(default_factory=list)


def of_xlsx(archive: zipfile.ZipFile, title: str) -> Markup:
    listing, found = fromstring(archive.read("xl/workbook.xml")), Markup()
    part = _part_of(archive, listing, title)
    if not _holds(archive, part, b"f>", b'hidden="1', b'hidden="t', b"hidden='"):
        return found
    # A library that computes nothing asks for this, and writes 0 in the meantime.
    is_stale = any(one.get("fullCalcOnLoad") in _TRUE for one in listing.iterfind("{*}calcPr"))
    number = 0
    for row in _elements(archive, part, "row"):
        number, column = int(row.get("r", number + 1)), -1
        if row.get("hidden") in _TRUE:
            found.hidden_rows.add(number)
        if row.find("*/{*}f") is None:
            continue
        for cell in row:
            column = _column(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            formula, value = cell.findtext("{*}f"), cell.findtext("{*}v") or ""
            is_absent = not value and cell.get("t") != "str"
            if formula is not None and (is_absent or (is_stale and value in ("", "0"))):
                found.uncomputed[number, column] = formula or "a formula"
    return found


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


def of_ods(archive: zipfile.ZipFile, title: str) -> Markup:
    part, found, number = "content.xml", Markup(), 1
    if not _holds(archive, part, b":formula=", b":visibility=", b"-rows-spanned="):
        return found
    for element in _elements(archive, part, "table-row", "table"):
        if element.tag.endswith("}table"):
            if element.get(f"{_TABLE}name") == title:
                break
            found, number = Markup(), 1
            continue
        repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
        is_filled = any(_VALUE_TYPE in cell.attrib for cell in element)
        if is_filled and element.get(f"{_TABLE}visibility") in ("collapse", "filter"):
            found.hidden_rows.update(range(number, number + repeats))
        _add_ods_cells(found, element, number)
        number += repeats
    return found


def _add_ods_cells(found: Markup, row: Element, number: int) -> None:
    column = 0
    for cell in row:
        if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            found.merged.append(Merge(range(number, number + height), range(column, column + 1)))
        # One that gave an empty text has no type either, but has a paragraph.
        formula = cell.get(f"{_TABLE}formula")
        if formula and _VALUE_TYPE not in cell.attrib and not len(cell):
            found.uncomputed[number, column] = formula.partition("=")[2]
        column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))


def chunks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """They overlap, so that no name is split in both."""
    with archive.open(part) as stream:
        text = b""
        while more := stream.read(2**20):
            yield (text := text[-20:] + more)


def _holds(archive: zipfile.ZipFile, part: str, *marks: bytes) -> bool:
    """Parsing takes longer than all the rest, so a sheet with none of these marks is spared it."""
    return any(mark in chunk for chunk in chunks(archive, part) for mark in marks)


def _elements(archive: zipfile.ZipFile, part: str, *names: str) -> Iterator[Element]:
    """Each is emptied after its turn, to save memory."""
    with archive.open(part) as stream:
        for _, element in iterparse(stream):
            if element.tag.rpartition("}")[2] in names:
                yield element
                element.clear()
