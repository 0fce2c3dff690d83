"""The closed test: a closure over local tests that keep their conditional errors."""

import math
from dataclasses import replace

from dtlc.codegen.driver import load_pairwise
from dtlc.engines import crossing
from dtlc.engines.door import boundary_engine
from dtlc.engines.goals import control_of, design_job
from dtlc.engines.simulated import trials_behind
from dtlc.events.rules.reference import waits_at
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference import evidence
from dtlc.inference.audit import Audit, SetCourse, as_counted
from dtlc.inference.boundaries import Updater
from dtlc.inference.conditional_power import no_prospects
from dtlc.inference.findings import Cause, LateClaim, Prospects, SetFigures
from dtlc.inference.guarantees import OVERRULED, is_overruled
from dtlc.inference.procedures.conditional_error import ConditionalError, Intersection
from dtlc.inference.procedures.planned import ClosureMonitor, Monitor, Procedure
from dtlc.inference.procedures.resizing import ClosedResizer
from dtlc.inference.replay import History, Look
from dtlc.multiplicity.closure import AsPlanned, Closure, Stepdown
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.operating import pairwise_error
from dtlc.runtime.searches.boundaries import find_boundaries
from dtlc.runtime.searches.designing import Designer, DesignFigures, error_held
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Decide
from dtlc.trial.comparisons.records import Records
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.spec import Spec


class ClosedMonitor(ClosureMonitor):
    def __init__(self, spec: Spec, updater: Updater, stepdown: Stepdown) -> None:
        super().__init__(spec, updater)
        self.local = ConditionalError(spec, updater, stepdown)
        self.closure = Closure(self.local, updater.plan)
        self.deciding: list[list[float]] = []
        """At each analysis: the z above which each arm was superior, given the others' z."""

    def advance(self, z: Array, present: Flags, sizes: Array) -> tuple[Trial, Flags]:
        standing = [one for one in self.local.sets if not one.is_rejected]
        trial, j = self.local.observe(present, sizes), len(self.deciding)
        crossed = self.close(self.closure, j, z)
        self.deciding.append([_deciding(k, z[k], standing) for k in range(len(z))])
        return trial, crossed

    def trials(self) -> int | None:
        if self.local.is_simulated:
            return crossing.TRIALS
        return trials_behind(self.updater.fitted(self.updater.plan).rule)

    def guarantees(self, history: History) -> list[Guarantee]:
        spec, alpha = self.spec, self.updater.control.alpha
        found = claims.conditional_error(spec, history.trial, alpha)
        conditions = tuple(c for c in found.conditions if c != Condition.UPDATED)
        found = replace(found, conditions=conditions).weakened(
            *claims.simulated(self.trials(), alpha)
        )
        if is_overruled(spec, history):
            found = found.weakened(OVERRULED)
        if claims.has_one_ratio(spec):
            has_changed = evidence.has_changed_ratio(spec, history)
            if self.local.has_new_ratios and not has_changed:
                found = found.weakened(Weakness(Basis.APPROXIMATE, "new ratios"))
        else:
            has_changed = evidence.is_off_plan(spec, history) or not evidence.was_followed(history)
            has_changed |= bool(spec.data.n_to_come)
        return [found.weakened(Weakness(Basis.NONE, "changed ratio")) if has_changed else found]

    def audit(self, history: History) -> Audit:
        counted = as_counted(history.trial, self.spec.rule, self.spec.binding)
        sets = [SetCourse(one.arms, one.solved, one.errors) for one in self.local.sets]
        return Audit(
            counted, self.updater.control.alpha, False, sets=sets, models=self.local.models
        )

    def p_values(self, history: History, lasts: list[Contrast]) -> list[float | None]:
        return [None] * len(lasts)

    def prospects(self, history: History) -> tuple[Prospects, int | None]:
        if not history.looks[-1].onward.any():
            return no_prospects(history), None
        resizer = ClosedResizer(self.spec, history, self.local, self.found_at > 0)
        return resizer.prospects(), resizer.sized_for

    def can_still_win(self, history: History, arm: int) -> bool:
        return all(one.error != 0 for one in self.local.sets if arm in one.arms)

    def turns(self, look: Look, used: float, planned: float) -> bool:
        """For the set of all arms."""
        return bool((look.z.max() > used) != (look.z.max() > planned))

    def cause(self, history: History, arm: int, is_superior: bool) -> Cause:
        return "steps down" if is_superior else "set stands"

    def intersections(self) -> list[SetFigures]:
        return [one.figures() for one in self.local.sets]

    def upper_by_arm(self, history: History) -> list[list[float | None]]:
        """There is none once an arm has left, or is superior already."""
        return [
            [top if j < len(row) and math.isfinite(top) else None for j, top in enumerate(tops)]
            for row, *tops in zip(history.contrasts, *self.deciding, strict=True)
        ]

    def late_claims(self, history: History) -> list[LateClaim]:
        found = [
            LateClaim(k, at, self.deciding[at - 1][k] == -math.inf)
            for k, at in enumerate(self.found_at.tolist())
            if at
        ]
        return [c for c in found if c.on_earlier_z or c.analysis < len(history.contrasts[c.arm])]

    def lacked(self, history: History) -> dict[int, float]:
        lasts = {k: len(row) - 1 for k, row in enumerate(history.contrasts) if not self.found_at[k]}
        needed = {k: self.local.needed(k, j) for k, j in lasts.items()}
        upper = self.updater.plan.upper
        return {k: z for k, z in needed.items() if min(z, upper[lasts[k]]) < math.inf}


