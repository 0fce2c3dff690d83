"""What each theorem gives, and what it needs. docs/method.md has the proofs."""

from collections.abc import Iterator
from dataclasses import replace

from dtlc.compiler.rules.reference import claims_need_crossing
from dtlc.compiler.rules.rule import Rule
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

ANY_TRIAL = (Condition.CONCURRENT, Condition.MISSING)
SEARCHED = Weakness(
    Basis.SEARCHED, "That is at the worst effects that a search found, which is not a proof."
)
ESTIMATED_SD = Weakness(Basis.APPROXIMATE, "It rests on normal theory, and the sds are estimated.")


def simulated(trials: int | None, chance: float) -> list[Weakness]:
    if not trials:
        return []
    error = (chance * (1 - chance) / trials) ** 0.5
    reason = f"It comes from {trials:,} simulated trials, with a standard error of {error:.1e}."
    return [Weakness(Basis.SIMULATED, reason)]


def normal_theory(spec: Spec) -> list[Weakness]:
    """Where the final outcome's z is not exactly normal."""
    if not (scale := spec.endpoint.log_scale):
        return []
    scale = "difference in rates" if spec.endpoint.needs_patients else scale
    return [Weakness(Basis.APPROXIMATE, f"It rests on a normal approximation to the {scale}.")]


def steady(spec: Spec) -> list[Condition]:
    """What an estimated sd needs, for the analyses to be correlated as their sizes say."""
    return [Condition.STEADY_SD] if spec.rule.analyses > 1 else []


def has_binding_futility(spec: Spec, trial: Trial) -> bool:
    return spec.binding and spec.rule.futile_arms_leave and trial.has_futility


def selects(spec: Spec) -> bool:
    """Whether arms that share a control can leave before others."""
    return spec.rule.arms > 1 and spec.rule.analyses > 1


def pairwise(spec: Spec, trial: Trial, level: float) -> Guarantee:
    """Theorem 1 of Greenstreet et al.: an arm is never superior without crossing."""
    scope = "whichever arms are kept" if selects(spec) else ""
    conditions = (*ANY_TRIAL, Condition.SIZES, *_futility(spec, trial))
    return Guarantee("pwer", level, scope, conditions, tuple(_own_claims(spec.rule)))


def reference_bound(spec: Spec, trial: Trial, level: float, keeps_schedule: bool) -> Guarantee:
    """The FWER is at most that of a trial that keeps its best arms, and stops at any crossing."""
    found = replace(pairwise(spec, trial, level), about="fwer")
    conditions = list(found.conditions)
    if selects(spec):
        conditions.append(Condition.PACE)
    if keeps_schedule and spec.drops_by_schedule:
        conditions += [Condition.SCHEDULE, Condition.FORESIGHT]
        found = replace(found, scope=f"{found.scope} within the schedule")
        if spec.early is not None and {spec.early.endpoint.unit, spec.endpoint.unit} != {
            "patients"
        }:
            conditions.append(Condition.EARLY_SHARE)
    if spec.early is not None:
        scope = ["at any correlation and any early effects", found.scope]
        found = replace(found, scope=", ".join(filter(None, scope)))
    return replace(found, conditions=tuple(conditions))


def familywise(spec: Spec, trial: Trial, level: float, null_is_worst: bool) -> Guarantee:
    if spec.is_closed:
        return _closed(spec, trial, level)
    found = reference_bound(spec, trial, level, spec.groups.are_equal)
    if null_is_worst:
        return found
    conditions = [c for c in found.conditions if c != Condition.SCHEDULE]
    conditions.append(Condition.RULE)
    if trial.has_futility and not spec.binding:
        conditions.append(Condition.ALWAYS_OR_NEVER)
    return replace(found, scope="", conditions=tuple(conditions)).weakened(SEARCHED)


def _closed(spec: Spec, trial: Trial, level: float) -> Guarantee:
    """Each set keeps its conditional error, which must not depend on the control's own mean."""
    if spec.rule.analyses == 1:
        return reference_bound(spec, trial, level, False)
    conditions = (*ANY_TRIAL, *_futility(spec, trial), Condition.FORESIGHT, Condition.UPDATED)
    if has_one_ratio(spec):
        scope = "whichever arms are kept and whatever sizes are chosen"
        return Guarantee("fwer", level, scope, (*conditions, Condition.RATIO))
    reason = (
        "The planned ratio to the control differs between stages, so a change of arms or sizes "
        "has no proof, and can raise the error a little."
    )
    conditions += (Condition.SIZES, Condition.RULE)
    return Guarantee("fwer", level, "", conditions, (Weakness(Basis.APPROXIMATE, reason),))


def has_one_ratio(spec: Spec) -> bool:
    """Whether the plan has one ratio of control to arm in all stages, but for rounding."""
    if len(spec.n_control or ()) < 2:
        return len(set(spec.control_ratio)) == 1 or spec.n_control is not None
    sizes = spec.n if spec.n and len(spec.n) > 1 else spec.timing
    ratios = [control / arm for control, arm in zip(spec.n_control or (), sizes, strict=True)]
    return max(ratios) < 1.02 * min(ratios)


def _futility(spec: Spec, trial: Trial) -> list[Condition]:
    return [Condition.FUTILITY] if has_binding_futility(spec, trial) else []


def _own_claims(rule: Rule) -> Iterator[Weakness]:
    if not claims_need_crossing(rule):
        reason = (
            f"The rule {rule.name} has its own rejects, which may find an arm superior that is "
            "not above the boundary. The proofs do not cover that."
        )
        yield Weakness(Basis.NONE, reason)
