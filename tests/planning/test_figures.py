"""Figures that are easy to get wrong: each is of the right test, arm and unit."""

import math

import pytest
from scipy.stats import norm

import dtlc
from dtlc.presentation.phrases import bound

RESPONSE = {"early_control_rate": 0.2, "early_rate": 0.45, "early_uninteresting_rate": 0.25}
TWO_UNITS = {"schedule": "3:1", "hazard_ratio": 0.7, "correlation": 0.4, **RESPONSE}


def test_an_evaluation_of_a_closed_test_steps_down():
    found = dtlc.evaluate(schedule="3:2", testing="closed", effect=0.5)
    assert found.fwer == pytest.approx(0.0226, abs=0.001)


def test_an_evaluation_puts_the_target_on_the_worst_placed_arm():
    found = dtlc.evaluate(rule="multi-arm", arms=2, effect=0.5, arm_ratio=[1, 0.5], n=85)
    assert found.effects == [0, 0.5]
    assert sum(found.recommend[1]) == pytest.approx(0.76, abs=0.01)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_patients_are_never_added_to_deaths(method):
    design = dtlc.design(**TWO_UNITS, futility=0.5, method=method)
    deaths = 2 * design.n[1]
    assert design.max_n == design.events[-1] == deaths
    for name, (_, reached) in design.stop.items():
        assert design.expected_n[name] == pytest.approx(
            reached * deaths, abs=4 * design.expected_n_error
        )
    assert design.expected_n["null"] < 0.7 * deaths
    played = dtlc.simulate(**TWO_UNITS, futility=0.5, n=design.n, trials=1000)
    assert (played.max_n, played.expected_n) == (deaths, pytest.approx(played.stop[1] * deaths))


def test_a_search_saves_deaths_without_spending_more_early_patients():
    found = dtlc.optimise(**TWO_UNITS, error_rate="fwer")
    assert found.saving == pytest.approx(found.start.events[1] - found.best.events[1])
    assert found.saving >= 0 and found.best.events[0] <= found.start.events[0]


@pytest.mark.parametrize(
    ("value", "shown"),
    [(0.02503, "0.0251"), (0.025, "0.0250"), (0.0250001, "0.0250"), (0.000121, "0.00013")],
)
def test_a_bound_is_rounded_up(value, shown):
    assert bound(value) == shown


def test_a_total_of_events_need_not_be_even(tmp_path):
    schoenfeld = 4 * (norm.ppf(0.975) + norm.ppf(0.9)) ** 2 / math.log(0.7) ** 2
    assert dtlc.design(arms=1, hazard_ratio=0.7).events == [math.ceil(schoenfeld)] == [331]
    assert dtlc.design(arms=1, hazard_ratio=0.7, round_events="groups").events == [332]
    plan = {"arms": 1, "timing": [100, 151], "hazard_ratio": 0.587, "boundary": "spend-obf"}
    design = dtlc.design(**plan)
    assert (design.events, design.n, design.max_n) == ([100, 151], [50, 75.5], 151)
    assert design.upper[0] == pytest.approx(norm.isf(2 * norm.sf(norm.isf(0.0125) * 1.51**0.5)))
    design.save(path := tmp_path / "design.json")
    assert dtlc.evaluate(path, hazard_ratio=0.7).events == [100, 151]
    assert dtlc.evaluate(**plan, n=50).events == [100, 151]
    program = dtlc.generate(**plan)
    assert "in_total=True" in program.source.replace('"in_total": ', "in_total=")
    own = {"timing": plan["timing"], "boundary": "spend-obf", "in_total": True}
    assert program.module.design(-math.log(0.587), **own).n == design.n


def test_a_share_of_the_events_is_given_back_and_other_sizes_must_be_whole():
    plan = {"arms": 1, "stages": 2, "hazard_ratio": 0.7, "outcomes": "approximate"}
    design = dtlc.design(**plan, control_ratio=0.5)
    assert any(size % 1 for size in design.n)
    assert "in the ratio 0.5:1" in dtlc.report(**plan, control_ratio=0.5).html
    again = dtlc.evaluate(**plan, n=design.n, n_control=design.n_control)
    assert (again.events, again.upper) == (design.events, pytest.approx(design.upper))
    assert dtlc.evaluate(**plan, n=21, control_ratio=0.5).n_control == [11, 21]
    with pytest.raises(dtlc.DtlcError, match="must add up to whole numbers"):
        dtlc.evaluate(**plan, n=[50, 75.3])
    for other in ({"arms": 1, "effect": 0.5}, {"arms": 2, "hazard_ratio": 0.7}):
        with pytest.raises(dtlc.DtlcError, match=r"n = 75\.5 must be a whole number"):
            dtlc.evaluate(**other, n=75.5)
