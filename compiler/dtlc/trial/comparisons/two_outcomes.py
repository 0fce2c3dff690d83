"""A trial whose interim analyses read an early outcome, and whose later ones the final outcome."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.layout import Layout
from dtlc.trial.comparisons.hypotheses import Comparisons
from dtlc.trial.comparisons.records import CohortCounts, Records
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import say_once
from dtlc.trial.data.survival import FollowUp
from dtlc.trial.endpoints.contrast import Contrast, Piece
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.log_rank import LogRank
from dtlc.trial.endpoints.two_groups import FEWEST, TwoGroups


def early_then_final(
    early: Records, final: Records, rows: Rows, endpoint: Endpoint, plan: Comparisons
) -> Records:
    """Only the last analysis reads the final outcome."""
    last, added, hypotheses = rows.stages - 1, final.added, plan.groups.hypotheses
    has_left = ((added.n + added.missing)[:, last] == 0) | (added.n[:, 0] == 0)

    def contrast(h: int, j: int) -> Contrast:
        if j < last:
            return early.contrast(h, j)
        for stage in (0, last):
            plan.check_present(rows, added.n, [hypotheses[h].arm], stage)
        return final.contrast(h, j)

    def estimate(h: int, j: int) -> Contrast:
        """An arm that left may have too few final outcomes."""
        with suppress(DtlcError):
            if added.n[list(hypotheses[h]), : j + 1].sum(axis=1).min() > 1:
                return final.contrast(h, j)
        return Contrast.of_estimate(math.nan, math.nan, endpoint.origin, 1)

    def sizes(is_open: Flags) -> Array:
        return np.where(has_left[:, None], early.sizes(is_open), final.sizes(is_open))

    notes = [*early.notes, *final.notes]
    return replace(final, contrast=contrast, sizes=sizes, final=estimate, notes=notes)


class Cohorts:
    """The first is all who had entered by the selection, and the second is the rest."""

    def __init__(
        self, early: Records, final: Records, rows: FollowUp, endpoint: Endpoint, plan: Comparisons
    ) -> None:
        self.interim, self.final, self.rows, self.plan = early, final, rows, plan
        self.null, self.direction = endpoint.origin, endpoint.direction
        self.last, self.notes = rows.stages - 1, [*early.notes, *final.notes]

    def patients(self, j: int, cohort: int) -> Rows:
        seen = self.rows.at(j)
        return seen.where((seen.stage > 0) == bool(cohort))

    def select(self, k: int, j: int, cohort: int) -> TwoGroups:
        when = f"in cohort {cohort + 1} at analysis {j + 1}"
        return self.plan.select(self.patients(j, cohort), k, when)

    def log_rank(self, k: int, j: int, cohort: int) -> LogRank | None:
        """None if the arm and the control have no event to compare."""
        data = self.select(k, j, cohort)
        can_compare = data.rows.outcome.any() and (data.n > 0).all(axis=1).any()
        return LogRank.of(data) if can_compare else None

    def tested(self, k: int, j: int, cohort: int) -> LogRank | None:
        """With any covariates. A cohort has no model until it has the events for one."""
        test = self.log_rank(k, j, cohort)
        if test is None or not self.rows.source.covariates:
            return test
        if test.events.sum() < FEWEST:
            say_once(
                self.notes, f"A cohort with under {FEWEST} events has no model, and so a z of 0."
            )
            return None
        return LogRank.adjusted(self.select(k, j, cohort))

    def pieces(self, i: int, heard: Flags) -> dict[int, Piece]:
        """One that adds no event has a z of 0, which is cautious."""
        (j, cohort), found = divmod(i + 2, 2), {}
        for k in np.flatnonzero(heard).tolist():
            self.plan.check_present(self.rows, self.final.added.n, [k + 1], 0)
            now, before = (self.tested(k, at, cohort) if at else None for at in (j, j - 1))
            new = (now.events.sum() if now else 0) - (before.events.sum() if before else 0)
            piece = now.since(before, self.null, self.direction) if now and new > 0 else None
            arm, control = self.plan.layout.sizes[[k + 1, 0], -1]
            nothing = Contrast.of_no_evidence(self.null, self.direction)
            found[k] = (piece or Piece(nothing, arm / (arm + control)))._replace(events=new)
        return found

    def counts(self, k: int, j: int) -> CohortCounts:
        patients, events, pair = np.zeros((2, 2)), np.zeros((2, 2)), [k + 1, 0]
        for cohort, place in np.ndindex(2, 2):
            seen = self.patients(j, cohort)
            own = seen.group == pair[place]
            patients[cohort, place], events[cohort, place] = own.sum(), seen.outcome[own].sum()
        tests = (self.log_rank(k, j, cohort) for cohort in (0, 1))
        contrasts = [test and test.contrast(self.null, self.direction) for test in tests]
        arm, control = self.plan.layout.sizes[pair, -1]
        information = events.sum() * arm * control / (arm + control) ** 2
        # At the margin, the control's part in a score's variance is the arm's share of the events.
        own, others = patients[0] * [math.exp(self.null), 1]
        share = own / (own + others)
        return CohortCounts(patients, events, contrasts, information, share)

    def contrast(self, k: int, j: int) -> Contrast:
        if not j:
            return self.interim.contrast(k, 0)
        self.plan.check_present(self.rows, self.final.added.n, [k + 1], 0)
        return self.final.contrast(k, j)

    def estimate(self, k: int, j: int) -> Contrast:
        """An arm that left at the selection has its first cohort, as far as that was followed."""
        if j:
            return self.final.contrast(k, j)
        with suppress(DtlcError):
            if (test := self.tested(k, self.last, 0)) is not None:
                return test.contrast(self.null, self.direction)
        return Contrast.of_estimate(math.nan, math.nan, self.null, 1)

    def sizes(self, is_open: Flags) -> Array:
        first = self.interim.sizes(is_open[:, :1])
        if is_open.shape[1] == 1:
            return first
        later = is_open.copy()
        later[:, 0] = is_open[:, 1]
        return np.hstack([first, self.final.sizes(later)[:, 1:]])

    def records(self) -> Records:
        final, plan = self.final, self.plan.layout
        assert final.counted is not None and final.survival is not None
        counted, seen, curve = final.counted.copy(), self.patients(self.last, 0), final.survival
        counted[:, 0] = seen.by_group(seen.outcome)
        # An arm that went on has recruited beside the control.
        recruits = np.maximum((final.added.n + final.added.missing)[0], 1e-9)
        paced = Layout(np.outer(plan.sizes[:, -1] / plan.sizes[0, -1], recruits.cumsum()), 1)
        return replace(
            final,
            contrast=self.contrast,
            sizes=self.sizes,
            counted=counted,
            spreads=None,
            survival=lambda group, j: curve(group, j or self.last),
            final=self.estimate,
            pieces=self.pieces,
            cohorts=self.counts,
            paced=paced,
            notes=self.notes,
        )
