"""Which rule the settings name: one of dtlc's, one from a rule file, or one given in Python."""

from collections.abc import Mapping
from typing import Any

from dtlc.errors import DtlcError
from dtlc.events.rule import Rule
from dtlc.events.rules.catalogue import BUILT_IN, DEFAULT, load_rules, with_file
from dtlc.files import FilePath
from dtlc.trial.settings.values import Unreadable, shown, suggestion, text, word

Source = Rule | type[Rule]


class OwnRule(str):
    """The name of a user's rule. It is saved as the name alone, so no saved file can run code."""

    source: Source

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, with_file(self.source)


def _restored(_: object, source: Source) -> OwnRule:
    return own_rule(source)


def own_rule(source: Source) -> OwnRule:
    name = OwnRule(source.name)
    name.source = source
    if _find(name, BUILT_IN) is not None:
        raise DtlcError(f"{name} is the name of one of dtlc's rules: give yours another name.")
    return name


def read_rule(value: Any) -> Source | str:
    if isinstance(value, Rule | OwnRule) or (isinstance(value, type) and issubclass(value, Rule)):
        return value
    if not isinstance(value, str):
        raise Unreadable(f"must be one of {', '.join(BUILT_IN)}, or a Rule.")
    return text(value)


def _find(name: str, rules: Mapping[str, type[Rule]]) -> type[Rule] | None:
    for kind in rules.values():
        if word(name) in map(word, (kind.name, kind.__name__, *kind.aliases)):
            return kind
    return None


def with_rule(given: dict[str, Any], rule_file: FilePath | None) -> dict[str, Any]:
    """The settings with the rule as a name, and with the layout of a rule that is already built."""
    own = {} if rule_file is None else load_rules(rule_file)
    if "rule" not in given and len(own) > 1:
        raise DtlcError(f"{rule_file} holds the rules {', '.join(own)}: set rule to one of them.")
    chosen = given.get("rule", next(iter(own), None))
    if chosen is None or isinstance(chosen, OwnRule):
        return given
    if isinstance(chosen, str):
        name, chosen = chosen, _find(chosen, own) or _find(chosen, BUILT_IN)
        if chosen is None:
            names = [*BUILT_IN, *own]
            raise DtlcError(
                f"rule = {shown(name)} must be one of {', '.join(names)}.{suggestion(name, names)} "
                "A rule of your own needs its file: give it with --rule-file."
            )
    kind: type[Rule] = chosen if isinstance(chosen, type) else type(chosen)
    named = {"rule": kind.name if kind in BUILT_IN.values() else own_rule(chosen)}
    if isinstance(chosen, type):
        return given | named
    if given.get("stop_when", chosen.options.get("stop_when")) != chosen.options.get("stop_when"):
        raise DtlcError(f"stop_when does not agree with the rule given ({chosen}): leave it out.")
    return {**chosen.options, **given, **named, **_layout_of(chosen, given)}


def _layout_of(rule: Rule, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that would build this rule again."""
    known = {
        "arms": getattr(rule, "arms", 1) * rule.trials,
        "stages": getattr(rule, "analyses", 1),
        "schedule": tuple(rule.schedule or ()),
    }
    layout = {key: value for key, value in known.items() if key in ("arms", *rule.parameters())}
    for key in layout.keys() & given.keys():
        stated = len(given[key]) if key == "arms" and isinstance(given[key], tuple) else given[key]
        if stated != layout.pop(key):
            raise DtlcError(f"{key} does not agree with the rule given ({rule}): leave it out.")
    return layout


def rule_source(given: Mapping[str, Any]) -> Source:
    name = given.get("rule", DEFAULT.name)
    return name.source if isinstance(name, OwnRule) else BUILT_IN[name]


def rule_class(given: Mapping[str, Any]) -> type[Rule]:
    source = rule_source(given)
    return source if isinstance(source, type) else type(source)
