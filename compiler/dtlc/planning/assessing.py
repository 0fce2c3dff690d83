"""What is added to a design once it is found: its bound, its calendar, checks and guarantees."""

import math
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

from dtlc.engines.door import engine_for, proved_bound
from dtlc.engines.problem import Job, Problem
from dtlc.engines.simulated import Simulated
from dtlc.guarantees.values import Guarantee
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.calendar import calendar_of
from dtlc.planning.caveats import Caveat, Excess
from dtlc.planning.designing import Designed
from dtlc.planning.early import best_kept
from dtlc.planning.guaranteeing import error_guarantee, power_guarantee
from dtlc.planning.platform import arms_figures
from dtlc.planning.true_power import (
    PatientCheck,
    caveats_in,
    check_error,
    check_power,
    check_stopping_sooner,
)
from dtlc.runtime.operating import familywise_error
from dtlc.runtime.searches.designing import error_held
from dtlc.trial.calendars.timetable import Scenario
from dtlc.trial.spec import Spec

EXCESS = 1.05
"""On the patients' outcomes, an error rate this many times alpha draws a warning."""
MOST_LEVELS = 8


class Assessment(NamedTuple):
    fwer_bound: float | None
    best_kept: float | None
    error: float
    """It covers those two, and the design's own figures."""
    power: PatientCheck | None
    calendar: dict[str, Any]
    guarantees: tuple[Guarantee, Guarantee]
    """Of the error rate that is held, and of the power."""
    alerts: list[Caveat | Excess]
    by_arm: dict[str, Any]


def assess(spec: Spec, designed: Designed, is_alternative: bool) -> Assessment:
    """A design that `is_alternative` to another is checked on patients only where that is exact."""
    found, setup, engine = designed.figures, designed.setup, designed.engine
    trial, arm, held = setup.trial, found.worst_placed_arm - 1, error_held(found)
    errors, bound, bound_trials = [found.error], found.fwer_bound, None
    if found.fwer_max is not None and not found.fwer_max_is_proved and trial.has_control:
        # The rule's own program does not hold the reference trial.
        reference, bound_trials = proved_bound(spec, trial, may_round=True)
        bound = max(reference.total, found.fwer_max)
        errors += [] if bound_trials else [reference.error]
    if kept := best_kept(spec, engine, trial.from_arm(arm)):
        errors.append(kept.error)
    by_arm, arms_error = arms_figures(spec, engine, trial)
    errors.append(arms_error)
    power = error = sooner = None
    if not is_alternative or spec.endpoint.exact_sums:
        power = check_power(spec, trial, arm, found.power)
    if not is_alternative or spec.endpoint.takes_t_for_z:
        error = check_error(spec, trial, lambda: _approximate_fwer(spec, designed))
    if not is_alternative and procedure_of(spec).may_stop_sooner:
        sooner = check_stopping_sooner(spec, setup, arm, found.power)
    alerts: list[Caveat | Excess] = [*caveats_in(power, error, sooner)]
    noise = math.sqrt(held / engine.trials) if engine.trials else 0.0
    held /= 1 if trial.has_control else 2
    if not spec.outcomes.are_patients and held > spec.alpha * 1.01:
        alerts.append(Caveat("boundaries exceed", held))
    elif (
        spec.outcomes.are_patients
        and trial.has_control
        and held > max(EXCESS * spec.alpha, spec.alpha + 3 * noise)
    ):
        alerts.append(_excess(spec, designed))
    scenarios = {
        name: Scenario(own, found.stop[name], found.expected_n[name], found.expected_n_error)
        for name, own in spec.target.scenarios(trial, arm).items()
    }
    simulator = engine.rule.integrator
    played = simulator.tally if isinstance(simulator, Simulated) else None
    calendar, delays = calendar_of(spec, trial, scenarios, played)
    guarantees = (
        error_guarantee(spec, designed, bound, bound_trials, error),
        power_guarantee(spec, designed, power, sooner),
    )
    if spec.outcomes.are_patients and spec.endpoint.exact_sums:
        power = PatientCheck(found.power, max(errors))
    chance = kept.total if kept else None
    alerts += delays
    return Assessment(bound, chance, max(errors), power, calendar, guarantees, alerts, by_arm)


def _approximate_fwer(spec: Spec, designed: Designed) -> float:
    """Of the rule itself under the global null, with futility obeyed only if it is binding."""
    if not spec.tests_a_reference:
        return designed.figures.fwer_futility_ignored or designed.figures.fwer_global_null
    # The design's own figure is that of its procedure, or is at the planned correlation.
    null = designed.designer.goal.control.counted(designed.setup.trial.null)
    engine = engine_for(Problem.of(spec), Job(1, null), quietly=True)
    return familywise_error(engine.rule, null, 1e-5, False).total


def _excess(spec: Spec, designed: Designed) -> Excess:
    """A lower alpha changes the size, and so the true error: each level is tried at its own."""
    first = held = error_held(designed.figures)
    level, goal = spec.alpha, designed.designer.goal
    if spec.endpoint.takes_t_for_z or spec.upper is not None:
        return Excess(first)
    for _ in range(MOST_LEVELS):
        lower = spec.sided * level * min(0.98, spec.alpha / held)
        digit = 10.0 ** (math.floor(math.log10(lower)) - 2)
        level = float(f"{math.floor(lower / digit) * digit:.3g}") / spec.sided
        if designed.engine.trials:
            return Excess(first, level)
        other = copy(designed.designer)
        other.goal, other.solved = replace(goal, control=replace(goal.control, alpha=level)), {}
        if (held := other.held_error(other.size()[0])) <= spec.alpha:
            break
    return Excess(first, level, held)
