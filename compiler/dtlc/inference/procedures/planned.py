"""The planned test, in which an arm crosses if its z is above the trial's one boundary.

Another procedure subclasses both classes, and overrides what it does in another way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dtlc.engines.simulated import trials_behind
from dtlc.events.rules.reference import has_usual_claims, reference_trial
from dtlc.guarantees import claims
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference.audit import Audit, ErrorCase, as_counted
from dtlc.inference.boundaries import TOLERANCE, Updater
from dtlc.inference.conditional_power import planned_prospects
from dtlc.inference.findings import (
    ArmEstimates,
    ByPair,
    Cause,
    CombinedSet,
    Harm,
    LateClaim,
    Prospects,
    SetFigures,
    Stagewise,
)
from dtlc.inference.guarantees import intervals, planned_errors
from dtlc.inference.intervals import Intervals, pooled_intervals
from dtlc.inference.pvalues import repeated_p
from dtlc.inference.replay import History, Look
from dtlc.multiplicity.closure import Closure, Stepdown
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.operating import familywise_error
from dtlc.runtime.searches.designing import Designer, DesignFigures
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Decide
from dtlc.trial.comparisons.records import Records
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.spec import Spec

EDITED = Weakness(Basis.NONE, "edited")


class Monitor:
    """A procedure at work on one real trial. After the replay, it says what its tests show."""

    allows_resizing = False
    """Whether a size may be chosen in view of the results."""
    has_one_boundary = True
    """Whether one boundary serves every arm, and so has a level and p-values of its own."""
    decides_on_z = True
    """Whether the rule's events in z tell the trial's course, as an unbiased estimate needs."""
    has_conditional_power = True

    def __init__(self, spec: Spec, updater: Updater) -> None:
        self.spec, self.updater = spec, updater

    def tail(self, history: History) -> float:
        """The chance with which an interval may miss, on each side."""
        return self.updater.control.alpha

    def advance(self, z: Array, present: Flags, sizes: Array) -> tuple[Trial, Flags]:
        # An interim boundary does not depend on the last one, which is costly to solve for.
        trial, j = self.updater.so_far(sizes), sizes.shape[1] - 1
        if j + 1 == self.spec.rule.analyses:
            trial = self._solved(sizes)
        return trial, z > trial.upper[j]

    def finish(self, trial: Trial, sizes: Array) -> Trial:
        return self._solved(sizes) if sizes.shape[1] < self.spec.rule.analyses else trial

    def _solved(self, sizes: Array) -> Trial:
        self.updater = self.updater.fitted(self.updater.sized(sizes))
        return self.updater.update(sizes)

    def claims(self, history: History) -> tuple[Flags, Flags]:
        """The arms that are superior, and recommended. A stop that was overruled claims nothing."""
        found = np.zeros((2, self.spec.arms), dtype=bool)
        for look in history.looks:
            is_overruled = look.onward & ~look.kept
            if not self.spec.ends_arm_by_arm:
                is_overruled[:] = look.onward.any() and not look.kept.any()
            found |= [look.superior, look.recommended] & ~is_overruled
        return found[0], found[1]

    def trials(self) -> int | None:
        """The simulated ones that lie behind the boundaries, if any."""
        is_needed = self.spec.error_rate == "fwer"
        return trials_behind(self.updater.rule) if is_needed else None

    def guarantees(self, history: History) -> list[Guarantee]:
        """Of the error rates. The one that is held is first."""
        return planned_errors(self.spec, history, self.trials())

    def as_edited(self, history: History, held: Guarantee) -> Guarantee:
        """The claim of the error rate, once the saved boundaries were changed by hand."""
        bound = held if self.has_one_boundary else None
        return replace(held, level=self.spec.alpha, weaknesses=(EDITED,), bound=bound)

    def audit(self, history: History) -> Audit:
        spec, updater, trial = self.spec, self.updater, history.trial
        counted, cases = as_counted(trial, spec.rule, spec.binding), []
        if spec.arms > 1 and (worst := updater.worst(trial)) is not None:
            is_own = not spec.tests_a_reference
            rule = spec.rule if is_own else reference_trial(spec.rule, spec.groups.are_equal)
            for one in dict.fromkeys((updater.control.counted(trial), worst.of(trial))):
                found = familywise_error(updater.rule, one, TOLERANCE, False)
                cases.append(ErrorCase(one, rule, found.total, found.error))
        return Audit(counted, updater.control.alpha, not cases, cases)

    def intervals(self, history: History, lasts: list[Contrast]) -> Intervals:
        return pooled_intervals(self.spec, history, lasts)

    def confidence(self, history: History, is_final: bool, is_resized: bool) -> Guarantee:
        """Of the intervals."""
        return intervals(self.spec, history, is_final, is_resized)

    def p_values(self, history: History, lasts: list[Contrast]) -> list[float | None]:
        """Two-sided, each is twice that of the side on which z lies."""
        sided, trial, updater = self.spec.sided, history.trial, history.updater
        worst, found = updater.worst(trial), []
        for contrast, row in zip(lasts, history.contrasts, strict=True):
            z = abs(contrast.z) if sided == 2 else contrast.z
            p = repeated_p(updater, trial, worst, history.sizes, len(row) - 1, z)
            found.append(None if p is None else sided * p)
        return found

    def harms(self, history: History) -> list[Harm]:
        """For a two-sided test: the arms below minus the boundary at their last analysis."""
        found = (Harm(k, len(row), row[-1].z) for k, row in enumerate(history.contrasts))
        return [one for one in found if one.z < -abs(history.trial.upper[one.analysis - 1])]

    def to_come(self, done: int) -> float | None:
        """What the first arm adds by the end, unless each group is to reach its planned size."""
        return self.spec.data.n_to_come

    def prospects(self, history: History) -> tuple[Prospects, int | None]:
        """With the arm for which a size was sought, if one was."""
        return planned_prospects(self.spec, history), None

    def can_still_win(self, history: History, arm: int) -> bool:
        """Of an arm that goes on: whether any later data could make it superior."""
        return min(history.trial.upper[len(history.looks) :]) < np.inf

    def turns(self, look: Look, used: float, planned: float) -> bool:
        """Whether the planned boundary would have given another decision."""
        kept, superior, _ = look.as_planned
        return bool((kept != look.kept).any() or (superior != look.superior).any())

    def cause(self, history: History, arm: int, is_superior: bool) -> Cause:
        """Why the arm's repeated interval can disagree with its decision."""
        if not has_usual_claims(self.spec.rule):
            return "own claims"
        z, j = history.contrasts[arm][-1].z, len(history.contrasts[arm]) - 1
        if not is_superior and z > history.trial.upper[j]:
            return "went on"
        if not is_superior and self.spec.error_rate == "fwer":
            return "for every arm"
        return "own boundaries"

    def intersections(self) -> Sequence[SetFigures | CombinedSet] | None:
        return None

    def stagewise(self) -> Stagewise:
        return Stagewise()

    def by_pair(self, history: History, estimates: ArmEstimates) -> ByPair:
        return ByPair()

    def upper_by_arm(self, history: History) -> list[list[float | None]] | None:
        return None

    def late_claims(self, history: History) -> list[LateClaim]:
        return []

    def lacked(self, history: History) -> dict[int, float]:
        return {}


