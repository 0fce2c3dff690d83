"""Files that could be taken for something that they are not."""

import datetime
import json
import os
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dtlc
from support import cli, said, table

NORMAL = {"arms": 1, "n": 4, "effect": 0.5, "t_boundaries": False}
SURVIVAL = {"arms": 1, "n": 2, "hazard_ratio": 0.5, "dates": "2026-06-30"}
HEADER = ["arm", "stage", "n", "mean", "sd"]
SUMS = [[0, 1, 4, 0.5, 2], [1, 1, 4, 2.5, 2]]
Z = [[pytest.approx(2**0.5)]]


@pytest.fixture
def read(tmp_path):
    def analysed(text, plan=NORMAL, **settings):
        (path := tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return dtlc.analyse(None, path, **plan | settings)

    return analysed


@pytest.fixture
def book(tmp_path):
    def saved(rows, change=lambda book: None, markup=None):
        made, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
        for row in rows:
            made.active.append(row)
        change(made)
        made.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, re.sub(*markup, content) if markup else content)
        return path

    return saved


def outcomes(values, delimiter=",", notes=None):
    rows = [(i % 2, 1, x, (notes or {}).get(i, "")) for i, x in enumerate(values)]
    return "\n".join(
        delimiter.join(map(str, row)) for row in [("arm", "stage", "outcome", "note"), *rows]
    )


@pytest.mark.parametrize("notes", [{2: '"felt dizzy'}, {1: '"', 5: '"'}, {1: '"so', 4: '"a, b"'}])
def test_a_stray_quotation_mark_is_refused_with_its_row(read, notes):
    with pytest.raises(dtlc.DtlcError, match=f"row {min(notes) + 2}: a quotation mark opens"):
        read(outcomes(range(8), notes=notes))


def test_a_heading_or_a_note_may_have_a_line_break(read):
    rows = "".join(f'{i % 2},"seen\nfever, cough, rash, nausea",{i * i}\n' for i in range(8))
    found = read(f'arm,"Sex (0=M; 1=F; 2=other)\nat entry",outcome\n{rows}')
    assert found.z == read(outcomes([i * i for i in range(8)])).z


def test_a_quoted_cell_that_holds_rows_is_refused(read):
    with pytest.raises(dtlc.DtlcError, match="row 3: a quotation mark opens a cell"):
        read(outcomes(range(8), notes={1: '"felt dizzy', 5: 'scar of 5"'}))


@pytest.mark.parametrize(("delimiter", "mark"), [(";", "."), (";", ","), (",", "."), ("\t", ",")])
def test_a_mark_that_may_be_for_thousands_is_asked_about(read, delimiter, mark):
    values = [979, 1154, 880, 1129, 945, 1008, 1100, 990]
    text = outcomes([f"{x:,}".replace(",", mark) for x in values], delimiter)
    with pytest.raises(dtlc.DtlcError, match=r"row 3: .* may be 1.154 or 1154.*set decimal"):
        read(text)
    assert read(text, decimal=".,".replace(mark, "")).z == read(outcomes(values)).z


def test_a_column_has_one_decimal_mark(read):
    with pytest.raises(dtlc.DtlcError, match=r"row 3: outcome = 2,5 does not fit the decimal mark"):
        read(outcomes(["1.5", "2,5", 3, 4], ";"))
    assert read("arm;stage;n;mean;sd\n0;1;4;1,250;2,0\n1;1;4;3,250;2").z == Z


def test_a_code_for_no_value_is_asked_about_until_it_is_listed(read):
    values = [1.5, 2.5, 0.5, 3.5, 1, 2, 3, 4]
    with pytest.raises(dtlc.DtlcError, match=r"-99 may stand for no value.*missing = -99"):
        read(text := outcomes([*values, "-99.0", "ND"]).replace("ND", ""))
    found = read(text.replace(",,", ",ND,"), missing="-99, nd")
    assert (found.z, found.missing) == (read(outcomes(values)).z, [1, 1])
    assert found.read["left_out"] == {"with no outcome": 2}
    assert read(outcomes([70, 80, 99, 90, 60, 95, 85, 75])).n == [4, 4]


def entries(*dates):
    return "arm,entry,time,event\n" + "\n".join(
        f"{i % 2},{d},{i + 1},1" for i, d in enumerate(dates)
    )


