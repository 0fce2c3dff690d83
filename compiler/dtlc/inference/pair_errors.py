"""The error rates of a trial with no control: its boundaries, and what is claimed of them."""

from dataclasses import replace
from functools import cached_property

from dtlc.codegen.driver import pairs_tolerance
from dtlc.engines.goals import control_of
from dtlc.engines.pairs import FalseClaims, Largest
from dtlc.engines.problem import Problem
from dtlc.errors import DtlcError
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.runtime.operating import pairwise_error
from dtlc.runtime.searches.boundaries import find_boundaries
from dtlc.runtime.searches.designing import check_futility, with_futility
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

MOST_ROUNDS = 8
ANY_PAIRS = (Condition.TOGETHER, Condition.INDEPENDENT, Condition.MISSING)
AT_FIXED_SIZES = (*ANY_PAIRS, Condition.SIZES)


class PairErrors:
    """For trials whose arms are in the proportions of `like`. Every rate is two-sided."""

    def __init__(self, spec: Spec, like: Trial) -> None:
        self.spec, self.like, self.problem = spec, like, Problem.of(spec.approximate)
        self.tolerance = spec.tolerance or pairs_tolerance(spec.rule)
        self.binds = spec.binding and spec.futility != "none" and spec.rule.analyses > 1
        # Unequal arms could be split in too many ways to search, so they hold the bound.
        is_plain = not (self.binds or spec.rule.schedule)
        self.is_bound = spec.arms > 2 and (is_plain or not like.has_equal_arms)
        self.family = FalseClaims(self.problem, like, self.is_bound)
        self.control = control_of(spec, self.family.rule)

    @cached_property
    def undropped(self) -> FalseClaims:
        return FalseClaims(self.problem, self.like, is_bound=True)

    def bounded(self, null: Trial) -> Trial:
        """With the boundaries given, or those that hold the error rate."""
        rule = self.family.rule
        if self.spec.upper is not None:
            return with_futility(rule, replace(null, upper=self.spec.upper), self.control)
        if self.spec.rule.schedule and not self.is_bound and len(self.family.cases) == 1:
            # The last stage full of equal leaders is often the worst case, and so a good start.
            leaders = self.spec.rule.schedule[-1]
            self.family.cases.append((0.0,) * leaders + (-200.0,) * (self.spec.arms - leaders))
        for _ in range(MOST_ROUNDS):
            trial, _ = find_boundaries(rule, null, self.control, 10 * self.tolerance)
            check_futility(trial)
            if self.control.error_rate == "pwer" or not self.searches(trial):
                return trial
        raise DtlcError("The search for the largest family-wise error did not settle: set upper.")

    def searches(self, trial: Trial) -> bool:
        return self.family.finds_worse(self.control.counted(trial), self.tolerance)

    def held(self, trial: Trial) -> Largest:
        """The FWER is over the cases found so far."""
        counted = self.control.counted(trial)
        if self.control.error_rate == "fwer":
            return self.family.largest(counted, self.tolerance)
        return Largest(2 * pairwise_error(self.family.rule, counted, 1e-10).total, 2e-10, ())

    def bound(self, trial: Trial) -> Largest:
        """A false claim needs a pair's centred z to cross, whichever arms are kept."""
        return self.undropped.largest(trial, self.tolerance)

    def claim(self, found: Largest, is_bound: bool) -> Guarantee:
        about = Guarantee("fwer", found.level, ("arms kept",), AT_FIXED_SIZES, sided=2)
        if found.trials:
            basis = Basis.SIMULATED if is_bound else Basis.SEARCHED
            about = about.weakened(Weakness(basis, "raised", (found.trials, found.error)))
        if is_bound:
            return about
        searched = Weakness(Basis.SEARCHED, "searched")
        return replace(about, scope=()).provided(Condition.RULE).weakened(searched)

    def guarantee(self, trial: Trial, found: Largest) -> Guarantee:
        """Of the error rate that is held, for normal statistics."""
        if self.control.error_rate == "fwer" and self.is_bound:
            return self.claim(found, True)
        if self.control.error_rate == "fwer":
            return replace(self.claim(found, False), bound=self.claim(self.bound(trial), True))
        one = self.claim(found, True)
        one = replace(one, about="pwer") if self.spec.error_rate == "pwer" else one
        one = one if self.spec.arms > 2 else replace(one, scope=())
        return one.provided(Condition.RULE) if self.binds and self.spec.arms == 2 else one
