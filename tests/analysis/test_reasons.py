"""The committee's reasons reach its page, the paragraph and the JSON."""

import pytest

import dtlc
from support import said, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
PLAN = {"arms": 3, "n": 50, "effect": 0.5, "sd": 1}
MEANS = "arm stage n_new mean"
FIRST = [(0, 1, 50, 0), (1, 1, 50, 0.3), (2, 1, 50, 0.2), (3, 1, 50, 0.1)]
WHOLE = table(
    [*FIRST, (0, 2, 50, 0), (1, 2, 50, 0.3), (2, 2, 50, 0.2), (0, 3, 50, 0), (2, 3, 50, 0.6)], MEANS
)
WHY = "Liver toxicity; 3 <b>cases</b>, in week 2"


@pytest.mark.parametrize("typed", [f"2: {WHY}", ["", WHY], ["none", WHY, ""], {2: WHY}])
@pytest.mark.parametrize("testing", ["planned", "closed", "combination"])
def test_a_reason_stands_beside_its_departure(typed, testing):
    found = dtlc.analyse(None, WHOLE, **PLAN, reasons=typed, testing=testing, trials=1000)
    page, paper = said(found).split("For a paper")
    assert all(f'went on with Arm 2. The reason given: "{WHY}".' in part for part in (page, paper))
    (one,) = found.to_dict()["departures"]
    assert (one["analysis"], one["reason"]) == (2, WHY) and "Arm 1" in one["departure"]


def test_it_stays_text_and_is_saved(tmp_path):
    found = dtlc.analyse(None, WHOLE, **PLAN, reasons=["", WHY])
    assert "<b>" not in found.render("html")
    for name in ("saved.json", "saved.toml"):
        found.save(tmp_path / name)
        assert dtlc.analyse(tmp_path / name, WHOLE).departures == found.departures


def test_a_departure_with_none_asks_for_one_but_not_in_the_paper():
    page, paper = said(dtlc.analyse(None, WHOLE, **PLAN)).split("For a paper")
    assert (
        "No reason is recorded for the departure at analysis 2" in page
        and "reason is r" not in paper
    )


def test_a_reason_with_no_departure_is_kept_and_queried():
    with pytest.warns(dtlc.DtlcWarning, match="entry for analysis 1, where the rule was followed"):
        found = dtlc.analyse(None, WHOLE, **PLAN, reasons="Rash")
    assert said(found).count('At analysis 1 the committee gave this reason: "Rash".') == 2
    larger = table([*FIRST, *((k, 2, 90, 0) for k in range(3))], MEANS)
    assert "entry for" not in said(dtlc.analyse(None, larger, **PLAN, reasons="More power"))


@pytest.mark.parametrize(
    ("typed", "message"),
    [("a; b", "the data end at analysis 1"), ("1: a; 1: b", "two entries"), ([1.5], "is not text")],
)
def test_what_fits_no_analysis_is_refused(typed, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        dtlc.analyse(None, table(FIRST, MEANS), **PLAN, reasons=typed)


def test_with_no_control():
    plan = PLAN | {"rule": "pairwise", "stages": 2, "went_on": "2,3", "reasons": "Supply"}
    found = dtlc.analyse(None, table(FIRST[1:], MEANS), **plan)
    assert 'Arm 2 and Arm 3. The reason given: "Supply".' in said(found)
    assert found.departures[0]["reason"] == "Supply"
    ended = dtlc.analyse(None, table(FIRST[1:], MEANS), **plan | {"went_on": "none"})
    paper = said(ended).split("For a paper")[1].split("For the statistician")[0]
    assert 'The reason given: "Supply".' in paper and "Arm 1 v Arm 2" in paper


def test_a_platform_has_one_for_each_period():
    rows = [(0, 1, 50, 0), (1, 1, 50, 0.3), (0, 2, 50, 0), (1, 2, 50, 0.3), (2, 2, 50, 0.3)]
    plan = {"joins": [0, 1], "stages": 3, "n": 50, "effect": 0.5, "sd": 1, "went_on": "1; 1"}
    found = dtlc.analyse(None, table(rows, MEANS), **plan, reasons="2: Supply")
    page, paper = said(found).split("For a paper")
    assert all('The reason given: "Supply".' in part for part in (page, paper))
    assert [(one["analysis"], one["reason"]) for one in found.departures] == [(2, "Supply")]
    assert "entry for" not in page