def test_a_column_of_dates_has_one_order(read):
    iso = read(entries("2026-01-02", "2026-02-03", "2026-04-05", "2026-06-01"), SURVIVAL)
    text = entries("02/01/2026", "03/02/2026", "05/04/2026", "01/06/2026")
    with pytest.raises(dtlc.DtlcError, match="set date_order to dmy or mdy"):
        read(text, SURVIVAL)
    assert read(text, SURVIVAL, date_order="dmy").z == iso.z
    assert read(text, SURVIVAL, dates="Tue, 30/06/2026").z == iso.z
    with pytest.raises(dtlc.DtlcError, match="does not fit date_order = mdy"):
        read(text.replace("02/01", "22/01"), SURVIVAL, date_order="mdy")
    with pytest.raises(dtlc.DtlcError, match=r"row 3: .* is not written like 22/01/2026"):
        read(entries("22/01/2026", "2026-03-02"), SURVIVAL)


def test_dates_that_a_spreadsheet_half_converted_are_refused(book):
    rows = [[0, "17/05/2024", 3, 1], [1, datetime.datetime(2024, 5, 3), 4, 1]]
    with pytest.raises(dtlc.DtlcError, match=r"row 2: .* A spreadsheet has damaged the column"):
        dtlc.analyse(None, book([["arm", "entry", "time", "event"], *rows]), **SURVIVAL)


@pytest.mark.parametrize(
    ("cell", "markup", "message"),
    [
        ("#N/A", None, "is an error cell"),
        ("=SQRT(4)", None, "never computed"),
        ("=SQRT(4)", (rb"<v ?/>|<v></v>", b"<v>0</v>"), "never computed"),
        (datetime.datetime(2026, 5, 1), None, "a spreadsheet may have made it from a number"),
    ],
)
def test_a_cell_that_is_no_value_is_not_a_blank_or_a_zero(book, cell, markup, message):
    with pytest.raises(dtlc.DtlcError, match=f"row 2: sd = .*{message}"):
        dtlc.analyse(
            None, book([HEADER, *([*row[:4], cell] for row in SUMS)], markup=markup), **NORMAL
        )


def test_computed_formulas_are_read_and_errors_elsewhere_do_not_matter(book):
    rows = [[*HEADER, "check"], *([*row[:4], "=SQRT(4)", "#REF!"] for row in SUMS)]
    path = book(rows, markup=(rb"<v ?/>|<v></v>", b"<v>2</v>"))
    assert dtlc.analyse(None, path, **NORMAL).z == Z


def test_hidden_rows_and_sheets(book):
    def change(made):
        made.active.row_dimensions[3].hidden = True
        made.copy_worksheet(made.active).sheet_state = "hidden"
        made.active["F2"], made.active["F2"].number_format = 20260331, "yyyy-mm-dd"

    with pytest.warns(dtlc.DtlcWarning, match="Hidden rows were read like the rest: 1, from row 3"):
        found = dtlc.analyse(None, path := book([HEADER, *SUMS], change), **NORMAL)
    assert (found.z, found.read["sheet"]) == (Z, "Sheet")
    with pytest.raises(dtlc.DtlcError, match="is no visible sheet"):
        dtlc.analyse(None, path, **NORMAL, sheet="Sheet Copy")


def test_one_of_several_sheets_must_be_named(book, read):
    path = book([HEADER, *SUMS], lambda made: made.copy_worksheet(made.active).cell(3, 4, 0.5))
    with pytest.raises(dtlc.DtlcError, match="set sheet to one"):
        dtlc.analyse(None, path, **NORMAL)
    assert [dtlc.analyse(None, path, **NORMAL, sheet=s).z for s in ("sheet", 2)] == [Z, [[0]]]
    with pytest.raises(dtlc.DtlcError, match="sheet is for a workbook"):
        read(outcomes(range(8)), sheet="data")


