"""What an analysis guarantees, once the trial's course has been held against each condition."""

from dataclasses import replace

from dtlc.engines.crossing import TRIALS
from dtlc.engines.door import proved_bound
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference import evidence
from dtlc.inference.history import History
from dtlc.trial.spec import Spec

OVERRULED = Weakness(Basis.NONE, "Binding futility was overruled.")
DEPARTED = Weakness(Basis.NONE, "Its boundaries count on the rule, which was not followed.")
NOT_HELD = Weakness(Basis.NONE, "The design holds the PWER.")
EDITED = Weakness(Basis.NONE, "The boundaries are not those of the saved settings.")
UNEVEN_PACES = Weakness(
    Basis.NONE,
    "The groups recruited at different paces, beyond chance, so the size of a stage depends on "
    "which arms are kept. The boundaries do not allow for that.",
)
STRAYED = Weakness(
    Basis.APPROXIMATE,
    "The sizes are not those planned, and an arm that leaves is taken to have the pace of those "
    "that stay.",
)
UNEQUAL_EARLY = Weakness(
    Basis.SEARCHED,
    "The arms' sizes or sds differ. It is then taken where the early outcome ranks them as the "
    "final one would; that this is the worst case has no proof.",
)
NEW_RATIOS = Weakness(
    Basis.APPROXIMATE,
    "An arm's ratio to the control is not the same in every stage, past or to come, which the "
    "proof needs.",
)
CHANGED_RATIO = Weakness(
    Basis.NONE,
    "An arm's ratio to the control is not the same in every stage, and the plan has changed. A "
    "set's conditional error then depends on the control's own mean, and can be too high.",
)
RESIZED = Weakness(
    Basis.NONE,
    "The sizes differ from the plan. If they were chosen in view of the results, no interval "
    "allows for that, and no estimate is unbiased.",
)


def guarantees(
    spec: Spec, history: History, trials: int | None, is_edited: bool, is_final: bool
) -> list[Guarantee]:
    """That of the error rate held is first, and that of the intervals last.

    `trials` is from `simulated_trials`.
    `is_final`: whether any interval is by the stagewise ordering.
    """
    if history.closed is not None:
        found = [_closed(spec, history, trials)]
    elif spec.error_rate == "fwer":
        found = _familywise(spec, history, trials)
    else:
        found = _pairwise(spec, history)
    found = [
        _on_these_data(spec, history, one) for one in (*found, _intervals(spec, history, is_final))
    ]
    if is_edited:
        given = None if history.closed else found[0]
        found[0] = replace(found[0], level=spec.alpha, weaknesses=(EDITED,), bound=given)
    return found


def simulated_trials(spec: Spec, history: History) -> int | None:
    """How many lie behind the boundaries, if any."""
    if spec.error_rate != "fwer":
        return None
    updater = history.updater
    if history.closed is not None:
        if history.closed.is_simulated:
            return TRIALS
        updater = updater.fitted(updater.plan)
    return getattr(updater.rule.integrator, "trials", None)


def _pairwise(spec: Spec, history: History) -> list[Guarantee]:
    alpha = history.updater.control.alpha
    found = claims.pairwise(spec, history.trial, alpha)
    if evidence.was_followed(history):
        return [found]
    bound = _bound(spec, history)
    if _overruled(spec, history):
        found = replace(found.weakened(OVERRULED), bound=replace(bound, about="pwer"))
    void = Guarantee("fwer", alpha, weaknesses=(NOT_HELD,), bound=bound)
    return [found, void] if spec.arms > 1 else [found]


def _familywise(spec: Spec, history: History, trials: int | None) -> list[Guarantee]:
    trial, updater, alpha = history.trial, history.updater, history.updater.control.alpha
    is_proved = updater.rule.null_is_worst(trial)
    found = claims.familywise(spec, trial, alpha, is_proved)
    found = found.weakened(*claims.simulated(trials, alpha))
    if evidence.was_followed(history):
        is_ranked = spec.early and spec.drops_by_schedule and spec.groups.are_equal
        if is_ranked and not trial.has_equal_arms:
            found = replace(found.weakened(UNEQUAL_EARLY), bound=_bound(spec, history))
        return [_paced(spec, history, found)]
    bound, alone = _bound(spec, history), claims.pairwise(spec, trial, updater.error(trial, None))
    if _overruled(spec, history):
        alone = replace(alone.weakened(OVERRULED), bound=replace(bound, about="pwer"))
        return [replace(found.weakened(OVERRULED), bound=bound), alone]
    # The boundaries were solved to this, and a simulated bound is given no benefit of the doubt.
    if bound.level > alpha + (0 if bound.basis == Basis.SIMULATED else 1e-5 * alpha + 2e-7):
        return [replace(found.weakened(DEPARTED), bound=bound), alone]
    return [replace(bound, level=alpha, bound=bound), alone]


def _closed(spec: Spec, history: History, trials: int | None) -> Guarantee:
    assert history.closed is not None
    alpha = history.updater.control.alpha
    found = claims.familywise(spec, history.trial, alpha, True)
    found = replace(found, conditions=tuple(c for c in found.conditions if c != Condition.UPDATED))
    found = found.weakened(*claims.simulated(trials, alpha))
    if _overruled(spec, history):
        found = found.weakened(OVERRULED)
    if not claims.has_one_ratio(spec):
        has_changed = evidence.is_resized(spec, history) or not evidence.was_followed(history)
        return found.weakened(CHANGED_RATIO) if has_changed or spec.data.n_to_come else found
    if evidence.has_changed_ratio(spec, history):
        return found.weakened(CHANGED_RATIO)
    return found.weakened(NEW_RATIOS) if history.closed.has_new_ratios else found


def _intervals(spec: Spec, history: History, is_final: bool) -> Guarantee:
    """Repeated and simultaneous intervals count on no rule. A final one counts on futility."""
    scope = "whichever arms are kept" if claims.selects(spec) else ""
    conditions = (*claims.ANY_TRIAL, Condition.SIZES)
    found = Guarantee("interval", 1 - 2 * history.updater.control.alpha, scope, conditions)
    if is_final and history.trial.has_futility:
        reason = "A final interval takes no account of a stop for futility that is not binding."
        if spec.binding:
            found = replace(found, scope="", conditions=(*conditions, Condition.FUTILITY))
        else:
            found = found.weakened(Weakness(Basis.APPROXIMATE, reason))
    if evidence.is_resized(spec, history):
        found = found.weakened(RESIZED)
    if spec.error_rate == "fwer" and claims.selects(spec):
        return _paced(spec, history, found.provided(Condition.PACE))
    return found


def _overruled(spec: Spec, history: History) -> bool:
    return claims.has_binding_futility(spec, history.trial) and not evidence.obeyed_futility(
        history
    )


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
        return found.weakened(UNEVEN_PACES)
    is_new = found.basis == Basis.PROVED and evidence.has_strayed(spec, history)
    return found.weakened(STRAYED) if is_new else found


def _on_these_data(spec: Spec, history: History, found: Guarantee) -> Guarantee:
    records, conditions = history.records, list[Condition]()
    weaknesses = claims.normal_theory(spec)
    if records.counted is None:
        conditions.append(Condition.OWN_MODEL)
    if not weaknesses and (records.counted is None or records.spreads is not None):
        weaknesses.append(claims.ESTIMATED_SD)
        conditions += claims.steady(spec)
    if not weaknesses:
        conditions.append(Condition.KNOWN_SD)
    weaknesses += [Weakness(Basis.NONE, flaw) for flaw in records.flaws.values()]
    return found.weakened(*weaknesses).provided(*conditions)
