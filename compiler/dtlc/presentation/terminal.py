"""A document as terminal text. No number is ever cut short, however narrow the window."""

import codecs
import io
from collections.abc import Callable

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from dtlc.presentation.blocks import (
    Document,
    Formula,
    Heading,
    Inline,
    Listing,
    Matrix,
    Notes,
    Paragraph,
    Table,
    plain,
)

PIPE_WIDTH = 100
HEIGHT = 25
"""Unless it is given a height, rich ignores the width on a dumb terminal."""
ASCII_HEAD = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_SPELLED = {
    "Φ": "Phi", "Ψ": "Psi", "ν": "nu", "θ": "theta", "δ": "delta", "σ": "sigma", "Σ": "Sigma",
    "μ": "mu", "φ": "phi", "Ω": "Omega", "∩": "and", "∪": "or", "⋂": "all", "⋃": "some",
    "∈": "in", "⊆": "within", "∖": "\\", "∅": "{}", "¬": "not", "≤": "<=", "√": "sqrt ",
    "∞": "inf", "±": "+/-", "×": "x", "·": "*", "…": "...", "ˡ": "l", "∫": "integral",
    "²": "^2", "−": "-", "–": "-",
}  # fmt: skip


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end].translate(str.maketrans(_SPELLED))
    return letters.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error("dtlc.spell", _spell)


def encodable(text: str, encoding: str) -> str:
    """The text with whatever the console cannot show spelled out."""
    return text.encode(encoding, "dtlc.spell").decode(encoding)


def to_text(document: Document) -> str:
    stream = io.StringIO()
    console = Console(
        file=stream,
        width=PIPE_WIDTH,
        height=HEIGHT,
        force_terminal=False,
        force_jupyter=False,
        color_system=None,
    )
    show(document, console, False)
    return stream.getvalue()


def show(document: Document, console: Console, is_window: bool) -> None:
    """Only a window limits a table's width: a file or a pipe takes it whole."""

    def text(content: Inline) -> str:
        return encodable(plain(content), console.encoding)

    def line(content: str, style: str = "") -> None:
        console.print(Text(content, style=style), soft_wrap=True)

    def wrap(content: str, style: str = "") -> None:
        for wrapped in Text(content).wrap(console, min(console.width, PIPE_WIDTH)):
            line(wrapped.plain.rstrip(), style)

    if document.title:
        line(text(document.title), "bold")
    for i, block in enumerate(document.blocks):
        if i:
            console.print()
        match block:
            case Heading(level, content):
                line(text(content), "bold")
                line("=-"[level > 1] * min(console.width, cell_len(text(content))))
            case Paragraph(content):
                wrap(text(content))
            case Notes():
                for note in block.lines:
                    parts = Text(text(note)).wrap(console, min(console.width, PIPE_WIDTH) - 2)
                    for number, part in enumerate(parts):
                        line(("  " if number else "- ") + part.plain.rstrip())
            case Listing():
                for typed in block.text.splitlines():
                    line(f"    {text(typed)}")
            case Formula(lines):
                for indent, math in lines:
                    line("  " * (1 + min(indent, 12)) + text(math))
            case Matrix(name, rows):
                cells = [[text(cell) for cell in row] for row in rows]
                widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
                line(f"  {text(name)} =")
                for row in cells:
                    line("    [ " + "  ".join(map(str.rjust, row, widths)) + " ]")
            case Table():
                if block.caption:
                    wrap(text(block.caption), "bold")
                _table(block, text, console, console.width if is_window else None)
            case _:
                raise TypeError(f"Terminal text has no {type(block).__name__}")


def _table(table: Table, text: Callable[[Inline], str], console: Console, room: int | None) -> None:
    """A table that is too wide is printed in parts, each of which repeats the first column."""
    header, *rows = [[text(cell) for cell in row] for row in (table.header, *table.rows)]
    columns = list(zip(header, *rows, strict=True))
    widths = [max(1, *map(cell_len, column)) for column in columns]
    if _span(widths) > (room or PIPE_WIDTH):
        widths = [max(1, *map(cell_len, (*name.split(), *cells))) for name, *cells in columns]
    if room is not None and _span([widths[0], max(widths[1:], default=0)]) > room:
        for first, *cells in rows:
            console.print(Text(f"{header[0]} {first}".strip(), style="bold"))
            for name, cell in zip(header[1:], cells, strict=True):
                console.print(Text(f"  {name}: {cell}" if name else f"  {cell}"))
        return
    parts = [[0]]
    for i in range(1, len(widths)):
        if room is not None and _span([widths[k] for k in (*parts[-1], i)]) > room:
            parts.append([0])
        parts[-1].append(i)
    before = console.width
    for part in parts:
        layout = RichTable(
            box=ASCII_HEAD if console.options.ascii_only else box.SIMPLE_HEAD,
            show_edge=False,
            padding=(0, 1, 0, 0),
            pad_edge=False,
            show_header=any(header),
        )
        for i in part:
            layout.add_column(
                Text(header[i]),
                justify="right" if i and table.is_numeric else "left",
                width=widths[i],
            )
        for row in rows:
            layout.add_row(*(Text(row[i]) for i in part))
        console.width = _span([widths[i] for i in part]) + 1
        console.print(*([layout] if part is parts[0] else ["", layout]))
    console.width = before


def _span(widths: list[int]) -> int:
    return sum(widths) + 2 * (len(widths) - 1)
