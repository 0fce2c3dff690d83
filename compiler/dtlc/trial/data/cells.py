"""Read a column cell by cell, once its format is known. A missing cell is NaN."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.settings.values import Unreadable, plain_code, shown


def distinct(sheet: Sheet, part: str) -> list[Any]:
    cells = sheet.cells(part)
    if sheet.distinct.get(part, (None,))[0] is not cells:
        sheet.distinct[part] = cells, list(dict.fromkeys(cells))
    return sheet.distinct[part][1]


def refusal(sheet: Sheet, part: str, cell: Any, reason: object) -> DtlcError:
    row = next(i for i, other in enumerate(sheet.cells(part)) if other is cell)
    typed = "" if is_missing(cell) else f" = {shown(cell)}"
    return sheet.error(row, f"{sheet.heading(part)}{typed} {reason}")


def column(sheet: Sheet, part: str, read: Callable[[Any], float], required: bool = True) -> Array:
    """Each distinct cell is read once."""
    known = {}
    for cell in distinct(sheet, part):
        try:
            known[cell] = math.nan if is_missing(cell) else read(cell)
            if required and math.isnan(known[cell]):
                raise Unreadable("is missing: fill it in, or remove the row.")
        except Unreadable as reason:
            raise refusal(sheet, part, cell, reason) from None
    if len(known) == 1:
        return np.full(len(sheet.rows), float(known.popitem()[1]))
    return np.fromiter(map(known.__getitem__, sheet.cells(part)), float, len(sheet.rows))


def check(sheet: Sheet, is_wrong: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
    """Refuse the first row that is wrong."""
    if is_wrong.any():
        raise sheet.error(row := int(is_wrong.argmax()), cause(row))


def names_of(sheet: Sheet, part: str, cell: Any) -> set[str]:
    """What a setting may call a cell: its code, and its label if it has one."""
    return {name.casefold() for name in (plain_code(cell), sheet.label(part, cell)) if name}
