"""Design a binary trial on its own counts, where power zigzags as n grows."""

import math

from dtlc.runtime.binary import Binary
from dtlc.runtime.searches.boundaries import probit
from dtlc.runtime.searches.designing import Designer, Goal
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.trial import Compiled, Trial

SAFETY = 1.3


class CountsDesigner(Designer):
    """The boundaries are those of normal theory, from `rule`. All else comes from `counts`."""

    def __init__(
        self, rule: Compiled, goal: Goal, tolerance: float, counts: Compiled, binary: Binary
    ) -> None:
        super().__init__(rule, goal, tolerance, counts)
        self.binary = binary
        self.searched: dict[Trial, WorstCase] = {}

    def largest_error(self, null: Trial, found: WorstCase | None) -> WorstCase:
        if null not in self.searched:
            self.searched[null] = super().largest_error(null, found)
        return self.searched[null]

    def first_guess(self) -> float:
        """On the arcsine scale, every group has the same variance."""
        rates = (self.binary.rate(self.goal.target.effect), self.binary.null_rate)
        distance = 2 * abs(math.asin(math.sqrt(rates[0])) - math.asin(math.sqrt(rates[1])))
        return super().first_guess() * (self.goal.target.effect / self.binary.sd / distance) ** 2

    def longest_dip(self, first: int) -> int:
        """A dip in power is worth one count at most. This many sizes add that much drift."""
        allocation, goal = self.goal.allocation, self.goal
        n = (sizes := allocation.sizes(first))[-1]
        arm, control = min(row[-1] for row in allocation.arms(sizes)), allocation.control(sizes)[-1]
        rate, control_rate = self.binary.rate(goal.target.effect), self.binary.control_rate
        error = math.sqrt(rate * (1 - rate) / arm + control_rate * (1 - control_rate) / control)
        drift = max(1.0, probit(goal.power) - probit(goal.control.alpha))
        share = 2 * SAFETY / (min(arm, control, n) * error * drift)
        return allocation.period() + math.ceil(first * min(1.0, share))
