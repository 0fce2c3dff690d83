"""dtlc design: the boundaries and the sample size."""

import math
from dataclasses import asdict
from typing import Any, Unpack

from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.planning.engine import caution, engine_for
from dtlc.planning.reach import Job
from dtlc.results.trials import Design
from dtlc.results.wording import approximation, optimism
from dtlc.runtime.interface import read_allocation, read_control, read_goal
from dtlc.runtime.searches.boundaries import Control
from dtlc.runtime.searches.designing import Designer, Goal
from dtlc.runtime.searches.shapes import read_shape
from dtlc.runtime.trial import Compiled, Trial
from dtlc.settings.keywords import Settings
from dtlc.settings.spec import Spec, gather, resolve, warn_unused

GIVEN_VALUES = ("n", "n_control", "effects", "rates", "outcomes")
"""Settings that only evaluate and simulate use."""


def design(file: FilePath | None = None, /, **settings: Unpack[Settings]) -> Design:
    """Find the boundaries and the smallest sample size, from a trial file and keywords."""
    return design_trial(resolve(design_settings(file, settings)))


def design_settings(file: FilePath | None, settings: Any) -> dict[str, Any]:
    given = gather(file, settings)
    warn_unused(
        given, GIVEN_VALUES, "a design finds its own sizes (evaluate and simulate take them)"
    )
    return given


def design_job(spec: Spec) -> Job:
    distinct = len(set(zip(spec.arm_ratio, spec.sd[1:], strict=True)))
    passes = 14.0 + 6 * distinct
    if spec.error_rate == "fwer" and spec.upper is None:
        sets = spec.arms - 1 if distinct == 1 else 2.0**spec.arms
        passes += 10 + (0 if spec.rule.worst_at_global_null else 4 * sets * (2 - spec.binding))
    return Job(passes, sketch(spec))


def sketch(spec: Spec) -> Trial:
    """A trial with the design's proportions, in which one arm works."""
    control = tuple(t * ratio for t, ratio in zip(spec.timing, spec.control_ratio, strict=True))
    sizes = tuple(tuple(t * ratio for t in spec.timing) for ratio in spec.arm_ratio)
    zeros = (0.0,) * len(control)
    return Trial(
        sizes, control, zeros, zeros, (1.0, *[0.0] * (spec.arms - 1)), spec.sd[1:], spec.sd[0]
    )


def control_of(spec: Spec, rule: Compiled) -> Control:
    return read_control(
        rule, spec.alpha, spec.error_rate, spec.boundary, spec.stop_at, spec.futility, spec.binding
    )


def goal_of(spec: Spec, rule: Compiled) -> Goal:
    """As a generated program's `design` would set it up."""
    return read_goal(
        rule,
        spec.endpoint.effect,
        spec.endpoint.uninteresting,
        spec.sd,
        spec.power,
        control_of(spec, rule),
        read_allocation(rule, spec.timing, spec.control_ratio, spec.arm_ratio),
        spec.upper,
    )


def design_trial(spec: Spec, task: str = "Designing") -> Design:
    check_reachable(spec)
    engine = engine_for(spec, design_job(spec))
    engine.start(task)
    found = asdict(Designer(engine.rule, goal_of(spec, engine.rule), engine.tolerance).design())
    notes = (
        approximation(spec.endpoint) + optimism(spec.endpoint) + engine.shortfall(found["error"])
    )
    if engine.method == "simulation":
        found["n_is_certain"] = False
        notes.append("A simulated design's sample size is an estimate, and may be a little off.")
    elif not found["n_is_certain"]:
        notes.append(
            caution("The power is within its error of the target, so n may be off by one.")
        )
    error = found["pwer" if spec.error_rate == "pwer" else "fwer_max"]
    if error > spec.alpha * 1.01:
        rate = f"{spec.error_rate.upper()} of {error:.4g}"
        notes.append(caution(f"The boundaries have a {rate}, above alpha = {spec.alpha:g}."))
    return Design(**found, method=engine.method, trials=engine.trials, notes=notes, _spec=spec)


def check_reachable(spec: Spec) -> None:
    """Explain a power that no sample size gives, before any search."""
    effect, dull = spec.endpoint.effect, spec.endpoint.uninteresting
    read_shape(spec.boundary)
    if spec.upper is not None and min(spec.upper) == math.inf:
        raise DtlcError("upper has no finite boundary, so no sample size has any power: give one.")
    if spec.rule.trials > 1:
        return
    control = spec.sd[0] ** 2 / spec.control_ratio[0]
    errors = [
        math.sqrt(sd**2 / ratio + control)
        for sd, ratio in zip(spec.sd[1:], spec.arm_ratio, strict=True)
    ]
    if effect / max(errors) <= dull / min(errors):
        raise DtlcError(
            "No sample size reaches the power: arms are ranked by z, and the best-measured arm "
            "with the uninteresting effect outranks the worst-measured with the target. "
            "Even out arm_ratio or sd, or lower the uninteresting effect."
        )
