"""dtlc evaluate and dtlc simulate: what a trial does under given effects."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from dtlc.commands.opening import open_trial
from dtlc.engines import simulated
from dtlc.engines.door import caution, engine_for
from dtlc.engines.problem import Job, Problem
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.calendar import calendar_of
from dtlc.planning.setups import Setup, set_up
from dtlc.planning.true_power import (
    alerts_in,
    check_error,
    check_power,
    power_figures,
    t_excess,
)
from dtlc.reporting.evaluation import Evaluation
from dtlc.reporting.trials import with_alerts
from dtlc.reporting.wording import basis
from dtlc.runtime.operating import evaluate_trial, familywise_error, largest_size
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Tally
from dtlc.trial.calendars.timetable import BY_SCENARIO, Scenario
from dtlc.trial.settings.trial_files import open_file
from dtlc.trial.spec import Spec

SIMULATED_TRIALS = 1_000_000


@keeps_inputs
def evaluate(file: FilePath | None = None, /, **settings: Any) -> Evaluation:
    """Operating characteristics. By default, of the design under the least favourable effects."""
    spec = (opened := open_trial(file, settings, "evaluate")).spec()
    return with_alerts(evaluate_setup(spec, set_up(spec, opened.saved)), opened.alerts)


@keeps_inputs
def simulate(file: FilePath | None = None, /, **settings: Any) -> Evaluation:
    """The same as `evaluate`, by playing `trials` trials from a `seed`.

    `outcomes` in a trial file is part of its design. Given here, it says only what is drawn.
    """
    opened = open_trial(source := open_file(file), settings, "simulate")
    spec, pinned = opened.spec(), {}
    if not spec.outcomes.are_patients or spec.n is not None:
        setup = set_up(spec, opened.saved)
    else:
        was_designed = dict(source.settings).get("outcomes") == "patients" and opened.saved
        is_designed = source.figures.get("command") != "simulate" and (
            was_designed or (file is not None and "outcomes" not in settings)
        )
        is_approximate = not (is_designed or spec.endpoint.needs_patients)
        setup = set_up(spec.approximate if is_approximate else spec, opened.saved)
        # Once saved as the other kind of file, it would be read with the other sizes.
        pinned = _pinned(spec, setup)
        if is_approximate:
            setup.notes.append("The sizes are those of the approximate design.")
        else:
            spec = replace(spec, given={**spec.given, **pinned})
    found = simulate_setup(spec, setup, simulated.trials_of(Problem.of(spec), SIMULATED_TRIALS))
    return with_alerts(replace(found, _pinned=pinned), opened.alerts)


def _pinned(spec: Spec, setup: Setup) -> dict[str, tuple[float, ...]]:
    """The settings that give this setup with no design."""
    if spec.effects or spec.groups.are_equal:
        return {"n": (setup.n[0],)}
    sign = spec.endpoint.typed_sign
    effects = tuple(sign * (effect + spec.endpoint.shift) for effect in setup.trial.effects)
    return {"n": (setup.n[0],), "effects": effects}


def evaluation_job(trial: Trial) -> Job:
    kinds = len({trial.traits(arm) for arm in range(len(trial.n))})
    return Job(4.0 + 2 * kinds, trial, sum(effect > 0 for effect in trial.effects) > 1)


def evaluate_setup(spec: Spec, setup: Setup) -> Evaluation:
    engine = engine_for(Problem.of(spec), evaluation_job(setup.trial))
    if engine.trials is not None:
        return simulate_setup(spec, setup, engine.trials, "evaluate")
    engine.start("Evaluating")
    found = asdict(evaluate_trial(engine.rule, setup.trial, engine.tolerance))
    if not spec.binding:
        ignored = familywise_error(engine.rule, setup.trial.ignoring_futility(), engine.tolerance)
        found |= {
            "fwer_futility_ignored": ignored.total,
            "error": max(found["error"], ignored.error),
        }
    notes = engine.shortfall(found["error"])
    if spec.is_closed:
        found["stepdown"] = setup.stepdown
        notes.append(
            "The chances of finding arms superior, rightly or not, count only the boundaries for "
            "all the arms, and so do the chances of stopping. simulate plays the step-down test."
        )
    found |= {"method": engine.method.name, "trials": None, "standard_errors": None}
    return _result(spec, setup, found, notes, "evaluate")


def simulate_setup(spec: Spec, setup: Setup, trials: int, command: str = "simulate") -> Evaluation:
    steps = setup.stepdown
    tally = simulated.run(Problem.of(spec), setup.trial, trials, stepdown=steps)
    ignored = None
    if not spec.binding:
        ignored = simulated.run(
            Problem.of(spec), setup.trial.ignoring_futility(), trials, stepdown=steps
        )
    found = simulated.figures(tally, max(setup.trial.effects) > 0, ignored)
    found |= {
        "method": "simulation",
        "trials": trials,
        "stepdown": steps,
        "max_n": largest_size(spec.rule.schedule, setup.trial),
    }
    gain = (
        "The step-down test was played at its planned boundaries. Where arms have left, analyse "
        "can lower them a little more."
    )
    return _result(spec, setup, found, [gain] * spec.is_closed, command, tally)


def _result(
    spec: Spec,
    setup: Setup,
    found: Mapping[str, Any],
    notes: list[str],
    command: str,
    tally: Tally | None = None,
) -> Evaluation:
    trial = setup.trial
    best = trial.effects.index(max(trial.effects))
    power = error = None
    if command == "evaluate" and trial.effects[best] > 0:
        power = check_power(spec, trial, best, sum(found["recommend"][best]))
    if spec.endpoint.takes_t_for_z and (command == "evaluate" or spec.outcomes.are_patients):
        error = t_excess(spec, trial)
    elif command == "evaluate" and not any(trial.effects):
        error = check_error(spec, trial, lambda: found.get("fwer_futility_ignored", found["fwer"]))
    found, alerts = {**found, **power_figures(power)}, alerts_in(power, error)
    known = Scenario(trial, found["stop"], found["expected_n"], found["expected_n_error"])
    calendar, delays = calendar_of(
        spec, trial, {"own": known}, None if tally is None else lambda _: tally
    )
    found = {**found, **{k: v["own"] if k in BY_SCENARIO else v for k, v in calendar.items()}}
    alerts += delays
    has_futility = spec.rule.futility and spec.rule.analyses > 1
    return Evaluation(
        **found,
        upper=list(trial.upper),
        lower=list(trial.lower) if has_futility else None,
        n=setup.n,
        n_control=[round(size) for size in trial.n_control],
        n_arms=[[round(size) for size in row] for row in trial.n],
        effects=[effect + spec.endpoint.shift for effect in trial.effects],
        early_effects=None
        if spec.early is None
        else [e * spec.early.sd for e in trial.early or ()],
        notes=list(dict.fromkeys([*map(caution, alerts), *setup.notes, *basis(spec), *notes])),
        _alerts=len(alerts),
        _spec=spec,
        _command=command,
    )
