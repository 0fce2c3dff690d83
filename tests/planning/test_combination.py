"""The combination test in design, evaluate and simulate, against a plain play of its own."""

import json
from itertools import combinations

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import dtlc
from support import ROOT, said, textbook

REFERENCE = json.loads((ROOT / "tests/reference/combination.json").read_text())
SELECT = {"rule": "dtl", "schedule": [3, 1], "testing": "combination"}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def set_z(name, z, shares):
    """z[trial, arm] is NaN for an arm that is not in the stage."""
    count, top = (~np.isnan(z)).sum(axis=1), np.nan_to_num(z, nan=-9).max(axis=1)
    if name == "dunnett":
        each = ndtr((top[:, None, None] - shares**0.5 * NODES[:, None]) / (1 - shares) ** 0.5)
        p = 1 - np.where(np.isnan(z)[:, None], 1, each).prod(axis=2) @ WEIGHTS / WEIGHTS.sum()
    elif name == "simes":
        p = np.sort(np.nan_to_num(ndtr(-z), nan=99)) * count[:, None] / np.arange(1, z.shape[1] + 1)
        p = p.min(axis=1)
    else:
        p = count * ndtr(-top)
    return np.where(count > 0, -ndtri(p.clip(1e-300, 1 - 1e-15)), -np.inf)


def played(found, name, sd, effects, places, trials=15_000):
    """Each arm's chance of being found superior, where any such arm stops the trial."""
    added = np.diff([found.n_control, *found.n_arms], prepend=0)
    sd, arms = np.array(sd)[:, None], len(effects)
    sums = np.random.default_rng(3).standard_normal((trials, *added.shape)) * sd * added**0.5
    sums += np.array([0, *effects])[:, None] * added

    def z_of(sums, n):
        return ((sums / n)[:, 1:] - (sums / n)[:, :1]) / np.sqrt((sd**2 / n)[1:] + (sd**2 / n)[0])

    own, pooled = z_of(sums, added), z_of(sums.cumsum(axis=2), added.cumsum(axis=1))
    shares = (sd**2 / added)[0] / ((sd**2 / added)[0] + (sd**2 / added)[1:])
    sets = [list(s) for size in range(1, arms + 1) for s in combinations(range(arms), size)]
    totals, rejected = np.zeros((len(sets), trials)), np.zeros((len(sets), trials), bool)
    present = np.ones((trials, arms), bool)
    for j, weight in enumerate(found.weights):
        z = np.where(present, own[..., j], np.nan)
        totals += weight**0.5 * np.array([set_z(name, z[:, s], shares[s, j]) for s in sets])
        rejected |= totals / sum(found.weights[: j + 1]) ** 0.5 > found.upper[j]
        superior = np.array([rejected[[k in s for s in sets]].all(axis=0) for k in range(arms)])
        now = np.where(present, pooled[..., j], -np.inf)
        present &= (now >= np.sort(now)[:, [-places[j]]]) & (now > found.lower[j])
        present &= ~superior.any(axis=0)[:, None]
    return superior.mean(axis=1)


@pytest.mark.parametrize("case", REFERENCE["power"], ids=["power", "null"])
def test_the_power_is_that_of_the_quadrature(case):
    found = textbook.evaluate(**case["given"], trials=600_000)
    assert found.weights == pytest.approx([1 / 3, 2 / 3]) and found.method == "simulation"
    error = (case["power"] * (1 - case["power"]) / found.trials) ** 0.5
    assert sum(found.recommend[0]) == pytest.approx(case["power"], abs=3.5 * error)


@pytest.mark.parametrize("name", ["dunnett", "simes", "bonferroni"])
def test_unequal_arms_weights_and_futility_agree_with_a_plain_play(name):
    sd, effects = [1, 0.7, 1.5, 1, 1], [0.3, 0.55, 0.35, 0]
    found = textbook.simulate(
        **{"schedule": [4, 3, 2], "stop_when": "any", "testing": "combination", "futility": 0.3},
        **{"n": [25, 45, 90], "n_control": [50, 60, 120], "arm_ratio": [1, 2, 1, 1], "sd": sd},
        **{"boundary": "pocock", "weights": [2, 1, 2], "intersection_test": name},
        effects=effects,
        trials=100_000,
    )
    expected = played(found, name, sd, effects, [3, 2, 1])
    assert np.sum(found.reject, axis=1) == pytest.approx(expected, abs=0.013)


