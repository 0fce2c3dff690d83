"""The analysis of a trial with no control."""

import numpy as np
import pandas as pd
import pytest

import dtlc
from pairwise_study import play
from support import said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
PLAN = {"rule": "pairwise", "arms": ["A", "B", "C"], "stages": 2, "effect": 0.5, "sd": 1, "n": 50}
FWER = PLAN | {"error_rate": "fwer"}


def summaries(*stages, n=(50, 50, 50)):
    rows = [(arm, j, n[j - 1], x) for j, own in enumerate(stages, 1) for arm, x in own.items()]
    return table(rows, "arm stage n_new mean")


def test_who_beat_whom(tmp_path):
    first = dtlc.analyse(None, summaries(one := {"A": 0.8, "B": 0.5, "C": 0}), **FWER)
    assert (first.beats, first.kept, first.needed) == ([[1, 3]], [1, 2], [50, 50, 0])
    assert [pair["z"] for pair in first.pairs] == [[pytest.approx(z)] for z in (1.5, 4, 2.5)]
    last = dtlc.analyse(None, summaries(one, {"A": 0.8, "B": 0.2}), **FWER)
    assert (last.beats, last.recommended, last.decision) == ([[1, 2], [1, 3]], [1], "stop")
    assert last.upper == last.upper_planned and last.guarantees[0]["basis"] == "proved"
    half = last.upper[1] * 0.02**0.5
    assert last.pairs[0]["simultaneous_interval"] == pytest.approx([0.45 - half, 0.45 + half])
    last.save(path := tmp_path / "result.json")
    assert dtlc.analyse(path, summaries(one)).to_dict()["pairs"] == first.pairs
    assert "control" not in (last.render("json") + said(last)) and "<svg" in last.render("html")


@pytest.mark.parametrize("more", [{}, {"boundary": "spend-pocock"}, {"error_rate": "pwer"}])
def test_the_boundaries_hold_the_level_at_the_sizes_observed(more):
    equal = dict.fromkeys("ABC", 0)
    found = dtlc.analyse(
        None, summaries(equal, equal, n=(15, 130)), **FWER | {"boundary": "pocock"} | more
    )
    arms = 2 if more.get("error_rate") else 3
    assert abs(found.upper[1] - found.upper_planned[1]) > 0.01
    assert play([15, 145], found.upper, [0], [0] * arms, trials=400_000)[0].mean() == pytest.approx(
        0.05, abs=0.0011
    )
    limit = found.pairs[0]["simultaneous_interval"][1] / (2 / 145) ** 0.5
    assert (limit > found.upper[1] + 0.2) == (arms == 2)


def test_alike_is_no_proof_of_equivalence():
    found = dtlc.analyse(None, summaries({"A": 0.1, "B": 0, "C": 0.05}), **PLAN, futility=1)
    assert found.decision == "stop" and not found.recommended
    assert "no proof that they are equivalent" in said(found)


def test_an_arm_dropped_for_its_rank_is_not_said_to_be_worse():
    plan = FWER | {"schedule": [3, 2], "upper": [3, 2.1]}
    found = dtlc.analyse(None, summaries(one := {"A": 0.2, "B": 0, "C": 0.1}), **plan)
    assert (found.kept, found.dropped_by_rank, found.beats) == ([1, 3], [2], [])
    assert "has not been shown to be worse" in said(found)
    assert found.guarantees[0]["basis"] == "searched"
    held = dtlc.analyse(None, summaries(one, one), **plan).guarantees[0]
    assert held["basis"] == "none" and held["bound"]["level"] > held["level"]


@pytest.mark.parametrize(
    ("endpoint", "columns"),
    [
        ({"effect": -0.5}, lambda x: {"outcome": x}),
        ({"control_rate": 0.3, "rate": 0.5}, lambda x: {"outcome": (x > 0.3) * 1}),
        (
            {"categories": [0.2, 0.3, 0.5], "odds_ratio": 2},
            lambda x: {"outcome": x.clip(1, 3).round()},
        ),
        ({"control_count": 2, "count_ratio": 0.7}, lambda x: {"outcome": (x + 2).clip(0).round()}),
        ({"hazard_ratio": 0.6}, lambda x: {"time": np.exp(x), "event": 1}),
    ],
)
def test_each_pair_has_the_endpoints_own_test(endpoint, columns):
    x = np.random.default_rng(4).normal(np.tile([0, 0.3, 0.6], 50))
    frame = pd.DataFrame({"arm": ["X", "Y", "Z"] * 50, "site": np.arange(150) % 2, **columns(x)})
    given = {"n": 50, "stages": 2, "strata": "site", **endpoint}
    found = dtlc.analyse(None, frame, rule="pairwise", arms=3, **given)
    alone = dtlc.analyse(None, frame[frame.arm != "Y"], arms=["X"], control="Z", **given)
    assert found.pairs[1]["z"] == alone.z[0] and found.pairs[1]["estimate"] == alone.estimate[0]
    assert "control" not in said(found) and found.read["used"] == 150


def test_errors_name_the_arms():
    rows = table([(arm, 1, 50, 0, 0) for arm in "ABC"], "arm stage n mean sd")
    with pytest.raises(dtlc.DtlcError, match="outcomes of A and B do not vary"):
        dtlc.analyse(None, rows, **PLAN)
    with pytest.raises(dtlc.DtlcError, match="C has no outcomes"):
        dtlc.analyse(None, rows[:2], **PLAN)


def test_an_arm_that_the_committee_dropped_is_told_from_one_that_the_schedule_would_have():
    rows = summaries({"A": 0.3, "B": 0.2, "C": 0}, {"A": 0, "C": 1.5})
    found = dtlc.analyse(None, rows, **PLAN, schedule=[3, 2], stop_at="none")
    assert (found.recommended, found.dropped_by_rank) == ([3], []) and "no place" not in said(found)
    assert "dropped B, which no arm had been shown to beat" in said(found)
    assert "not tested" in said(found)


def test_an_arm_with_no_event_beats_the_others():
    rows = table([("A", 60, 0), ("B", 60, 12), ("C", 60, 60)], "arm n events")
    counts = {"effect": None, "sd": None, "control_count": 1, "count_ratio": 0.6, "dispersion": 0}
    found = dtlc.analyse(None, rows, **PLAN | counts)
    assert found.recommended == [1] and found.pairs[0]["z"] == pytest.approx([12**0.5])


def test_a_pair_that_left_says_which_analysis_its_figures_are_from():
    data = summaries({"A": 0.3, "B": 0.2, "C": 0}, {"A": 0.3, "B": 0.2})
    page = said(dtlc.analyse(None, data, **PLAN | {"schedule": [3, 2]}))
    assert "no difference shown at 1" in page and "shown at 2" not in page
    assert "with no boundary" not in page


def test_a_committee_that_chooses_one_arm_drops_the_others_unbeaten():
    found = dtlc.analyse(None, summaries(dict.fromkeys("ABC", 0)), **PLAN, went_on="A")
    assert found.decision == "stop" and "the committee dropped B and C" in said(found)


def test_a_shortfall_of_information_is_that_of_the_worst_pair():
    rows = [("A", 1, 10, 0), ("B", 1, 50, 0), ("C", 1, 50, 0)]
    found = dtlc.analyse(None, table(rows, "arm stage n_new mean"), **PLAN)
    assert "has 33% of its planned information" in said(found)
