"""Read a column cell by cell, once its format is known. A missing cell is NaN."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.settings.values import Unreadable, plain_code, shown, word

ANSWERS = {
    1.0: ("1", "yes", "y", "true", "t", "event"),
    0.0: ("0", "no", "n", "false", "f", "noevent", "censored"),
}


def distinct(sheet: Sheet, part: str) -> list[Any]:
    return list(dict.fromkeys(sheet.cells(part)))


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
    return np.fromiter(map(known.__getitem__, sheet.cells(part)), float, len(sheet.rows))


def check(sheet: Sheet, is_wrong: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
    """Refuse the first row that is wrong."""
    if is_wrong.any():
        raise sheet.error(row := int(is_wrong.argmax()), cause(row))


def answers(sheet: Sheet, part: str, required: bool = True) -> tuple[Array, str]:
    """1 for an event and 0 for none, and how the data spell an event."""
    spelled: dict[str, None] = {}
    codes = set(map(plain_code, sheet.codes(part)))

    def read(cell: Any) -> float:
        if (code := plain_code(cell)) in codes:
            return math.nan
        for value, spellings in ANSWERS.items():
            if word(code) in spellings and code[0].isalnum() and "," not in code:
                spelled.update({code: None} if value else {})
                return value
        raise Unreadable(
            "is not yes or no: write 1, yes or TRUE for an event, and 0, no or FALSE for none. "
            "If it stands for no value, list it in missing."
        )

    return column(sheet, part, read, required), " or ".join(list(spelled)[:3]) or "1"