def test_a_frames_index_counts():
    frame = pd.DataFrame(
        {"id": range(8), "arm": [0, 1] * 4, "stage": 1, "outcome": np.arange(8.0) ** 2}
    )
    z = [[pytest.approx(dtlc.analyse(None, frame, **NORMAL).z[0][0])]]
    groups = frame.groupby(["arm", "stage"])
    for data in (
        groups["outcome"].agg(["count", "mean", "std"]),
        groups.agg({"outcome": ["size", "mean", "var"]}),
        {"arm": frame.arm, "stage": frame.stage, "outcome": frame.outcome[::-1]},
        frame.to_dict(),
        pd.concat([frame, *[frame.id.rename("note") * 0] * 2], axis=1),
    ):
        assert dtlc.analyse(None, data, **NORMAL).z == z
    with pytest.raises(dtlc.DtlcError, match="the patient id 0 is repeated"):
        dtlc.analyse(None, pd.concat([frame, frame]).set_index("id"), **NORMAL)
    with pytest.raises(dtlc.DtlcError, match="cannot all be aligned"):
        dtlc.analyse(
            None, {"arm": frame.arm, "stage": [1] * 8, "outcome": frame.outcome[::-1]}, **NORMAL
        )


def test_durations_carry_their_own_unit():
    days = np.array([30, 200, 45, 100, 20, 300])
    rows = {"arm": [0, 1] * 3, "entry": ["2026-01-01"] * 6, "event": [1] * 6}
    expected = dtlc.analyse(None, rows | {"time_days": days}, **SURVIVAL)
    for time in (
        days.astype("timedelta64[D]"),
        pd.to_timedelta(days, "D"),
        days.astype("m8[D]").astype("m8[ns]"),
    ):
        found = dtlc.analyse(None, rows | {"time": time}, **SURVIVAL)
        assert (found.z, found.n) == (expected.z, [3, 1])


def test_totals_so_far_are_asked_about_and_then_read(read):
    plan = {"arms": 1, "control_rate": 0.2, "rate": 0.35, "n": [100, 200]}
    text = "arm,stage,n,events\n0,1,100,20\n1,1,100,30\n0,2,140,29\n1,2,140,42"
    with pytest.raises(dtlc.DtlcError, match="Set cumulative = true"):
        read(text, plan)
    found = read(text, plan, cumulative=True)
    assert (found.z[0][1], found.superior) == (pytest.approx(1.786, abs=1e-3), [])
    assert read(text, plan, cumulative=False).n == [240, 240]
    assert read(text.replace("29", "19"), plan).n == [240, 240]
    with pytest.raises(dtlc.DtlcError, match="row 4: this row cannot include"):
        read(text.replace("29", "19"), plan, cumulative=True)
    with pytest.raises(dtlc.DtlcError, match="cumulative is for summaries"):
        read(outcomes(range(8)), cumulative=True)


def test_cumulative_means_and_sds_give_the_patients_own_statistics():
    random = np.random.default_rng(1)
    cells = [(0, 1, 30), (1, 1, 28), (2, 1, 31), (0, 2, 25), (1, 2, 27), (2, 2, 4)]
    frame = pd.DataFrame(
        [(arm, j, x) for arm, j, n in cells for x in random.normal(arm == 1, 3, n)],
        columns=["arm", "stage", "outcome"],
    )
    so_far = [(a, j, frame.outcome[(frame.arm == a) & (frame.stage <= j)]) for a, j, _ in cells]
    rows = table([(a, j, len(x), x.mean(), x.std()) for a, j, x in so_far], " ".join(HEADER))
    plan = {"arms": 2, "n": 30, "effect": 0.5, "sd": 3, "went_on": 1}
    found, clean = (
        dtlc.analyse(None, rows, **plan, cumulative=True),
        dtlc.analyse(None, frame, **plan),
    )
    assert (found.z[0], found.pipeline) == (pytest.approx(clean.z[0]), [0, 0, 4])
    assert found.read["groups"][2]["sd"] == pytest.approx(clean.read["groups"][2]["sd"])
    assert clean.read["left_out"] == {"in a pipeline": 4}


def test_an_estimate_that_may_be_a_ratio_gets_a_question(read):
    plan = {"arms": 1, "stages": 2, "hazard_ratio": 0.7, "futility": 0}
    with pytest.raises(dtlc.DtlcError, match="may be a ratio, or its log"):
        read("arm,stage,estimate,se\n1,1,0.7,0.15", plan)
    assert read("arm,stage,log_ratio,se\n1,1,0.7,0.15", plan).z == [[pytest.approx(-0.7 / 0.15)]]
    assert read("arm,stage,estimate,se\n1,1,0.02,0.15", plan).z == [[pytest.approx(-0.02 / 0.15)]]


