"""dtlc evaluate and dtlc simulate: what a trial does under given effects."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple, Unpack

from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.planning import simulated
from dtlc.planning.designing import design_trial
from dtlc.planning.engine import boundary_engine, caution, engine_for
from dtlc.planning.goals import control_of, design_job, sketch
from dtlc.planning.reach import Job
from dtlc.planning.second_opinion import on_patients, t_excess
from dtlc.planning.timetable import BY_SCENARIO, Scenario, timetable
from dtlc.results.trials import Design, Evaluation
from dtlc.results.wording import basis
from dtlc.runtime.operating import evaluate_trial, familywise_error, largest_size
from dtlc.runtime.searches.boundaries import find_boundaries
from dtlc.runtime.searches.designing import (
    Allocation,
    check_futility,
    least_favourable,
    whole,
    with_futility,
)
from dtlc.runtime.trial import Trial, read_trial
from dtlc.settings.keywords import Settings
from dtlc.settings.spec import Spec, gather, resolve, warn_unused
from dtlc.settings.trial_files import saved_figures

SIMULATED_TRIALS = 1_000_000


class Setup(NamedTuple):
    """A trial with all its numbers, and the sizes from which its arms' sizes were scaled."""

    trial: Trial
    n: list[int]
    notes: list[str]


def evaluate(file: FilePath | None = None, /, **settings: Unpack[Settings]) -> Evaluation:
    """Operating characteristics. By default, of the design under the least favourable effects."""
    spec = resolve(gather(file, settings))
    return evaluate_setup(spec, set_up(spec))


def simulate(file: FilePath | None = None, /, **settings: Unpack[Settings]) -> Evaluation:
    """The same as `evaluate`, by playing `trials` trials from a `seed`.

    `outcomes` in a trial file is part of its design. Given here, it says only what is drawn.
    """
    spec = resolve(gather(file, settings))
    is_designed = (
        file is not None
        and "outcomes" not in settings
        and saved_figures(file).get("command") != "simulate"
    )
    if spec.patients and spec.n is None and not (is_designed or spec.endpoint.needs_patients):
        setup = set_up(spec.approximate)
        setup.notes.append("The sizes are those of the approximate design.")
    else:
        setup = set_up(spec)
        if spec.patients and spec.n is None:
            # The saved result must come out again, though it is no longer a trial file.
            pinned = {"n": (setup.n[0],)} | (
                {} if spec.effects or spec.has_equal_arms else _true_effects(spec, setup)
            )
            spec = replace(spec, given={**spec.given, **pinned})
    return simulate_setup(spec, setup, simulated.trials_of(spec, SIMULATED_TRIALS))


def _true_effects(spec: Spec, setup: Setup) -> dict[str, tuple[float, ...]]:
    """As the setting `effects` takes them."""
    sign = spec.endpoint.direction if spec.endpoint.kind == "normal" else 1
    return {"effects": tuple(sign * (e + spec.endpoint.shift) for e in setup.trial.effects)}


def evaluation_job(trial: Trial) -> Job:
    kinds = len({trial.traits(arm) for arm in range(len(trial.n))})
    return Job(4.0 + 2 * kinds, trial, sum(effect > 0 for effect in trial.effects) > 1)


def evaluate_setup(spec: Spec, setup: Setup) -> Evaluation:
    engine = engine_for(spec, evaluation_job(setup.trial))
    if engine.trials is not None:
        return replace(simulate_setup(spec, setup, engine.trials), _command="evaluate")
    engine.start("Evaluating")
    found = asdict(evaluate_trial(engine.rule, setup.trial, engine.tolerance))
    if not spec.binding:
        ignored = familywise_error(engine.rule, setup.trial.ignoring_futility(), engine.tolerance)
        found |= {
            "fwer_futility_ignored": ignored.total,
            "error": max(found["error"], ignored.error),
        }
    notes = engine.shortfall(found["error"])
    found |= {"method": engine.method, "trials": None, "standard_errors": None}
    return _result(spec, setup, found, notes, "evaluate")


