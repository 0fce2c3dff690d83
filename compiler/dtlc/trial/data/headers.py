"""Find a table's header, which may take two rows, or have a row of units under it."""

import datetime
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from numbers import Real
from typing import Any

from dtlc.trial.data.headings import Headings
from dtlc.trial.data.numerals import parse
from dtlc.trial.data.sheets import is_missing
from dtlc.trial.data.sources import HEADER_WITHIN, Row
from dtlc.trial.settings.values import word


def find_header(
    rows: Sequence[Row], headings: Headings, groups: Sequence[str]
) -> tuple[int, int, Row] | None:
    """The rows above it, the rows that it takes, and its headings."""
    for i, row in enumerate(rows[:HEADER_WITHIN]):
        lower = rows[i + 1] if i + 1 < len(rows) else ()
        if (
            is_text(row)
            and is_text(lower)
            and headings.is_header(both := _one_of(row, lower, headings))
        ):
            if headings.is_header(row):
                is_double = _is_no_data(lower, rows[i + 2 :], headings, both, groups)
            else:
                alone = headings.matches(lower)
                is_double = len(headings.matches(both)) > len(alone) or any(
                    len(places) > 1 for places in alone.values()
                )
            if is_double:
                return i, 2, both
        if headings.is_header(row):
            return i, 1, row
    return None


def stacked(upper: Row, lower: Row) -> list[tuple[str, str, bool]]:
    """For each column: the heading over it, its own, and whether others share the one over it."""
    pairs = [
        ("" if is_missing(a) else str(a).strip(), "" if is_missing(b) else str(b).strip())
        for a, b in zip_longest(upper, lower, fillvalue="")
    ]
    # A merged heading stands in the first of its columns only.
    starts = [0] * len(pairs)
    for i, (top, own) in enumerate(pairs):
        starts[i] = starts[i - 1] if i and own and not top and pairs[i - 1][1] else i
    tops = [pairs[start][0] for start in starts]
    counts = Counter(tops)
    return [(top, own, counts[top] > 1) for top, (_, own) in zip(tops, pairs, strict=True)]


def _one_of(upper: Row, lower: Row, headings: Headings) -> Row:
    columns = stacked(upper, lower)
    counts = Counter(word(own) for _, own, _ in columns)

    def heading(top: str, own: str, is_shared: bool) -> str:
        joined = f"{top} {own}".strip()
        if not (top and own) or headings.is_known(joined):
            return joined
        if headings.is_known(top) and not is_shared:
            return top
        is_clear = counts[word(own)] == 1 and (is_shared or headings.is_known(own))
        return own if is_clear else joined if is_shared else top

    return [heading(*column) for column in columns]


def is_figure(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(parse(cell, mark) is not None for mark in ".,") and not cell.startswith("(")
    return isinstance(cell, Real | datetime.date) and not is_missing(cell)


def is_text(row: Row) -> bool:
    filled = [cell for cell in row if not is_missing(cell)]
    return bool(filled) and all(isinstance(cell, str) and not is_figure(cell) for cell in filled)


def _is_no_data(
    row: Row, later: Sequence[Row], headings: Headings, header: Row, groups: Sequence[str]
) -> bool:
    """Whether a row of text under a header is unlike every row after it."""
    is_odd = False
    for part, (place, *_) in headings.matches(header).items():
        cell = row[place.column] if place.column < len(row) else ""
        others = [r[place.column] for r in later if place.column < len(r)]
        if is_missing(cell):
            is_odd |= part == "arm"
        elif cell in others or (part == "arm" and word(cell) in map(word, groups)):
            return False
        else:
            is_odd |= part != "arm" and 2 * sum(map(is_figure, others)) > len(others)
    return is_odd
