"""For each condition, an opponent who breaks just that one. dtlc must have named it.

The trials are played here, from first principles. From dtlc come only boundaries and claims.
"""

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import binom, norm

import dtlc
from dtlc.guarantees.conditions import Condition
from support import ROOT, table

pytestmark = pytest.mark.filterwarnings("ignore::dtlc.DtlcWarning")
TRIALS = 400_000
ONE = {"arms": 1, "effect": 0.5, "sd": 1}
SELECT = {"rule": "dtl", "schedule": [3, 1], "effect": 0.5, "sd": 1, "error_rate": "fwer"}
MEANS = "arm stage n_new mean"
OPPONENTS = {}


def breaks(condition):
    """An opponent returns dtlc's claim, and the error rate or the power that it brought about."""
    return lambda opponent: OPPONENTS.setdefault(condition, opponent)


def noise(*shape, trials=TRIALS):
    return np.random.default_rng(11).standard_normal((trials, *shape))


def z_by_stage(added, drawn, sd=1.0):
    """[trial, arm, analysis], from [group, stage] and standard noise. The control is first."""
    added, sd = np.array(added, float), np.reshape(sd, (-1, 1))
    sizes = added.cumsum(axis=1)
    means, variances = (drawn * sd * added**0.5).cumsum(axis=2) / sizes, sd**2 / sizes
    return (means[:, 1:] - means[:, :1]) / np.sqrt(variances[1:] + variances[0])


def of_arm(z, arm):
    return z[np.arange(len(z)), arm]


@breaks(Condition.CONCURRENT)
def takes_controls_from_a_worse_year():
    found = dtlc.design(**ONE)
    z = z_by_stage([[85], [85]], noise(2, 1)) + 0.05 * (85 / 2) ** 0.5
    return found.guarantees[0], (z > found.upper[0]).mean()


@breaks(Condition.TOGETHER)
def runs_one_arm_in_a_better_year():
    found = dtlc.design(rule="pairwise", arms=2, stages=1, effect=0.5)
    return found.guarantees[0], (np.abs(noise() + 0.1 * (85 / 2) ** 0.5) > found.upper[0]).mean()


@breaks(Condition.INDEPENDENT)
def randomises_clinics_of_five():
    found, (clinics, own) = dtlc.design(**ONE), noise(2).T
    # With an intraclass correlation of 0.05.
    z = (5 * 0.05) ** 0.5 * clinics + 0.95**0.5 * own
    return found.guarantees[0], (z > found.upper[0]).mean()


@breaks(Condition.MISSING)
def loses_the_arms_worst_outcomes():
    found, outcomes = dtlc.design(**ONE), noise(2, 85, trials=40_000)
    arm = np.sort(outcomes[:, 1])[:, 2:]
    z = (arm.mean(axis=1) - outcomes[:, 0].mean(axis=1)) / np.sqrt(1 / 83 + 1 / 85)
    return found.guarantees[0], (z > found.upper[0]).mean()


@breaks(Condition.KNOWN_SD)
def has_a_larger_sd_than_planned():
    found = dtlc.analyse(None, table([(0, 1, 85, 0), (1, 1, 85, 0)], MEANS), **ONE)
    return found.guarantees[0], (1.2 * noise() > found.upper[0]).mean()


def with_covariate(sizes, **more):
    arms = np.repeat([0, 1], sizes)
    rows = {"arm": arms, "outcome": noise(trials=len(arms)), "x": np.sin(np.arange(len(arms)))}
    return dtlc.analyse(None, rows, **ONE, n=sizes[1], n_control=sizes[0], covariates="x", **more)


@breaks(Condition.BASELINE)
def picks_the_kindest_of_five_baselines():
    found, (own, imbalance) = with_covariate([85, 85]), np.split(noise(6), [1], axis=1)
    # Each baseline has a correlation of 0.4 with the outcome.
    z = (own * 0.2**0.5 + 0.4 * (imbalance.sum(axis=1, keepdims=True) - imbalance)) / 0.84**0.5
    return found.guarantees[0], (z.max(axis=1) > found.upper[0]).mean()


@breaks(Condition.MODEL_FIT)
def has_a_small_arm_that_varies_more():
    found, pooled = with_covariate([120, 60], adjusted_test="wald"), (120 + 60 * 1.25**2) / 180
    z = noise() * np.sqrt((1 / 120 + 1.25**2 / 60) / (pooled / 40))
    return found.guarantees[0], (z > found.upper[0]).mean()


