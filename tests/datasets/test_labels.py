"""A label outranks a code."""

import re

import numpy as np
import pandas as pd
import pytest

import dtlc
from data_files import SAS_ROWS, write, write_sas
from support import said

RATES = {"control_rate": 0.4, "rate": 0.2, "n": 47}
CODES = np.repeat([0, 1, 2], 47)
EVENTS = np.concatenate([np.arange(47) < count for count in (21, 10, 24)]) * 1


def labelled(tmp_path, *names, suffix=".sav"):
    labels = {"arm": {code: name for code, name in enumerate(names) if name}}
    return write(tmp_path / f"data{suffix}", {"arm": CODES, "outcome": EVENTS}, labels)


def events(data, **settings):
    found = dtlc.analyse(None, data, **RATES | {"arms": 2} | settings)
    return {group["group"]: group["events"] for group in found.read["groups"]}


def remedy(error, name):
    return {name: re.search(rf"{name} = (\S+?)[,.]?( |$)", str(error.value))[1]}


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
def test_the_control_is_the_one_that_is_labelled_so(suffix, tmp_path):
    data = labelled(tmp_path, "Drug A", "Drug B", "Placebo", suffix=suffix)
    found = dtlc.analyse(None, data, arms=2, **RATES)
    assert events(data) == {"Placebo": 24, "Drug A": 21, "Drug B": 10}
    assert "Group Code Label Patients" in said(found) and "Placebo 2 Placebo 47 0 24" in said(found)


def test_a_control_may_be_named_by_its_label(tmp_path):
    data = labelled(tmp_path, "Drug A", "Usual care", "Drug B")
    assert events(data, control="Usual care") == {"Usual care": 10, "Drug A": 21, "Drug B": 24}
    with pytest.raises(dtlc.DtlcError, match=r"1 \(Usual care\).*Say which is which"):
        events(data)


def test_labels_that_do_not_match_are_asked_about_and_the_remedy_works(tmp_path):
    data = labelled(tmp_path, "Placebo", "High dose", "Low dose", suffix=".dta")
    with pytest.raises(dtlc.DtlcError, match="High dose is no group of the plan") as error:
        events(data, arms="Low,High")
    assert events(data, arms="Low,High", **remedy(error, "arm_codes")) == {
        "Placebo": 21,
        "Low": 24,
        "High": 10,
    }


@pytest.mark.parametrize(
    ("names", "settings"),
    [
        ((None, None, "Placebo"), {}),
        ((None, "High", None), {"arms": "Low,High"}),
        (("Placebo", "Drug A", "Drug B"), {"arm_ratio": [1, 2]}),
        (("Drug A", "Drug B", "Placebo"), {"went_on": "1"}),
    ],
)
def test_a_number_is_not_used_where_a_label_may_overrule_it(names, settings, tmp_path):
    with pytest.raises(dtlc.DtlcError, match="Say which is which"):
        events(labelled(tmp_path, *names), **settings)


def test_settings_that_contradict_a_label_are_obeyed_with_a_warning(tmp_path):
    data = labelled(tmp_path, "Drug A", "Drug B", "Placebo")
    with pytest.warns(dtlc.DtlcWarning, match="2 is labelled Placebo, but the settings make it"):
        assert events(data, control=0, arms=["1", "2"]) == {"0": 21, "1": 10, "2": 24}


def test_a_sas_format_has_labels_that_we_lack(tmp_path):
    columns = {"arm": CODES, "outcome": EVENTS}
    data = write(tmp_path / "a.xpt", columns, formats={"arm": "TRTF", "outcome": "BEST12"})
    with pytest.raises(dtlc.DtlcError, match=r"SAS format, TRTF.*set arm_codes"):
        events(data, arms="Low,High")
    codes = {0: "control", 1: "High", 2: "Low"}
    assert events(data, arms="Low,High", arm_codes=codes) == {"control": 21, "Low": 24, "High": 10}
    data = write(tmp_path / "b.xpt", columns, formats={"outcome": "VITAL"})
    with pytest.raises(dtlc.DtlcError, match=r"SAS format VITAL.*set event_values"):
        events(data)
    assert events(data, event_values=0)["control"] == 26


