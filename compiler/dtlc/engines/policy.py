"""The one choice between cuts, rectangles and simulation, from their estimated costs."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from dtlc.codegen.driver import compile_seconds, default_tolerance, load_events, plans_of
from dtlc.engines.problem import Job, Problem
from dtlc.errors import DtlcError, LimitError
from dtlc.events.algebra.nodes import Event
from dtlc.events.algebra.orderings import CannotLower
from dtlc.events.rule import Rule
from dtlc.runtime.binary import Binary
from dtlc.runtime.cuts.cost import count_levels, cuts_seconds
from dtlc.runtime.cuts.integrator import Cuts
from dtlc.runtime.cuts.plan import Plan
from dtlc.runtime.network.integrator import MOST_ENTRIES, entries_at, first_level
from dtlc.runtime.rectangles.cost import rectangles_seconds
from dtlc.runtime.trial import Trial
from dtlc.runtime.workload import Workload

PATIENCE = 45.0
"""Seconds of estimated work past which `auto` simulates."""
PATIENCE_WHEN_SMALL = 900.0
REFUSAL = 3600.0
COARSEST = 1e-5
"""A network is used if it can reach this error, even where it cannot reach the tolerance."""
ROUGHNESS = 2e-3
"""The share of a variance by which cuts may miss a covariance."""


class Choice(NamedTuple):
    method: str
    seconds: float


def choose_method(
    work: Workload,
    asked: str,
    limit: float,
    compiling: float,
    lower: Callable[[], list[Plan] | None],
) -> Choice | None:
    """The exact method that can do the work within the limit, or None to simulate.

    `lower` takes `compiling` seconds, and is called only if the cheapest cuts would be in reach.
    """
    method = "cuts" if asked == "auto" else asked
    seconds = compiling + cuts_seconds(work) if _suits_cuts(work.trial) else math.inf
    if method == "cuts" and seconds <= limit:
        if (plans := lower()) is None:
            method = "rectangles"
        else:
            seconds = compiling + cuts_seconds(work, count_levels(plans))
    if asked == "auto" and seconds > limit and not work.trial.has_equal_arms:
        method = "rectangles"
    if method == "rectangles":
        seconds = math.inf if work.binary else rectangles_seconds(work)
    return Choice(method, seconds) if seconds <= limit else None


def _suits_cuts(trial: Trial) -> bool:
    """They hold one variable for the control, so its doubtful past must hardly tell arms apart."""
    if trial.past is None:
        return True
    steps = trial.chain()
    doubt = np.array([step.doubt for step in steps])
    variance = np.array([np.hypot(step.own, step.control) for step in steps]) ** 2
    off = doubt if len(steps) > 1 else doubt - doubt.mean()
    return bool((off**2 / variance).max() <= ROUGHNESS)


def workload(rule: Rule, job: Job, tolerance: float, sums: Binary | None = None) -> Workload:
    """The job's trial may be only the rule's last analyses, with the arms that are left."""
    trial = job.trial.with_arms(range(min(rule.arms, len(job.trial.n))))
    later = (rule.schedule or ())[-len(trial.upper) :]
    schedule = tuple(min(len(trial.n), count) for count in later) or None
    traits = rule.early_stop, rule.futility, rule.superior_arms_leave
    return Workload(job.passes, trial, tolerance, schedule, *traits, sums)


def method_for_rule(problem: Problem, job: Job) -> Choice | None:
    """For all of a rule's events. A method that the user asked for is taken, or refused."""
    rule, asked, sums = problem.rule, problem.method, problem.outcomes.sums
    if asked == "simulation" or not problem.outcomes.has_integrals:
        return None
    if problem.must_be_played:
        if asked == "auto":
            return None
        raise DtlcError(
            f"method {asked} cannot integrate this combination test, which is simulated: leave "
            "method out."
        )
    if rule.joins or asked == "network":
        return _for_late_arms(problem, job)
    arms = rule.arms * rule.trials
    patience = PATIENCE_WHEN_SMALL if arms <= 4 or (arms == 5 and rule.analyses <= 3) else PATIENCE
    if sums:
        patience = min(patience, job.patience)
    work = workload(rule, job, problem.tolerance or default_tolerance("cuts", rule.analyses), sums)
    limit = patience if asked == "auto" else REFUSAL
    choice = choose_method(
        work, asked, limit, compile_seconds(rule), partial(plans_of, rule, job.groups)
    )
    if choice is None and asked != "auto":
        raise LimitError(
            f"method {asked} would take more than the limit of an hour on this trial: leave "
            "method out."
        )
    return choice


def _for_late_arms(problem: Problem, job: Job) -> Choice | None:
    rule, asked = problem.rule, problem.method
    if not rule.joins or asked == "cuts":
        raise DtlcError(
            "method network is for arms that join late, and cuts for arms that do not: leave "
            "method out."
        )
    tolerance = problem.tolerance or default_tolerance("network", rule.analyses)
    entries = entries_at(job.trial, first_level(max(tolerance, COARSEST)) + 1)
    kinds = len({marks[-1] - marks[0] for marks in job.trial.periods.marks})
    seconds = 2 * job.passes * entries * (rule.arms * 5e-9 + kinds * 5e-8)
    if asked == "rectangles":
        seconds += rectangles_seconds(workload(rule, job, 2e-5))
    if rule.superior_arms_leave and entries <= MOST_ENTRIES and seconds <= REFUSAL:
        return Choice("network" if asked == "auto" else asked, seconds)
    if asked == "auto":
        return None
    cause = "these periods overlap too much, or there are too many arms"
    cause = cause if rule.superior_arms_leave else "with joins, stop_when = any is simulated"
    raise LimitError(f"method {asked} cannot integrate this trial, as {cause}: leave method out.")


def cuts_for(
    events: Mapping[str, Event], rule: Rule, job: Job, tolerance: float, compiling: float = 0.0
) -> Cuts | None:
    """For some events of a rule, at a tolerance too fine for rectangles. None to simulate."""
    named = tuple(events.items())

    def lower() -> list[Plan] | None:
        cuts = _lowered(named)
        return None if cuts is None else [*cuts.plans.values()]

    choice = choose_method(workload(rule, job, tolerance), "cuts", job.patience, compiling, lower)
    return _lowered(named) if choice and choice.method == "cuts" else None


@lru_cache(maxsize=64)
def _lowered(events: tuple[tuple[str, Event], ...]) -> Cuts | None:
    try:
        return load_events(dict(events))
    except CannotLower:
        return None