@breaks(Condition.MODEL_AT_MARGIN)
def leaves_a_strong_baseline_out_at_a_margin():
    rows = {"arm": [0, 1] * 200, "outcome": [1, 1, 2, 2] * 100, "x": np.sin(np.arange(400))}
    plan = {"categories": [0.5, 0.5], "odds_ratio": 1, "null_odds_ratio": 0.5, "n": 200}
    found = dtlc.analyse(None, rows, arms=1, **plan, covariates="x")
    # The odds ratio is the margin's, given a baseline with an sd of 1 on the log odds.
    control, arm = (expit(noise() + shift).mean() for shift in (0, np.log(0.5)))
    drift = (logit(arm) - logit(control) - np.log(0.5)) / (8 / 200) ** 0.5
    return found.guarantees[0], (noise() + drift > found.upper[0]).mean()


@breaks(Condition.ONE_DISPERSION)
def has_a_small_arm_with_more_dispersion():
    rows = {"arm": [0, 0, 1] * 200, "outcome": np.arange(600) % 4}
    plan = {"control_count": 1.5, "count_ratio": 0.7, "n": 200, "control_ratio": 2}
    found = dtlc.analyse(None, rows, arms=1, **plan)
    control, arm = (1.5 + dispersion * 1.5**2 for dispersion in (0.5, 1.5))
    z = noise() * np.sqrt((control + 2 * arm) / (2 * control + arm))
    return found.guarantees[0], (z > found.upper[0]).mean()


@breaks(Condition.STEADY_SD)
def has_a_second_stage_that_varies_more():
    rows = table([(k, 1, 400, 0, 1) for k in (0, 1)], f"{MEANS} sd")
    found = dtlc.analyse(None, rows, **ONE, stages=2, n=400, boundary="pocock")
    first, second = noise(2).T
    crosses = (first > found.upper[0]) | ((first + 2 * second) / 5**0.5 > found.upper_ahead[0])
    return found.guarantees[0], crosses.mean()


@breaks(Condition.OWN_MODEL)
def gives_estimates_whose_variance_is_all_the_arms():
    rows = table([(k, 0, 0.14) for k in range(1, 6)], "arm estimate se")
    found = dtlc.analyse(None, rows, rule="multi-arm", arms=5, effect=0.5, error_rate="fwer")
    z = z_by_stage([[1]] * 6, noise(6, 1), [0.2, *[1] * 5])
    return found.guarantees[0], (z > found.upper[0]).any(axis=(1, 2)).mean()


def chance_on_counts(design, control, arm):
    n = design.n[0]
    x, x0 = np.meshgrid(np.arange(n + 1), np.arange(n + 1))
    pooled = (x + x0) / (2 * n)
    z = (x - x0) / n / np.sqrt(np.maximum(pooled * (1 - pooled) * 2 / n, 1e-12))
    return (binom.pmf(x, n, arm) * binom.pmf(x0, n, control))[z > design.upper[0]].sum()


@breaks(Condition.CONTROL_RATE)
def picks_the_controls_rate():
    found = dtlc.design(arms=1, control_rate=0.05, rate=0.4, outcomes="patients")
    return found.guarantees[0], chance_on_counts(found, 0.5, 0.5)


@breaks(Condition.AS_ASSUMED)
def keeps_the_odds_ratio_of_a_rarer_outcome():
    found = dtlc.design(arms=1, control_rate=0.5, rate=0.75, outcomes="patients")
    return found.guarantees[1], chance_on_counts(found, 0.1, 0.25)


def resized_error(boundary):
    """The second stage is tiny after a good first one, and otherwise huge."""
    drawn = noise(2, 2)
    few, many = (z_by_stage([[40, more]] * 2, drawn)[:, 0] for more in (2, 800))
    return np.where(few[:, 0] > 1.6, few[:, 1] > boundary(2), many[:, 1] > boundary(800)).mean()


@breaks(Condition.SIZES)
def sizes_the_second_stage_on_the_first():
    def analysed(more):
        rows = [(k, j, n, 0) for k in (0, 1) for j, n in ((1, 40), (2, more))]
        return dtlc.analyse(None, table(rows, MEANS), **ONE, stages=2, stop_at="none", n=40)

    return analysed(800).guarantees[0], resized_error(lambda more: analysed(more).upper[1])


@breaks(Condition.UPDATED)
def resizes_a_closed_test_and_keeps_the_printed_boundaries():
    found = dtlc.design(**ONE, stages=2, stop_at="none", testing="closed")
    return found.guarantees[0], resized_error(lambda _: found.stepdown[0][1])


