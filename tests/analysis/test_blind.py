"""The open report counts the trial as a whole, and is the same whoever is in which arm."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import dtlc
from data_files import write
from made_up import ENDPOINTS, patients, settings_for
from support import POPTARTS, ROOT, cli, said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
STAGES = [(0, 1, 2, 3), (0, 1, 2)]


def blind(data, file=None, **settings):
    """All that a reader could see of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = dtlc.analyse(file, data, blind=True, **settings)
    shown = [found.render(kind) for kind in ("json", "html", "text", "csv", "toml")]
    return found, [*shown, *(str(one.message) for one in caught)]


def with_faults(frame):
    """Missing outcomes, some of them as a code."""
    frame, column = frame.copy(), "outcome" if "outcome" in frame else "time"
    frame.loc[frame.id % 17 == 0, column] = None
    if frame[column].max() > 4 or frame[column].min() < 0:
        frame.loc[3, column] = 999
    return frame


def cases():
    for name in ENDPOINTS:
        yield name, patients(name, STAGES), settings_for(name, STAGES, arms=3)
    normal = patients("normal", STAGES)
    early = {"schedule": [3, 2], "early_effect": 0.5, "correlation": 0.5}
    yield "early", normal.assign(early=normal.age), settings_for("normal", STAGES, **early)
    yield "platform", normal, settings_for("normal", STAGES, joins=[0, 0, 1], stages=2)
    yield (
        "pairwise",
        normal.assign(arm=normal.arm + 1),
        {"rule": "pairwise", "arms": 4, "effect": 1},
    )
    doses = pd.read_csv(ROOT / "examples/three_doses_made_up.csv")
    for dates in ([12], [12, 40]):
        yield (
            f"seamless{len(dates)}",
            doses,
            {"file": ROOT / "examples/three_doses.toml", "dates": dates},
        )


@pytest.mark.parametrize("case", [*cases()], ids=lambda case: case[0])
def test_shuffling_the_arms_or_removing_them_changes_nothing(case, tmp_path):
    _, frame, settings = case
    frame, settings = with_faults(frame), settings | {"missing": 999}
    found, usual = blind(write(tmp_path / "data.csv", frame), **settings)
    assert found.recruited > 100 and json.loads(usual[0])["blind"] is True
    others = {
        "shuffled": frame.assign(arm=np.random.default_rng(1).permutation(frame.arm)),
        "renamed": frame.assign(arm="X" + (frame.id % 2).astype(str)),
        "emptied": frame.assign(arm=""),
        "removed": frame.drop(columns="arm"),
    }
    for name, other in others.items():
        assert blind(write(tmp_path / f"{name}.csv", other), **settings)[1] == usual, name


def test_the_counts_and_the_progress():
    frame = with_faults(patients("binary", STAGES))
    found, _ = blind(frame[:-50], **settings_for("binary", STAGES, arms=3))
    known = frame[:-50].outcome.dropna()
    assert (found.recruited, found.with_outcome) == (len(frame) - 50, len(known))
    assert (found.missing, found.events) == (len(frame) - 50 - len(known), known.sum())
    assert [one["planned"] for one in found.analyses] == [240, 360, 360]
    needed = round(360 - np.dot([0.75, 1], frame[:-50].groupby("stage").outcome.count()))
    assert (found.next_analysis, found.needed) == (2, needed)
    assert found.stages[0]["recruited"] == (frame.stage == 1).sum()
    assert f"needs about {needed} more patients with an outcome" in said(found)


def test_a_time_to_event_counts_the_events_by_the_last_date():
    frame = patients("survival", STAGES)
    found, _ = blind(frame, **settings_for("survival", STAGES, arms=3) | {"dates": [12, 20]})
    assert found.recruited == (frame.entry <= 20).sum()
    assert found.events == (frame.event * (frame.entry + frame.time <= 20)).sum()
    first, second = (row["events"] for row in found.stages)
    assert found.needed == 78 * 3 - round(0.75 * first + second) and "more events" in said(found)


