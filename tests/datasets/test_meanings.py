"""An end is not a duration, and what cannot be an outcome is not analysed in silence."""

import datetime
import os
import subprocess
import sys
import sysconfig

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

import dtlc
from data_files import write
from support import needs_r, said, textbook

RANDOM = np.random.default_rng(4)
ARM = np.arange(200) % 2
ENTRY, DAYS = RANDOM.integers(0, 700, 200), RANDOM.exponential(300 + 200 * ARM).round() + 1
EVENT, SCORES = (RANDOM.random(200) < 0.8) * 1, RANDOM.normal(20, 5, 200).round(1)
START = datetime.date(2024, 1, 1)
SURVIVAL = {"arms": 1, "hazard_ratio": 0.68, "n": 80}
MEANS = {"arms": 1, "effect": 2.5, "sd": 5, "n": 100}
RATES = {"arms": 1, "control_rate": 0.2, "rate": 0.45, "n": 100}
Z = dtlc.analyse(None, {"arm": ARM, "time": DAYS, "event": EVENT}, **SURVIVAL).z[0]


def dated(days):
    return [START + datetime.timedelta(days=int(day)) for day in days]


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (30.4375, 0), (1, 45_000)])
def test_an_end_that_is_a_number_has_its_entry_taken_off(unit, origin):
    entry, end = ((origin + days) / unit for days in (ENTRY, ENTRY + DAYS))
    data = {"arm": ARM, "entry": entry, "end": end, "event": EVENT}
    assert dtlc.analyse(None, data, **SURVIVAL).z[0] == pytest.approx(Z)
    del data["entry"]
    with pytest.raises(dtlc.DtlcError, match=r"no column entry.*set columns = time=end"):
        dtlc.analyse(None, data, **SURVIVAL)


@pytest.mark.parametrize(
    ("suffix", "format", "origin", "each"),
    [
        (".dta", "%tdDD/NN/CCYY", (1960, 1, 1), 1),
        (".dta", "%-td", (1960, 1, 1), 1),
        (".dta", "%tcDDmonCCYY_HH:MM", (1960, 1, 1), 86_400_000),
        (".xpt", "E8601DA10", (1960, 1, 1), 1),
        (".xpt", "DDMMYYS10", (1960, 1, 1), 1),
        (".xpt", "DATEAMPM22", (1960, 1, 1), 86_400),
        (".sav", "EDATE10", (1582, 10, 14), 86_400),
        (".sav", "DATETIME20", (1582, 10, 14), 86_400),
    ],
)
def test_a_date_is_known_by_its_files_format(suffix, format, origin, each, tmp_path):
    first = (START - datetime.date(*origin)).days
    entry, end = (1.0 * each * (first + days) for days in (ENTRY, ENTRY + DAYS))
    columns = {"arm": ARM, "entry": entry, "time": end, "event": EVENT}
    data = write(tmp_path / f"a{suffix}", columns, formats={"entry": format, "time": format})
    assert dtlc.analyse(None, data, **SURVIVAL).z[0] == pytest.approx(Z)
    plain, cut = columns | {"entry": dated(ENTRY), "time": dated(ENTRY + DAYS)}, "2026-03-31"
    by_date = [dtlc.analyse(None, one, **SURVIVAL, dates=cut).z for one in (data, plain)]
    assert by_date[0] == by_date[1]


@pytest.mark.parametrize(("unit", "days"), [("time_days", 1), ("time_months", 30.4375)])
def test_aval_counts_the_first_day(unit, days):
    ends = ENTRY + DAYS
    cut = int(np.sort(ends[EVENT == 1])[120])
    data = {"arm": ARM, "STARTDT": dated(ENTRY), "CNSR": 1 - EVENT}
    plan = SURVIVAL | {"dates": str(dated([cut])[0])}
    by_date = dtlc.analyse(None, data | {"ADT": dated(ends)}, **plan)
    aval = data | {"AVAL": ((DAYS + 1) / days).round(2)}
    found = dtlc.analyse(None, aval, **plan, columns={unit: "AVAL"})
    assert sum(found.n) == sum(by_date.n) == np.count_nonzero((ends <= cut) & (EVENT == 1))
    assert found.z[0] == pytest.approx(by_date.z[0], abs=1e-9 if days == 1 else 5e-3)


