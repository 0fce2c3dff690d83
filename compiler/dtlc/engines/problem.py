"""What the door is asked: about which rule and outcomes, and how much of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dtlc.codegen.driver import USUAL_GROUPS
from dtlc.events.rule import Rule
from dtlc.runtime.trial import Trial
from dtlc.trial.outcomes import NormalTheory
from dtlc.trial.spec import Spec
from dtlc.trial.testing import PooledTest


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
    test: PooledTest

    @classmethod
    def of(cls, spec: Spec, may_resize: bool = False) -> "Problem":
        computation = spec.method, spec.tolerance, spec.trials, spec.seed, spec.threads
        test = spec.test if may_resize else spec.test.at_planned_sizes()
        return cls(spec.rule, spec.outcomes, *computation, spec.alpha, test)

    @property
    def must_be_played(self) -> bool:
        """Whether its test is no event of the rule. On patients, a stagewise one never is."""
        return self.test.is_simulated or (self.test.is_stagewise and self.outcomes.are_patients)

    @property
    def uncounted(self) -> int:
        """The analyses whose sizes are not in the final outcome's unit."""
        return self.outcomes.reads.uncounted(self.rule.analyses)

    def about(self, rule: Rule) -> "Problem":
        calendar = replace(self.outcomes.calendar, rule=rule)
        outcomes = replace(self.outcomes, calendar=calendar)
        return replace(self, rule=rule, outcomes=outcomes, test=PooledTest())


class Job(NamedTuple):
    """Roughly `passes` evaluations of trials like this one."""

    passes: float
    trial: Trial
    groups: tuple[str, ...] = USUAL_GROUPS
    """Those of the rule's events that are wanted. No others are compiled."""
    patience: float = 25.0
    """On counts, or for some of a rule's events: the seconds past which they are simulated."""
    solves_fwer: bool = False
