"""A trial with all its numbers."""

from typing import Any, NamedTuple

from dtlc.engines.corrected import NO_CORRECTION, Correction
from dtlc.events.rule import Rule
from dtlc.multiplicity.closure import Stepdown
from dtlc.planning.caveats import Caveat
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.designing import tidy_size
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec


class Setup(NamedTuple):
    trial: Trial
    n: list[float]
    """The sizes from which the arms' sizes were scaled."""
    stepdown: Stepdown
    nominal: float
    """The one-sided level at which the boundaries were solved."""
    correction: Correction = NO_CORRECTION
    """What made normal theory give the design's power."""
    caveats: tuple[Caveat, ...] = ()
    size_noise: float = 0.0
    """How far another seed could move the first-stage size."""

    @property
    def best(self) -> int:
        return self.trial.effects.index(max(self.trial.effects))

    def with_effects(self, effects: Numbers | None) -> "Setup":
        return self if effects is None else self._replace(trial=self.trial.with_effects(effects))

    def figures(self, spec: Spec) -> dict[str, Any]:
        """What a result must hold of its design, for that to stand when the result is opened."""
        controls = [*map(tidy_size, self.trial.n_control)]
        return {
            "n": self.n,
            "n_arms": [[*map(tidy_size, row)] for row in self.trial.n],
            "n_control": controls if self.trial.has_control else None,
            "upper": list(self.trial.upper),
            "lower": list(self.trial.lower) if spec.has_lower else None,
            "nominal_alpha": None if spec.upper else spec.sided * self.nominal,
            "stepdown": self.stepdown or None,
            **spec.test.figures(self.trial),
        }


def open_total(rule: Rule, trial: Trial, j: int) -> float:
    """The size at the analysis j of the groups still in the trial, if the largest arms go on."""
    count = rule.schedule[j] if rule.schedule and rule.trials == 1 else None
    arms = sorted((row[j] for row in trial.n), reverse=True)[:count]
    return rule.trials * trial.n_control[j] + sum(arms)
