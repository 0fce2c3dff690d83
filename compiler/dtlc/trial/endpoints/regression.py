"""The usual regression model of each endpoint. statsmodels loads only when one is fitted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, expit, logit

from dtlc.runtime.arrays import Array, Indices

MOST_STEPS, CONVERGED = 25, 1e-8
"""Under separation each step is about 1, and after some 35 the likelihood rounds to flat."""
DISPERSIONS = (1e-5, 1e4)


class Sample(NamedTuple):
    """The patients of one fit. `terms` has the arm first, and no intercept."""

    terms: Array
    outcome: Array
    """For a time to event: whether the event was seen."""
    time: Array
    """The exposure, or the time to the event."""
    stratum: Indices

    @property
    def with_intercept(self) -> Array:
        return np.column_stack([self.terms, np.ones(len(self.terms))])


class Fit(NamedTuple):
    """Of the arm's coefficient."""

    estimate: float
    se: float
    df: float = math.inf
    residuals: Array | None = None


class NoMaximum(Exception):
    """The likelihood rises for ever, or its peak was not found."""


def _maximise(model: Any, params: Array) -> tuple[Array, Array]:
    """With the information. statsmodels' Newton method never shortens a step that overshoots."""
    value = model.loglike(params)
    for _ in range(MOST_STEPS):
        information = -model.hessian(params)
        if not (np.isfinite(information).all() and np.linalg.cond(information) < 1e13):
            break
        step = np.linalg.solve(information, model.score(params))
        if np.abs(step).max() < CONVERGED:
            return params + step, information
        for _ in range(50):
            # Near the peak, a fall is only rounding.
            if (reached := model.loglike(params + step)) >= value - 1e-7 * abs(value):
                break
            step /= 2
        params, value = params + step, reached
    raise NoMaximum


def _first(params: Array, information: Array) -> Fit:
    return Fit(float(params[0]), math.sqrt(np.linalg.inv(information)[0, 0]))


def _linear(sample: Sample) -> Fit:
    from statsmodels.regression.linear_model import OLS

    found = OLS(sample.outcome - sample.outcome.mean(), sample.with_intercept).fit()
    return Fit(float(found.params[0]), float(found.bse[0]), float(found.df_resid), found.resid)


def _logistic(sample: Sample) -> Fit:
    from statsmodels.discrete.discrete_model import Logit

    start = np.append(0 * sample.terms[0], logit(sample.outcome.mean()))
    return _first(*_maximise(Logit(sample.outcome, sample.with_intercept), start))


class CumulativeLogit:
    """The log odds of a category or a lower one is its cut plus the terms' sum.

    statsmodels has this model, but differentiates it numerically, which takes seconds for each fit.
    """

    def __init__(self, sample: Sample) -> None:
        _, category, counts = np.unique(sample.outcome, return_inverse=True, return_counts=True)
        cuts = np.eye(len(counts) + 1)[:, 1:-1]
        self.rows = np.array([np.hstack([sample.terms, cuts[category + up]]) for up in (0, 1)])
        self.ends = np.array([-np.inf, *0 * counts[1:], np.inf])[[category, category + 1]]
        self.start = np.append(0 * sample.terms[0], logit(counts.cumsum()[:-1] / counts.sum()))

    def _below(self, params: Array) -> Array:
        """[side, patient]: the chance of lying below the patient's category, and not above it."""
        return np.asarray(expit(self.rows @ params + self.ends))

    def _slopes(self, params: Array) -> Array:
        below = self._below(params)
        return np.asarray(np.array([[-1], [1]]) * below * (1 - below) / (below[1] - below[0]))

    def loglike(self, params: Array) -> float:
        return float(np.log(np.diff(self._below(params), axis=0)).sum())

    def score(self, params: Array) -> Array:
        return np.asarray(np.einsum("sp,spt->t", self._slopes(params), self.rows))

    def hessian(self, params: Array) -> Array:
        slopes = self._slopes(params)
        own, bends = np.einsum("sp,spt->pt", slopes, self.rows), 1 - 2 * self._below(params)
        rows = np.vstack(tuple(self.rows))
        return np.asarray((rows.T * (slopes * bends).ravel()) @ rows - own.T @ own)


