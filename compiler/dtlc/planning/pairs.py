"""Design and evaluate a trial with no control."""

from dataclasses import replace
from fractions import Fraction

from dtlc.engines.door import Engine
from dtlc.engines.goals import goal_of
from dtlc.engines.pairs import Largest
from dtlc.inference.pair_errors import PairErrors
from dtlc.planning.sampled import SampledDesigner
from dtlc.runtime.pairs.designing import two_sided
from dtlc.runtime.searches.designing import DesignFigures
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

UNROUNDED = 100_000


class PairDesigner(SampledDesigner):
    def __init__(self, spec: Spec, engine: Engine) -> None:
        super().__init__(spec, engine, engine.rule, goal_of(spec, engine.rule))
        self.errors = PairErrors(spec, self._unbounded(UNROUNDED))
        self.known: dict[tuple[Fraction, ...], Trial] = {}

    def _unbounded(self, first: int) -> Trial:
        rows = self.goal.allocation.arms(self.goal.allocation.sizes(first))
        return self.spec.null_trial(rows, None, [None] * self.spec.rule.analyses)

    def null_trial(self, first: int) -> tuple[Trial, WorstCase | None]:
        """A simulated boundary is solved once, as its error is far larger than the rounding's."""
        is_noisy = self.errors.control.error_rate == "fwer" and not self.errors.family.is_exact
        like = self._unbounded(UNROUNDED if is_noisy else first)
        key = tuple(Fraction(round(n), round(like.n[0][0])) for row in like.n for n in row)
        if key not in self.known:
            self.known[key] = self.errors.bounded(like)
        solved = self.known[key]
        return replace(self._unbounded(first), upper=solved.upper, lower=solved.lower), None

    def held(self, null: Trial) -> Largest:
        if self.spec.upper is not None and self.spec.error_rate == "fwer":
            self.errors.searches(null)
        return self.errors.held(null)

    def described(self, first: int, certain: bool) -> DesignFigures:
        found = two_sided(super().described(first, certain))
        if self.spec.error_rate == "pwer":
            return found
        null = self.null_trial(first)[0]
        held, is_proved = self.held(null), self.errors.is_bound or self.spec.arms == 2
        worst = self.errors.family.effects(null, held.case or null.effects)
        return replace(
            found,
            fwer_max=held.level,
            fwer_max_effects=[*worst],
            fwer_bound=(held if is_proved else self.errors.bound(null)).level,
            fwer_max_is_proved=is_proved,
        )
