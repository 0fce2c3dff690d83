"""Normal theory, corrected so that it gives the power of the test that will really be run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Compiled, Estimate, Integrator, Trial, split_name
from dtlc.trial.endpoints.contrast import welch_df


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
    """The effects that rank the arms. Estimated sds add noise, as if the rivals were nearer."""
    (effects, sd, sd_control), n_control = trial.outcome(0), trial.n_control[0]
    n = np.array([sizes[0] for sizes in trial.n])
    own, shared = np.square(sd) / n, sd_control**2 / n_control
    share, drift = own / (own + shared), np.array(effects) / np.sqrt(own + shared)
    # A variance from n patients has the relative variance 2/n, and z goes by its root.
    from_arm, from_control = (drift * share) ** 2 / (2 * n), drift * (1 - share)
    added = from_arm + from_arm[best] + (from_control - from_control[best]) ** 2 / (2 * n_control)
    gaps = (effects[best] - np.array(effects)) / np.sqrt(1 + added / (share + share[best]))
    return [effects[best] - gap for gap in gaps.tolist()]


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
