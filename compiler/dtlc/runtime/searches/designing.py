"""Design a trial: its boundaries, its sample size, and what it then achieves."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import accumulate

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import (
    distinct_arms,
    extreme,
    familywise_error,
    increments,
    largest_size,
    pairwise_error,
    stopping,
)
from dtlc.runtime.searches.boundaries import ErrorControl, find_boundaries, probit
from dtlc.runtime.searches.familywise import WorstCase, familywise_bound, worst_case
from dtlc.runtime.searches.futility import spends_beta
from dtlc.runtime.searches.sample_size import smallest_size
from dtlc.runtime.targets import Target
from dtlc.runtime.trial import Compiled, Estimate, Trial, read_trial

LONGEST_PERIOD = 6


@dataclass(frozen=True)
class Allocation:
    """Cumulative sizes in proportion: by analysis, of the control over an arm, and by arm."""

    timing: Numbers
    control_ratio: Numbers
    arm_ratio: Numbers
    early_n: int | None = None
    """A first size that is fixed. The size that a search varies is then the last, not the first."""
    selections: int = 0
    by_stage: bool = False
    """Whether each stage is rounded by itself, so that equal stages stay equal."""
    in_total: bool = False
    """Whether only the total of one arm and its control is whole. A search then varies that."""

    def per_searched(self, j: int = 0) -> float:
        """What is rounded at an analysis, over the size of an arm."""
        return self.arm_ratio[0] + self.control_ratio[j] if self.in_total else 1

    def searched(self, sizes: Sequence[float]) -> int:
        return round(sizes[-1 if self.early_n else 0] * self.per_searched())

    def sizes(self, searched: int) -> list[float]:
        scaled = [searched * t / self.timing[-1 if self.early_n else 0] for t in self.timing]
        if not self.in_total:
            return self.rounded([self.early_n or scaled[0], *scaled[1:]])
        parts = [self.per_searched(j) for j in range(len(scaled))]
        # The nearest total keeps the timing best, and the search sees to the power.
        totals = whole([n * part / parts[0] - 0.5 for n, part in zip(scaled, parts, strict=True)])
        return self.rounded([total / part for total, part in zip(totals, parts, strict=True)])

    def control(self, sizes: Sequence[float]) -> list[float]:
        return self.rounded([n * ratio for n, ratio in zip(sizes, self.control_ratio, strict=True)])

    def arms(self, sizes: Sequence[float]) -> list[list[float]]:
        return [self.rounded([n * ratio for n in sizes]) for ratio in self.arm_ratio]

    def rounded(self, sizes: Sequence[float]) -> list[float]:
        if self.in_total:
            return [*map(tidy_size, sizes)]
        if self.by_stage:
            return [*accumulate(whole([added])[0] for added in increments(sizes))]
        return [*whole(sizes[: self.selections]), *whole(sizes[self.selections :])]

    def period(self) -> int:
        """After how many first-stage sizes the rounding repeats, or LONGEST_PERIOD."""
        if self.early_n:
            return 2

        def all_sizes(first: int) -> list[float]:
            sizes = self.sizes(first)
            return [n for row in (self.control(sizes), *self.arms(sizes)) for n in row]

        for first in range(1, LONGEST_PERIOD):
            pairs = zip(all_sizes(first), all_sizes(1000 * first), strict=True)
            if all(math.isclose(1000 * few, many) for few, many in pairs):
                return first
        return LONGEST_PERIOD


def tidy_size(size: float) -> float:
    """An int, if it is whole. A group's expected share of the events need not be."""
    return round(size) if abs(size - round(size)) < 1e-9 else size


def whole(sizes: Sequence[float]) -> list[int]:
    """Round up, with a new patient in every stage. 30.000000000000004 is 30."""
    result = [0]
    for size in sizes:
        result.append(max(result[-1] + 1, math.ceil(size * (1 - 1e-13))))
    return result[1:]


@dataclass(frozen=True)
class Goal:
    target: Target
    sd: Numbers
    power: float
    control: ErrorControl
    allocation: Allocation
    upper: Numbers | None
    """Boundaries to use as they are."""


@dataclass(frozen=True)
class DesignFigures:
    """Sizes are cumulative. `stop` and `expected_n` are under "null", "lfc" and "all"."""

    upper: list[float]
    lower: list[float] | None
    n: list[float]
    n_control: list[float]
    n_arms: list[list[float]]
    max_n: int
    power: float
    pwer: float
    type_i_error: float
    fwer_global_null: float
    fwer_futility_ignored: float | None
    fwer_max: float | None
    fwer_max_effects: list[float] | None
    expected_n: dict[str, float]
    stop: dict[str, list[float]]
    worst_placed_arm: int
    error: float
    expected_n_error: float
    n_is_certain: bool
    fwer_bound: float | None = None
    fwer_max_is_proved: bool | None = None


