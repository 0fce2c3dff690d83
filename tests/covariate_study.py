"""The error rate of each default test at its design's boundaries. Run it for the manual's table.

No arm works. The outcomes go with three baselines, by curves that the model lacks. To analyse each
trial would take hours, so this calls the tests that analyse uses, on patients of its own.
"""

import itertools
import sys

import numpy as np
from scipy.special import logit

import dtlc
from dtlc.trial.endpoints import regression
from dtlc.trial.endpoints.contrast import t_to_z
from dtlc.trial.endpoints.count_score import CountSums
from dtlc.trial.endpoints.likelihoods import Sample
from dtlc.trial.endpoints.linear import Cells, linear_fit

PLANS = {
    "normal": {"effect": 0.7},
    "binary": {"control_rate": 0.3, "rate": 0.1},
    "ordinal": {"categories": [0.15, 0.25, 0.6], "odds_ratio": 3},
    "count": {"control_count": 1.5, "count_ratio": 0.5, "dispersion": 1},
    "survival": {"hazard_ratio": 0.5},
}
MODELS = {
    "binary": regression.LOGISTIC,
    "ordinal": regression.PROPORTIONAL_ODDS,
    "count": regression.NEGATIVE_BINOMIAL,
    "survival": regression.COX,
}
SIZES = ((30, 30), (30, 60), (60, 30))
"""The arm's and the control's, in each stage."""
ALLOCATIONS = 100
"""A score test fits its model without the arm, so one fit serves this many randomisations."""


def patients(endpoint, size, random):
    """Their baselines, outcomes and times. The outcomes have about the plan's distribution."""
    age, score = random.standard_normal((2, size))
    sex, time = random.integers(2, size=size), np.ones(size)
    risk = 0.9 * np.tanh(1.5 * age) + 0.15 * (score**2 - 1) + 0.5 * (sex - 0.5)
    latent = (risk + random.logistic(size=size)) / 1.1
    if endpoint == "normal":
        outcome = risk + random.standard_normal(size)
    elif endpoint == "binary":
        outcome = latent > -logit(0.3)
    elif endpoint == "ordinal":
        outcome = np.digitize(latent, logit([0.15, 0.4]))
    elif endpoint == "count":
        time = random.uniform(0.6, 1.4, size)
        outcome = random.poisson(1.15 * time * np.exp(risk) * random.gamma(4, 0.25, size))
    else:
        death, loss = random.exponential(np.exp(-risk)), random.uniform(0, 4, size)
        outcome, time = death < loss, np.minimum(death, loss)
    return np.c_[age, sex, score], outcome * 1.0, time


def z_by_allocation(endpoint, terms, outcome, time, stratum, allocations):
    """With benefit above 0."""
    if endpoint == "normal":
        # The arm's patients vary about four times as much as the control's.
        spread = np.where(allocations, 2 * outcome, outcome)
        ones = np.ones(len(outcome))
        fits = (
            linear_fit(Cells(is_arm, stratum, terms, own, ones, 0 * ones), False)
            for is_arm, own in zip(allocations, spread, strict=True)
        )
        return [t_to_z(fit.estimate / fit.variance**0.5, fit.df) for fit in fits]
    if endpoint == "count" and not terms.size:
        parts = np.array([outcome, time, time**2, outcome**2, outcome * time])
        parts = parts[:, None] * (stratum == np.unique(stratum)[:, None])
        sums = (parts @ np.c_[is_arm, ~is_arm] for is_arm in allocations)
        return [-CountSums(*own[:3], own[3:], None).z(0.0) for own in sums]
    test = regression.ScoreTest(
        MODELS[endpoint], Sample(terms, outcome, time, stratum), allocations[0]
    )
    found = []
    for test.is_arm in allocations:
        score, variance = test._score(0.0)
        found.append(score / variance**0.5 * (1 if endpoint == "ordinal" else -1))
    return found


def false_claims(endpoint, sizes, covariates, stages, trials):
    """The share of trials, and its standard error. With no covariates, there are five strata."""
    (arm, control), random, shares = sizes, np.random.default_rng(2), []
    n = round(arm * (0.7 if endpoint == "survival" else 1))
    plan = {"arms": 1, "stages": stages, "boundary": "pocock", "control_ratio": control / arm}
    upper = dtlc.evaluate(**plan, **PLANS[endpoint], n=n).upper
    repeats = 1 if endpoint == "normal" else ALLOCATIONS
    for _ in range(trials // repeats):
        terms, outcome, time = patients(endpoint, stages * (arm + control), random)
        stratum = np.digitize(terms[:, 0], [-0.8, -0.25, 0.25, 0.8]) * (covariates == 0)
        places = np.broadcast_to(np.arange(arm + control), (repeats, stages, arm + control))
        allocations = (random.permuted(places, axis=2) < arm).reshape(repeats, -1)
        crossed = np.zeros(repeats, dtype=bool)
        for j, boundary in enumerate(upper, 1):
            seen = slice(j * (arm + control))
            rows = terms[seen, :covariates], outcome[seen], time[seen], stratum[seen]
            crossed |= np.greater(z_by_allocation(endpoint, *rows, allocations[:, seen]), boundary)
        shares.append(crossed.mean())
    return np.mean(shares), np.std(shares) / len(shares) ** 0.5


def cases():
    for endpoint in PLANS:
        counts = (0, 1, 3) if endpoint in ("normal", "count") else (1, 3)
        yield from itertools.product([endpoint], SIZES, counts, (1, 2))


if __name__ == "__main__":
    for case in cases():
        if case[0] in sys.argv[2:] or not sys.argv[2:]:
            print(*case, *np.round(false_claims(*case, int(sys.argv[1])), 4), flush=True)