def simulate_setup(spec: Spec, setup: Setup, trials: int) -> Evaluation:
    tally = simulated.run(spec, setup.trial, trials)
    ignored = None
    if not spec.binding:
        ignored = simulated.run(spec, setup.trial.ignoring_futility(), trials)
    found = simulated.figures(tally, max(setup.trial.effects) > 0, ignored)
    found |= {
        "method": "simulation",
        "trials": trials,
        "max_n": largest_size(spec.rule.schedule, spec.rule.trials, setup.trial),
    }
    return _result(spec, setup, found, [], "simulate")


def _result(
    spec: Spec, setup: Setup, found: Mapping[str, Any], notes: list[str], command: str
) -> Evaluation:
    trial = setup.trial
    best = trial.effects.index(max(trial.effects))
    alerts: list[str] = []
    if command == "evaluate" and trial.effects[best] > 0:
        figures, alerts = on_patients(spec, trial, best, sum(found["recommend"][best]))
        found = {**found, **figures}
    elif spec.patients and spec.endpoint.kind == "normal" and not spec.given.get("t_boundaries"):
        alerts = t_excess(spec, trial)
    known = Scenario(trial.effects, found["stop"], found["expected_n"], found["expected_n_error"])
    calendar, delays = timetable(spec, trial, {"own": known})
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
        notes=list(dict.fromkeys([*map(caution, alerts), *setup.notes, *basis(spec), *notes])),
        _alerts=len(alerts),
        _spec=spec,
        _command=command,
    )


def from_design(design: Design, effects: tuple[float, ...] | None = None) -> Setup:
    trial = design._trial(effects)
    simulated_size = design.method == "simulation"
    return Setup(
        trial, design.n, ["The sample size is a simulation estimate."] if simulated_size else []
    )


def set_up(spec: Spec) -> Setup:
    if (
        spec.n
        and spec.effects is None
        and spec.endpoint.target is None
        and "auto" in spec.given.get("upper", ())
    ):
        spec = replace(spec, effects=(0.0,) * spec.arms)
    if spec.n is None:
        if spec.n_control is not None:
            raise DtlcError("n_control is given without n: give n too, or use control_ratio.")
        if spec.endpoint.target is None and spec.effects is not None:
            raise DtlcError(
                "No sample size is given: set n, or a target such as effect to design for."
            )
        return from_design(design_trial(spec, is_checked=False), spec.effects)
    effects = spec.effects or least_favourable(
        spec.arms, 0, spec.endpoint.effect, spec.endpoint.uninteresting
    )
    allocation = Allocation(spec.timing, spec.control_ratio, spec.arm_ratio)
    n = list(spec.n) if len(spec.n) > 1 else allocation.sizes(spec.n[0])
    if len(spec.n) > 1:
        warn_unused(spec.given, ("timing",), "n gives every size")
    control = allocation.control(n)
    if spec.n_control is not None:
        warn_unused(spec.given, ("control_ratio",), "n_control gives the control's sizes")
        first = spec.n_control[0]
        control = (
            list(spec.n_control)
            if len(spec.n_control) > 1
            else whole([first * size / n[0] for size in n])
        )
    arms = allocation.arms(n)
    if spec.n_arms is not None:
        warn_unused(spec.given, ("arm_ratio",), "n gives each arm's sizes")
        arms = [list(row) if len(row) > 1 else allocation.sizes(row[0]) for row in spec.n_arms]
    upper = spec.upper or (math.inf,) * len(n)
    null = read_trial(spec.arms, len(n), arms, control, upper, [0] * spec.arms, spec.sd, None)
    return Setup(replace(_with_boundaries(spec, null), effects=effects), n, [])


def _with_boundaries(spec: Spec, null: Trial) -> Trial:
    """Those given, or those that hold the error rate at these sizes."""
    if spec.upper is not None:
        return with_futility(null, spec.futility)
    job = design_job(spec)._replace(trial=replace(null, effects=sketch(spec).effects))
    engine = boundary_engine(spec, job)
    engine.start("Finding the boundaries")
    trial, _ = find_boundaries(engine.rule, null, control_of(spec, engine.rule), engine.tolerance)
    check_futility(trial)
    return trial
