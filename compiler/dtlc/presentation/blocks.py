"""The parts of a document. A plain string is always text, never markup."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Math:
    text: str
    latex: str


Span = str | Math
Inline = Span | tuple[Span, ...]


@dataclass(frozen=True)
class Heading:
    level: int
    content: Inline


@dataclass(frozen=True)
class Paragraph:
    content: Inline
    aside: bool = False


@dataclass(frozen=True)
class Notes:
    """A few short lines, the one that matters most first."""

    lines: Sequence[str]
    aside: bool = False


@dataclass(frozen=True)
class Formula:
    """Displayed lines of mathematics, each with its indent."""

    lines: Sequence[tuple[int, Math]]


@dataclass(frozen=True)
class Table:
    """The first column names the rows."""

    caption: str
    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]
    is_numeric: bool = True


@dataclass(frozen=True)
class Matrix:
    name: Math
    rows: Sequence[Sequence[Math]]
    term: int = 1
    """The first term that has it, by which a page can ask for an entry's working."""


@dataclass(frozen=True)
class Listing:
    text: str


@dataclass(frozen=True)
class Figure:
    svg: str
    caption: str


Block = Heading | Paragraph | Notes | Formula | Table | Matrix | Listing | Figure


@dataclass(frozen=True)
class Document:
    title: str
    blocks: Sequence[Block]
    has_grid: bool = False
    """Whether its tables rule their own cells, as a word processor ignores a page's styles."""


def spans(content: Inline) -> tuple[Span, ...]:
    return content if isinstance(content, tuple) else (content,)


def plain(content: Inline) -> str:
    return "".join(span if isinstance(span, str) else span.text for span in spans(content))


def prose(text: str, *values: Span) -> tuple[Span, ...]:
    """The text with a value in place of each {}."""
    first, *rest = text.split("{}")
    return (first, *(span for pair in zip(values, rest, strict=True) for span in pair))
