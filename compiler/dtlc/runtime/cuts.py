"""The cuts integrator: choose lattices for a tolerance, walk a plan, and measure the error."""

import math
from collections.abc import Sequence
from itertools import pairwise

from dtlc.runtime.binding import bind
from dtlc.runtime.lattice import Lattice, standardise
from dtlc.runtime.plan import Plan
from dtlc.runtime.resolution import PRUNED_SHARE, choose_radius, choose_steps
from dtlc.runtime.trial import Estimate, Trial, TrialError, family_error
from dtlc.runtime.walk import Walk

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
        plan, aim = self.plans[events[0]], max(tolerance, self.finest_pairwise)
        values, error = integrate(plan, events, trial, aim), aim
        for _ in range(4 if checked else 0):
            coarse, aim = values, aim / REFINEMENT
            values = integrate(plan, events, trial, aim)
            change = family_error({name: abs(values[name] - coarse[name]) for name in events})
            # The finer aim is added in case the two resolutions agree by chance.
            error = change + aim + ROUNDING
            if error <= tolerance or aim < ROUNDING:
                break
        return Estimate({name: min(1.0, max(0.0, p)) for name, p in values.items()}, error)


def integrate(plan: Plan, events: tuple[str, ...], trial: Trial, aim: float) -> dict[str, float]:
    arms = [arm - 1 for arm in plan.named + plan.pool]
    first = arms[0]
    effects = tuple(dict.fromkeys(trial.effects[arm] for arm in arms))
    kinds = tuple(effects.index(trial.effects[arm]) for arm in arms)
    start, stages = bind(plan, events, kinds, tuple(effect <= 0 for effect in effects))
    if not stages:
        return dict.fromkeys(events, 0.0)
    if len(arms) == 1:
        # With no rival, the difference from the control is one Markov chain.
        information, control = trial.information(first), None
    elif any(trial.n[arm] != trial.n[first] or trial.sd[arm] != trial.sd[first] for arm in arms):
        raise TrialError("Cuts need arms of one size and one sd. Use the rectangles method.")
    else:
        information = tuple(n / trial.sd[first] ** 2 for n in trial.n[first])
        control = tuple(n / trial.sd_control**2 for n in trial.n_control)
    if any(a >= b for sizes in (information, control or ()) for a, b in pairwise(sizes)):
        raise TrialError("Cuts need every group to grow in each stage. Use the rectangles method.")
    looks = standardise(effects, information, control, trial.upper, trial.lower)
    steps = choose_steps(looks, stages, aim)
    radius = choose_radius(len(arms), len(stages), aim)
    lattices = [Lattice(look, step, radius) for look, step in zip(looks, steps, strict=False)]
    totals = Walk(stages, looks, lattices, PRUNED_SHARE * aim).run(start)
    if not all(map(math.isfinite, totals.values())):
        raise TrialError("The integration overflowed: check the sizes, the effects and sd.")
    return {name: totals.get(name, 0.0) for name in events}
