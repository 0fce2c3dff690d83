"""Under a closed test: the conditional power at sizes that a committee may choose."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from dtlc.engines.conditional import conditional_power
from dtlc.inference.history import History
from dtlc.inference.procedures.conditional_error import ClosedTest
from dtlc.runtime.arrays import Array
from dtlc.runtime.searches.sample_size import smallest_size
from dtlc.runtime.trial import Estimate
from dtlc.trial.spec import Spec

MOST_GROWTH = 20
"""No size is sought past this many times the planned last one."""


class Resizer:
    def __init__(self, spec: Spec, history: History, closed: ClosedTest, sd: Array) -> None:
        """`sd` is of the control, and of each arm that goes on."""
        self.spec, self.history, self.closed, self.sd = spec, history, closed, sd
        self.onward, self.done = history.looks[-1].onward, len(history.looks)
        self.arms = np.flatnonzero(self.onward).tolist()

    def sizes(self, more: int | None) -> Array:
        """With this many more on each arm by the end, and the stages and the control as planned."""
        sizes, plan = self.closed.sizes.copy(), self.spec.groups.layout(self.closed.plan)
        if more is not None:
            later = plan.added[:, self.done :].cumsum(axis=1)
            sizes[:, self.done :] = sizes[:, [self.done - 1]] + later * more / later[1, -1]
        return sizes

    def powers(
        self, arm: int, more: int | None, effects: Callable[[Array], list[Array]]
    ) -> tuple[Array, float]:
        """In each scenario, which `effects` makes from the arms' estimates; and the error."""
        sizes, trial = self.sizes(more), self.history.trial
        z, whole = self.closed.z[self.arms], self.closed.at(sizes).with_arms(self.arms)
        whole = replace(whole, sd_control=self.sd[0], sd=tuple(self.sd[1:].tolist()))
        scenarios = effects(z[:, -1] * whole.chain()[self.done - 1].se)
        if self.closed.superior[arm]:
            return np.ones(len(scenarios)), 0.0
        upper = (*trial.upper[: self.done], *self.closed.to_beat(arm, self.onward, sizes))
        whole = replace(whole, upper=upper, lower=tuple(map(min, trial.lower, upper)))
        trials = [whole.with_effects(one.tolist()) for one in scenarios]
        place = self.arms.index(arm)
        found, error = conditional_power(self.history.rule, trials, z, self.spec.seed, [place])
        return found[:, 0], error

    def for_power(self, target: float) -> tuple[int, int | None]:
        """The leading arm that is not yet superior, and the patients that give it the power.

        As in the design, the other arms have the uninteresting effect.
        """
        z, endpoint = self.history.looks[-1].z, self.spec.endpoint
        arm = max(self.arms, key=lambda k: (not self.closed.superior[k], z[k]))
        others = target * endpoint.uninteresting / endpoint.effect
        effects = np.where(np.array(self.arms) == arm, target, others)

        @cache
        def power(more: int) -> Estimate:
            found, error = self.powers(arm, min(more, most), lambda _: [effects])
            return Estimate({"power": float(found[0])}, error)

        planned = self.closed.plan.n[arm]
        most, guess = round(MOST_GROWTH * planned[-1]), planned[-1] - planned[self.done - 1]
        if self.closed.superior[arm] or power(most).total < self.spec.power:
            return arm, 0 if self.closed.superior[arm] else None
        return arm, smallest_size(
            lambda n, *_: power(n), self.spec.power, guess, 1e-4, lambda n: 1
        )[0]