@pytest.mark.parametrize("day", ["2099-12-31", "9999-12-31", "2070-01-01"])
@pytest.mark.parametrize("kind", [str, datetime.date.fromisoformat])
def test_a_date_that_stands_for_none_gets_a_question(day, kind):
    entry, end = ([kind(str(date)) for date in dated(days)] for days in (ENTRY, ENTRY + DAYS))
    data = {"arm": ARM, "entry": entry, "end": [kind(day), *end[1:]], "event": EVENT}
    with pytest.raises(dtlc.DtlcError, match=f"stand in for no date.*set missing = {day}"):
        dtlc.analyse(None, data, **SURVIVAL)
    assert dtlc.analyse(None, data, **SURVIVAL, missing=day).missing == [1, 0]
    assert dtlc.analyse(None, data, **SURVIVAL, real_values=day).missing == [0, 0]
    with pytest.raises(dtlc.DtlcError, match="entry = 1900-01-01 may stand in"):
        dtlc.analyse(
            None, data | {"entry": [kind("1900-01-01"), *entry[1:]], "end": end}, **SURVIVAL
        )


def with_codes(codes, values=SCORES):
    return {"arm": [*ARM, *[1] * len(codes)], "outcome": [*values, *codes]}


@pytest.mark.parametrize(
    "codes", [[98, 99], [96, 97, 98], [-99, 999], [-9, -8, -7], [777, 888, 999], [-1, -2], [999.9]]
)
def test_codes_that_stand_apart_together_get_a_question(codes):
    listed = ", ".join(map(str, sorted(codes)))
    with pytest.raises(dtlc.DtlcError, match=f"set missing = {listed};"):
        dtlc.analyse(None, with_codes(codes, SCORES.clip(10)), **MEANS)
    real = dtlc.analyse(None, with_codes(codes, SCORES.clip(10)), **MEANS, real_values=listed)
    assert sum(real.n) == len(SCORES) + len(codes)
    found = dtlc.analyse(None, with_codes(codes), **MEANS, missing=listed)
    assert found.z == dtlc.analyse(None, with_codes([]), **MEANS).z


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: random.normal(80, 10, 200).round(),
        lambda random: random.normal(0, 4, 200).round(),
        lambda random: random.integers(0, 101, 200),
        lambda random: random.integers(0, 10, 200),
        lambda random: random.integers(1, 6, 200),
        lambda random: random.integers(-3, 4, 200),
        lambda random: random.integers(0, 2, 200),
        lambda random: 10 * random.integers(0, 11, 200),
        lambda random: random.poisson(0.3, 200),
        lambda random: random.poisson(1.5, 200),
        lambda random: random.poisson(8, 200) * (random.random(200) < 0.3),
        lambda random: random.negative_binomial(1, 0.2, 200),
    ],
)
def test_ordinary_whole_numbers_draw_none(draw):
    for seed in range(20):
        found = dtlc.analyse(None, with_codes([], draw(np.random.default_rng(seed))), **MEANS)
        assert found.notes == []


def test_codes_that_are_labelled_as_no_value_are_left_out(tmp_path):
    labels = {"outcome": {99: "Refused", 98: "Not done", -9: "Don't know"}}
    found = textbook.analyse(
        None, write(tmp_path / "a.sav", with_codes([99, 98, -9]), labels), **MEANS
    )
    assert found.z[0] == pytest.approx([ttest_ind(SCORES[1::2], SCORES[::2]).statistic])
    assert found.missing == [0, 3] and "99 is labelled Refused" in said(found)


def test_other_labelled_codes_get_a_question_unless_they_mark_a_scale(tmp_path):
    data = write(tmp_path / "a.sav", with_codes([40]), {"outcome": {40: "Verweigert"}})
    with pytest.raises(dtlc.DtlcError, match=r"outcome = 40 \(Verweigert\)"):
        dtlc.analyse(None, data, **MEANS)
    assert dtlc.analyse(None, data, **MEANS, missing="Verweigert").missing == [0, 1]
    pain = with_codes([], np.arange(200) % 11)
    data = write(tmp_path / "b.sav", pain, {"outcome": {0: "No pain", 10: "Worst pain"}})
    assert dtlc.analyse(None, data, **MEANS).missing == [0, 0]


