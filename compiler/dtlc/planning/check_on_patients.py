"""Hold a design's figures against simulated patients. Those that agree stand."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dtlc.engines.simulated import standard_error
from dtlc.planning.design import Designed
from dtlc.planning.sample_size import Sizing
from dtlc.planning.true_power import MOST_TRIALS, played, work_of
from dtlc.runtime.searches.designing import DesignFigures, error_held
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Tally

APART = 3.0
"""Standard errors, past which the simulation's figure replaces the integral's."""
BRIEF_WORK, FEWEST_TRIALS = 60_000, 250
ERROR_RATES = (
    "pwer", "type_i_error", "fwer_global_null", "fwer_futility_ignored", "fwer_max", "fwer_bound",
)  # fmt: skip


class Confirmed(NamedTuple):
    figures: DesignFigures
    best_kept: float | None
    standard_errors: dict[str, float] | None


def confirmed(designed: Designed, figures: DesignFigures, best_kept: float | None) -> Confirmed:
    sizing = designed.sizing
    figures = _at_true_level(sizing, figures)
    if sizing.power is None:
        return Confirmed(figures, best_kept, None)
    arm, errors = figures.worst_placed_arm - 1, {"stop": 0.0, "expected_n": 0.0}
    found: dict[str, dict[str, Any]] = {}
    for name, trial in sizing.spec.target.scenarios(designed.setup.trial, arm).items():
        own: dict[str, Any] = {"stop": figures.stop[name], "expected_n": figures.expected_n[name]}
        if name == "null":
            own |= {"fwer": figures.fwer_global_null, "type_i": figures.type_i_error}
        if name == "lfc" and best_kept is not None:
            own["kept"] = best_kept
        found[name], noise = _scenario(designed, trial, own)
        errors = {key: max(error, float(np.max(noise[key]))) for key, error in errors.items()}
    fwer, ignored = found["null"]["fwer"], figures.fwer_futility_ignored
    fwer = min(fwer, figures.fwer_max or 1.0)
    figures = replace(
        figures,
        stop={name: one["stop"] for name, one in found.items()},
        expected_n={name: one["expected_n"] for name, one in found.items()},
        fwer_global_null=fwer,
        fwer_futility_ignored=ignored and max(ignored, fwer),
        type_i_error=min(found["null"]["type_i"], figures.pwer),
        error=sizing.power.error,
        expected_n_error=errors["expected_n"],
    )
    errors["power"] = sizing.power.error
    if sizing.error and sizing.error.trials:
        errors["error_rate"] = sizing.error.error * _sides(sizing)
    return Confirmed(figures, found["lfc"].get("kept"), errors)


def _sides(sizing: Sizing) -> int:
    return 1 if sizing.spec.rule.has_control else 2


def _at_true_level(sizing: Sizing, figures: DesignFigures) -> DesignFigures:
    """Normal theory's error rates are nominal, and all are too low by about the same share."""
    spec, found, held = sizing.spec, sizing.error, error_held(figures)
    if found is None or sizing.is_exact or not held:
        return figures
    gap = found.value - held / _sides(sizing)
    # A simulation plays one course, and a low FWER on it says nothing of the worst.
    is_apart = (abs(gap) if spec.error_rate == "pwer" else gap) > APART * found.error
    if not (is_apart or (spec.nominal < spec.alpha and gap > 0)):
        return figures
    ratio, rates = found.value * _sides(sizing) / held, vars(figures)
    scaled: dict[str, Any] = {
        key: min(1.0, ratio * rates[key]) for key in ERROR_RATES if rates[key] is not None
    }
    return replace(figures, **scaled)


def _scenario(
    designed: Designed, trial: Trial, expected: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The figures and their standard errors. A short run settles all but a real difference."""
    sizing, setup = designed.sizing, designed.setup._replace(trial=trial)
    work = BRIEF_WORK / (8 if sizing.is_alternative else 1) / work_of(sizing.spec, trial)
    largest = designed.figures.max_n
    brief = max(FEWEST_TRIALS, math.ceil(min(work, MOST_TRIALS / 4)))
    for trials in (brief, 4 * brief):
        seen = _figures(played(sizing.spec, setup, trials), trial)
        errors = {
            key: standard_error(np.maximum(seen[key], expected[key]), trials) for key in expected
        }
        errors["expected_n"] = max(seen["expected_n_error"], largest / trials)
        apart = {
            key
            for key, value in expected.items()
            if np.any(np.abs(np.subtract(seen[key], value)) > APART * errors[key] + 1e-6)
        }
        if not apart:
            break
    if apart & {"stop", "expected_n"}:
        apart |= {"stop", "expected_n"}
    return expected | {key: seen[key] for key in apart}, errors


def _figures(tally: Tally, trial: Trial) -> dict[str, Any]:
    trials, size = tally.trials, tally.size / tally.trials
    best, is_alike = trial.effects.index(max(trial.effects)), trial.has_equal_arms
    by_arm = tally.reject.sum(axis=1) / trials
    return {
        "stop": (tally.stop / trials).tolist(),
        "expected_n": size,
        "expected_n_error": math.sqrt(max(0.0, tally.size_squared / trials - size**2) / trials),
        "fwer": tally.false_claims / trials,
        "type_i": float(by_arm.mean() if is_alike else by_arm.max()),
        "kept": float(tally.recruit[best, trial.selections or -1]) / trials,
    }
