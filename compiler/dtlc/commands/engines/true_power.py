"""A cheap check of an approximate trial on its patients' own outcomes."""

import math
from dataclasses import replace
from typing import Any

from scipy.special import ndtri, stdtr

from dtlc.commands.engines.engine import engine_for
from dtlc.commands.engines.reach import Job
from dtlc.compiler.driver import load_pairwise
from dtlc.runtime.operating import from_arm, pairwise_error
from dtlc.runtime.trial import Trial
from dtlc.trial.calendars.planned import planned_accrual
from dtlc.trial.spec import Spec

GAP = 0.01
"""A difference in power that is worth a warning."""
T_EXCESS = 1.1
QUICK_SECONDS = 1.0
TRIALS = {"binary": 100_000, "ordinal": 10_000, "normal": 10_000, "time-to-event": 10_000}
SURVIVAL_TIMES, FEWEST_TRIALS = 4_000_000, 1_000
"""The patients that the check may follow at all analyses. Larger trials have small effects."""
MANY_PATIENTS = 100
"""With this many in each group, a t statistic has the power of z."""
TOLERANCE = 1e-6


def on_patients(
    spec: Spec, trial: Trial, arm: int, power: float
) -> tuple[dict[str, Any], list[str]]:
    """Figures to show beside the approximate power of an arm, and warnings."""
    kind, smallest = spec.endpoint.kind, min(row[0] for row in (trial.n_control, *trial.n))
    if spec.patients:
        return {}, []
    if kind == "normal" and not spec.given.get("t_boundaries"):
        return {}, t_excess(spec, trial)
    if kind == "normal" and not 2 <= smallest < MANY_PATIENTS:
        return {}, []
    given = {key: value for key, value in spec.given.items() if key not in ("method", "tolerance")}
    real = replace(spec, patients=True, given=given | {"trials": TRIALS[kind]})
    if kind == "time-to-event":
        accrual = planned_accrual(spec, trial)[1]
        trials = math.floor(SURVIVAL_TIMES / (sum(accrual.rates) * accrual.end))
        if trials < FEWEST_TRIALS:
            return {}, []
        real = replace(real, given=given | {"trials": min(trials, TRIALS[kind])})
    engine = engine_for(real, Job(1, trial, patience=QUICK_SECONDS), quietly=True)
    rule, is_exact = engine.rule, engine.trials is None
    found = rule.integrator.chances(
        rule.family("phi"), from_arm(rule, trial, arm), TOLERANCE, False
    )
    figures = {"power_on_patients": found.total, "power_on_patients_error": found.error}
    alerts = []
    if abs(found.total - power) > GAP + (0 if kind == "binary" else 2 * found.error):
        shown = f"{found.total:.3f}" if is_exact else f"about {found.total:.2f}"
        alerts.append(
            f"On the patients' own outcomes the power is {shown}, not {power:.3f}. Set outcomes = "
            "patients to size the trial on them."
        )
    return figures if kind == "binary" else {}, alerts


def t_excess(spec: Spec, trial: Trial) -> list[str]:
    """A t statistic held against z boundaries crosses as often as z would cross lower ones."""
    df = [max(1.0, min(n) + n0 - 2) for *n, n0 in zip(*trial.n, trial.n_control, strict=True)]
    null = replace(trial, effects=(0.0,) * len(trial.n))
    null = null if spec.binding else null.ignoring_futility()
    lowered = tuple(
        max(low, -float(ndtri(stdtr(free, -u)))) if 0 < u < math.inf else u
        for free, low, u in zip(df, null.lower, null.upper, strict=True)
    )
    rule = load_pairwise(spec.rule)
    known, estimated = (
        pairwise_error(rule, replace(null, upper=upper), 1e-9, False).total
        for upper in (null.upper, lowered)
    )
    if estimated <= T_EXCESS * known + 1e-8:
        return []
    return [
        f"On the patients' own outcomes, with the variance estimated, the PWER is about "
        f"{estimated:.2g} and not {known:.2g}. Set t_boundaries = true, and outcomes = patients."
    ]
