"""Normal theory, corrected so that it gives the power of the test that will really be run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Compiled, Estimate, Integrator, Trial, split_name
from dtlc.trial.endpoints.contrast import about_z, welch_df


@dataclass(frozen=True)
class Correction:
    factor: float = 1.0
    """On every effect."""
    allows_for_t: bool = False
    covariates: int = 0
    """Those beside which the sd is estimated."""

    def of(self, rule: Compiled) -> Compiled:
        if self == NO_CORRECTION:
            return rule
        return replace(rule, integrator=Corrected(rule.integrator, self))

    def applied(self, trial: Trial, arm: int | None = None) -> Trial:
        """The normal trial that behaves as this one does, for an arm or else for the best."""
        first, last = trial.outcome(0), trial.outcome(len(trial.upper) - 1)
        early, final = ([self.factor * effect for effect in one.effects] for one in (first, last))
        trial = trial.with_effects(final, early)
        if not self.allows_for_t:
            return trial
        best = final.index(max(final))
        trial = replace(trial, upper=self._raised(trial, best if arm is None else arm))
        if arm != best or not trial.has_control:
            return trial
        closer = _closer(trial, best)
        return trial.with_effects(final, closer) if trial.reads(0) else trial.with_effects(closer)

    def _raised(self, trial: Trial, arm: int) -> Numbers:
        """To turn t into z divides the drift at a boundary u by about 1 + u²/(4 df).

        The boundary rises by what the drift loses, as a futility boundary costs next to nothing.
        """
        effect, sizes, sd = trial.effects[arm], trial.control_of(arm), trial.sd_control
        if not trial.has_control:
            others = (k for k in range(len(trial.n)) if k != arm)
            rival = max(others, key=trial.effects.__getitem__)
            effect, sizes, sd = effect - trial.effects[rival], trial.n[rival], trial.sd[rival]
        n = np.array([trial.n[arm], sizes])
        variances = np.square([[trial.sd[arm]], [sd]]) / n
        drifts, dfs = max(effect, 0.0) / np.sqrt(variances.sum(axis=0)), welch_df(variances, n)
        raised = []
        for u, drift, df in zip(trial.upper, drifts.tolist(), dfs.tolist(), strict=True):
            # A covariate's chance imbalance adds 1/df to the variance.
            cost = (u**2 + 2 * self.covariates) / (4 * df) if 0 < u < math.inf else 0.0
            raised.append(u + drift * cost / (1 + cost))
        return tuple(raised)


def _closer(trial: Trial, best: int) -> list[float]:
    """The effects at which normal theory ranks each rival against the best as t would.

    Unequal degrees of freedom bend two arms' t unequally, and estimated sds add noise. Both are
    taken at the root mean square of the z at which the two arms would tie.
    """
    (effects, sd, sd_control), n_control = trial.outcome(0), trial.n_control[0]
    n = np.array([[sizes[0] for sizes in trial.n], [n_control] * len(trial.n)])
    variances = np.square([sd, [sd_control] * len(sd)]) / n
    se = np.sqrt(variances.sum(axis=0))
    drift, df = np.array(effects) / se, welch_df(variances, n)
    middle = (about_z(drift, df) + about_z(drift[best], df[best])) / 2
    tie = np.copysign(np.hypot(middle, 1), middle)
    lead, noise = _near(tie, drift, variances, n)
    best_lead, best_noise = _near(tie, drift[[best]], variances[:, [best]], n[:, [best]])
    # The two arms' own noise adds up, and the control's cancels as far as they share it.
    spread = (noise[0] ** 2 + best_noise[0] ** 2 + (noise[1] - best_noise[1]) ** 2).sum(axis=0)
    own, shared = np.sqrt(variances) / se
    known = own**2 + own[best] ** 2 + (shared - shared[best]) ** 2
    return [*((drift[best] - (best_lead - lead) * np.sqrt(known / spread)) * se).tolist()]


def _near(z: Array, drift: Array, variances: Array, n: Array) -> tuple[Array, Array]:
    """An arm's statistic, taken as linear near z: its mean less z, and the sds of its noise.

    Those go by [the arm or the control, its mean or its variance, arm].
    """
    df, total, step = welch_df(variances, n), variances.sum(axis=0), 1e-5
    t = np.sign(z) * np.sqrt(df * np.expm1(z**2 / df))
    slope, noise = t / z / (1 + t**2 / df), []
    for group, factors in enumerate(1 + step * np.eye(2)):
        seen = variances * factors[:, None]
        moved = (about_z(t * np.sqrt(total / seen.sum(axis=0)), welch_df(seen, n)) - z) / step
        # A variance from n patients has the relative variance 2/(n - 1).
        noise.append(
            [slope * np.sqrt(variances[group] / total), moved * np.sqrt(2 / (n[group] - 1))]
        )
    return slope * (drift - t), np.array(noise)


NO_CORRECTION = Correction()


class Corrected(Integrator):
    def __init__(self, normal: Integrator, correction: Correction) -> None:
        self.normal, self.correction = normal, correction
        self.finest, self.finest_pairwise = normal.finest, normal.finest_pairwise

    def has(self, event: str) -> bool:
        return self.normal.has(event)

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        return self.chances_of_each(events, [trial], tolerance, checked)[0]

    def chances_of_each(
        self, events: tuple[str, ...], trials: Sequence[Trial], tolerance: float, checked: bool
    ) -> list[Estimate]:
        family = split_name(events[0])[0]
        normal = [self._normal(family, trial) for trial in trials]
        return self.normal.chances_of_each(events, normal, tolerance, checked)

    def _normal(self, family: str, trial: Trial) -> Trial:
        if family == "fwer" and not trial.swapped:
            # A null arm has no drift to lose.
            return replace(self.correction, allows_for_t=False).applied(trial)
        return self.correction.applied(trial, 0 if family in ("phi", "nu") else None)
