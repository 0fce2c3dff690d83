"""The local tests of Magirr, Stallard and Jaki (2014), for any schedule.

Each set of arms has a test of its own. When the trial departs from that test's plan, its boundaries
to come are scaled so that its conditional error stays as it was.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dtlc.engines.crossing import BestCrossing, Budget
from dtlc.inference.boundaries import Updater
from dtlc.inference.findings import SetFigures
from dtlc.multiplicity.closure import Stepdown, sets_of
from dtlc.progress import announce
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.forms import CONTROL, Variable, Z, mean_so_far
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.shapes import spent_by
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

PATIENCE = 40.0
"""Seconds of estimated integration for all the sets together, at one analysis."""


@dataclass
class Intersection:
    """The test of one set. `form` has its boundaries as the first analysis left them."""

    arms: tuple[int, ...]
    form: Numbers = ()
    ahead: Numbers = ()
    """Its boundaries from the next analysis on, as last planned."""
    planned: Hashable = None
    """The arms and the sizes that those assume."""
    upper: list[float | None] = field(default_factory=list)
    error: float | None = None
    is_rejected: bool = False
    solved: list[Numbers] = field(default_factory=list)
    """At each analysis: its boundaries from there on. `errors` has the error after each."""
    errors: list[float] = field(default_factory=list)

    def figures(self) -> SetFigures:
        return {
            "arms": [arm + 1 for arm in self.arms],
            "rejected": self.is_rejected,
            "upper": self.upper,
            "conditional_error": self.error,
        }


class ConditionalError:
    """The local test of one real trial. It must `observe` each analysis before it `rejects`."""

    def __init__(self, spec: Spec, updater: Updater, stepdown: Stepdown) -> None:
        self.updater, self.stepdown, self.plan = updater, stepdown, updater.plan
        self.sets = [*map(Intersection, sets_of(spec.arms))]
        self.most = spec.rule.schedule or (spec.arms,) * spec.rule.analyses
        self.lower = updater.control.counted(self.plan).lower
        self.budget = Budget(PATIENCE / len(self.sets), spec.seed, spec.arms, len(self.most))
        self.z, self.sized = np.zeros((spec.arms, 0)), self.plan
        self.is_simulated = self.has_new_ratios = False
        self.models: list[Trial] = []
        self._firsts: dict[Hashable, Numbers] = {}

    def observe(self, present: Flags, seen: Array) -> Trial:
        """Find each set's boundary. The trial returned has those of the set of all arms."""
        j, sized = self.z.shape[1], self.updater.sized(seen)
        # A conditional error is kept only within one model, so the first sds stand.
        sized = replace(sized, sd=self.sized.sd) if j else sized
        course = self.plan.upper[j:]
        for count, one in enumerate(self.sets):
            announce(f"Testing the sets of arms at analysis {j + 1}", count / len(self.sets))
            arms = [arm for arm in one.arms if present[arm]]
            if one.is_rejected or not arms:
                one.upper.append(None)
                one.error = float(one.is_rejected) if j + 1 < len(self.most) else one.error
                continue
            if j == 0:
                one.form = upper = self._first(one.arms, sized, seen)
            else:
                upper = self.boundaries(one, arms, sized)
            course = upper if one is self.sets[0] else course
            one.upper.append(upper[0])
            one.ahead = upper[1:]
            one.solved.append(upper)
        self.models.append(sized)
        self.sized, pairs = sized, zip(self.sets[0].upper, self.plan.upper, strict=False)
        used = [planned if own is None else own for own, planned in pairs]
        return self.updater.trial(sized, [*used, *course[1:]])

    def rejects(self, j: int, z: Array) -> Flags:
        self.z = np.column_stack([self.z, z])
        for one in self.sets:
            if (upper := one.upper[j]) is not None:
                one.is_rejected = bool(z[list(one.arms)].max() > upper)
                if one.ahead:
                    self._take_error(one)
        return np.array([[one.is_rejected] for one in self.sets])

    def _first(self, arms: tuple[int, ...], sized: Trial, seen: Array) -> Numbers:
        """As in a planned test: interim boundaries stand or are spent, and the last is solved."""
        planned = self.stepdown[len(arms) - 1]
        key = frozenset(Counter(map(sized.traits, arms)).items())
        if sized is self.plan:
            return tuple(planned)
        if key not in self._firsts:
            own = self.updater.trial(self.plan.with_arms(arms), planned)
            control, upper = self.updater.control, planned[:-1]
            if self.updater.spends:
                one_arm = replace(self.updater.rule, arms=len(arms))
                rows, spreads = [0, *(arm + 1 for arm in arms)], self.updater.spreads
                spreads = None if spreads is None else spreads[rows]
                updater = replace(self.updater, rule=one_arm, plan=own, spreads=spreads)
                upper = list(updater.so_far(seen[rows]).upper[:-1])
            crossing = self._crossing(arms, arms, sized)
            spent = spent_by(control.boundary, control.alpha, len(planned))
            upper = [] if spent else upper
            for j in range(len(upper), len(planned)):
                rest = (math.inf,) * (len(planned) - j - 1)
                if planned[j] == math.inf:
                    upper.append(math.inf)
                    continue
                level = spent[j] if spent else control.alpha
                found = crossing.solve(lambda c, rest=rest: (*upper, c, *rest), level, planned[j])  # type: ignore[misc]
                upper.append(found[j])
            self._firsts[key] = tuple(upper)
        return self._firsts[key]

    def _take_error(self, one: Intersection) -> None:
        """The chance that the test, as last planned, rejects later: its best arms go on."""
        j = self.z.shape[1] - 1
        promising = [arm for arm in one.arms if self.z[arm, j] > self.lower[j]]
        kept = sorted(sorted(promising, key=lambda arm: -self.z[arm, j])[: self.most[j + 1]])
        one.planned = self._key(kept, self.sized)
        if one.is_rejected or not kept:
            one.error = float(one.is_rejected)
        else:
            one.error = self._crossing(one.arms, kept, self.sized).chance(one.ahead)
        one.errors.append(one.error)

    def boundaries(self, one: Intersection, arms: list[int], sized: Trial) -> Numbers:
        """From the next analysis on, if these of its arms go on to these sizes."""
        form = [max(u, 0.1) for u in one.form[self.z.shape[1] :]]
        finite = [u for u in form if u < math.inf]
        if not finite or self._key(arms, sized) == one.planned:
            return one.ahead

        def scaled(c: float) -> Numbers:
            return tuple(u * c / finite[-1] if u < math.inf else u for u in form)

        return self._crossing(one.arms, arms, sized).solve(scaled, one.error or 0.0, finite[-1])

    @staticmethod
    def _key(arms: list[int], sized: Trial) -> Hashable:
        return sized.n_control, *((arm, sized.n[arm]) for arm in arms)

    def _crossing(self, known: Sequence[int], arms: Sequence[int], sized: Trial) -> BestCrossing:
        """`known` are the arms of the set, on whose statistics it is conditioned."""
        null, done = replace(sized, lower=self.lower), self.z.shape[1]
        seen: dict[Variable, float] = {
            Z(j + 1, k + 1): z for k in known for j, z in enumerate(self.z[k]) if z > -np.inf
        }
        doubt = self.sized.conditional(mean_so_far(CONTROL, done), seen) if done else ()
        rest = null.with_arms(arms).given(self.z[list(arms)], *doubt)
        found = BestCrossing(rest, self.most[done + 1 :], self.budget)
        self.is_simulated |= found.cuts is None
        self.has_new_ratios |= any(abs(x) > 1e-9 for step in rest.chain() for x in step.doubt)
        return found

    def needed(self, arm: int, j: int) -> float:
        """The z above which the arm would have been superior at the analysis j, from 0."""
        standing = (one.upper[j] for one in self.sets if arm in one.arms and not one.is_rejected)
        return max((math.inf if u is None else u for u in standing), default=-math.inf)

    def to_beat(self, arm: int, onward: Flags, sized: Trial) -> Numbers:
        """The highest boundaries to come of the sets that stand between an arm and superiority."""
        hardest: dict[tuple[int, ...], Intersection] = {}
        for one in self.sets:
            if arm in one.arms and not one.is_rejected:
                # Of the sets that have the same arms left, that with the least error to spend.
                rival = hardest.setdefault(left := tuple(k for k in one.arms if onward[k]), one)
                hardest[left] = min(rival, one, key=lambda other: other.error or 0)
        found = [self.boundaries(one, list(left), sized) for left, one in hardest.items()]
        return tuple(np.max(found, axis=0).tolist())
