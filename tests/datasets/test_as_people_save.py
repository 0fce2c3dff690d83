"""However a data set is written down, it gives the clean file's statistics or is refused."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dtlc

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
SWAPPED = str.maketrans(".,", ",.")
NUMBERS = {
    "plain": (".", lambda x, d: f"{x:.{d}f}"),
    "as R writes": (".", lambda x, d: f"{x:.15g}"),
    "scientific": (".", lambda x, d: f"{x:.9E}"),
    "thousands": (".", lambda x, d: f"{x:,.{d}f}"),
    "accounts": (".", lambda x, d: f"({-x:,.{d}f})" if x < 0 else f"{x:,.{d}f} "),
    "Swiss": (".", lambda x, d: f"{x:,.{d}f}".replace(",", "’")),
    "comma": (",", lambda x, d: f"{x:.{d}f}".translate(SWAPPED)),
    "German": (",", lambda x, d: f"{x:,.{d}f}".translate(SWAPPED)),
    "French": (",", lambda x, d: f"{x:,.{d}f}".translate(SWAPPED).replace(".", "\u202f")),
}
DATES = {
    "ymd": ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%y-%m-%d", "%Y-%m-%dT10:15:00Z", "%Y年%m月%d日"],
    "dmy": [
        "%d/%m/%Y",
        "%d.%m.%y",
        "%d/%m/%Y, 10:15",
        "%a %d/%m/%Y",
        "%d-%b-%y",
        "%d%b%Y:10:15:00",
    ],
    "mdy": ["%m/%d/%Y", "%m/%d/%y 9:05 PM", "%A, %B %d, %Y", "%b %d %Y"],
}
NOTES = ["", "", "well", '5" scar', '"', '"felt dizzy', "a, b; c", "two\nlines", "1,5", "total"]
PLANS = {
    "patients": {"arms": 1, "n": 30, "effect": 0.5},
    "summaries": {"arms": 2, "n": [1200, 2400], "effect": 0.5},
    "survival": {"arms": 1, "stages": 2, "n": 15, "hazard_ratio": 0.6, "dates": "2025-06-30"},
}


def data_set(form, random, scale, digits):
    def measure(centre=0.0):
        return round(float(random.normal(centre * scale, scale)), digits)

    centre = random.choice([0, 10])
    if form == "patients":
        rows = [[i, i % 2, 1, measure(centre)] for i in range(60)]
        return ["id", "arm", "stage", "outcome"], rows
    if form == "summaries":
        rows = [
            [arm, 1, float(random.integers(900, 1500)), measure(centre), abs(measure(9)) + 1]
            for arm in range(3)
        ]
        return ["arm", "stage", "n", "mean", "sd"], rows
    start = datetime.date(2024, 1, 1)
    rows = [
        [
            i % 2,
            start + datetime.timedelta(int(day)),
            round(float(random.exponential(400)), digits),
            1,
        ]
        for i, day in enumerate(random.integers(0, 540, 60))
    ]
    return ["arm", "entry", "time_days", "event"], rows


def save(path, rows, delimiter, quoting, encoding):
    if delimiter is None:
        book = openpyxl.Workbook()
        book.active.append(["About this workbook"])
        for title in ("old", "data"):
            sheet = book.create_sheet(title)
            for row in rows[: 4 if title == "old" else None]:
                sheet.append(row)
        book["old"].sheet_state = "hidden"
        book.save(path)
        return
    text = io.StringIO()
    if quoting == "by hand":
        text.writelines(delimiter.join(map(str, row)) + "\n" for row in rows)
    else:
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))


@pytest.mark.slow
@settings(max_examples=400)
@given(
    form=st.sampled_from([*PLANS]),
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([1, 100, 3000]),
    digits=st.integers(0, 4),
    style=st.sampled_from([*NUMBERS]),
    dating=st.sampled_from([(order, one) for order, forms in DATES.items() for one in forms]),
    delimiter=st.sampled_from([",", ";", "\t", "|", None]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, "by hand"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    as_text=st.booleans(),
)
def test_a_data_set_reads_as_it_was_meant_or_not_at_all(
    tmp_path_factory,
    form,
    seed,
    scale,
    digits,
    style,
    dating,
    delimiter,
    quoting,
    encoding,
    as_text,
):
    random, plan, (mark, write) = np.random.default_rng(seed), PLANS[form], NUMBERS[style]
    header, rows = data_set(form, random, scale, digits)
    clean = dtlc.analyse(None, [dict(zip(header, row, strict=True)) for row in rows], **plan)

    def written(name, cell):
        if delimiter is None and not as_text:
            return cell
        if isinstance(cell, datetime.date):
            return cell.strftime(dating[1])
        return write(cell, digits * (name != "n")) if isinstance(cell, float) else cell

    table = [[*map(written, header, row), str(random.choice(NOTES))] for row in rows]
    is_by_hand = quoting == "by hand" and delimiter is not None
    table = [[*row[:-1], row[-1].replace("\n", " ") if is_by_hand else row[-1]] for row in table]
    totals = ["Total" if name == "arm" else "" for name in header]
    table = [["A made-up trial"], [*header, "note"], *table, [], totals, ["Checked by the centre"]]
    save(path := tmp_path_factory.mktemp("data") / "data", table, delimiter, quoting, encoding)
    try:
        found = dtlc.analyse(None, path, **plan)
    except dtlc.DtlcError as error:
        if is_by_hand and ("more cells" in str(error) or "quotation mark" in str(error)):
            return
        # Whole numbers with thousands, and three decimals, are all that can be in doubt.
        assert "set decimal" in str(error) and digits in (0, 3), error
        assert (style, delimiter) not in (("plain", ","), ("plain", "\t"))
        found = dtlc.analyse(None, path, **plan, decimal=mark)
    assert (found.z, found.n, found.read["groups"]) == (clean.z, clean.n, clean.read["groups"])
    assert found.read["rows"] == len(table) - 1 == len(rows) + sum(found.read["left_out"].values())