@pytest.mark.parametrize("boundary", ["obf", "spend-pocock", "spend:0.001,0.01,0.025"])
def test_the_boundaries_are_those_of_one_arm_at_the_weights_with_no_futility(boundary):
    plan = {"arms": 3, "rule": "mams", "testing": "combination", "weights": [1, 3, 2], "n": 20}
    found = dtlc.evaluate(**plan, boundary=boundary, effects=[0, 0, 0], trials=100)
    alone = dtlc.evaluate(arms=1, n=[10, 40, 60], boundary=boundary, effects=[0])
    assert found.upper == pytest.approx(alone.upper, abs=1e-6) and found.lower[0] == 0


def test_a_design_has_its_power_and_says_how_well_that_is_known():
    found = textbook.design(**SELECT, effect=0.5, uninteresting=0.1, timing=[1, 3], trials=50_000)
    assert found.fwer_max == found.pwer == pytest.approx(0.025, abs=1e-8)
    assert [one["basis"] for one in found.guarantees] == ["proved", "simulated"]
    assert found.n_standard_error < 1 and "Dunnett's test" in said(found)
    given = {"n": found.n, "effects": [0.5, 0.1, 0.1], "seed": 2, "trials": 100_000}
    assert 0.895 < sum(textbook.simulate(**SELECT, **given).recommend[0]) < 0.915


def test_one_arm_is_integrated_unless_its_weights_are_its_own():
    plan = {"arms": 1, "stages": 3, "effect": 0.5, "futility": 0}
    found, planned = (
        textbook.design(**plan, testing="combination"),
        textbook.design(**plan, binding=False),
    )
    assert (found.method, found.n) == ("cuts", planned.n)
    assert found.power == pytest.approx(planned.power, abs=1e-6)
    other = textbook.evaluate(
        **plan, testing="combination", n=found.n, weights=[8, 1, 1], trials=20_000
    )
    assert other.method == "simulation" and sum(other.recommend[0]) < found.power - 0.03


def test_a_rules_own_claims_pick_among_the_arms_found_superior():
    class OnlyTheBest(dtlc.DropTheLoser):
        def rejects(self, present, j):
            leads = dtlc.intersection(present - 1, lambda k: dtlc.C(1, k, j))
            return super().rejects(present, j) & leads

    given = {"schedule": [3, 2], "testing": "combination", "n": 60, "effects": [0.5] * 3}
    own, usual = (dtlc.simulate(**given, rule=rule, trials=5_000) for rule in (OnlyTheBest, "dtl"))
    assert np.sum(own.reject) <= 1 < np.sum(usual.reject) - 0.5


def test_dropped_arms_that_are_followed_add_to_the_power():
    plan = SELECT | {"n": 50, "effects": [0.3] * 3, "early_effects": [0] * 3, "correlation": 0}
    silent, heard = (
        dtlc.simulate(**plan, early_effect=0.5, follow_dropped=follows, trials=20_000)
        for follows in (False, True)
    )
    assert heard.any_found > silent.any_found + 0.05
    first, second = np.random.default_rng(1).standard_normal((2, 30_000)) + 0.3 * 5
    three = set_z("dunnett", np.c_[first, first - 9, first - 9], np.full(3, 0.5))
    assert silent.any_found == pytest.approx(((three + second) / 2**0.5 > 1.96).mean(), abs=0.015)


@pytest.mark.parametrize("at", ["target", "observed"])
def test_resizing_agrees_with_a_plain_play(at):
    given = {"n": [40, 80], "effect": 0.45, "effects": [0.35, 0.1, 0.1], "resize_limit": 3}
    found = dtlc.simulate(**SELECT, **given, resize_power=0.9, resize_at=at, trials=100_000)
    random = np.random.default_rng(5)
    means = random.standard_normal((60_000, 4)) / 40**0.5 + [0, 0.35, 0.1, 0.1]
    z = (means[:, 1:] - means[:, :1]) * 20**0.5
    needed = 1.959964 * 2**0.5 - set_z("dunnett", z, np.full(3, 0.5))
    effect = 0.45 if at == "target" else (z.max(axis=1) / 20**0.5).clip(1e-9)
    n = np.ceil(2 * ((needed + ndtri(0.9)).clip(0) / effect) ** 2).clip(40, 120)
    power = (ndtr(0.35 * (n / 2) ** 0.5 - needed) * (z.argmax(axis=1) == 0)).mean()
    assert sum(found.recommend[0]) == pytest.approx(power, abs=0.007)
    assert found.expected_n == pytest.approx(160 + 2 * n.mean(), abs=1.2)
    assert found.max_n == 400 and "up to 3 times its plan" in said(found)


