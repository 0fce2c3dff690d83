"""A document as LaTeX that pdflatex, xelatex and lualatex all compile."""

import unicodedata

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
from dtlc.rendering import render

ROWS_PER_TABLE = 14
_ESCAPES = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "±": r"\ensuremath{\pm}",
    "≤": r"\ensuremath{\le}",
    "≥": r"\ensuremath{\ge}",
}
for _letter in "αβγδεζηθικλμνξπρστυφχψω":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _ESCAPES[_letter] = f"\\ensuremath{{\\{_name}}}"


def to_latex(document: Document) -> str:
    blocks = [_block(block) for block in document.blocks]
    title = _inline(document.title)
    # pdflatex stops at a letter that it has no font for, so each is given a stand-in.
    rare = sorted({letter for letter in "".join([title, *blocks]) if not letter.isascii()})
    letters = [(letter, f"{ord(letter):04X}") for letter in rare]
    return render("documents/page.tex", title=title, blocks=blocks, letters=letters)


def _escape(text: str) -> str:
    escaped = "".join(_ESCAPES.get(letter, letter) for letter in text)
    return escaped.replace("--", "-{}-").replace("--", "-{}-").replace(",,", ",{},")


def _inline(content: Inline) -> str:
    return "".join(_escape(s) if isinstance(s, str) else f"${s.latex}$" for s in spans(content))


def _block(block: Block) -> str:
    match block:
        case Heading(level, content):
            return f"\\{'sub' * (level - 1)}section*{{{_inline(content)}}}"
        case Paragraph(content):
            return _inline(content)
        case Notes():
            items = "".join(f"\\item{{}} {_inline(note)}\n" for note in block.lines)
            return f"\\begin{{itemize}}\n{items}\\end{{itemize}}"
        case Listing(text):
            # Not verbatim, which a title could end.
            return "\n\n".join(rf"\texttt{{{_escape(line)}}}" for line in text.splitlines())
        case Formula(lines):
            return "\n".join(
                rf"\mathline{{{min(indent, 8)}}}{{{math.latex}}}" for indent, math in lines
            )
        case Matrix(name, cells):
            body = " \\\\\n".join(" & ".join(cell.latex for cell in row) for row in cells)
            array = f"\\begin{{array}}{{{'c' * len(cells)}}}\n{body}\n\\end{{array}}"
            return rf"\fitted{{${name.latex} = \left({array}\right)$}}"
        case Table(caption, header, rows):
            # A fitted box cannot break across pages, so a long table is cut into several.
            chunks = [rows[i : i + ROWS_PER_TABLE] for i in range(0, len(rows), ROWS_PER_TABLE)]
            heading = [rf"\textbf{{{_escape(caption)}}}\nopagebreak"] if caption else []
            return "\n\n".join(
                [
                    *heading,
                    *(_table(Table("", header, chunk, block.is_numeric)) for chunk in chunks),
                ]
            )
    raise TypeError(f"LaTeX has no {type(block).__name__}")


def _table(table: Table) -> str:
    header, *rows = (" & ".join(map(_inline, row)) + r" \\" for row in (table.header, *table.rows))
    columns = "l" + ("c" if table.is_numeric else "l") * (len(table.header) - 1)
    lines = [rf"\fitted{{\begin{{tabular}}{{{columns}}}\toprule", header, r"\midrule", *rows]
    return "\n".join([*lines, r"\bottomrule\end{tabular}}"])
