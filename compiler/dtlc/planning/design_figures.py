"""What is added to a design once it is found: its bound, its calendar, checks and guarantees."""

from dataclasses import replace
from typing import Any, NamedTuple

from dtlc.engines.door import proved_bound
from dtlc.engines.simulated import Simulated
from dtlc.guarantees.values import Guarantee
from dtlc.planning.calendar import calendar_of
from dtlc.planning.caveats import Caveat
from dtlc.planning.check_on_patients import confirmed
from dtlc.planning.design import Designed
from dtlc.planning.early import best_kept
from dtlc.planning.guarantees import error_guarantee, power_guarantee
from dtlc.planning.platform import arms_figures
from dtlc.planning.true_level import is_exceeded
from dtlc.planning.true_power import TrueChance, power_on_patients
from dtlc.runtime.searches.designing import DesignFigures, error_held
from dtlc.trial.calendars.timetable import Scenario


class Assessment(NamedTuple):
    figures: DesignFigures
    """As they are to be given. Their error covers `best_kept` and `by_arm`."""
    best_kept: float | None
    power: TrueChance | None
    standard_errors: dict[str, float] | None
    calendar: dict[str, Any]
    guarantees: tuple[Guarantee, Guarantee]
    """Of the error rate that is held, and of the power."""
    alerts: list[Caveat]
    by_arm: dict[str, Any]


def assess(designed: Designed) -> Assessment:
    found, setup, sizing = designed.figures, designed.setup, designed.sizing
    spec, engine, trial, arm = sizing.spec, sizing.engine, setup.trial, found.worst_placed_arm - 1
    errors, bound, bound_trials = [found.error], found.fwer_bound, None
    if found.fwer_max is not None and not found.fwer_max_is_proved and trial.has_control:
        # The rule's own program does not hold the reference trial.
        reference, bound_trials = proved_bound(sizing.basis, trial, may_round=True)
        bound = max(reference.total, found.fwer_max)
        errors += [] if bound_trials else [reference.error]
    if kept := best_kept(spec, engine, setup.correction.applied(trial).from_arm(arm)):
        errors.append(kept.error)
    by_arm, arms_error = arms_figures(spec, engine, setup)
    found = replace(found, fwer_bound=bound, error=max(*errors, arms_error))
    found, chance, standard_errors = confirmed(designed, found, kept.total if kept else None)
    power = power_on_patients(spec, setup, arm, may_simulate=not sizing.is_alternative)
    scenarios = {
        name: Scenario(own, found.stop[name], found.expected_n[name], found.expected_n_error)
        for name, own in spec.target.scenarios(trial, arm).items()
    }
    simulator = engine.rule.integrator
    played = simulator.tally if isinstance(simulator, Simulated) else None
    calendar, delays = calendar_of(sizing.basis, setup, scenarios, played)
    guarantees = (
        error_guarantee(sizing, setup, found, bound_trials),
        power_guarantee(sizing, found.power, power),
    )
    if sizing.is_exact or sizing.power:
        power = TrueChance(found.power, found.error)
    alerts = [*_excess(designed, found), *delays]
    return Assessment(found, chance, power, standard_errors, calendar, guarantees, alerts, by_arm)


def _excess(designed: Designed, found: DesignFigures) -> list[Caveat]:
    """Only boundaries or a level that were given can have too high an error rate."""
    spec, measured = designed.sizing.spec, designed.sizing.error
    held = error_held(found) / (1 if spec.rule.has_control else 2)
    if measured is None:
        return [Caveat("boundaries exceed", held)] if held > 1.01 * spec.alpha else []
    is_high = is_exceeded(spec.at_level(spec.alpha), measured._replace(value=held))
    return [Caveat("boundaries exceed", held)] if is_high else []
