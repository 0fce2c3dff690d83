"""A document's tables as CSV."""

import csv
import io
import re

from dtlc.presentation.blocks import Document, Table, plain


def to_csv(document: Document) -> str:
    """One table under another. The byte-order mark tells a spreadsheet that this is UTF-8."""
    stream = io.StringIO()
    writer = csv.writer(stream)
    if document.title:
        writer.writerow([_inert(document.title)])
    for table in (block for block in document.blocks if isinstance(block, Table)):
        if stream.tell():
            writer.writerow([])
        rows = [[table.caption], table.header, *table.rows]
        writer.writerows([_inert(plain(cell)) for cell in row] for row in rows if any(row))
    return "\ufeff" + stream.getvalue()


def _inert(cell: str) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    is_number = re.fullmatch(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?", cell)
    return "'" + cell if cell.lstrip().startswith(tuple("=+-@＝＋－＠")) and not is_number else cell