def _deciding(arm: int, z: float, standing: list[Intersection]) -> float:
    """The highest boundary of the arm's sets, but for those that only other arms rejected."""
    highest = -math.inf
    for one in (one for one in standing if arm in one.arms):
        upper = math.inf if one.upper[-1] is None else one.upper[-1]
        if z > upper or not one.is_rejected:
            highest = max(highest, float(upper))
    return highest


class ClosedProcedure(Procedure):
    is_compiled = False

    def stepdown(self, trial: Trial) -> Stepdown:
        """Every set has the futility boundary of the set of all arms."""
        spec, found = self.spec, []
        for arms in range(1, spec.arms):
            null = trial.with_arms(range(arms)).null
            engine = boundary_engine(spec, design_job(spec, null), quietly=True)
            futility = trial.lower[:-1] if engine.rule.futility else "none"
            control = replace(control_of(spec, engine.rule), futility=futility)
            found.append(
                list(find_boundaries(engine.rule, null, control, engine.tolerance)[0].upper)
            )
        return [*found, list(trial.upper)]

    def described(
        self, designer: Designer, first: int, certain: bool
    ) -> tuple[DesignFigures, Stepdown]:
        """It claims more than the rule's own events, so its errors are those of its sets."""
        designer.outcomes = replace(designer.outcomes, worst_at_global_null=True)
        own, (null, worst) = designer.described(first, certain), designer.null_trial(first)
        stepdown, binding = self.stepdown(null), self.spec.binding
        level = max(error_held(own), worst.fwer if worst else 0)
        alone = replace(
            null, upper=tuple(stepdown[0]), lower=tuple(map(min, null.lower, stepdown[0]))
        )
        pwer = pairwise_error(
            load_pairwise(self.spec.rule), designer.goal.control.counted(alone), 1e-9
        )
        figures = replace(
            own,
            pwer=pwer.total,
            fwer_global_null=level if binding else own.fwer_global_null,
            fwer_futility_ignored=None if binding else level,
            fwer_max=level,
            fwer_bound=level,
        )
        return figures, stepdown

    def tested(self, trial: Trial, stepdown: Stepdown, course: Decide) -> Decide:
        return Closure(AsPlanned(stepdown), trial).around(course)

    @property
    def may_stop_sooner(self) -> bool:
        """With an arm below the boundary of all arms."""
        rule, stop_at = self.spec.rule, set(self.spec.stop_at)
        if rule.superior_arms_leave or rule.schedule is None:
            return False
        waits = waits_at(rule)
        return bool(stop_at if waits is None else stop_at & set(waits))

    def familywise(self, trial: Trial, level: float, null_is_worst: bool) -> Guarantee:
        return claims.conditional_error(self.spec, trial, level)

    def monitor(self, updater: Updater, stepdown: Stepdown, records: Records) -> Monitor:
        return ClosedMonitor(self.spec, updater, stepdown)
