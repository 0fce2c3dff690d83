"""A patient counts once, and ADaM's analysis columns outrank the raw ones."""

import numpy as np
import pandas as pd
import pytest

import dtlc
from data_files import write
from support import said

PLAN = {"arms": 1, "effect": 2, "n": 30}
RANDOM = np.random.default_rng(5)
CLEAN = pd.DataFrame({"arm": np.arange(60) % 2, "outcome": RANDOM.normal(10, 1, 60).round(1)})
Z = dtlc.analyse(None, CLEAN, **PLAN).z


def twice(frame):
    return pd.concat([frame, frame[:7]], ignore_index=True)


@pytest.mark.parametrize("name", ["record_id", "Study ID", "subjid", "ptid", "Patient number"])
def test_a_repeated_id_is_refused_under_its_usual_names(name):
    data = CLEAN.assign(**{name: range(1001, 1061)})
    assert dtlc.analyse(None, data, **PLAN).read["columns"]["id"] == name
    with pytest.raises(dtlc.DtlcError, match="id 1001 is repeated"):
        dtlc.analyse(None, twice(data), **PLAN)


@pytest.mark.parametrize("name", ["STUDYID", "study_id"])
def test_the_studys_own_name_is_no_id(name):
    assert dtlc.analyse(None, CLEAN.assign(**{name: "ABC-1"}), **PLAN).z == Z


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("Kennung", [f"DE-{k:03}" for k in RANDOM.permutation(60)]),
        ("lfd", range(60)),
        ("screening_nr", RANDOM.permutation(900)[:60]),
        ("chart", 100_000 + RANDOM.permutation(90_000)[:60]),
    ],
)
def test_a_column_that_looks_like_an_id_gives_repeated_rows_away(name, ids):
    data = CLEAN.assign(**{name: ids})
    assert dtlc.analyse(None, data, **PLAN).notes == []
    numbered = twice(data).reset_index()
    for repeated in (twice(data), numbered):
        with pytest.raises(dtlc.DtlcError, match=f"{name} looks like a patient id.*repeats: 7"):
            dtlc.analyse(None, repeated, **PLAN)
    assert dtlc.analyse(None, twice(data), **PLAN, columns="id=none").notes == []


def test_rows_that_agree_by_chance_draw_no_warning():
    for seed in range(20):
        random = np.random.default_rng(seed)
        data = {"arm": CLEAN.arm, "outcome": random.integers(0, 2, 60)}
        data |= {"age": random.integers(20, 90, 60), "grams": random.integers(2900, 3400, 60)}
        assert dtlc.analyse(None, data, **PLAN).notes == []


