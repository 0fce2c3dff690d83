"""What the door is asked: about which rule and outcomes, and how much of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dtlc.compiler.driver import USUAL_GROUPS
from dtlc.compiler.rules.rule import Rule
from dtlc.runtime.trial import Trial
from dtlc.trial.outcomes import NormalTheory
from dtlc.trial.spec import Spec


@dataclass(frozen=True)
class Problem:
    """A rule, what its statistics rest on, and how the user would have them computed."""

    rule: Rule
    outcomes: NormalTheory
    method: str
    tolerance: float | None
    trials: int | None
    seed: int
    threads: int | None
    alpha: float
    """The size of the error rates, which a coarse simulation must still resolve."""

    @classmethod
    def of(cls, spec: Spec) -> "Problem":
        computation = spec.method, spec.tolerance, spec.trials, spec.seed, spec.threads
        return cls(spec.rule, spec.outcomes, *computation, spec.alpha)

    def about(self, rule: Rule) -> "Problem":
        calendar = replace(self.outcomes.calendar, rule=rule)
        return replace(self, rule=rule, outcomes=replace(self.outcomes, calendar=calendar))


class Job(NamedTuple):
    """Roughly `passes` evaluations of trials like this one."""

    passes: float
    trial: Trial
    groups: tuple[str, ...] = USUAL_GROUPS
    """Those of the rule's events that are wanted. No others are compiled."""
    patience: float = 180.0
    """On counts, or for some of a rule's events: the seconds past which they are simulated."""
    solves_fwer: bool = False
