"""Find a trial's size and level: normal theory proposes, and the real test confirms or corrects."""

import math
from contextlib import suppress
from dataclasses import replace

from dtlc.engines.corrected import NO_CORRECTION, Correction
from dtlc.engines.door import Engine, boundary_engine, engine_for
from dtlc.engines.goals import design_job, goal_of
from dtlc.engines.problem import Problem
from dtlc.events.rule import one_by_one
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.pairs import PairDesigner
from dtlc.planning.platform import FirstClaimDesigner
from dtlc.planning.sampled import ProcedureDesigner, slope_in_log_size
from dtlc.planning.setup import Setup
from dtlc.planning.true_level import (
    MOST_LEVELS,
    is_exceeded,
    is_mild,
    lowered,
    rounded_level,
    true_error,
)
from dtlc.planning.true_power import (
    CLOSE,
    FEWEST_TRIALS,
    TrueChance,
    allowance_for_t,
    batch_for,
    needs_simulation,
    power_of,
    simulated_power,
    work_of,
)
from dtlc.runtime.operating import increments
from dtlc.runtime.searches.boundaries import NoSolution, probit, solve_level
from dtlc.runtime.searches.designing import Designer, check_futility
from dtlc.runtime.searches.discrete import CountsDesigner
from dtlc.runtime.searches.sample_size import MAX_FIRST_SIZE
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

MOST_SIZES, MOST_BATCHES, EASINGS = 12, 4, 3
NEAR, NEAR_IN_EVENTS = 0.04, 0.1
"""A correction serves for sizes within this share of the one at which it was found.

The log-rank test follows normal theory's curve further than a test of sparse counts does.
"""
DOUBT_WORK = 1_000_000
"""The most that is spent on a power that is neither clearly close nor clearly not."""
HASTY_SECONDS = 2.0


