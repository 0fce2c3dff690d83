import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import lu_factor
from scipy.stats import norm

import dtlc
from dtlc.runtime.cuts import skeleton
from dtlc.runtime.rectangles.normal import BoxIntegral, refine
from support import EXACT, largest_gap, module_of

DTL = dtlc.SuperiorityDropTheLoser


def split(case):
    given = dict(case["given"])
    return DTL(given.pop("schedule")), given


@pytest.mark.parametrize("case", EXACT["evaluate"])
def test_cuts_match_the_reference(case):
    rule, given = split(case)
    result = module_of(rule).evaluate(**given)
    assert largest_gap(result, case["result"]) < 1e-7
    assert result.error <= 1e-7
    assert sum(result.stop) == pytest.approx(1, abs=1e-7)
    assert result.expected_n == pytest.approx(case["result"]["expected_n"], abs=1e-4)
    assert result.max_n == case["result"]["max_n"]


@pytest.mark.parametrize("case", [c for c in EXACT["evaluate"] if c["given"]["schedule"][0] <= 3])
def test_rectangles_match_the_reference(case):
    rule, given = split(case)
    result = module_of(rule, "rectangles").evaluate(**given)
    assert largest_gap(result, case["result"]) < min(5e-5, result.error + 2e-8)
    assert sum(result.stop) == pytest.approx(1, abs=5e-5)


# From the implementation behind reference/exact.json, good to 2e-8 (6 digits at K = 7).
@pytest.mark.parametrize(
    ("arms", "n", "power", "tolerance"),
    [
        (3, 206, 0.90096434, 1e-7),
        (4, 154, 0.89601750, 1e-7),
        (5, 124, 0.89464824, 1e-7),
        (6, 103, 0.89093454, 1e-7),
        (7, 88, 0.887532, 6e-7),
    ],
)
def test_power_for_three_to_seven_arms(arms, n, power, tolerance):
    upper = dtlc.evaluate(
        rule="separate", arms=1, stages=arms, futility="none", n=n, effects=[0]
    ).upper
    sizes = [n * j for j in range(1, arms + 1)]
    found = module_of(DTL(range(arms, 0, -1))).power(
        sizes, sizes, upper, 0.193, 0.032, tolerance=1e-7
    )
    assert found == pytest.approx(power, abs=tolerance)


