"""What a design guarantees."""

from dataclasses import replace

from dtlc.compiler.rules.reference import waits_at
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.planning.true_power import PatientCheck
from dtlc.reporting.design import Design, held_error
from dtlc.reporting.trials import spec_of, trial_of
from dtlc.trial.spec import Spec


def error_guarantee(
    design: Design, trials: int | None, bound_trials: int | None, check: PatientCheck | None
) -> Guarantee:
    """`trials` were simulated for the boundaries, and `bound_trials` for the bound."""
    spec, trial, level = spec_of(design), trial_of(design), held_error(design)
    if design.fwer_max is None:
        found = claims.pairwise(spec, trial, level)
    else:
        found = claims.familywise(spec, trial, level, bool(design.fwer_max_is_proved))
    if design.fwer_bound is not None and not (design.fwer_max_is_proved or spec.is_closed):
        bound = claims.reference_bound(spec, trial, design.fwer_bound, trial.has_equal_arms)
        bound = bound.weakened(*claims.simulated(bound_trials, bound.level))
        bound = _on_normal_theory(spec, bound, None, False)
    else:
        bound = None
    # A theorem about any course of the trial is about normal statistics, whatever is drawn.
    is_measured = spec.outcomes.are_patients and not spec.tests_a_reference
    if is_measured:
        given = Condition.CONTROL_RATE if spec.endpoint.exact_sums else Condition.AS_ASSUMED
        found, trials = found.provided(given), design.trials
    else:
        found = _on_normal_theory(spec, found, check, not spec.outcomes.are_patients)
    return replace(found.weakened(*claims.simulated(trials, level)), bound=bound)


def may_stop_sooner(spec: Spec) -> bool:
    """Whether a closed test can end the trial with an arm below the boundary of all arms."""
    if not spec.is_closed or spec.rule.superior_arms_leave or spec.rule.schedule is None:
        return False
    waits = waits_at(spec.rule)
    return bool(spec.stop_at if waits is None else set(waits) & set(spec.stop_at))


def power_guarantee(
    design: Design, check: PatientCheck | None, stepped: PatientCheck | None
) -> Guarantee:
    """`check` is on the patients' outcomes, and `stepped` with the whole step-down test."""
    spec = spec_of(design)
    scope = "for an arm with the target effect" + (
        " when the others have the uninteresting one" if spec.rule.arms > 1 else ""
    )
    rule = [Condition.RULE] if spec.rule.analyses > 1 else []
    conditions = (*claims.ANY_TRIAL, Condition.AS_ASSUMED, *rule)
    found = Guarantee("power", design.power, scope, conditions)
    found = found.weakened(*claims.simulated(design.trials, design.power))
    if may_stop_sooner(spec):
        reason = "It leaves out the stops that stepping down brings, at which another arm may lead."
        if stepped is not None:
            reason += f" With them it is {stepped.value:.3f} ± {stepped.error:.1g}."
        found = found.weakened(Weakness(Basis.APPROXIMATE, reason))
    if spec.outcomes.are_patients:
        return found
    if spec.early is not None and (scale := spec.early.endpoint.log_scale):
        reason = f"The choice of arms rests on a normal approximation to the early {scale}."
        found = found.weakened(Weakness(Basis.APPROXIMATE, reason))
    return _on_normal_theory(spec, found, check, True)


def _on_normal_theory(
    spec: Spec, found: Guarantee, check: PatientCheck | None, tells: bool
) -> Guarantee:
    """If it `tells`, it says what a check on the patients found, or that there was none."""
    weaknesses = claims.normal_theory(spec)
    is_estimated = spec.outcomes.are_patients or not spec.endpoint.takes_t_for_z
    if not weaknesses and is_estimated:
        weaknesses, found = [claims.ESTIMATED_SD], found.provided(*claims.steady(spec))
    if not weaknesses:
        return found.provided(Condition.KNOWN_SD)
    if check is not None:
        error = f", with a standard error of {check.error:.1g}" if check.error > 5e-5 else ""
        where = " under the global null," if found.about == "fwer" else ""
        told = f"On the patients' own outcomes,{where} it is {check.value:.3g}{error}."
        weaknesses.append(Weakness(Basis.APPROXIMATE, told))
    elif tells:
        told = "It was not checked on patients' outcomes."
        weaknesses.append(Weakness(Basis.APPROXIMATE, told))
    return found.weakened(*weaknesses)