def test_a_platform_goes_by_periods():
    found, _ = blind(ROOT / "examples/platform_made_up.csv", ROOT / "examples/platform.toml")
    assert [one["planned"] for one in found.analyses] == [183, 427, 732, 915, 1037]


def test_the_committees_choices_stay_closed():
    frame, plan = patients("normal", STAGES), settings_for("normal", STAGES, arms=3)
    (found, first), (_, second) = (
        blind(frame, **plan, went_on=[kept], reasons=why)
        for kept, why in (([1], "rash"), ([3], "nausea"))
    )
    assert first == second and found.analyses[1]["planned"] == 240
    assert "reasons is not used" in first[-1]


def test_totals_titles_and_absent_columns_do_no_harm(tmp_path):
    rows = "".join(f"{i},{'YN'[i % 3 > 0]}\n" for i in range(30))
    (path := tmp_path / "d.csv").write_text(
        f"A title\nid,outcome\n{rows}\nTotal,10\nNot yet cleaned\n"
    )
    more = {"strata": "site", "covariates": "age", "columns": {"arm": "rx"}}
    found, _ = blind(path, POPTARTS, **more)
    assert (found.recruited, found.events, sum(found.read["left_out"].values())) == (30, 10, 4)


def test_summaries_are_pooled():
    found, _ = blind(ROOT / "examples/poptarts_made_up.csv", POPTARTS)
    source = pd.read_csv(ROOT / "examples/poptarts_made_up.csv", skiprows=1)
    assert (found.recruited, found.events) == (source.n.sum(), source.events.sum())
    rows = table([(k, j, 206 * j, 20 * j) for j in (1, 2) for k in range(4)], "arm stage n events")
    with pytest.raises(dtlc.DtlcError, match="Set cumulative"):
        blind(rows, POPTARTS)
    assert blind(rows, POPTARTS, cumulative=True)[0].events == 160
    with pytest.raises(dtlc.DtlcError, match="once an arm has left"):
        blind(rows[:-1], POPTARTS, cumulative=True)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ([{"arm": 1, "estimate": 0.3, "se": 0.2}], {}, "these are estimates"),
        ([{"TRT01A": "x", "outcome": 1}], {"where": "TRT01A=x"}, "would depend on the arms"),
        ([{"rx": 1, "outcome": 1}], {"where": "rx=1", "columns": "arm=rx"}, "depend on the arms"),
        ([{"y": 1}], {}, "no header with a column for the outcome"),
    ],
)
def test_what_cannot_be_pooled_blind_is_refused(rows, settings, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        blind(rows, arms=1, effect=0.5, **settings)


def test_the_command_saves_it_and_it_opens_again(tmp_path):
    data, saved = ROOT / "examples/poptarts_made_up_1.csv", tmp_path / "open.json"
    result = cli("analyse", POPTARTS, data, "--blind", "-o", saved)
    assert result.exit_code == 0 and "Carvedilol" not in result.output
    assert dtlc.analyse(saved, data).kept == dtlc.analyse(POPTARTS, data).kept


def test_at_a_selection_those_whose_response_is_not_due_count_as_missing():
    trial, data = (
        ROOT / "examples" / name for name in ("three_doses.toml", "three_doses_made_up.csv")
    )
    found, _ = blind(data, trial, dates=14)
    assert (found.recruited, found.missing) == ((pd.read_csv(data).entry <= 14).sum(), 40)
    assert "reads the final outcome, which is not counted yet" in said(found)


def test_an_error_in_summaries_gives_away_no_group():
    rows = table([(0, 1, 50, "10 (20%)"), (1, 1, 50, "21 (44%)")], "arm stage n events")
    with pytest.raises(dtlc.DtlcError, match="without blind") as refusal:
        blind(rows, arms=1, control_rate=0.2, rate=0.4)
    assert "21" not in str(refusal.value) and refusal.value.__context__ is None
