"""The conditional power of the arms that go on."""

import math
from dataclasses import replace

import numpy as np

from dtlc.engines.conditional import conditional_power
from dtlc.inference.boundaries import with_sizes
from dtlc.inference.findings import Prospects
from dtlc.inference.replay import History
from dtlc.runtime.arrays import Array
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec


def group_sd(spec: Spec, history: History, groups: list[int], sizes: Array) -> Array:
    """Of a control and its arms: the data's own, or the planned ones scaled to the errors seen."""
    if (own := history.records.variances) is not None:
        last = own[np.arange(len(own)), history.is_open.sum(axis=1) - 1]
        return np.asarray(np.sqrt(np.maximum(last, 1e-6 * last.max())[groups]))
    arms = [group - len(spec.groups.controls) for group in groups[1:]]
    planned = np.array([spec.sd[0], *(spec.sd[k + 1] for k in arms)])
    variances, ratios = planned[:, None] ** 2 / sizes, []
    for row, k in zip(variances[1:], arms, strict=True):
        j = min(len(history.contrasts[k]), sizes.shape[1]) - 1
        ratios.append(history.contrasts[k][j].se / math.sqrt(row[j] + variances[0, j]))
    usable = [ratio for ratio in ratios if 0 < ratio < math.inf]
    return np.asarray(planned * (np.mean(usable) if usable else 1))


def with_seen_sd(spec: Spec, history: History, groups: list[int], sized: Trial) -> Trial:
    control, *arms = group_sd(spec, history, groups, np.array([sized.n_control, *sized.n])).tolist()
    return replace(sized, sd_control=control, sd=tuple(arms))


def z_so_far(history: History, arms: list[int]) -> Array:
    return np.array([look.z[arms] for look in history.looks]).T


def scenarios(history: History, whole: Trial, arms: list[int]) -> dict[str, Trial]:
    """The trial of these arms: all at the target, as observed, and with no effect."""
    z, target = z_so_far(history, arms), history.records.scale.target
    observed = (z[:, -1] * whole.chain()[z.shape[1] - 1].se).tolist()
    effects = {"target": [target] * len(arms)} if target else {}
    effects |= {"observed": observed, "null": [0.0] * len(arms)}
    return {name: whole.with_effects(own) for name, own in effects.items()}


def no_prospects(history: History) -> Prospects:
    ahead = list(history.trial.upper[len(history.looks) :])
    return Prospects(upper_ahead=ahead, conditional_power=[None] * len(history.contrasts))


def planned_prospects(spec: Spec, history: History) -> Prospects:
    """At the planned sizes, and the trial's own boundaries."""
    found, error, trial = no_prospects(history), 0.0, history.trial
    for control, own in enumerate(spec.groups.by_control()):
        if not (arms := [k for k in own if history.looks[-1].onward[k]]):
            continue
        groups = [control, *(len(trial.controls) + k for k in arms)]
        sized = with_sizes(history.updater.plan.with_arms(arms), history.sizes[groups])
        sized = replace(sized, upper=trial.upper, lower=trial.lower)
        trials = scenarios(history, with_seen_sd(spec, history, groups, sized), arms)
        z, asked = z_so_far(history, arms), range(len(arms))
        chances, own_error = conditional_power(
            history.rule, [*trials.values()], z, spec.seed, asked
        )
        error = max(error, own_error)
        for k, column in zip(arms, chances.T.tolist(), strict=True):
            is_claimed = any(look.superior[k] and look.kept[k] for look in history.looks)
            own_powers = [1.0] * len(trials) if is_claimed else column
            found.conditional_power[k] = dict(zip(trials, own_powers, strict=True))
    return replace(found, conditional_power_error=error)
