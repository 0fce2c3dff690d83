"""Under a closed test: the conditional power at sizes that a committee may choose."""

from dataclasses import replace
from functools import cache

import numpy as np

from dtlc.engines.conditional import conditional_power
from dtlc.inference.findings import Prospects
from dtlc.inference.history import History
from dtlc.inference.procedures.conditional_error import ConditionalError
from dtlc.inference.prospects import scenarios, with_seen_sd, z_so_far
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.searches.sample_size import smallest_size
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Estimate, Trial
from dtlc.trial.spec import Spec

MOST_GROWTH = 20
"""No size is sought past this many times the planned last one."""


class Resizer:
    def __init__(
        self, spec: Spec, history: History, test: ConditionalError, superior: Flags
    ) -> None:
        self.spec, self.history, self.test, self.superior = spec, history, test, superior
        self.onward, self.done = history.looks[-1].onward, len(history.looks)
        self.arms = np.flatnonzero(self.onward).tolist()
        groups = [0, *(k + 1 for k in self.arms)]
        self.seen = with_seen_sd(spec, history, groups, test.sized.with_arms(self.arms))
        z = history.looks[-1].z
        self.leader = max(self.arms, key=lambda k: (not superior[k], z[k]))
        """The best arm that is not yet superior."""

    def prospects(self) -> Prospects:
        """At the sizes to come, with the size that restores the power."""
        sized, everyone = self.sized(self.spec.data.n_to_come), self.test.sets[0]
        found: list[dict[str, float] | None] = [None] * self.spec.arms
        errors = []
        for k in self.arms:
            trials = scenarios(self.history, self.ahead_of(k, sized), self.arms)
            chances, error = self.powers(k, [*trials.values()])
            found[k] = dict(zip(trials, chances.tolist(), strict=True))
            errors.append(error)
        ahead = self.test.plan.upper[self.done :]
        if not everyone.is_rejected:
            ahead = self.test.boundaries(everyone, self.arms, sized)
        target = self.history.records.scale.target
        return Prospects(
            upper_ahead=list(ahead),
            conditional_power=found,
            conditional_power_error=max(errors),
            n_for_power=self.n_for_power(target) if target else None,
        )

    def sized(self, more: int | None) -> Trial:
        """With this many more on each arm by the end, and the stages and the control as planned."""
        if more is None:
            return self.test.sized
        sizes = self.spec.groups.layout(self.test.sized).sizes
        later = self.spec.groups.layout(self.test.plan).added[:, self.done :].cumsum(axis=1)
        sizes[:, self.done :] = sizes[:, [self.done - 1]] + later * more / later[1, -1]
        control, *arms = map(tuple, sizes.tolist())
        return replace(self.test.sized, n=tuple(arms), controls=(control,))

    def ahead_of(self, arm: int, sized: Trial) -> Trial:
        """The trial of the arms that go on, with the boundaries that this one must beat."""
        upper, lower = self.history.trial.upper, self.history.trial.lower
        if not self.superior[arm]:
            upper = (*upper[: self.done], *self.test.to_beat(arm, self.onward, sized))
        own = replace(self.seen, n=sized.with_arms(self.arms).n, controls=sized.controls)
        return replace(own, upper=upper, lower=tuple(map(min, lower, upper)))

    def powers(self, arm: int, trials: list[Trial]) -> tuple[Array, float]:
        if self.superior[arm]:
            return np.ones(len(trials)), 0.0
        z, place = z_so_far(self.history, self.arms), self.arms.index(arm)
        found, error = conditional_power(self.history.rule, trials, z, self.spec.seed, [place])
        return found[:, 0], error

    def n_for_power(self, target: float) -> int | None:
        """For the leader. As in the design, the other arms have the uninteresting effect."""
        arm, endpoint, wanted = self.leader, self.spec.endpoint, self.spec.power
        others = target * endpoint.uninteresting / endpoint.effect
        effects = least_favourable(len(self.arms), self.arms.index(arm), target, others)
        planned = self.test.plan.n[arm]
        most, guess = round(MOST_GROWTH * planned[-1]), planned[-1] - planned[self.done - 1]

        @cache
        def power(more: int) -> Estimate:
            trial = self.ahead_of(arm, self.sized(min(more, most))).with_effects(effects)
            found, error = self.powers(arm, [trial])
            return Estimate({"power": float(found[0])}, error)

        if self.superior[arm]:
            return 0
        if power(most).total < wanted:
            return None
        return smallest_size(lambda n, *_: power(n), wanted, guess, 1e-4, lambda n: 1)[0]
