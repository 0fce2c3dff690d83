"""A patient's early outcome beside their survival: a Gaussian copula, and what follows from it.

Each outcome is a rising function of a standard normal score, with benefit upwards.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, owens_t

from dtlc.runtime.arrays import Array

SCORES = np.linspace(-6.5, 6.5, 261)
POINTS = 2**15


def score_of(times: Array, hazard: float, direction: int) -> Array:
    """Of exponential times. With a `direction` of -1, a longer one is better."""
    return np.asarray(direction * ndtri(np.exp(-hazard * times).clip(1e-10, 1 - 1e-7)))


def beside(scores: Array, correlation: float, noise: Array) -> Array:
    return correlation * scores + math.sqrt(1 - correlation**2) * noise


def _both_below(a: Array, b: Array, rho: float) -> Array:
    """The bivariate normal distribution function, by Owen's T."""
    a, b, rest = np.where(a == 0, 1e-12, a), np.where(b == 0, 1e-12, b), math.sqrt(1 - rho**2)
    corners = owens_t(a, (b / a - rho) / rest) + owens_t(b, (a / b - rho) / rest)
    return np.asarray((ndtr(a) + ndtr(b) - (a * b < 0)) / 2 - corners)


@lru_cache(maxsize=256)
def _progression(ratio: float, correlation: float) -> Array:
    """At each of SCORES: the log of the time to progression, in mean survival times.

    It is such that the first of progression and death is exponential, at `ratio` times the hazard.
    """
    low, width = np.full(len(SCORES), -25.0), 25 + math.log(16 / ratio)
    for _ in range(22):
        times = np.exp(middle := low + (width := width / 2))
        free = _both_below(-SCORES, ndtri(np.exp(-times)), min(max(correlation, -0.9999), 0.9999))
        low = np.where(free < np.exp(-ratio * times), middle, low)
    return np.asarray(np.maximum.accumulate(low))


@dataclass(frozen=True)
class EarlyEvent:
    """An early time to event. If it `ends_at_death`, it is the first of progression and death."""

    hazards: tuple[float, ...]
    direction: int
    null_ratio: float
    ends_at_death: bool

    def times(self, group: int, scores: Array, hazard: float, correlation: float) -> Array:
        """Of progression alone, if it ends at death, whose hazard is `hazard`."""
        if not self.ends_at_death:
            return np.asarray(-log_ndtr(self.direction * scores) / self.hazards[group])
        table = _progression(round(max(self.hazards[group] / hazard, 1), 9), correlation)
        place = ((scores - SCORES[0]) / (SCORES[1] - SCORES[0])).clip(0, len(SCORES) - 1.001)
        cell = place.astype(np.intp)
        return np.asarray(np.exp(table[cell] + (place - cell) * np.diff(table)[cell]) / hazard)


@cache
def _even_draws() -> Array:
    """Kronecker's sequence in four dimensions, which errs far less than random draws do."""
    root = 1.1673039782614187  # Of x⁵ = x + 1.
    return np.asarray((0.5 + root ** -np.arange(1, 5)[:, None] * np.arange(1, POINTS + 1)) % 1)


class FirstCohort(NamedTuple):
    """The control's patients whose early outcomes the selection reads. Times are in months."""

    hazard: float
    loss: float
    direction: int
    entered_by: float
    selection: float
    last: float
    outcome: EarlyEvent | float | None
    """The early one. If it is binary, the rate of the good one. If it is normal, None."""


@lru_cache(maxsize=256)
def foretelling(cohort: FirstCohort, correlation: float) -> float:
    """The regression of a patient's part in the last score on their part in the early one.

    It stands where the correlation of the two outcomes does, if both are measurements.
    """
    lives, others, places, losses = _even_draws()
    death, entry = -np.log(lives) / cohort.hazard, places * cohort.entered_by
    lost = -np.log(losses) / max(cohort.loss, 1e-12)
    scores = beside(score_of(death, cohort.hazard, cohort.direction), correlation, ndtri(others))

    def residual(times: Array, hazard: float, month: float, direction: int) -> tuple[Array, float]:
        followed = np.minimum(lost, month - entry)
        seen = times <= followed
        return direction * (seen - hazard * np.minimum(times, followed)), float(seen.mean())

    final, _ = residual(death, cohort.hazard, cohort.last, cohort.direction)
    early, variance = scores, 1.0
    if isinstance(event := cohort.outcome, EarlyEvent):
        times = event.times(0, scores, cohort.hazard, correlation)
        times = np.minimum(times, death) if event.ends_at_death else times
        early, variance = residual(times, event.hazards[0], cohort.selection, event.direction)
    elif event is not None:
        early = ((scores > -ndtri(event)) - event) / math.sqrt(event * (1 - event))
    return float(np.mean(early * final) / max(variance, 1e-9))
