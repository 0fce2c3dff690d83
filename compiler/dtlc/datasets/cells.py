"""Read a column as numbers, answers or dates. A missing cell is NaN."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtlc.datasets.sheets import Sheet, is_missing
from dtlc.settings.values import Unreadable, number, shown, tidy, word

Array = NDArray[np.float64]
MONTH = 365.25 / 12
ANSWERS = {
    1.0: ("1", "1.0", "yes", "y", "true", "t", "event"),
    0.0: ("0", "0.0", "no", "n", "false", "f", "noevent", "censored"),
}
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/. ](\d\d?)[-/. ](\d\d|\d{4})(?:[ T].*)?")


def column(sheet: Sheet, name: str, read: Callable[[Any], float], required: bool = True) -> Array:
    """Each distinct cell is read once."""
    cells, known = sheet.columns[name], {}
    try:
        distinct = dict.fromkeys(cells)
    except TypeError:
        raise sheet.error(None, f"{name} holds lists: give each cell one value.") from None
    for cell in distinct:
        try:
            if required and is_missing(cell):
                raise Unreadable("is missing: fill it in, or remove the row.")
            known[cell] = math.nan if is_missing(cell) else read(cell)
        except Unreadable as reason:
            row = next(i for i, other in enumerate(cells) if other is cell)
            typed = "" if is_missing(cell) else f" = {shown(cell)}"
            raise sheet.error(row, f"{name}{typed} {reason}") from None
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))


def numbers(sheet: Sheet, name: str, required: bool = True) -> Array:
    cells = sheet.columns[name]
    with suppress(ValueError, TypeError, OverflowError):
        if (np.abs(found := np.array(cells, dtype=float)) < 1e100).all() and found.ndim == 1:
            return found
    # 1,234 has a decimal comma if another cell in the column surely has.
    is_decimal = sheet.has_decimal_commas or any(
        isinstance(cell, str) and re.search(r"^\W*0,\d|,(\d\d?|\d{4,})\s*$", cell) for cell in cells
    )

    def read(cell: Any) -> float:
        if isinstance(cell, str):
            cell = cell.replace(",", ".") if is_decimal and "." not in cell else cell
            with suppress(ValueError):
                cell = float(cell)
        if abs(found := number(cell)) >= 1e100:
            raise Unreadable("is too large: check the cell.")
        return found

    return column(sheet, name, read, required)


def wholes(sheet: Sheet, name: str, least: int) -> Array:
    found = numbers(sheet, name)
    for row in np.flatnonzero((found != found.round()) | (found < least) | (found > 1e12))[:1]:
        raise sheet.error(row, f"{name} = {found[row]:g} must be a whole number, {least} or more.")
    return found


def answers(sheet: Sheet, name: str, required: bool = True) -> tuple[Array, str]:
    """1 for an event and 0 for none, and how the data spell an event."""
    spelled: dict[str, None] = {}

    def read(cell: Any) -> float:
        for value, spellings in ANSWERS.items():
            if word(cell) in spellings and "-" not in str(cell).strip()[:1]:
                spelled.update({str(cell).strip(): None} if value else {})
                return value
        raise Unreadable(
            "is not yes or no: write 1, yes or TRUE for an event, and 0, no or FALSE for none."
        )

    return column(sheet, name, read, required), " or ".join(list(spelled)[:3]) or "1"


def is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        return not re.fullmatch(
            r"(?i)(stage|analysis|look|month)?\s*[-+]?\d{0,7}([.,]\d*)?(e[-+]?\d+)?", tidy(cell)
        )
    # A data frame or a workbook holds 20260331 as a number.
    return isinstance(cell, datetime.date | np.datetime64) or (
        isinstance(cell, Real) and 1e7 <= float(cell) < 1e8
    )


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """None if nothing tells. Raises Unreadable if the dates are written both ways."""
    found = (_DAY_AND_MONTH.fullmatch(tidy(cell)) for cell in cells if isinstance(cell, str))
    orders = {int(m[1]) > 12 for m in found if m and max(int(m[1]), int(m[2])) > 12}
    if len(orders) > 1:
        raise Unreadable(
            "some dates have the day first, and some the month: write them as 2026-03-31."
        )
    return next(iter(orders), None)


def month_of(cell: Any, day_first: bool | None) -> float:
    """A date, as months from an origin that does not matter."""
    from dateutil.parser import parse

    if not is_date(cell):
        raise Unreadable("is a number among dates: give dates throughout, or months throughout.")
    if not isinstance(cell, datetime.date):
        text = tidy(str(cell)).removesuffix(".0")
        found = _DAY_AND_MONTH.fullmatch(text)
        if found and day_first is None and int(found[1]) != int(found[2]):
            raise Unreadable(
                "has a day and month that could be swapped: write dates as 2026-03-31."
            )
        try:
            # A date that lacks a part would take it from the default.
            cell, other = (
                parse(
                    text,
                    dayfirst=bool(found and day_first),
                    default=datetime.datetime(*d),
                    ignoretz=True,
                )
                for d in ((2000, 1, 1), (2004, 3, 3))
            )
        except (ValueError, OverflowError):
            cell = other = None
        if cell is None or cell != other:
            raise Unreadable("is not a whole date: write it as 2026-03-31.")
    return float(cell.toordinal() / MONTH)