@breaks(Condition.WEIGHTS)
def weighs_the_stages_by_the_sizes_that_it_chose():
    found = dtlc.design(**ONE, stages=2, stop_at="none", testing="combination")
    return found.guarantees[0], resized_error(lambda _: found.upper[1])


@breaks(Condition.SHARES)
def gives_estimates_against_a_control_that_it_enlarged():
    rows = table([(k, 0, 0.14) for k in range(1, 6)], "arm estimate se")
    plan = {"rule": "multi-arm", "arms": 5, "effect": 0.5, "testing": "combination", "n": 100}

    def crosses(z):
        return bool(
            dtlc.analyse(None, [rows[0] | {"estimate": 0.14 * z}, *rows[1:]], **plan).superior
        )

    assert crosses(2.52)
    z = z_by_stage([[25], *[[1]] * 5], noise(6, 1))
    return dtlc.analyse(None, rows, **plan).guarantees[0], (z > 2.52).any(axis=(1, 2)).mean()


@breaks(Condition.OWN_STAGE)
def counts_patients_whose_early_outcome_it_saw_in_the_second_stage():
    plan = {"schedule": [3, 1], "effect": 0.5, "early_effect": 0.5, "correlation": 0.9}
    found, drawn = dtlc.design(**plan, testing="combination", trials=1000), noise(4, 2)
    z = (drawn[:, 1:] - drawn[:, :1]) / 2**0.5
    below = np.sort(z[..., 0].max(axis=1)).searchsorted(z[..., 0]) / (TRIALS + 1)
    best = (norm.ppf(below) + z[..., 1]).max(axis=1)
    return found.guarantees[0], (best > 2**0.5 * found.upper[1]).mean()


@breaks(Condition.FOLLOW_UP)
def follows_the_first_cohort_for_as_long_as_suits_it():
    plan = {"schedule": [1, 1], "hazard_ratio": 0.7, "early_effect": 0.5, "correlation": 0.9}
    found = dtlc.design(**plan, testing="combination")
    sooner, later = z_by_stage([[1, 1]] * 2, noise(2, 2))[:, 0].T
    second = np.random.default_rng(1).standard_normal(TRIALS)
    return found.guarantees[0], (
        np.maximum(sooner, later) + second > 2**0.5 * found.upper[1]
    ).mean()


@breaks(Condition.FUTILITY)
def overrules_binding_futility_under_a_closed_test():
    found = dtlc.design(**SELECT, futility=1.2, testing="closed", binding=True)
    z = z_by_stage([[1, 1]] * 4, noise(4, 2))
    return found.guarantees[0], (of_arm(z, z[..., 0].argmax(axis=1))[:, 1] > found.upper[1]).mean()


def stopping_at_any_crossing(found, stays):
    """3:2:1. `stays` says which of the best arms are not dropped for futility."""
    z, present, crossed = z_by_stage([[1] * 3] * 4, noise(4, 3)), True, False
    for j, places in enumerate([2, 1, 1]):
        now = np.where(present, z[..., j], -np.inf)
        crossed |= now.max(axis=1) > found.upper[j]
        present = (now >= np.sort(now)[:, [-places]]) & stays(now)
    return crossed.mean()


@breaks(Condition.RULE)
def stops_when_one_arm_crosses_though_the_rule_needs_all():
    found = dtlc.design(arms=3, effect=0.5, error_rate="fwer", boundary="pocock")
    return found.guarantees[0], stopping_at_any_crossing(found, np.isfinite)


@breaks(Condition.ALWAYS_OR_NEVER)
def obeys_futility_only_where_that_stops_the_trial():
    plan = {"schedule": [2, 2], "effect": 0.5, "boundary": "pocock", "error_rate": "fwer"}
    found = dtlc.design(**plan, futility=1.0, binding=False)
    z = z_by_stage([[1, 1]] * 3, noise(3, 2))
    above = z > found.upper
    stops = above[..., 0].any(axis=1) & (above[..., 0] | (z[..., 0] <= 1)).all(axis=1)
    return found.guarantees[0], (stops | above[..., 1].any(axis=1)).mean()


@breaks(Condition.SCHEDULE)
def keeps_every_arm():
    found, z = dtlc.design(**SELECT), z_by_stage([[1, 1]] * 4, noise(4, 2))
    return found.guarantees[0], (z[..., 1].max(axis=1) > found.upper[1]).mean()


