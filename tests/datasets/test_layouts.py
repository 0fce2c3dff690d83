"""Ordinary layouts load, and give the plain table's z."""

import numpy as np
import pytest

import dtlc
from data_files import write_sheet

pytestmark = pytest.mark.filterwarnings("ignore:Analysis . has|The data name no stage")
PLAN = {"arms": ["Low", "High"], "effect": 2.5, "sd": 5, "n": 20}
SCORES = np.random.default_rng(6).normal(20, 5, 60).round(1).tolist()
ROWS = [[1001 + k, ["Control", "Low", "High"][k // 20], 1, y] for k, y in enumerate(SCORES)]
HEADER = ["id", "arm", "stage", "outcome"]
SUMS = [
    "stage,arm,n,mean,sd",
    "1,0,20,5,3",
    "1,1,20,6,3",
    "1,2,20,5.1,3",
    "2,0,21,5.2,3",
    "2,1,19,6.8,3",
]


def z_of(tmp_path, rows, merged=None, **settings):
    if merged is None:
        lines = (row if isinstance(row, str) else ",".join(map(str, row)) for row in rows)
        (path := tmp_path / "data.csv").write_text("\n".join(lines))
    else:
        path = write_sheet(tmp_path / "data.xlsx", rows, merged)
    found = dtlc.analyse(None, path, **PLAN | settings)
    assert found.read["used"] + sum(found.read["left_out"].values()) == found.read["rows"]
    return found.z


@pytest.fixture
def plain(tmp_path):
    return z_of(tmp_path, [HEADER, *ROWS])


def test_a_merged_label_is_that_of_each_row_and_a_merged_outcome_is_refused(tmp_path, plain):
    merged = ["B2:B21", "B22:B41", "B42:B61", "C2:C70"]
    assert z_of(tmp_path, [HEADER, *ROWS], merged) == plain
    with pytest.raises(dtlc.DtlcError, match=r"row 6: outcome = .* is merged over several rows"):
        z_of(tmp_path, [HEADER, *ROWS], ["D5:D6"])


@pytest.mark.parametrize("merged", [None, []])
@pytest.mark.parametrize(
    "header",
    [
        [["", "Allocation", "", "Result"], HEADER],
        [["id", "arm", "Week 12", ""], ["", "", "stage", "outcome"]],
        [["id", "Treatment", "stage", ""], ["", "group", "", "outcome"]],
        [["id", "arm", "", ""], ["", "", "stage", "outcome"]],
        [HEADER, ["", "", "", "mmHg"]],
        [HEADER, ["-", "(name)", "no.", "(points)"]],
        [HEADER, ["Patient", "Randomised to", "Cohort", "Score at week 12"]],
    ],
)
def test_a_header_may_take_two_rows(header, merged, tmp_path, plain):
    assert z_of(tmp_path, [*header, *ROWS], merged) == plain


def test_two_columns_under_one_heading_are_not_guessed_between(tmp_path, plain):
    rows = [["id", "arm", "stage", "outcome", ""], ["", "", "", "before", "after"]]
    rows += [[*row[:3], 0.5 * k, row[3]] for k, row in enumerate(ROWS)]
    with pytest.raises(dtlc.DtlcError, match="Say which plays which part"):
        z_of(tmp_path, rows, ["D1:E1", "A1:A2"])
    assert z_of(tmp_path, rows, ["D1:E1"], columns="outcome=after") == plain


def test_a_first_patient_is_never_taken_for_units(tmp_path):
    rows = ["arm,outcome", "Usual,yes", *[f"{arm},no" for arm in ("Low", "High", "control") * 5]]
    with pytest.raises(dtlc.DtlcError, match="Usual is an unknown arm"):
        z_of(tmp_path, rows, effect=None, sd=None, control_rate=0.4, rate=0.2)


def test_a_row_of_units_gives_the_unit_of_time(tmp_path):
    rows = [f"{k % 3},2024-01-{k % 28 + 1:02},{10 + 7 * k % 90},1" for k in range(60)]
    plan = {"effect": None, "sd": None, "hazard_ratio": 0.6, "dates": "2024-03-15"}
    in_days = z_of(tmp_path, ["arm,entry,time_days,event", *rows], **plan)
    assert z_of(tmp_path, ["arm,entry,time,event", ",,days,", *rows], **plan) == in_days


@pytest.mark.parametrize(
    "footer",
    [
        [[], ["Mean", "", "", 20.9], ["Source: site files"]],
        [["N", "", "", 60], ["Average", "", "", 20.9], ["SD", "", "", 4.8]],
        [["", "Mean", "", 20.9], ["", "Std dev", "", 4.8]],
        [[name, arm, 1, 20.9] for arm in ("Control", "Low", "High") for name in ("Mean", "SD")],
        [[f"{name} {arm}", arm, 1, 20.9] for arm in ("Low", "High") for name in ("Mean", "SD")],
    ],
)
@pytest.mark.parametrize("first", ["id", "Nr."])
def test_a_footer_of_means_is_left_out(footer, first, tmp_path, plain):
    assert z_of(tmp_path, [[first, *HEADER[1:]], *ROWS, *footer], []) == plain


def test_a_site_called_sd_is_no_footer(tmp_path, plain):
    rows = [["state", *HEADER[1:]], *(["SD", *row[1:]] for row in ROWS)]
    assert z_of(tmp_path, rows) == plain


@pytest.mark.parametrize("empty", ["2,2,NA,NA,NA", "2,2,,,", "2,2,0,–,–"])
def test_a_dropped_arm_may_have_an_empty_row(empty, tmp_path):
    assert z_of(tmp_path, [*SUMS, empty]) == z_of(tmp_path, SUMS)


@pytest.mark.parametrize(
    "wide",
    [
        [
            '"",stages,sampleSizes1,sampleSizes2,sampleSizes3,means1,means2,means3,stDevs1,'
            "stDevs2,stDevs3,overallSampleSizes1,overallSampleSizes2,overallSampleSizes3",
            "1,1,20,20,20,6,5.1,5,3,3,3,20,20,20",
            "2,2,19,NA,21,6.8,NA,5.2,3,NA,3,39,NA,41",
        ],
        [
            "n0,mean0,sd0,n1,mean1,sd1,n2,mean2,sd2",
            "20,5,3,20,6,3,20,5.1,3",
            "21,5.2,3,19,6.8,3,,,",
        ],
        [
            ",High,,,Control,,,Low,,",
            "stage,n,mean,sd,n,mean,sd,n,mean,sd",
            "1,20,5.1,3,20,5,3,20,6,3",
            "2,,,,21,5.2,3,19,6.8,3",
        ],
    ],
)
def test_a_wide_table_is_read(wide, tmp_path):
    assert z_of(tmp_path, wide) == z_of(tmp_path, SUMS)


def test_only_rpacts_table_is_known_to_have_its_control_last(tmp_path):
    rates = {"arms": 1, "stages": 2, "effect": None, "sd": None, "control_rate": 0.5, "rate": 0.3}
    z = z_of(
        tmp_path, ["arm,stage,n,events", "1,1,20,6", "0,1,20,10", "1,2,19,7", "0,2,21,12"], **rates
    )
    totals = "cumulativeSampleSizes1,cumulativeSampleSizes2,cumulativeEvents1,cumulativeEvents2"
    assert z_of(tmp_path, [totals, "20,20,6,10", "39,41,13,22"], **rates) == z
    rows = ["n1,n2,events1,events2", "20,20,6,10", "19,21,7,12"]
    with pytest.raises(dtlc.DtlcError, match="in arm_codes"):
        z_of(tmp_path, rows, **rates)
    assert z_of(tmp_path, rows, **rates, arm_codes="1=Arm 1,2=control") == z


@pytest.mark.parametrize(
    ("cell", "fits"),
    [
        ("21 (42%)", 1),
        ("21(42.0)", 1),
        ("21/50", 1),
        ("21/50 (42 %)", 1),
        ("21 (44%)", 0),
        ("21/48", 0),
    ],
)
def test_events_may_come_with_their_share_if_that_fits(cell, fits, tmp_path):
    rates = {"effect": None, "sd": None, "control_rate": 0.4, "rate": 0.2, "n": 50}
    rows = ["arm,n,events", "High,50,10", "Low,50,24"]
    if fits:
        plain = z_of(tmp_path, [*rows, "Control,50,21"], **rates)
        assert z_of(tmp_path, [*rows, f"Control,50,{cell}"], **rates) == plain
    else:
        with pytest.raises(dtlc.DtlcError, match=r"row 4: events = .* does not fit n = 50"):
            z_of(tmp_path, [*rows, f"Control,50,{cell}"], **rates)


def redcap(baseline="", lost=(), order=lambda row: 0):
    rows = [[id, "baseline", arm, stage, "1", baseline] for id, arm, stage, _ in ROWS]
    rows += [[id, "month_3", "", "", "", y] for id, _, _, y in ROWS if id not in lost]
    return ["record_id,redcap_event_name,rand_group,stage,itt,score", *sorted(rows, key=order)]


MAPPED = {"columns": "arm=rand_group,outcome=score"}


@pytest.mark.parametrize("order", [lambda row: 0, lambda row: row[0], lambda row: row[1] < "c"])
@pytest.mark.parametrize("where", [None, "itt=1", "redcap_event_name=month_3,itt=1"])
def test_redcaps_rows_for_each_event_are_joined(order, where, tmp_path, plain):
    assert z_of(tmp_path, redcap(order=order), **MAPPED, where=where) == plain


def test_a_score_at_several_events_needs_where_and_a_lost_patient_is_missing(tmp_path):
    with pytest.raises(dtlc.DtlcError, match="as in where = redcap_event_name=month_3"):
        z_of(tmp_path, rows := redcap(baseline=17, lost=[1001]), **MAPPED)
    z = z_of(tmp_path, rows, **MAPPED, where="redcap_event_name=month_3")
    found = dtlc.analyse(
        None, tmp_path / "data.csv", **PLAN, **MAPPED, where="redcap_event_name=month_3"
    )
    assert found.missing == [1, 0, 0] and z == z_of(tmp_path, [HEADER, *ROWS[1:]])
    with pytest.raises(dtlc.DtlcError, match="no row meets where"):
        z_of(tmp_path, rows, **MAPPED, where="redcap_event_name=month_4")


def test_a_patient_with_two_arms_is_refused(tmp_path):
    with pytest.raises(
        dtlc.DtlcError, match="one patient has rand_group = Control in row 2, and Low"
    ):
        z_of(tmp_path, [*redcap(), [1001, "month_6", "Low", "", "", ""]], **MAPPED)


def test_a_record_that_was_never_randomised_is_left_out(tmp_path, plain):
    assert z_of(tmp_path, [*redcap(), [2000, "baseline", "", "", "0", ""]], **MAPPED) == plain


def test_last_rows_with_no_id_get_a_question(tmp_path):
    with pytest.raises(dtlc.DtlcError, match="the last rows have no id"):
        z_of(tmp_path, [HEADER, *ROWS, ["", "Low", 1, 20.9]])


def test_rpacts_long_table_is_read_once_its_groups_are_named(tmp_path):
    rows = [
        "stages,groups,sampleSizes,means,stDevs",
        *(row.replace(",0,", ",3,") for row in SUMS[1:]),
    ]
    with pytest.raises(dtlc.DtlcError, match="in arm_codes"):
        z_of(tmp_path, rows)
    assert z_of(tmp_path, rows, arm_codes="3=control") == z_of(tmp_path, SUMS)
