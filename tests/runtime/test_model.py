"""The model, and statistics that the compiler has never seen, against patients drawn here."""

from dataclasses import replace

import numpy as np
import pytest

import dtlc
from dtlc.codegen.driver import load_events
from dtlc.events.algebra.interpreter import holds
from dtlc.events.algebra.nodes import Exceeds
from dtlc.runtime.forms import CONTROL, Mean, Statistic, Z, mean_so_far
from dtlc.runtime.trial import read_trial

N, N_CONTROL, SD = [[20, 50], [30, 45], [25, 60]], [35, 55], [1.0, 1.2, 0.8, 1.1]
UPPER, EFFECTS = [0.8, 1.1], [0.3, 0.1, 0.2]
TRIAL = read_trial(3, 2, N, N_CONTROL, UPPER, EFFECTS, SD, None)
TRIALS = 200_000


def late(arm, j):
    return Statistic("L", j, (Mean(1, arm, j), Mean(-1, CONTROL, j, first=2)))


def pair(arm, rival, j):
    return Statistic("D", j, (Mean(1, arm, j), Mean(-1, rival, j)))


@pytest.fixture(scope="module")
def drawn():
    """The paper's z as [trial, arm, analysis], and the two new statistics."""
    sizes, sd = np.array([N_CONTROL, *N], float), np.array(SD)[:, None]
    added = np.diff(sizes, prepend=0)
    totals = np.random.default_rng(3).standard_normal((TRIALS, 4, 2)) * sd * np.sqrt(added)
    totals += added * np.array([0, *EFFECTS])[:, None]
    means, variances = totals.cumsum(axis=2) / sizes, sd**2 / sizes
    others = {
        late(k, 2): (means[:, k, 1] - totals[:, 0, 1] / 20) / np.sqrt(variances[k, 1] + 1 / 20)
        for k in (1, 2, 3)
    }
    for k, m, j in np.ndindex(4, 4, 2):
        error = np.sqrt(variances[k, j] + variances[m, j])
        others[pair(k, m, j + 1)] = (means[:, k, j] - means[:, m, j]) / error
    return (means[:, 1:] - means[:, :1]) / np.sqrt(variances[1:] + variances[0]), others


EVENTS = {
    "late": (
        dtlc.A(2, 1) & dtlc.union([1, 3], lambda k: Exceeds(late, (k,), 2)),
        lambda z, x: (z[:, 1, 0] > 0.8) & (np.maximum(x[late(1, 2)], x[late(3, 2)]) > 1.1),
        "L1,2",
    ),
    "pair": (
        dtlc.intersection([2, 3], lambda m: ~Exceeds(pair, (m, 1), 1)) & Exceeds(pair, (1, 2), 2),
        lambda z, x: (
            (np.maximum(x[pair(2, 1, 1)], x[pair(3, 1, 1)]) <= 0.8) & (x[pair(1, 2, 2)] > 1.1)
        ),
        "D1,2,2",
    ),
}


@pytest.mark.parametrize(("event", "by_hand", "name"), EVENTS.values(), ids=EVENTS)
def test_a_new_statistic_goes_through_rectangles_the_interpreter_and_derive(
    event, by_hand, name, drawn
):
    truth = by_hand(*drawn)
    assert (holds(event, drawn[0], UPPER, others=drawn[1]) == truth).all()
    with pytest.warns(dtlc.DtlcWarning, match="a statistic other than Z"):
        program = dtlc.compile_event(event)
    found = program.probability(N, N_CONTROL, UPPER, EFFECTS, SD)
    assert found.value == pytest.approx(truth.mean(), abs=0.004)
    trial = {"n": N, "n_control": N_CONTROL, "upper": UPPER, "effects": EFFECTS, "sd": SD}
    derived = dtlc.derive(event=event, schedule="3:3", **trial)
    assert derived.to_dict()["value"] == pytest.approx(found.value, abs=1e-4)
    assert name in str(derived) and name[0] + "_{" in derived.render("latex")


def test_the_symbols_know_that_a_late_arm_shares_none_of_the_controls_first_stage():
    event = dtlc.A(2, 1) & dtlc.A(2, 2) & Exceeds(late, (1,), 2)
    (term,) = dtlc.derive(event=event, schedule="2:2").to_dict()["terms"]
    assert term["variables"] == ["Z2,1", "L1,2", "Z2,2"]
    assert term["covariance"][1] == ["0", "1", "sqrt(6)/6"]


def test_a_conditioned_model_is_the_general_normal_one_given_the_data():
    seen = {Z(1, 1): 0.7, Z(1, 2): -0.4, Z(1, 3): 1.3}
    control = TRIAL.conditional(mean_so_far(CONTROL, 1), seen)
    rest = TRIAL.given(np.array([[*seen.values()]]).T, *control)
    mean, covariance = TRIAL.moments([*seen, Z(2, 1), Z(2, 2), Z(2, 3)])
    weights = np.linalg.solve(covariance[:3, :3], covariance[:3, 3:]).T
    found = rest.moments([Z(1, 1), Z(1, 2), Z(1, 3)])
    assert found[0] == pytest.approx(mean[3:] + weights @ ([*seen.values()] - mean[:3]))
    assert found[1] == pytest.approx(covariance[3:, 3:] - weights @ covariance[:3, 3:])


@pytest.mark.parametrize("n", [[[20, 50, 70]] * 2, [[20, 50, 70], [30, 45, 80]]])
def test_cuts_rectangles_and_draws_agree_on_a_conditioned_model(n):
    whole = read_trial(2, 3, n, [35, 55, 90], [3, 1.4, 1.1], [0.3, 0.1], 1, None)
    rest = whole.given(np.array([[0.2], [1.1]]))
    event = dtlc.C(1, 2, 1) & dtlc.B(1, 1) & dtlc.A(1, 2)
    exact = load_events({"event": event}).chances(("event",), rest, 1e-7).total
    boxes = dtlc.compile_event(event, "rectangles").module.integrator()
    assert boxes.chances(("event",), rest, 2e-5).total == pytest.approx(exact, abs=3e-5)
    z = rest.sample(np.random.default_rng(1).standard_normal((2, 3, TRIALS))).transpose(2, 0, 1)
    assert holds(event, z, rest.upper).mean() == pytest.approx(exact, abs=0.004)


def test_arms_with_a_control_each_are_independent():
    apart = replace(TRIAL, controls=((35, 55), (10, 20), (35, 55)))
    assert apart.covariance(Z(1, 1), Z(2, 3)) == 0 < TRIAL.covariance(Z(1, 1), Z(2, 3))
    assert apart.mean(Z(2, 2)) == pytest.approx(0.1 / (0.8**2 / 45 + 1 / 20) ** 0.5)
    assert apart.from_arm(1).controls == ((10, 20),)