def foreseeing(found):
    """It chooses with half of the second stage's outcomes in view."""
    z = z_by_stage([[2, 1, 1]] * 4, noise(4, 3))
    return found.guarantees[0], (of_arm(z, z[..., 1].argmax(axis=1))[:, 2] > found.upper[1]).mean()


@breaks(Condition.FORESIGHT)
def chooses_the_dose_on_progression():
    plan = {"rule": "dtl", "schedule": [3, 1], "hazard_ratio": 0.7}
    return foreseeing(dtlc.design(**plan, testing="closed"))


@breaks(Condition.EARLY_SHARE)
def has_early_patients_who_give_most_of_the_deaths():
    plan = {"schedule": [3, 1], "hazard_ratio": 0.7, "early_effect": 0.5, "correlation": 0.4}
    return foreseeing(dtlc.design(**plan, error_rate="fwer"))


def paced(arm, more):
    rows = [(k, 1, 40, 0) for k in range(4)] + [(0, 2, 40, 0), (arm, 2, more, 0)]
    return dtlc.analyse(None, table(rows, MEANS), **SELECT, n=40, went_on=[[arm]])


@breaks(Condition.OPENING)
def opens_each_arm_after_the_last_has_left():
    found = dtlc.design(
        joins=[0, 0, 0, 0.1], stages=1, effect=0.5, error_rate="fwer", control_ratio=0.5
    )
    return found.guarantees[0], (noise(4) > found.upper[0]).any(axis=1).mean()


@breaks(Condition.PACE)
def keeps_a_slow_arm_if_it_is_ahead_and_else_a_fast_one():
    paces = (2, 2, 800)
    upper = np.array([paced(k, more).upper[1] for k, more in enumerate(paces, 1)])
    z = z_by_stage([[40, 40], *([40, more] for more in paces)], noise(4, 2))
    slope = np.array([np.corrcoef(z[:, k].T)[0, 1] for k in range(3)])
    kept = ((slope * z[..., 0] - upper) / np.sqrt(1 - slope**2)).argmax(axis=1)
    return dtlc.design(**SELECT).guarantees[0], (of_arm(z, kept)[:, 1] > upper[kept]).mean()


def with_controls(first, controls):
    """Arm 2 is far ahead, so that only arm 1's own set matters."""
    rows = [(0, 1, 40, 0), (1, 1, 40, first / 20**0.5), (2, 1, 40, 9)]
    rows += [(0, 2, controls, 0), (1, 2, 40, 0), (2, 2, 40, 9)]
    return dtlc.analyse(
        None, table(rows, MEANS), **SELECT | {"schedule": [2, 2]}, testing="closed", n=40
    )


@breaks(Condition.RATIO)
def enlarges_the_control_only_when_it_was_lucky():
    grid, drawn, crossed = np.linspace(-2, 4, 13), noise(2, 2), []
    for controls in (4, 400):
        upper = [with_controls(first, controls).upper_by_arm[0][1] or np.inf for first in grid]
        z = z_by_stage([[40, controls], [40, 40]], drawn)[:, 0]
        crossed.append(z[:, 1] > np.interp(z[:, 0], grid, upper))
    error = np.where(drawn[:, :, 0].sum(axis=1) < 0, *crossed).mean()
    return dtlc.design(**SELECT, testing="closed").guarantees[0], error


@pytest.mark.parametrize("condition", Condition, ids=lambda condition: condition.name)
def test_a_condition_that_an_opponent_can_break_is_named(condition):
    claim, reached = OPPONENTS[condition]()
    assert str(condition) in claim["conditions"]
    harm = claim["level"] - reached if claim["about"] == "power" else reached - claim["level"]
    assert harm > 3 * (0.025 / TRIALS) ** 0.5
    bound = claim.get("bound")
    assert bound is None or str(condition) in bound["conditions"] or reached < bound["level"] + 1e-3


def test_the_manual_lists_every_condition():
    manual = " ".join((ROOT / "docs/guarantees.md").read_text(encoding="utf-8").lower().split())
    assert [condition.name for condition in Condition if condition.lower() not in manual] == []


def test_the_data_give_away_uneven_paces_and_a_changed_ratio():
    assert [paced(3, more).guarantees[0]["basis"] for more in (40, 43, 800)] == [
        "proved",
        "approximate",
        "none",
    ]
    assert [with_controls(1, n).guarantees[0]["basis"] for n in (40, 43, 400)] == [
        "proved",
        "approximate",
        "none",
    ]
