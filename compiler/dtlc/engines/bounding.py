"""The proved bound on a trial's family-wise error."""

from dataclasses import replace

from dtlc.compiler.rules.reference import claims_need_crossing, reference_trial
from dtlc.engines.door import engine_for
from dtlc.engines.policy import Job
from dtlc.runtime.operating import familywise_error
from dtlc.runtime.trial import Estimate, Trial
from dtlc.trial.spec import Spec

PASSES = 8
"""The bound is a small part of a command, and so may take only a part of its patience."""


def proved_bound(
    spec: Spec, trial: Trial, keeps_schedule: bool = True, obeys_futility: bool = True
) -> tuple[Estimate, int | None]:
    """It holds whichever arms are kept. With it, the number of trials if it was simulated."""
    if not claims_need_crossing(spec.rule):
        return Estimate({"fwer": 1.0}, 0.0), None
    reference = reference_trial(spec.rule, keeps_schedule and trial.has_equal_arms)
    null = trial.null
    if not (obeys_futility and spec.binding and spec.rule.futile_arms_leave):
        null = null.ignoring_futility()
    # With given boundaries, a simulation need not have the trials that solving for them would.
    played = replace(spec, rule=reference, method="auto", upper=trial.upper)
    engine = engine_for(played, Job(PASSES, null), quietly=True)
    return familywise_error(engine.rule, null, engine.tolerance), engine.trials
