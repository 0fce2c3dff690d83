"""Find a trial's boundaries and its sample size."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from dtlc.compiler.driver import load_pairwise
from dtlc.engines.door import Engine, boundary_engine, caution, engine_for, proved_bound
from dtlc.engines.goals import design_job, goal_of
from dtlc.engines.problem import Job, Problem
from dtlc.errors import DtlcError
from dtlc.guarantees.values import Basis
from dtlc.inference.procedures.closed import stepdown
from dtlc.planning.calendar import calendar_of
from dtlc.planning.guaranteeing import error_guarantee, may_stop_sooner, power_guarantee
from dtlc.planning.sampled import SampledDesigner
from dtlc.planning.true_power import (
    alerts_in,
    check_error,
    check_power,
    check_step_down,
    power_figures,
)
from dtlc.reporting.design import Design, held_error, scenarios_of
from dtlc.reporting.guarantees import statement
from dtlc.reporting.trials import spec_of, trial_of
from dtlc.reporting.wording import basis
from dtlc.runtime.operating import chance_kept, familywise_error, pairwise_error
from dtlc.runtime.searches.designing import Designer
from dtlc.runtime.searches.discrete import CountsDesigner
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.searches.shapes import read_shape
from dtlc.runtime.trial import Trial
from dtlc.simulation.playing import Tally
from dtlc.trial.calendars.timetable import Scenario
from dtlc.trial.spec import Spec

EXCESS = 1.05
"""On the patients' outcomes, an error rate this many times alpha draws a warning."""
MOST_LEVELS = 8


class SavedSize(NamedTuple):
    """A first-stage size that an earlier simulation found, and its standard error."""

    first: int
    error: float | None = None


def design_trial(
    spec: Spec,
    task: str = "Designing",
    is_checked: bool = True,
    kept: SavedSize | None = None,
    is_alternative: bool = False,
) -> Design:
    """Unless `is_checked`, it has no calendar, no guarantees, and no check on patients.

    One that `is_alternative` to another is checked on patients only where that can be exact.
    """
    check_reachable(spec)
    job = design_job(spec)
    engine = engine_for(Problem.of(spec), job)
    designer = designer_for(spec, engine, job)
    engine.start(task)
    found = asdict(designer.design() if kept is None else designer.described(kept.first, False))
    notes = basis(spec) + engine.shortfall(found["error"])
    size_error = designer.size_error if isinstance(designer, SampledDesigner) else None
    if (size_error := size_error if kept is None else kept.error) is not None:
        found["n_standard_error"] = size_error
        notes.append(f"The first-stage size has a standard error of {size_error:.2g}.")
    elif engine.trials or kept:
        notes.append("A simulated design's sample size is an estimate, and may be a little off.")
    elif not found["n_is_certain"]:
        notes.append(
            caution("The power is within its error of the target, so n may be off by one.")
        )
    found["n_is_certain"] &= not engine.trials
    if found["fwer_max_effects"] is not None:
        found["fwer_max_effects"] = [e + spec.endpoint.shift for e in found["fwer_max_effects"]]
    result = Design(
        **found, method=engine.method.name, trials=engine.trials, notes=notes, _spec=spec
    )
    if spec.is_closed:
        result = _closed(result, designer.null_trial(result.n[0])[1])
    if spec.early is not None and spec.rule.arms > 1:
        lfc = trial_of(result).from_arm(result.worst_placed_arm - 1)
        best = chance_kept(engine.rule, lfc, engine.tolerance)
        result = replace(result, best_kept=best.total, error=max(result.error, best.error))
    if not is_checked:
        return result
    played = getattr(engine.rule.integrator, "tally", None)
    # Under the PWER, the boundaries need only one arm's integral, which is never simulated.
    trials = getattr(designer.rule.integrator, "trials", None) if result.fwer_max else None
    return _checked(result, played, trials, is_alternative)


def designer_for(spec: Spec, engine: Engine, job: Job) -> Designer:
    if not (spec.outcomes.are_patients or spec.tests_a_reference):
        return Designer(engine.rule, goal_of(spec, engine.rule), engine.tolerance)
    if spec.is_closed:
        engine = replace(engine, rule=replace(engine.rule, worst_at_global_null=True))
    normal = boundary_engine(spec, job)
    goal = goal_of(spec, normal.rule)
    if not spec.outcomes.are_patients:
        return Designer(normal.rule, goal, engine.tolerance, engine.rule)
    if engine.trials or spec.outcomes.sums is None:
        return SampledDesigner(normal.rule, goal, normal.tolerance, engine.rule, spec.endpoint)
    return CountsDesigner(normal.rule, goal, engine.tolerance, engine.rule, spec.outcomes.sums)


def _closed(design: Design, worst: WorstCase | None) -> Design:
    """The closed test claims more than the rule's own events, so its errors are its sets' own."""
    spec, trial = spec_of(design), trial_of(design)
    assert worst is not None
    boundaries, level = stepdown(spec, trial), max(worst.fwer, design.fwer_max or 0)
    alone = replace(trial.null, upper=tuple(boundaries[0]))
    alone = replace(alone, lower=tuple(map(min, trial.lower, alone.upper)))
    alone = alone if spec.binding else alone.ignoring_futility()
    return replace(
        design,
        stepdown=boundaries,
        pwer=pairwise_error(load_pairwise(spec.rule), alone, 1e-9).total,
        fwer_global_null=level if spec.binding else design.fwer_global_null,
        fwer_futility_ignored=None if spec.binding else level,
        fwer_max=level,
        fwer_bound=level,
    )


