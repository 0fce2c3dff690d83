"""Read a column of numbers, with one decimal mark for the whole of it."""

import datetime
import math
import re
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.trial.data.cells import check, column, distinct, refusal
from dtlc.trial.data.sheets import R_MISSING, Sheet, is_missing
from dtlc.trial.settings.values import Unreadable, tidy

LARGEST = 1e100
MEASURED = (
    "outcome",
    "mean",
    "sd",
    "variance",
    "estimate",
    "se",
    "time",
    "entry",
    "ratio",
    "lower",
    "upper",
    "z",
    "exposure",
)
"""The columns that can show a file's decimal mark."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])\d{{3}}(?:(?P=gap)\d{{3}})*(?:{mark}\d*)?"
    return re.compile(rf"[+-]?(?:(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d{{1,3}})?|{grouped})")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans(dict.fromkeys(", '’")),
    ",": str.maketrans({",": ".", **dict.fromkeys(". '’")}),
}


def parse(text: str, decimal: str) -> float | None:
    """None if the text is no number with this decimal mark."""
    if not _PATTERNS[decimal].fullmatch(text):
        text = re.sub(r"^\((.*)\)$", r"-\1", tidy(text))
        if not _PATTERNS[decimal].fullmatch(text):
            return None
    return float(text.translate(_PLAIN[decimal]))


def _texts(sheet: Sheet, part: str) -> list[str]:
    return [
        cell for cell in distinct(sheet, part) if isinstance(cell, str) and not is_missing(cell)
    ]


def _shown_by(cells: list[Any]) -> set[str]:
    """The mark of the first cell that can be read with only one."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = {mark for mark in ".," if parse(cell, mark) is not None}
            if len(marks) == 1:
                return marks
    return set()


def _decimal_mark(sheet: Sheet, part: str, is_whole: bool) -> str:
    if sheet.format.decimal is not None:
        return sheet.format.decimal
    if own := _shown_by(sheet.cells(part)):
        return own.pop()
    texts = _texts(sheet, part)
    marked = [text for text in texts if re.search("[.,]", text) and parse(text, ".") is not None]
    if not marked:
        return "."
    # Each marked cell is now like 1.034, which may be a thousand times as much.
    fits = {m for m in ".," if not is_whole or all((parse(t, m) or 0) % 1 == 0 for t in marked)}
    others = [_shown_by(sheet.columns[other]) for other in MEASURED if other in sheet.columns]
    for marks in (fits, set().union(*others)):
        if len(marks) == 1:
            return marks.pop()
    if sheet.source.delimiter != ";" and _has_plain_points(sheet, part, marked):
        return "."
    low, high = sorted((parse(marked[0], mark) or 0 for mark in ".,"), key=abs)
    raise refusal(
        sheet,
        part,
        marked[0],
        f"may be {low:g} or {high:g}, and no other cell shows which: set decimal to . or , "
        "(the mark before the decimals).",
    )


def _has_plain_points(sheet: Sheet, part: str, marked: list[str]) -> bool:
    """Three decimals are common. They are in doubt beside whole numbers that are far larger."""
    if any("," in text for text in marked):
        return False
    kin = ("mean", "sd") if part in ("mean", "sd") else (part,)
    cells = (str(cell) for other in kin for cell in sheet.columns.get(other, ()))
    wholes = [abs(parse(cell, ".") or 0) for cell in cells if "." not in cell]
    return max(wholes, default=0) < math.sqrt(1000) * min(abs(parse(t, ".") or 0) for t in marked)


def numbers(sheet: Sheet, part: str, required: bool = True, is_whole: bool = False) -> Array:
    cells, mark = sheet.cells(part), _decimal_mark(sheet, part, is_whole)
    kinds, found = set(map(type, cells)), None
    if kinds <= {int, float} or (kinds == {str} and mark == "." and "_" not in "".join(cells)):
        with suppress(ValueError, OverflowError):
            found = np.array(cells, dtype=float)
    if found is None or not (np.abs(found) < LARGEST).all():
        found = column(sheet, part, lambda cell: _number(cell, mark), required)
        _check_one_type(sheet, part)
    codes = [parse(code, ".") for code in sheet.codes(part)]
    # A code may have been held in single precision.
    is_code: Any = np.isclose(found[:, None], [c for c in codes if c is not None], 1e-7, 0).any(
        axis=1
    )
    if np.fmin.reduce(found) <= R_MISSING[0]:
        is_code |= np.isin(found, R_MISSING)
    check(sheet, is_code & required, lambda _: f"{sheet.heading(part)} is missing: fill it in.")
    return np.where(is_code, np.nan, found)


def _number(cell: Any, mark: str) -> float:
    if isinstance(cell, datetime.date | datetime.time | np.datetime64):
        raise Unreadable("is a date: a spreadsheet may have made it from a number. Restore it.")
    if isinstance(cell, str):
        value = parse(cell, mark)
        if value is None and any(parse(cell, other) is not None for other in ".,"):
            raise Unreadable(
                f"does not fit the decimal mark ({mark}) of its column: use one mark throughout, "
                "and check decimal."
            )
    else:
        is_number = isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64)
        value = float(min(max(cell, -LARGEST), LARGEST)) if is_number else None
    if value is None:
        raise Unreadable("is not a number: give one, or list it in missing if it stands for none.")
    if not abs(value) < LARGEST:
        raise Unreadable("is too large: check the cell.")
    return value


def _check_one_type(sheet: Sheet, part: str) -> None:
    """A spreadsheet set for the other mark turns 1.154 into 1154, and leaves 0.98 as text."""
    held = [
        abs(c) for c in distinct(sheet, part) if isinstance(c, int | float) and not is_missing(c)
    ]
    if held and max(held) >= 1000 and all(value % 1 == 0 for value in held):
        for text in _texts(sheet, part):
            if re.search("[.,]", text):
                reason = "is text among whole numbers, so a spreadsheet may have misread the others"
                raise refusal(sheet, part, text, f"{reason}: import the column again.")


def wholes(sheet: Sheet, part: str, least: int) -> Array:
    found = numbers(sheet, part, is_whole=True)
    check(
        sheet,
        (found != found.round()) | (found < least) | (found > 1e12),
        lambda row: f"{part} = {found[row]:g} must be a whole number, {least} or more.",
    )
    return found
