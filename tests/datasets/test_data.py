import datetime
import re

import openpyxl
import pandas as pd
import polars
import pytest

import dtlc
from support import POPTARTS, ROOT, cli, textbook

PATIENTS = ROOT / "examples" / "poptarts_made_up_1.csv"
NORMAL = {"arms": ["Доза", "B"], "n": 4, "effect": 0.5, "sd": 1}
PLAIN = "arm,stage,n,mean\ncontrol,1,4,0.25\nДоза,1,4,1.5\nB,1,5,-0.5\n"
SURVIVAL = {"arms": 1, "n": 2, "hazard_ratio": 0.5}


def analysed(folder, content, plan=NORMAL):
    (path := folder / "data.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return dtlc.analyse(None, path, **plan)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t").upper(),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', PLAIN).replace("-", "−"),
        "My trial, 2026\n\n" + PLAIN.replace("\n", ",x\n,,,,\n\n"),
        PLAIN.replace("Доза", "Arm 1").replace("B", " 2 ").replace(",1,", ",Stage 1,"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content, tmp_path):
    assert analysed(tmp_path, content).z == analysed(tmp_path, PLAIN).z


def test_patients_rows_read_the_same_from_a_file_a_workbook_and_a_frame(tmp_path):
    found = dtlc.analyse(POPTARTS, PATIENTS)
    assert (found.n, found.missing) == ([209, 204, 207, 203], [1, 0, 0, 1])
    assert "The outcome yes was taken as the event" in found.notes[0]
    frame = pd.read_csv(PATIENTS, skiprows=1)
    frame["outcome"] = frame["outcome"].map({"yes": True, "no": False})
    frame.to_excel(tmp_path / "data.xlsx", startrow=2, index=False)
    other_kind = polars.read_csv(PATIENTS, skip_rows=1)
    frames = frame, frame.convert_dtypes(), other_kind, other_kind.lazy(), other_kind.to_dict()
    for data in (*frames, tmp_path / "data.xlsx"):
        other = dtlc.analyse(POPTARTS, data)
        assert (other.z, other.missing) == (found.z, found.missing)


def test_usual_spellings_of_dates_agree(tmp_path):
    days = [datetime.date(2025, 1, 2) + datetime.timedelta(9 * i) for i in range(6)]
    last, book = datetime.date(2026, 3, 4), openpyxl.Workbook()
    rows = [("arm", "entry", "time (days)", "event", "Analysis date")]
    rows += [(i % 2, day, 40 * i + 5, int(i != 2), last) for i, day in enumerate(days)]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    plan = SURVIVAL | {"n": 3}
    expected = dtlc.analyse(None, tmp_path / "data.xlsx", **plan).z
    for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d %Y", "%Y%m%d"):
        cells = (
            [c.strftime(form) if isinstance(c, datetime.date) else str(c) for c in row]
            for row in rows
        )
        assert analysed(tmp_path, "\n".join(map(",".join, cells)), plan).z == expected


BINARY = {"arms": 1, "stages": 2, "n": 40, "control_rate": 0.3, "rate": 0.6}
SUMS = "arm,stage,n,events\ncontrol,1,40,12\n"
DATED = "arm,entry,time,event,date\n"


@pytest.mark.parametrize(
    ("content", "plan", "message"),
    [
        ("", BINARY, "no header with the columns arm and stage"),
        (SUMS + "placebo,1,40,3", BINARY, "row 3: arm = placebo is an unknown arm.*set control"),
        (SUMS + "\n1,1,40,41", BINARY, "row 4: there are more events"),
        (SUMS + "1,1,40,2.5", BINARY, "row 3: events = 2.5 must be a whole"),
        (SUMS + "1,1,,3", BINARY, "row 3: n is missing"),
        (SUMS + "1,3,40,3", BINARY, "row 3: stage = 3 is past"),
        (SUMS + "1,1,40,3\n1,1,40,3", BINARY, "row 4: the group and stage is repeated from row 3"),
        (SUMS + "1,1,40,9\ncontrol,2,81,25\n1,2,79,20", BINARY, "row 4: n = 81 looks cumulative"),
        (SUMS + "1,1,40,9\n1,2,40,9", BINARY, "control has no outcomes in stage 2"),
        (SUMS, BINARY, "Arm 1 has no outcomes in stage 1"),
        (PLAIN, BINARY, "give one of these sets of columns"),
        (PLAIN.replace(".", ","), NORMAL, "row 2: it has more cells than the header"),
        (
            "id,arm,stage,outcome\n7,0,1,1\n8,1,1,0\n7,1,1,0",
            BINARY,
            "row 4: the patient id 7 is repeated",
        ),
        ("arm,stage,outcome\n0,1,1\n1,1,2", BINARY, "row 3: outcome = 2 is not yes or no"),
        ("arm,stage,estimate,se\n1,1,.2,.4\n1,2,.2,.5", BINARY, "row 3: se = 0.5 is no smaller"),
        ("arm,stage,estimate,se\n1,1,.2,.01", BINARY, "give log odds ratios"),
        (
            DATED + "0,03/04/2025,2,1,2026-01-01",
            SURVIVAL,
            "row 2: .*day and month that could be swapped",
        ),
        (DATED + "0,March 2025,2,1,2026-01-01", SURVIVAL, "not a whole date"),
        (DATED + "0,2025-01-01,300,1,2026-01-01", SURVIVAL, "time_days"),
        (
            DATED + "".join(f"0,2025-01-01,{t},1,2026-01-01\n" for t in ("about 6", 2, 3)),
            SURVIVAL,
            "row 2: time = about 6 is not a number",
        ),
        (DATED + "0,5,3,1,1", SURVIVAL, "in place of a stage's number"),
        (b"PK\x03\x04broken", BINARY, "not a whole, unlocked workbook"),
    ],
)
def test_what_is_ambiguous_or_impossible_names_its_row_and_cause(content, plan, message, tmp_path):
    with pytest.raises(dtlc.DtlcError, match=message):
        analysed(tmp_path, content, plan)