class Sizing:
    """A design that `is_alternative` to another takes less time over its simulations."""

    def __init__(self, spec: Spec, is_alternative: bool = False) -> None:
        self.spec, self.is_alternative = spec, is_alternative
        self.is_level_fixed = spec.nominal_alpha is not None or spec.upper is not None
        self.engine, self.is_exact = _engine(spec, is_alternative)
        self.correction, self.is_certain = NO_CORRECTION, False
        self.power: TrueChance | None = None
        """The latest simulation of the patients, if there was one."""
        self.error: TrueChance | None = None
        """The true error rate of the design, for one side, if it was measured."""
        self._solve_at(spec.nominal)

    @property
    def basis(self) -> Spec:
        """What the designer works on."""
        return self.spec if self.is_exact else self.spec.approximate

    def _solve_at(self, nominal: float) -> None:
        self.spec = self.spec.at_level(nominal)
        self.designer = designer_for(self.basis, self.engine)
        self.uncorrected = self.designer.outcomes
        self._correct(self.correction)

    def _correct(self, correction: Correction) -> None:
        self.correction, self.designer.outcomes = correction, correction.of(self.uncorrected)

    def setup(self, first: int) -> Setup:
        """Under the least favourable configuration."""
        spec, null = self.spec, self._null(first)
        check_futility(null)
        lfc = spec.target.scenario(null, "lfc", self._worst_placed(first))
        sizes = self.designer.goal.allocation.sizes(first)
        return Setup(lfc, sizes, procedure_of(spec).stepdown(null), spec.nominal)

    def size(self) -> int:
        """The size that the designer searches over: as a rule, the first stage's."""
        first, before = self._with_power(), self.spec.nominal
        for _ in range(0 if self.is_level_fixed else MOST_LEVELS):
            self.measure_error(first)
            if self.error is None or not is_exceeded(self.spec, self.error):
                break
            before = self.spec.nominal
            self._solve_at(lowered(self.spec, self.error))
            first = self._with_power()
            if is_mild(self.spec, before):
                self.error = self.error._replace(value=self.spec.alpha)
                break
        return self._eased(first, before) if self.is_exact and self.spec.nominal < before else first

    def _eased(self, first: int, too_high: float) -> int:
        """An exact error rate jumps, so a higher level may hold alpha in a smaller trial."""
        holds = self.spec.nominal
        best = first, holds
        for _ in range(EASINGS):
            self._solve_at(level := rounded_level(self.spec, (holds + too_high) / 2))
            self.measure_error(size := self._with_power())
            if self.error and is_exceeded(self.spec, self.error):
                too_high = level
            else:
                holds, best = level, (size, level) if size <= best[0] else best
        self._solve_at(best[1])
        self.measure_error(first := self._with_power())
        return first

    def measure_error(self, first: int) -> None:
        if self.spec.outcomes.are_patients:
            null, worst = self.designer.null_trial(first)
            if self.is_exact and self.spec.error_rate == "fwer":
                worst = self.designer.largest_error(null, worst)
            self.error = true_error(self.spec, null, worst)

    def _null(self, first: int) -> Trial:
        return self.designer.null_trial(first)[0]

    def confirms(self, first: int) -> bool:
        """Whether a size that an earlier simulation found may stand in for the search."""
        if not 0 < first <= MAX_FIRST_SIZE:
            return False
        if not self._is_simulated(first):
            return isinstance(self.designer, ProcedureDesigner) and self.designer.confirms(first)
        setup = self.setup(first)
        trials = max(FEWEST_TRIALS, batch_for(self.spec, setup.trial) // 8)
        self.power = simulated_power(self.spec, setup, setup.best, trials)
        slack = CLOSE + 4 * self.power.error
        return -slack < self.power.value - self.spec.power < slack + self._slope / first

    def keep(self, first: int) -> None:
        """Give the figures of a size that was found before."""
        self._allow_for_t(first)
        self.is_certain = False
        if self._is_simulated(first):
            self._stands(first)

    @property
    def size_error(self) -> float | None:
        """Of the size that was searched, as a share of it, where a simulation found it."""
        if self.power and self.correction.factor != 1:
            return self.power.error / self._slope
        return None

    @property
    def _slope(self) -> float:
        return slope_in_log_size(self.designer.goal)

    def _is_simulated(self, first: int) -> bool:
        is_real = self.spec.outcomes.are_patients and not self.is_exact
        return is_real and needs_simulation(self.spec, self._null(first))

    def _proposed(self) -> int:
        first, self.is_certain = self.designer.size()
        return max(first, _fewest(self.spec))

    def _allow_for_t(self, first: int) -> None:
        if self.spec.outcomes.are_patients and self.spec.endpoint.carries_t_to_z:
            lfc = self.spec.target.scenario(self._null(first), "lfc", self._worst_placed(first))
            self._correct(allowance_for_t(self.spec, self.engine, lfc))

    def _worst_placed(self, first: int) -> int:
        null = self._null(first)
        if null.has_equal_arms and not null.joins:
            return 0
        return self.designer.power(null, self.engine.method.search_tolerance, False)[1]

    def _with_power(self) -> int:
        first = self._proposed()
        if self.correction == NO_CORRECTION:
            self._allow_for_t(first)
            if self.correction.allows_for_t:
                # At its new size it may need no allowance, and `evaluate` would then make none.
                self._allow_for_t(first := self._proposed())
        if not self._is_simulated(first) or self._stands(first):
            return first
        return self._corrected(first)

    def _stands(self, first: int) -> bool:
        """Whether the patients have the designer's power. If they do not, it is corrected."""
        setup, self.is_certain = self.setup(first), False
        expected = self._expected(setup, self.correction)
        trials = batch_for(self.spec, setup.trial)
        found = simulated_power(self.spec, setup, setup.best, trials)
        affordable = DOUBT_WORK / (trials * work_of(self.spec, setup.trial))
        for batch in range(1, 1 if self.is_alternative else min(MOST_BATCHES, round(affordable))):
            if abs(abs(found.value - expected) - CLOSE) > found.error:
                break
            found = found.pooled(simulated_power(self.spec, setup, setup.best, trials, batch))
        self.power = found
        if abs(found.value - expected) <= max(CLOSE, 2 * found.error):
            return True
        self._fit(setup, found.value)
        return False

    def _corrected(self, first: int) -> int:
        """From a size at which the correction was just found.

        Where outcomes take few values the power zigzags, so only a size that was played will do.
        """
        passed: dict[int, tuple[Correction, TrueChance]] = {}
        failed, near = 0, NEAR_IN_EVENTS if self.spec.calendar.counts_events else NEAR
        for _ in range(MOST_SIZES):
            assert self.power is not None
            proposed, self.is_certain = self._proposed(), False
            if not self.spec.endpoint.is_coded and abs(proposed - first) <= near * first:
                return proposed
            if self.power.value >= self.spec.power:
                passed[first] = self.correction, self.power
            else:
                failed = max(failed, first)
            first = max(proposed, failed + 1)
            if first > (1 - CLOSE / self._slope / 2) * min(passed, default=math.inf):
                break
            if not self._is_simulated(first):
                return first
            setup = self.setup(first)
            trials = batch_for(self.spec, setup.trial)
            self.power = simulated_power(self.spec, setup, setup.best, trials)
            self._fit(setup, self.power.value)
        if passed:
            correction, self.power = passed[first := min(passed)]
            self._correct(correction)
        return first

    def _expected(self, setup: Setup, correction: Correction) -> float:
        tolerance = self.engine.method.search_tolerance / 2
        return power_of(correction.of(self.uncorrected), setup.trial, setup.best, tolerance).total

    def _fit(self, setup: Setup, power: float) -> None:
        """Find the factor on the effects at which normal theory has this power."""
        drift = max(1.0, probit(self.spec.power) - probit(self.spec.alpha))

        def at(scaled: float) -> Correction:
            return replace(self.correction, factor=max(scaled / drift, 0.05))

        def shortfall(scaled: float) -> float:
            return 1 - self._expected(setup, at(scaled))

        missed, start = min(max(1 - power, 1e-3), 1 - 1e-3), drift * self.correction.factor
        with suppress(NoSolution):
            self._correct(at(solve_level(shortfall, missed, 3e-5, start)))


def _engine(spec: Spec, is_hasty: bool) -> tuple[Engine, bool]:
    """With it, whether it sums the patients' own outcomes."""
    if spec.outcomes.sums:
        job = design_job(spec)
        job = job._replace(patience=HASTY_SECONDS) if is_hasty else job
        if not (engine := engine_for(Problem.of(spec), job)).trials:
            return engine, True
    return engine_for(Problem.of(spec.approximate), design_job(spec.approximate)), False


def _fewest(spec: Spec) -> int:
    """The least size that gives every group enough patients for the real test."""
    if not spec.outcomes.are_patients or spec.reads.early_n:
        return 1
    needed = max(reading.endpoint.fewest_patients for reading in spec.readings)
    least = math.floor((needed - 1) / min(*spec.arm_ratio, *spec.control_ratio)) + 1
    if spec.test.is_stagewise and not spec.reads.selections:
        return math.ceil(least * spec.timing[0] / min(increments(spec.timing)))
    return least


def designer_for(spec: Spec, engine: Engine) -> Designer:
    """Under normal theory, or on a binary trial's exact sums."""
    if not spec.rule.has_control:
        return PairDesigner(spec, engine)
    if spec.has_own_boundaries:
        return ProcedureDesigner(spec, engine)
    is_own, job = one_by_one(spec.rule) == spec.rule, design_job(spec)
    if is_own and not (spec.outcomes.sums or spec.tests_a_reference):
        return Designer(engine.rule, goal_of(spec, engine.rule), engine.tolerance)
    normal = boundary_engine(spec, job)
    goal = goal_of(spec, normal.rule)
    if sums := spec.outcomes.sums:
        return CountsDesigner(normal.rule, goal, engine.tolerance, engine.rule, sums)
    if job.solves_fwer and not is_own:
        return FirstClaimDesigner(normal.rule, goal, normal.tolerance, engine.rule)
    return Designer(normal.rule, goal, engine.tolerance, engine.rule)
