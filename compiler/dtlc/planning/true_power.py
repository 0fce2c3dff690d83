"""A quick check of an approximate trial, as a whole, on its patients' own outcomes."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dtlc.compiler.driver import load_pairwise
from dtlc.engines.door import engine_for
from dtlc.engines.problem import Job, Problem
from dtlc.engines.simulated import run, standard_error
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.caveats import Caveat
from dtlc.planning.setup import Setup
from dtlc.runtime.operating import familywise_error, pairwise_error
from dtlc.runtime.trial import Compiled, Estimate, Trial
from dtlc.trial.endpoints.contrast import t_to_z
from dtlc.trial.spec import Spec

GAP = 0.01
"""A difference in power that is worth a warning."""
EXCESS = 1.1
"""So is an error rate this many times the approximation's."""
FIRST_TRIALS, POWER_TRIALS, FEWEST_ERRORS = 2_500, 10_000, 150
DECISIVE_TRIALS = 4_000
QUICK_SECONDS = 1.0
TOLERANCE = 1e-6


class PatientCheck(NamedTuple):
    """A figure on the patients' outcomes, and a caveat if it is far from the approximate one."""

    value: float
    error: float
    caveat: Caveat | None = None


def check_power(spec: Spec, trial: Trial, arm: int, power: float) -> PatientCheck | None:
    """None if there is nothing to check, or if it cannot be done quickly."""
    if spec.endpoint.takes_t_for_z:
        return None

    def chance(rule: Compiled) -> Estimate:
        own = trial.from_arm(arm)
        return rule.integrator.chances(rule.family("phi"), own, TOLERANCE, False)

    most = POWER_TRIALS * (10 if spec.endpoint.exact_sums else 1)
    first = most if spec.endpoint.exact_sums else FIRST_TRIALS
    if (found := _played(spec, trial, chance, (power - GAP, power + GAP), first, most)) is None:
        return None
    if not _is_past(abs(found.value - power), GAP, found.error):
        return found
    return found._replace(caveat=Caveat("power on patients", found.value, found.error, power))


def check_error(spec: Spec, trial: Trial, fwer: Callable[[], float]) -> PatientCheck | None:
    """Of the error rate that is held. `fwer` gives the approximate one, under the global null."""
    null = trial.null if spec.binding else trial.null.ignoring_futility()
    if spec.outcomes.are_patients or not trial.has_control:
        return None
    if spec.endpoint.takes_t_for_z:
        return t_excess(spec, trial)
    is_pairwise = spec.error_rate == "pwer"
    known = (
        pairwise_error(load_pairwise(spec.rule), null, 1e-9, False).total if is_pairwise else fwer()
    )

    def chance(rule: Compiled) -> Estimate:
        return (pairwise_error if is_pairwise else familywise_error)(rule, null, TOLERANCE, False)

    first, slack = math.ceil(FEWEST_ERRORS / max(known, 1e-9)), (EXCESS - 1) * known
    found = _played(spec, null, chance, (-1, known + slack), first, 8 * first, first)
    if found is None or not _is_past(found.value - known, slack, found.error):
        return found
    return found._replace(caveat=Caveat("error on patients", found.value, found.error, known))


def _is_past(gap: float, allowed: float, error: float) -> bool:
    return gap > max(allowed, 3 * error)


def _played(
    spec: Spec,
    trial: Trial,
    chance: Callable[[Compiled], Estimate],
    allowed: tuple[float, float],
    trials: int,
    most: int,
    fewest: int = 1_000,
) -> PatientCheck | None:
    """Exactly if that is quick. Otherwise with more trials, until it is clearly as allowed."""
    endpoint = spec.endpoint
    if spec.outcomes.are_patients or not spec.can_draw_patients:
        return None
    most = min(most, affordable := endpoint.checking_trials(trial, spec.calendar))
    real = replace(Problem.of(spec.on_patients), method="auto", tolerance=None)
    while affordable:
        played = replace(real, trials=(trials := min(trials, most)))
        engine = engine_for(played, Job(1, trial, patience=QUICK_SECONDS), quietly=True)
        if engine.trials and trials < fewest:
            break
        found = chance(engine.rule)
        if engine.trials:
            # The integrator's error covers each analysis's part too, and may be twice the total's.
            found = found._replace(error=float(standard_error(found.total, trials)))
        is_clear = allowed[0] < found.total - 2 * found.error < allowed[1] - 4 * found.error
        is_suspect = not allowed[0] - found.error / 2 < found.total < allowed[1] + found.error / 2
        if is_suspect and trials == affordable < DECISIVE_TRIALS:
            # A gap that may be real is worth a few more seconds.
            most = DECISIVE_TRIALS
        if is_clear or not engine.trials or trials == most:
            return PatientCheck(found.total, found.error)
        trials *= 4
    return None


def t_excess(spec: Spec, trial: Trial) -> PatientCheck | None:
    """A t statistic held against z boundaries crosses as often as z would cross lower ones."""
    if not trial.has_control:
        return None
    df = procedure_of(spec).degrees_of_freedom(trial)
    null = replace(trial.null, lower=(*trial.lower[:-1], -math.inf))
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
    if estimated <= EXCESS * known + 1e-8:
        return None
    return PatientCheck(estimated, 0.0, Caveat("t for z", estimated, expected=known))


def check_stopping_sooner(spec: Spec, setup: Setup, arm: int, power: float) -> PatientCheck:
    """A procedure that stops sooner than the rule's events may do so while another arm leads."""
    trials = (2 if spec.outcomes.are_patients else 6) * POWER_TRIALS // spec.outcomes.trial_cost
    tested = partial(procedure_of(spec).tested, setup.trial, setup.stepdown)
    tally = run(Problem.of(spec), setup.trial, trials, True, tested)
    found = float(tally.recommend[arm].sum()) / trials
    error = float(standard_error(found, trials))
    if not _is_past(power - found, GAP, error):
        return PatientCheck(found, error)
    return PatientCheck(found, error, Caveat("power by step-down", found, error, power))


def caveats_in(*checks: PatientCheck | None) -> list[Caveat]:
    return [check.caveat for check in checks if check and check.caveat]