class ClosureMonitor(Monitor):
    """What the closed tests share."""

    allows_resizing = True
    has_one_boundary = False

    def __init__(self, spec: Spec, updater: Updater) -> None:
        super().__init__(spec, updater)
        self.found_at = np.zeros(spec.arms, dtype=np.intp)
        """The analysis, from 1, at which each arm was found superior."""

    def close(self, closure: Closure, j: int, z: Array) -> Flags:
        """Returns the arms that cross."""
        crossed = closure.advance(j, z[:, None])[:, 0]
        self.found_at[closure.superior[:, 0] & (self.found_at == 0)] = j + 1
        return crossed

    def finish(self, trial: Trial, sizes: Array) -> Trial:
        return trial

    def claims(self, history: History) -> tuple[Flags, Flags]:
        superior, last = self.found_at > 0, history.looks[-1]
        if self.spec.ends_arm_by_arm:
            return superior, superior
        is_best = np.arange(len(superior)) == np.where(superior, last.z, -np.inf).argmax()
        return superior, superior & last.present & is_best & ~last.onward.any()

    def trials(self) -> int | None:
        return None


@dataclass(frozen=True)
class Procedure:
    spec: Spec
    is_compiled: ClassVar[bool] = True
    """Whether a generated program can solve for its boundaries."""

    def bounded(self, null: Trial) -> Trial:
        """With its boundaries. It is asked only where the trial `has_own_boundaries`."""
        raise NotImplementedError

    def stepdown(self, trial: Trial) -> Stepdown:
        """Any boundaries that it needs beside the trial's own."""
        return []

    def described(
        self, designer: Designer, first: int, certain: bool
    ) -> tuple[DesignFigures, Stepdown]:
        """The design with this first-stage size."""
        return designer.described(first, certain), []

    def tested(self, trial: Trial, stepdown: Stepdown, course: Decide) -> Decide:
        """What decides a batch of simulated trials, given the rule's own decisions."""
        return course

    @property
    def may_stop_sooner(self) -> bool:
        """Whether it can end the trial where the rule's own events would not."""
        return False

    def familywise(self, trial: Trial, level: float, null_is_worst: bool) -> Guarantee:
        return claims.familywise(self.spec, trial, level, null_is_worst)

    def start(self, plan: Trial, stepdown: Stepdown, records: Records) -> Monitor:
        """For a real trial, before its first analysis."""
        return self.monitor(Updater.of(self.spec, plan, records.spreads), stepdown, records)

    def monitor(self, updater: Updater, stepdown: Stepdown, records: Records) -> Monitor:
        return Monitor(self.spec, updater.at_own_level() if self.spec.upper else updater)


def at_level(designer: Designer, first: int, certain: bool, level: float) -> DesignFigures:
    """The design, where a theorem bounds its FWER."""
    designer.outcomes = replace(designer.outcomes, worst_at_global_null=True)
    return replace(designer.described(first, certain), fwer_max=level, fwer_bound=level)