def test_another_column_may_say_what_the_codes_mean():
    names = np.array(["Placebo", "High dose", "Low dose"])[CODES]
    data = {"arm": CODES, "outcome": EVENTS, "drug": names}
    with pytest.raises(dtlc.DtlcError, match="arm = 1 would be Low, but drug calls it High dose"):
        events(data, arms="Low,High")
    assert events(data, arms="High,Low")["High"] == 10


def test_arm_codes_are_checked_and_saved(tmp_path):
    data = {"arm": CODES + 5, "outcome": EVENTS}
    with pytest.raises(dtlc.DtlcError, match="arm_codes names Medium, which is no group"):
        events(data, arms="Low,High", arm_codes="5=control,6=Low,7=Medium")
    found = dtlc.analyse(None, data, arms=2, **RATES, arm_codes="7=Placebo,6=A,5=B")
    assert found.groups == ["Placebo", "B", "A"]
    for name in ("saved.json", "saved.toml"):
        found.save(tmp_path / name)
        assert dtlc.analyse(tmp_path / name, data).z == found.z


@pytest.mark.parametrize(
    ("labels", "words"),
    [({0: "Dead", 1: "Alive"}, "at odds"), ({0: "Relapse", 1: "Censored"}, "at odds")],
)
def test_an_events_code_is_not_trusted_against_its_label(labels, words, tmp_path):
    columns = {"arm": CODES, "time": np.arange(141.0) % 50 + 1, "status": EVENTS}
    data = write(tmp_path / "data.sav", columns, {"status": labels})
    plan = {"arms": 2, "hazard_ratio": 0.6, "n": 28}
    with pytest.raises(dtlc.DtlcError, match=f"{words}.*set event_values"):
        dtlc.analyse(None, data, **plan)
    assert dtlc.analyse(None, data, **plan, event_values=labels[0]).n == [26, 37, 23]


def test_a_label_that_is_no_answer_gets_a_question(tmp_path):
    columns = {"arm": CODES, "outcome": EVENTS}
    data = write(tmp_path / "data.sav", columns, {"outcome": {0: "Dead", 1: "Alive"}})
    with pytest.raises(dtlc.DtlcError, match=r"\(Alive\) has the usual code of an event"):
        events(data)


@pytest.mark.parametrize("label", ["Stage 1", "Part I", "First"])
def test_a_stage_goes_by_its_label(label, tmp_path):
    columns = {"arm": CODES, "outcome": EVENTS, "stage": CODES * 0 + 2}
    data = write(tmp_path / "data.dta", columns, {"stage": {2: label}})
    assert dtlc.analyse(None, data, arms=2, **RATES).analysis == 1