def _proportional_odds(sample: Sample) -> Fit:
    model = CumulativeLogit(sample)
    return _first(*_maximise(model, model.start))


def _cox(sample: Sample) -> Fit:
    from statsmodels.duration.hazard_regression import PHReg

    model = PHReg(sample.time, sample.terms, sample.outcome, strata=sample.stratum, ties="efron")
    return _first(*_maximise(model, 0 * sample.terms[0]))


def _negative_binomial(sample: Sample) -> Fit:
    """The dispersion is the likeliest, and is then taken as known, as in R's glm.nb."""
    from scipy.optimize import brentq
    from statsmodels.discrete.discrete_model import Poisson
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    counts, terms, offset = sample.outcome, sample.with_intercept, np.log(sample.time)
    start = np.append(0 * sample.terms[0], math.log(counts.sum() / sample.time.sum()))
    poisson = _maximise(Poisson(counts, terms, offset=offset), start)

    def fitted(log: float) -> tuple[Array, Array]:
        model = GLM(counts, terms, families.NegativeBinomial(alpha=math.exp(log)), offset)
        params, _ = _maximise(model, poisson[0])
        return params, -model.hessian(params, observed=False)

    def slope(log: float) -> float:
        """It has the sign of the likelihood's, as the dispersion grows."""
        mean, size = np.exp(terms @ fitted(log)[0] + offset), math.exp(-log)
        own = digamma(counts + size) - digamma(size) + (mean - counts) / (mean + size)
        return float((np.log1p(mean / size) - own).sum())

    low, high = np.log(DISPERSIONS)
    if slope(low) <= 0:
        return _first(*poisson)
    if (top := next((log for log in np.linspace(0, high, 5) if slope(log) < 0), None)) is None:
        raise NoMaximum
    return _first(*fitted(brentq(slope, low, top, xtol=1e-9)))


class Regression(NamedTuple):
    name: str
    equation: str
    """Its left side, in words."""
    fit: Callable[[Sample], Fit]
    is_extreme: Callable[[Array, Array], bool] = lambda own, everyone: False
    """Whether a category with these outcomes, among all, has an infinite coefficient."""
    evidence: Callable[[Array], float] = len
    """The count that says how many terms the outcomes can bear."""
    counted: str = "patients"
    for_each_term: int = 10
    """With less of that for each term, Wald's test crosses too often."""
    has_own_strata: bool = False
    """Whether each stratum has a baseline of its own, and so needs no term."""
    is_exact: bool = False
    """Whether its fit has a closed form, which no separation can spoil."""
    fallback: str = ""


def _at_one_end(own: Array, everyone: Array) -> bool:
    return bool(own.max() == everyone.min() or own.min() == everyone.max())


def _has_no_event(own: Array, everyone: Array) -> bool:
    return not own.any()


def _outside_the_commonest(outcome: Array) -> float:
    return float(len(outcome) - np.unique(outcome, return_counts=True)[1].max())


LINEAR = Regression("linear model", "the mean outcome", _linear, for_each_term=0, is_exact=True)
LOGISTIC = Regression(
    "logistic model",
    "the log odds of the event",
    _logistic,
    _at_one_end,
    _outside_the_commonest,
    "patients with the rarer outcome",
    for_each_term=5,
)
PROPORTIONAL_ODDS = Regression(
    "proportional-odds model",
    "the log odds of a given category or an earlier one",
    _proportional_odds,
    _at_one_end,
    _outside_the_commonest,
    "patients outside the commonest category",
)
COX = Regression(
    "Cox model (with Efron's method for ties)",
    "the log hazard",
    _cox,
    _has_no_event,
    np.count_nonzero,
    "events",
    has_own_strata=True,
)
NEGATIVE_BINOMIAL = Regression(
    "negative binomial model",
    "the log of the events in a unit of exposure",
    _negative_binomial,
    _has_no_event,
    np.count_nonzero,
    "patients with an event",
    fallback="If the counts vary no more than Poisson counts do, the model is Poisson's.",
)
