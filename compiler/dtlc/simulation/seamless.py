"""Select on an early outcome, and then test survival: in normal theory, and on patients.

The first cohort is all who entered by the selection. At each later analysis, each cohort's gain in
its log-rank score is one piece.
"""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.linking import EarlyEvent, beside, score_of
from dtlc.simulation.outcomes import Population, Statistics, with_lots, z_test
from dtlc.simulation.pairs import Normal
from dtlc.simulation.survival import (
    Cohort,
    EventTrial,
    increment,
    month_of_event,
    scores_of,
    standardised,
)


def normal_cohorts(
    groups: Population,
    present: Flags,
    random: np.random.Generator,
    *,
    early: Population,
    shares: Sequence[float],
    link: float,
) -> Iterator[Statistics]:
    """`shares` are the first cohort's, of the events at each later analysis."""
    shape, first = (len(groups.sd), present.shape[1]), groups.sizes[:, :1]
    seen = np.sqrt(first) * random.standard_normal(shape)
    yield Statistics(z_test(early, seen, first))
    events = groups.sizes[:, 1:] * np.array([shares, 1 - np.array(shares)])[:, None]
    added, totals = np.maximum(np.diff(events, prepend=0), 1e-9), np.zeros(shape)

    def alone(noise: Array, new: Array) -> Array:
        return np.array([z_test(groups, *piece) for piece in zip(noise, new, strict=True)])

    for j in range(len(shares)):
        new, noise = added[..., [j]], random.standard_normal((2, *shape))
        foretold = 0.0 if j else link
        noise *= np.sqrt(np.maximum(new - np.array([foretold**2 * first, 0 * first]), 0))
        noise[0] += foretold * seen
        totals += noise.sum(axis=0)
        z = z_test(groups, totals, groups.sizes[:, [j + 1]])
        yield Statistics(z, alone=partial(alone, noise, new))


def _early_scores(
    cohort: Cohort, count: int, direction: int, correlation: float, random: np.random.Generator
) -> Array:
    """Of a group's first patients. One who is lost lives on unseen, as long as any other would."""
    lives = cohort.lasts[:, :count].astype(float)
    if cohort.loss:
        unseen = random.standard_exponential(lives.shape) / cohort.hazard
        lives += np.where(cohort.event[:, :count] < np.inf, 0, unseen)
    scores = score_of(lives, cohort.hazard, direction)
    return beside(scores, correlation, random.standard_normal(lives.shape))


def _with_progression(cohort: Cohort, times: Array, ends_at_death: bool) -> Cohort:
    """The same patients, with the early event in the place of death."""
    found, dates = copy(cohort), times.astype(np.float32)
    found.lasts = np.minimum(dates, cohort.lasts)
    found.event = np.where(dates < cohort.lasts, dates, cohort.event if ends_at_death else np.inf)
    return found


def cohorts_of_patients(
    groups: Population,
    present: Flags,
    random: np.random.Generator,
    *,
    rates: Sequence[float],
    end: float,
    loss: float,
    null_ratio: float,
    direction: int,
    early: Normal | EarlyEvent,
    correlation: float,
    delay: float,
    follows_dropped: bool,
) -> Iterator[Statistics]:
    trial, first = EventTrial(groups, present.shape[1], end, loss), groups.sizes[:, :1]
    trial.recruit(rates[0], first * np.ones(present.shape[1]), random)
    scores = partial(_early_scores, direction=direction, correlation=correlation, random=random)
    if isinstance(early, EarlyEvent):
        own = [
            _with_progression(
                cohort,
                early.times(g, scores(cohort, cohort.place.shape[1]), cohort.hazard, correlation),
                early.ends_at_death,
            )
            for g, cohort in enumerate(trial.cohorts)
        ]
        is_open = groups.is_open(present.T).T
        trial.wait_until(month_of_event(own, is_open, (first * is_open).sum(axis=0)))
        for view, cohort in zip(own, trial.cohorts, strict=True):
            view.expected = cohort.expected
        found = scores_of(own, groups, present, trial.now, early.null_ratio)
        drawn = with_lots(standardised(found, early.direction), random)
    else:
        trial.wait_until(trial.now + first.sum() / rates[0] + delay)
        pairs = enumerate(zip(trial.cohorts, first[:, 0], strict=True))
        errors = [early.errors(g, scores(cohort, math.ceil(n))) for g, (cohort, n) in pairs]
        sums = (np.array([(one**power).sum(axis=1) for one in errors]) for power in (1, 2))
        drawn = early.test(next(sums), next(sums), first, random)
    yield drawn._replace(clock=trial.clock)
    selected, before = (
        [cohort.expected for cohort in trial.cohorts],
        np.zeros((2, 2, *present.shape)),
    )

    def alone() -> Array:
        heard = np.ones_like(present) if follows_dropped else present
        spans = [(0 * n, n) for n in selected]
        later = [(n, cohort.expected) for n, cohort in zip(selected, trial.cohorts, strict=True)]
        test = partial(scores_of, trial.cohorts, groups, now=trial.now, null_ratio=null_ratio)
        now = np.array([test(heard, between=spans), test(present, between=later)])
        gains = [increment(*pair, direction) for pair in zip(now, before, strict=True)]
        before[:] = now
        return np.array(gains)

    for rate, sizes in zip(rates[1:], groups.sizes.T[1:, :, None], strict=True):
        is_open = groups.is_open(present.T).T
        trial.recruit(rate, is_open * sizes, random)
        trial.wait_until(month_of_event(trial.cohorts, is_open, (sizes * is_open).sum(axis=0)))
        pooled = scores_of(trial.cohorts, groups, present, trial.now, null_ratio)
        yield with_lots(standardised(pooled, direction), random, alone)._replace(clock=trial.clock)
