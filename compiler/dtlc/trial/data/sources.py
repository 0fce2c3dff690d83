"""What a file or a data frame is before its table is found: rows of cells."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dtlc.errors import LimitError

MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
"""Of a file that is loaded whole: a workbook, or one from SAS, Stata or SPSS."""
MOST_ENTRIES = 12_000_000
"""Patients times a model's terms. A fit holds about ten such matrices at once."""
HEADER_WITHIN = 50
Row = Sequence[Any]
Line = tuple[int, Row]
"""A row, with the number by which a reader would find it."""


@dataclass(frozen=True)
class Damaged:
    """A cell that looks like a value or a blank, and is neither."""

    text: str
    reason: str

    def __str__(self) -> str:
        return self.text


class Merge(NamedTuple):
    """Cells that share one value. Rows go by their numbers, and columns from 0."""

    rows: range
    columns: range


@dataclass
class Worksheet:
    title: str
    is_visible: bool
    is_loaded: bool = False
    rows: list[list[Any]] = field(default_factory=list)
    merged: list[Merge] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class Source:
    rows: Iterable[Line]
    sheet: str | None = None
    length: int = 0
    """Of a text file, in lines."""
    delimiter: str = ""
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    """For the columns that have them, by place: the label of each code."""
    formats: Mapping[int, str] = field(default_factory=dict)
    """By place: a SAS format whose labels are not in the file."""
    merged: Sequence[Merge] = ()
    hidden_rows: frozenset[int] = frozenset()
    notes: Sequence[str] = ()
    code_page: str | None = None
    """The one in which its text was read, unless that is Unicode."""


def too_many_rows(name: str) -> LimitError:
    return LimitError(f"{name} is past the limit of {MAX_ROWS:,} rows: give summaries.")