def error_held(figures: DesignFigures) -> float:
    return figures.pwer if figures.fwer_max is None else figures.fwer_max


class Designer:
    def __init__(
        self, rule: Compiled, goal: Goal, tolerance: float, outcomes: Compiled | None = None
    ) -> None:
        self.rule, self.goal, self.tolerance = rule, goal, tolerance
        self.outcomes = outcomes or rule
        """What gives the trial's chances, once `rule` has given its boundaries."""
        self.has_other_outcomes = self.outcomes is not rule
        self.solved: dict[Numbers, tuple[int, Trial, WorstCase | None]] = {}

    def null_trial(self, first: int) -> tuple[Trial, WorstCase | None]:
        """The trial of this size, with boundaries that belong to its whole sizes."""
        rule, goal = self.rule, self.goal
        sizes = goal.allocation.sizes(first)
        arms, control = goal.allocation.arms(sizes), goal.allocation.control(sizes)
        upper = goal.upper or [math.inf] * rule.analyses
        numbers = arms, control, upper, [0] * rule.arms, goal.sd, None
        layout = rule.controls, goal.allocation.selections, rule.joins
        trial = read_trial(rule.arms, rule.analyses, *numbers, *layout)
        if goal.upper is not None:
            return replace(trial, lower=goal.control.lower(rule, trial, trial.upper)), None
        if trial.selections:
            raise DtlcError("With selections, this program needs upper: take it from dtlc design.")
        if goal.control.holds_the_bound and not rule.null_is_worst(trial):
            raise DtlcError(
                "This program cannot solve for the FWER of an early outcome with these arms: "
                "give upper, from dtlc design."
            )
        # Boundaries depend on the proportions alone, which rarely change with the size. Beta
        # spending depends on the size itself.
        unit = 1 if spends_beta(goal.control.futility) else first
        key = tuple(round(n / unit, 12) for row in (control, *arms) for n in row)
        if key not in self.solved:
            self.solved[key] = (first, *find_boundaries(rule, trial, goal.control, self.tolerance))
        solved_at, solved, worst = self.solved[key]
        if worst is not None:
            scale = math.sqrt(solved_at / first)
            effects = tuple(effect * scale for effect in worst.effects)
            worst = worst._replace(effects=effects, unbounded=worst.unbounded * scale)
        return replace(trial, upper=solved.upper, lower=solved.lower), worst

    def power(self, null: Trial, tolerance: float, checked: bool = True) -> tuple[Estimate, int]:
        return worst_power(self.outcomes, null, self.goal.target, tolerance, checked)

    def first_guess(self) -> float:
        """The size that a single test would need at the last analysis."""
        rule, goal, allocation = self.rule, self.goal, self.goal.allocation
        variance = 1 / min(allocation.arm_ratio) + 1 / allocation.control_ratio[-1]
        drift = max(
            0.1, probit(goal.power) - probit(goal.control.alpha) + 0.05 * math.log(rule.arms)
        )
        last = variance * min(1e30, drift * max(goal.sd) / goal.target.effect) ** 2
        share = allocation.timing[-1 if allocation.early_n else 0] / allocation.timing[-1]
        return last * share * allocation.per_searched()

    def longest_dip(self, first: int) -> int:
        return self.goal.allocation.period()

    def check_selection(self) -> None:
        """No later size can make up for a selection that loses the best arm too often."""
        if not (early_n := self.goal.allocation.early_n):
            return
        null, _ = self.null_trial(max(math.ceil(self.first_guess()), 2 * early_n))
        trials = (
            self.goal.target.scenario(null, "lfc", k).from_arm(k) for k in distinct_arms(null)
        )
        second = self.outcomes.family("present")[1:2]
        kept = min(self.outcomes.integrator.chances(second, one, 1e-4).total for one in trials)
        if kept <= self.goal.power:
            raise DtlcError(
                f"With early_n = {early_n} the best arm passes the selection with a chance of only "
                f"{kept:.3f}, so no size gives a power of {self.goal.power:g}: raise early_n, or "
                "lower power."
            )

    def size(self) -> tuple[int, bool]:
        """The first-stage size, and whether it is certainly the smallest."""
        goal = self.goal
        self.check_selection()
        is_searched = goal.control.error_rate == "fwer" and not self.rule.worst_at_global_null
        is_searched &= goal.upper is None and not goal.control.holds_the_bound
        if is_searched and goal.allocation.period() > 1:
            # Rounding gives each size its own boundaries, and so its own search for the worst
            # effects. That can only raise them, so it is needed only at a size that has the power.
            hopeful = copy(self)
            hopeful.rule, hopeful.solved = replace(self.rule, worst_at_global_null=True), {}
            first, certain = hopeful.size()
            if self.null_trial(first)[0] == hopeful.null_trial(first)[0]:
                return first, certain
        return smallest_size(
            lambda n, accuracy, checked: self.power(self.null_trial(n)[0], accuracy, checked)[0],
            self.goal.power,
            self.first_guess(),
            self.outcomes.integrator.finest,
            self.longest_dip,
        )

    def largest_error(self, null: Trial, found: WorstCase | None) -> WorstCase:
        """`found` is the worst case that the search for the boundaries met."""
        if found is not None and not self.has_other_outcomes:
            return found
        fine = max(self.tolerance / 10, self.outcomes.integrator.finest)
        return worst_case(self.outcomes, null, fine, self.goal.control.binding)

    def design(self) -> DesignFigures:
        return self.described(*self.size())

    def described(self, first: int, certain: bool) -> DesignFigures:
        rule, goal, tolerance = self.outcomes, self.goal, self.tolerance
        null, worst = self.null_trial(first)
        check_futility(null)
        counted, bound = goal.control.counted(null), None
        if goal.control.holds_the_bound:
            bound = familywise_bound(self.rule, counted, tolerance).total
            worst = WorstCase(bound, null.effects)
        elif goal.control.error_rate == "fwer":
            worst = self.largest_error(null, worst)
            # Where the two are one, rounding must not put the bound below what it bounds.
            bound = max(worst.fwer, familywise_bound(rule, counted, tolerance).total)
        power, arm = self.power(null, tolerance)
        scenarios = goal.target.scenarios(null, arm)
        own = {k: scenarios["null"].from_arm(k) for k in dict.fromkeys(distinct_arms(null))}
        type_i, _ = extreme(rule, rule.family("nu"), own, 1, tolerance, True)
        pwer = pairwise_error(rule, counted, min(tolerance, 10 * rule.integrator.finest_pairwise))
        fwer = ignored = familywise_error(rule, scenarios["null"], tolerance)
        if counted != null:
            ignored = familywise_error(rule, scenarios["null"].ignoring_futility(), tolerance)
        ends = {
            name: stopping(rule, trial, tolerance, rough_size=True)
            for name, trial in scenarios.items()
        }
        stop_error = max(end.error for end in ends.values())
        sizes = goal.allocation.sizes(first)
        max_n = math.ceil(largest_size(rule.schedule, null, rule.uncounted) - 1e-9)
        return DesignFigures(
            upper=list(null.upper),
            lower=list(null.lower) if rule.futility and rule.analyses > 1 else None,
            n=sizes,
            n_control=goal.allocation.control(sizes),
            n_arms=goal.allocation.arms(sizes),
            max_n=max_n,
            power=power.total,
            pwer=pwer.total,
            type_i_error=type_i.total,
            fwer_global_null=fwer.total,
            fwer_futility_ignored=None if goal.control.binding else ignored.total,
            fwer_max=None if worst is None else worst.fwer,
            fwer_max_effects=None if worst is None else worst.reported_effects,
            expected_n={name: end.size for name, end in ends.items()},
            stop={name: end.stop for name, end in ends.items()},
            worst_placed_arm=arm + 1,
            error=max(stop_error, *(found.error for found in (power, pwer, fwer, ignored, type_i))),
            expected_n_error=max(end.size_error for end in ends.values()),
            n_is_certain=certain,
            fwer_bound=bound,
            fwer_max_is_proved=worst and (goal.control.holds_the_bound or rule.null_is_worst(null)),
        )