def test_a_sas_data_set_is_read_without_its_deleted_rows(tmp_path):
    rows = [(k, k % 3, k // 3 % 2 * (k % 3 > 0)) for k in range(SAS_ROWS)]
    whole = write_sas(tmp_path / "a.sas7bdat", rows)
    assert events(whole, n=30) == {"control": 0, "Arm 1": 15, "Arm 2": 15}
    less = write_sas(tmp_path / "b.sas7bdat", rows, deleted=(4, 5, 11))
    assert events(less, n=30) == {"control": 0, "Arm 1": 14, "Arm 2": 13}


def test_an_old_pyreadstat_is_not_trusted_with_one(tmp_path, monkeypatch):
    monkeypatch.setattr("pyreadstat.__version__", "1.3.5")
    with pytest.raises(dtlc.DtlcError, match=r"upgrade it to 1\.3\.6"):
        events(write_sas(tmp_path / "a.sas7bdat", [(1, 1, 1)] * SAS_ROWS))


@pytest.mark.parametrize(
    ("arm", "saved", "encoding"),
    [("Blé", "cp1252", None), ("Blé", "utf-8", None), ("Żyto", "cp1250", "cp1250")],
)
def test_a_transport_files_text_is_decoded_as_a_text_files_is(arm, saved, encoding, tmp_path):
    names = np.array(["control", "Wxyz", "Riz"])[CODES]
    data = write(tmp_path / "a.xpt", {"arm": names, "outcome": EVENTS})
    data.write_bytes(data.read_bytes().replace(b"Wxyz", arm.encode(saved).ljust(4)))
    assert events(data, arms=[arm, "Riz"], encoding=encoding) == {"control": 21, arm: 10, "Riz": 24}


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
def test_labels_that_are_numbers_are_the_values(suffix, tmp_path):
    """As R's haven writes a factor of numbers."""
    columns = {"arm": CODES + 1, "outcome": EVENTS + 1, "ITT": 1 + (np.arange(141) % 47 < 46)}
    labels = {name: {1: "0", 2: "1", 3: "2"} for name in columns}
    data = write(tmp_path / f"data{suffix}", columns, labels)
    found = dtlc.analyse(None, data, arms=2, **RATES, event_values=1, where="ITT=1")
    assert [(g["patients"], g["events"]) for g in found.read["groups"]] == [
        (46, 21),
        (46, 10),
        (46, 24),
    ]


@pytest.mark.parametrize("labels", [{0: "Yes"}, {1: "No"}])
def test_one_label_against_its_code_puts_the_other_code_in_doubt(labels, tmp_path):
    data = write(tmp_path / "data.sav", {"arm": CODES, "outcome": EVENTS}, {"outcome": labels})
    with pytest.raises(dtlc.DtlcError, match="at odds"):
        events(data)


def test_not_done_may_be_an_answer(tmp_path):
    labels = {"outcome": {0: "Not done", 1: "Done"}}
    data = write(tmp_path / "data.sav", {"arm": CODES, "outcome": EVENTS}, labels)
    with pytest.raises(dtlc.DtlcError, match="may mean no event"):
        events(data, event_values=1)
    assert (
        dtlc.analyse(None, data, arms=2, **RATES, event_values=1, no_event_values=0).n == [47] * 3
    )


def test_another_columns_labels_may_say_what_the_codes_mean(tmp_path):
    columns, labels = (
        {"arm": CODES, "rx": CODES, "outcome": EVENTS},
        {0: "Placebo", 1: "High", 2: "Low"},
    )
    data = write(tmp_path / "data.sav", columns, {"rx": labels})
    with pytest.raises(dtlc.DtlcError, match="rx calls it High"):
        events(data, arms="Low,High")
    assert events(data, arms="Low,High", columns="arm=rx")["High"] == 10


@pytest.mark.parametrize("suffix", [".dta", ".frame"])
def test_a_dose_in_single_precision_is_picked_by_its_usual_spelling(suffix, tmp_path):
    doses = np.float32(np.where(np.arange(141) % 47 < 46, 0.1, 0.3))
    data = pd.DataFrame({"arm": CODES, "outcome": EVENTS, "dose": doses})
    if suffix == ".dta":
        data.to_stata(data := tmp_path / "data.dta", write_index=False)
    assert dtlc.analyse(None, data, arms=2, **RATES, where="dose=0.1").n == [46] * 3


def test_a_transport_file_with_two_data_sets_or_part_of_one_is_named(tmp_path):
    data = write(tmp_path / "a.xpt", {"arm": CODES, "outcome": EVENTS})
    # The library's header takes three records of 80 bytes.
    data.write_bytes(data.read_bytes() + data.read_bytes()[240:])
    with pytest.raises(dtlc.DtlcError, match="holds 2 data sets"):
        events(data)
    data.write_bytes(data.read_bytes()[:1999])
    with pytest.raises(dtlc.DtlcError, match="cut short"):
        events(data)


@pytest.mark.parametrize("suffix", [".dta", ".sav", ".xpt"])
def test_a_file_with_too_many_cells_is_refused(suffix, tmp_path, monkeypatch):
    data = write(tmp_path / f"data{suffix}", {"arm": CODES, "outcome": EVENTS})
    monkeypatch.setattr("dtlc.trial.data.labelled.MAX_CELLS", 2 * len(CODES))
    assert events(data)["control"] == 21
    monkeypatch.setattr("dtlc.trial.data.labelled.MAX_CELLS", 2 * len(CODES) - 1)
    with pytest.raises(dtlc.LimitError, match="give fewer columns"):
        events(data)