def test_a_stages_number_is_never_a_month(read):
    with pytest.raises(dtlc.DtlcError, match="stage = 2 is a stage's number"):
        read(
            "arm,stage,entry,time,event\n0,2,0,0.5,1\n1,1,0,6,1",
            {"arms": 1, "stages": 2, "hazard_ratio": 0.5},
        )


def test_every_row_and_column_is_accounted_for(read):
    found = read(
        "Title\n\nGroup,stage,n,mean,sd,se,site\n0,1,4,0.5,2,9,x\n0,Total,4,0.5,2,,\n,,,,,,y\n"
        "Group,stage,n,mean,sd,se,site\n1,1,4,2.5,2,9,x\nAll,,8,1.5,2,,\n\nData cut in May\n"
    )
    assert (found.z, found.read["rows"], found.read["used"]) == (Z, 10, 2)
    assert found.read["ignored"] == ["se", "site"]
    assert "Group (as arm)" in said(found) and "2 of totals" in said(found)
    assert said(found).index("What was read") < said(found).index("The statistics")


def test_totals_of_coded_arms_are_left_out_and_a_row_in_one_cell_is_refused(read):
    text = "id,arm,stage,outcome\n" + "".join(f"{i},{i % 2},1,{i * i}\n" for i in range(8))
    assert read(text + "Total,4,8,140").read["left_out"] == {"of totals": 1}
    with pytest.raises(dtlc.DtlcError, match="row 4: it has one cell"):
        read(text.replace("2,0,1,4", "2 0 1 4"))


@pytest.mark.parametrize(
    ("more_headings", "rows", "message"),
    [(0, 2_100_000, "rows"), (70_000, 2, "line"), (30_000, 2, "columns"), (900, 200_000, "cells")],
)
def test_a_text_file_that_is_too_large_is_refused(read, more_headings, rows, message):
    with pytest.raises(dtlc.LimitError, match=message):
        read("arm,outcome" + ",x" * more_headings + "\n0,1" * rows)


def test_too_many_covariates_are_refused_before_they_are_read(read):
    with pytest.raises(dtlc.LimitError, match="rows times covariates"):
        read("arm,outcome" + "\n0,1" * 300_000, covariates=[f"x{i}" for i in range(41)])


def test_a_web_page_with_a_workbooks_name_is_named(read):
    with pytest.raises(dtlc.DtlcError, match="is HTML or XML"):
        read('<html>\n<table border="1">')


def test_a_saved_design_can_come_through_a_pipe(tmp_path):
    saved = dtlc.design(arms=1, stages=2, effect=2).to_dict() | {"upper": [3.25, 1.97]}
    (data := tmp_path / "data.csv").write_text(outcomes([1, 3, 2, 4, 3, 2]))
    reading, writing = os.pipe()
    os.write(writing, json.dumps(saved).encode())
    os.close(writing)
    assert json.loads(cli("analyse", f"/dev/fd/{reading}", data, "--json").stdout)["upper"] == [
        3.25
    ]
    os.close(reading)


def test_a_code_is_not_split_at_its_decimal_comma_or_missed_in_single_precision(read):
    values = [1.5, 9, 3.5, 2.1, 1.2, 3.3, 2.2, 99.9]
    with pytest.raises(dtlc.DtlcError, match=r"write 99\.9"):
        read(outcomes(values, ";").replace(".", ","), missing="99,9")
    frame = pd.DataFrame({"arm": [0, 1] * 4, "outcome": np.float32(values)})
    assert dtlc.analyse(None, frame, **NORMAL, missing=99.9).missing == [0, 1]


def test_extracts_that_lost_a_patient_are_never_counted_twice():
    first = [(i, i % 2, 6, i / 2, 2 + i, 1) for i in range(8)]
    rows = [*first, *((*row[:2], 14, *row[3:]) for row in first[1:]), (8, 0, 14, 7, 3, 1)]
    rows = table([*rows, (9, 1, 14, 7, 4, 1)], "id arm analysis_date entry time event")
    plan = {"arms": 1, "n": [2, 5], "hazard_ratio": 0.6}
    assert [group["patients"] for group in dtlc.analyse(None, rows, **plan).read["groups"]] == [
        4,
        5,
    ]
    with pytest.raises(dtlc.DtlcError, match="may be there twice: add a column id"):
        dtlc.analyse(None, pd.DataFrame(rows).drop(columns="id"), **plan)
