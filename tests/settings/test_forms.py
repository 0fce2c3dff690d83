"""Settings as people type and save them."""

import json
from fractions import Fraction

import numpy as np
import pytest

import dtlc
from dtlc.trial.gathering import SETTINGS, gather
from support import ROOT, cli

CLEAN = """title = "Étude"
arms = ["Café", "Müller", "Señor", "Ål"]
schedule = [4, 2, 1]
control_rate = 0.12
rate = 0.07
alpha = 0.025
boundary = "obf"
"""
EXPECTED = {
    "title": "Étude",
    "arms": ("Café", "Müller", "Señor", "Ål"),
    "schedule": (4, 2, 1),
    "control_rate": 0.12,
    "rate": 0.07,
    "alpha": 0.025,
    "boundary": "obf",
}


@pytest.fixture
def read(tmp_path):
    def settings_of(content):
        (path := tmp_path / "trial.toml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return gather(path, {})

    return settings_of


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    assert read(CLEAN.replace("\n", line_end).encode(encoding)) == EXPECTED


def test_a_windows_code_page_is_read_and_named(read):
    with pytest.warns(dtlc.DtlcWarning, match="Windows-1252"):
        assert read(CLEAN.encode("cp1252")) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("control_rate", "Control_Rate"),
        ("control_rate", "control-rate"),
        ("control_rate", "CONTROL RATE"),
        ("control_rate", '"control rate"'),
        ("0.12", '"0.12"'),
        ("0.12", '"12%"'),
        ("0.12", "12 %  # as in the protocol"),
        ("0.12", ".12"),
        ("0.12", "0,12"),
        ("0.025", "2.5%"),
        ("0.025", '"2,5 %"'),
        ("0.025", "“0.025”"),
        ('"obf"', '"OBF"'),
        ('"obf"', '"O\'Brien-Fleming"'),
        ('"obf"', "O’Brien–Fleming"),
        ("[4, 2, 1]", '"4:2:1"'),
        ("[4, 2, 1]", "4:2:1"),
        ("[4, 2, 1]", "4, 2, 1"),
        ("[4, 2, 1]", '["4", "2.0", 1]'),
        ("[4, 2, 1]\ncontrol_rate", "[4, # all\n  2,\n  1]\ncontrol rate"),
        ('"Café"', '"Café\u00a0"'),
        ("Café", "Cafe\u0301"),
        ('["Café", "Müller", "Señor", "Ål"]', "Café, Müller, Señor, Ål"),
        ('["Café", "Müller", "Señor", "Ål"]', "[“Café”, “Müller”, “Señor”, “Ål”]"),
    ],
)
def test_other_spellings_in_a_file(read, old, new):
    assert read(CLEAN.replace(old, new)) == EXPECTED


