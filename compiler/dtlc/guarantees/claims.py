"""What each theorem gives, and what it needs. docs/method.md has the proofs."""

from dataclasses import replace

from dtlc.events.rules.reference import claims_need_crossing
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Scope, Weakness
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

ANY_TRIAL = (Condition.CONCURRENT, Condition.INDEPENDENT, Condition.MISSING)
ESTIMATED_SD = Weakness(Basis.APPROXIMATE, "estimated sd")
BY_EVENTS = Weakness(Basis.APPROXIMATE, "by events")


def simulated(trials: int | None, chance: float) -> list[Weakness]:
    if not trials:
        return []
    error = (chance * (1 - chance) / trials) ** 0.5
    return [Weakness(Basis.SIMULATED, "simulated", (trials, error))]


def normal_theory(spec: Spec, measure: str = "") -> list[Weakness]:
    """Where the final outcome's z is not exactly normal. A user's estimates have a `measure`."""
    if not (scale := spec.endpoint.log_scale):
        return []
    if spec.endpoint.needs_patients or measure == "difference in rates":
        scale = "difference in rates"
    return [Weakness(Basis.APPROXIMATE, "log scale", (scale,))]


def selection_theory(spec: Spec) -> list[Weakness]:
    """Where arms are chosen on another outcome, whose z is not exactly normal."""
    if scale := spec.reads.early_scale:
        return [Weakness(Basis.APPROXIMATE, "early scale", (scale,))]
    return []


def steady(spec: Spec) -> list[Condition]:
    """What an estimated sd needs, for the analyses to be correlated as their sizes say."""
    return [Condition.STEADY_SD] if spec.rule.analyses > 1 and not spec.test.is_stagewise else []


def of_the_test(spec: Spec) -> list[Condition]:
    """What the test of patients' outcomes assumes."""
    endpoint, data = spec.endpoint, spec.data
    found = [Condition.ONE_DISPERSION] if endpoint.regression.fits_dispersion else []
    if data.covariates:
        found.append(Condition.BASELINE)
    if data.covariates and data.is_wald:
        found.append(Condition.MODEL_FIT)
    if data.covariates and endpoint.origin and endpoint.regression.is_conditional:
        found.append(Condition.MODEL_AT_MARGIN)
    return found


def selects(spec: Spec) -> bool:
    """Whether arms that share a control can leave before others."""
    return spec.rule.arms > 1 and spec.rule.analyses > 1


def any_selection(spec: Spec) -> tuple[Scope, ...]:
    return ("arms kept",) if selects(spec) else ()


def pairwise(spec: Spec, trial: Trial, level: float) -> Guarantee:
    """Theorem 1 of Greenstreet et al.: an arm is never superior without crossing."""
    conditions = (*ANY_TRIAL, Condition.SIZES, *futility(spec, trial))
    found = Guarantee("pwer", level, any_selection(spec), conditions)
    if claims_need_crossing(spec.rule):
        return found
    return found.weakened(Weakness(Basis.NONE, "own claims", (spec.rule.name,)))


def reference_bound(spec: Spec, trial: Trial, level: float, keeps_schedule: bool) -> Guarantee:
    """The FWER is at most that of a trial that keeps its best arms, and stops at any crossing."""
    found = replace(pairwise(spec, trial, level), about="fwer")
    is_early = spec.reads.are_two
    if spec.joins:
        found = found.provided(Condition.OPENING)
    elif selects(spec):
        found = found.provided(Condition.PACE)
    if keeps_schedule and spec.drops_by_schedule:
        found = replace(found, scope=("schedule",)).provided(
            Condition.SCHEDULE, Condition.FORESIGHT
        )
        if is_early and set(spec.units) != {"patients"}:
            found = found.provided(Condition.EARLY_SHARE)
    return replace(found, scope=("early effects", *found.scope)) if is_early else found


