"""A paragraph says what happened, in each number's unit, and what the size rests on."""

import pytest

import dtlc
from dtlc.results.protocol import sample_size_paragraph
from support import said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
SEAMLESS = {"schedule": [3, 1], "timing": [1, 4], "error_rate": "fwer", "hazard_ratio": 0.7}
SEAMLESS |= {"early_control_rate": 0.2, "early_rate": 0.4, "correlation": 0.4}
FOURWAY = {"arms": "A,B,C,D", "schedule": "4:2:1", "control_rate": 0.3, "rate": 0.2}
FOURWAY |= {"uninteresting_rate": 0.28, "testing": "closed", "n": 179}
FIRST = [
    ("A", 1, 171, 38),
    ("B", 1, 190, 44),
    ("C", 1, 168, 40),
    ("D", 1, 182, 54),
    (0, 1, 186, 55),
]


def paragraph(**plan):
    return sample_size_paragraph(dtlc.design(**plan))


def test_patients_are_never_added_to_events():
    found = dtlc.report(**SEAMLESS)
    design, first, last = found.design, *found.design.events
    assert f"{first} patients of the early outcome and analysis 2 needs {last} events" in found.html
    assert (first, last) == (4 * design.n[0], 2 * design.n[1])
    text = "".join(part.split("</svg>")[-1] for part in found.html.split("<svg"))
    for page in (text, design, dtlc.evaluate(**SEAMLESS)):
        assert f"{last + 2 * design.n[0]}" not in said(page)


def test_events_are_never_added_to_patients():
    design = dtlc.design(schedule=[3, 1], effect=0.3, early_hazard_ratio=0.6, correlation=0.4)
    words = sample_size_paragraph(design)
    assert f"{4 * design.n[0]} events of the early" in words
    assert design.max_n == 2 * design.n[1]


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (
            {"control_count": 3, "count_ratio": 0.7, "exposure": 1.5, "dispersion": 0.8},
            "an exposure of 1.5 for each patient, and a dispersion of 0.8",
        ),
        ({"categories": [0.2, 0.5, 0.3], "odds_ratio": 2}, "shares of 20%, 50% and 30% on control"),
        ({"effect": 0.5, "arm_ratio": [2, 1]}, "That is for Arm 2, the worst-placed arm"),
        ({"hazard_ratio": 0.6, "control_ratio": 2}, "allocated in proportion to"),
        ({"control_rate": 0.05, "rate": 0.2, "control_ratio": 2}, "at a nominal level of 0.0"),
        (
            {"control_rate": 0.12, "rate": 0.03, "outcomes": "approximate"},
            "On the patients' own outcomes, it is 0.6",
        ),
    ],
)
def test_it_gives_what_the_size_rests_on(plan, words):
    assert words in paragraph(arms=2, **plan)


@pytest.mark.parametrize(
    ("plan", "lacking"),
    [
        ({"rule": "mams", "futility": "none"}, ["futility"]),
        ({"rule": "mams", "futility": "none", "stop_when": "each"}, ["futility"]),
        ({"rule": "separate", "futility": "none"}, ["futility"]),
        ({"rule": "mams", "stop_at": "none"}, ["above the efficacy"]),
        ({"stop_at": "none"}, ["stops for superiority", "superiority stopping"]),
        ({"upper": "inf,2", "stop_when": "any"}, ["stops for superiority", "stopping when"]),
    ],
)
def test_it_describes_no_boundary_that_the_trial_lacks(plan, lacking):
    plan = {"arms": 2, "effect": 0.5, "sd": 1} | plan | ({"stages": 2} if "rule" in plan else {})
    controls = ["control1", "control2"] if plan.get("rule") == "separate" else [0]
    rows = table([(k, j, 40, 0.1 * (k in (1, 2))) for k in (*controls, 1, 2) for j in (1, 2)])
    paper = said(dtlc.analyse(None, rows, **plan, n=40)).split("For a paper")[1]
    for words in (paragraph(**plan), said(dtlc.design(**plan)), paper.split("Plain:")[0]):
        assert [phrase for phrase in lacking if phrase in words.lower()] == []


def test_it_says_which_analyses_have_a_boundary():
    assert "only analysis 2 has an efficacy boundary" in paragraph(arms=3, effect=0.5, stop_at=2)


def test_two_conditional_powers_say_what_each_assumes():
    found = dtlc.analyse(None, table(FIRST, "arm stage n_new events"), **FOURWAY)
    assert "0.9 at the target, if the other arms have only the uninteresting effect" in said(found)
    assert "All at the target" in said(found)


def test_a_doubled_stage_is_read_and_reported():
    rows = [
        ("A", 2, 176, 41),
        ("B", 2, 181, 47),
        ("C", 2, 173, 44),
        ("D", 2, 22, 7),
        (0, 2, 184, 54),
    ]
    rows += [("A", 3, 352, 78), ("B", 3, 35, 9), ("C", 3, 38, 10), (0, 3, 345, 102)]
    found = dtlc.analyse(None, table(FIRST + rows, "arm stage n_new events"), **FOURWAY)
    paper = said(found).split("For a paper")[1]
    assert "After analysis 1, A, B and C went on" in paper and found.pipeline == [0, 0, 35, 38, 22]
    assert "Stage 3 had 345 on control and 352 on A, where the plan had 179 on each" in paper
