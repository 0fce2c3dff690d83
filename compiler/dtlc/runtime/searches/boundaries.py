"""Find the boundaries that hold an error rate at alpha."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

from scipy.special import ndtr, ndtri

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import familywise_error, increments, pairwise_error
from dtlc.runtime.searches.familywise import WorstCase, worst_case
from dtlc.runtime.searches.futility import Beta, spend_beta, spends_beta
from dtlc.runtime.searches.roots import find_root
from dtlc.runtime.searches.shapes import (
    HAYBITTLE_PETO,
    SHAPES,
    SPENDING,
    futility_boundary,
    read_shape,
    spent_by,
)
from dtlc.runtime.trial import Compiled, Trial

NEGLIGIBLE = 1e-10
"""Less error than this, spent at one analysis, is lost in the rounding of the total."""


@dataclass(frozen=True)
class ErrorControl:
    """What the boundaries must achieve, and their form."""

    alpha: float
    error_rate: str
    boundary: str
    stop_at: Collection[int]
    futility: str | Sequence[float]
    binding: bool = True
    fixed: Sequence[float | None] = ()
    """Boundaries that are given, with None for each that is to be solved for."""
    beta: Beta | None = None
    """For futility by a spending function."""
    holds_the_bound: bool = False
    """Whether the FWER that is held is the proved bound, and not the rule's own."""

    def lower(self, rule: Compiled, null: Trial, upper: Sequence[float]) -> Numbers:
        if self.beta is not None and spends_beta(self.futility):
            return spend_beta(rule, null, str(self.futility), self.beta, null.times, upper)
        return futility_boundary(self.futility, null.times, tuple(upper))

    def counted(self, trial: Trial) -> Trial:
        """The trial as the PWER takes it."""
        return trial if self.binding else trial.ignoring_futility()


class NoSolution(DtlcError):
    """No value of the free boundary gives the error rate."""


def probit(chance: float) -> float:
    return float(ndtri(min(max(chance, 1e-15), 1 - 1e-15)))


def solve_level(
    error_at: Callable[[float], float], alpha: float, tolerance: float, start: float
) -> float:
    """Where a falling error rate meets alpha. It is nearly linear on the probit scale."""

    @cache
    def excess(c: float) -> float:
        error = error_at(c)
        # Aiming a little low keeps the true error at or under alpha.
        if -2 * tolerance <= error - alpha <= -tolerance:
            return 0.0
        return probit(error) - probit(alpha - 1.5 * tolerance)

    near, stride = start, 1.2 * excess(start)
    while excess(near) * excess(near + stride) > 0:
        near, stride = near + stride, 2 * stride
        if near > start + 40:
            raise NoSolution(
                "No boundary of this form has an error rate of alpha: those that upper or "
                "boundary fixes allow more by themselves. Change that setting, or raise alpha."
            )
        if near < start - 40:
            raise NoSolution(
                "No boundary of this form has an error rate of alpha: futility ends too many "
                "trials for that error to be spent. Lower futility, or change boundary."
            )
    return near if excess(near) == 0 else find_root(excess, near, near + stride, tolerance)


