"""Draw entries, survival and losses, and take the log-rank statistic when the events are in."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.simulation.outcomes import Population, Statistics, with_lots


class Cohort:
    """One group's patients in a batch of trials, as [trial, patient].

    Patient i enters as the group's expected number passes i and a random share of one more, as
    under blocked randomisation. So an entry can wait until the open groups are known.
    """

    def __init__(self, trials: int, hazard: float, loss: float) -> None:
        self.hazard, self.loss, self.expected = hazard, loss, np.zeros(trials)
        self.place, self.entry, self.lasts, self.event = np.zeros((4, trials, 0), dtype=np.float32)

    def recruit(self, now: Array, inflow: Array, end: float, random: np.random.Generator) -> None:
        """From now on at these rates. Patients who had not entered yet are given new dates."""
        most = self.expected + inflow * np.maximum(end - now, 0)
        known = self.place.shape[1]
        if (more := math.ceil(most.max()) - known) > 0:
            shape, leaving = (len(now), more), self.hazard + self.loss
            share = self.place[:, :1] if known else random.random((len(now), 1), np.float32)
            place = share + np.arange(known, known + more, dtype=np.float32)
            lasts = random.standard_exponential(shape, np.float32)
            lasts /= np.float32(leaving)
            event = lasts
            if self.loss:
                event = np.where(
                    random.random(shape, np.float32) * leaving < self.hazard, lasts, np.inf
                )
            fresh = (place, np.full(shape, np.inf, np.float32), lasts, event)
            old = (self.place, self.entry, self.lasts, self.event)
            self.place, self.entry, self.lasts, self.event = (
                map(np.hstack, zip(old, fresh, strict=True)) if known else fresh
            )
        start, so_far, gap = (
            column.astype(np.float32)[:, None]
            for column in (now, self.expected, 1 / np.maximum(inflow, 1e-20))
        )
        waiting = np.s_[:, max(0, math.floor(self.expected.min()) - 1) :]
        dates = self.place[waiting] - so_far
        is_due = dates >= 0
        dates *= gap
        dates += start
        np.putmask(dates, dates > end, np.inf)
        np.copyto(self.entry[waiting], dates, where=is_due)

    def event_dates(self, rows: Indices, is_open: Flags) -> NDArray[np.float32]:
        """A closed group's events never come."""
        dates = self.entry[rows] + self.event[rows]
        dates[~is_open] = np.inf
        return np.asarray(dates)

    def keys(
        self, rows: Flags, now: Array, is_arm: bool, between: tuple[Array, Array] | None = None
    ) -> NDArray[np.int32]:
        """Follow-up times as sortable integers, with the event and the group in the last bits.

        `between` keeps only the patients who entered as the number expected went through it.
        """
        start, end = between or (np.zeros(len(rows)), self.expected)
        first = math.floor(start[rows].min(initial=np.inf).clip(0, self.place.shape[1]))
        entered = np.s_[rows, first : math.ceil(end[rows].max(initial=0)) + 1]
        entry, month = self.entry[entered], now[rows, None].astype(np.float32)
        if between is not None:
            place = self.place[entered]
            entry[(place < start[rows, None]) | (place >= end[rows, None])] = np.inf
        keys = np.minimum(self.lasts[entered], month - entry).view(np.int32) & ~3
        keys |= (entry + self.event[entered] <= month).view(np.int8) * np.int8(2) + np.int8(is_arm)
        return np.asarray(keys)


def month_of_event(cohorts: Sequence[Cohort], is_open: Flags, wanted: Array) -> Array:
    """When each trial's open groups have `wanted` events, or their last if they have too few."""
    months = np.zeros(len(wanted))
    for number in np.unique(wanted[wanted > 0.5]):
        rows = np.flatnonzero(wanted == number)
        dates = np.hstack(
            [c.event_dates(rows, flags[rows]) for c, flags in zip(cohorts, is_open, strict=True)]
        )
        if (place := min(round(number), dates.shape[1]) - 1) < 0:
            continue
        dates.partition(place)
        months[rows] = dates[:, place]
        short = dates[is_short := dates[:, place] == np.inf]
        months[rows[is_short]] = short.max(axis=1, where=short < np.inf, initial=0)
    return months


