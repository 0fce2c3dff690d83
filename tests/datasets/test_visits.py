"""A patient with no row at the chosen visit is missing."""

import pandas as pd
import pytest

import dtlc
from checking import run, save
from support import ROOT, needs_r, said

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
LONG = pd.read_csv(ROOT / "tests/reference/cases/dropouts.csv")
PLAN = {"arms": 1, "effect": -2, "sd": 2.8, "where": "visit=2"}


def analyse(frame, **more):
    return dtlc.analyse(None, frame, **PLAN | more)


def test_they_are_in_the_tables_the_paragraph_and_the_open_report():
    found, seen = analyse(LONG), analyse(LONG[LONG.visit == 2])
    assert (found.missing, seen.missing) == ([0, 16], [0, 0]) and found.z == seen.z
    assert [group["missing"] for group in found.read["groups"]] == [0, 16]
    assert found.read["used"] + sum(found.read["left_out"].values()) == len(LONG)
    assert "left out: 16 on Arm 1" in said(found).split("For a paper")[1]
    blind = analyse(LONG, blind=True)
    assert (blind.recruited, blind.missing) == (LONG.id.nunique(), 16)


@pytest.mark.parametrize("heading", ["week", "AVISITN", "assessment"])
def test_the_visit_may_have_any_heading(heading):
    frame = LONG.rename(columns={"visit": heading}).sample(frac=1, random_state=1)
    assert analyse(frame, where=f"{heading}=2").missing == [0, 16]


def test_a_file_of_each_patients_last_visit_counts_them_too():
    assert analyse(LONG.groupby("id").tail(1)).missing == [0, 16]


def test_a_patient_outside_the_population_or_never_randomised_is_not_missing():
    gone = sorted({*LONG.id} - {*LONG.id[LONG.visit == 2]})
    frame = LONG.assign(adult=["N" if one in gone[:3] else "Y" for one in LONG.id])
    frame["arm"] = frame.arm.astype(str).mask(frame.id == gone[3], "Screen failure")
    assert analyse(frame, where="visit=2,adult=Y").missing == [0, 12]
    assert analyse(frame[frame.visit == 2], where="adult=Y").missing == [0, 0]


def test_a_flag_that_is_blank_on_other_rows_still_picks_patients():
    flags = LONG.id.mod(3).map({0: "N", 1: "Y", 2: "Y"}).where(LONG.visit == 2)
    assert analyse(LONG.assign(PPFL=flags), where="visit=2,PPFL=Y").missing == [0, 0]
    records = LONG.assign(ANL01FL=LONG.visit.map({2: "Y"})).drop(columns="visit")
    assert analyse(records, where="ANL01FL=Y").missing == [0, 16]


def test_a_parameter_that_only_some_have_leaves_nobody_missing():
    frame = LONG.assign(PARAMCD=LONG.visit.map({1: "ALL", 2: "SOME"})).drop(columns="visit")
    assert analyse(frame, where="PARAMCD=SOME").missing == [0, 0]


def test_an_id_is_the_same_with_a_decimal_point():
    ids = LONG.id.astype(str) + LONG.visit.map({1: ".0", 2: ""})
    assert analyse(LONG.assign(id=ids)).missing == [0, 16]


def test_another_study_with_the_same_ids_adds_nobody():
    one = LONG[LONG.visit == 2].drop(columns="visit").assign(study="a")
    other = one.assign(study="b", id=one.id + 1)
    assert analyse(pd.concat([one, other]), where="study=a").missing == [0, 0]


def test_a_stage_that_has_not_reached_the_visit_waits():
    later = LONG[LONG.visit == 1].head(6).assign(id=lambda own: own.id + 1000, stage=2)
    found = analyse(pd.concat([LONG.assign(stage=1), later]), stages=2, n=40)
    assert (found.analysis, found.missing) == (1, [0, 16])
    blind = analyse(pd.concat([LONG.assign(stage=1), later]), stages=2, n=40, blind=True)
    assert [stage["missing"] for stage in blind.stages] == [16, 6]


def test_redcaps_arms_may_each_have_their_own_event():
    event = "week_" + LONG.visit.astype(str) + "_arm_" + LONG.arm.astype(str)
    frame = LONG.assign(redcap_event_name=event, arm=LONG.arm.where(LONG.visit == 1))
    found = analyse(
        frame.drop(columns="visit"), where="redcap_event_name=week_2_arm_0|week_2_arm_1"
    )
    assert (found.z, found.missing) == (analyse(LONG).z, [0, 16])


def test_with_no_id_they_cannot_be_counted_and_it_says_so():
    with pytest.warns(dtlc.DtlcWarning, match="No column identifies a patient"):
        analyse(LONG.drop(columns="id"))


@needs_r("mvtnorm")
def test_the_check_in_r_still_reads_the_file_itself(tmp_path):
    script, is_as_it_is = save(tmp_path, LONG, **PLAN)
    assert is_as_it_is and run(script).returncode == 0
