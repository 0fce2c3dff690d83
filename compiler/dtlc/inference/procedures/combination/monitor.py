"""The closed combination test, at work on one real trial."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from dtlc.errors import DtlcError
from dtlc.events.rules.reference import has_usual_claims
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference import evidence
from dtlc.inference.audit import Audit, CombinedPiece
from dtlc.inference.boundaries import Updater
from dtlc.inference.conditional_power import no_prospects
from dtlc.inference.findings import (
    Bounds,
    Cause,
    CombinedSet,
    Harm,
    LateClaim,
    Prospects,
    Stagewise,
)
from dtlc.inference.intervals import Intervals
from dtlc.inference.procedures.combination.intervals import combined_interval
from dtlc.inference.procedures.combination.power import CombinedResizer
from dtlc.inference.procedures.one_arm import OneArm
from dtlc.inference.procedures.planned import ClosureMonitor, Monitor
from dtlc.inference.replay import History, Look
from dtlc.multiplicity.closure import Closure, members, sets_of
from dtlc.multiplicity.combination import Combination, StageData, by_piece
from dtlc.multiplicity.intersections import LOWEST, IntersectionTest
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records
from dtlc.trial.endpoints.contrast import Contrast, Piece
from dtlc.trial.endpoints.two_groups import FEWEST
from dtlc.trial.spec import Spec
from dtlc.trial.testing import CombinationTest

HEAVY = 0.15
"""A cohort's piece with more weight than this must have enough events."""


