"""The likelihoods of the adjusted models, and their maxima.

An interval inverts a score test, with a fit for each value that it tries. statsmodels' Cox and
ordinal models are too slow for that, and the test needs the limit of a fit under separation.
"""

import math
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, log_expit, logit

from dtlc.runtime.arrays import Array, Indices

MOST_STEPS, CONVERGED = 100, 1e-12
"""Under separation each step gains a third as much as the last, so some 30 reach the limit."""
DISPERSIONS = (1e-5, 1e4)


class Sample(NamedTuple):
    """The patients of one fit. `terms` has no intercept."""

    terms: Array
    outcome: Array
    """For a time to event: whether the event was seen."""
    time: Array
    """The exposure, or the time to the event."""
    stratum: Indices


class LikelihoodAt(NamedTuple):
    """A likelihood at some coefficients, of which the terms' come first."""

    coefficients: Array
    loglike: float
    score: Array
    information: Array
    residuals: Array
    """Each patient's score for their own linear predictor."""
    weights: Array
    """The variances that the model gives those."""
    dispersion: float = 0.0


class Likelihood(ABC):
    start: Array

    @abstractmethod
    def __init__(self, sample: Sample) -> None: ...

    @abstractmethod
    def at(self, coefficients: Array, offset: Array) -> LikelihoodAt: ...

    def maximum(self, offset: Array, start: Array) -> LikelihoodAt:
        """By Newton's method. If the likelihood rises for ever, this is close to its limit."""
        with np.errstate(all="ignore"):
            point = self.at(start, offset)
            for _ in range(MOST_STEPS):
                step = np.linalg.solve(with_floor(point.information), point.score).astype(float)
                if (higher := self._along(point, step, offset)) is None:
                    break
                gain, point = step @ point.score, higher
                if gain < CONVERGED * (1 + point.information.trace()):
                    break
        return point

    def _along(self, point: LikelihoodAt, step: Array, offset: Array) -> LikelihoodAt | None:
        for _ in range(60):
            found = self.at(point.coefficients + step, offset)
            # Near the peak, a fall is only rounding.
            is_higher = found.loglike >= point.loglike - 1e-12 * abs(point.loglike)
            if is_higher and np.isfinite(found.information).all():
                return found
            step = step / 2
        return None


def with_floor(information: Array) -> Array:
    """Separation leaves some directions with none, and it must still have an inverse."""
    floor = 1e-14 * (1 + information.trace())
    return np.asarray(information + floor * np.eye(len(information)))


def _with_intercept(terms: Array) -> Array:
    return np.column_stack([terms, np.ones(len(terms))])


class Logistic(Likelihood):
    def __init__(self, sample: Sample) -> None:
        self.terms, self.signs = _with_intercept(sample.terms), 2 * sample.outcome - 1
        self.start = np.append(0 * sample.terms[0], logit(sample.outcome.mean()))

    def at(self, coefficients: Array, offset: Array) -> LikelihoodAt:
        odds = self.signs * (self.terms @ coefficients + offset)
        residuals, weights = self.signs * expit(-odds), expit(odds) * expit(-odds)
        score, information = residuals @ self.terms, (self.terms.T * weights) @ self.terms
        return LikelihoodAt(
            coefficients, log_expit(odds).sum(), score, information, residuals, weights
        )


class CumulativeLogit(Likelihood):
    """The log odds of a category or an earlier one is its cut plus the terms' sum."""

    def __init__(self, sample: Sample) -> None:
        _, category, counts = np.unique(sample.outcome, return_inverse=True, return_counts=True)
        cuts = np.eye(len(counts) + 1)[:, 1:-1]
        self.terms = sample.terms
        self.rows = np.array([np.hstack([sample.terms, cuts[category + up]]) for up in (0, 1)])
        self.ends = np.array([-np.inf, *0 * counts[1:], np.inf])[[category, category + 1]]
        self.start = np.append(0 * sample.terms[0], logit(counts.cumsum()[:-1] / counts.sum()))

    def at(self, coefficients: Array, offset: Array) -> LikelihoodAt:
        # By [side, patient]: of lying before the patient's category, and of not lying after it.
        odds = self.rows @ coefficients + offset + self.ends
        before, after = expit(odds), expit(-odds)
        chances = before[1] * after[0] * -np.expm1(odds[0] - odds[1])
        slopes = np.array([[-1], [1]]) * before * after / chances
        scores = np.einsum("sp,spt->pt", slopes, self.rows)
        rows = self.rows.reshape(-1, len(coefficients))
        information = scores.T @ scores - (rows.T * (slopes * (after - before)).ravel()) @ rows
        loglike, weights = np.log(chances).sum(), self._weights(coefficients, offset)
        return LikelihoodAt(
            coefficients, loglike, scores.sum(axis=0), information, slopes.sum(axis=0), weights
        )

    def _weights(self, coefficients: Array, offset: Array) -> Array:
        own, cuts = np.split(coefficients, [self.terms.shape[1]])
        shares = np.diff(expit(cuts[:, None] + self.terms @ own + offset), 1, 0, 0, 1)
        return np.asarray((1 - (shares * shares * shares).sum(axis=0)) / 3)