HARD = {
    "looks at 1% and 99%": (DTL([3, 2, 1]), [1, 99, 100], 1, [4, 2.1, 2], 0.4, 0.1),
    "small control": (DTL([4, 2, 1]), [30, 60, 100], 0.2, [3, 2.5, 2], 0.7, 0.2),
    "large control, close look": (DTL([5, 4]), [99, 100], 10, [3.1, 3.09], 0.43, 0),
    "large control, no stop": (
        dtlc.DropTheLoser([6, 3, 2]),
        [26, 87, 100],
        10,
        [math.inf, math.inf, 2],
        0.1,
        0,
    ),
    "alpha 1e-6": (DTL([3, 2, 1]), [33, 66, 99], 1, [8.23, 5.82, 4.75], 0.7, 0),
    "far apart": (DTL([4, 3, 2, 1]), [25, 50, 75, 100], 1, [2.4] * 4, 300, 0.2),
    "30 arms": (DTL([30, 4, 1]), [33, 66, 99], 1, [2.5, 2.3, 2], 0.5, 0.3),
    "30 arms, halved": (DTL([30, 15]), [50, 100], 1, [1, 2], 0.4, 0.3),
    "any, close look": (DTL([4, 2, 2], stop_when="any"), [30, 95, 100], 3, [3, 2.1, 2], 0.4, 0.1),
    "mams": (dtlc.Mams(2, 5), [20, 40, 60, 80, 100], 2, [2.4] * 5, 0.3, 0),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_the_true_error_is_below_the_reported_one_and_the_tolerance(name, tolerance):
    rule, n, ratio, upper, effect, others = HARD[name]
    module, trial = module_of(rule), (n, [ratio * size for size in n], upper)
    effects = [effect] + [others] * (rule.arms - 1)
    fine, found = (module.evaluate(*trial, effects, tolerance=t) for t in (1e-9, tolerance))
    assert largest_gap(found, fine) <= found.error <= tolerance
    assert (
        abs(module.power(*trial, effect, others, tolerance=tolerance) - sum(fine.recommend[0]))
        <= tolerance
    )


@pytest.mark.parametrize("rule", [DTL([5, 4, 3, 2, 1]), dtlc.Mams(2, 5)], ids=repr)
def test_the_skeleton_drops_nodes_and_keeps_the_answer(rule, monkeypatch):
    module, sizes = dtlc.compile_rule(rule).module, [20, 40, 60, 80, 100]
    trial = (sizes, sizes, [2.4] * 5, [0.3] + [0.0] * (rule.arms - 1))
    compress, shrinkage = module.compress, []
    monkeypatch.setattr(module.integrator(), "walks", None)

    def watched(nodes, *rest):
        result = compress(nodes, *rest)
        shrinkage.append(result[0].shape[1] / nodes[0].shape[1])
        return result

    monkeypatch.setattr(module, "compress", watched)
    compressed = module.evaluate(*trial)
    monkeypatch.setattr(module, "compress", lambda nodes, *rest: nodes)
    assert min(shrinkage) < 0.4
    assert largest_gap(compressed, module.evaluate(*trial)) < 2e-8


def test_thirty_arms_in_one_stage_match_a_plain_integral():
    def integrand(y):
        return norm.pdf(y - 3) * norm.cdf(y - 1) ** 29 * norm.cdf(y - 2 * math.sqrt(2))

    found = module_of(DTL([30])).power([100], [100], [2.0], 0.3, 0.1)
    assert found == pytest.approx(quad(integrand, -8, 14, epsabs=1e-12)[0], abs=1e-7)


@pytest.mark.slow
def test_six_distinct_effects_over_six_analyses():
    trial = {
        "n": 40,
        "upper": [3, 2.8, 2.6, 2.4, 2.2, 2],
        "effects": [0, 0.06, 0.12, 0.18, 0.24, 0.3],
    }
    exact, played = dtlc.evaluate(**trial, tolerance=1e-4), dtlc.simulate(**trial, trials=400_000)
    assert exact.method == "cuts"
    assert largest_gap(exact, played) < 4 * played.error


def test_a_singular_box():
    # X, Y and X - Y: P(X > 0, Y > 0, X > Y) is 1/8.
    covariance = np.array([[1.0, 0, 1], [0, 1, -1], [1, -1, 2]])
    box = BoxIntegral(covariance, np.zeros(3), np.full(3, np.inf), seed=0)
    error = refine([(1.0, box)], 1e-6, 10**6)
    assert abs(box.value - 1 / 8) <= error <= 1e-6


def test_an_unmet_tolerance_is_reported(monkeypatch):
    module = dtlc.compile_rule(DTL([3, 2, 1]), "rectangles").module
    monkeypatch.setattr(module, "POINT_BUDGET", 1000)
    with pytest.warns(UserWarning, match="above the tolerance"):
        module.power([1, 2, 3], [1, 2, 3], [3, 2.5, 2], 2, 0, tolerance=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": [10, 20, 30]}, "list of 2"),
        ({"n": [20, 10]}, "cannot shrink"),
        ({"n": [10, 10]}, "grow in each stage"),
        ({"upper": [math.nan, 2]}, "upper must"),
        ({"lower": [0]}, "no futility"),
        ({"tolerance": 0}, "tolerance must"),
    ],
)
def test_a_module_checks_its_arguments(change, message):
    trial = {"n": [10, 20], "n_control": [10, 20], "upper": [3, 2], "effects": [0, 0]}
    with pytest.raises(ValueError, match=message):
        module_of(DTL([2, 1])).evaluate(**trial | change)


@pytest.mark.parametrize("upper", [2.5, 3, 3.5, 4])
def test_the_error_of_rectangles_covers_a_thin_tail(upper):
    event, trial = dtlc.B(1, 1) & dtlc.B(2, 1), ([20], [10], [upper], [0, 0])
    exact, found = (
        dtlc.compile_event(event, m).probability(*trial) for m in ("cuts", "rectangles")
    )
    assert abs(found.value - exact.value) <= found.error <= 2e-5


@pytest.mark.parametrize("done", [0, 16])
def test_a_sketch_is_factored_in_parts_as_lapack_factors_it_whole(done):
    sketch = np.random.default_rng(1).standard_normal((48, 900))
    rows = sketch.copy()
    order = skeleton.factorise(rows[:done]) if done else np.arange(900)
    rows[done:] = rows[done:, order]
    order = order[skeleton.factorise(rows, done)]
    assert rows == pytest.approx(lu_factor(sketch.T)[0].T, abs=1e-10)
    lower, upper = np.triu(rows, 1) + np.eye(48, 900), np.tril(rows[:, :48])
    assert upper @ lower == pytest.approx(sketch[:, order], abs=1e-10)
