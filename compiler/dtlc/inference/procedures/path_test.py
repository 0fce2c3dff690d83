"""The planned test's boundaries at the analyses of survival that follow a selection."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from scipy.special import ndtr

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.crossing import AnyCrossing
from dtlc.engines.goals import control_of
from dtlc.engines.paths import Paths
from dtlc.events.rules.drop_the_loser import SuperiorityDropTheLoser
from dtlc.inference.pvalues import TAIL
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import familywise_error, pairwise_error
from dtlc.runtime.searches.boundaries import Family, NoSolution, find_boundaries, solve_level
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Compiled
from dtlc.trial.seamless import TwoCohorts
from dtlc.trial.spec import Spec

TOLERANCE = 1e-7


@lru_cache(maxsize=16)
def _crossing(arms: int, looks: int) -> Compiled:
    one = load_pairwise(SuperiorityDropTheLoser([1] * looks))
    crossing = AnyCrossing(arms, looks, one.integrator)
    return replace(one, arms=arms, integrator=crossing, worst_at_global_null=True)


def keeps_one(spec: Spec) -> bool:
    """Whether the plan has one second cohort, of the same size whichever arm is chosen."""
    return (spec.rule.schedule or (spec.arms,))[-1] == 1 and spec.groups.are_equal


def planned_paths(spec: Spec, plan: TwoCohorts) -> Paths:
    """Where several arms may go on, each is given a second cohort of its own too."""
    arm = min(plan.n, key=lambda sizes: sizes[-1])
    own = plan.n_control[-1] / (plan.n_control[-1] + arm[-1])
    shares = plan.shares if keeps_one(spec) else (1.0,) * len(plan.shares)
    information = [n * m / (n + m) for n, m in zip(arm[1:], plan.n_control[1:], strict=True)]
    return Paths.of(spec.arms, information, [own * share for share in shares])


class PathTest:
    """It holds one error rate. Its boundaries leave out the selection, which has none."""

    def __init__(self, spec: Spec, error_rate: str) -> None:
        self.rule, self.is_given = _crossing(spec.arms, spec.rule.analyses - 1), spec.upper
        name, _, listed = spec.boundary.partition(":")
        self.control = replace(
            control_of(spec, load_pairwise(spec.rule)),
            error_rate=error_rate if spec.arms > 1 else "pwer",
            boundary=f"spend:{listed.partition(',')[2]}" if name == "spend" else spec.boundary,
            stop_at=[j - 1 for j in spec.stop_at],
            futility="none",
            binding=True,
            fixed=spec.fixed[1:],
        )

    def planned(self, paths: Paths) -> Numbers:
        if self.is_given:
            return self.is_given[1:]
        return find_boundaries(self.rule, paths, self.control, TOLERANCE)[0].upper

    def error(self, paths: Paths, upper: Sequence[float]) -> float:
        """Far out, Bonferroni's bound stands in, as the integral's own error would show."""
        is_one = self.control.error_rate == "pwer"
        bound = sum(float(ndtr(-u)) for u in upper) * (1 if is_one else self.rule.arms)
        if bound < TAIL:
            return bound
        error_of = pairwise_error if is_one else familywise_error
        return error_of(self.rule, replace(paths, upper=tuple(upper)), 1e-8, False).total

    def scaled(self, paths: Paths, form: Numbers, level: float) -> Numbers:
        """Boundaries of this form, at this level."""
        form = tuple(max(u, 0.1) for u in form)
        c = solve_level(
            lambda c: self.error(paths, [max(c, 1e-3) * u for u in form]), level, 1e-8, 1
        )
        return tuple(c * u for u in form)

    def updated(self, paths: Paths, plan: Paths, used: Numbers, level: float) -> Numbers:
        """Those `used` stand. The next may be spent afresh, and the last takes what is left."""
        upper, j, control = [*used, *plan.upper[len(used) :]], len(used), self.control
        shape, is_solved = read_shape(control.boundary)[0], not (self.is_given or control.fixed)
        try:
            if j + 1 < len(upper) and is_solved and shape == "spend":
                upper[j] = Family(self.rule, paths, control).given[j]
            elif j + 1 < len(upper) and is_solved and shape in SPENDING:
                alone = pairwise_error(self.rule, plan, 1e-10).total
                upper[j] = Family(self.rule, paths, control).spending(alone).upper[j]
            never = [math.inf] * (len(upper) - j - 1)
            if never and self.error(paths, [*upper[: j + 1], *never]) > level:
                # A boundary that was fixed for a smaller first cohort may not pass the level.
                upper[j] = math.inf
                upper[j] = solve_level(
                    lambda c: self.error(paths, [*used, c, *never]), level, 1e-8, 2.0
                )
            interims = upper[:-1]
            last = solve_level(lambda c: self.error(paths, [*interims, c]), level, 1e-8, 2.0)
        except NoSolution:
            last = math.inf
        return (*upper[:-1], last)
