"""Trials that stray far from their plans."""

import math

import pytest

import dtlc


def analysed(rows, **plan):
    columns = ("arm", "stage", "n_new", "mean")
    data = [dict(zip(columns, row, strict=True)) for row in rows]
    return dtlc.analyse(None, data, **{"n": 30, "effect": 0.5, "sd": 1} | plan)


def test_a_spent_boundary_stands_when_the_arms_are_timed_differently():
    plan = {"arms": 2, "n": [[30, 60], [15, 60]], "n_control": [30, 60], "boundary": "spend-obf"}
    first = [(0, 1, 30, 0), (1, 1, 30, 0.4), (2, 1, 15, 0.1)]
    planned = analysed(first, **plan)
    later = analysed([*first, (0, 2, 31, 0), (1, 2, 30, 0.1)], **plan)
    assert later.upper[0] == pytest.approx(planned.upper[0], abs=1e-6)
    assert later.upper[1] == pytest.approx(planned.upper_ahead[0], abs=0.002)


@pytest.mark.parametrize("stages", [3, 4])
def test_no_boundary_is_left_once_an_overrun_has_spent_all_of_alpha(stages):
    rows = [(0, 1, 30, 0), (1, 1, 30, 0.1), (0, 2, 95, 0), (1, 2, 95, 0.1)]
    with pytest.warns(UserWarning, match="spend all of alpha"):
        found = analysed(rows, arms=1, stages=stages, boundary="spend-obf")
    assert found.upper_ahead == [math.inf] * (stages - 2)


def test_a_departure_promises_only_what_the_design_held():
    rows = [(0, 1, 30, 0), (1, 1, 30, 0.3), (2, 1, 30, -0.3)]
    rows += [(group, 2, 30, 0.1) for group in range(3)]
    plan = {"arms": 2, "stages": 2, "rule": "mams", "futility": 0, "binding": False}
    for rate, words in (
        ("pwer", "FWER is not guaranteed"),
        ("fwer", "FWER is proved to be at most 0.0250"),
    ):
        with pytest.warns(UserWarning, match="not followed|goes on from"):
            assert words in analysed(rows, error_rate=rate, **plan).notes[1]


def test_the_reasons_tell_a_tie_and_an_earlier_success():
    tied = analysed([(0, 1, 30, 0), (1, 1, 30, 0.3), (2, 1, 30, 0.1), (3, 1, 30, 0.1)], arms=3)
    assert "ties with that of an arm kept" in tied.reasons[1]
    rows = [(0, 1, 30, 0), (1, 1, 30, 1.2), (2, 1, 30, 0.1), (0, 2, 30, 0), (2, 2, 30, -0.5)]
    found = analysed(rows, arms=2, rule="mams", stages=3, stop_when="each")
    assert "Arm 1 crossed the boundary at analysis 1, and left." in found.reasons


def test_a_missing_unbiased_estimate_has_its_reason():
    groups = [(0, 1, [1, 2, 3] * 10), (1, 1, [1, 2, 3] * 10), (2, 1, [3] * 30)]
    groups += [(0, 2, [1, 2, 3] * 10), (1, 2, [1, 1, 2, 3, 3] * 6)]
    rows = [{"arm": a, "stage": j, "outcome": x} for a, j, outcomes in groups for x in outcomes]
    found = dtlc.analyse(None, rows, arms=2, n=30, categories=[0.3, 0.3, 0.4], odds_ratio=2)
    assert found.unbiased == [None, None]
    assert "no unbiased estimate for Arm 1, as an estimate" in " ".join(found.notes)
