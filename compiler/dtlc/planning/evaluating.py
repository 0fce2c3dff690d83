"""dtlc evaluate and dtlc simulate: what a trial does under given effects."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple, Unpack

from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.planning import simulated
from dtlc.planning.designing import control_of, design_job, design_trial, sketch
from dtlc.planning.engine import engine_for, stand_in
from dtlc.planning.reach import Job
from dtlc.results.trials import Design, Evaluation
from dtlc.results.wording import approximation, optimism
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

SIMULATED_TRIALS = 1_000_000


class Setup(NamedTuple):
    """A trial with all its numbers, and the sizes from which its arms' sizes were scaled."""

    trial: Trial
    n: list[int]
    notes: list[str]


def evaluate(file: FilePath | None = None, /, **settings: Unpack[Settings]) -> Evaluation:
    """Operating characteristics. By default, of the design under the least favourable effects."""
    spec = resolve(gather(file, settings))
    if spec.given.get("outcomes") == "patients":
        raise DtlcError("outcomes = patients is for simulate: use that, or leave outcomes out.")
    return evaluate_setup(spec, set_up(spec))


def simulate(file: FilePath | None = None, /, **settings: Unpack[Settings]) -> Evaluation:
    """The same as `evaluate`, by playing `trials` trials from a `seed`."""
    spec = resolve(gather(file, settings))
    patients = spec.given.get("outcomes") == "patients"
    if patients and spec.endpoint.kind not in ("normal", "binary"):
        raise DtlcError(
            "outcomes = patients needs a normal or binary endpoint: leave outcomes out."
        )
    return simulate_setup(spec, set_up(spec), spec.given.get("trials", SIMULATED_TRIALS), patients)


def evaluation_job(trial: Trial) -> Job:
    kinds = len({trial.traits(arm) for arm in range(len(trial.n))})
    return Job(4.0 + 2 * kinds, trial, sum(effect > 0 for effect in trial.effects) > 1)


def evaluate_setup(spec: Spec, setup: Setup) -> Evaluation:
    engine = engine_for(spec, evaluation_job(setup.trial))
    if engine.trials is not None:
        return replace(simulate_setup(spec, setup, engine.trials, False), _command="evaluate")
    engine.start("Evaluating")
    found = asdict(evaluate_trial(engine.rule, setup.trial, engine.tolerance))
    if not spec.binding:
        ignored = familywise_error(engine.rule, setup.trial.ignoring_futility(), engine.tolerance)
        found |= {
            "fwer_futility_ignored": ignored.total,
            "error": max(found["error"], ignored.error),
        }
    notes = (
        approximation(spec.endpoint) + optimism(spec.endpoint) + engine.shortfall(found["error"])
    )
    found |= {"method": engine.method, "trials": None, "standard_errors": None}
    return _result(spec, setup, found, notes, "evaluate")


def simulate_setup(spec: Spec, setup: Setup, trials: int, patients: bool) -> Evaluation:
    tally = simulated.run(spec, setup.trial, trials, patients)
    ignored = None
    if not spec.binding:
        ignored = simulated.run(spec, setup.trial.ignoring_futility(), trials, patients)
    found = simulated.figures(tally, max(setup.trial.effects) > 0, ignored)
    found |= {
        "method": "simulation",
        "trials": trials,
        "max_n": largest_size(spec.rule.schedule, spec.rule.trials, setup.trial),
    }
    notes = approximation(spec.endpoint) + optimism(spec.endpoint)
    if patients and spec.endpoint.kind == "binary":
        notes = ["Each patient's outcome was drawn, and the score test used."]
    elif patients:
        notes = [
            "The variances were estimated, and Welch's statistic held against the z boundaries."
        ]
    return _result(spec, setup, found, notes, "simulate")


def _result(
    spec: Spec, setup: Setup, found: Mapping[str, Any], notes: list[str], command: str
) -> Evaluation:
    trial = setup.trial
    has_futility = spec.rule.futility and spec.rule.analyses > 1
    return Evaluation(
        **found,
        upper=list(trial.upper),
        lower=list(trial.lower) if has_futility else None,
        n=setup.n,
        n_control=[round(size) for size in trial.n_control],
        n_arms=[[round(size) for size in row] for row in trial.n],
        effects=list(trial.effects),
        notes=list(dict.fromkeys(setup.notes + notes)),
        _spec=spec,
        _command=command,
    )


def from_design(design: Design, effects: tuple[float, ...] | None = None) -> Setup:
    spec = design._spec
    if effects is None:
        endpoint = spec.endpoint
        effects = least_favourable(
            spec.arms, design.worst_placed_arm - 1, endpoint.effect, endpoint.uninteresting
        )
    trial = read_trial(
        spec.arms,
        len(design.n),
        design.n_arms,
        design.n_control,
        design.upper,
        effects,
        spec.sd,
        design.lower,
    )
    simulated_size = design.method == "simulation"
    return Setup(
        trial, design.n, ["The sample size is a simulation estimate."] if simulated_size else []
    )


def set_up(spec: Spec) -> Setup:
    if spec.n is None:
        if spec.n_control is not None:
            raise DtlcError("n_control is given without n: give n too, or use control_ratio.")
        if spec.endpoint.target is None and spec.effects is not None:
            raise DtlcError(
                "No sample size is given: set n, or a target such as effect to design for."
            )
        return from_design(design_trial(spec), spec.effects)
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
    # The PWER concerns one arm, and the stand-in integrates it without compiling the whole rule.
    job = design_job(spec)._replace(trial=replace(null, effects=sketch(spec).effects))
    engine = stand_in(spec) if spec.error_rate == "pwer" else engine_for(spec, job)
    engine.start("Finding the boundaries")
    trial, _ = find_boundaries(engine.rule, null, control_of(spec, engine.rule), engine.tolerance)
    check_futility(trial)
    return trial
