"""Read a column of dates, with one format for the whole of it."""

import datetime
import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from dateutil.parser import parserinfo

from dtlc.trial.data.numerals import parse
from dtlc.trial.settings.values import Unreadable, tidy

MONTH = 365.25 / 12
ORDERS = ("dmy", "mdy", "ymd")
LONGEST_TRIAL = 15 * 365
"""In days. A day of the month that is taken for a year spreads the dates wider than this."""
_ENGLISH = parserinfo()
_EXTRAS = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th)\b|\bof\b"
    r"|(?:[t:]|\s(?:at\s)?)\d\d?:\d\d[\d:.,]*\s*(?:[ap]\.?m\.?)?\s*(?:z|[a-z]{3,4})?\s*(?:[+-]\d\d:?\d*)?$"
)


class Written(NamedTuple):
    """`shape` is what dates in one format share, and `days` has the day under each order."""

    shape: str
    days: Mapping[str, int]


class BadDate(Unreadable):
    def __init__(self, cell: Any, reason: str) -> None:
        super().__init__(reason)
        self.cell = cell


def is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        text = re.sub(r"(?i)^(stage|analysis|look|month)", "", tidy(cell)).strip()
        is_number = any(parse(text, mark) is not None for mark in ".,")
        return not is_number or bool(re.fullmatch(r"\d{8}(\.0)?", text))
    # A data frame or a workbook holds 20260331 as a number.
    return isinstance(cell, datetime.date | np.datetime64) or (
        isinstance(cell, Real) and not isinstance(cell, np.timedelta64) and 1e7 <= float(cell) < 1e8
    )


def _day(parts: list[str], order: str) -> int | None:
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    # strptime's names of months follow the locale, which R sets.
    numbers = f"{day} {_ENGLISH.month(month) or month} {year}"
    try:
        return datetime.datetime.strptime(
            numbers, "%d %m %y" if len(year) == 2 else "%d %m %Y"
        ).toordinal()
    except ValueError:
        return None


def _written(cell: Any) -> Written:
    if isinstance(cell, datetime.date):
        return Written("held", dict.fromkeys(ORDERS, cell.toordinal()))
    if not is_date(cell):
        raise BadDate(cell, "is a number among dates: give dates throughout, or months throughout.")
    text = _EXTRAS.sub("", tidy(str(cell)).lower().removesuffix(".0")).strip(" ,.()")
    if (found := _day_alone(text)) is None:
        raise BadDate(cell, "is not a whole date: write it as 2026-03-31.")
    return found


@lru_cache(maxsize=10_000)
def _day_alone(text: str) -> Written | None:
    """Many times of day share one day."""
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]} {text[4:6]} {text[6:]}"
    parts = re.findall(r"\d+|[a-z]+", text)
    days = {o: day for o in ORDERS if len(parts) == 3 and (day := _day(parts, o)) is not None}
    if not days:
        return None
    shape = re.sub(r"\s", "", re.sub(r"\d+|[a-z]+", lambda part: _kind(part[0]), text))
    if len(parts[0]) == 4 and parts[0].isdecimal():
        return Written(shape, dict.fromkeys(ORDERS, days["ymd"]))
    if "m" in shape:
        # No software writes 26-Mar-31 with the year first, unless it is asked to.
        usual = days.get("dmy") or days.get("mdy") or days["ymd"]
        return Written(
            shape, {"dmy": usual, "mdy": usual, "ymd": days.get("ymd", usual), "": usual}
        )
    return Written(shape, days)


def _kind(part: str) -> str:
    return "m" if part.isalpha() else "y" if len(part) == 4 else "n"


def date_readers(
    columns: Mapping[str, Collection[Any]],
    order: str | None,
    refuse: Callable[[str, BadDate], Exception],
) -> dict[str, Callable[[Any], float]]:
    """For each column of distinct cells, what turns one into months from a fixed origin."""
    written, readers = {}, {}
    for name, cells in columns.items():
        try:
            written[name] = _one_shape(cells)
        except BadDate as reason:
            raise refuse(name, reason) from None
    for name, own in written.items():
        shapes = {date.shape for date in own.values()}
        kin = [d for other in written.values() for d in other.values() if d.shape in shapes]
        try:
            chosen = _order(own, kin, order)
        except BadDate as reason:
            raise refuse(name, reason) from None
        readers[name] = {cell: date.days[chosen] / MONTH for cell, date in own.items()}.__getitem__
    return dict(readers)


def _one_shape(cells: Collection[Any]) -> dict[Any, Written]:
    found = {cell: _written(cell) for cell in cells}
    first = next(iter(found), None)
    for cell, date in found.items():
        if "held" in (shapes := {date.shape, found[first].shape}) and len(shapes) > 1:
            raise BadDate(
                first if date.shape == "held" else cell,
                "is text in a column of dates. A spreadsheet has damaged the column, and may have "
                "swapped day and month in the rest: import it again, as text.",
            )
        if len(shapes) > 1:
            raise BadDate(
                cell,
                f"is not written like {first}, so a spreadsheet may have changed some dates: "
                "check them, and write all in one format.",
            )
    return found


def _order(own: Mapping[Any, Written], kin: list[Written], asked: str | None) -> str:
    """The column's own dates decide if they can, and otherwise those written like them."""
    fits = [asked] if asked else list(ORDERS)
    for cell, date in own.items():
        if not asked and "" in date.days:
            return ""
        if not (fits := [order for order in fits if order in date.days]):
            raise BadDate(
                cell,
                f"does not fit date_order = {asked}: change one."
                if asked
                else "does not fit the order of day, month and year in the other dates: write "
                "them as 2026-03-31.",
            )
    fits = [order for order in fits if all(order in date.days for date in kin)] or fits
    spans = {order: np.ptp([d.days[order] for d in kin if order in d.days] or 0) for order in fits}
    fits = [o for o in fits if spans[o] <= max(LONGEST_TRIAL, 3 * min(spans.values()))]
    for cell, date in own.items():
        if len({date.days[order] for order in fits}) > 1:
            what = "a day and month" if "ymd" not in fits else "a day, month and year"
            raise BadDate(
                cell,
                f"has {what} that could be swapped: set date_order to {' or '.join(fits)}.",
            )
    return fits[0]
