"""What only a trial with late arms needs: each arm's figures, and its plan as it came to run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dtlc.engines.door import Engine
from dtlc.engines.simulated import Simulated
from dtlc.errors import DtlcError
from dtlc.planning.setup import Setup
from dtlc.runtime.operating import arms_found, familywise_error
from dtlc.runtime.searches.designing import Designer, DesignFigures
from dtlc.runtime.trial import Trial
from dtlc.trial.resolving import varied
from dtlc.trial.settings.rule_choice import rule_class
from dtlc.trial.spec import Spec


class FirstClaimDesigner(Designer):
    """Its course is simulated. Its FWER is that of arms that stop one by one, which is exact."""

    def described(self, first: int, certain: bool) -> DesignFigures:
        null = self.null_trial(first)[0]
        own, held = (
            familywise_error(self.rule, trial, self.tolerance).total
            for trial in (null, self.goal.control.counted(null))
        )
        found = super().described(first, certain)
        ignored = found.fwer_futility_ignored and held
        return replace(
            found,
            fwer_global_null=own,
            fwer_futility_ignored=ignored,
            fwer_max=held,
            fwer_bound=held,
        )


def arms_figures(spec: Spec, engine: Engine, setup: Setup) -> tuple[dict[str, Any], float]:
    """Each arm's power, the chances of finding any and all if all work, and their error."""
    if not spec.joins:
        return {}, 0.0
    trial, rule = setup.trial, setup.correction.of(engine.rule)
    everyone = spec.target.scenario(trial, "all")
    own = [spec.target.scenario(trial, "lfc", arm).from_arm(arm) for arm in range(spec.arms)]
    found = rule.integrator.chances_of_each(rule.family("phi"), own, engine.tolerance, True)
    powers, error = [one.total for one in found], max(one.error for one in found)
    if isinstance(simulator := engine.rule.integrator, Simulated):
        tally = simulator.tally(setup.correction.applied(everyone))
        some: float | None = tally.any_found / tally.trials
        every: float | None = tally.all_found / tally.trials
        more = 0.5 / tally.trials**0.5
    else:
        some, every, more = arms_found(rule, everyone, powers, engine.tolerance)
    return {"power_by_arm": powers, "any_found": some, "all_found": every}, max(error, more)


def with_openings(spec: Spec, changes: Mapping[str, Any]) -> Spec:
    """Those that came about. An added arm has the last one's sizes and boundaries."""
    if not changes:
        return spec
    joins = changes["joins"]
    if (more := len(joins) - spec.arms) < 0:
        raise DtlcError(f"joins has {len(joins)} values, and the plan {spec.arms} arms: give each.")
    if more and spec.error_rate == "fwer":
        raise DtlcError(
            "joins adds an arm that was not planned, but the planned arms already use all of the "
            "FWER, and boundaries that were used cannot be raised. Test it in a trial of its own; "
            "or plan with error_rate = pwer, or with a place for the arm."
        )
    names = changes.get("arms", spec.given["arms"] if spec.has_names else len(joins))
    if spec.has_names and (isinstance(names, int) or names[: spec.arms] != spec.names):
        raise DtlcError("arms must list the planned arms in their order, and then those added.")
    places = [*range(spec.arms), *[spec.arms - 1] * more]
    own: dict[str, object] = dict.fromkeys(("effects", "rates", "n", "n_control"))
    own |= {"joins": joins, "arms": names, "arm_ratio": tuple(spec.arm_ratio[k] for k in places)}
    own |= {"stages": spec.rule.analyses} if "stages" in rule_class(spec.given).parameters() else {}
    if len(spec.given.get("sd", ())) > 1:
        own["sd"] = (spec.sd[0], *(spec.sd[k + 1] for k in places))
    return varied(spec, **own)


def plan_with_openings(plan: Trial, changes: Mapping[str, Any]) -> Trial:
    if not (joins := changes.get("joins")):
        return plan
    places = [min(k, len(plan.n) - 1) for k in range(len(joins))]
    return replace(plan.with_arms(places), joins=tuple(joins))
