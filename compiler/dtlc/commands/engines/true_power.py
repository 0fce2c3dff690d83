"""A cheap check of an approximate trial on its patients' own outcomes."""

import math
from dataclasses import replace
from typing import Any

from dtlc.commands.engines.engine import engine_for
from dtlc.commands.engines.reach import Job
from dtlc.commands.engines.simulated import crossing
from dtlc.compiler.driver import load_pairwise
from dtlc.runtime.operating import from_arm, pairwise_error
from dtlc.runtime.trial import Trial
from dtlc.trial.endpoints.contrast import t_to_z
from dtlc.trial.spec import Spec

GAP = 0.01
"""A difference in power that is worth a warning."""
T_EXCESS = 1.1
FEW_PATIENTS = 30
QUICK_SECONDS = 1.0
TOLERANCE = 1e-6


def on_patients(
    spec: Spec, trial: Trial, arm: int, power: float
) -> tuple[dict[str, Any], list[str]]:
    """Figures to show beside the approximate power of an arm, and warnings."""
    endpoint = spec.endpoint
    if spec.outcomes.are_patients:
        return {}, []
    if endpoint.takes_t_for_z:
        return {}, t_excess(spec, trial)
    trials = endpoint.checking_trials(trial, spec.calendar)
    if not trials or (spec.early and not spec.early.can_draw_with(endpoint)):
        return {}, []
    real = replace(spec, basis="patients", method="auto", tolerance=None, trials=trials)
    engine = engine_for(real, Job(1, trial, patience=QUICK_SECONDS), quietly=True)
    rule, is_exact = engine.rule, engine.trials is None
    found = rule.integrator.chances(
        rule.family("phi"), from_arm(rule, trial, arm), TOLERANCE, False
    )
    figures = {"power_on_patients": found.total, "power_on_patients_error": found.error}
    alerts = []
    if abs(found.total - power) > GAP + (0 if endpoint.exact_sums else 2 * found.error):
        shown = f"{found.total:.3f}" if is_exact else f"about {found.total:.2f}"
        alerts.append(
            f"On the patients' own outcomes the power is {shown}, not {power:.3f}. Set outcomes = "
            "patients to size the trial on them."
        )
    if not endpoint.exact_sums and trial.smallest < FEW_PATIENTS:
        alerts += _simulated_excess(real, trial, 4 * trials // real.outcomes.trial_cost)
    return figures if endpoint.exact_sums else {}, alerts


def _simulated_excess(spec: Spec, trial: Trial, trials: int) -> list[str]:
    null = trial.null
    null = null if spec.binding else null.ignoring_futility()
    known = pairwise_error(load_pairwise(spec.rule), null, 1e-9, False).total
    if (found := crossing(spec, null, trials)).total <= T_EXCESS * known + 2 * found.error:
        return []
    return [
        f"On the patients' own outcomes the PWER is about {found.total:.2g} and not {known:.2g}. "
        "Set outcomes = patients, which says what alpha would hold it."
    ]


def t_excess(spec: Spec, trial: Trial) -> list[str]:
    """A t statistic held against z boundaries crosses as often as z would cross lower ones."""
    df = [max(1.0, min(n) + n0 - 2) for *n, n0 in zip(*trial.n, trial.n_control, strict=True)]
    null = trial.null
    null = null if spec.binding else null.ignoring_futility()
    lowered = tuple(
        max(low, t_to_z(u, free)) if 0 < u < math.inf else u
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
