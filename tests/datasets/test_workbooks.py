"""Workbooks in the open format, and those that are far larger than they look."""

import zipfile

import openpyxl
import pytest

import dtlc
from data_files import write_sheet
from dtlc.trial.data import workbooks

PLAN = {"arms": 1, "n": 3, "effect": 0.5}
ROWS = [["arm", "outcome"], [0, 1], [0, 2], [0, 4], [1, 3], [1, 6], [1, 5]]
SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text")
)
CALC = 'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
# As LibreOffice 7.4 writes them.
ERROR = (
    '<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" '
    'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
)
EMPTY_TEXT = '<table:table-cell table:formula="of:=&quot;&quot;"><text:p/></table:table-cell>'
BLANK = "<table:table-cell/>"


def cell(value, more=""):
    if isinstance(value, str) and value.startswith("<"):
        return value
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    return (
        f"<table:table-cell office:value-type={kind} {more}><text:p>{value}</text:p>"
        "</table:table-cell>"
    )


def row(cells, more=""):
    return f"<table:table-row {more}>{''.join(map(cell, cells))}</table:table-row>"


def write_ods(path, rows):
    """A sheet of notes comes first."""
    body = "".join(one if isinstance(one, str) else row(one) for one in rows)
    notes = row(["About this workbook"], 'table:visibility="collapse"')
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {SPACES} {CALC}><office:body><office:spreadsheet>"
            f'<table:table table:name="Notes">{notes}</table:table>'
            f'<table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


@pytest.fixture
def read(tmp_path):
    return lambda rows: dtlc.analyse(None, write_ods(tmp_path / "data.ods", rows), **PLAN)


@pytest.fixture(scope="module")
def z():
    return dtlc.analyse(None, [dict(zip(ROWS[0], r, strict=True)) for r in ROWS[1:]], **PLAN).z


@pytest.mark.parametrize("blank", [BLANK, EMPTY_TEXT])
def test_an_ods_file_is_read_and_a_blank_is_missing(read, z, blank):
    filler = row([BLANK], 'table:number-rows-repeated="1048000"')
    found = read([*ROWS, [1, blank], filler])
    assert (found.z, found.missing, found.read["sheet"]) == (z, [0, 1], "Data")


@pytest.mark.parametrize(
    ("odd", "message"),
    [(ERROR, "#DIV/0! is an error"), ('<table:table-cell table:formula="of:=2+1"/>', "never")],
)
def test_an_ods_cell_with_no_value_is_not_a_blank(read, odd, message):
    with pytest.raises(dtlc.DtlcError, match=f"row 8: outcome = .*{message}"):
        read([*ROWS, [1, odd]])


def test_an_ods_file_has_merged_cells_and_hidden_rows(read, z):
    merged, covered = cell(0, 'table:number-rows-spanned="3"'), "<table:covered-table-cell/>"
    hidden = row(ROWS[-1], 'table:visibility="filter"')
    with pytest.warns(dtlc.DtlcWarning, match="Hidden rows were read like the rest: 1, from row 7"):
        assert read([ROWS[0], [merged, 1], [covered, 2], [covered, 4], *ROWS[4:6], hidden]).z == z


def test_a_merge_ends_at_the_next_label_though_pandas_declares_it_longer(read, z):
    first, second = (cell(arm, f'table:number-rows-spanned="{4 + 3 * arm}"') for arm in (0, 1))
    rows = [
        [label, own[1]]
        for label, own in zip([first, BLANK, BLANK, second, BLANK, BLANK], ROWS[1:], strict=True)
    ]
    assert read([ROWS[0], *rows]).z == z


def test_last_rows_of_formulas_that_were_never_computed_are_not_lost(tmp_path):
    path = write_sheet(tmp_path / "data.xlsx", [*ROWS, ["=A7", "=B7+1"]])
    with pytest.raises(dtlc.DtlcError, match=r"row 8: .* never computed"):
        dtlc.analyse(None, path, **PLAN)


def test_a_far_cell_in_an_ods_file_is_refused(read):
    gap = row([BLANK], 'table:number-rows-repeated="1048000"')
    with pytest.raises(dtlc.LimitError, match="clear any that is far from the table"):
        read([*ROWS, gap, ['<table:table-cell table:number-columns-repeated="89"/>', "note"]])


@pytest.mark.parametrize("place", ["XFD1048576", "CL1048576", "XFD1500"])
def test_a_far_cell_is_refused_unless_it_is_empty_or_on_another_sheet(place, z, tmp_path):
    book = openpyxl.load_workbook(path := write_sheet(tmp_path / "data.xlsx", ROWS))
    book.active[place].number_format = "0.0"
    book.create_sheet("Notes")[place] = "note"
    book.save(path)
    with pytest.raises(dtlc.LimitError, match="clear any that is far from the table"):
        dtlc.analyse(None, path, **PLAN)
    assert dtlc.analyse(None, path, **PLAN, sheet=1).z == z


@pytest.mark.parametrize(
    "limits",
    [
        {"MAX_UNPACKED": 1_000},
        {"SLOW_TO_LOAD": 0, "MAX_CELLS": 13},
        {"SLOW_TO_LOAD": 0, "MAX_ROWS": 6},
    ],
)
def test_a_workbook_that_is_plainly_too_large_is_never_loaded(limits, tmp_path, monkeypatch):
    for name, value in (limits | {"_load": None}).items():
        monkeypatch.setattr(workbooks, name, value)
    with pytest.raises(dtlc.LimitError, match="as CSV"):
        dtlc.analyse(None, write_sheet(tmp_path / "data.xlsx", ROWS), **PLAN)


def test_a_zip_file_that_is_no_workbook_is_named(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", "arm,outcome")
    with pytest.raises(dtlc.DtlcError, match="not a whole, unlocked workbook"):
        dtlc.analyse(None, path, **PLAN)
