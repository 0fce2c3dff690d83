"""Choose the method, from each back end's estimate of its cost."""

import math
from typing import NamedTuple

from dtlc.compiler.driver import compile_seconds, default_tolerance, has_cuts, plans_of
from dtlc.errors import DtlcError, LimitError
from dtlc.runtime.cuts.cost import count_levels, cuts_seconds
from dtlc.runtime.rectangles.cost import rectangles_seconds
from dtlc.runtime.trial import Trial
from dtlc.runtime.workload import Workload
from dtlc.trial.spec import Spec

PATIENCE = 45.0
"""Seconds of estimated work past which `auto` simulates."""
PATIENCE_WHEN_SMALL = 900.0
REFUSAL = 3600.0


class Job(NamedTuple):
    """Roughly `passes` evaluations of trials like this one."""

    passes: float
    trial: Trial
    with_every: bool = False
    """Whether the chance of finding all the arms that work is wanted."""
    patience: float = 180.0
    """On counts, the seconds past which the patients are simulated."""


def choose_method(spec: Spec, job: Job) -> tuple[str, float] | None:
    """The exact method and the seconds that it would take, or None to simulate."""
    rule, asked, sums = spec.rule, spec.method, spec.outcomes.sums
    if asked == "simulation":
        return None
    if not spec.outcomes.has_integrals:
        if asked != "auto":
            raise DtlcError(
                f"method {asked} cannot work on these patients' outcomes, which are exact only if "
                "binary, with arms of one size: leave method out."
            )
        return None
    is_small = spec.arms <= 4 or (spec.arms == 5 and rule.analyses <= 3)
    patience = PATIENCE_WHEN_SMALL if is_small else PATIENCE
    if sums:
        patience = min(patience, job.patience)
    limit = patience if asked == "auto" else REFUSAL
    tolerance = spec.tolerance or default_tolerance("cuts", rule.analyses)
    trial = job.trial.with_arms(range(rule.arms))
    work = Workload(
        job.passes,
        trial,
        tolerance,
        rule.schedule,
        rule.early_stop,
        rule.futility,
        rule.superior_arms_leave,
        sums,
    )
    method = "cuts" if asked == "auto" else asked
    # The rule is lowered only if the cheapest form of cuts would be within reach.
    seconds = compile_seconds(rule) + cuts_seconds(work)
    if method == "cuts" and seconds <= limit:
        if has_cuts(rule):
            seconds = compile_seconds(rule) + cuts_seconds(work, count_levels(plans_of(rule)))
        else:
            method = "rectangles"
    if asked == "auto" and seconds > limit and not trial.has_equal_arms:
        method = "rectangles"
    if method == asked == "rectangles" and sums:
        raise DtlcError(
            "method rectangles cannot work on the patients' outcomes: leave method out."
        )
    if method == "rectangles":
        seconds = math.inf if sums else rectangles_seconds(work)
    if seconds <= limit:
        return method, seconds
    if asked == "auto":
        return None
    raise LimitError(
        f"method {method} would take more than the limit of an hour on this trial: leave "
        "method out."
    )