class CombinationMonitor(ClosureMonitor):
    def __init__(
        self, spec: Spec, updater: Updater, records: Records, test: CombinationTest, one_arm: OneArm
    ) -> None:
        plan = updater.plan
        control = replace(updater.control, alpha=one_arm.level(plan.upper))
        super().__init__(spec, replace(updater, control=control))
        self.records, self.test, self.one_arm = records, test, one_arm
        self.local = Combination(one_arm.weights, by_piece(plan.upper, one_arm.slots))
        self.closure, self.holds = Closure(self.local, plan), members(spec.arms)
        self.decides_on_z = min(plan.upper[:-1], default=math.inf) == math.inf
        self.presence: list[Flags] = []
        self.pieces: list[dict[int, Piece]] = []
        self.shares: list[Numbers] = []

    def advance(self, z: Array, present: Flags, sizes: Array) -> tuple[Trial, Flags]:
        j, plan = len(self.presence), self.updater.plan
        self.presence.append(present)
        trial = replace(self.updater.sized(sizes), upper=plan.upper, lower=plan.lower)
        if j not in self.one_arm.ends:
            return trial, np.zeros_like(present)
        for stage in (slot.stage for slot in self.one_arm.slots if slot.analysis == j):
            self._add_piece(stage, self.presence[stage] if self.test.hears_dropped else present)
        return trial, self.close(self.closure, j, z)

    def _add_piece(self, stage: int, heard: Flags) -> None:
        assert self.records.pieces is not None
        j, z, recruited = len(self.pieces), np.full(len(heard), -np.inf), self.presence[stage]
        try:
            pieces = self.records.pieces(j, heard)
        except DtlcError as error:
            if not self.test.follow_dropped:
                raise
            cause = "With follow_dropped, every arm needs final outcomes in each of its stages."
            raise DtlcError(f"{cause} {error}") from None
        z[heard] = [piece.contrast.z for piece in pieces.values()]
        self.pieces.append(pieces)
        self.shares.append(self._shares(stage, pieces, recruited))
        test = IntersectionTest(self.test.intersection_test, self.shares[j])
        self.local.stages.append(StageData(z[:, None], recruited[:, None], test))

    def _shares(self, j: int, pieces: dict[int, Piece], recruited: Flags) -> Numbers:
        """A silent arm's is that of its recruits, and lower if the other arms' have proved so."""
        found = np.zeros(len(recruited))
        if len(pieces) < recruited.sum():
            added = self.records.added
            parts = np.square(self.spec.sd) / np.maximum((added.n + added.missing)[:, j], 1)
            found = recruited * parts[0] / (parts[0] + parts[1:])
            found *= min(1.0, *(piece.share / found[k] for k, piece in pieces.items()))
        found[list(pieces)] = [piece.share for piece in pieces.values()]
        return tuple(found.tolist())

    def claims(self, history: History) -> tuple[Flags, Flags]:
        if has_usual_claims(self.spec.rule):
            return super().claims(history)
        return Monitor.claims(self, history)

    def guarantees(self, history: History) -> list[Guarantee]:
        spec, records = self.spec, self.records
        found = claims.combination(spec, self.updater.control.alpha, records.has_increments)
        if records.counted is None and self.test.intersection_test == "dunnett" and spec.arms > 1:
            found = found.provided(Condition.SHARES)
        is_checked = Condition.RATIO in found.conditions and records.counted is not None
        if is_checked and evidence.has_changed_ratio(spec, history):
            found = found.weakened(Weakness(Basis.NONE, "increments"))
        counts = zip(self.pieces, self.one_arm.weights, strict=False)
        if any(
            w > HEAVY and min(one.events for one in each.values()) < FEWEST for each, w in counts
        ):
            found = found.weakened(Weakness(Basis.NONE, "few events", (FEWEST,)))
        return [found]

    def audit(self, history: History) -> Audit:
        one_arm = self.one_arm
        read = zip(one_arm.slots, one_arm.weights, self.local.stages, self.shares, strict=False)
        pieces = [
            CombinedPiece(*slot, weight, stage.z[:, 0] > -np.inf, stage.recruited[:, 0], shares)
            for slot, weight, stage, shares in read
        ]
        trial = replace(one_arm.null, upper=history.trial.upper).ignoring_futility()
        return Audit(trial, self.updater.control.alpha, True, pieces=pieces, is_combined=True)

    def confidence(self, history: History, is_final: bool, is_resized: bool) -> Guarantee:
        (held,) = self.guarantees(history)
        return replace(held, about="interval", level=1 - 2 * held.level)

    def intervals(self, history: History, lasts: list[Contrast]) -> Intervals:
        def interval(k: int, is_joint: bool) -> Bounds:
            j = len(history.contrasts[k]) - 1
            if history.trial.upper[j] == math.inf:
                return None
            own = [pieces[k].contrast for pieces in self.pieces[: self.one_arm.ends[j] + 1]]
            return combined_interval(self.local, k, own, lasts[k], is_joint)

        arms = range(self.spec.arms)
        return Intervals(*([interval(k, is_joint) for k in arms] for is_joint in (False, True)))

    def _sides(self) -> list[Array]:
        """The combined z by [analysis, set]: for benefit, and in a two-sided test for harm."""
        mirrored = [
            stage._replace(z=np.where(stage.z > -np.inf, -stage.z, stage.z))
            for stage in self.local.stages
        ]
        tests = self.local, Combination(self.local.weights, self.local.upper, mirrored)
        return [test.combined(test.every_set()) for test in tests[: self.spec.sided]]

    def p_values(self, history: History, lasts: list[Contrast]) -> list[float | None]:
        sides, found = self._sides() if self.pieces else [], list[float | None]()
        for own in self.holds:
            each = [self.one_arm.repeated_p(z[:, own], self.updater.plan.upper) for z in sides]
            found.append(min((len(sides) * p for p in each if p is not None), default=None))
        return found

    def harms(self, history: History) -> list[Harm]:
        if not self.pieces:
            return []
        upper, found = self.local.upper, []
        z = self._sides()[1]
        is_rejected = np.logical_or.accumulate(z > np.array(upper[: len(z)])[:, None])
        for k, own in enumerate(self.holds):
            if (is_worse := is_rejected[:, own].all(axis=1)).any():
                i = int(is_worse.argmax())
                analysis = self.one_arm.slots[i].analysis + 1
                found.append(Harm(k, analysis, -self._deciding(z, own)[i]))
        return found

    def _deciding(self, z: Array, sets: Flags) -> list[float]:
        """At each analysis, the lowest z of these sets that still stood. With none, it is inf."""
        found, sets = [], sets.copy()
        for row, upper in zip(z, self.local.upper, strict=False):
            found.append(float(row[sets].min(initial=math.inf)))
            sets &= row <= upper
        return found

    def to_come(self, done: int) -> float | None:
        """A stage's weight is fixed, so it keeps its planned size whatever the earlier ones had."""
        planned = self.updater.plan.n[0]
        usual = None if self.spec.reads.are_two else planned[-1] - planned[done - 1]
        return self.spec.data.n_to_come or usual

    def prospects(self, history: History) -> tuple[Prospects, int | None]:
        if not history.looks[-1].onward.any():
            return no_prospects(history), None
        name, superior = self.test.intersection_test, self.found_at > 0
        resizer = CombinedResizer(self.spec, history, self.local, superior, name, self.shares)
        return resizer.prospects(self.to_come(len(history.looks))), resizer.sized_for

    def can_still_win(self, history: History, arm: int) -> bool:
        """No later stage makes up for a p-value of 1."""
        if not self.pieces:
            return True
        by_stage = self.local.every_set()
        standing = self.holds[arm] & ~self.local.crosses(by_stage)
        return bool((by_stage[:, standing] > LOWEST).all())

    def turns(self, look: Look, used: float, planned: float) -> bool:
        return False

    def cause(self, history: History, arm: int, is_superior: bool) -> Cause:
        if not is_superior:
            return "own claims" if self.found_at[arm] else "set stands"
        i = self.one_arm.ends[len(history.contrasts[arm]) - 1]
        has_fallen = self._sides()[0][i, arm - self.spec.arms] <= self.local.upper[i]
        return "found earlier" if has_fallen else "all arms"

    def intersections(self) -> list[CombinedSet]:
        sets, done = sets_of(self.spec.arms), len(self.presence)
        by_stage = self.local.every_set() if self.pieces else np.full((done, len(sets)), -np.inf)
        p, z = (
            np.where(by_stage > -np.inf, table, np.array(None)).T.tolist()
            for table in (ndtr(-by_stage), self.local.combined(by_stage))
        )
        return [
            {"arms": [k + 1 for k in one], "rejected": rejected, "p": own_p, "z": own_z}
            for one, rejected, own_p, own_z in zip(
                sets, self.local.crosses(by_stage).tolist(), p, z, strict=True
            )
        ]

    def stagewise(self) -> Stagewise:
        own, adjusted = np.full((2, self.spec.arms, len(self.presence)), np.inf)
        if self.pieces:
            own, z = np.hstack([stage.z for stage in self.local.stages]), self._sides()[0]
            deciding = np.array([self._deciding(z, sets) for sets in self.holds])
            for j, i in self.one_arm.ends.items():
                if i < len(z):
                    adjusted[:, j] = np.where(self.presence[j], deciding[:, i], np.inf)
        stage_z, adjusted_z = (
            np.where(np.isfinite(table), table, np.array(None)).tolist()
            for table in (own, adjusted)
        )
        figures = self.test.figures(self.updater.plan)
        return Stagewise(**figures, stage_z=stage_z, adjusted_z=adjusted_z)

    def late_claims(self, history: History) -> list[LateClaim]:
        superior, stays = self.claims(history)[0], [*map(len, history.contrasts)]
        found = enumerate(self.found_at.tolist())
        return [
            LateClaim(k, at, at > stays[k]) for k, at in found if superior[k] and at != stays[k]
        ]
