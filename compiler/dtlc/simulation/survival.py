"""Draw entries, survival and losses, and take the log-rank statistic when the events are in."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.outcomes import Population, Statistics, with_lots


class Cohort:
    """One group's patients in a batch of trials, as [trial, patient].

    Patient i enters at a random moment while the group's expected number goes from i to i + 1,
    as under blocked randomisation. So an entry can wait until the open groups are known.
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
            place = random.random(shape, np.float32) + np.arange(
                known, known + more, dtype=np.float32
            )
            lasts = random.standard_exponential(shape, np.float32) / np.float32(leaving)
            event = lasts
            if self.loss:
                event = np.where(
                    random.random(shape, np.float32) * leaving < self.hazard, lasts, np.inf
                )
            fresh = (place, np.full(shape, np.inf, np.float32), lasts, event)
            old = (self.place, self.entry, self.lasts, self.event)
            self.place, self.entry, self.lasts, self.event = map(
                np.hstack, zip(old, fresh, strict=True)
            )
        start, so_far, gap = (
            column.astype(np.float32)[:, None]
            for column in (now, self.expected, 1 / np.maximum(inflow, 1e-20))
        )
        dates = start + (self.place - so_far) * gap
        dates[dates > end] = np.inf
        np.copyto(self.entry, dates, where=self.place >= so_far)

    def keys(self, rows: Flags, now: Array, is_arm: bool) -> NDArray[np.int32]:
        """Follow-up times as sortable integers, with the event and the group in the last bits."""
        entry, month = self.entry[rows], now[rows, None].astype(np.float32)
        keys = np.minimum(self.lasts[rows], month - entry).view(np.int32) & ~3
        keys |= (entry + self.event[rows] <= month).view(np.int8) * np.int8(2) + np.int8(is_arm)
        return np.asarray(keys)


def log_rank(arm: NDArray[np.int32], control: NDArray[np.int32], ratio: float) -> Array:
    """The score statistic for the hazard ratio `ratio`: above zero if the arm has more events."""
    keys = np.hstack([arm, control])
    keys.sort(axis=1)
    keys = keys[:, ::-1]
    in_arm, events = keys & 1, (keys & 2).astype(np.float32)
    at_risk = in_arm.cumsum(axis=1, dtype=np.int32).astype(np.float32)
    everyone = np.arange(1, keys.shape[1] + 1, dtype=np.float32)
    share = (
        at_risk * ratio / (everyone + at_risk * (ratio - 1)) if ratio != 1 else at_risk / everyone
    )
    expected = np.einsum("tp,tp->t", events, share)
    seen = np.count_nonzero(arm & 2, axis=1)
    share *= 1 - share
    variance = np.einsum("tp,tp->t", events, share) / 2
    return np.asarray((seen - expected / 2) / np.sqrt(np.maximum(variance, 1e-6)), dtype=float)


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
    """`means` are hazards, and `sizes` events. With too few, the last event brings the analysis."""
    trials = present.shape[1]
    cohorts, now = (
        [Cohort(trials, float(hazard), loss) for hazard in groups.means],
        np.zeros(trials),
    )
    for rate, added, sizes in zip(rates, groups.added.T, groups.sizes.T, strict=True):
        is_open = groups.is_open(present.T).T
        weights = is_open * added[:, None]
        inflows = rate * weights / np.maximum(weights.sum(axis=0), 1e-300)
        for cohort, inflow in zip(cohorts, inflows, strict=True):
            cohort.recruit(now, inflow, end, random)
        dates = np.hstack(
            [
                np.where(row[:, None], c.entry + c.event, np.inf)
                for c, row in zip(cohorts, is_open, strict=True)
            ]
        )
        dates.sort(axis=1)
        needed = np.minimum(sizes @ is_open, np.count_nonzero(dates < np.inf, axis=1)).astype(
            np.intp
        )
        before, now = (
            now,
            np.maximum(now, np.where(needed, dates[np.arange(trials), needed - 1], 0)),
        )
        for cohort, inflow in zip(cohorts, inflows, strict=True):
            cohort.expected += inflow * (np.minimum(now, end) - np.minimum(before, end))
        z = np.zeros(present.shape)
        for k, rows in enumerate(present):
            arm, control = cohorts[groups.controls + k], cohorts[k % groups.controls]
            z[k, rows] = log_rank(
                arm.keys(rows, now, True), control.keys(rows, now, False), null_ratio
            )
        recruited = sum(cohort.expected for cohort in cohorts)
        # Single precision must not part two statistics that are equal.
        yield with_lots(direction * z.round(5), random)._replace(clock=np.stack([now, recruited]))
