"""Arms that join a running trial: which rules and settings go with that."""

from collections.abc import Mapping
from typing import Any

from dtlc.errors import DtlcError
from dtlc.events.decisions.fates import NotSeparable, fates_of
from dtlc.events.rule import Rule, changed, one_by_one
from dtlc.events.rules.drop_the_loser import MultiArm
from dtlc.events.rules.keep_promising import Mams
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.early import OneOutcome
from dtlc.trial.settings.declaring import declared
from dtlc.trial.settings.rule_choice import rule_class

ONE_BY_ONE = (
    "Each arm has analyses of its own, against the controls recruited while it is open. At each, "
    "it leaves as superior if it lies above the efficacy boundary, and is dropped if it is not "
    "above any futility boundary."
)
ENDS_ALL = " The first arm to be found superior ends the whole trial."


def with_usual_joins(given: dict[str, Any]) -> dict[str, Any]:
    """`joins` gives the number of arms, and another default rule."""
    if "joins" not in given:
        return given
    usual: dict[str, Any] = {}
    if "schedule" not in given:
        usual = {"arms": len(given["joins"]), "rule": Mams.name}
    if rule_class(usual | given) is Mams:
        usual["stop_when"] = "each"
    return usual | given


def joining(rule: Rule, given: Mapping[str, Any]) -> Rule:
    """The rule with its late arms, if it has any."""
    joins = given.get("joins", (0,) * (rule.arms * rule.trials))
    if len(joins) != (arms := rule.arms * rule.trials):
        raise DtlcError(
            f"joins has {len(joins)} values, but needs {arms}, one for each active arm: change "
            "arms, or joins. Write a decimal with a point, as 1.5."
        )
    if not any(joins):
        return rule
    if min(joins) > 0:
        raise DtlcError(
            "joins counts from the trial's start, so some arm needs 0: take the "
            f"least, {min(joins):g}, off each."
        )
    if rule.trials > 1:
        raise DtlcError("Separate trials share no control, so joins has no meaning: remove it.")
    if type(rule) is MultiArm:
        rule = Mams(rule.arms, 1, stop_when="each")
    if len(set(rule.schedule or ())) > 1 or (rule.is_built_in and not isinstance(rule, Mams)):
        raise _ranks(rule, "ranks the arms")
    # An arm that stops by itself is the likelier to be claimed, the higher its own effect.
    rule = changed(rule, joins=tuple(joins), worst_at_global_null=True)
    try:
        fates_of(one_by_one(rule) if rule.is_built_in else rule)
        if not (rule.is_built_in or rule.superior_arms_leave):
            raise NotSeparable("does not let superior arms leave one by one")
    except NotSeparable as reason:
        raise _ranks(rule, str(reason)) from None
    if not rule.is_built_in:
        return rule
    words = ONE_BY_ONE + ("" if rule.superior_arms_leave else ENDS_ALL)
    return changed(rule, label="platform with arms that join late", words=words)


def _ranks(rule: Rule, reason: str) -> DtlcError:
    return DtlcError(
        f"The rule {rule.name} {reason}. Arms that open at different times are analysed at "
        "different times, on different controls, so each must stop by itself: set rule to mams "
        "or multi-arm, with no schedule, or remove joins."
    )


def check_platform(given: Mapping[str, Any], rule: Rule, reads: OneOutcome) -> None:
    if not rule.joins:
        return
    timed, counts_events = given.keys() & declared(Pace).keys(), reads.final.calendar.counts_events
    controls, sizes = given.get("n_control", ()), given.get("n", ())
    shape = sizes if len(sizes) > 1 else given.get("timing", range(1, rule.analyses + 1))
    ratios = [control / size for control, size in zip(controls, shape, strict=False)] or [1]
    faults = {
        "cannot have an early outcome: remove its settings": len(set(reads.readings(2))) > 1,
        "share periods at one control_ratio: give one": len(set(given.get("control_ratio", ())))
        > 1,
        "share periods at one ratio: give n_control in proportion to n": (
            max(ratios) > min(ratios) * (1.001 + 2 / min(controls or [1]))
        ),
        "need one rate of accrual: give one": len(set(given.get("accrual", ()))) > 1,
        f"have no calendar for a time to event: remove {min(timed or [''])}": (
            counts_events and timed
        ),
        "have no simulated patients for a time to event: leave outcomes out": (
            counts_events and given.get("outcomes") == "patients"
        ),
        f"have a calendar only with stop_when = each: remove {min(timed or [''])}": (
            timed and not rule.superior_arms_leave
        ),
    }
    if found := [reason for reason, is_so in faults.items() if is_so]:
        raise DtlcError(f"With joins, the arms {found[0]}.")
