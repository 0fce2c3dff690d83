"""Design a trial whose power comes from a simulation, and so is noisy."""

import math
from dataclasses import replace
from functools import cache

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.door import Engine
from dtlc.engines.goals import goal_of
from dtlc.errors import DtlcError
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.runtime.operating import familywise_error
from dtlc.runtime.searches.boundaries import probit
from dtlc.runtime.searches.designing import Designer, Goal
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.searches.sample_size import MAX_FIRST_SIZE
from dtlc.runtime.trial import Compiled, Estimate, Trial
from dtlc.trial.spec import Spec

ROUGH = 0.01
"""A tolerance at which the simulator plays a tenth of its trials."""
MOST_STEPS = 40


def slope_in_log_size(goal: Goal) -> float:
    """Of the power, where it meets its target."""
    density = math.exp(-0.5 * probit(goal.power) ** 2) / math.sqrt(math.tau)
    return density * (probit(goal.power) - probit(goal.control.alpha)) / 2


class SampledDesigner(Designer):
    """Bisection would chase the noise. This follows the trend: probit power rises with √n."""

    size_error: float | None = None
    """The standard error of the first-stage size, once that has been found."""

    def __init__(self, spec: Spec, engine: Engine, rule: Compiled, goal: Goal) -> None:
        super().__init__(rule, goal, engine.tolerance, engine.rule)
        self.spec, self.is_sampled = spec, bool(engine.trials)
        ratios = (*goal.allocation.arm_ratio, goal.allocation.control_ratio[0])
        self.least = math.floor((spec.endpoint.fewest_patients - 1) / min(ratios)) + 1

    def size(self) -> tuple[int, bool]:
        if not self.is_sampled:
            return super().size()
        self.check_selection()
        target = self.goal.power
        drift = probit(target) - probit(self.goal.control.alpha)

        @cache
        def power(n: int, is_fine: bool) -> Estimate:
            return self.power(self.null_trial(n)[0], self.tolerance if is_fine else ROUGH, is_fine)[
                0
            ]

        def towards(n: int, is_fine: bool) -> float:
            reached = drift + probit(min(power(n, is_fine).total, 1 - 1e-7)) - probit(target)
            return n * min(4.0, drift / max(reached, 1e-3)) ** 2

        def whole(n: float) -> int:
            if n > MAX_FIRST_SIZE:
                raise DtlcError(
                    f"No sample size up to {MAX_FIRST_SIZE:,} per arm reaches a power of "
                    f"{target:g}. Lower power, or raise the target effect."
                )
            return max(self.least, math.ceil(n))

        n = whole(self.first_guess())
        for _ in range(MOST_STEPS):
            n, before = whole(towards(n, False)), n
            if abs(n - before) <= 1 + 0.03 * n:
                break
        n = whole(towards(n, True))
        while power(n, True).total < target:
            n = whole(max(n + 1, towards(n, True)))
        found = power(n, True)
        self.size_error = n * found.error / slope_in_log_size(self.goal)
        # Smaller sizes are tried in steps that the noise can tell apart.
        step = max(1, math.floor(2 * self.size_error))
        while n - step >= self.least and power(n - step, True).total >= target:
            n -= step
        return n, False

    def largest_error(self, null: Trial, found: WorstCase | None) -> WorstCase:
        """The largest of many noisy values is too large, so only the likely ones are played."""
        cases = [WorstCase(0.0, null.effects, ignores_futility=not self.goal.control.binding)]
        cases += [] if found is None else [found]
        cases = [
            case._replace(fwer=familywise_error(self.outcomes, case.of(null), self.tolerance).total)
            for case in cases
        ]
        return max(cases, key=lambda case: case.fwer)


class ProcedureDesigner(SampledDesigner):
    """Its boundaries come from the procedure."""

    def __init__(self, spec: Spec, engine: Engine) -> None:
        rule = replace(load_pairwise(spec.rule), worst_at_global_null=True)
        goal = goal_of(spec, rule)
        goal = replace(goal, control=replace(goal.control, holds_the_bound=False))
        super().__init__(spec, engine, rule, goal)
        self.procedure = procedure_of(spec)
        self._bounded = cache(self._with_boundaries)

    def null_trial(self, first: int) -> tuple[Trial, None]:
        return self._bounded(first), None

    def _with_boundaries(self, first: int) -> Trial:
        allocation = self.goal.allocation
        sizes, upper = allocation.sizes(first), (math.inf,) * self.rule.analyses
        null = self.spec.null_trial(allocation.arms(sizes), allocation.control(sizes), upper)
        return self.procedure.bounded(null)

    def confirms(self, first: int) -> bool:
        """The error rate holds at any size, so a rough check of its power will do."""
        if not self.is_sampled or first < self.least:
            return False
        found, target = self.power(self.null_trial(first)[0], ROUGH, False)[0], self.goal.power
        slope = slope_in_log_size(self.goal)
        self.size_error = first * found.error / slope / math.sqrt(10)
        return -4 * found.error < found.total - target < 4 * found.error + slope / first
