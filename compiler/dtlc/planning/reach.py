"""Choose the method, from each back end's estimate of its cost."""

from typing import NamedTuple

from dtlc.driver import compile_seconds, default_tolerance, has_cuts
from dtlc.errors import DtlcError, LimitError
from dtlc.runtime.cuts.cost import cuts_seconds
from dtlc.runtime.rectangles.cost import rectangles_seconds
from dtlc.runtime.trial import Trial
from dtlc.runtime.workload import Workload
from dtlc.settings.spec import Spec

PATIENCE = 45.0
"""Seconds of estimated work past which `auto` simulates."""
FEW_ARMS, PATIENCE_WITH_FEW_ARMS = 4, 900.0
REFUSAL = 3600.0


class Job(NamedTuple):
    """Roughly `passes` evaluations of trials like this one."""

    passes: float
    trial: Trial


def choose_method(spec: Spec, job: Job) -> tuple[str, float]:
    """The method, and the seconds that exact work would take."""
    rule, asked = spec.rule, spec.given.get("method", "auto")
    if asked == "simulation":
        return asked, 0.0
    if asked == "cuts" != natural_method(spec):
        raise DtlcError(
            "method cuts needs arms of one size and one sd: use rectangles, or leave method out."
        )
    patience = PATIENCE_WITH_FEW_ARMS if spec.arms <= FEW_ARMS else PATIENCE
    limit = patience if asked == "auto" else REFUSAL
    tolerance = spec.given.get("tolerance") or default_tolerance("cuts", rule.analyses)
    trial = job.trial.with_arms(range(rule.arms))
    work = Workload(job.passes, trial, tolerance, rule.schedule, rule.early_stop)
    method = natural_method(spec) if asked == "auto" else asked
    seconds = compile_seconds(rule) + cuts_seconds(work)
    if method == "cuts" and seconds <= limit and not has_cuts(rule):
        method = "rectangles"
    if method == "rectangles":
        seconds = rectangles_seconds(work)
    if seconds <= limit:
        return method, seconds
    if asked == "auto":
        return "simulation", 0.0
    raise LimitError(
        f"method {method} would take more than the limit of an hour on this trial: leave "
        "method out."
    )


def natural_method(spec: Spec) -> str:
    return "cuts" if spec.has_equal_arms or spec.rule.arms == 1 else "rectangles"
