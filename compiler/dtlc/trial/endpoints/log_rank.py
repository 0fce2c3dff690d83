"""The log-rank test of any hazard ratio, on all the events so far or on what a stage adds."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.data.rows import Rows
from dtlc.trial.endpoints.adjusting import Adjusted
from dtlc.trial.endpoints.contrast import LOG_LIMIT, Contrast, Piece
from dtlc.trial.endpoints.regression import COX, ScoreTest, WaldTest
from dtlc.trial.endpoints.two_groups import TwoGroups

LIMITS = (-LOG_LIMIT, LOG_LIMIT)


def kaplan_meier(rows: Rows) -> tuple[Array, Array]:
    """The times from 0, and the share with no event from each on."""
    times, which = np.unique(rows.values["time"], return_inverse=True)
    at_risk = np.bincount(which)[::-1].cumsum()[::-1]
    free = np.cumprod(1 - np.bincount(which, rows.outcome) / at_risk)
    return np.append(0.0, times), np.append(1.0, free)


def _risk_sets(time: Array, is_event: Flags, is_arm: Flags) -> Array:
    """At each time of an event: the arm's patients at risk and its events, then the others'."""
    times, rows = np.unique(time[is_event]), []
    for own in (is_arm, ~is_arm):
        rows.append(own.sum() - np.sort(time[own]).searchsorted(times))
        rows.append(np.bincount(times.searchsorted(time[own & is_event]), None, len(times)))
    return np.array(rows, dtype=float)


class LogRank(NamedTuple):
    """By [arm or control, time of an event]."""

    at_risk: Array
    events: Array
    model: ScoreTest | WaldTest | None = None
    """With covariates: the test in the Cox model, whose score and variance then stand in."""

    @classmethod
    def of(cls, data: TwoGroups) -> "LogRank":
        """In the strata that have both groups."""
        rows, order = data.rows, np.argsort(data.rows.stratum, kind="stable")
        strata = np.split(order, np.bincount(rows.stratum).cumsum()[:-1])
        time, is_event, is_arm = rows.values["time"], rows.outcome > 0, rows.group == 0
        shared = compress(strata, data.shared_strata())
        table = np.hstack([_risk_sets(time[own], is_event[own], is_arm[own]) for own in shared])
        return cls(table[0::2], table[1::2])

    @classmethod
    def adjusted(cls, data: TwoGroups) -> "LogRank":
        """For any covariates."""
        plain = cls.of(data)
        if not data.rows.source.covariates:
            return plain
        return plain._replace(model=Adjusted(data, COX).test())

    def score(self, value: float) -> Array:
        """At a log ratio: the score, its variance corrected for ties, and the control's part."""
        at_risk, both, everyone = self.at_risk, self.events.sum(axis=0), self.at_risk.sum(axis=0)
        ties = np.where(both > 1, (everyone - both) / np.maximum(everyone - 1, 1), 1)
        share = at_risk[0] / (at_risk[0] + at_risk[1] * math.exp(-value))
        spread = share * (1 - share)
        score = self.events[0].sum() - both @ share
        found = np.array([score, both * ties @ spread, both * ties @ (spread * share)])
        if self.model is None:
            return found
        score, variance = self.model.score(value)
        return np.array([score, variance, variance * found[2] / max(found[1], 1e-300)])

    def contrast(self, null: float, direction: int) -> Contrast:
        if self.model is not None:
            return self.model.contrast(null, direction)

        def statistic(value: float) -> float:
            score, variance, _ = self.score(value).tolist()
            return score / math.sqrt(variance) if variance > 0 else 0.0

        return Contrast(statistic, LIMITS, null, direction)

    def since(self, before: "LogRank | None", null: float, direction: int) -> Piece | None:
        """None if it has no more information than before."""

        def scores(value: float) -> tuple[Array, Array]:
            now = self.score(value)
            return now, now if before is None else now - before.score(value)

        (_, whole, _), (_, gained, part) = scores(null)
        if gained <= 0:
            return None

        def statistic(value: float) -> float:
            now, (score, variance, _) = scores(value)
            # Far from the data the two variances can cross, and the gain must stay above zero.
            return float(score / math.sqrt(max(variance, 0.1 * gained / whole * now[1], 1e-300)))

        return Piece(Contrast(statistic, LIMITS, null, direction), float(part / gained))
