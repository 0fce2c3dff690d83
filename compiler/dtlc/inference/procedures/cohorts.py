"""The planned test of survival, after one selection on an early outcome."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.goals import control_of
from dtlc.engines.paths import Paths
from dtlc.errors import DtlcError
from dtlc.events.rules.drop_the_loser import SuperiorityDropTheLoser
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference import evidence
from dtlc.inference.audit import Audit, ErrorCase
from dtlc.inference.boundaries import Updater
from dtlc.inference.intervals import Intervals, interval_at
from dtlc.inference.procedures.path_test import PathTest, keeps_one, planned_paths
from dtlc.inference.procedures.planned import Monitor, Procedure, at_level
from dtlc.inference.pvalues import LARGEST_P, SMALLEST_P
from dtlc.inference.replay import History
from dtlc.multiplicity.closure import Stepdown
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.designing import Designer, DesignFigures, with_futility
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.seamless import TwoCohorts
from dtlc.trial.spec import Spec

RATES = ("pwer", "fwer")


class CohortMonitor(Monitor):
    """It follows both error rates: one for the test, and each for a kind of interval."""

    def __init__(self, spec: Spec, updater: Updater, records: Records) -> None:
        plan = updater.plan
        assert isinstance(plan, TwoCohorts)
        self.tests, self.records = {rate: PathTest(spec, rate) for rate in RATES}, records
        self.paths = planned = planned_paths(spec, plan)
        held = self.tests[spec.error_rate]
        level = held.error(planned, plan.upper[1:]) if spec.upper else spec.nominal
        if not 1e-9 < level < 0.5:
            raise DtlcError(
                f"upper has an error rate of {level:.2g}, which is of no use: change it."
            )
        super().__init__(spec, replace(updater, control=replace(updater.control, alpha=level)))
        self.plans = {
            rate: replace(
                planned,
                upper=plan.upper[1:]
                if test is held
                else test.scaled(planned, plan.upper[1:], level),
            )
            for rate, test in self.tests.items()
        }
        self.upper = {rate: one.upper for rate, one in self.plans.items()}
        self.seen: list[tuple[float, float]] = []
        """At each analysis of survival: the information, and an arm's own share of it."""
        self.has_one = keeps_one(spec)

    def advance(self, z: Array, present: Flags, sizes: Array) -> tuple[Trial, Flags]:
        j, plan = sizes.shape[1] - 1, self.updater.plan
        if j:
            self._observe(j, present)
        upper = (math.inf, *self.upper[self.spec.error_rate])
        lower = (*map(min, plan.lower[:-1], upper), upper[-1])
        return replace(self.updater.sized(sizes), upper=upper, lower=lower), z > upper[j]

    def _observe(self, j: int, present: Flags) -> None:
        assert self.records.cohorts is not None
        self.has_one &= present.sum() == 1
        arms = [self.records.cohorts(k, j) for k in np.flatnonzero(present).tolist()]
        planned, before = self.plans["pwer"], self.seen[-1][0] if self.seen else 0.0
        information = max(float(np.mean([one.information for one in arms])), 1.001 * before)
        own = max(1 - one.control_share for one in arms)
        self.seen.append((information, own * (arms[0].first_share if self.has_one else 1)))
        course = list(self.seen)
        for total, variance in zip(planned.n_control[j:], planned.own[j:], strict=True):
            course.append((max(total, 1.02 * course[-1][0]), variance / total))
        self.paths = Paths.of(self.spec.arms, *zip(*course, strict=True))
        level = self.updater.control.alpha
        for rate, test in self.tests.items():
            used = self.upper[rate][: j - 1]
            self.upper[rate] = test.updated(self.paths, self.plans[rate], used, level)

    def finish(self, trial: Trial, sizes: Array) -> Trial:
        return trial

    def trials(self) -> int | None:
        return None

    def guarantees(self, history: History) -> list[Guarantee]:
        spec, alpha = self.spec, self.updater.control.alpha
        if spec.error_rate == "pwer":
            return [claims.pairwise(spec, history.trial, alpha)]
        return [self._familywise(history)]

    def _familywise(self, history: History) -> Guarantee:
        found = claims.after_selection(self.spec, self.updater.control.alpha, keeps_one(self.spec))
        if keeps_one(self.spec) and not evidence.kept_to_schedule(self.spec, history):
            return found.weakened(Weakness(Basis.NONE, "departed"))
        return found

    def audit(self, history: History) -> Audit:
        spec, paths, cases = self.spec, replace(self.paths, upper=history.trial.upper[1:]), []
        if spec.error_rate == "fwer" and spec.arms > 1:
            rule = SuperiorityDropTheLoser([spec.arms] * len(paths.upper), stop_when="any")
            cases.append(ErrorCase(paths, rule, self.tests["fwer"].error(paths, paths.upper), 1e-7))
        return Audit(paths, self.updater.control.alpha, not cases, cases, skipped=1, own=paths.own)

    def confidence(self, history: History, is_final: bool, is_resized: bool) -> Guarantee:
        (held,) = self.guarantees(history)
        return replace(held, about="interval", level=1 - 2 * held.level)

    def intervals(self, history: History, lasts: list[Contrast]) -> Intervals:
        stays = [len(row) - 1 for row in history.contrasts]
        found = (
            [
                interval_at(c, (math.inf, *self.upper[rate])[j])
                for c, j in zip(lasts, stays, strict=True)
            ]
            for rate in RATES
        )
        return Intervals(*found)

    def p_values(self, history: History, lasts: list[Contrast]) -> list[float | None]:
        upper = history.trial.upper
        pairs = zip(lasts, history.contrasts, strict=True)
        return [self._p_value(c.z, upper[1:], upper[len(row) - 1]) for c, row in pairs]

    def _p_value(self, z: float, upper: Numbers, own: float) -> float | None:
        """The error rate of the boundaries, scaled to reach z."""
        sided, alpha = self.spec.sided, self.updater.control.alpha
        if not 0 < own < math.inf:
            return None
        if (scale := (abs(z) if sided == 2 else z) / own) <= 0:
            return sided * LARGEST_P
        found = self.tests[self.spec.error_rate].error(self.paths, [scale * u for u in upper])
        low, high = (SMALLEST_P, alpha) if scale > 1 else (alpha * (1 + 1e-9), LARGEST_P)
        return sided * min(max(found, low), high)


