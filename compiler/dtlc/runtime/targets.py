"""The effects that a trial is designed for, on its final outcome and on any early one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial, is_positive, read_numbers


class EarlyTarget(NamedTuple):
    """The target and the uninteresting effect on an early outcome, in its sds."""

    effect: float
    uninteresting: float
    correlation: float


class Target(NamedTuple):
    """In every scenario, an arm's early effect goes with its final one."""

    effect: float
    uninteresting: float
    early: EarlyTarget | None = None

    def scenario(self, null: Trial, name: str, arm: int = 0) -> Trial:
        """Under the global "null", this arm's "lfc", or with "all" the arms at the target."""

        def effects(effect: float, uninteresting: float) -> Numbers:
            if name == "lfc":
                return least_favourable(len(null.n), arm, effect, uninteresting)
            return (effect if name == "all" else 0.0,) * len(null.n)

        finals = effects(self.effect, self.uninteresting)
        if (early := self.early) is None:
            return replace(null, effects=finals, early=None)
        own = effects(early.effect, early.uninteresting)
        return replace(null, effects=finals, early=own, correlation=early.correlation)

    def scenarios(self, null: Trial, arm: int) -> dict[str, Trial]:
        return {name: self.scenario(null, name, arm) for name in ("null", "lfc", "all")}

    def information(self, null: Trial) -> float:
        """The most that an arm's data tell of its effect. No bound is known for two outcomes."""
        return null.n[0][-1] / null.sd[0] ** 2 if self.early is None else math.inf


def least_favourable(arms: int, arm: int, effect: float, uninteresting: float) -> Numbers:
    return tuple(effect if k == arm else uninteresting for k in range(arms))


def read_early(effects: Any, count: int, sd: Any, correlation: Any) -> Numbers | None:
    """Effects on an early outcome, in its sds."""
    if (effects is None) != (correlation is None):
        raise DtlcError("An early outcome needs both its effects and correlation: give both.")
    if effects is None:
        return None
    read_numbers("correlation", [correlation], 1, lambda rho: abs(rho) <= 1, "from -1 to 1")
    (unit,) = read_numbers("early_sd", [sd], 1, is_positive, "above 0")
    found = read_numbers("The early effects", effects, count, math.isfinite, "finite")
    return tuple(effect / unit for effect in found)


def with_early(trial: Trial, effects: Any, sd: Any, correlation: Any) -> Trial:
    if (early := read_early(effects, len(trial.n), sd, correlation)) is None:
        return trial
    check_early(trial)
    return replace(trial, early=early, correlation=float(correlation))


def read_selections(selections: Any, analyses: int, correlation: Any) -> int:
    if selections not in (0, 1) or (selections and (correlation is None or analyses == 1)):
        raise DtlcError("selections must be 0, or 1 with an early outcome and an interim analysis.")
    return int(selections)


def read_early_target(
    effect: Any, uninteresting: Any, sd: Any, correlation: Any, trial: Trial | None
) -> EarlyTarget | None:
    pair = read_early(None if effect is None else (effect, uninteresting), 2, sd, correlation)
    if pair is None:
        return None
    if trial is not None:
        check_early(trial)
    return EarlyTarget(pair[0], pair[1], float(correlation))


def check_early(trial: Trial) -> None:
    if trial.joins:
        raise DtlcError("Arms that join late cannot have an early outcome: leave that out.")
    check_no_early_stop(trial.upper, trial.selections)


def check_no_early_stop(upper: Sequence[Any], selections: int = 0) -> None:
    if len(upper) < 2:
        raise DtlcError(
            "An early outcome is read at interim analyses, and there are none: add one."
        )
    if set(upper[: selections or -1]) - {math.inf, None}:
        raise DtlcError(
            "No trial stops for superiority on an early outcome: give inf for the values of upper "
            "at the analyses that read it."
        )
