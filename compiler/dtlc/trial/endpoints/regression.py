"""The usual regression model of each endpoint, and the two tests of the arm in it."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.endpoints import likelihoods
from dtlc.trial.endpoints.contrast import SCORE_LIMITS, Contrast
from dtlc.trial.endpoints.likelihoods import Likelihood, LikelihoodAt, Sample

UNBOUNDED = 100.0
"""A log ratio with a larger standard error is on its way to infinity."""
NO_VARIANCE = 1e-5


class Regression(NamedTuple):
    name: str
    equation: str
    """Its left side, in words."""
    likelihood: type[Likelihood] | None = None
    """None for least squares."""
    evidence: Callable[[Array], float] = len
    """The count that says how many terms the outcomes can bear."""
    counted: str = "patients"
    for_each_term: int = 10
    """With less of that for each term, Wald's test crosses too often."""
    has_own_strata: bool = False
    """Whether each stratum has a baseline of its own, and so needs no term."""
    fits_dispersion: bool = False
    fallback: str = ""

    def intercepts(self, outcome: Array) -> int:
        """Those that the fit adds to its terms."""
        if self.likelihood is likelihoods.CumulativeLogit:
            return len(np.unique(outcome)) - 1
        return 0 if self.has_own_strata else 1

    @property
    def is_conditional(self) -> bool:
        """Whether its ratio changes with the covariates, even in a randomised trial."""
        return not (self.is_linear or self.fits_dispersion)

    @property
    def is_linear(self) -> bool:
        return self.likelihood is None


class WaldTest(NamedTuple):
    """Of the arm's coefficient."""

    estimate: float
    se: float

    @classmethod
    def of(cls, model: Regression, sample: Sample, is_arm: Flags) -> "WaldTest":
        assert model.likelihood is not None
        likelihood = model.likelihood(sample._replace(terms=np.c_[is_arm, sample.terms]))
        point = likelihood.maximum(np.zeros(len(is_arm)), likelihood.start)
        covariance = np.linalg.inv(likelihoods.with_floor(point.information))
        is_at_peak = abs(point.score @ covariance @ point.score) < NO_VARIANCE
        se = math.sqrt(covariance[0, 0]) if is_at_peak and covariance[0, 0] > 0 else math.inf
        return cls(float(point.coefficients[0]), se)

    def score(self, value: float) -> tuple[float, float]:
        """With its variance."""
        return (self.estimate - value) / self.se**2, self.se**-2

    def contrast(self, null: float, direction: int) -> Contrast:
        return Contrast.of_estimate(self.estimate, self.se, null, direction)


class ScoreTest:
    """The arm's coefficient is held at the value that is tested, and the others are fitted."""

    def __init__(self, model: Regression, sample: Sample, is_arm: Flags) -> None:
        assert model.likelihood is not None
        self.model, self.sample, self.is_arm = model, sample, is_arm
        self.likelihood = model.likelihood(sample)
        self.without_arm = self.likelihood.maximum(np.zeros(len(is_arm)), self.likelihood.start)
        self.score = cache(self._score)

    @property
    def foretells_all(self) -> bool:
        """Whether the terms fit every outcome exactly, and leave the arm nothing to explain."""
        return bool(self.without_arm.weights.sum() < NO_VARIANCE)

    @cached_property
    def full(self) -> WaldTest:
        return WaldTest.of(self.model, self.sample, self.is_arm)

    def _fitted(self, value: float) -> LikelihoodAt:
        if not value:
            return self.without_arm
        offset = value * (self.is_arm - self.is_arm.mean())
        return self.likelihood.maximum(offset, self.without_arm.coefficients)

    def _score(self, value: float) -> tuple[float, float]:
        """With its variance, whose mean over all randomisations is the permutation variance."""
        point, is_arm = self._fitted(value), self.is_arm
        residuals, weights = point.residuals, point.weights
        arm, control, squares, own = (
            np.bincount(self.sample.stratum, each)
            for each in (weights * is_arm, weights * ~is_arm, residuals**2, weights**2)
        )
        total, pairs = arm + control, arm * control
        modelled = (pairs / total.clip(1e-300)).sum()
        if modelled < NO_VARIANCE**2:
            return 0.0, 0.0
        # Rounding can leave the divisor below its least possible value.
        seen = (pairs * squares / np.maximum(total**2 - own, 2 * pairs + 1e-300)).sum()
        score = float(residuals @ is_arm)
        if not self.model.fits_dispersion:
            return score, float(max(seen, modelled))
        variance = max(seen, NO_VARIANCE, 0 if point.dispersion else self._of_poisson(point))
        if not (self.sample.outcome[is_arm].any() and self.sample.outcome[~is_arm].any()):
            # The residuals of a group with no event are its effect, and not noise. If they all
            # counted, one more event could raise z.
            variance /= 1 + score**2 / variance / len(is_arm)
        return score, float(variance)

    def _of_poisson(self, point: LikelihoodAt) -> float:
        """The arm's information. A design counts on this floor, as the unadjusted test has it."""
        own = point.weights * self.is_arm
        shared = np.append(own @ self.sample.terms, own.sum())
        explained = shared @ np.linalg.solve(likelihoods.with_floor(point.information), shared)
        return float(own.sum() - explained)

    def contrast(self, null: float, direction: int) -> Contrast:
        def statistic(value: float) -> float:
            score, variance = self.score(value)
            return score / math.sqrt(variance) if variance else 0.0

        def near() -> tuple[float, float] | None:
            return self.full if self.full.se < UNBOUNDED else None

        return Contrast(statistic, SCORE_LIMITS, null, direction, fitted=near)


def _outside_the_commonest(outcome: Array) -> float:
    return float(len(outcome) - np.unique(outcome, return_counts=True)[1].max())


LINEAR = Regression("linear model", "the mean outcome", has_own_strata=True)
LOGISTIC = Regression(
    "logistic model",
    "the log odds of the event",
    likelihoods.Logistic,
    _outside_the_commonest,
    "patients with the rarer outcome",
    for_each_term=5,
)
PROPORTIONAL_ODDS = Regression(
    "proportional-odds model",
    "the log odds of a given category or an earlier one",
    likelihoods.CumulativeLogit,
    _outside_the_commonest,
    "patients outside the commonest category",
)
COX = Regression(
    "Cox model (with Efron's method for ties)",
    "the log hazard",
    likelihoods.Cox,
    np.count_nonzero,
    "events",
    has_own_strata=True,
)
NEGATIVE_BINOMIAL = Regression(
    "negative binomial model",
    "the log of the events in a unit of exposure",
    likelihoods.NegativeBinomial,
    np.count_nonzero,
    "patients with an event",
    fits_dispersion=True,
    fallback="If the counts vary no more than Poisson counts do, the model is Poisson's.",
)
