"""Load a workbook's sheets. This is run as a process of its own, with a limit on its memory.

Calamine fills the gap to a stray far cell, and ends its whole process if the memory runs out.
A file's account of its own size need not be true, so only a limit on the process is sure.
"""

import gc
import io
import pickle
import sys
from itertools import chain
from typing import Any

import python_calamine as calamine

from dtlc.trial.data.sources import MAX_CELLS, MAX_ROWS, Damaged, Merge, Worksheet
from dtlc.trial.settings.values import word

MAX_MEMORY = 1_500_000_000


def _sheets(content: bytes, asked: str | None, is_ods: bool) -> list[Worksheet]:
    """All of them, but with rows only for those that are visible and asked for."""
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    shown = calamine.SheetVisibleEnum.Visible
    sheets = [Worksheet(one.name, one.visible == shown) for one in book.sheets_metadata]
    wanted, cells = [sheet for sheet in sheets if sheet.is_visible], 0
    if asked is not None:
        named = [sheet for sheet in wanted if word(sheet.title) == word(asked)]
        numbered = [sheet for place, sheet in enumerate(wanted, 1) if str(place) == asked]
        wanted = [sheet for sheet in named if sheet.title == asked] or named or numbered
    for sheet in wanted:
        table = book.get_sheet_by_name(sheet.title, load_merged_cells=not is_ods)
        last_row, last_column = table.end or (0, 0)
        cells += (last_row + 1) * (last_column + 1)
        if last_row > MAX_ROWS or cells > MAX_CELLS:
            raise MemoryError
        sheet.rows = table.to_python(skip_empty_area=False, preserve_errors=True)
        if calamine.CellError in map(type, chain.from_iterable(sheet.rows)):
            sheet.rows = [[*map(_unless_an_error, row)] for row in sheet.rows]
        for (top, left), (bottom, right) in [] if is_ods else table.merged_cell_ranges:
            sheet.merged.append(Merge(range(top + 1, bottom + 2), range(left, right + 1)))
        sheet.is_loaded = True
    return sheets


def _unless_an_error(cell: Any) -> Any:
    if isinstance(cell, calamine.CellError):
        return Damaged(cell.value, "is an error cell: mend it, or list it in missing.")
    return cell


if __name__ == "__main__":
    if sys.platform == "linux":
        import resource

        if not 0 < resource.getrlimit(resource.RLIMIT_AS)[0] < MAX_MEMORY:
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    gc.disable()
    pickler = pickle.Pickler(sys.stdout.buffer)
    # No cell refers to another, so the pickler need not remember them all.
    pickler.fast = True
    pickler.dump(_sheets(*pickle.load(sys.stdin.buffer)))