@pytest.mark.parametrize(("code", "low", "high"), [(-1, 110, 150), (0, 110, 150), (9, 1, 5)])
def test_a_small_code_that_stands_apart_gets_a_question(code, low, high):
    values = low + np.arange(200) % (high - low + 1)
    with pytest.raises(dtlc.DtlcError, match=f"set missing = {code};"):
        dtlc.analyse(None, with_codes([code], values), **MEANS)


@pytest.mark.parametrize("heading", ["SD (mmHg)", "Std. Deviation", "s.d.", "outcome_sd", "StDev1"])
def test_an_sd_under_an_unknown_name_gets_a_question(heading):
    rows = [{"arm": k, "n": 100, "mean": 2 * k, heading: 25} for k in (0, 1)]
    with pytest.raises(dtlc.DtlcError, match="may be the sd"):
        dtlc.analyse(None, rows, **MEANS)
    assert not dtlc.analyse(None, rows, **MEANS, columns={"sd": heading}).superior
    assert dtlc.analyse(None, rows, **MEANS, columns="sd=none").superior


@pytest.mark.parametrize("heading", ["follow_up", "time", "years", "days_at_risk", "PatientMonths"])
def test_an_exposure_under_an_unknown_name_gets_a_question(heading):
    plan = {"arms": 1, "control_count": 1, "count_ratio": 0.6, "n": 100}
    data = with_codes([], np.arange(200) % 3) | {"age_years": np.arange(200) % 37 + 30}
    usual, data = dtlc.analyse(None, data, **plan), data | {heading: 1 + np.arange(200) % 7 / 7}
    with pytest.raises(dtlc.DtlcError, match="may be the exposure"):
        dtlc.analyse(None, data, **plan)
    with pytest.raises(dtlc.DtlcError, match="may be the exposure"):
        dtlc.analyse(None, data | {heading: [*map(datetime.timedelta, data[heading])]}, **plan)
    assert dtlc.analyse(None, data, **plan, columns="exposure=none").z == usual.z


def test_ordinary_zeros_and_scales_get_no_question(tmp_path):
    days = np.where(np.arange(200) % 5, 14 + np.arange(200) % 14, 0)
    pain = with_codes([], np.arange(200) % 7)
    labelled = write(tmp_path / "a.sav", pain, {"outcome": {0: "No pain", 10: "Worst pain"}})
    for data in (with_codes([], days), labelled):
        assert sum(dtlc.analyse(None, data, **MEANS).n) == 200
    scores = with_codes([], np.arange(200) % 11)
    assert sum(dtlc.analyse(None, scores, **RATES, event_values="0,1,2,3").n) == 200


def test_a_lone_high_count_is_no_code():
    plan, counts = {"arms": 1, "control_count": 1, "count_ratio": 0.6, "n": 100}, np.arange(200) % 3
    assert sum(dtlc.analyse(None, with_codes([9], counts), **plan).n) == 201
    assert sum(dtlc.analyse(None, with_codes([0] * 5, counts + 20), **plan).n) == 205
    for codes in ([9, 9, 9], [99]):
        with pytest.raises(dtlc.DtlcError, match="may stand for no value"):
            dtlc.analyse(None, with_codes(codes, counts), **plan)


def test_a_third_value_is_not_taken_for_no_event_in_silence():
    vital = np.array(["alive", "died"])[EVENT]
    plan = RATES | {"event_values": "died"}
    with pytest.raises(dtlc.DtlcError, match=r"unknown may mean no event.*set missing = unknown"):
        dtlc.analyse(None, with_codes(["unknown"], vital), **plan)
    with pytest.raises(dtlc.DtlcError, match="moved may not mean that there was no event"):
        dtlc.analyse(None, data := with_codes(["moved"], vital), **plan)
    with pytest.raises(dtlc.DtlcError, match="moved may mean no event"):
        dtlc.analyse(None, data, **plan, no_event_values="alive")
    assert dtlc.analyse(None, data, **plan, missing="moved").n == [100, 100]
    assert dtlc.analyse(None, data, **plan, no_event_values="alive,moved").n == [100, 101]


