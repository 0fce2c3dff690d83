import math

import numpy as np
import pytest

import dtlc
from dtlc.compiler.driver import load_rule
from dtlc.runtime.curves import points_needed
from dtlc.runtime.cuts import batches
from dtlc.runtime.trial import read_trial
from support import module_of

DTL = dtlc.SuperiorityDropTheLoser
SIZES, UPPER = [100, 200, 300], [3.471, 2.454, 2.004]
RULES = [
    DTL([3, 2, 1]),
    DTL([4, 3, 2, 1]),
    DTL([5, 2, 2], stop_when="any"),
    DTL([3, 2, 1], futility=True),
    dtlc.DropTheLoser([6, 2, 1]),
    dtlc.Mams(3, 3),
]


def random_trials(rule, count):
    """They differ in everything, and some have effects too far apart for one lattice."""
    random = np.random.default_rng(rule.arms)
    for _ in range(count):
        sizes = random.uniform(40, 100, rule.analyses).cumsum()
        upper = random.uniform(1.8, 3.5, rule.analyses)
        upper[:-1] = upper[:-1] if rule.early_stop else math.inf
        lower = random.uniform(-1, 1, rule.analyses) if rule.futility else None
        best = random.choice([0.1, 0.3, 9], p=[0.45, 0.45, 0.1]) * random.random()
        effects = [best] + [-0.1 * random.random()] * (rule.arms - 1)
        control = sizes * random.uniform(0.4, 2.5)
        yield read_trial(rule.arms, rule.analyses, sizes, control, upper, effects, 1, lower)


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("family", ["phi", "psi", "fwer", "pwer"])
def test_a_trial_gets_the_same_figures_in_a_batch_as_alone(rule, family):
    compiled = load_rule(rule, "cuts", False)
    events = ("pwer",) if family == "pwer" else compiled.family(family)
    trials = list(random_trials(rule, 10))
    together = compiled.integrator.chances_of_each(events, trials, 1e-5, False)
    for trial, found in zip(trials, together, strict=True):
        alone = compiled.integrator.chances(events, trial, 1e-5, False)
        assert found.error <= 1e-5
        # Only a trial that is walked alone may have a skeleton, which four analyses can need.
        assert found.values == pytest.approx(alone.values, abs=1e-6 if rule.arms == 4 else 1e-12)


def test_like_trials_do_share_their_walks(monkeypatch):
    monkeypatch.setattr(batches, "walk_one", None)
    compiled = load_rule(DTL([3, 2, 1]), "cuts", False)
    trials = [read_trial(3, 3, SIZES, SIZES, UPPER, [e, 0, 0], 1, None) for e in (0.1, 0.2, 0.3)]
    found = compiled.integrator.chances_of_each(compiled.family("phi"), trials, 1e-7, False)
    assert 0 < found[0].total < found[1].total < found[2].total < 1


@pytest.mark.parametrize("rule", [DTL([3, 2, 1]), dtlc.Mams(2, 3)], ids=str)
@pytest.mark.parametrize(("low", "high"), [(0, 0.4), (0.2, 0.21), (-0.3, 0.9), (0.3, 0.3)])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_a_long_curve_is_within_its_tolerance_at_every_point(rule, low, high, tolerance):
    power, effects = module_of(rule).power, np.linspace(low, high, 150)
    trial = {"n": SIZES, "n_control": [200, 400, 600], "upper": UPPER, "uninteresting": 0.1}
    curve = power(**trial, effect=effects, tolerance=tolerance)
    exact = [power(**trial, effect=effect, tolerance=1e-10) for effect in effects[::7]]
    assert curve[::7] == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("half_range", [0.5, 3, 8])
def test_the_points_suffice_for_the_steepest_curves(half_range):
    """Events on one normal mean use all of its information."""
    from scipy.stats import norm

    count, x = points_needed(half_range, 1e-8, 200), np.linspace(-1, 1, 999)
    for cuts in ([0], [-1, 1], [-1.7, 0, 1.7], [half_range]):

        def chance(x, cuts=cuts):
            return sum((-1) ** i * norm.cdf(half_range * x - c) for i, c in enumerate(cuts))

        fitted = np.polynomial.Chebyshev.interpolate(chance, count - 1)
        assert np.abs(fitted(x) - chance(x)).max() < 1e-8
