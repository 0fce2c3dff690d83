"""Load a workbook's sheets with calamine, in a process of its own.

Calamine fills the gap to a stray far cell, and ends its whole process if the memory runs out.
The file's own account of its size need not be true, so only a limit on the process is sure.
"""

import gc
import io
import os
import pickle
import subprocess
import sys
from itertools import chain
from typing import Any, NamedTuple

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.datasets.sources import MAX_CELLS, MAX_ROWS, Damaged, Merge
from dtlc.trial.settings.values import word

MAX_MEMORY = 1_500_000_000
TOO_LARGE = 3
"""The exit status of a process that refuses its workbook for its size."""


class Worksheet(NamedTuple):
    title: str
    rows: list[list[Any]]
    merged: list[Merge]


class Workbook(NamedTuple):
    sheets: list[Worksheet]
    """The one that was asked for, or else all that are visible."""
    has_hidden_sheets: bool


def load(content: bytes, name: str, asked: str | None, is_ods: bool) -> Workbook:
    libraries = os.pathsep.join(filter(None, sys.path))
    done = subprocess.run(
        [sys.executable, "-P", "-c", f"import {__name__} as own; own.main()"],
        input=pickle.dumps((content, name, asked, is_ods)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": libraries, "RUST_BACKTRACE": "0"},
    )
    if done.returncode == 1:
        raise damaged(name, done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    if done.returncode:
        raise too_large(name)
    found: Workbook | DtlcError = pickle.loads(done.stdout)
    if isinstance(found, DtlcError):
        raise found
    return found


def too_large(name: str) -> LimitError:
    return LimitError(
        f"{name} is past a workbook's limits of {MAX_ROWS:,} rows, {MAX_CELLS:,} cells and 1.5 GB "
        "of memory. The empty cells before a stray one count: clear any that is far from the "
        "table, or save the table as CSV."
    )


def damaged(name: str, cause: object) -> DtlcError:
    return DtlcError(f"{name} is not a whole, unlocked workbook ({cause}): save it again.")


def _workbook(content: bytes, name: str, asked: str | None, is_ods: bool) -> Workbook:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    listed = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    visible = [one.name for one in listed if one.visible == SheetVisibleEnum.Visible]
    titles = visible if asked is None else [_title(name, asked, book.sheet_names, visible)]
    sheets, cells = [], 0
    for title in titles:
        sheet = book.get_sheet_by_name(title, load_merged_cells=not is_ods)
        last_row, last_column = sheet.end or (0, 0)
        cells += (last_row + 1) * (last_column + 1)
        if last_row > MAX_ROWS or cells > MAX_CELLS:
            raise MemoryError
        merged = [
            Merge(range(top + 1, bottom + 2), range(left, right + 1))
            for (top, left), (bottom, right) in ([] if is_ods else sheet.merged_cell_ranges)
        ]
        rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
        sheets.append(Worksheet(title, _with_errors_marked(rows), merged))
    return Workbook(sheets, len(visible) < len(listed))


def _title(name: str, asked: str, titles: list[str], visible: list[str]) -> str:
    numbered = {str(place): title for place, title in enumerate(visible, 1)}
    loose = {word(title): title for title in titles}
    found = asked if asked in titles else loose.get(word(asked), numbered.get(asked))
    if found is None or found not in visible:
        state = "a hidden sheet" if found else "no sheet"
        raise DtlcError(f"sheet = {asked} is {state} of {name}: give one of {', '.join(visible)}.")
    return found


def _with_errors_marked(rows: list[list[Any]]) -> list[list[Any]]:
    from python_calamine import CellError

    if CellError not in map(type, chain.from_iterable(rows)):
        return rows
    reason = "is an error cell: mend it, or list it in missing."
    return [
        [Damaged(cell.value, reason) if isinstance(cell, CellError) else cell for cell in row]
        for row in rows
    ]


def main() -> None:
    from python_calamine import CalamineError

    if sys.platform == "linux":
        import resource

        allowed, _ = resource.getrlimit(resource.RLIMIT_AS)
        if not 0 < allowed < MAX_MEMORY:
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    gc.disable()
    content, name, asked, is_ods = pickle.load(sys.stdin.buffer)
    found: Workbook | DtlcError
    try:
        found = _workbook(content, name, asked, is_ods)
    except DtlcError as error:
        found = error
    except (CalamineError, MemoryError) as error:
        if isinstance(error, MemoryError) or "limit" in str(error).lower():
            sys.exit(TOO_LARGE)
        found = damaged(name, error)
    pickler = pickle.Pickler(sys.stdout.buffer)
    # No cell refers to another, so the pickler need not remember them all.
    pickler.fast = True
    pickler.dump(found)