def _bounded(design: Design) -> tuple[Design, int | None]:
    """With the reference trial's error, which the rule's own program does not hold.

    With it, the number of trials if that was simulated.
    """
    spec = spec_of(design)
    if design.fwer_max is None or design.fwer_max_is_proved:
        return design, None
    bound, trials = proved_bound(spec, trial_of(design))
    error = design.error if trials else max(design.error, bound.error)
    return replace(design, fwer_bound=max(bound.total, design.fwer_max), error=error), trials


def _checked(
    design: Design,
    played: Callable[[Trial], Tally] | None,
    trials: int | None,
    is_alternative: bool,
) -> Design:
    (design, bound_trials), spec = _bounded(design), spec_of(design)
    trial, held, power, error = trial_of(design), held_error(design), None, None
    if not is_alternative or spec.endpoint.exact_sums:
        power = check_power(spec, trial, design.worst_placed_arm - 1, design.power)
    if not is_alternative or spec.endpoint.takes_t_for_z:
        error = check_error(spec, trial, lambda: _approximate_fwer(design))
    figures: dict[str, Any] = power_figures(power)
    stepped = None
    if design.stepdown is not None and may_stop_sooner(spec) and not is_alternative:
        stepped = check_step_down(
            spec, trial, design.worst_placed_arm - 1, design.power, design.stepdown
        )
    alerts = alerts_in(power, error, stepped)
    excess = f"{spec.error_rate.upper()} of {held:.4g}, above alpha = {spec.alpha:g}"
    if spec.sided == 2:
        excess = f"one-sided {excess.replace('alpha', 'alpha / 2')}"
    if not spec.outcomes.are_patients:
        alerts += [f"The boundaries have a {excess}."] * (held > spec.alpha * 1.01)
    elif held > max(EXCESS * spec.alpha, spec.alpha + 3 * _noise(design)):
        alerts.append(f"On the patients' own outcomes the test has a {excess}. {_remedy(design)}")
    if spec.outcomes.are_patients and spec.endpoint.exact_sums:
        figures = {"power_on_patients": design.power, "power_on_patients_error": design.error}
    scenarios = {
        name: Scenario(trial, design.stop[name], design.expected_n[name], design.expected_n_error)
        for name, trial in scenarios_of(design).items()
    }
    calendar, delays = calendar_of(spec, trial, scenarios, played)
    figures, alerts = figures | calendar, alerts + delays
    guarantee = error_guarantee(design, trials, bound_trials, error)
    figures["_guarantees"] = guarantee, power_guarantee(design, power, stepped)
    if design.fwer_max_is_proved:
        figures["fwer_max_is_proved"] = guarantee.has_proof
    alerts += [statement(guarantee)] if guarantee.basis == Basis.NONE else []
    return replace(
        design, **figures, notes=[*map(caution, alerts), *design.notes], _alerts=len(alerts)
    )


def _approximate_fwer(design: Design) -> float:
    """Of the rule itself under the global null, with futility obeyed only if it is binding."""
    spec, null = spec_of(design), trial_of(design).null
    if not spec.tests_a_reference:
        return design.fwer_futility_ignored or design.fwer_global_null
    # The design's own figure is that of the closed test, or is at the planned correlation.
    null = null if spec.binding else null.ignoring_futility()
    engine = engine_for(Problem.of(spec), Job(1, null), quietly=True)
    return familywise_error(engine.rule, null, 1e-5, False).total


def _noise(design: Design) -> float:
    return math.sqrt(held_error(design) / design.trials) if design.trials else 0.0


def _remedy(design: Design) -> str:
    """A lower alpha changes the size, and so the true error: each candidate is designed afresh."""
    spec, held, level = spec_of(design), held_error(design), spec_of(design).alpha
    if spec.endpoint.takes_t_for_z:
        return "Set t_boundaries = true, which allows for the estimated variance."
    if spec.upper is not None:
        return "Raise upper."
    for _ in range(MOST_LEVELS):
        lower = spec.sided * level * min(0.98, spec.alpha / held)
        digit = 10.0 ** (math.floor(math.log10(lower)) - 2)
        level = float(f"{math.floor(lower / digit) * digit:.3g}") / spec.sided
        if design.trials:
            return f"An alpha of about {spec.sided * level:.2g} would hold it."
        held = held_error(design_trial(replace(spec, alpha=level), "Seeking a level", False))
        if held <= spec.alpha:
            again = ", though that design warns in turn about its own alpha" * (
                held > EXCESS * level
            )
            return f"Setting alpha = {spec.sided * level:g} would hold it, at {held:.4g}{again}."
    return f"It takes an alpha below {spec.sided * level:g} to hold it."


def check_reachable(spec: Spec) -> None:
    """Explain a power that no sample size gives, before any search."""
    effect, uninteresting = spec.endpoint.effect, spec.endpoint.uninteresting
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
    if effect / max(errors) <= uninteresting / min(errors):
        raise DtlcError(
            "No sample size reaches the power: arms are ranked by z, and the best-measured arm "
            "with the uninteresting effect outranks the worst-measured with the target. "
            "Even out arm_ratio or sd, or lower the uninteresting effect."
        )
