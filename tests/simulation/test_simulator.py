import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, t

import dtlc
from dtlc.trial.gathering import gather
from dtlc.trial.resolving import resolve
from support import POPTARTS, textbook


@st.composite
def trials(draw):
    rule = draw(
        st.sampled_from(
            ["superiority-dtl", "superiority-dtl", "dtl", "multi-arm", "mams", "separate"]
        )
    )
    schedule = sorted(draw(st.lists(st.integers(1, 6), min_size=1, max_size=4)), reverse=True)
    arms, analyses = schedule[0], 1 if rule == "multi-arm" else len(schedule)
    trial = {"rule": rule, "schedule": schedule}
    if "dtl" not in rule:
        arms = min(arms, 4)
        trial = {"rule": rule, "arms": arms}
    if rule in ("mams", "separate"):
        trial["stages"] = analyses
    if analyses > 1:
        shapes = ["zero", "none"] + ["symmetric", "triangular"] * (rule != "dtl")
        trial["futility"] = draw(st.sampled_from(shapes))
    if trial.get("futility", "none") != "none":
        trial["binding"] = draw(st.booleans())
    if choices := {"superiority-dtl": ["all", "any"], "mams": ["any", "each"]}.get(rule):
        trial["stop_when"] = draw(st.sampled_from(choices))
    if rule not in ("dtl", "multi-arm"):
        trial["boundary"] = draw(
            st.sampled_from(["obf", "pocock", "spend-obf", "wang-tsiatis:0.7"])
        )
    if arms <= 3 and draw(st.booleans()):
        trial["sd"] = draw(
            st.lists(st.sampled_from([0.7, 1, 1.5]), min_size=arms + 1, max_size=arms + 1)
        )
        trial["arm_ratio"] = draw(st.lists(st.sampled_from([1, 2]), min_size=arms, max_size=arms))
    return trial | {
        "n": 20,
        "tolerance": 1e-5,
        "alpha": draw(st.sampled_from([0.025, 0.1])),
        "timing": np.cumsum(
            draw(st.lists(st.integers(1, 4), min_size=analyses, max_size=analyses))
        ),
        "control_ratio": draw(st.sampled_from([0.5, 1, 2.5])),
        "effects": draw(
            st.lists(st.sampled_from([-0.3, 0, 0.25, 0.6]), min_size=arms, max_size=arms)
        ),
    }


@pytest.mark.slow
@given(trials())
@settings(max_examples=70)
def test_exact_results_lie_within_simulation_error(trial):
    trial["outcomes"] = "approximate"
    exact, played = dtlc.evaluate(**trial), dtlc.simulate(**trial, trials=100_000)
    optional = ("any_found", "all_found", "fwer_futility_ignored")
    assert [getattr(exact, k) is None for k in optional] == [
        getattr(played, k) is None for k in optional
    ]
    for key in ("stop", "recommend", "reject", "fwer", *(k for k in optional if getattr(exact, k))):
        p, seen = np.array(getattr(exact, key)), np.array(getattr(played, key))
        assert (
            np.abs(p - seen) <= 4.5 * np.sqrt(p * (1 - p) / 100_000) + 3e-5 + exact.error
        ).all(), key
    assert abs(exact.expected_n - played.expected_n) <= 4.5 * played.expected_n_error + 0.02
    assert exact.max_n == played.max_n


@given(trials())
@settings(max_examples=50)
def test_theorem_1_an_arms_type_i_error_never_exceeds_the_pwer(trial):
    trial["effects"][0] = min(0, trial["effects"][0])
    found = textbook.evaluate(**trial)
    assert sum(found.reject[0]) <= trial["alpha"] + found.error


@pytest.mark.slow
def test_the_papers_study_of_the_type_i_error():
    target = np.log(0.12 / 0.88) - np.log(0.07 / 0.93)
    grid = list(itertools.product([0, -target], *[[-2 * target, 0, 2 * target]] * 2))
    runs = {
        method: [sum(method(POPTARTS, n=206, effects=effects).reject[0]) for effects in grid]
        for method in (dtlc.evaluate, dtlc.simulate)
    }
    assert runs[dtlc.simulate] == pytest.approx(runs[dtlc.evaluate], abs=6e-4)
    assert max(runs[dtlc.evaluate]) == runs[dtlc.evaluate][0] == pytest.approx(0.024923, abs=5e-7)