@pytest.mark.parametrize("columns", ["id=site+id", {"id": ["site", "id"]}, "id=none"])
def test_an_id_may_take_several_columns_or_none(columns):
    data = CLEAN.assign(site=np.arange(60) // 20, id=np.arange(60) % 20)
    with pytest.raises(dtlc.DtlcError, match=r"set columns = id=site\+id\."):
        dtlc.analyse(None, data, **PLAN)
    assert dtlc.analyse(None, data, **PLAN, columns=columns, strata="site", cluster="none").n == [
        30,
        30,
    ]
    if columns != "id=none":
        with pytest.raises(dtlc.DtlcError, match="id 0/0 is repeated"):
            dtlc.analyse(None, twice(data), **PLAN, columns=columns)


def test_an_id_may_be_numbered_within_its_arm():
    data = CLEAN.assign(id=np.arange(60) // 2)
    assert dtlc.analyse(None, data, **PLAN, columns="id=arm+id").z == Z


def adam():
    """Four values are carried forward, and one patient has an unscheduled visit too."""
    last = CLEAN.set_axis(["code", "AVAL"], axis=1).assign(
        USUBJID=[f"P{k}" for k in range(60)],
        TRTP=lambda frame: np.array(["Placebo", "Drug"])[frame.code],
        ARM="Screen failure",
        AVISIT="Week 12",
        VISIT=["WEEK 6"] * 4 + ["WEEK 12"] * 56,
        DTYPE=["LOCF"] * 4 + [""] * 56,
        ANL01FL="Y",
    )
    earlier = last.assign(AVISIT="Week 6", VISIT="WEEK 6", DTYPE="", AVAL=last.AVAL[::-1].values)
    return pd.concat([last, earlier, last[9:10].assign(VISIT="UNSCHEDULED", ANL01FL="")])


def test_the_analysis_flag_is_suggested_and_imputed_values_are_counted():
    with pytest.raises(dtlc.DtlcError, match="AVISIT has several values"):
        dtlc.analyse(None, adam(), **PLAN)
    with pytest.raises(dtlc.DtlcError, match="set where = AVISIT=Week 12,ANL01FL=Y"):
        dtlc.analyse(None, adam(), **PLAN, where="AVISIT=Week 12")
    found = dtlc.analyse(None, adam(), **PLAN, where="AVISIT=Week 12,ANL01FL=Y")
    assert (found.z, found.groups, found.read["imputed"]) == (Z, ["Placebo", "Drug"], {"LOCF": 4})
    told = "4 values were imputed or derived (4 by LOCF), and taken as observed: 2 on Placebo"
    assert all(told in part for part in said(found).split("For a paper"))


@pytest.mark.parametrize(
    "where",
    ["AVISIT=Week 12,ANL01FL=Y,DTYPE=blank", "DTYPE=,AVISIT=Week 12,ANL01FL=Y"]
    + [{"AVISIT": "Week 12", "ANL01FL": "Y", "DTYPE": blank} for blank in ("", ["", "blank"])],
)
def test_where_picks_blanks(where, tmp_path):
    found = dtlc.analyse(None, write(tmp_path / "a.xpt", adam()), **PLAN, where=where)
    assert found.z == dtlc.analyse(None, CLEAN[4:], **PLAN).z and "imputed" not in found.read


def test_the_raw_visit_and_an_unused_flag_get_questions():
    with pytest.raises(dtlc.DtlcError, match="Pick AVISIT, the analysis visit"):
        dtlc.analyse(None, adam(), **PLAN, where="VISIT=WEEK 12")
    with pytest.raises(dtlc.DtlcError, match=r"ANL01FL=Y; to analyse them.*ANL01FL=Y\|blank"):
        dtlc.analyse(None, flagged := adam()[:60].assign(ANL01FL=["", "Y", "Y"] * 20), **PLAN)
    assert dtlc.analyse(None, flagged, **PLAN, where="ANL01FL=Y|blank").n == [30, 30]
    assert dtlc.analyse(None, adam(), **PLAN, where="VISIT=WEEK 12", columns="visit=VISIT").n


def test_a_value_beside_its_change_gets_a_question_unless_the_two_agree():
    data = adam()[:60].assign(BASE=np.sin(np.arange(60)), CHG=lambda own: own.AVAL - own.BASE)
    with pytest.raises(dtlc.DtlcError, match="outcome=AVAL, or columns = outcome=CHG"):
        dtlc.analyse(None, data, **PLAN)
    change = dtlc.analyse(None, data, **PLAN, covariates="BASE", columns="outcome=CHG")
    assert dtlc.analyse(None, data, **PLAN, covariates="BASE").z[0] == pytest.approx(change.z[0])


def test_a_value_in_where_that_no_row_has_is_pointed_out():
    with pytest.raises(dtlc.DtlcError, match=r"DTYPE = lofc, which no row has. Some have locf"):
        dtlc.analyse(None, adam()[:60], **PLAN, where="DTYPE=blank|LOFC")
    with pytest.warns(dtlc.DtlcWarning, match="DTYPE = average, which no row has"):
        dtlc.analyse(None, adam()[:60], **PLAN, where="DTYPE=blank|AVERAGE")
