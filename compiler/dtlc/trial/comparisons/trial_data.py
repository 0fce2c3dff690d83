"""A trial's data, read once, and from them every hypothesis's test at every analysis."""

from dataclasses import dataclass, replace

import numpy as np

from dtlc.trial.comparisons.by_date import by_date
from dtlc.trial.comparisons.by_estimate import by_estimate
from dtlc.trial.comparisons.by_stage import by_stage
from dtlc.trial.comparisons.hypotheses import Comparisons
from dtlc.trial.comparisons.records import Records
from dtlc.trial.comparisons.two_outcomes import Cohorts, early_then_final
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.survival import FollowUp
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.estimates import Estimates


@dataclass(frozen=True)
class Observed:
    endpoint: Endpoint
    rows: Rows

    def records(self, plan: Comparisons) -> Records:
        """The form of the data says how they are cut at an analysis, whatever the design."""
        if isinstance(self.rows, FollowUp):
            return by_date(self.rows, self.endpoint, plan)
        if isinstance(self.rows, Estimates):
            return by_estimate(self.rows, self.endpoint, plan)
        return by_stage(self.rows, self.endpoint, plan)


@dataclass(frozen=True)
class TrialData:
    source: Dataset
    final: Observed | None
    """None until an analysis is to read it."""
    early: Observed | None = None

    def records(self, plan: Comparisons) -> Records:
        if self.early is None:
            assert self.final is not None
            return self.final.records(plan)
        variances = np.full(len(plan.variances), self.early.endpoint.sd[0] ** 2)
        early = self.early.records(replace(plan, variances=variances))
        if self.final is None:
            return replace(early, spreads=None, pieces=None)
        # An arm that left needs no final outcomes, and which arms left is not yet known.
        with np.errstate(invalid="ignore", divide="ignore"):
            final = self.final.records(replace(plan, excuses_arms=True))
        if isinstance(self.final.rows, FollowUp):
            return Cohorts(early, final, self.final.rows, self.final.endpoint, plan).records()
        return early_then_final(early, final, self.final.rows, self.final.endpoint, plan)
