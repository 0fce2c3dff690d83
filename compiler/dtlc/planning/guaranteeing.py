"""What a design guarantees."""

from dataclasses import replace

from dtlc.engines.simulated import trials_behind
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference.pair_errors import ANY_PAIRS
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.designing import Designed
from dtlc.planning.pairs import PairDesigner
from dtlc.planning.true_power import PatientCheck
from dtlc.runtime.searches.designing import error_held
from dtlc.trial.spec import Spec


def error_guarantee(
    spec: Spec,
    designed: Designed,
    fwer_bound: float | None,
    bound_trials: int | None,
    check: PatientCheck | None,
) -> Guarantee:
    """`bound_trials` were simulated for the bound, and `check` is on the patients' outcomes."""
    figures, trial, bound = designed.figures, designed.setup.trial, None
    if isinstance(designer := designed.designer, PairDesigner):
        own = designer.errors.guarantee(trial.null, designer.errors.held(trial.null))
        return _on_normal_theory(spec, own, None, False)
    level, is_proved = error_held(figures), bool(figures.fwer_max_is_proved)
    if figures.fwer_max is None:
        # These boundaries need only one arm's integral, which is never simulated.
        found, trials = claims.pairwise(spec, trial, level), None
    else:
        found = procedure_of(spec).familywise(trial, level, is_proved)
        trials = trials_behind(designed.designer.rule)
    if fwer_bound is not None and not is_proved:
        bound = claims.reference_bound(spec, trial, fwer_bound, trial.has_equal_arms)
        bound = bound.weakened(*claims.simulated(bound_trials, bound.level))
        bound = _on_normal_theory(spec, bound, None, False)
    # A theorem about any course of the trial is about normal statistics, whatever is drawn.
    is_measured = spec.outcomes.are_patients and not spec.tests_a_reference
    if is_measured:
        given = Condition.CONTROL_RATE if spec.endpoint.exact_sums else Condition.AS_ASSUMED
        found, trials = found.provided(given), designed.engine.trials
    else:
        found = _on_normal_theory(spec, found, check, not spec.outcomes.are_patients)
    return replace(found.weakened(*claims.simulated(trials, level)), bound=bound)


def power_guarantee(
    spec: Spec, designed: Designed, check: PatientCheck | None, sooner: PatientCheck | None
) -> Guarantee:
    """`check` is on the patients' outcomes, and `sooner` with the whole procedure."""
    power, rule = designed.figures.power, [Condition.RULE] if spec.rule.analyses > 1 else []
    usual = claims.ANY_TRIAL if spec.rule.has_control else ANY_PAIRS[:2]
    conditions = (*usual, Condition.AS_ASSUMED, *rule)
    found = Guarantee("power", power, ("lfc" if spec.rule.arms > 1 else "target",), conditions)
    found = found.weakened(*claims.simulated(designed.engine.trials, power))
    if procedure_of(spec).may_stop_sooner:
        played = sooner[:2] if sooner else ()
        found = found.weakened(Weakness(Basis.APPROXIMATE, "stepping down", played))
    if spec.outcomes.are_patients:
        return found
    return _on_normal_theory(spec, found.weakened(*claims.selection_theory(spec)), check, True)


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
        weaknesses.append(Weakness(Basis.APPROXIMATE, "on patients", check[:2]))
    elif tells:
        weaknesses.append(Weakness(Basis.APPROXIMATE, "unchecked"))
    return found.weakened(*weaknesses)
