"""How R can read a file as it is. A recipe is used only if it gives dtlc's values in every row."""

import csv
import datetime
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtlc.results.check.literals import literal
from dtlc.results.check.table import TidyColumn, TidyTable
from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.data.dates import MONTH

MOST_CODES, MOST_SKIPPED = 200, 30
SCALES = {"": 1.0, f" / {MONTH}": 1 / MONTH, f" * 7 / {MONTH}": 7 / MONTH, " * 12": 12.0}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
Recipe = tuple[str, Array]
"""An expression in R, and the values that it would give."""


class Recipes(NamedTuple):
    delimiter: str
    width: int
    header: int
    """Its row, from 1."""
    skipped: list[int]
    """The other rows that hold no data."""
    picks: list[str]
    columns: dict[str, str]
    places: list[int]
    """The columns that dtlc read, from 1."""
    text_sum: int


def recipes_for(table: TidyTable, content: bytes) -> Recipes | None:
    sheet = table.sheet
    rows = _plain_rows(content, sheet.source.delimiter)
    if rows is None or len(set(sheet.rows)) < len(sheet.rows) or max(sheet.rows) > len(rows):
        return None
    width = max(map(len, rows))
    cells = np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)
    header = max(range(min(sheet.rows) - 1), key=lambda i: len({*rows[i]} & {*sheet.header}))
    reader = CellReader(cells[np.array(sheet.rows) - 1], cells[header].tolist())
    is_picked, picks = np.ones(len(rows), dtype=bool), []
    for place in (own.column for part, own in sheet.places.items() if part.startswith("where")):
        wanted = sorted(set(reader.cells[:, place]))
        is_picked &= np.isin(cells[:, place], wanted)
        picks.append(f"{reader.named(place)} %in% {literal(wanted)}")
    skipped = sorted(set((np.flatnonzero(is_picked) + 1).tolist()) - {header + 1, *sheet.rows})
    columns = {}
    for name, column in table.columns.items():
        is_used = np.ones(len(sheet.rows), dtype=bool)
        if column.is_early and "early_read" in table.columns:
            is_used = table.columns["early_read"].values == 1
        for text, values in reader.recipes(table, name, is_used):
            if np.allclose(values[is_used], column.values[is_used], 1e-14, 1e-11, equal_nan=True):
                columns[name] = text
                break
    if len(columns) < len(table.columns) or len(skipped) > MOST_SKIPPED:
        return None
    data = np.delete(cells, [header, *(row - 1 for row in skipped)], axis=0)
    used = sorted({own.column for own in sheet.places.values()} & set(range(width)))
    checked = [place + 1 for place in used], _text_sum(data[:, used].ravel())
    return Recipes(sheet.source.delimiter, width, header + 1, skipped, picks, columns, *checked)


def _text_sum(cells: Iterable[str]) -> int:
    """It sees a new spelling, which R's reading would take for a missing value."""
    return sum(
        count * sum(place * byte for place, byte in enumerate(text.encode(), 1))
        for text, count in Counter(cells).items()
    )


def _plain_rows(content: bytes, delimiter: str) -> list[list[str]] | None:
    """None unless it is UTF-8, and has a row to a line with no quotation mark out of place."""
    if not delimiter.strip(" ") or b"\0" in content or b'\\"' in content:
        return None
    try:
        lines = content.decode("utf-8-sig").replace("\r\n", "\n").removesuffix("\n").split("\n")
    except UnicodeDecodeError:
        return None
    cell = rf'(?:"(?:[^"\r]|"")*"|[^"\r{delimiter}]*)'
    if not all(map(re.compile(rf"{cell}(?:[{delimiter}]{cell})*").fullmatch, lines)):
        return None
    with suppress(csv.Error):
        return [[one.strip(" \t") for one in row] for row in csv.reader(lines, delimiter=delimiter)]
    return None


@dataclass(frozen=True)
class CellReader:
    """The rows of data, as text. Each of its recipes is a function in the script."""

    cells: NDArray[np.object_]
    header: list[str]

    def named(self, place: int) -> str:
        return f"column({place + 1}, {literal(self.header[place])})"

    def recipes(self, table: TidyTable, name: str, is_used: Flags) -> Iterator[Recipe]:
        column, entry = table.columns[name], table.sheet.places.get("entry")
        entries = [] if entry is None else [*self.numbers(entry.column, None)]
        if name == "early_read" and (last := table.outcomes["early"].entered_by) is not None:
            for text, values in entries:
                yield (
                    f"1 * ({text} <= {literal(last)} + 1e-9)",
                    (values <= last + 1e-9).astype(float),
                )
        for place in column.places:
            if column.is_coded:
                yield from self.codes(place, column, is_used)
                continue
            for text, values in self.numbers(place, np.isnan(column.values) & is_used):
                yield from ((text + scale, values * factor) for scale, factor in SCALES.items())
                yield from ((f"{text} - {start}", values - since) for start, since in entries)
                yield f"pmax({text} - 1, 0) / {MONTH}", (values - 1).clip(0) / MONTH
                with np.errstate(all="ignore"):
                    yield f"log({text})", np.log(values)
        if len(same := np.unique(column.values[is_used])) == 1:
            yield literal(same[0]), np.full(len(is_used), same[0])

    def codes(self, place: int, column: TidyColumn, is_used: Flags) -> Iterator[Recipe]:
        pairs = zip(self.cells[is_used, place], column.values[is_used].tolist(), strict=True)
        known = {text: value for text, value in sorted(pairs) if not np.isnan(value)}
        if len(known) <= MOST_CODES:
            values = np.array([known.get(text, np.nan) for text in self.cells[:, place]])
            yield (
                f"coded({self.named(place)}, {literal([*known])}, {literal([*known.values()])})",
                values,
            )

    def numbers(self, place: int, is_absent: Flags | None) -> Iterator[Recipe]:
        """With a point, with a decimal comma, and as dates in months."""
        texts, named = self.cells[:, place].tolist(), self.named(place)
        absent = set() if is_absent is None else set(self.cells[is_absent, place])
        codes = sorted(text for text in absent if re.search(r"\d", text))
        if codes and len(codes) <= MOST_CODES:
            named = f"blank({named}, {literal(codes)})"
            texts = ["" if text in absent else text for text in texts]
        yield f"number({named})", np.array([*map(_number, texts)])
        yield (
            f'number(sub(",", ".", {named}))',
            np.array([_number(t.replace(",", ".", 1)) for t in texts]),
        )
        yield f"month({named})", np.array([*map(_month, texts)])


def _number(text: str) -> float:
    return float(text) if _NUMBER.fullmatch(text) else np.nan


def _month(text: str) -> float:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        with suppress(ValueError):
            return datetime.date.fromisoformat(text).toordinal() / MONTH
    return np.nan
