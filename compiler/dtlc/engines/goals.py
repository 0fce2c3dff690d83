"""From the settings to what the searches take."""

from dataclasses import replace

from dtlc.engines.problem import Job
from dtlc.events.rules.reference import null_is_worst, waits_at
from dtlc.runtime.interface import read_control, read_goal
from dtlc.runtime.pairs.designing import PairControl
from dtlc.runtime.searches.boundaries import ErrorControl, probit
from dtlc.runtime.searches.designing import Goal
from dtlc.runtime.searches.futility import Beta, spends_beta
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Compiled, Trial
from dtlc.trial.spec import Spec


def design_job(spec: Spec, sized: Trial | None = None, updates: bool = False) -> Job:
    """At the sizes of a trial as run, or else at about the design's.

    An analysis `updates` even the boundaries that were given.
    """
    trial = sized or sketch(spec)
    distinct = len(set(zip(trial.n, trial.sd, strict=True)))
    passes = 14.0 + 6 * distinct
    if solves_fwer := spec.error_rate == "fwer" and (updates or spec.upper is None):
        sets = spec.arms - 1 if distinct == 1 else 2.0**spec.arms
        waits = waits_at(spec.rule) if distinct == 1 else None
        is_proved = (
            spec.tests_a_reference
            or null_is_worst(spec.rule)
            or (waits is not None and not set(waits) & set(spec.stop_at))
        )
        passes += 10 + (0 if is_proved else 4 * sets * (2 - spec.binding))
    return Job(passes + 10 * spec.outcomes.are_patients, trial, solves_fwer=solves_fwer)


def sketch(spec: Spec) -> Trial:
    """A trial with the design's proportions and about its size, in which one arm works."""
    effect = spec.endpoint.target or 1.0
    drift = max(0.1, probit(spec.power) - probit(spec.alpha))
    last = (1 + 1 / spec.control_ratio[-1]) * min(1e15, drift * max(spec.sd) / effect) ** 2
    times = [max(1.0, last) * t / spec.timing[-1] for t in spec.timing]
    control = tuple(t * ratio for t, ratio in zip(times, spec.control_ratio, strict=True))
    sizes = tuple(tuple(t * ratio for t in times) for ratio in spec.arm_ratio)
    zeros, effects = (0.0,) * len(control), least_favourable(spec.arms, 0, effect, 0.0)
    return replace(spec.bare_trial(sizes, control, zeros, zeros), effects=effects)


def control_of(spec: Spec, rule: Compiled) -> ErrorControl:
    control = read_control(
        rule,
        spec.nominal,
        spec.error_rate,
        spec.boundary,
        spec.stop_at,
        spec.spent_futility or spec.futility,
        spec.binding,
    )
    if spends_beta(spec.futility):
        control = replace(control, beta=Beta(1 - spec.power, spec.target))
    control = replace(control, fixed=spec.fixed)
    return control if rule.controls else PairControl.of(control, spec.arms)


def goal_of(spec: Spec, rule: Compiled) -> Goal:
    """As a generated program's `design` would set it up."""
    return read_goal(
        rule,
        spec.target,
        spec.sd,
        spec.power,
        control_of(spec, rule),
        spec.allocation,
        spec.asked_upper,
    )
