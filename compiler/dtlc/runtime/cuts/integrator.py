"""The cuts integrator: choose axes for a tolerance, walk a plan, and measure the error."""

import math
from collections.abc import Callable, Sequence, Sized
from typing import NamedTuple

from dtlc.runtime.cuts.axis import Discretisation
from dtlc.runtime.cuts.binding import Bound, bind
from dtlc.runtime.cuts.plan import Plan
from dtlc.runtime.cuts.resolution import COARSEST, PRUNED_SHARE, EqualArms, LoneArm
from dtlc.runtime.cuts.unequal import UnequalArms
from dtlc.runtime.cuts.walk import Walk
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.trial import Estimate, Trial, family_error

ROUNDING = 2e-14
MOST_REFINEMENTS = 5
REFINEMENT = 20
"""How much tighter each further resolution aims. It also widens the radius and prunes less."""


Totals = dict[str, float]


class Prepared(NamedTuple):
    """A trial that is ready to be walked, to any accuracy."""

    bound: Bound
    scale: Discretisation

    def walk(self, aim: float, stop: Sized = ()) -> Totals:
        stages, start, totals = self.bound.stages, self.bound.start, {}
        if stages:
            axes = self.scale.axes(stages, sum(start.arms), aim)
            totals = Walk(stages, axes, PRUNED_SHARE * aim, stop).run(start)
        if not all(map(math.isfinite, totals.values())):
            raise DtlcError("The integration overflowed: check the sizes, the effects and sd.")
        return {name: float(totals.get(name, 0.0)) for name in self.bound.events}


Walks = Callable[[Sequence[tuple[Prepared, float]]], list[Totals]]


class Cuts:
    finest = 1e-11
    finest_pairwise = 1e-12

    def __init__(self, plans: Sequence[Plan], walks: Walks | None = None) -> None:
        """`walks` does the same as each trial's own walk to its aim, but faster."""
        self.walks = walks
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
        unsure = [i for i, one in enumerate(ready) if checked or not one.scale.is_ordinary]
        # The first two passes are asked for together, the longer first, so that they can overlap.
        jobs = [(ready[i], aim / REFINEMENT) for i in unsure] + [(one, aim) for one in ready]
        walked, errors = self.walk_each(jobs), [aim] * len(ready)
        finer, values = walked[: len(unsure)], walked[len(unsure) :]
        for refinement in range(MOST_REFINEMENTS if unsure else 0):
            aim /= REFINEMENT
            if refinement:
                finer = self.walk_each([(ready[i], aim) for i in unsure])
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

    def walk_each(self, jobs: Sequence[tuple[Prepared, float]]) -> list[Totals]:
        return self.walks(jobs) if self.walks else [trial.walk(aim) for trial, aim in jobs]

    def prepared(self, events: tuple[str, ...], trial: Trial) -> Prepared:
        plan = self.plans[events[0]]
        arms = [arm - 1 for arm in plan.named + plan.pool]
        traits = [*map(trial.traits, arms)]
        distinct = list(dict.fromkeys(traits))
        one_of_each = trial.with_arms([arms[traits.index(kind)] for kind in distinct])
        bound = bind(
            plan,
            events,
            tuple(map(distinct.index, traits)),
            tuple(map(one_of_each.is_null, range(len(distinct)))),
            tuple(zip(map(math.isinf, trial.lower), map(math.isinf, trial.upper), strict=True)),
        )
        return Prepared(bound, self.scale(one_of_each, len(traits)))

    def scale(self, kinds: Trial, arms: int) -> Discretisation:
        """The cheapest that serves `arms` arms, of which the trial has one of each kind."""
        rows = (sizes[kinds.selections :] for sizes in (*kinds.n, kinds.n_control))
        if any(len(set(sizes)) < len(sizes) for sizes in rows):
            raise DtlcError(
                "Cuts need every group to grow in each stage. Merge analyses of one size in the "
                "schedule, or use the rectangles method."
            )
        if arms == 1:
            return LoneArm(kinds)
        return EqualArms(kinds) if kinds.has_equal_arms else UnequalArms(kinds, arms)
