"""The cuts integrator: choose lattices for a tolerance, walk a plan, and measure the error."""

import math
from collections.abc import Sequence

from dtlc.runtime.cuts.binding import bind
from dtlc.runtime.cuts.lattice import Lattice, standardise
from dtlc.runtime.cuts.plan import Plan
from dtlc.runtime.cuts.resolution import (
    COARSEST,
    PRUNED_SHARE,
    choose_radius,
    choose_steps,
    is_ordinary,
)
from dtlc.runtime.cuts.walk import Walk
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.trial import Estimate, Numbers, Trial, family_error

ROUNDING = 2e-14
REFINEMENT = 20
"""How much tighter each further resolution aims. It also widens the radius and prunes less."""


class Cuts:
    finest = 1e-11
    finest_pairwise = 1e-12

    def __init__(self, plans: Sequence[Plan]) -> None:
        self.plans = {event: plan for plan in plans for event in plan.events}

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        """The events must belong to one plan."""
        plan, aim = self.plans[events[0]], min(max(tolerance, self.finest_pairwise), COARSEST)
        problem = Problem(plan, events, trial)
        values, error = problem.integrate(aim), aim
        for _ in range(5 if checked or not is_ordinary(problem.looks) else 0):
            coarse, aim = values, aim / REFINEMENT
            values = problem.integrate(aim)
            change = family_error({name: abs(values[name] - coarse[name]) for name in events})
            # The finer aim is added in case the two resolutions agree by chance.
            error = change + aim + ROUNDING
            if error <= tolerance or aim < ROUNDING:
                break
        return Estimate({name: min(1.0, max(0.0, p)) for name, p in values.items()}, error)


class Problem:
    """Some events of a plan, for one trial."""

    def __init__(self, plan: Plan, events: tuple[str, ...], trial: Trial) -> None:
        self.events, self.arms = events, [arm - 1 for arm in plan.named + plan.pool]
        own = [trial.effects[arm] for arm in self.arms]
        effects = tuple(dict.fromkeys(own))
        kinds, null = tuple(map(effects.index, own)), tuple(effect <= 0 for effect in effects)
        self.start, self.stages = bind(plan, events, kinds, null)
        self.looks = standardise(effects, *self.information(trial), trial.upper, trial.lower)

    def information(self, trial: Trial) -> tuple[Numbers, Numbers | None]:
        """An arm's and the control's. With no rival, their difference is one Markov chain."""
        first = self.arms[0]
        if len({(trial.n[arm], trial.sd[arm]) for arm in self.arms}) > 1:
            raise DtlcError("Cuts need arms of one size and one sd. Use the rectangles method.")
        if any(len(set(sizes)) < len(sizes) for sizes in (trial.n[first], trial.n_control)):
            raise DtlcError(
                "Cuts need every group to grow in each stage. Merge analyses of one size in the "
                "schedule, or use the rectangles method."
            )
        if len(self.arms) == 1:
            return trial.information(first), None
        return (
            tuple(n / trial.sd[first] ** 2 for n in trial.n[first]),
            tuple(n / trial.sd_control**2 for n in trial.n_control),
        )

    def integrate(self, aim: float) -> dict[str, float]:
        if not self.stages:
            return dict.fromkeys(self.events, 0.0)
        looks, stages = self.looks, self.stages
        radius = choose_radius(len(self.arms), len(stages), aim)
        steps = choose_steps(looks, stages, aim)
        lattices = [Lattice(look, step, radius) for look, step in zip(looks, steps, strict=False)]
        totals = Walk(stages, looks, lattices, PRUNED_SHARE * aim).run(self.start)
        if not all(map(math.isfinite, totals.values())):
            raise DtlcError("The integration overflowed: check the sizes, the effects and sd.")
        return {name: totals.get(name, 0.0) for name in self.events}
