"""A rule with its own `rejects`: every error rate follows it."""

import numpy as np
import pytest

import dtlc
from dtlc import A, C, intersection
from support import table, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
TRIAL = {"n": 30, "upper": [2.4, 2.1], "effects": [0.5, 0.3, 0.0], "tolerance": 2e-4}


class Promising(dtlc.Mams):
    """An arm that is not futile is superior, when the trial ends."""

    def rejects(self, present, j):
        return A(1, j, "lower") & self.ends(present, j)


class AtOnce(dtlc.Mams):
    """The same at once, though the trial goes on."""

    def rejects(self, present, j):
        return A(1, j, "lower")


class BestOnly(dtlc.Mams):
    def rejects(self, present, j):
        return A(1, j) & intersection(present - 1, lambda k: C(1, k, j))


def by_hand(rule, trials=200_000):
    """[arm, trial]: whether it is found superior."""
    noise = np.random.default_rng(5).standard_normal((2, 4, trials)).cumsum(axis=0)
    n = np.array([30, 60])[:, None, None]
    effects = np.array(TRIAL["effects"])[:, None]
    first, last = (effects + (noise[:, 1:] - noise[:, :1]) * 30**0.5 / n) * np.sqrt(n / 2)
    stops = (first > 2.4).any(axis=0) | (first <= 0).all(axis=0)
    last = np.where((first > 0) & ~stops, last, -np.inf)
    if rule is BestOnly:
        return np.any([(z > u) & (z == z.max(axis=0)) for z, u in ((first, 2.4), (last, 2.1))], 0)
    return ((first > 0) & (stops | (rule is AtOnce))) | (last > 2.1)


@pytest.mark.parametrize("command", ["evaluate", "simulate"])
@pytest.mark.parametrize("rule", [Promising, AtOnce, BestOnly])
def test_the_error_rates_count_what_the_rule_claims(rule, command):
    found = getattr(textbook, command)(rule=rule, stages=2, trials=50_000, **TRIAL)
    truth = by_hand(rule)
    close = 0.009 if found.trials else 0.004
    assert np.sum(found.reject, axis=1) == pytest.approx(truth.mean(axis=1), abs=close)
    assert found.fwer == pytest.approx(sum(found.reject[2]), abs=5e-4)
    assert found.any_found == pytest.approx(truth[:2].any(axis=0).mean(), abs=close)
    if found.all_found is not None or rule is not AtOnce:
        assert found.all_found == pytest.approx(truth[:2].all(axis=0).mean(), abs=close)


def test_a_claim_below_the_boundary_has_no_guarantee_and_a_stricter_one_has():
    trial = {"arms": 2, "stages": 2, "effect": 0.5}
    assert textbook.design(rule=Promising, **trial).guarantees[0]["basis"] == "none"
    assert textbook.design(rule=BestOnly, **trial).guarantees[0]["basis"] == "proved"
    strict = textbook.design(rule=BestOnly, error_rate="fwer", **trial)
    assert (strict.guarantees[0]["basis"], strict.fwer_max_is_proved) == ("searched", False)
    given = textbook.design(rule=Promising, error_rate="fwer", upper=[2.4, 2.1], **trial)
    assert given.fwer_max == pytest.approx(0.5, abs=1e-3) and given.fwer_bound == 1


def test_an_analysis_counts_a_claim_that_the_trial_outlives():
    rows = [("control", 1, 30, 0.0), ("1", 1, 30, 0.2), ("2", 1, 30, -0.2)]
    data = table(rows, "arm stage n_new mean")
    found = dtlc.analyse(None, data, rule=AtOnce, arms=2, stages=2, n=30, effect=0.5, sd=1)
    assert (found.kept, found.superior) == ([1], [1])
    assert set(found.conditional_power[0].values()) == {1}


def test_what_cannot_follow_a_rules_own_claims_is_refused():
    class Stricter(dtlc.DropTheLoser):
        rejects = BestOnly.rejects

    class Rivals(dtlc.Mams):
        def rejects(self, present, j):
            return A(1, j) & C(1, 3, j) & A(2, j)

    with pytest.raises(dtlc.DtlcError, match="closed says itself which arms are superior"):
        dtlc.design(rule=Stricter, schedule="2:2", effect=0.5, testing="closed")
    with pytest.raises(dtlc.DtlcError, match="names an arm other than 1 in rejects"):
        dtlc.evaluate(rule=Rivals, stages=2, **TRIAL)


def test_the_power_counts_only_an_arm_that_is_found_superior():
    class AllOrNone(dtlc.Mams):
        def rejects(self, present, j):
            return A(1, j) & intersection(present, lambda k: A(k, j))

    for command in (dtlc.evaluate, dtlc.simulate):
        found = command(rule=AllOrNone, stages=2, trials=5000, **TRIAL)
        assert 0 < sum(found.recommend[0]) <= sum(found.reject[0]) < 0.4


def test_a_claim_on_arms_that_it_cannot_see_is_not_passed_over():
    class Pride(dtlc.SeparateTrials):
        def rejects(self, present, j):
            return A(1, j) | dtlc.union(present - 1, lambda k: A(k, j))

    class Gone(dtlc.Mams):
        def rejects(self, present, j):
            return A(1, j) & intersection(range(2, self.arms + 1), lambda k: A(k, 1, "lower"))

    with pytest.warns(dtlc.DtlcWarning, match="its rejects sees no other arm"):
        assert dtlc.design(rule=Pride, arms=2, effect=0.5).guarantees[0]["basis"] == "none"
    with pytest.raises(dtlc.DtlcError, match="arms that may have left"):
        dtlc.simulate(rule=Gone, stages=2, **TRIAL)