def test_the_data_are_never_written_over(tmp_path):
    (path := tmp_path / "data.csv").write_bytes(PATIENTS.read_bytes())
    assert "is the input file" in cli("analyse", POPTARTS, path, "--csv", path).stderr


def test_dates_held_as_numbers_are_dates_and_counts_of_days_are_refused(tmp_path):
    frame = pd.DataFrame(
        {"arm": arm, (
"entry"
): 20240015 + 100 * month, "time": time + 2 * arm + month / 10, "event": 1}
        for arm in (0, 1) for month in range(1, 13) for time in (1, 3, 6, 10, 15)
    )  # fmt: skip
    plan = {"arms": 1, "stages": 2, "n": 30, "hazard_ratio": 0.6, "dates": [20250101]}
    from_text = analysed(tmp_path, frame.to_csv(index=False), plan)
    assert sum(from_text.n) < 60
    for data in (frame, frame.astype(float)):
        assert dtlc.analyse(None, data, **plan).z == from_text.z
    with pytest.raises(dtlc.DtlcError, match="row 1: entry = 45306 looks like a count of days"):
        dtlc.analyse(None, frame.assign(entry=45306), **plan | {"dates": [45658]})


def test_the_date_of_an_analysis_comes_before_its_number_and_late_patients_are_not_missing():
    rows = [{"arm": a, "entry": e, "time": 2 + a, "event": 1} for a in (0, 1) for e in range(2, 9)]
    late = {"arm": 1, "entry": 13, "time": None, "event": None}
    plan = SURVIVAL | {"stages": 2, "n": 7}
    found = dtlc.analyse(None, [*rows, late], dates=[12], **plan)
    assert found.missing == [0, 0]
    both = [row | {"stage": 1, "analysis_date": 12} for row in rows]
    assert dtlc.analyse(None, both, **plan).z == found.z


@pytest.mark.parametrize(("name", "value"), [("sd", 4), ("std", 4), ("Variance", 16), ("SEM", 2)])
def test_a_spread_is_read_under_its_usual_names(name, value):
    rows = [{"arm": arm, "stage": 1, "n": 4, "mean": arm, name: value} for arm in (0, 1)]
    assert textbook.analyse(None, rows, arms=1, n=4, effect=0.5).z == [[pytest.approx(8**-0.5)]]


def test_totals_are_caught_though_one_group_fell_behind(tmp_path):
    text = "arm,stage,n,mean\n0,1,33,0\n1,1,33,.3\n0,2,49,0\n1,2,56,.35\n"
    plan = {"arms": 1, "stages": 2, "n": 30, "effect": 0.5, "sd": 1}
    with pytest.raises(dtlc.DtlcError, match="looks cumulative"):
        analysed(tmp_path, text, plan)
    assert analysed(tmp_path, text.replace("49", "34").replace("56", "51"), plan).n == [67, 84]


def test_outcomes_that_do_not_vary_give_no_estimate():
    def rows(*outcomes):
        return [{"arm": a, "stage": 1, "outcome": x} for a, x in enumerate(outcomes)] * 30

    with pytest.raises(dtlc.DtlcError, match="do not vary"):
        dtlc.analyse(None, rows(5.1, 5.3), arms=1, n=30, effect=0.5)
    plan = {"arms": 1, "stages": 2, "n": 30, "categories": [0.9, 0.05, 0.05], "odds_ratio": 2}
    found = dtlc.analyse(None, rows(1, 1), **plan)
    assert (found.z, found.estimate) == ([[0]], [None])
    assert "<svg" in found.render("html")
