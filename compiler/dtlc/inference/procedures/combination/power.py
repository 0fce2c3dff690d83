"""Under the combination test: the conditional power, and the size that restores it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from dtlc.engines.simulated import decider, standard_error
from dtlc.events.rules.reference import has_usual_claims
from dtlc.inference.conditional_power import scenarios, z_so_far
from dtlc.inference.findings import Prospects
from dtlc.inference.procedures.resizing import Resizer
from dtlc.inference.replay import History
from dtlc.multiplicity.closure import members
from dtlc.multiplicity.combination import Combination, StageData
from dtlc.multiplicity.intersections import IntersectionTest
from dtlc.multiplicity.playing import CombinedTrials, stage_variances
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import Statistics
from dtlc.simulation.playing import in_batches
from dtlc.trial.spec import Spec

TRIALS, BATCH = 100_000, 5_000
FEW_ARMS = 4
"""With more going on, a trial takes so much longer that a fifth as many are played."""


class CombinedResizer(Resizer):
    """`shares` has the control's in each stage so far, for the test `name` of a set."""

    def __init__(
        self,
        spec: Spec,
        history: History,
        local: Combination,
        superior: Flags,
        name: str,
        shares: Sequence[Numbers],
    ) -> None:
        super().__init__(spec, history, history.trial, superior)
        self.local, self.name, self.shares = local, name, shares
        self.has_own_claims = not has_usual_claims(spec.rule)

    def prospects(self, more: float | None) -> Prospects:
        trials = scenarios(self.history, self.going_on(self.sized(more)), self.arms)
        chances, errors = zip(*map(self.powers, trials.values()), strict=True)
        found: list[dict[str, float] | None] = [None] * self.spec.arms
        for k, own in zip(self.arms, np.transpose(chances).tolist(), strict=True):
            found[k] = dict(zip(trials, own, strict=True))
        return Prospects(
            upper_ahead=list(self.plan.upper[self.done :]),
            conditional_power=found,
            conditional_power_error=max(errors),
            n_for_power=self.n_for_power(),
        )

    def leaders_power(self, sized: Trial, effects: Numbers) -> tuple[float, float]:
        found, error = self.powers(self.going_on(sized).with_effects(effects))
        return float(found[self.arms.index(self.leader)]), error

    def powers(self, trial: Trial) -> tuple[Array, float]:
        """Of the arms that go on, which are the trial's. With them, the error."""
        if len(self.arms) == len(trial.upper) - self.done == 1 and not self.has_own_claims:
            return np.array([self._of_one(trial)]), 0.0
        trials = self.spec.trials or TRIALS // (1 if len(self.arms) <= FEW_ARMS else 5)
        counts = in_batches(
            lambda count, random: self._played(trial, count, random),
            trials,
            BATCH,
            self.spec.seed,
            self.spec.threads,
        )
        found = np.sum(list(counts), axis=0) / trials
        return found, float(standard_error(found, trials).max())

    def _of_one(self, trial: Trial) -> float:
        """One arm has one stage left, so each of its sets will have that arm's own p-value."""
        so_far = self.local.every_set()
        standing = members(self.spec.arms)[self.leader] & ~self.local.crosses(so_far)
        needed = self.local.needed(so_far[:, standing]).max(initial=-math.inf)
        se = math.sqrt(stage_variances(trial, self.done).sum())
        return float(ndtr(trial.effects[0] / se - needed))

    def _played(self, trial: Trial, count: int, random: np.random.Generator) -> Array:
        """The rest of the whole test, and of the rule."""
        ahead, arms, plan = range(self.done, len(trial.upper)), self.arms, self.plan

        def each(row: Array | Flags) -> Array:
            return np.repeat(row.reshape(-1, 1), count, axis=1)

        def among_all(rows: Array) -> Array:
            found = np.zeros((self.spec.arms, *rows.shape[1:]))
            found[arms] = rows
            return found

        parts = {j: stage_variances(trial, j) for j in ahead}
        later = [tuple(among_all(v[:, 1] / v.sum(axis=1))) for v in parts.values()]
        tests = [IntersectionTest(self.name, one, True) for one in (*self.shares, *later)]
        stages = [
            StageData(each(stage.z), each(stage.recruited).astype(bool), test)
            for stage, test in zip(self.local.stages, tests, strict=False)
        ]
        past = [each(np.nan_to_num(look.z, neginf=0)) for look in self.history.looks]
        local = Combination(self.local.weights, self.local.upper, stages)
        course = decider(self.history.rule, plan, past)
        decide = CombinedTrials(local, tests, plan, course, self.has_own_claims, True)
        decide.closure.superior = self.superior[:, None]
        normals = random.standard_normal((len(ahead), len(arms) + 1, count))
        pooled = trial.given(z_so_far(self.history, arms)).sample(normals)
        present, found = each(self.onward).astype(bool), np.zeros((self.spec.arms, count), bool)
        for j, fresh, z in zip(ahead, normals, pooled.swapaxes(0, 1), strict=True):
            arm, control = np.sqrt(parts[j]).T[..., None]
            error = arm * fresh[1:] - control * fresh[0]
            own = among_all((np.array(trial.effects)[:, None] + error) / np.hypot(arm, control))
            present, claimed, _ = decide(j, Statistics(among_all(z), alone=own.view), present)
            found |= claimed
        return np.asarray(found[arms].sum(axis=1), dtype=float)
