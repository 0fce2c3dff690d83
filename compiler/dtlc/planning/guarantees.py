"""What a design guarantees."""

from dataclasses import replace

from dtlc.engines.simulated import trials_behind
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference.pair_errors import ANY_PAIRS
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.pairs import PairDesigner
from dtlc.planning.sample_size import Sizing
from dtlc.planning.setup import Setup
from dtlc.planning.true_power import TrueChance
from dtlc.runtime.searches.designing import DesignFigures, error_held
from dtlc.trial.spec import Spec


def error_guarantee(
    sizing: Sizing, setup: Setup, figures: DesignFigures, bound_trials: int | None
) -> Guarantee:
    """`bound_trials` were simulated for the bound."""
    spec, trial, level = sizing.spec, setup.trial, error_held(figures)
    if isinstance(designer := sizing.designer, PairDesigner):
        found = designer.errors.guarantee(trial.null, designer.errors.held(trial.null))
        bound = found.bound and replace(found.bound, level=figures.fwer_bound or level)
        found = replace(found, level=level, bound=bound)
    elif figures.fwer_max is None:
        # These boundaries need only one arm's integral, which is never simulated.
        found = claims.pairwise(spec, trial, level)
    else:
        found = procedure_of(spec).familywise(trial, level, bool(figures.fwer_max_is_proved))
        found = found.weakened(*claims.simulated(trials_behind(designer.rule), level))
        if figures.fwer_bound is not None and not figures.fwer_max_is_proved:
            bound = claims.reference_bound(spec, trial, figures.fwer_bound, trial.has_equal_arms)
            bound = bound.weakened(*claims.simulated(bound_trials, bound.level))
            found = replace(found, bound=bound)
    bound = found.bound and _on_normal_theory(spec, found.bound)
    return replace(_on_patients(sizing, found), bound=bound)


def _on_patients(sizing: Sizing, found: Guarantee) -> Guarantee:
    spec, measured = sizing.spec, sizing.error
    if measured is None:
        return _on_normal_theory(spec, found)
    # A theorem about any course of the trial is about normal statistics, whatever is drawn.
    if spec.tests_a_reference:
        found = _on_normal_theory(spec, found)
    if measured.trials:
        found = found.weakened(_checked(measured._replace(error=measured.error * found.sided)))
    has_rate = spec.endpoint.exact_sums and spec.rule.has_control
    return found.provided(Condition.CONTROL_RATE if has_rate else Condition.AS_ASSUMED)


def _checked(found: TrueChance) -> Weakness:
    return Weakness(Basis.SIMULATED, "checked", (found.trials or 0, found.error))


def power_guarantee(sizing: Sizing, power: float, on_patients: TrueChance | None) -> Guarantee:
    """`on_patients` is the real power of a trial that was sized by normal theory alone."""
    spec = sizing.spec
    usual = claims.ANY_TRIAL if spec.rule.has_control else ANY_PAIRS
    rule = [Condition.RULE] if spec.rule.analyses > 1 else []
    conditions = (*usual, Condition.AS_ASSUMED, *rule)
    found = Guarantee("power", power, ("lfc" if spec.rule.arms > 1 else "target",), conditions)
    if sizing.is_exact:
        return found
    if sizing.power:
        return found.weakened(_checked(sizing.power))
    found = found.weakened(*claims.simulated(sizing.engine.trials, power))
    if procedure_of(spec).may_stop_sooner:
        found = found.weakened(Weakness(Basis.APPROXIMATE, "stepping down"))
    found = _on_normal_theory(spec, found.weakened(*claims.selection_theory(spec)))
    if not claims.normal_theory(spec):
        return found
    if on_patients is None:
        return found.weakened(Weakness(Basis.APPROXIMATE, "unchecked"))
    return found.weakened(Weakness(Basis.APPROXIMATE, "on patients", on_patients[:2]))


def _on_normal_theory(spec: Spec, found: Guarantee) -> Guarantee:
    if weaknesses := claims.normal_theory(spec):
        return found.weakened(*weaknesses)
    if spec.basis == "approximate":
        return found.provided(Condition.KNOWN_SD)
    return found.weakened(claims.ESTIMATED_SD).provided(*claims.steady(spec))
