"""The log-rank test of any hazard ratio, on all the events so far or on what a stage adds."""

import math
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.datasets.survival import Snapshot
from dtlc.trial.endpoints.adjusting import Adjusted
from dtlc.trial.endpoints.contrast import LOG_LIMIT, Contrast
from dtlc.trial.endpoints.records import Piece
from dtlc.trial.endpoints.regression import COX, ScoreTest, WaldTest

LIMITS = (-LOG_LIMIT, LOG_LIMIT)


def _risk_sets(seen: Snapshot, stratum: int, pair: list[int]) -> Array:
    """At each time of an event: the arm's patients at risk and its events, then the control's."""
    groups = [(seen.group == group) & (seen.stratum == stratum) for group in pair]
    times, rows = np.unique(seen.time[seen.event & (groups[0] | groups[1])]), []
    for own in groups:
        rows.append(own.sum() - np.sort(seen.time[own]).searchsorted(times))
        rows.append(np.bincount(times.searchsorted(seen.time[own & seen.event]), None, len(times)))
    return np.array(rows, dtype=float)


class LogRank(NamedTuple):
    """By [arm or control, time of an event]."""

    at_risk: Array
    events: Array
    model: ScoreTest | WaldTest | None = None
    """With covariates: the test in the Cox model, whose score and variance then stand in."""

    @classmethod
    def of(cls, data: Dataset, seen: Snapshot, pair: list[int]) -> "LogRank":
        """In the strata that have both groups."""
        n = np.zeros((seen.stratum.max() + 1, len(data.variances)))
        np.add.at(n, (seen.stratum, seen.group), 1)
        strata = np.flatnonzero(data.shared_strata(n, pair)).tolist()
        rows = np.hstack([_risk_sets(seen, stratum, pair) for stratum in strata])
        return cls(rows[0::2], rows[1::2])

    def adjusted(self, data: Dataset, seen: Snapshot, pair: list[int], when: str) -> "LogRank":
        """Of the same patients. With no covariates it is as it was."""
        if not data.covariates:
            return self
        own = seen.without(~np.isin(seen.group, pair))
        test = Adjusted(data, COX, pair, when).test(own.rows, own.event.astype(float), own.time)
        return self._replace(model=test)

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
