"""A closed test stops on what it has found, and says which boundary decided."""

import numpy as np
import pytest
from scipy.stats import norm

import dtlc
from support import ROOT, said, table, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")


def analyse(rows, **plan):
    data = table(rows, "arm stage n_new mean")
    return dtlc.analyse(None, data, effect=0.5, sd=1, testing="closed", **plan)


def test_it_does_not_stop_for_superiority_with_no_arm_superior():
    rows = [(0, 1, 34, 0), (0, 2, 34, 0), (1, 1, 34, 0.65), (2, 1, 34, 0.4), (2, 2, 34, 0.35)]
    found = analyse(rows, schedule=[2, 1, 1], stop_when="any")
    assert found.intersections[0]["rejected"] and found.z[1][1] > found.upper[1]
    assert (found.decision, found.superior, found.kept) == ("continue", [], [2])


@pytest.mark.parametrize(
    ("plan", "kept"),
    [
        ({"schedule": [3, 2, 1]}, []),
        ({"rule": "mams", "arms": 3, "stop_when": "each", "futility": "none"}, [3]),
    ],
)
def test_an_arm_that_is_superior_by_stepping_down_counts_as_above_the_boundary(plan, kept):
    plan = plan | {"n": 50, "boundary": "pocock"}
    steps = dtlc.evaluate(**plan, effect=0.5, sd=1, testing="closed").stepdown
    second = (steps[1][0] + steps[2][0]) / 2 / 5
    found = analyse([(0, 1, 50, 0), (1, 1, 50, 0.9), (2, 1, 50, second), (3, 1, 50, 0)], **plan)
    assert found.z[1][0] < found.upper[0] and (found.superior, found.kept) == ([1, 2], kept)
    assert found.upper_by_arm[1] == [steps[1][0]]


def test_simulate_stops_as_analyse_does():
    plan = {"schedule": [3, 2, 1], "n": 50, "boundary": "pocock", "effects": [0.6, 0.5, 0.2]}
    played = textbook.simulate(**plan, testing="closed", trials=400_000)
    noise = np.random.default_rng(2).standard_normal((400_000, 4))
    z = np.sort((noise[:, 1:] - noise[:, :1]) / 2**0.5 + 5 * np.array(plan["effects"]), axis=1)
    stops = (z[:, 2] > played.stepdown[2][0]) & (z[:, 1] > played.stepdown[1][0])
    assert played.stop[0] == pytest.approx(stops.mean(), abs=4e-3)


@pytest.mark.parametrize("more", [52, 104, 312])
def test_the_interval_does_not_depend_on_how_good_the_first_stage_was(more):
    def width(first):
        rows = [(0, 1, 52, 0), (0, 2, more, 0), (1, 1, 52, first), (1, 2, more, 0.9)]
        found = analyse([*rows, (2, 1, 52, 0), (3, 1, 52, -0.1)], schedule=[3, 1], rule="dtl")
        assert np.ptp(found.simultaneous_interval[0]) > np.ptp(found.plain_interval[0])
        return np.ptp(found.simultaneous_interval[0]) / 2 / np.sqrt(2 / (52 + more))

    # Dunnett's value for three arms.
    assert [width(1.15), width(0.1)] == pytest.approx([2.348976] * 2, abs=1e-5)
    assert norm.isf(0.025 / 3) > width(1.15)


def test_the_paragraph_quotes_the_boundary_that_decided():
    rows = [(0, 1, 30, 0), (1, 1, 30, 1.0), (2, 1, 30, 0.59), (3, 1, 30, 0.24)]
    rows += [(0, 2, 210, 0), (2, 2, 210, 0.131)]
    found = analyse(rows, schedule=[3, 1], rule="dtl", n=[30, 240])
    decided = max(one["upper"][1] for one in found.intersections if 2 in one["arms"])
    assert found.upper[1] < found.z[1][1] < decided and not found.superior
    assert f"for Arm 2, against an efficacy boundary of {decided:.3f}" in said(found)
    assert found.upper_by_arm == [[None, None], [None, decided], [None, None]]


def test_an_arm_that_left_is_told_why_it_is_superior_later():
    rows = [(0, 1, 50, 0), (1, 1, 50, 0.46), (2, 1, 50, 0.47), (0, 2, 50, 0), (2, 2, 50, 0.6)]
    found = analyse(rows, schedule=[2, 1], boundary="pocock", n=50)
    assert found.superior == [1, 2]
    assert "Arm 1 was found superior at analysis 2 on its earlier z" in said(found)


def test_an_arm_that_crosses_a_set_with_another_is_given_that_boundary():
    rows = [(0, 1, 50, 0), (1, 1, 50, 0.55), (2, 1, 50, 0.1), (0, 2, 50, 0)]
    found = analyse([*rows, (1, 2, 50, 0.9), (2, 2, 50, 0.9)], schedule=[2, 2], n=50)
    assert found.superior == [1, 2] and "on its earlier z" not in said(found)
    assert [row[1] for row in found.upper_by_arm] == [found.upper[1]] * 2


def test_an_arm_that_went_on_after_it_was_superior_is_said_to_have_fallen():
    rows = [(0, 1, 50, 0), (1, 1, 50, 0.9), (2, 1, 50, 0), (0, 2, 50, 0), (1, 2, 50, -0.5)]
    words = said(analyse(rows, schedule=[2, 1], n=50)).split("For a paper")[1]
    assert "superior at analysis 1, and went on" in words and "its z has fallen since" in words


def test_the_page_says_first_that_no_arm_can_still_win():
    plan = {"schedule": "3:3", "effect": 0.5, "sd": 1, "n": 40, "testing": "combination"}
    data = ROOT / "tests/reference/cases/hopeless.csv"
    found = dtlc.analyse(None, data, **plan, intersection_test="bonferroni")
    assert found.reasons[0] == "No arm can still be found superior."
    assert said(found).index(found.reasons[0]) < said(found).index("Decision")
    assert "can still" not in said(dtlc.analyse(None, data, **plan))
    spent = {"arms": 1, "stages": 2, "effect": 0.5, "sd": 1, "n": 40, "boundary": "spend-obf"}
    rows = table([(0, 1, 90, 0), (1, 1, 90, 0.1)], "arm stage n mean")
    with pytest.warns(dtlc.DtlcWarning, match="spend all of alpha"):
        assert dtlc.analyse(None, rows, **spent).reasons[0] == found.reasons[0]


@pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
@pytest.mark.parametrize(
    ("plan", "groups"),
    [
        ({"joins": [0, 0], "boundary": "spend-obf"}, (0, 1, 2)),
        ({"rule": "pairwise", "arms": 2, "upper": "1.96,inf"}, (1, 2)),
    ],
)
def test_so_does_the_page_of_a_platform_or_of_a_trial_with_no_control(plan, groups):
    plan = plan | {"stages": 2, "effect": 0.5, "sd": 1, "n": 40}
    page = said(
        dtlc.analyse(None, table([(k, 1, 90, k / 20) for k in groups], "arm stage n mean"), **plan)
    )
    assert page.index("No arm can still be") < page.index("Decision: continue")
