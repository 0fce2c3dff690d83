"""The script for a second programmer agrees with dtlc, and fails when anything is altered."""

import copy
import datetime
import pickle
import re

import pandas as pd
import pytest

import dtlc
from checking import THREE, TWO, cases, run, save
from data_files import write
from made_up import patients, settings_for
from support import POPTARTS, ROOT, DroppedArmToo, cli, needs_r

pytestmark = [
    needs_r("mvtnorm", "MASS", "survival"),
    pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning"),
]
CASES = {name: rest for name, *rest in cases()}
QUICK = ("normal, adjusted stages", "ordinal, strata", "count, platform", "binary, pairs")
PLAN = settings_for("binary", TWO, schedule=[2, 1])


def some_slow(names, quick):
    return [n if n in quick else pytest.param(n, marks=pytest.mark.slow) for n in names]


def saved(name, folder):
    data, settings = CASES[name]
    return save(folder, data, **settings)


def agrees(script):
    done = run(script)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "R and dtlc agree" in done.stdout and re.search(r"z of .* yes", done.stdout)
    return done.stdout


def differs(script, figure):
    done = run(script)
    assert done.returncode == 1 and "R and dtlc differ" in done.stderr, done.stderr
    assert re.search(rf"(?m)^ {figure}.* NO *$", done.stdout), done.stdout


def edit(path, pattern, change):
    text, count = re.subn(pattern, change, path.read_text("utf-8"), count=1)
    assert count == 1
    path.write_text(text, "utf-8")


@pytest.mark.parametrize("name", some_slow(CASES, QUICK))
def test_r_agrees_on_the_file_as_it_is(name, tmp_path):
    script, is_as_it_is = saved(name, tmp_path)
    assert is_as_it_is and "Error of" in agrees(script).replace("error of", "Error of")


KINDS = ("normal, plain", "closed", "bonferroni", "binary, platform", "no_control", "seamless")


@pytest.mark.parametrize("place", [0, -1])
@pytest.mark.parametrize("name", some_slow(KINDS, KINDS[:1]))
def test_it_fails_if_a_boundary_is_altered(name, place, tmp_path):
    def lowered(found):
        values = [*map(float, found[1].split(", "))]
        values[[i for i, z in enumerate(values) if z < 99][place]] -= 0.002
        return f"upper <- c({', '.join(map(str, values)).replace('inf', 'Inf')})"

    edit(script := saved(name, tmp_path)[0], r"(?m)^upper <- c\((.*)\)$", lowered)
    differs(script, "(One-sided e|E)rror of")


@pytest.mark.parametrize(
    "name", some_slow(["binary, plain", "survival, adjusted"], ["binary, plain"])
)
def test_it_fails_if_a_datum_is_altered(name, tmp_path):
    script, _ = saved(name, tmp_path)
    edit(tmp_path / "data.csv", r"(?m)^(1,.*,)([01])$", lambda one: f"{one[1]}{1 - int(one[2])}")
    differs(script, "z of Arm 1 at analysis 2")
    differs(script, "Checksum")


def test_it_fails_if_a_blank_is_filled_in_a_new_spelling(tmp_path):
    frame = patients("binary", stages := [(0, 1), (0, 1)])
    frame["outcome"] = frame.outcome.map({0: "no", 1: "yes"}).where(frame.index > 0)
    script, is_as_it_is = save(tmp_path, frame, **settings_for("binary", stages, schedule=[1, 1]))
    assert is_as_it_is and agrees(script)
    edit(tmp_path / "data.csv", r"(?m),$", ",Yes")
    differs(script, "Checksum of the text")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pattern", "change", "figure"),
    [
        ("normal, plain", r'decision = "stop"', 'decision = "continue"', "Decision"),
        ("normal, plain", r"kept = rbind\(c\(FALSE", "kept = rbind(c(TRUE", "Kept"),
        ("fwer", r"(<- play\(model.*), upper,", r"\1, upper - 0.05,", "FWER"),
        ("closed", r"(?m)^(  list\(upper = list\(c\([^)]*\), c\()\d", r"\g<1>1", "Error of the"),
        ("normal, strata", r"shares = c\([^)]*\)", "shares = c(0.9, 0.9)", "Combined z"),
    ],
)
def test_each_part_can_fail(name, pattern, change, figure, tmp_path):
    edit(script := saved(name, tmp_path)[0], pattern, change)
    differs(script, figure)


@pytest.mark.parametrize("change", [-0.05, 0.05])
def test_it_fails_for_a_saved_design_whose_boundary_was_edited(change, tmp_path):
    dtlc.design(POPTARTS).save(design := tmp_path / "design.json")
    edit(design, r"2\.4544\d+", lambda found: str(float(found[0]) + change))
    differs(save(tmp_path, ROOT / "examples/poptarts_made_up.csv", design)[0], "The level")


def test_a_workbook_gets_a_cleaned_table_and_is_still_watched(tmp_path):
    path, script = (
        write(tmp_path / "d.xlsx", frame := patients("binary", TWO)),
        tmp_path / "check.R",
    )
    (trial := tmp_path / "trial.toml").write_text(
        "schedule = 2:1\ncontrol_rate = 0.45\nrate = 0.25"
    )
    result = cli("analyse", trial, path, "--json", "-o", script, "--covariates", "age,sex")
    assert result.exit_code == 0 and "reads the cleaned table check_data.csv" in result.output
    assert "cleaned table" in agrees(script)
    write(path, frame.assign(outcome=1 - frame.outcome))
    differs(script, "MD5")


