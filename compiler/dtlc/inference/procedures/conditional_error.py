"""The closed test of Magirr, Stallard and Jaki (2014), for any schedule.

Each set of arms has a test of its own. When the trial departs from that test's plan, its boundaries
to come are scaled so that its conditional error stays as it was.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from dtlc.engines.crossing import BestCrossing, Budget
from dtlc.inference.updating import Updater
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
    planned: tuple[Any, ...] = ()
    """The arms and the sizes that those assume."""
    upper: list[float | None] = field(default_factory=list)
    error: float | None = None
    is_rejected: bool = False

    def figures(self) -> dict[str, Any]:
        return {
            "arms": [arm + 1 for arm in self.arms],
            "rejected": self.is_rejected,
            "upper": self.upper,
            "conditional_error": self.error,
        }


class ClosedTest:
    def __init__(self, spec: Spec, updater: Updater, stepdown: list[list[float]]) -> None:
        self.updater, self.stepdown, self.plan = updater, stepdown, updater.plan
        self.sets = [
            Intersection(arms)
            for size in range(spec.arms, 0, -1)
            for arms in combinations(range(spec.arms), size)
        ]
        self.most = spec.rule.schedule or (spec.arms,) * spec.rule.analyses
        self.lower, self.sd = updater.control.counted(self.plan).lower, np.array(spec.sd)
        self.budget = Budget(PATIENCE / len(self.sets), spec.seed, spec.arms, len(self.most))
        self.z, self.sizes = np.zeros((spec.arms, 0)), np.zeros(0)
        self.model = self.plan
        self.is_simulated = self.has_new_ratios = False
        self.deciding: list[Array] = []
        """At each analysis: the z above which each arm was superior, given the others' z."""
        self.found_at = np.zeros(spec.arms, dtype=np.intp)
        """The analysis, from 1, at which each arm was found superior."""
        self._firsts: dict[Hashable, Numbers] = {}

    @property
    def superior(self) -> Flags:
        standing = {arm for one in self.sets if not one.is_rejected for arm in one.arms}
        return ~np.isin(range(len(self.z)), list(standing))

    def advance(self, z: Array, present: Flags, seen: Array) -> Trial:
        """Take one more analysis. The trial returned has the boundaries of the set of all arms."""
        j, sized = z.shape[1] - 1, self.updater.sized(seen)
        if j == 0:
            self.sd = np.array([sized.sd_control, *sized.sd])
        else:
            # A conditional error is kept only within one model, so the first sds stand.
            sized = replace(sized, sd=tuple(self.sd[1:].tolist()))
        sizes, course = np.array([sized.n_control, *sized.n]), self.plan.upper[j:]
        standing = [one for one in self.sets if not one.is_rejected]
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
                upper = self.boundaries(one, arms, sizes)
            course = upper if one is self.sets[0] else course
            one.upper.append(upper[0])
            one.ahead, one.is_rejected = upper[1:], bool(z[arms, j].max() > upper[0])
        self.z, self.sizes, self.model = z, sizes, sized
        self.deciding.append(np.array([self._deciding(k, standing) for k in range(len(z))]))
        self.found_at[self.superior & (self.found_at == 0)] = j + 1
        for one in self.sets:
            if one.upper[-1] is not None and one.ahead:
                self._take_error(one)
        used = [
            p if u is None else u for u, p in zip(self.sets[0].upper, self.plan.upper, strict=False)
        ]
        return self.updater.trial(sized, [*used, *course[1:]])

    def _deciding(self, arm: int, standing: list[Intersection]) -> float:
        """The highest boundary of the arm's sets, but for those that only other arms rejected."""
        highest = -math.inf
        for one in (one for one in standing if arm in one.arms):
            upper = math.inf if one.upper[-1] is None else one.upper[-1]
            if self.z[arm, -1] > upper or not one.is_rejected:
                highest = max(highest, upper)
        return highest

    def _first(self, arms: tuple[int, ...], sized: Trial, seen: Array) -> Numbers:
        """As in a planned test: interim boundaries stand or are spent, and the last is solved."""
        planned, key = (
            self.stepdown[len(arms) - 1],
            frozenset(Counter(map(sized.traits, arms)).items()),
        )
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
            crossing = self._crossing(arms, arms, np.array([sized.n_control, *sized.n]))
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
        one.planned = self._key(kept, self.sizes)
        if one.is_rejected or not kept:
            one.error = float(one.is_rejected)
        else:
            one.error = self._crossing(one.arms, kept, self.sizes).chance(one.ahead)

    def boundaries(self, one: Intersection, arms: list[int], sizes: Array) -> Numbers:
        """From the next analysis on, if these of its arms go on to these sizes."""
        form = [max(u, 0.1) for u in one.form[self.z.shape[1] :]]
        finite = [u for u in form if u < math.inf]
        if not finite or self._key(arms, sizes) == one.planned:
            return one.ahead

        def scaled(c: float) -> Numbers:
            return tuple(u * c / finite[-1] if u < math.inf else u for u in form)

        return self._crossing(one.arms, arms, sizes).solve(scaled, one.error or 0.0, finite[-1])

    @staticmethod
    def _key(arms: list[int], sizes: Array) -> tuple[Any, ...]:
        return *arms, sizes[[0, *(arm + 1 for arm in arms)]].tobytes()

    def _crossing(self, known: Sequence[int], arms: Sequence[int], sizes: Array) -> BestCrossing:
        """`known` are the arms of the set, on whose statistics it is conditioned."""
        null, done = replace(self.at(sizes), lower=self.lower), self.z.shape[1]
        seen: dict[Variable, float] = {
            Z(j + 1, k + 1): z for k in known for j, z in enumerate(self.z[k]) if z > -np.inf
        }
        doubt = self.model.conditional(mean_so_far(CONTROL, done), seen) if done else ()
        rest = null.with_arms(arms).given(self.z[list(arms)], *doubt)
        found = BestCrossing(rest, self.most[done + 1 :], self.budget)
        self.is_simulated |= found.cuts is None
        self.has_new_ratios |= any(abs(x) > 1e-9 for step in rest.chain() for x in step.doubt)
        return found

    def at(self, sizes: Array) -> Trial:
        control, *arms = map(tuple, sizes.tolist())
        return replace(
            self.plan, n=tuple(arms), controls=(control,), sd=tuple(self.sd[1:].tolist())
        )

    def needed(self, arm: int, j: int) -> float:
        """The z above which the arm would have been superior at the analysis j, from 0."""
        standing = (one.upper[j] for one in self.sets if arm in one.arms and not one.is_rejected)
        return max((math.inf if u is None else u for u in standing), default=-math.inf)

    def to_beat(self, arm: int, onward: Flags, sizes: Array) -> Numbers:
        """The highest boundaries to come of the sets that stand between an arm and superiority."""
        hardest: dict[tuple[int, ...], Intersection] = {}
        for one in self.sets:
            if arm in one.arms and not one.is_rejected:
                # Of the sets that have the same arms left, that with the least error to spend.
                rival = hardest.setdefault(left := tuple(k for k in one.arms if onward[k]), one)
                hardest[left] = min(rival, one, key=lambda other: other.error or 0)
        found = [self.boundaries(one, list(left), sizes) for left, one in hardest.items()]
        return tuple(np.max(found, axis=0).tolist())
