"""Split text into rows, without letting a stray quotation mark swallow any."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, repeat
from operator import add
from typing import Any

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.data.sources import HEADER_WITHIN, MAX_ROWS, Row, Source, too_many_rows

DELIMITERS = ",;\t| "
BATCH = 1_000
LONGEST_LINE = 130_000
"""Within the limit that csv sets on a cell."""
MOST_COLUMNS, MOST_CELLS = 20_000, 100_000_000


def read_text(text: str, name: str, is_header: Callable[[Row], bool]) -> Source:
    if text.count("\n") > MAX_ROWS + HEADER_WITHIN:
        raise too_many_rows(name)
    if text[:100].lstrip().lower().startswith(("<html", "<table", "<!doctype", "<?xml")):
        raise DtlcError(f"{name} is HTML or XML: open it in a spreadsheet, and save it as .xlsx.")
    lines = text.removesuffix("\n").split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        raise LimitError(
            f"{name} has a line past the limit of {LONGEST_LINE:,} characters: check that it is a "
            "table, or give fewer columns."
        )
    delimiter, width = _delimiter_and_width(lines[:HEADER_WITHIN], is_header)
    if width > MOST_COLUMNS or width * len(lines) > MOST_CELLS:
        raise LimitError(
            f"{name} is past the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells: give "
            "fewer columns."
        )
    rows = chain.from_iterable(_batches(lines, delimiter, width, name))
    numbered = enumerate(_past_row_names(rows, delimiter), 1)
    return Source(numbered, length=len(lines), delimiter=delimiter)


def _reader(lines: Iterable[str], delimiter: str, is_strict: bool) -> Any:
    lines = map(str.strip, lines) if delimiter == " " else lines
    ended = map(add, lines, repeat("\n"))
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=is_strict)


def _delimiter_and_width(head: list[str], is_header: Callable[[Row], bool]) -> tuple[str, int]:
    """The delimiter is the one under which the table has a header."""
    for delimiter in DELIMITERS:
        with suppress(csv.Error):
            for header in filter(is_header, _reader(head, delimiter, is_strict=False)):
                return delimiter, len(header)
    # The cells are still needed, for a wide table or to say what was found.
    text = "".join(head)
    delimiter = max(DELIMITERS[:-1], key=text.count)
    delimiter = delimiter if delimiter in text else " "
    return delimiter, 1 + max(line.count(delimiter) for line in head)


def _batches(lines: list[str], delimiter: str, width: int, name: str) -> Iterator[list[Row]]:
    reader, done = _reader(lines, delimiter, is_strict=True), 0
    is_spaced = all(f"{delimiter} " in line for line in lines[:HEADER_WITHIN] if delimiter in line)
    while reader.line_num < len(lines):
        rows: list[Row] = []
        start = reader.line_num
        try:
            rows.extend(islice(reader, BATCH))
        except csv.Error:
            raise DtlcError(
                f"{name}, row {done + len(rows) + 1}: a quotation mark opens a cell, and none "
                'closes it at the cell\'s end. Remove the mark, or write it within quotes as "".'
            ) from None
        if reader.line_num - start > len(rows):
            for number, row in enumerate(rows, done + 1):
                # Prose has a space after its commas, and most files' rows have none.
                cells = row if is_spaced else [cell.replace(f"{delimiter} ", "") for cell in row]
                if _holds_rows(cells, delimiter, width):
                    raise DtlcError(
                        f"{name}, row {number}: a quotation mark opens a cell that runs over "
                        "lines which look like rows. Remove the mark, or the cell's line breaks."
                    )
        done += len(rows)
        yield rows


def _holds_rows(row: Row, delimiter: str, width: int) -> bool:
    """Two stray marks make one valid cell of all the patients between them."""
    counts = [line.count(delimiter) + 1 for line in delimiter.join(row).split("\n")]
    needed = max(2, min(width, len(row)) if len(row) > 1 else width)
    return sum(counts) >= 2 * needed and max(counts[1:], default=0) >= needed


def _past_row_names(rows: Iterator[Row], delimiter: str) -> Iterator[Row]:
    """R's write.table gives each row a name, and that column no heading."""
    first = list(islice(rows, HEADER_WITHIN))
    if delimiter in " \t" and len(first) > 2:
        header, *rest = first
        names = [row[0] for row in rest if len(row) == len(header) + 1 and row[0].isdigit()]
        if len(set(names)) == len(rest) and all(row[-1] for row in rest):
            first[0] = ["", *header]
    return chain(first, rows)