class Family:
    """Boundaries of one form, from a single number c that acts like a critical value."""

    def __init__(self, rule: Compiled, null: Trial, control: ErrorControl) -> None:
        self.rule, self.null, self.control = rule, null, control
        self.shape, self.parameter = read_shape(control.boundary)
        self.times = null.times
        self.looks = [j for j in range(rule.analyses) if j + 1 in control.stop_at]
        self.looks.append(rule.analyses - 1)
        self.given = [math.inf if u is None else u for u in control.fixed or [None] * rule.analyses]
        if control.fixed:
            self.looks = [j for j, u in enumerate(control.fixed) if u is None]
        elif spent := spent_by(control.boundary, control.alpha, rule.analyses):
            self.spend_listed(spent)

    def spend_listed(self, spent: Sequence[float]) -> None:
        """Fix the interim boundaries by the error that is held, under the global null."""
        control, error_of = self.control, familywise_error
        if control.error_rate == "pwer":
            error_of = pairwise_error
        if control.futility == "triangular" and control.binding:
            raise DtlcError("boundary spend cannot be met with triangular futility: change one.")
        for j, more in enumerate(increments(spent)[:-1]):
            if more > NEGLIGIBLE and j not in self.looks:
                raise DtlcError(
                    f"boundary spends error at analysis {j + 1}, which cannot stop: spend none."
                )
            finest = self.rule.integrator.finest if error_of is familywise_error else 0.0
            tolerance = min(max(finest, 1e-9), more / 100)

            def error_at(u: float, j: int = j, tolerance: float = tolerance) -> float:
                trial = control.counted(self.trial([*self.given[:j], u, *self.given[j + 1 :]]))
                return error_of(self.rule, trial, tolerance, False).total

            if more > NEGLIGIBLE:
                self.given[j] = solve_level(error_at, spent[j], tolerance, -probit(more))
        self.looks = [self.rule.analyses - 1]

    def trial(self, upper: Sequence[float], last: float | None = None) -> Trial:
        tops = (*upper[:-1], upper[-1] if last is None else last)
        lower = self.control.lower(self.rule, self.null, tops)
        return replace(self.null, upper=tuple(upper), lower=lower)

    def at(self, c: float) -> Trial:
        if self.shape in SPENDING:
            return self.spending(float(ndtr(-c)))
        upper = list(self.given)
        for j in self.looks:
            if j + 1 == self.rule.analyses:
                upper[j] = c
            elif self.shape in SHAPES:
                upper[j] = c * SHAPES[self.shape](self.times[j], self.parameter)
            else:
                upper[j] = HAYBITTLE_PETO
        return self.trial(upper)

    def spending(self, level: float) -> Trial:
        """A triangular futility boundary depends on the last upper one, which is solved for."""
        if self.control.futility != "triangular" or not self.control.binding:
            return self.spend(level, math.inf)

        @cache
        def gap(last: float) -> float:
            try:
                return min(self.spend(level, last).upper[-1] - last, 10.0)
            except NoSolution:
                return -10.0

        start = -probit(level)
        low = next((x for x in (start - 0.5, start - 2, start - 8) if gap(x) > 0), start)
        high = next((x for x in (start + 0.5, start + 2, start + 40) if gap(x) < 0), start)
        if gap(low) > 0 > gap(high) and abs(gap(last := find_root(gap, low, high, 1e-9))) < 1e-4:
            return self.spend(level, last)
        raise NoSolution(
            "This spending function cannot be met with triangular futility: change one."
        )

    def spend(self, level: float, last: float) -> Trial:
        upper, spent = list(self.given), 0.0
        for j in self.looks:
            total = SPENDING[self.shape](self.times[j], level, self.parameter)
            # Spending the increment on one test is exact at the first analysis, and else cautious.
            upper[j] = -float(ndtri(max(total - spent, 0.0)))
            if j > 0 and total - spent > NEGLIGIBLE:
                tolerance = pwer_tolerance(self.rule, total - spent)

                def error_at(u: float, j: int = j, tolerance: float = tolerance) -> float:
                    trial = self.trial([*upper[:j], u, *[math.inf] * (len(upper) - j - 1)], last)
                    counted = self.control.counted(trial)
                    return pairwise_error(self.rule, counted, tolerance, checked=False).total

                upper[j] = solve_level(error_at, total, tolerance, upper[j])
            spent = total
        return self.trial(upper)


def pwer_tolerance(rule: Compiled, alpha: float) -> float:
    return min(rule.integrator.finest_pairwise, alpha * 1e-3)


def find_boundaries(
    rule: Compiled, null: Trial, control: ErrorControl, tolerance: float
) -> tuple[Trial, WorstCase | None]:
    """The trial with its boundaries and, if it is the one controlled, its largest FWER."""
    family, alpha = Family(rule, null, control), control.alpha
    if control.error_rate == "pwer":
        if family.shape in SPENDING and family.looks[-1] + 1 == rule.analyses:
            return family.spending(alpha), None
        exact = pwer_tolerance(rule, alpha)

        def pwer_at(c: float) -> float:
            return pairwise_error(rule, control.counted(family.at(c)), exact, checked=False).total

        return family.at(solve_level(pwer_at, alpha, exact, -probit(alpha))), None

    fine = min(max(min(tolerance / 30, alpha * 1e-4), rule.integrator.finest), alpha / 500)
    c = -probit(alpha / math.sqrt(rule.arms))
    held = WorstCase(alpha, null.effects, ignores_futility=not control.binding)
    for _ in range(12):
        for accuracy in (max(fine, alpha * 1e-3), fine):

            def fwer_at(c: float, held: WorstCase = held, accuracy: float = accuracy) -> float:
                try:
                    trial = held.of(family.at(c))
                except NoSolution:
                    return min(2 * alpha, 0.99)  # More than can be spent is more than is wanted.
                return familywise_error(rule, trial, accuracy, checked=False).total

            c = solve_level(fwer_at, alpha, accuracy, c)
        trial = family.at(c)
        worst = worst_case(rule, trial, fine, control.binding)
        is_same = (worst.effects, worst.ignores_futility) == (held.effects, held.ignores_futility)
        if worst.fwer <= alpha + fine or is_same:
            return trial, worst
        held = worst
    raise DtlcError("The search for the largest family-wise error did not settle: change boundary.")