def familywise(spec: Spec, trial: Trial, level: float, null_is_worst: bool) -> Guarantee:
    """Of the planned test."""
    found = reference_bound(spec, trial, level, spec.groups.are_equal)
    if null_is_worst:
        return found
    conditions = [c for c in found.conditions if c != Condition.SCHEDULE]
    conditions.append(Condition.RULE)
    if trial.has_futility and not spec.binding:
        conditions.append(Condition.ALWAYS_OR_NEVER)
    found = replace(found, scope=(), conditions=tuple(conditions))
    return found.weakened(Weakness(Basis.SEARCHED, "searched"))


def conditional_error(spec: Spec, trial: Trial, level: float) -> Guarantee:
    """Each set keeps its conditional error, which must not depend on the control's own mean."""
    if spec.rule.analyses == 1:
        return reference_bound(spec, trial, level, False)
    conditions = (*ANY_TRIAL, *futility(spec, trial), Condition.FORESIGHT, Condition.UPDATED)
    if has_one_ratio(spec):
        return Guarantee("fwer", level, ("sizes",), (*conditions, Condition.RATIO))
    found = Guarantee("fwer", level, (), (*conditions, Condition.SIZES, Condition.RULE))
    return found.weakened(Weakness(Basis.APPROXIMATE, "planned ratios"))


def combination(spec: Spec, level: float, takes_increments: bool) -> Guarantee:
    """Given all that came before, a stage's p-value is still uniform, or larger.

    A stage that is taken as the difference of two cumulative scores needs one ratio for that.
    """
    if spec.rule.analyses == 1:
        return Guarantee("fwer", level, (), (*ANY_TRIAL, Condition.SIZES))
    if spec.reads.has_cohorts:
        conditions = (*ANY_TRIAL, Condition.WEIGHTS, Condition.FOLLOW_UP)
        return Guarantee("fwer", level, ("early effects", "arms kept"), conditions, (BY_EVENTS,))
    if spec.reads.are_two:
        conditions = (*ANY_TRIAL, Condition.WEIGHTS, Condition.OWN_STAGE)
        return Guarantee("fwer", level, ("early effects", "allocation"), conditions)
    found = Guarantee("fwer", level, ("allocation",), (*ANY_TRIAL, Condition.WEIGHTS))
    if takes_increments:
        found = replace(found, scope=("sizes",)).provided(Condition.RATIO)
    return found.provided(Condition.FORESIGHT)


def after_selection(spec: Spec, level: float, keeps_one: bool) -> Guarantee:
    """Of the planned test of survival: the chosen arm's z is one of the paths allowed for."""
    found = Guarantee(
        "fwer", level, ("early effects",), (*ANY_TRIAL, Condition.SIZES), (BY_EVENTS,)
    )
    if keeps_one and spec.arms > 1:
        found = found.provided(Condition.SCHEDULE, Condition.PACE)
    return replace(found, scope=(*found.scope, "schedule" if keeps_one else "arms kept"))


def has_one_ratio(spec: Spec) -> bool:
    """Whether the plan has one ratio of control to arm in all stages, but for rounding."""
    if len(spec.n_control or ()) < 2:
        return len(set(spec.control_ratio)) == 1 or spec.n_control is not None
    sizes = spec.n if spec.n and len(spec.n) > 1 else spec.timing
    ratios = [control / arm for control, arm in zip(spec.n_control or (), sizes, strict=True)]
    return max(ratios) < 1.02 * min(ratios)


def futility(spec: Spec, trial: Trial) -> list[Condition]:
    """The condition, if the error rate counts on futility."""
    is_binding = spec.binding and spec.rule.futile_arms_leave and trial.has_futility
    return [Condition.FUTILITY] if is_binding else []


def at_true_level(spec: Spec, found: Guarantee) -> Guarantee:
    """Normal theory gives nominal error rates. The design found by what share they are too low."""
    if found.about == "interval" or spec.nominal == spec.alpha:
        return found
    level = min(1.0, found.level * spec.alpha / spec.nominal)
    return replace(found, level=level, bound=found.bound and at_true_level(spec, found.bound))
