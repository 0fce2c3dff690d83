"""The cuts integrator: choose axes for a tolerance, walk a plan, and measure the error."""

import math
from collections.abc import Sequence

from dtlc.runtime.cuts.axis import Discretisation
from dtlc.runtime.cuts.batches import Prepared, walk_each
from dtlc.runtime.cuts.binding import bind
from dtlc.runtime.cuts.plan import Plan
from dtlc.runtime.cuts.resolution import COARSEST, EqualArms, LoneArm
from dtlc.runtime.cuts.unequal import UnequalArms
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
        return self.chances_of_each(events, [trial], tolerance, checked)[0]

    def chances_of_each(
        self, events: tuple[str, ...], trials: Sequence[Trial], tolerance: float, checked: bool
    ) -> list[Estimate]:
        """The events must belong to one plan."""
        aim = min(max(tolerance, self.finest_pairwise), COARSEST)
        ready = [self.prepared(events, trial) for trial in trials]
        values, errors = walk_each(events, ready, aim), [aim] * len(ready)
        unsure = [i for i, one in enumerate(ready) if checked or not one.scale.is_ordinary]
        for _ in range(5 if unsure else 0):
            aim /= REFINEMENT
            finer = walk_each(events, [ready[i] for i in unsure], aim)
            for i, fine in zip(unsure, finer, strict=True):
                change = family_error({name: abs(fine[name] - values[i][name]) for name in events})
                # The finer aim is added in case the two resolutions agree by chance.
                values[i], errors[i] = fine, change + aim + ROUNDING
            if not (unsure := [i for i in unsure if errors[i] > tolerance]) or aim < ROUNDING:
                break
        return [
            Estimate({name: min(1.0, max(0.0, p)) for name, p in found.items()}, error)
            for found, error in zip(values, errors, strict=True)
        ]

    def prepared(self, events: tuple[str, ...], trial: Trial) -> Prepared:
        plan = self.plans[events[0]]
        arms = [arm - 1 for arm in plan.named + plan.pool]
        traits = [*map(trial.traits, arms)]
        distinct = list(dict.fromkeys(traits))
        one_of_each = trial.with_arms([arms[traits.index(kind)] for kind in distinct])
        start, stages = bind(
            plan,
            events,
            tuple(map(distinct.index, traits)),
            tuple(map(one_of_each.is_null, range(len(distinct)))),
            tuple(zip(map(math.isinf, trial.lower), map(math.isinf, trial.upper), strict=True)),
        )
        return Prepared(start, stages, self.scale(one_of_each, len(traits)), len(traits))

    def scale(self, kinds: Trial, arms: int) -> Discretisation:
        """The cheapest that serves `arms` arms, of which the trial has one of each kind."""
        if any(len(set(sizes)) < len(sizes) for sizes in (*kinds.n, kinds.n_control)):
            raise DtlcError(
                "Cuts need every group to grow in each stage. Merge analyses of one size in the "
                "schedule, or use the rectangles method."
            )
        if arms == 1:
            return LoneArm(kinds)
        return EqualArms(kinds) if kinds.has_equal_arms else UnequalArms(kinds, arms)