class CohortProcedure(Procedure):
    @cached_property
    def test(self) -> PathTest:
        return PathTest(self.spec, self.spec.error_rate)

    def bounded(self, null: Trial) -> Trial:
        assert isinstance(null, TwoCohorts)
        upper = (math.inf, *self.test.planned(planned_paths(self.spec, null)))
        rule = load_pairwise(self.spec.rule)
        return with_futility(rule, replace(null, upper=upper), control_of(self.spec, rule))

    def described(
        self, designer: Designer, first: int, certain: bool
    ) -> tuple[DesignFigures, Stepdown]:
        null, _ = designer.null_trial(first)
        if not isinstance(null, TwoCohorts) or self.spec.error_rate == "pwer":
            return super().described(designer, first, certain)
        level = self.test.error(planned_paths(self.spec, null), null.upper[1:])
        return at_level(designer, first, certain, level), []

    def familywise(self, trial: Trial, level: float, null_is_worst: bool) -> Guarantee:
        if not isinstance(trial, TwoCohorts):
            return super().familywise(trial, level, null_is_worst)
        found = claims.after_selection(self.spec, level, keeps_one(self.spec))
        return found.provided(Condition.UPDATED if trial.cohort else Condition.EARLY_SHARE)

    def monitor(self, updater: Updater, stepdown: Stepdown, records: Records) -> Monitor:
        return CohortMonitor(self.spec, updater, records)
