"""From the settings to what the analyses read."""

import re
from collections.abc import Mapping
from typing import Any

from dtlc.errors import DtlcError, caution
from dtlc.events.rule import Rule
from dtlc.events.rules.drop_the_loser import DropTheLoser, SuperiorityDropTheLoser
from dtlc.runtime.searches.futility import spends_beta
from dtlc.trial.calendars.pace import Pace
from dtlc.trial.early import BORROWED, OF_THE_TEST, PREFIX, EarlyOutcome, OneOutcome
from dtlc.trial.endpoints.catalogue import ENDPOINTS, endpoints_named, read_endpoint
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.seamless import Seamless
from dtlc.trial.settings.declaring import declared
from dtlc.trial.settings.layout import check_length

OF_THE_EARLY = "For the early outcome, whose settings begin with early_:"


def names_early(given: Mapping[str, Any]) -> bool:
    return any(key in given for key in (*BORROWED, *declared(EarlyOutcome)))


def other_endpoints(given: Mapping[str, object]) -> set[str]:
    """Once an early endpoint is chosen: the settings of the rest."""
    kinds = [{PREFIX + key for key in declared(one)} & BORROWED.keys() for one in ENDPOINTS]
    unused = [keys for keys in kinds if not any(map(given.get, keys))]
    return set().union(*unused) if len(unused) < len(kinds) else set()


def tests_survival(given: Mapping[str, Any]) -> bool:
    """Whether an early outcome comes before a time to event."""
    return names_early(given) and any(e.calendar.counts_events for e in endpoints_named(given))


def _has_looks(schedule: tuple[int, ...] | None) -> bool:
    """Whether analyses that drop no arm follow one that does, which is the first."""
    return schedule is not None and len(schedule) > 2 and schedule[0] > schedule[1] == schedule[-1]


def with_usual_rule(given: dict[str, Any]) -> dict[str, Any]:
    if not names_early(given):
        return given
    if given.keys().isdisjoint((*BORROWED, "early_effects")):
        stray = "correlation" if "correlation" in given else "early_n"
        raise DtlcError(f"{stray} is for an early outcome: set early_effect, or remove it.")
    return {"rule": early_rule(given)} | given


def early_rule(given: Mapping[str, Any]) -> str:
    """With an early outcome. Only a look at survival can stop the trial early."""
    may_stop = tests_survival(given) and _has_looks(given.get("schedule"))
    return (SuperiorityDropTheLoser if may_stop else DropTheLoser).name


def with_whole_timing(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Beside early_n, timing may leave the selection out."""
    if "early_n" not in given or "timing" not in given:
        return given
    if len(timing := given["timing"]) + 1 == len(given.get("schedule", ())):
        return {**given, "timing": (timing[0] / 2, *timing)}
    caution("The first value of timing is not used, as early_n gives the size of the selection.")
    return given


def read_outcomes(given: Mapping[str, Any], final: Endpoint, rule: Rule) -> OneOutcome:
    if not names_early(given):
        if "early_delay" in given:
            raise DtlcError("early_delay is for an early outcome: set early_effect, or remove it.")
        return OneOutcome(final=final)
    own = {key.removeprefix(PREFIX): given[key] for key in BORROWED if key in given}
    try:
        endpoint = read_endpoint(own)
        if shared := given.keys() & declared(type(endpoint)).keys() & OF_THE_TEST:
            endpoint = read_endpoint({key: given[key] for key in shared} | own)
        effects = endpoint.true_effects(given.get("early_effects"))
    except DtlcError as error:
        names = "|".join(key.removeprefix(PREFIX) for key in BORROWED)
        named = rf"(?<=needs |.Move )(?:{names})\b|\b(?:{names})(?= =)"
        message = re.sub(named, lambda found: PREFIX + found[0], str(error))
        raise DtlcError(f"{OF_THE_EARLY} {message}") from None
    if "correlation" not in given:
        raise DtlcError(
            "An early outcome needs correlation, between a patient's early and final outcome: add "
            "it. Only the power rests on it."
        )
    check_length("early_sd", endpoint.sd, (1,), "one for all the groups")
    for key in given.keys() & {"early_effects", "early_rates"}:
        check_length(key, given[key], (rule.arms * rule.trials,), "one for each active arm")
    parts = {"final": final, "endpoint": endpoint, "correlation": given["correlation"]}
    parts |= {"effects": effects, "early_n": given.get("early_n")}
    has_looks, is_timed = _has_looks(rule.schedule), not given.keys().isdisjoint(declared(Pace))
    early = EarlyOutcome(**parts)
    if final.calendar.counts_events and rule.trials == 1 and (has_looks or rule.analyses == 2):
        selections = int(has_looks or is_timed or "early_n" in given)
        follows = given.get("follow_dropped", False)
        early = Seamless(**parts, selections=selections, is_timed=is_timed, follows_dropped=follows)
    _check_trial(given, early, rule)
    if endpoint.target is not None and final.target is not None:
        # The uninteresting effect is that of the other arms, if there are any.
        count = 2 + (rule.arms > 1)
        early.check_rates(*((0.0, e.effect, e.uninteresting)[:count] for e in (endpoint, final)))
    return early


def _check_trial(given: Mapping[str, Any], early: EarlyOutcome, rule: Rule) -> None:
    final = early.final
    has_looks = 0 < early.selections < rule.analyses - 1
    stops = rule.early_stop and (rule.schedule is not None or not rule.is_built_in)
    stop_at, futility = given.get("stop_at", ()), given.get("futility")
    has_events = early.endpoint.calendar.counts_events or final.calendar.counts_events
    calendar = given.keys() & declared(Pace).keys()
    needs_patients = given.get("outcomes") == "patients" or final.needs_patients
    drawn = "if each outcome is normal, ordinal, a count or binary: leave outcomes out"
    if early.has_cohorts:
        drawn = "if it is normal, binary or a time to event, and there is a calendar: set "
        drawn += "control_median and the recruitment, or leave outcomes out"
    if early.has_baseline and early.has_cohorts:
        drawn = "if no outcome is adjusted for a baseline: leave outcomes out"
    faults = {
        "is read at interim analyses, and there are none: add one": rule.analyses == 1,
        f"cannot stop for superiority, as this rule does: set rule to {DropTheLoser.name}": (
            stops and not has_looks
        ),
        "cannot stop a trial for superiority: remove stop_at": stop_at != () and not has_looks,
        "cannot stop a trial for superiority: take 1 out of stop_at": stop_at != "all"
        and 1 in stop_at,
        "never has binding futility, as an arm may do well early and fail in the end: remove "
        "binding": given.get("binding"),
        "has a calendar with a time to event only if that is the final outcome, and there is one "
        f"selection, at the first analysis: remove {min(calendar or [''])}": (
            has_events and calendar and not early.has_cohorts
        ),
        f"is drawn for patients only {drawn}": needs_patients and not early.can_draw_patients,
        "before survival needs one control_ratio, as the log-rank test does: give one": (
            early.selections and len(set(given.get("control_ratio", ()))) > 1
        ),
        "before survival has no one clock for a shape of futility: give futility as z values": (
            early.selections and (spends_beta(futility) or futility == "triangular")
        ),
        "needs early_delay beside delay, for the interim analyses: add it": (
            "delay" in given and "early_delay" not in given and not has_events
        ),
    }
    if found := [reason for reason, is_so in faults.items() if is_so]:
        raise DtlcError(f"An early outcome {found[0]}.")