def test_names_in_other_scripts_and_a_schedule_that_looks_like_a_time(read):
    assert read('arms = ["低剂量", "Доза", "جرعة"]') == {"arms": ("低剂量", "Доза", "جرعة")}
    assert read("schedule = 20:15:10") == {"schedule": (20, 15, 10)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rate = 12", "write 12% or 0.12"),
        ("power = 90", "write 90% or 0.9"),
        ("effects = [0,5, 0,2]", "decimal commas"),
        ('effects = "0,5; 0,2"', "decimal or thousands comma"),
        ("timing = [0,25, 0,5, 1]", "decimal commas"),
        ('n = "1,000"', "thousands comma"),
        ('effect = "1,500"', "decimals or thousands"),
        ("effect = 5%", "percentage"),
        ("contrl_rate = 0.1", "Did you mean control_rate"),
        ('boundary = "pocok"', "Did you mean pocock"),
        ("alpha = 0.1\nAlpha = 0.2", "given twice"),
        ("alpha = 0.1\nalpha = 0.2", "given twice"),
        ("[trial]\narms = 3", "settings are flat"),
        ("arms: 3", "The line arms: 3 .* name = value"),
        ("arms = [1,\n", "never closed"),
        ('title = "a', "quotes"),
        ("arms = 3 arms", "neither a number nor a list of names"),
        ("arms = three", "neither a number nor a list of names"),
        ("effects = 20%, 28%", "use rates"),
        ("sample_size = 20", "Did you mean n"),
        ("arms = true", "not a number"),
        ('arms = "4:2:1"', "looks like a schedule"),
        ('arms = ["a", "a"]', "name of its own"),
        (b'title = "\x81\x8d"\n', "save it as UTF-8"),
        (b"#" * 2_000_000, "limit of 1 MB"),
        ('{"n": 3}', "not a saved dtlc result"),
        ('{"format_version": 3, "settings": {}}', "upgrade dtlc"),
        ('{"format_version": 1, "sett', "not whole JSON"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        read(content)


def test_flags_take_the_same_forms_and_override_the_file(tmp_path):
    (path := tmp_path / "trial.toml").write_text("rate = 0.2\nschedule = [3, 1]")
    flags = [
        "--Control_Rate",
        "12%",
        "--RATE",
        "7 %",
        "--boundary",
        "O'Brien-Fleming",
        "--schedule",
        "4:2:1",
    ]
    found = json.loads(
        cli("design", path, *flags, "--alpha=2.5%", "--rule", "Superiority DTL", "--json").stdout
    )
    assert found["n"] == dtlc.design(schedule=[4, 2, 1], control_rate=0.12, rate=0.07).n


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"control_ratio": "1,5"}, "read as a list of two"),
        ({"arms": "Control,Drug"}, "active arms only"),
        ({"effects": [0.7, 1]}, "read as log ratios"),
    ],
)
def test_a_likely_slip_that_is_also_valid_gets_a_warning(settings, message):
    with pytest.warns(dtlc.DtlcWarning, match=message):
        dtlc.evaluate(**{"arms": 2, "hazard_ratio": 0.7, "n": 20} | settings)


def test_one_arm_may_be_named_without_a_comma():
    assert gather(None, {"arms": "DRUG"}) == gather(None, {"arms": "DRUG,"}) == {"arms": ("DRUG",)}
    with pytest.raises(dtlc.DtlcError, match="end it with a comma"):
        gather(None, {"arms": "Low High"})
    assert gather(None, {"arms": "Low High,"}) == {"arms": ("Low High",)}


def test_numpy_values():
    plain = dtlc.design(schedule=[3, 1], effect=0.5, timing=[1, 3], arms=["a", "b", "c"], sd=2)
    arrays = dtlc.design(
        schedule=np.array([3, 1]), effect=np.float32(0.5), timing=np.array([1.0, 3.0]),
        arms=np.array(["a", "b", "c"]), sd=np.array(2), power=Fraction(9, 10),
    )  # fmt: skip
    assert arrays == plain
    assert json.loads(arrays.render("json"))["settings"]["sd"] == [2]


@pytest.mark.parametrize("command", ["design", "evaluate", "simulate", "compare"])
def test_a_saved_result_reproduces_itself(command, tmp_path):
    extra = {"evaluate": ["--upper", "inf,2"], "simulate": ["--trials", "500", "--seed", "4"]}.get(
        command, []
    )
    cli(
        command,
        "--arms",
        "é,b",
        "--control-rate",
        "30%",
        "--rate",
        "15%",
        *extra,
        "-o",
        path := tmp_path / "r.json",
    )
    saved = json.loads(path.read_text())
    assert (saved["format_version"], saved["dtlc_version"], saved["command"]) == (
        2,
        dtlc.__version__,
        command,
    )
    assert json.loads(cli(command, path, "--json").stdout) == saved


def test_a_result_saved_in_format_1_still_opens_whole():
    path = ROOT / "tests/reference/saved_format_1.json"
    saved, now = json.loads(path.read_text()), dtlc.design(path).to_dict()
    assert now.keys() >= saved.keys()
    assert now["settings"].items() >= saved["settings"].items() and now["n"] == saved["n"]
    assert now["power"] == pytest.approx(saved["power"], abs=1e-6)


def test_every_setting_is_a_typed_keyword_and_is_documented():
    manual = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert [name for name in SETTINGS if f"`{name}`" not in manual] == []