def log_rank(arm: NDArray[np.int32], control: NDArray[np.int32], ratio: float) -> Array:
    """The score for the hazard ratio `ratio`, above 0 if the arm has more events; its variance."""
    # Inverted, the longest follow-up sorts first.
    keys = ~np.hstack([arm, control])
    keys.sort(axis=1)
    bits = ~keys.astype(np.int8)
    events = (bits & 2).astype(np.float32)
    at_risk = (bits & 1).astype(np.int32).cumsum(axis=1, dtype=np.int32).astype(np.float32)
    everyone = np.arange(1, keys.shape[1] + 1, dtype=np.float32)
    share = (
        at_risk * ratio / (everyone + at_risk * (ratio - 1)) if ratio != 1 else at_risk / everyone
    )
    expected = np.einsum("tp,tp->t", events, share)
    seen = (arm & 2).sum(axis=1, dtype=np.int32) // 2
    share *= 1 - share
    variance = np.einsum("tp,tp->t", events, share) / 2
    return np.array([seen - expected / 2, variance], dtype=float)


def standardised(scores: Array, direction: int) -> Array:
    """Single precision must not part two statistics that are equal."""
    return np.asarray(direction * (scores[0] / np.sqrt(np.maximum(scores[1], 1e-6))).round(5))


def increment(scores: Array, before: Array, direction: int) -> Array:
    """A stage with less than about one event's information shows nothing."""
    gained = scores - before
    return np.asarray(standardised(gained, direction) * (gained[1] > 0.05))


class EventTrial:
    """A batch of trials as their months go by. `means` are hazards, and `sizes` events."""

    def __init__(self, groups: Population, trials: int, end: float, loss: float) -> None:
        self.groups, self.end, self.now = groups, end, np.zeros(trials)
        self.cohorts = [Cohort(trials, float(hazard), loss) for hazard in groups.means]
        self.inflows = np.zeros((len(self.cohorts), trials))

    def recruit(self, rate: float, weights: Array, random: np.random.Generator) -> None:
        """From now on, shared among the groups by `weights[group, trial]`."""
        self.inflows = rate * weights / np.maximum(weights.sum(axis=0), 1e-300)
        for cohort, inflow in zip(self.cohorts, self.inflows, strict=True):
            cohort.recruit(self.now, inflow, self.end, random)

    def wait_until(self, month: Array) -> None:
        before, self.now = self.now, np.maximum(self.now, month)
        open_for = np.minimum(self.now, self.end) - np.minimum(before, self.end)
        for cohort, inflow in zip(self.cohorts, self.inflows, strict=True):
            cohort.expected = cohort.expected + inflow * open_for

    @property
    def clock(self) -> Array:
        return np.stack([self.now, sum(cohort.expected for cohort in self.cohorts)])


def scores_of(
    cohorts: Sequence[Cohort],
    groups: Population,
    present: Flags,
    now: Array,
    null_ratio: float,
    between: Sequence[tuple[Array, Array]] | None = None,
) -> Array:
    """[score or variance, arm, trial], of each arm that is present against its control."""
    is_open, scores = groups.is_open(present.T).T, np.zeros((2, *present.shape))
    spans: Sequence[tuple[Array, Array] | None] = between or [None for _ in cohorts]
    controls = [cohorts[i].keys(is_open[i], now, False, spans[i]) for i in range(groups.controls)]
    for k, rows in enumerate(present):
        own, group = k % groups.controls, groups.controls + k
        arm = cohorts[group].keys(rows, now, True, spans[group])
        scores[:, k, rows] = log_rank(arm, controls[own][rows[is_open[own]]], null_ratio)
    return scores


def survival(
    groups: Population,
    present: Flags,
    random: np.random.Generator,
    *,
    rates: Sequence[float],
    end: float,
    loss: float,
    null_ratio: float,
    direction: int,
) -> Iterator[Statistics]:
    """With too few events, the last one brings the analysis."""
    trial, scores = EventTrial(groups, present.shape[1], end, loss), np.zeros((2, *present.shape))
    for rate, added, (_, sizes) in zip(rates, groups.added.T, groups.stages(), strict=True):
        is_open = groups.is_open(present.T).T
        trial.recruit(rate, is_open * added[:, None], random)
        trial.wait_until(month_of_event(trial.cohorts, is_open, (sizes * is_open).sum(axis=0)))
        earlier, scores = scores, scores_of(trial.cohorts, groups, present, trial.now, null_ratio)
        alone = partial(increment, scores, earlier, direction)
        yield with_lots(standardised(scores, direction), random, alone)._replace(clock=trial.clock)
