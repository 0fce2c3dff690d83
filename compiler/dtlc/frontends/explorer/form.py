"""The settings as a form: which are shown, what they hold, and which one a message is about."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dtlc.errors import DtlcError
from dtlc.events.rule import Rule
from dtlc.events.rules.catalogue import BUILT_IN, IN_BRIEF, load_rules
from dtlc.events.rules.keep_promising import Mams
from dtlc.files import FilePath
from dtlc.runtime.interface import plain
from dtlc.trial.calendars.seamless import SelectionFirst
from dtlc.trial.early import PREFIX
from dtlc.trial.endpoints.catalogue import ENDPOINTS, endpoints_named
from dtlc.trial.gathering import SETTINGS, names_under, read_settings
from dtlc.trial.no_control import NEED_A_CONTROL
from dtlc.trial.reading_choice import OF_THE_EARLY, early_rule, names_early, other_endpoints
from dtlc.trial.settings.declaring import Topic, declared
from dtlc.trial.settings.layout import BY_RULE, count_arms, with_layout
from dtlc.trial.settings.rule_choice import rule_class, with_rule
from dtlc.trial.settings.trial_files import TrialFile
from dtlc.trial.settings.values import MAX_ITEMS
from dtlc.trial.testing import unused_by_test

Values = dict[str, str]
EXAMPLE = {
    "arms": "3",
    "control_rate": "12%",
    "rate": "7%",
    "uninteresting_rate": "11%",
}
"""The paper's trial. It has no title, which would pass to the trials that people make of it."""
KINDS = {endpoint.kind: endpoint for endpoint in ENDPOINTS}
FIRST = ["arms", "rule", "schedule", *names_under(Topic.TARGET), "alpha", "power", "outcomes"]
"""The few that matter most."""
SEARCH = ["minimise", "stages", "max_n", "smallest_stage"]
ONLY_WITH_A_CONTROL = ["sided", *names_under(Topic.EARLY), *names_under(Topic.MARGINS)]
LIMITS = [name for name in SEARCH if name != "stages"]
"""Those of the search that a trial file can hold beside any rule."""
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


def as_text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(as_text, value)) or "none"
    if value is None:
        return "none"
    return str(value).lower() if isinstance(value, bool) else str(value)


def as_values(given: Mapping[str, Any]) -> Values:
    values = {name: as_text(value) for name, value in given.items() if name in NAMES}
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


def as_state(given: Mapping[str, Any], rule_file: FilePath | None) -> dict[str, Any]:
    """All that a file holds: in the form, in the search's form, or kept beside them."""
    values = as_values(given)
    shown = {"endpoint", *used(values, rule_file)}
    search = {name: as_text(given[name]) for name in LIMITS if name in given}
    kept = {name: value for name, value in given.items() if name not in {*shown, *search}}
    values = {name: value for name, value in values.items() if name in shown}
    return {"values": values, "search": search, "kept": plain(kept)}


def kept_file(sent: Any) -> TrialFile:
    """The kept settings are read as a file's are, so that another command's pass quietly."""
    pairs = sent.items() if isinstance(sent, dict) else ()
    return TrialFile([(key, value) for key, value in pairs if key in SETTINGS], {})


def sample_rule(values: Values, rule_file: FilePath | None, **options: str) -> Rule:
    """The form's rule for some number of arms, whatever else is wrong in the form."""
    named = _rule_named(values, rule_file) | options
    return with_layout(named | _some_arms(named))[0]


def default_rule(values: Values, rule_file: FilePath | None) -> str:
    """An early outcome, late arms or a file of rules change it."""
    return rule_class(_rule_named(values | {"rule": ""}, rule_file)).name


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
        rule = sample_rule(values, rule_file)
        unused |= set(BY_RULE) - rule.settings
        unused |= set() if rule.has_control else {*NEED_A_CONTROL, *ONLY_WITH_A_CONTROL}
        if "schedule" in rule.settings and _is_lone(values):
            unused.discard("stages")
        if values.get("futility", "").lower() == "none" or not (
            values.get("futility") or (rule.futility and rule.has_control)
        ):
            unused.add("binding")
    return [name for name in NAMES if name not in unused]


def set_aside(values: Values, shown: list[str]) -> str:
    """What was typed, and has lost its field. Another endpoint's settings wait for it quietly."""
    waiting = {name for endpoint in ENDPOINTS for name in declared(endpoint)}
    names = [name for name in NAMES if values.get(name) and name not in {*shown, *waiting}]
    typed = "; ".join(f"{name} = {values[name]}" for name in names)
    return typed and f"Set aside, as this trial has no use for it: {typed}."


def _is_lone(values: Values) -> bool:
    with suppress(DtlcError):
        return count_arms(read_settings([("arms", _arms(values.get("arms", "")))])) == 1
    return False


def _arms(text: str) -> Any:
    """Names that hold commas come in quotes."""
    with suppress(ValueError, RecursionError):
        return json.loads(text) if text.startswith('["') else text
    return text


def _some_arms(named: Mapping[str, Any]) -> dict[str, int]:
    return {"arms": 3} if rule_class(named).parameters().keys() & {"arms", "schedule"} else {}


def settings_of(values: Values, rule_file: FilePath | None) -> dict[str, Any]:
    typed: dict[str, Any] = {
        name: values[name] for name in used(values, rule_file) if values.get(name)
    }
    typed |= {"arms": _arms(typed["arms"])} if "arms" in typed else {}
    return typed | ({} if rule_file is None else {"rule_file": rule_file})


def field_of(message: str, names: list[str]) -> str | None:
    """The first of these settings that a message names."""
    prefix = PREFIX if message.startswith(OF_THE_EARLY) else ""
    words = [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
    found = words and re.search(
        rf"\b(?:{prefix})?({'|'.join(words)})\b", message.removeprefix(OF_THE_EARLY)
    )
    return prefix + found[1] if found else None
