"""Write a table as each program would."""

import struct

import openpyxl
import pandas as pd
import pyreadstat

from support import ROOT

SAS_ROWS = 90


def write(path, columns, labels=None, formats=None):
    """By the path's suffix. Only Stata and SPSS hold labels."""
    frame, more = pd.DataFrame(columns), {"variable_format": formats} if formats else {}
    if path.suffix in (".sav", ".dta"):
        writer = pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_dta
        writer(frame, str(path), variable_value_labels=labels, **more)
    elif path.suffix == ".xpt":
        pyreadstat.write_xport(frame, str(path), **more)
    elif path.suffix == ".sas7bdat":
        write_sas(path, list(zip(*columns.values(), strict=True)))
    elif path.suffix == ".xlsx":
        write_sheet(path, [list(columns), *frame.values.tolist()])
    else:
        frame.to_csv(path, index=False, sep="\t" if path.suffix == ".tsv" else ",")
    return path


def write_sheet(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def write_sas(path, rows, deleted=()):
    """No Python library writes this format, so the rows go into a file that R's haven wrote.

    That has 90 rows of the numbers id, arm and outcome, on one page, and its first id is 1001.
    """
    content = bytearray((ROOT / "tests/reference/blank.sas7bdat").read_bytes())
    start, end = (at := content.find(struct.pack("<d", 1001))), at + 24 * SAS_ROWS
    content[start:end] = struct.pack(f"<{3 * SAS_ROWS}d", *(x for row in rows for x in row))
    if deleted:
        # SAS leaves such rows in place. It flags the page, counts them, and sets a bit for each.
        content[start - 8] |= 0x80
        struct.pack_into("<Q", content, content.find(b"\xf7" * 4) + 56, len(deleted))
        for row in deleted:
            content[end + row // 8] |= 0x80 >> row % 8
    path.write_bytes(content)
    return path
