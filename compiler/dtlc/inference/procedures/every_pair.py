"""The test of a trial with no control, in which each pair of arms is held against one boundary."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dtlc.errors import DtlcError
from dtlc.events.decisions.by_pairs import as_square
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference.audit import Audit, ErrorCase
from dtlc.inference.boundaries import Updater, as_observed
from dtlc.inference.findings import ArmEstimates, ByPair, Harm, PairFigures, arm_numbers
from dtlc.inference.intervals import Intervals, interval_at
from dtlc.inference.pair_errors import AT_FIXED_SIZES, PairErrors
from dtlc.inference.procedures.planned import EDITED, Monitor, Procedure
from dtlc.inference.replay import History, Look
from dtlc.multiplicity.closure import Stepdown
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import pairwise_error
from dtlc.runtime.searches.boundaries import Family, NoSolution, solve_level
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records, while_open
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.spec import Spec

UNEVEN = 1.1
"""Arms whose sizes differ by more than this factor are not taken for equal in silence."""


def beats(look: Look, upper: float) -> Flags:
    """[k, m]: whether k was found better than m."""
    return np.asarray(as_square(look.z, look.present) > upper)


def dropped_by_rank(look: Look, upper: float) -> Flags:
    is_beaten = beats(look, upper).any(axis=0)
    return np.asarray(look.present & ~is_beaten & ~look.recommended & ~look.onward)


def _with_last(
    trial: Trial, error_of: Callable[[Trial], float], level: float, close: float
) -> Trial:
    """The last boundary takes whatever the others leave."""

    def at(last: float) -> Trial:
        return replace(trial, upper=(*trial.upper[:-1], last), lower=(*trial.lower[:-1], last))

    if trial.upper[-1] < math.inf and -2 * close <= error_of(trial) - level <= close / 100:
        return trial
    try:
        return at(solve_level(lambda z: error_of(at(z)), level, close, min(trial.upper[-1], 3.0)))
    except NoSolution:
        return at(math.inf)


class PairMonitor(Monitor):
    """Every error rate here is two-sided."""

    has_one_boundary = decides_on_z = has_conditional_power = False

    def __init__(self, spec: Spec, plan: Trial, records: Records) -> None:
        self.plan, self.records, self.errors = plan, records, PairErrors(spec, plan)
        spends = read_shape(spec.boundary)[0] in SPENDING and not spec.asked_upper
        super().__init__(spec, Updater(self.errors.family.rule, self.errors.control, plan, spends))
        if self.errors.control.error_rate == "fwer":
            self.errors.searches(plan)
        self.planned, self.used = self.errors.held(plan), list[float]()
        if not 1e-9 < self.planned.level < 0.999:
            raise DtlcError("upper has an error rate that no analysis can keep: change it.")
        self.limits: Numbers = ()
        """The z of the simultaneous intervals at each analysis, once the replay has ended."""
        self.interval_error = self.planned.level

    def advance(self, z: Array, present: Flags, sizes: Array) -> tuple[Trial, Flags]:
        assert self.records.counted is not None
        counted, j = while_open(self.records.counted, ~np.isnan(sizes)), len(self.used)
        seen = as_observed(self.spec.groups.layout(self.plan), counted).clip(0.5)
        sized = self._with_sizes(self.plan, seen, self.spec.error_rate == "fwer")
        upper, is_last = [*self.used, *self.plan.upper[j:]], j + 1 == len(self.plan.upper)
        rule, control = self.updater.rule, self.updater.control
        if self.updater.spends and not is_last and sized.n != self.plan.n:
            alone = pairwise_error(rule, control.counted(self.plan), 1e-10)
            upper[j] = Family(rule, sized, control).spending(alone.total).upper[j]
        trial = replace(sized, upper=tuple(upper), lower=tuple(map(min, self.plan.lower, upper)))
        trial = self._solved_last(trial) if is_last else trial
        self.used.append(trial.upper[j])
        return trial, np.abs(z) > trial.upper[j]

    def finish(self, trial: Trial, sizes: Array) -> Trial:
        trial = self._solved_last(trial) if sizes.shape[1] < len(trial.upper) else trial
        self.limits, self.interval_error = self._limits(trial)
        return trial

    def _with_sizes(self, plan: Trial, sizes: Array, is_joint: bool) -> Trial:
        """Equal arms are taken at their mean size, unless each pair's error is held by itself."""
        if self.spec.calendar.counts_events:
            # An arm's events depend on its hazard, and a pair's information only on their total.
            sizes = np.array(plan.n) * (sizes.sum(axis=0) / np.sum(plan.n, axis=0))
        elif plan.has_equal_arms and is_joint:
            sizes = np.tile(1 / (1 / sizes).mean(axis=0), (len(sizes), 1))
        return replace(plan, n=tuple(map(tuple, sizes.round(9).tolist())))

    def _solved_last(self, trial: Trial) -> Trial:
        close = 1e-4 if self.planned.trials else self.errors.tolerance
        return _with_last(trial, lambda one: self.errors.held(one).level, self.planned.level, close)

    def _limits(self, trial: Trial) -> tuple[Numbers, float]:
        """For intervals that hold together whichever arms are kept, and their error rate."""
        errors = self.errors
        if errors.control.error_rate == "fwer" and errors.is_bound:
            return trial.upper, self.planned.level
        level = self.planned.level if self.spec.upper else 2 * self.spec.nominal
        close = errors.tolerance if errors.undropped.is_exact else level / 300

        def scaled(factor: float) -> Trial:
            return replace(self.plan, upper=tuple(max(factor, 1e-3) * u for u in self.plan.upper))

        def error_of(one: Trial) -> float:
            return errors.bound(one).level

        planned = scaled(solve_level(lambda factor: error_of(scaled(factor)), level, close, 1.1))
        sized = self._with_sizes(planned, np.array(trial.n), True)
        return _with_last(sized, error_of, level, close).upper, level

    def claims(self, history: History) -> tuple[Flags, Flags]:
        last = history.looks[-1]
        alone = last.superior & ~last.onward.any()
        return alone, alone

    def trials(self) -> int | None:
        return None

    def tail(self, history: History) -> float:
        return self.interval_error / 2

    def guarantees(self, history: History) -> list[Guarantee]:
        errors, trial = self.errors, history.trial
        held = errors.guarantee(
            trial, max(errors.held(trial), self.planned, key=lambda one: one.level)
        )
        if Condition.RULE in held.conditions and not all(map(self._keeps_the_claim, history.looks)):
            held = replace(
                held.weakened(Weakness(Basis.NONE, "departed")), bound=self._bound(trial)
            )
        return [held.weakened(*self._uneven(history))]

    def as_edited(self, history: History, held: Guarantee) -> Guarantee:
        bound = claims.at_true_level(self.spec, self._bound(history.trial))
        return replace(held.weakened(EDITED), bound=bound)

    def _bound(self, trial: Trial) -> Guarantee:
        return self.errors.claim(self.errors.bound(trial.ignoring_futility()), True)

    def _keeps_the_claim(self, look: Look) -> bool:
        """To stop is always safe, and so is to pass an inner boundary that does not bind."""
        ignores_inner = not self.errors.binds and (look.onward == look.recommended).all()
        return look.was_followed or not look.onward.any() or bool(ignores_inner)

    def _uneven(self, history: History) -> list[Weakness]:
        if not self.plan.has_equal_arms or self.spec.calendar.counts_events:
            return []
        assert self.records.counted is not None
        seen = while_open(self.records.counted, history.is_open)
        is_uneven = (np.nanmax(seen, axis=0) > UNEVEN * np.nanmin(seen, axis=0)).any()
        return [Weakness(Basis.APPROXIMATE, "mean size")] if is_uneven else []

    def confidence(self, history: History, is_final: bool, is_resized: bool) -> Guarantee:
        found = Guarantee("interval", 1 - self.interval_error, ("arms kept",), AT_FIXED_SIZES)
        bound = self.errors.undropped
        trials = None if bound.is_exact or self.spec.arms == 2 else bound.trials
        return found.weakened(
            *claims.simulated(trials, self.interval_error), *self._uneven(history)
        )

    def intervals(self, history: History, lasts: list[Contrast]) -> Intervals:
        jointly = [interval_at(row[-1], self.limits[len(row) - 1]) for row in history.contrasts]
        return Intervals([None] * len(lasts), jointly)

    def p_values(self, history: History, lasts: list[Contrast]) -> list[float | None]:
        return [None] * len(lasts)

    def harms(self, history: History) -> list[Harm]:
        return []

    def by_pair(self, history: History, estimates: ArmEstimates) -> ByPair:
        looks = list(zip(history.looks, history.trial.upper, strict=False))
        pairs: list[PairFigures] = [
            {
                "arms": [k + 1, m + 1],
                "analysis": len(history.contrasts[h]),
                "z": [contrast.z for contrast in history.contrasts[h]],
                "estimate": estimates.estimate[h],
                "simultaneous_interval": estimates.simultaneous_interval[h],
            }
            for h, (k, m) in enumerate(self.spec.groups.hypotheses)
        ]
        return ByPair(
            beats=(np.argwhere(np.any([beats(*look) for look in looks], axis=0)) + 1).tolist(),
            dropped_by_rank=arm_numbers(np.any([dropped_by_rank(*look) for look in looks], axis=0)),
            pairs=pairs,
        )

    def audit(self, history: History) -> Audit:
        errors, family, trial = self.errors, self.errors.family, history.trial
        level, counted = self.guarantees(history)[0].level, errors.control.counted(trial)
        if errors.control.error_rate == "pwer" and self.spec.arms > 2:
            return Audit(counted, level, True)
        held = errors.held(trial)
        played = counted.with_effects(family.effects(counted, held.case or counted.effects))
        played = played.ignoring_futility() if family.is_bound else played
        case = ErrorCase(played, family.problem.rule, held.estimate, held.error)
        return Audit(counted, level, False, [case])


class PairProcedure(Procedure):
    def start(self, plan: Trial, stepdown: Stepdown, records: Records) -> Monitor:
        return PairMonitor(self.spec, plan, records)
