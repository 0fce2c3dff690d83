"""A document as Markdown, with mathematics between dollar signs."""

import re
import textwrap

from dtlc.presentation.blocks import (
    Block,
    Document,
    Formula,
    Heading,
    Inline,
    Listing,
    Matrix,
    Notes,
    Paragraph,
    Table,
    spans,
)


def to_markdown(document: Document) -> str:
    title = [f"# {_inline(document.title)}"] if document.title else []
    return "\n\n".join([*title, *map(_block, document.blocks)]) + "\n"


def _inline(content: Inline) -> str:
    # A bar inside mathematics would end a table's cell.
    return "".join(
        re.sub(r"([\\`*_\[\]<>#|$&~])", r"\\\1", span)
        if isinstance(span, str)
        else "$" + span.latex.replace("|", r"\vert ").strip() + "$"
        for span in spans(content)
    )


def _block(block: Block) -> str:
    match block:
        case Heading(level, content):
            return f"{'#' * (level + 1)} {_inline(content)}"
        case Paragraph(content):
            return _inline(content)
        case Notes():
            return "\n".join(f"- {_inline(note)}" for note in block.lines)
        case Listing(text):
            return textwrap.indent(text, "    ")
        case Formula(lines):
            rows = ("& " + r"\quad " * min(indent, 8) + math.latex for indent, math in lines)
            return "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n$$"
        case Matrix(name, cells):
            body = " \\\\\n".join(" & ".join(cell.latex for cell in row) for row in cells)
            return f"$$\n{name.latex} = \\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}\n$$"
        case Table(caption, header, body_rows):
            first, *rest = (
                "| " + " | ".join(map(_inline, row)) + " |" for row in (header, *body_rows)
            )
            table = "\n".join(
                [
                    first,
                    "|:--" + ("|--:" if block.is_numeric else "|:--") * (len(header) - 1) + "|",
                    *rest,
                ]
            )
            return f"**{_inline(caption)}**\n\n{table}" if caption else table
    raise TypeError(f"Markdown has no {type(block).__name__}")
