import numpy as np
import pytest

import dtlc
from dtlc.runtime.curves import points_needed
from support import module_of

DTL = dtlc.SuperiorityDropTheLoser
SIZES, UPPER = [100, 200, 300], [3.471, 2.454, 2.004]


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