def test_a_seed_fixes_the_result():
    first, again, other = (dtlc.simulate(POPTARTS, trials=1000, seed=seed) for seed in (7, 7, 8))
    assert first == again != other
    assert first.standard_errors["stop"][1] == pytest.approx(
        np.sqrt(first.stop[1] * (1 - first.stop[1]) / 1000)
    )


def test_binary_patients_match_an_enumeration_of_the_score_test():
    arm, control = np.meshgrid(np.arange(31), np.arange(31))
    pooled = (arm + control) / 60
    rejects = (control - arm) / 30 > 1.96 * np.sqrt(pooled * (1 - pooled) / 15)
    exact = (binom.pmf(arm, 30, 0.1) * binom.pmf(control, 30, 0.4))[rejects].sum()
    played = dtlc.simulate(
        arms=1, n=30, upper=1.96, control_rate=0.4, rate=0.1, outcomes="patients"
    )
    assert played.reject[0][0] == pytest.approx(exact, abs=4 * played.error)


def test_tied_binary_arms_are_treated_alike():
    played = dtlc.simulate(
        arms=3,
        n=5,
        control_rate=0.2,
        rate=0.6,
        rates=[0.6] * 3,
        outcomes="patients",
        trials=200_000,
    )
    assert np.ptp(np.sum(played.recommend, axis=1)) < 6 * played.error


def test_an_estimated_variance_follows_students_t_over_two_stages():
    played = textbook.simulate(
        rule="separate",
        arms=1,
        futility="none",
        n=[2, 5],
        upper=["inf", 1.96],
        effects=[0],
        outcomes="patients",
    )
    assert played.reject[0][1] == pytest.approx(t.sf(1.96, 8), abs=4 * played.error)


def test_lots_do_not_lift_a_z_of_zero_over_a_boundary_of_zero():
    trial = {"rule": "mams", "arms": 1, "stages": 2, "n": 20, "upper": [2.8, 1.98]}
    played = dtlc.simulate(**trial, control_rate=0.12, rate=0.07, rates=0.12, outcomes="patients")
    # From a listing of every table of counts.
    assert played.stop[0] == pytest.approx(0.598887, abs=4 * played.error)


@pytest.mark.parametrize(
    "plan",
    [
        {"effect": 0.5, "testing": "closed", "trials": 70_000},
        {"hazard_ratio": 0.7, "outcomes": "patients", "trials": 1500},
    ],
)
def test_the_number_of_threads_changes_nothing(plan):
    one, two = (dtlc.simulate(arms=3, n=40, **plan, threads=count) for count in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    "endpoint",
    [
        {"effect": 0.5},
        {"effect": 0.5, "outcomes": "patients", "t_boundaries": True},
        {"control_rate": 0.4, "rate": 0.6, "outcomes": "patients"},
        {"control_rate": 0.4, "rate": 0.45, "null_rate": 0.3},
        {"odds_ratio": 2, "categories": [0.3, 0.4, 0.3], "outcomes": "patients"},
        {"count_ratio": 0.7, "control_count": 2, "dispersion": 0.3, "outcomes": "patients"},
        {"hazard_ratio": 0.6, "outcomes": "patients"},
    ],
    ids=lambda endpoint: " ".join(endpoint),
)
def test_a_stages_own_z_is_standard_normal_though_its_size_follows_the_stage_before(endpoint):
    spec = resolve(gather(None, {"schedule": [2, 2], **endpoint}))
    groups, draw = spec.outcomes.draw(spec.null_trial([60, 90], [60, 90], [3, 2]))
    groups = replace(groups, growth=np.ones(4000))
    stages = draw(groups, np.ones((2, 4000), dtype=bool), np.random.default_rng(4))
    first = next(stages)
    groups.growth[:] = np.where(first.z[0] > 0, 1.0, 1.6)
    second = next(stages).alone()
    assert first.alone() == pytest.approx(first.z, abs=1e-9)
    assert np.cov([first.z[0], *second]) == pytest.approx(
        np.array([[1, 0, 0], [0, 1, 0.5], [0, 0.5, 1]]), abs=0.07
    )
    assert abs(second.mean()) < 0.05