class NegativeBinomial(Likelihood):
    """The dispersion is the likeliest, and is then taken as known, as in R's glm.nb."""

    def __init__(self, sample: Sample) -> None:
        self.terms, self.counts = _with_intercept(sample.terms), sample.outcome
        self.exposure, self.dispersion = sample.time, 0.0
        self.values, self.patients = np.unique(sample.outcome, return_counts=True)
        rate = sample.outcome.sum() / sample.time.sum()
        self.start = np.append(0 * sample.terms[0], math.log(rate))

    def _means(self, coefficients: Array, offset: Array) -> Array:
        return np.asarray(self.exposure * np.exp((self.terms @ coefficients + offset).clip(-700)))

    def at(self, coefficients: Array, offset: Array) -> LikelihoodAt:
        counts, means, d = self.counts, self._means(coefficients, offset), self.dispersion
        residuals, weights = (counts - means) / (1 + d * means), means / (1 + d * means)
        spent = (counts + 1 / d) @ np.log1p(d * means) if d else means.sum()
        bends = weights * (1 + d * counts) / (1 + d * means)
        score, information = residuals @ self.terms, (self.terms.T * bends) @ self.terms
        loglike = float(counts @ np.log(means) - spent)
        return LikelihoodAt(coefficients, loglike, score, information, residuals, weights)

    def maximum(self, offset: Array, start: Array) -> LikelihoodAt:
        self.dispersion = 0.0
        point = super().maximum(offset, start)
        for _ in range(MOST_STEPS):
            before = self.dispersion
            self.dispersion = self._likeliest(self._means(point.coefficients, offset))
            point = super().maximum(offset, point.coefficients)
            if abs(self.dispersion - before) <= 1e-7 * before:
                break
        # glm.nb's standard errors are from the expected information.
        information = (self.terms.T * point.weights) @ self.terms
        return point._replace(information=information, dispersion=self.dispersion)

    def _likeliest(self, means: Array) -> float:
        from scipy.optimize import brentq

        def slope(log: float) -> float:
            """It has the sign of the likelihood's, as the dispersion grows."""
            size = math.exp(-log)
            own = np.log1p(means / size) - (means - self.counts) / (means + size)
            return float(own.sum() - self.patients @ (digamma(self.values + size) - digamma(size)))

        low, high = np.log(DISPERSIONS)
        if ((self.counts - means) ** 2).sum() <= self.counts.sum() or slope(low) <= 0:
            return 0.0
        return math.exp(brentq(slope, low, high, xtol=1e-9) if slope(high) < 0 else high)


class Cox(Likelihood):
    """With Efron's method for ties. Patients are held by stratum, with the last to leave first."""

    def __init__(self, sample: Sample) -> None:
        self.order = np.lexsort((-sample.time, sample.stratum))
        self.terms, self.events = sample.terms[self.order], sample.outcome[self.order]
        time, stratum = sample.time[self.order], sample.stratum[self.order]
        self.start = 0 * sample.terms[0]
        is_new_stratum = np.diff(stratum, prepend=-1) != 0
        self.strata = [slice(*ends) for ends in pairwise([*np.flatnonzero(is_new_stratum), None])]
        is_new_time = is_new_stratum | (np.diff(time, prepend=0) != 0)
        self.firsts, self.tie = np.flatnonzero(is_new_time), is_new_time.cumsum() - 1
        self.died = np.flatnonzero(self.events)
        self.died_in = self.tie[self.died]
        self.at_risk_to = np.append(self.firsts[1:], len(time))[self.died_in] - 1
        places = np.arange(len(self.died)) - self.died_in.searchsorted(self.died_in)
        self.gone = places / np.bincount(self.died_in)[self.died_in]
        """For each event: the share of those tied with it that are taken to have left."""

    def at(self, coefficients: Array, offset: Array) -> LikelihoodAt:
        logs = self.terms @ coefficients + offset[self.order]
        logs -= (logs.max() + logs.min()) / 2
        risks = np.exp(logs)
        parts = risks[:, None] * _with_intercept(self.terms)
        at_risk = np.vstack([parts[own].cumsum(axis=0) for own in self.strata])[self.at_risk_to]
        tied = np.add.reduceat(parts * self.events[:, None], self.firsts)[self.died_in]
        sums = at_risk - self.gone[:, None] * tied
        totals, means = sums[:, -1], sums[:, :-1] / sums[:, -1:]

        jumps = np.bincount(self.at_risk_to, 1 / totals, len(risks))
        hazards = np.concatenate([jumps[own][::-1].cumsum()[::-1] for own in self.strata])
        spared = np.bincount(self.died_in, self.gone / totals, len(self.firsts))[self.tie]
        expected = risks * (hazards - self.events * spared)

        loglike = logs[self.died].sum() - np.log(totals).sum()
        information = (self.terms.T * expected) @ self.terms - means.T @ means
        residuals, weights = np.empty((2, len(risks)))
        residuals[self.order], weights[self.order] = self.events - expected, expected
        score = (self.events - expected) @ self.terms
        return LikelihoodAt(coefficients, loglike, score, information, residuals, weights)
