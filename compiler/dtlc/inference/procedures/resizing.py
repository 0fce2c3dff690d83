"""Under a closed test: the conditional power at sizes that a committee may choose."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache

import numpy as np

from dtlc.engines.conditional import conditional_power
from dtlc.inference.conditional_power import scenarios, with_seen_sd, z_so_far
from dtlc.inference.findings import Prospects
from dtlc.inference.procedures.conditional_error import ConditionalError
from dtlc.inference.replay import History
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.sample_size import smallest_size
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Estimate, Trial
from dtlc.trial.spec import Spec

MOST_GROWTH = 20
"""No size is sought past this many times the planned last one."""


class Resizer(ABC):
    def __init__(self, spec: Spec, history: History, so_far: Trial, superior: Flags) -> None:
        self.spec, self.history, self.so_far, self.superior = spec, history, so_far, superior
        self.onward, self.done = history.looks[-1].onward, len(history.looks)
        self.arms, self.plan = np.flatnonzero(self.onward).tolist(), history.updater.plan
        groups = [0, *(k + 1 for k in self.arms)]
        self.seen = with_seen_sd(spec, history, groups, so_far.with_arms(self.arms))
        z = history.looks[-1].z
        self.leader = max(self.arms, key=lambda k: (not superior[k], z[k]))
        """The best arm that is not yet superior."""

    @property
    def sized_for(self) -> int | None:
        return self.leader if self.history.records.scale.target else None

    @abstractmethod
    def leaders_power(self, sized: Trial, effects: Numbers) -> tuple[float, float]:
        """With its error. The effects are those of the arms that go on."""

    def going_on(self, sized: Trial) -> Trial:
        """The trial of those arms, with the sds seen."""
        return replace(self.seen, n=sized.with_arms(self.arms).n, controls=sized.controls)

    def sized(self, more: float | None) -> Trial:
        """With this many more on each arm by the end, and the stages and the control as planned."""
        if more is None:
            return self.so_far
        sizes = self.spec.groups.layout(self.so_far).sizes
        later = self.spec.groups.layout(self.plan).added[:, self.done :].cumsum(axis=1)
        sizes[:, self.done :] = sizes[:, [self.done - 1]] + later * more / later[1, -1]
        control, *arms = map(tuple, sizes.tolist())
        return replace(self.so_far, n=tuple(arms), controls=(control,))

    def n_for_power(self) -> int | None:
        """For the leader. As in the design, the other arms have the uninteresting effect."""
        if not (target := self.history.records.scale.target):
            return None
        arm, endpoint, wanted = self.leader, self.spec.endpoint, self.spec.power
        others = target * endpoint.uninteresting / endpoint.effect
        effects = least_favourable(len(self.arms), self.arms.index(arm), target, others)
        planned = self.plan.n[arm]
        most, guess = round(MOST_GROWTH * planned[-1]), planned[-1] - planned[self.done - 1]

        @cache
        def power(more: int) -> Estimate:
            found, error = self.leaders_power(self.sized(min(more, most)), effects)
            return Estimate({"power": found}, error)

        if self.superior[arm]:
            return 0
        if power(most).total < wanted:
            return None
        return smallest_size(lambda n, *_: power(n), wanted, guess, 1e-4, lambda n: 1)[0]


class ClosedResizer(Resizer):
    def __init__(
        self, spec: Spec, history: History, test: ConditionalError, superior: Flags
    ) -> None:
        super().__init__(spec, history, test.sized, superior)
        self.test = test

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
        ahead = self.plan.upper[self.done :]
        if not everyone.is_rejected:
            ahead = self.test.boundaries(everyone, self.arms, sized)
        return Prospects(
            upper_ahead=list(ahead),
            conditional_power=found,
            conditional_power_error=max(errors),
            n_for_power=self.n_for_power(),
        )

    def ahead_of(self, arm: int, sized: Trial) -> Trial:
        """The trial of the arms that go on, with the boundaries that this one must beat."""
        upper, lower = self.history.trial.upper, self.history.trial.lower
        if not self.superior[arm]:
            upper = (*upper[: self.done], *self.test.to_beat(arm, self.onward, sized))
        return replace(self.going_on(sized), upper=upper, lower=tuple(map(min, lower, upper)))

    def powers(self, arm: int, trials: list[Trial]) -> tuple[Array, float]:
        if self.superior[arm]:
            return np.ones(len(trials)), 0.0
        z, place = z_so_far(self.history, self.arms), self.arms.index(arm)
        found, error = conditional_power(self.history.rule, trials, z, self.spec.seed, [place])
        return found[:, 0], error

    def leaders_power(self, sized: Trial, effects: Numbers) -> tuple[float, float]:
        trial = self.ahead_of(self.leader, sized).with_effects(effects)
        found, error = self.powers(self.leader, [trial])
        return float(found[0]), error
