"""The figures that only a trial with an early outcome has."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtlc.engines.door import Engine
from dtlc.runtime.operating import chance_kept
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Estimate, Trial
from dtlc.trial.early import EarlyOutcome
from dtlc.trial.gathering import names_under
from dtlc.trial.resolving import varied
from dtlc.trial.settings.declaring import Topic
from dtlc.trial.spec import Spec

EARLY = (*names_under(Topic.EARLY), "early_delay", "early_effects", "early_rates")


class Sensitivity(NamedTuple):
    """The power, and the best arm's chance of being kept, if an assumption has other values."""

    assumed: float
    values: list[float]
    power: list[float]
    kept: list[float]


def best_kept(spec: Spec, engine: Engine, trial: Trial) -> Estimate | None:
    if not isinstance(spec.reads, EarlyOutcome) or spec.rule.arms == 1:
        return None
    return chance_kept(engine.rule, trial, engine.tolerance)


def early_effects(spec: Spec, trial: Trial) -> list[float] | None:
    """In the early outcome's own units."""
    return [effect * spec.readings[0].endpoint.sd[0] for effect in trial.early or ()] or None


def by_assumption(
    spec: Spec, engine: Engine, lfc: Trial, best: int, power: Callable[[Trial], float]
) -> dict[str, Sensitivity]:
    """For the "correlation", and for the best arm's early "effect"."""
    if not isinstance(early := spec.reads, EarlyOutcome):
        return {}

    def sensitivity(assumed: float, trials: dict[float, Trial]) -> Sensitivity:
        if spec.outcomes.are_patients:
            trials = {x: trial for x, trial in trials.items() if early.is_possible(trial)}
        tolerance, own = engine.method.plot_tolerance, trials.values()
        kept = [chance_kept(engine.rule, trial.from_arm(best), tolerance).total for trial in own]
        return Sensitivity(assumed, list(trials), [*map(power, own)], kept)

    effect, uninteresting, correlation = early.own_target
    rhos = {rho: replace(lfc, correlation=rho) for rho in np.linspace(-0.5, 1, 16).tolist()}
    effects = {
        e * early.sd: replace(lfc, early=least_favourable(spec.arms, best, e, uninteresting))
        for e in (np.linspace(0, 1.5, 16) * effect).tolist()
    }
    return {
        "correlation": sensitivity(correlation, rhos),
        "effect": sensitivity(early.endpoint.effect, effects),
    }


def on_final_alone(spec: Spec) -> Spec | None:
    """The same trial, but for its selection on the final outcome."""
    if not isinstance(spec.reads, EarlyOutcome):
        return None
    implied: dict[str, object] = {"stop_at": ()} if spec.rule.early_stop else {}
    implied |= {} if spec.binding else {"binding": False}
    return varied(spec, **dict.fromkeys(EARLY), **implied)
