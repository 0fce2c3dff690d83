"""The figures that only a trial with an early outcome has."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtlc.engines.door import Engine
from dtlc.events.rules.drop_the_loser import SuperiorityDropTheLoser
from dtlc.runtime.operating import chance_kept
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Estimate, Trial
from dtlc.trial.early import EarlyOutcome
from dtlc.trial.gathering import names_under
from dtlc.trial.resolving import varied
from dtlc.trial.settings.declaring import Topic
from dtlc.trial.settings.layout import BY_RULE
from dtlc.trial.spec import Spec
from dtlc.trial.testing import COMBINING

EARLY = (
    *names_under(Topic.EARLY),
    "early_delay",
    "early_control_median",
    "early_effects",
    "early_rates",
)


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
        early.in_own_units(e): replace(
            lfc, early=least_favourable(spec.arms, best, e, uninteresting)
        )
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
    implied: dict[str, object] = {"stop_at": spec.stop_at} if spec.rule.early_stop else {}
    if spec.reads.selections or spec.reads.early_n:
        implied |= {"timing": None, "weights": None}
    implied["error_rate"] = spec.error_rate
    return varied(spec, **dict.fromkeys(EARLY), **implied)


def phase_three(spec: Spec, chosen: float, accrual: float, follow_up: float) -> Spec:
    """A trial of the chosen arm on new patients. With a phase II, it has the trial's own power.

    `chosen` is the chance that the phase II chooses the best arm.
    """
    looks, name = spec.rule.analyses - 1, spec.boundary.partition(":")[0]
    gone = (*EARLY, *COMBINING, *BY_RULE, *names_under(Topic.GIVEN), "arms", "arm_ratio", "testing")
    settings: dict[str, object] = dict.fromkeys((*gone, "accrual_time", "error_rate"))
    settings |= {spec.endpoint.key("uninteresting"): None, "alpha": spec.sided * spec.alpha}
    settings |= {"rule": SuperiorityDropTheLoser.name, "schedule": (1,) * looks}
    settings |= {"timing": spec.timing[1:], "control_ratio": spec.control_ratio[-1:]}
    settings |= {"accrual": (accrual,), "follow_up": follow_up, "power": spec.power / chosen}
    if looks > 1:
        settings["boundary"] = "spend-obf" if name == "spend" else spec.boundary
        settings["stop_at"] = tuple(j - 1 for j in spec.stop_at)
    return varied(spec, **settings)
