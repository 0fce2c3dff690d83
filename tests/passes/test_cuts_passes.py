import warnings

import numpy as np
import pytest
from hypothesis import given, settings

import dtlc
from dtlc import A, B, C, intersection, union
from dtlc.codegen.driver import family_of
from dtlc.codegen.passes.cuts.lower import lower
from dtlc.events.algebra.by_ordering import decide
from dtlc.events.algebra.interpreter import holds
from dtlc.events.algebra.orderings import orderings
from random_events import LOWER, UPPER, Z, events, truth
from support import DroppedArmToo, largest_gap, module_of, sample_z

TRIAL = {
    "n": [20, 45, 60],
    "n_control": [30, 50, 90],
    "upper": [1.2, 1.5, 1.7],
    "effects": [0.4, 0.1, 0.3],
}
SAMPLE = sample_z(TRIAL["n"], TRIAL["n_control"], TRIAL["effects"])
FUTILITY = [0.2, 0.6, 1.0]


@given(events)
def test_reading_one_analysis_leaves_an_event_with_the_same_truth_value(event):
    at = orderings((1, 2, 3), (), ("lower", "upper"))
    points = np.column_stack([Z[:, :, 0], np.tile([LOWER[0], UPPER[0]], (len(Z), 1))])
    known = {tuple(row): i for i, row in enumerate(np.array(list(at.rank.values())).T)}
    which = np.array([known[tuple(row)] for row in points.argsort(axis=1).argsort(axis=1)])
    covered = np.zeros(len(Z), dtype=int)
    for rest, mask in decide(event, 1, at, at.everything).items():
        inside = at.flags(mask)[which]
        covered += inside
        assert 1 not in rest.analyses
        assert (truth(rest) == truth(event))[inside].all()
    assert (covered == 1).all()


@pytest.mark.slow
@given(events)
@settings(max_examples=120)
def test_both_back_ends_agree_on_any_event_and_with_its_plain_meaning(event):
    with warnings.catch_warnings(action="ignore"):
        default = dtlc.compile_event(event).probability(**TRIAL, lower=FUTILITY)
        boxes = dtlc.compile_event(event, "rectangles").probability(
            **TRIAL, lower=FUTILITY, tolerance=1e-4
        )
    assert abs(default.value - boxes.value) <= default.error + 2 * boxes.error + 1e-6
    assert default.value == pytest.approx(
        holds(event, SAMPLE, TRIAL["upper"], FUTILITY).mean(), abs=0.0035
    )


@pytest.mark.parametrize("style", ["by the rule", "by hand"])
def test_arm_2_is_dropped_first_and_the_trial_stops_at_analysis_2(style):
    dropped_first = C(1, 2, 1) & C(3, 2, 1)
    event = dropped_first & dtlc.SuperiorityDropTheLoser([3, 2, 1]).psi(2)
    if style == "by hand":
        event = dropped_first & (B(1, 1) | B(3, 1)) & (C(1, 3, 2) & A(1, 2) | C(3, 1, 2) & A(3, 2))
    cuts, boxes = dtlc.compile_event(event), dtlc.compile_event(event, "rectangles")
    assert (cuts.method, boxes.method) == ("cuts", "rectangles")
    value = cuts.probability(**TRIAL).value
    assert value == pytest.approx(boxes.probability(**TRIAL).value, abs=2e-5)
    assert value == pytest.approx(holds(event, SAMPLE, TRIAL["upper"]).mean(), abs=0.003)


@pytest.mark.parametrize("schedule", [[3, 2, 1], pytest.param([5, 2, 1], marks=pytest.mark.slow)])
def test_the_rule_in_which_the_dropped_arm_must_be_above_too(schedule):
    rule, trial = DroppedArmToo(schedule), TRIAL | {"effects": [0.4, 0.1, 0.3, 0, 0][: schedule[0]]}
    assert dtlc.compile_rule(rule).method == "cuts"
    cuts, boxes = module_of(rule).evaluate(**trial), module_of(rule, "rectangles").evaluate(**trial)
    assert largest_gap(cuts, boxes) < 5e-5
    all_above = (sample_z(trial["n"], trial["n_control"], trial["effects"])[:, :, 0] > 1.2).all(
        axis=1
    )
    assert cuts.stop[0] == pytest.approx(all_above.mean(), abs=0.002)
    assert (
        cuts.stop[0]
        < module_of(dtlc.SuperiorityDropTheLoser(schedule)).evaluate(**trial).stop[0] - 0.1
    )


def test_the_papers_own_formula_with_its_unions_outermost_has_cuts():
    rivals, arms = dtlc.arm_set([2, 3]), dtlc.arm_set([1, 2, 3])

    def given_drops(m1, m2):
        return (
            A(1, 2)
            & intersection(rivals - m1, lambda k: C(1, k, 2))
            & intersection(rivals - m1 - m2, lambda k: A(k, 2) & C(k, m2, 2))
            & intersection(arms - m1, lambda k: C(k, m1, 1))
            & union(arms - m1, lambda k: B(k, 1))
        )

    program = dtlc.compile_event(
        union(rivals, lambda m1: union(rivals - m1, lambda m2: given_drops(m1, m2)))
    )
    expected = module_of(dtlc.SuperiorityDropTheLoser([3, 2, 1])).evaluate(**TRIAL).recommend[0][1]
    assert program.method == "cuts"
    assert program.probability(**TRIAL).value == pytest.approx(expected, abs=1e-7)


def test_an_event_without_cuts_goes_to_rectangles_and_says_so():
    with pytest.warns(dtlc.DtlcWarning, match="no cuts.*rectangles"):
        program = dtlc.compile_event(C(1, 2, 1) & C(1, 2, 2))
    assert program.method == "rectangles"
    # Two standard normals with correlation 1/√2 are both positive with probability 3/8.
    assert program.probability([1, 2], [1, 2], [0, 0], [0, 0]).value == pytest.approx(
        3 / 8, abs=2e-5
    )


@pytest.mark.parametrize(("schedule", "most"), [(range(8, 0, -1), 100), ([20, 5, 1], 100)])
def test_a_plan_stays_small(schedule, most):
    plan = lower(family_of(dtlc.SuperiorityDropTheLoser(schedule), "phi", "nu"))
    assert sum(len(step.terms) for analysis in plan.analyses for step in analysis.steps) < most
    assert len(plan.analyses) == len(schedule) - 1