def worst_power(
    rule: Compiled, null: Trial, target: Target, tolerance: float, checked: bool
) -> tuple[Estimate, int]:
    """The power of the worst-placed arm when it alone has the effect, and that arm."""
    arms = dict.fromkeys(distinct_arms(null))
    by_arm = {arm: target.scenario(null, "lfc", arm).from_arm(arm) for arm in arms}
    return extreme(rule, rule.family("phi"), by_arm, -1, tolerance, checked)


def worst_powers(
    rule: Compiled, cases: Sequence[tuple[Trial, Target]], tolerance: float
) -> list[tuple[Estimate, int]]:
    """`worst_power`, unchecked, of each null trial with its target."""
    if not all(null.has_equal_arms for null, _ in cases):
        return [worst_power(rule, *case, tolerance, False) for case in cases]
    trials = [target.scenario(null, "lfc").from_arm(0) for null, target in cases]
    found = rule.integrator.chances_of_each(rule.family("phi"), trials, tolerance, False)
    return [(power, 0) for power in found]


def with_futility(rule: Compiled, trial: Trial, control: ErrorControl) -> Trial:
    trial = replace(trial, lower=control.lower(rule, trial, trial.upper))
    check_futility(trial)
    return trial


def check_futility(trial: Trial) -> None:
    for j, (lower, upper) in enumerate(zip(trial.lower[:-1], trial.upper, strict=False)):
        if lower >= upper:
            raise DtlcError(
                f"futility at analysis {j + 1} is not below the efficacy boundary there "
                f"({upper:.3f}), so the trial could never go on. Lower futility."
            )
