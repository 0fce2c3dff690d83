"""Choose a workbook's sheet, and see what its cells hide: errors, and formulas with no value.

openpyxl can see those. Calamine cannot, but is ten times faster, and knows the older formats.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import islice
from posixpath import join, normpath
from typing import Any
from xml.etree import ElementTree

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.datasets.sources import HEADER_WITHIN, Damaged, Merge, Row, Source
from dtlc.trial.settings.values import word

MAX_UNPACKED = 2_000_000_000
LARGE_SHEET = 1_000_000
"""Bytes of XML, from which a plain sheet is worth the faster reader."""
_FORMULA = re.compile(rb"[<:]f[ />]")
_NOT_PLAIN = re.compile(rb""" (?:t=["']e["']|r=["'][A-Z]{2})""")
"""An error; or a cell so far to the right that calamine, which fills the gap, could abort."""
_HIDDEN_ROW = re.compile(rb"""row ([^>]*hidden=["'](?:1|true)[^>]*)""")
_MERGE = re.compile(rb"""mergeCell [^>]*ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")
IsHeader = Callable[[Row], bool]


@contextmanager
def _opening(name: str) -> Iterator[None]:
    """A damaged file can make either library raise anything, and calamine panic."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DtlcError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise DtlcError(
            f"{name} is not a whole, unlocked workbook ({error}): save it again."
        ) from None


def read_workbook(content: bytes, name: str, sheet: str | None, is_header: IsHeader) -> Source:
    with _opening(name):
        if content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                raise LimitError(f"{name} unpacks past the limit of 2 GB: save it as CSV.")
            if "xl/workbook.xml" in archive.namelist():
                return _xlsx(content, archive, name, sheet, is_header)
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = {s.name: s.visible == SheetVisibleEnum.Visible for s in book.sheets_metadata}
        chosen = _choose(name, shown, sheet, lambda s: _by_calamine(content, s), is_header)
        table = book.get_sheet_by_name(chosen)
        merged = [
            Merge(range(top + 1, bottom + 2), range(left, right + 1))
            for (top, left), (bottom, right) in table.merged_cell_ranges or ()
        ]
        rows = enumerate(table.to_python(skip_empty_area=False), 1)
        return Source(rows, chosen, merged=merged, blanks_may_be_errors=True)


def _choose(
    name: str,
    shown: dict[str, bool],
    asked: str | None,
    rows_of: Callable[[str], Iterator[Row]],
    is_header: IsHeader,
) -> str:
    visible = [title for title, is_visible in shown.items() if is_visible]
    if asked is not None:
        numbered = {str(place): title for place, title in enumerate(visible, 1)}
        loose = {word(title): title for title in shown}
        found = asked if asked in shown else loose.get(word(asked), numbered.get(asked))
        if found not in visible:
            state = "a hidden sheet" if found else "no sheet"
            raise DtlcError(
                f"sheet = {asked} is {state} of {name}: give one of {', '.join(visible)}."
            )
        return found
    tables = [s for s in visible if any(map(is_header, islice(rows_of(s), HEADER_WITHIN)))]
    if len(tables) > 1:
        raise DtlcError(f"{name} has data on the sheets {', '.join(tables)}: set sheet to one.")
    if not tables and len(visible) < len(shown):
        raise DtlcError(
            f"No visible sheet of {name} has a header with the column arm, and hidden sheets are "
            "never read: add the header, or unhide the data."
        )
    return (tables or visible)[0]


def _by_calamine(content: bytes, title: str) -> Iterator[Row]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return iter(book.get_sheet_by_name(title).to_python(skip_empty_area=False))


def _xlsx(
    content: bytes, archive: zipfile.ZipFile, name: str, asked: str | None, is_header: IsHeader
) -> Source:
    listing = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {
        link.get("Id"): normpath(join("/xl", link.get("Target", "")))[1:]
        for link in links
        if link.get("Type", "").endswith("/worksheet")
    }
    sheets = {
        sheet.attrib["name"]: (paths[link], sheet.get("state", "visible") == "visible")
        for sheet in listing.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in paths
    }
    shown = {title: is_visible for title, (_, is_visible) in sheets.items()}
    title = next(iter(shown))
    if asked is not None or list(shown.values()) != [True]:
        title = _choose(name, shown, asked, lambda s: _values(content, s), is_header)
    markup = archive.read(sheets[title][0])
    hidden = (re.search(rb"""\br=["'](\d+)""", row) for row in _HIDDEN_ROW.findall(markup))
    if _FORMULA.search(markup):
        # A library that computes nothing asks for this, and writes 0 in the meantime.
        flags = (part.get("fullCalcOnLoad") for part in listing.iterfind(".//{*}calcPr"))
        rows = _computed(content, title, is_stale=bool({"1", "true"} & set(flags)))
    elif len(markup) < LARGE_SHEET or _NOT_PLAIN.search(markup):
        rows = _values(content, title)
    else:
        rows = _by_calamine(content, title)
    numbers = frozenset(int(found[1]) for found in hidden if found)
    return Source(enumerate(list(rows), 1), title, hidden_rows=numbers, merged=_merges(markup))


def _merges(markup: bytes) -> list[Merge]:
    def place(letters: bytes) -> int:
        return reduce(lambda total, letter: 26 * total + letter - ord("@"), letters, 0) - 1

    # They are listed after the cells, which may be many.
    found = _MERGE.findall(markup, max(0, markup.rfind(b"sheetData>")))
    return [
        Merge(range(int(top), int(bottom) + 1), range(place(left), place(right) + 1))
        for left, top, right, bottom in found
    ]


def _cells(content: bytes, title: str, data_only: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)
    # The size that a sheet declares may be too small, or vast.
    book[title].reset_dimensions()
    return book[title].iter_rows()


def _value(cell: Any) -> Any:
    if cell.data_type == "e":
        return Damaged(str(cell.value), "is an error cell: mend it, or list it in missing.")
    return "" if cell.value is None else cell.value


def _values(content: bytes, title: str) -> Iterator[Row]:
    return ([*map(_value, row)] for row in _cells(content, title, True))


def _computed(content: bytes, title: str, is_stale: bool) -> Iterator[Row]:
    reason = "is a formula that was never computed: recalculate the workbook, and save it again."

    def value(cell: Any, typed: Any) -> Any:
        is_absent = cell.value is None and cell.data_type != "str"
        if typed.data_type == "f" and (is_absent or (is_stale and cell.value in (0, None))):
            return Damaged(str(getattr(typed.value, "text", typed.value)).lstrip("="), reason)
        return _value(cell)

    pairs = zip(_cells(content, title, True), _cells(content, title, False), strict=True)
    return ([*map(value, *pair)] for pair in pairs)