def test_users_text_stays_text(tmp_path):
    names = ['"); file.create("a"); #', "é\\u0041 `x` %s {{ 1 }}\u202e"]
    frame = patients("binary", TWO).rename(columns={"age": "x`); file.create('b')"})
    frame["arm"] = [["control", *names][k] for k in frame.arm]
    frame["sex"] = frame.sex.replace({"F": "é'); file.create('c')", "M": "#"})
    frame.to_csv(path := tmp_path / "d \"); q('no') #é.csv", index=False, encoding="utf-8-sig")
    own = {"arms": names, "covariates": ["x`); file.create('b')", "sex"], "title": '\nq("no")'}
    script, is_as_it_is = save(tmp_path, path, **PLAN | own)
    assert is_as_it_is and script.read_bytes().isascii() and names[0] in agrees(script)
    assert not [name for name in "abc" if (ROOT / name).exists() or (tmp_path / name).exists()]


def as_adam():
    frame, start = patients("survival", TWO), datetime.date(2024, 1, 1)
    entry = [start + datetime.timedelta(round(30.4 * months)) for months in frame.entry]
    days = (30.4 * frame.time).round()
    ends = [day + datetime.timedelta(more) for day, more in zip(entry, days, strict=True)]
    own = {"USUBJID": frame.id, "TRTP": frame.arm, "STARTDT": entry, "ADT": ends, "AVAL": days + 1}
    own = pd.DataFrame(own).assign(CNSR=1 - frame.event, PARAMCD="OS")
    plan = settings_for("survival", TWO, schedule=[2, 1], where="PARAMCD=OS", went_on=[[1]])
    rows = pd.concat([own, own.assign(PARAMCD="PFS", CNSR=0)])
    return rows, plan | {"dates": ["2024-12-31", "2025-12-31"]}


def files():
    frame = patients("normal", TWO)
    frame.loc[::13, "outcome"], frame.loc[::17, "age"] = -99, None
    own = {"missing": -99, "covariates": "age,site", "categorical": "site"}
    plan = settings_for(
        "normal", TWO, schedule=[2, 1], went_on=[[1]], missing_covariates="mean", **own
    )
    text = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    yield "semicolons", f"A title\r\n\r\n{text}\r\nTotal;;;;;;;12\r\n".encode(), plan, True
    yield "UTF-16", frame.to_csv(index=False).encode("utf-16"), plan, False
    rows, plan = as_adam()
    yield "ADaM", rows.to_csv(index=False).encode(), plan, True
    in_days = plan | {"columns": "time_days=AVAL"}
    yield "AVAL", rows.drop(columns="ADT").to_csv(index=False).encode(), in_days, True
    rows[["STARTDT", "ADT"]] = rows[["STARTDT", "ADT"]].map(lambda day: day.strftime("%d%b%Y"))
    plan |= {"dates": ["31Dec2024", "31Dec2025"]}
    yield "SAS dates", rows.to_csv(index=False).encode(), plan, False
    late = patients("survival", [(0, 1), (0, 1, 2), (0, 2)], effects=(0, 0, 0))
    late = late[(late.arm != 2) | (late.entry > 16)]
    plan = settings_for("survival", THREE, joins=[0, 1], stages=2, futility="none")
    yield "an arm that opened late", late.to_csv(index=False).encode(), plan, True


@pytest.mark.slow
@pytest.mark.parametrize("case", [*files()], ids=lambda case: case[0])
def test_files_as_people_save_them(case, tmp_path):
    _, content, plan, is_plain = case
    (path := tmp_path / "d.csv").write_bytes(content)
    script, is_as_it_is = save(tmp_path, path, **plan)
    assert agrees(script) and is_as_it_is == is_plain


@pytest.mark.parametrize("stages", some_slow([1, 3], [1]))
def test_a_rule_of_ones_own_is_printed_from_its_events(stages, tmp_path):
    frame = patients("normal", THREE, effects=(0, 0.3, 0.2, 0))
    plan = settings_for("normal", THREE, arms=3, rule=DroppedArmToo, error_rate="fwer")
    plan |= {"went_on": [[1, 2], [1]]} if stages > 1 else {}
    script, _ = save(tmp_path, frame[frame.stage <= stages], **plan)
    assert "FWER of a rule of your own is not worked out" in agrees(script)
    edit(script, r"standing <- z", "standing <- -z")
    differs(script, "Kept")


def test_it_is_never_written_over_an_input_or_for_a_blind_report(tmp_path):
    path = write(tmp_path / "check_data.csv", patients("binary", TWO))
    path.write_bytes(before := path.read_text().encode("utf-16"))
    dtlc.analyse(None, path, **PLAN).save(tmp_path / "check.R")
    assert agrees(tmp_path / "check.R") and (tmp_path / "check_data_2.csv").exists()
    (tmp_path / "check.R").unlink()
    result = cli("analyse", POPTARTS, path, "--blind", "-o", tmp_path / "check.R")
    assert result.exit_code == 2 and "remove --blind" in result.output
    assert path.read_bytes() == before and not (tmp_path / "check.R").exists()


def test_a_pickled_result_holds_no_patients(tmp_path):
    found = dtlc.analyse(None, patients("binary", TWO), **PLAN)
    again = pickle.loads(pickle.dumps(found))
    assert again.z == found.z
    with pytest.raises(dtlc.DtlcError, match="run analyse again"):
        again.save(tmp_path / "check.R")
    copy.deepcopy(found).save(tmp_path / "check.R")
    assert (tmp_path / "check_data.csv").exists()