@pytest.mark.parametrize("suffix", [".xpt", ".csv", ".xlsx"])
@pytest.mark.parametrize("more", [{}, {"event_values": "Y"}])
def test_a_blank_flag_may_mean_no(suffix, more, tmp_path):
    flags = ["Y" * (k // 2 < (20, 45)[k % 2]) for k in range(200)]
    data = write(tmp_path / f"a{suffix}", {"arm": ARM, "CRIT1FL": flags})
    plan = RATES | more | {"columns": "outcome=CRIT1FL"}
    with pytest.raises(dtlc.DtlcError, match=r"non-responders: if so, set no_event_values = blank"):
        dtlc.analyse(None, data, **plan)
    for blank in ("blank", ""):
        found = dtlc.analyse(None, data, **plan, no_event_values=blank)
        assert [(g["events"], g["patients"]) for g in found.read["groups"]] == [
            (20, 100),
            (45, 100),
        ]
    with pytest.warns(dtlc.DtlcWarning, match="of its planned information"):
        assert dtlc.analyse(None, data, **plan, missing="blank").n == [20, 45]


def test_a_code_for_no_value_is_not_a_blank_flag():
    data = with_codes(["U", None], ["Y" if event else None for event in EVENT])
    found = dtlc.analyse(None, data, **RATES, no_event_values="blank", missing="U")
    assert (found.n, found.missing) == ([100, 101], [0, 1])


@pytest.mark.parametrize(
    "plan", [MEANS, RATES, {"arms": 1, "control_count": 1, "count_ratio": 0.7}]
)
def test_rs_integer_na_is_missing(plan):
    data = pd.DataFrame(with_codes([-(2**31)], EVENT)).astype("int32")
    assert dtlc.analyse(None, data, **plan | {"n": 100}).missing == [0, 1]


@needs_r("reticulate")
def test_from_r_an_integer_na_is_missing_and_a_logical_is_refused(tmp_path):
    (script := tmp_path / "na.R").write_text(f"""
        reticulate::import('site')$addsitedir({sysconfig.get_path("purelib")!r})
        dtlc <- reticulate::import('dtlc')
        run <- function(y) dtlc$analyse(NULL, data.frame(arm = rep(0:1, 20), outcome = y),
                                        arms = 1, control_rate = 0.3, rate = 0.6, n = 20)
        flags <- c(NA, rep(c(TRUE, FALSE, FALSE), 13))
        stopifnot(run(as.integer(flags))$missing[1] == 1, run(as.numeric(flags))$missing[1] == 1)
        stopifnot(grepl('NA may have become TRUE', tryCatch(run(flags), error = conditionMessage)))
    """)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", script], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr


def test_censored_patients_with_no_end_are_not_left_out():
    data = {
        "arm": ARM,
        "entry": ENTRY,
        "end": np.where(EVENT, ENTRY + DAYS, np.nan),
        "event": EVENT,
    }
    with pytest.raises(dtlc.DtlcError, match="most patients with no event have no time or end"):
        dtlc.analyse(None, data, **SURVIVAL)


def test_a_code_may_be_for_one_column():
    data = {"arm": [*ARM, 0, 1], "time": [*DAYS + 10, 9, 50], "status": [*EVENT, 1, 9]}
    with pytest.raises(dtlc.DtlcError, match="as missing = status=9"):
        dtlc.analyse(None, data, **SURVIVAL, missing=9)
    assert dtlc.analyse(None, data, **SURVIVAL, missing="status=9").missing == [0, 1]
    with pytest.warns(dtlc.DtlcWarning, match="no use for missing = state=8"):
        dtlc.analyse(None, data, **SURVIVAL, missing="status=9, state=8")


def test_a_columns_name_may_deny_that_it_holds_months():
    data = {"arm": ARM, "entry": dated(ENTRY), "os_years": DAYS / 365.25, "event": EVENT}
    with pytest.raises(dtlc.DtlcError, match="give time_years=os_years"):
        dtlc.analyse(None, data, **SURVIVAL, columns="time=os_years", dates="2026-03-31")


def test_dates_written_as_six_digits_are_not_subtracted():
    entry, end = ([int(f"{day:%y%m%d}") for day in dated(days)] for days in (ENTRY, ENTRY + DAYS))
    with pytest.raises(dtlc.DtlcError, match="may be a date: write dates as"):
        dtlc.analyse(None, {"arm": ARM, "entry": entry, "end": end, "event": EVENT}, **SURVIVAL)


def test_a_table_of_frequencies_is_not_taken_for_patients():
    data = {"arm": [0, 0, 1, 1], "outcome": [0, 1, 0, 1], "count": [80, 20, 55, 45]}
    with pytest.raises(dtlc.DtlcError, match="count seems to count the patients"):
        dtlc.analyse(None, data, **RATES)
