"""The settings as a form: which are shown, what they hold, and which one a message is about."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dtlc.compiler.rules.catalogue import BUILT_IN, IN_BRIEF, load_rules
from dtlc.compiler.rules.keep_promising import Mams
from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.trial.calendars.seamless import SelectionFirst
from dtlc.trial.endpoints.catalogue import ENDPOINTS, endpoints_named
from dtlc.trial.gathering import SETTINGS, names_under, read_settings
from dtlc.trial.no_control import NEED_A_CONTROL
from dtlc.trial.reading_choice import early_rule, names_early, other_endpoints
from dtlc.trial.settings.declaring import Topic, declared
from dtlc.trial.settings.layout import BY_RULE, with_layout
from dtlc.trial.settings.rule_choice import rule_class, with_rule
from dtlc.trial.settings.values import MAX_ITEMS
from dtlc.trial.significance import unused_by_test

Values = dict[str, str]
EXAMPLE = {
    "title": "POPTARTS",
    "arms": "3",
    "control_rate": "12%",
    "rate": "7%",
    "uninteresting_rate": "11%",
}
KINDS = {endpoint.kind: endpoint for endpoint in ENDPOINTS}
FIRST = ["arms", "rule", "schedule", *names_under(Topic.TARGET), "alpha", "power", "outcomes"]
"""The few that matter most."""
SEARCH = ["minimise", "stages", "max_n", "smallest_stage"]
NAMES = [name for name, one in SETTINGS.items() if one.is_taken_by("explore")]
WORDS = IN_BRIEF | {
    "all": "All kept arms cross",
    "any": "Any arm crosses",
    "each": "Each arm stops for itself",
    "approximate": "The normal approximation",
    "patients": "The real test and data",
    "pwer": "For each arm (pairwise)",
    "fwer": "Over all arms (family-wise)",
    "planned": "As planned",
    "closed": "Conditional error, for changes of plan",
    "combination": "A combination test, for changes of plan",
    "dunnett": "Dunnett",
    "simes": "Simes",
    "bonferroni": "Bonferroni",
    "true": "Yes",
    "false": "No",
}
"""For the choices that a clinician would not know by their names."""


def rule_names(rule_file: FilePath | None) -> list[str]:
    return [*([] if rule_file is None else load_rules(rule_file)), *BUILT_IN]


def clean(sent: Any, names: list[str]) -> Values:
    """What a browser sent, as text under known names only. So no path or code can get through."""
    pairs = sent.items() if isinstance(sent, dict) else ()
    return {
        key: value[: 20 * MAX_ITEMS].strip()
        for key, value in pairs
        if key in names and isinstance(value, str)
    }


def as_values(given: Mapping[str, Any]) -> Values:
    def text(value: Any) -> str:
        if isinstance(value, tuple | list):
            return ", ".join(map(text, value)) or "none"
        if value is None:
            return "none"
        return str(value).lower() if isinstance(value, bool) else str(value)

    values = {name: text(value) for name, value in given.items() if name in NAMES}
    if isinstance(arms := given.get("arms"), tuple | list):
        values["arms"] = (
            json.dumps(arms, ensure_ascii=False)
            if any(map(re.compile("[,;，、]").search, arms))
            else ", ".join(arms) + ("," if len(arms) == 1 else "")
        )
    return values | {"endpoint": next(iter(endpoints_named(given)), ENDPOINTS[0]).kind}


def _rule_named(values: Values, rule_file: FilePath | None) -> dict[str, Any]:
    named = with_rule(read_settings([("rule", values.get("rule") or None)]), rule_file)
    if values.get("joins"):
        named.setdefault("rule", Mams.name)
    if names_early(filled := {key: value for key, value in values.items() if value}):
        kind = KINDS.get(values.get("endpoint", ""), ENDPOINTS[0])
        layout = read_settings([("schedule", filled.get("schedule"))])
        named.setdefault("rule", early_rule({"correlation": 0, **kind.example, **layout}))
    return named


def usual_rule(values: Values, rule_file: FilePath | None) -> str:
    """The words of the default rule, which an early outcome or a file of rules changes."""
    try:
        name = rule_class(_rule_named(values | {"rule": ""}, rule_file)).name
    except DtlcError:
        return "Choose one"
    return f"{WORDS.get(name, name)} (default)"


def used(values: Values, rule_file: FilePath | None) -> list[str]:
    """The settings that this rule and this endpoint take."""
    chosen = KINDS.get(values.get("endpoint", ""), ENDPOINTS[0])
    unused = {key for other in ENDPOINTS if other is not chosen for key in declared(other)}
    filled = {key: value for key, value in values.items() if value}
    is_seamless = chosen.calendar.counts_events and names_early(filled)
    unused |= set((SelectionFirst if is_seamless else chosen.calendar).not_taken)
    if is_seamless:
        unused.add("early_delay" if "early_hazard_ratio" in filled else "early_control_median")
    unused |= other_endpoints(values) | unused_by_test(values)
    with suppress(DtlcError):
        named = _rule_named(values, rule_file)
        rule, _ = with_layout(named | _some_arms(named))
        unused |= set(BY_RULE) - rule.settings
        unused |= set() if rule.has_control else {*NEED_A_CONTROL, "sided"}
        if values.get("arms") == "1" and "schedule" in rule.settings:
            unused.discard("stages")
        if values.get("futility", "").lower() == "none" or not (
            values.get("futility") or (rule.futility and rule.has_control)
        ):
            unused.add("binding")
    return [name for name in NAMES if name not in unused]


def _some_arms(named: Mapping[str, Any]) -> dict[str, int]:
    return {"arms": 3} if rule_class(named).parameters().keys() & {"arms", "schedule"} else {}


def settings_of(values: Values, rule_file: FilePath | None) -> dict[str, Any]:
    typed: dict[str, Any] = {
        name: values[name] for name in used(values, rule_file) if values.get(name)
    }
    # Names that hold commas come in quotes.
    with suppress(ValueError, RecursionError):
        typed |= (
            {"arms": json.loads(typed["arms"])} if typed.get("arms", "").startswith('["') else {}
        )
    return typed | ({} if rule_file is None else {"rule_file": rule_file})


def field_of(message: str, names: list[str]) -> str | None:
    """The first of these settings that a message names."""
    found = re.search(rf"\b({'|'.join(names)})\b", message)
    return found and found[1]