@pytest.mark.parametrize(
    "endpoint",
    [
        {"effect": 0.4, "t_boundaries": True},
        {"control_rate": 0.4, "rate": 0.6},
        {"odds_ratio": 2, "categories": [0.3, 0.4, 0.3]},
        {"count_ratio": 0.7, "control_count": 2},
        {"hazard_ratio": 0.65, "control_median": 12, "accrual_time": 30, "follow_up": 6},
    ],
    ids=lambda endpoint: next(iter(endpoint)),
)
def test_resizing_holds_the_error_on_every_endpoints_patients(endpoint):
    given = {"n": 40, "effects": [0, 0, 0], "outcomes": "patients", "trials": 15_000}
    found = dtlc.simulate(**SELECT, **endpoint, **given, resize_power=0.9)
    assert 0.015 < found.fwer < 0.03 and found.expected_n > 270


def test_the_calendar_counts_the_patients_that_resizing_adds():
    given = SELECT | {"n": 40, "effect": 0.4, "accrual": 10, "dropout": 0.2, "trials": 5_000}
    found = dtlc.simulate(**given, resize_power=0.9)
    assert found.expected_recruited == pytest.approx(found.expected_n / 0.8)
    assert found.expected_time == pytest.approx(found.expected_n / 8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"testing": "closed", "weights": [1, 1]}, "weights is for testing = combination"),
        ({"testing": None, "resize_power": 0.9}, "resize_power is for testing = combination"),
        ({"error_rate": "pwer"}, "holds the FWER"),
        ({"futility": 0, "binding": True}, "never has binding futility"),
        ({"weights": [1, 2, 3]}, "weights has 3 values, but needs 2"),
        ({"weights": [1, 1e5]}, "under 0.1%"),
        ({"follow_dropped": True}, "is for an early outcome"),
        ({"resize_limit": 3}, "resize_limit needs resize_power"),
        ({"resize_power": 0.9, "schedule": [3]}, "needs an interim analysis"),
        ({"resize_power": 0.9, "early_effect": 1, "correlation": 0.5}, "early outcome does not"),
        ({"method": "cuts"}, "cannot integrate this combination test"),
        ({"rule": "separate", "schedule": None, "arms": 2}, "share a control"),
        ({"n": [20, 21], "outcomes": "patients"}, "needs 2 patients in each group"),
        ({"schedule": [17, 1]}, "its limit is 16 arms"),
    ],
)
def test_what_it_cannot_take_is_refused(settings, message):
    with pytest.raises(dtlc.DtlcError, match=message):
        dtlc.simulate(**SELECT | {"effect": 0.5} | settings)


def test_compare_sets_the_three_tests_side_by_side():
    found = dtlc.compare(**SELECT, effect=0.5, sd=[1, 1, 1, 1.2], weights=[1, 2], trials=3_000)
    assert found["combination"] == found["dtl"] and found["planned"].weights is None
    assert found["multi-arm"].weights == [1] and found["separate"].weights is None
    assert "Conditional-error test: left out, as testing = closed needs arms of one" in said(found)
    assert "Combination test Arms, sizes, allocation" in said(found)
    assert "combination" not in dtlc.compare(arms=2, effect=0.5, error_rate="fwer")


@pytest.mark.slow
def test_a_report_and_a_search_take_it():
    plan = SELECT | {"control_rate": 0.3, "rate": 0.5, "trials": 20_000}
    report = dtlc.report(**plan)
    assert {"planned", "closed", "combination"} <= set(report.comparison)
    assert "closed inverse-normal combination test" in report.html
    found = dtlc.optimise(**plan)
    assert found.best.weights and found.best.power >= 0.9 and found.saving > 0


def test_a_program_is_refused_and_a_derivation_says_what_it_leaves_out():
    with pytest.raises(dtlc.DtlcError, match="testing = combination is simulated"):
        dtlc.generate(**SELECT, effect=0.5)
    with pytest.warns(dtlc.DtlcWarning, match="given no values"):
        dtlc.derive(**SELECT, effect=0.5, event="phi2")
