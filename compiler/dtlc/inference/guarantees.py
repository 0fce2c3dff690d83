"""What an analysis guarantees, once the trial's course has been held against each condition."""

from dataclasses import replace

from dtlc.engines.door import proved_bound
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference import evidence
from dtlc.inference.replay import History
from dtlc.trial.spec import Spec

OVERRULED = Weakness(Basis.NONE, "overruled")


def planned_errors(spec: Spec, history: History, trials: int | None) -> list[Guarantee]:
    """Of the planned test. That of the error rate held is first."""
    if spec.error_rate == "fwer":
        return _familywise(spec, history, trials)
    return _pairwise(spec, history)


def _pairwise(spec: Spec, history: History) -> list[Guarantee]:
    alpha = history.updater.control.alpha
    found = claims.pairwise(spec, history.trial, alpha)
    if evidence.was_followed(history):
        return [found]
    bound = _bound(spec, history)
    if is_overruled(spec, history):
        found = replace(found.weakened(OVERRULED), bound=replace(bound, about="pwer"))
    void = Guarantee("fwer", alpha, weaknesses=(Weakness(Basis.NONE, "not held"),), bound=bound)
    return [found, void] if spec.arms > 1 else [found]


def _familywise(spec: Spec, history: History, trials: int | None) -> list[Guarantee]:
    trial, updater, alpha = history.trial, history.updater, history.updater.control.alpha
    is_proved = updater.rule.null_is_worst(trial)
    found = claims.familywise(spec, trial, alpha, is_proved)
    found = found.weakened(*claims.simulated(trials, alpha))
    if evidence.was_followed(history):
        is_ranked = spec.tests_a_reference and spec.drops_by_schedule and spec.groups.are_equal
        if is_ranked and not trial.has_equal_arms:
            found = found.weakened(Weakness(Basis.SEARCHED, "unequal early"))
            found = replace(found, bound=_bound(spec, history))
        return [_paced(spec, history, found)]
    bound, alone = _bound(spec, history), claims.pairwise(spec, trial, updater.error(trial, None))
    if is_overruled(spec, history):
        alone = replace(alone.weakened(OVERRULED), bound=replace(bound, about="pwer"))
        return [replace(found.weakened(OVERRULED), bound=bound), alone]
    # The boundaries were solved to this, and a simulated bound is given no benefit of the doubt.
    if bound.level > alpha + (0 if bound.basis == Basis.SIMULATED else 1e-5 * alpha + 2e-7):
        return [replace(found.weakened(Weakness(Basis.NONE, "departed")), bound=bound), alone]
    return [replace(bound, level=alpha, bound=bound), alone]


def intervals(spec: Spec, history: History, is_final: bool, is_resized: bool) -> Guarantee:
    """Repeated and simultaneous intervals count on no rule. A final one counts on futility."""
    scope, conditions = claims.any_selection(spec), (*claims.ANY_TRIAL, Condition.SIZES)
    found = Guarantee("interval", 1 - 2 * history.updater.control.alpha, scope, conditions)
    if is_final and history.trial.has_futility:
        if spec.binding:
            found = replace(found, scope=(), conditions=(*conditions, Condition.FUTILITY))
        else:
            found = found.weakened(Weakness(Basis.APPROXIMATE, "unbound futility"))
    if is_resized:
        found = found.weakened(Weakness(Basis.NONE, "resized"))
    if spec.error_rate == "fwer" and claims.selects(spec):
        return _paced(spec, history, found.provided(Condition.PACE))
    return found


def is_overruled(spec: Spec, history: History) -> bool:
    return bool(claims.futility(spec, history.trial)) and not evidence.obeyed_futility(history)


def _bound(spec: Spec, history: History) -> Guarantee:
    """Of the FWER, for a committee that does as this one did."""
    trial, obeys = history.trial, evidence.obeyed_futility(history)
    is_within = evidence.kept_to_schedule(spec, history) and trial.has_equal_arms
    level, trials = proved_bound(spec.approximate, trial, is_within, obeys)
    counted = trial if obeys else trial.ignoring_futility()
    found = claims.reference_bound(spec, counted, level.total, is_within)
    return _paced(spec, history, found.weakened(*claims.simulated(trials, level.total)))


def _paced(spec: Spec, history: History, found: Guarantee) -> Guarantee:
    """An error over all arms is a sum over those that might have gone on, at sizes never seen."""
    if not claims.selects(spec):
        return found
    if history.records.counted is not None and evidence.has_uneven_paces(spec, history):
        return found.weakened(Weakness(Basis.NONE, "uneven paces"))
    is_new = found.basis == Basis.PROVED and evidence.has_strayed(spec, history)
    return found.weakened(Weakness(Basis.APPROXIMATE, "strayed")) if is_new else found


def on_these_data(spec: Spec, history: History, found: Guarantee) -> Guarantee:
    records, conditions = history.records, claims.of_the_test(spec)
    weaknesses = claims.normal_theory(
        spec, records.scale.measure if records.counted is None else ""
    )
    if records.counted is None:
        conditions.append(Condition.OWN_MODEL)
    if not weaknesses and (records.counted is None or records.spreads is not None):
        weaknesses.append(claims.ESTIMATED_SD)
        conditions += claims.steady(spec)
    if not weaknesses:
        conditions.append(Condition.KNOWN_SD)
    weaknesses += [Weakness(Basis.NONE, "flaw", (flaw,)) for flaw in records.flaws.values()]
    return found.weakened(*weaknesses).provided(*conditions)
