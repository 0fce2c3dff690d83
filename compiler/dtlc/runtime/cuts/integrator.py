"""The cuts integrator: choose axes for a tolerance, walk a plan, and measure the error."""

import math
from collections.abc import Sequence

from dtlc.runtime.cuts.axis import Scale
from dtlc.runtime.cuts.binding import bind
from dtlc.runtime.cuts.plan import Plan
from dtlc.runtime.cuts.resolution import COARSEST, PRUNED_SHARE, EqualArms, LoneArm
from dtlc.runtime.cuts.unequal import UnequalArms
from dtlc.runtime.cuts.walk import Walk
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.trial import Estimate, Trial, family_error

ROUNDING = 2e-14
REFINEMENT = 20
"""How much tighter each further resolution aims. It also widens the radius and prunes less."""


class Cuts:
    finest = 1e-11
    finest_pairwise = 1e-12

    def __init__(self, plans: Sequence[Plan]) -> None:
        self.plans = {event: plan for plan in plans for event in plan.events}

    def has(self, event: str) -> bool:
        return event in self.plans

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        """The events must belong to one plan."""
        plan, aim = self.plans[events[0]], min(max(tolerance, self.finest_pairwise), COARSEST)
        arms = [arm - 1 for arm in plan.named + plan.pool]
        traits = list(map(trial.traits, arms))
        distinct = list(dict.fromkeys(traits))
        one_of_each = trial.with_traits(distinct)
        start, stages = bind(
            plan,
            events,
            tuple(map(distinct.index, traits)),
            tuple(map(one_of_each.is_null, range(len(distinct)))),
            tuple(zip(map(math.isinf, trial.lower), map(math.isinf, trial.upper), strict=True)),
        )
        scale = self.scale(one_of_each, len(arms))

        def integrate(aim: float) -> dict[str, float]:
            if not stages:
                return dict.fromkeys(events, 0.0)
            totals = Walk(stages, scale.axes(stages, len(arms), aim), PRUNED_SHARE * aim).run(start)
            if not all(map(math.isfinite, totals.values())):
                raise DtlcError("The integration overflowed: check the sizes, the effects and sd.")
            return {name: totals.get(name, 0.0) for name in events}

        values, error = integrate(aim), aim
        for _ in range(5 if checked or not scale.is_ordinary else 0):
            coarse, aim = values, aim / REFINEMENT
            values = integrate(aim)
            change = family_error({name: abs(values[name] - coarse[name]) for name in events})
            # The finer aim is added in case the two resolutions agree by chance.
            error = change + aim + ROUNDING
            if error <= tolerance or aim < ROUNDING:
                break
        return Estimate({name: min(1.0, max(0.0, p)) for name, p in values.items()}, error)

    def scale(self, kinds: Trial, arms: int) -> Scale:
        """The cheapest that serves `arms` arms, of which the trial has one of each kind."""
        if any(len(set(sizes)) < len(sizes) for sizes in (*kinds.n, kinds.n_control)):
            raise DtlcError(
                "Cuts need every group to grow in each stage. Merge analyses of one size in the "
                "schedule, or use the rectangles method."
            )
        if arms == 1:
            return LoneArm(kinds)
        return EqualArms(kinds) if kinds.has_equal_arms else UnequalArms(kinds, arms)
