"""A trial with all its numbers: those given, and a design's or a search's for the rest."""

import math
from dataclasses import replace
from typing import NamedTuple

from dtlc.compiler.driver import load_pairwise
from dtlc.engines.door import boundary_engine
from dtlc.engines.goals import control_of, design_job, sketch
from dtlc.errors import DtlcError
from dtlc.inference.procedures.closed import stepdown
from dtlc.planning.designing import design_trial
from dtlc.reporting.design import Design
from dtlc.reporting.trials import trial_of
from dtlc.runtime.searches.boundaries import find_boundaries
from dtlc.runtime.searches.designing import Allocation, check_futility, whole, with_futility
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Trial
from dtlc.trial.gathering import warn_unused
from dtlc.trial.spec import Spec


class Setup(NamedTuple):
    """A trial with all its numbers, and the sizes from which its arms' sizes were scaled."""

    trial: Trial
    n: list[int]
    notes: list[str]
    stepdown: list[list[float]] | None = None
    size_noise: float = 0.0
    """How far another seed could move the first-stage size."""


def from_design(design: Design, effects: tuple[float, ...] | None = None) -> Setup:
    trial = trial_of(design, effects)
    if design.method != "simulation":
        return Setup(trial, design.n, [], design.stepdown)
    # Two searches each have the error, and each stops within two of them of the target.
    noise = 1 + 8 * (design.n_standard_error or 4 * design.error * design.n[0])
    note = "The sample size is a simulation estimate."
    return Setup(trial, design.n, [note], design.stepdown, noise)


def set_up(spec: Spec, saved: Setup | None = None) -> Setup:
    if (setup := saved) is None:
        setup = on_final_outcome(spec)
    elif spec.effects is not None:
        setup = setup._replace(trial=replace(setup.trial, effects=spec.effects))
    if (early := spec.early) is None:
        return setup
    if spec.effects is not None and any(spec.effects) and early.effects is None:
        raise DtlcError(
            "The true effects are given for the final outcome only: give early_effects too."
        )
    effects = setup.trial.effects
    is_null = early.effects is None and not any(effects)
    own = effects if is_null else early.true_effects(spec.arms, effects.index(max(effects)))
    return setup._replace(trial=replace(setup.trial, early=own, correlation=early.correlation))


def on_final_outcome(spec: Spec) -> Setup:
    if spec.n and spec.effects is None and spec.endpoint.target is None and spec.fixed:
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
    null = spec.null_trial(arms, control, spec.upper or (math.inf,) * len(n))
    trial = replace(_with_boundaries(spec, null), effects=effects)
    return Setup(trial, n, [], stepdown(spec, trial) if spec.is_closed else None)


def _with_boundaries(spec: Spec, null: Trial) -> Trial:
    """Those given, or those that hold the error rate at these sizes."""
    if spec.upper is not None:
        rule = load_pairwise(spec.rule)
        return with_futility(rule, null, control_of(spec, rule))
    job = design_job(spec)._replace(trial=replace(null, effects=sketch(spec).effects))
    engine = boundary_engine(spec, job)
    engine.start("Finding the boundaries")
    trial, _ = find_boundaries(engine.rule, null, control_of(spec, engine.rule), engine.tolerance)
    check_futility(trial)
    return trial
