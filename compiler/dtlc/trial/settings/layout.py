"""The shape of a trial: its rule, its arms and its analyses."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from dtlc.errors import DtlcError, caution
from dtlc.events.decisions.validity import check_rule
from dtlc.events.rule import Rule
from dtlc.events.rules.catalogue import BUILT_IN, users_code
from dtlc.trial.settings.rule_choice import rule_class, rule_source
from dtlc.trial.settings.values import DECIMAL_COMMA

BY_RULE = ("schedule", "stages", "stop_when", "futility", "binding", "boundary", "stop_at")
"""The settings that only some rules take."""
PER_ANALYSIS = ("timing", "n", "n_control", "upper", "control_ratio")


def count_arms(given: Mapping[str, Any]) -> int:
    arms = given.get("arms", given.get("effects") if "schedule" not in given else None)
    count: int | None = len(arms) if isinstance(arms, tuple) else arms
    if "schedule" not in given:
        if count is None:
            raise DtlcError(
                "The number of arms is not given. Set arms (as 3) or schedule (as 4:2:1)."
            )
        return count
    if count not in (None, given["schedule"][0]):
        raise DtlcError(
            f"arms gives {count} arms, but schedule starts with {given['schedule'][0]}: make them "
            "agree."
        )
    return int(given["schedule"][0])


def with_layout(given: Mapping[str, Any], merges: bool = True) -> tuple[Rule, dict[str, Any]]:
    """The rule, and the settings with repeated analyses merged if it `merges`."""
    source, settings = rule_source(given), dict(given)
    if isinstance(settings.get("n", (0,))[0], tuple):
        settings |= {"n": settings["n"][0], "n_arms": settings["n"]}
        if not settings.keys() & {"arms", "schedule"}:
            settings["arms"] = len(settings["n_arms"])
    if isinstance(source, Rule):
        rule = source
    else:
        if "schedule" in source.parameters() and (source.has_control or "schedule" in settings):
            settings = _with_schedule(settings)
            settings = _merge_repeats(settings) if merges else settings
        rule = _build(source, settings)
    if not rule.is_built_in:
        check_rule(rule)
    _check_taken(given, rule)
    _check_lengths(settings, rule.analyses, rule.early_stop)
    return rule, settings


def _with_schedule(settings: dict[str, Any]) -> dict[str, Any]:
    arms = count_arms(settings)
    default = tuple(range(arms, 0, -1)) if arms > 1 else (1,) * count_analyses(settings, 1)
    schedule = settings.setdefault("schedule", default)
    if any(after > before for before, after in pairwise(schedule)):
        raise DtlcError(
            f"schedule = {':'.join(map(str, schedule))} must fall or stay level, since arms "
            "are only ever dropped. List the arms in each stage, as in 4:2:1."
        )
    _check_lengths(settings, len(schedule), False)
    return settings


def count_analyses(settings: Mapping[str, Any], default: int) -> int:
    lengths = [len(settings[key]) for key in PER_ANALYSIS[:-1] if len(settings.get(key, ())) > 1]
    return int(settings.get("stages", lengths[0] if lengths else default))


def _build(kind: type[Rule], settings: Mapping[str, Any]) -> Rule:
    """Each parameter of the rule's constructor takes the setting of its name."""
    known: dict[str, Any] = {"stages": count_analyses(settings, 3)}
    known |= {key: settings[key] for key in ("schedule", "stop_when") if key in settings}
    if "futility" in settings:
        known["futility"] = settings["futility"] != "none"
    arguments = {}
    for key, parameter in kind.parameters().items():
        if key == "arms" or key in known:
            arguments[key] = count_arms(settings) if key == "arms" else known[key]
        elif parameter.default is parameter.empty:
            raise DtlcError(
                f"The rule {kind.name} is built from {key}, which is not a setting. Give {key} a "
                "default, or build the rule from schedule, or from arms and stages."
            )
    with users_code(f"The rule {kind.name}"):
        return kind(**arguments)


def _check_taken(given: Mapping[str, Any], rule: Rule) -> None:
    is_lone = rule.arms == 1 and "schedule" in rule.settings
    implied = {"schedule": rule.schedule, "stages": is_lone and rule.analyses}
    unused = [
        k for k in BY_RULE if k in given and k not in rule.settings and given[k] != implied.get(k)
    ]
    if unused:
        key = unused[0]
        samples = [_build(kind, {"arms": 2, "schedule": (2, 2)}) for kind in BUILT_IN.values()]
        others = [other.name for other in samples if key in other.settings]
        instead = (
            ", give schedule (as 3:1)" if key == "stages" and "schedule" in rule.settings else ""
        )
        raise DtlcError(
            f"{key} is not used by the rule {rule.name}: remove it{instead}, or set rule to "
            f"{' or '.join(others)}."
        )
    if given.get("futility", "none") != "none" and not rule.futility:
        raise DtlcError(f"The rule given ({rule}) has no futility: build it with futility=True.")
    arms = rule.arms * rule.trials
    if given.keys() & {"arms", "schedule"} and count_arms(given) != arms:
        raise DtlcError(f"The rule {rule.name} is written for {arms} arms: set arms to {arms}.")


def check_length(key: str, values: tuple[Any, ...], counts: tuple[int, ...], meaning: str) -> None:
    if len(values) not in counts:
        hint = (
            f" {DECIMAL_COMMA}"
            if len(values) > 1
            and all(v != "auto" and float(v).is_integer() for v in values)
            and key != "n"
            else ""
        )
        raise DtlcError(f"{key} has {len(values)} values, but needs {counts[0]}: {meaning}.{hint}")


def _check_lengths(given: Mapping[str, Any], analyses: int, early_stop: bool) -> None:
    for key in PER_ANALYSIS:
        single = key != "timing" and (key != "upper" or not early_stop)
        if key in given:
            meaning = "one for each analysis" + (", or a single one" if single else "")
            check_length(key, given[key], (analyses, 1) if single else (analyses,), meaning)


def _merge_repeats(given: dict[str, Any]) -> dict[str, Any]:
    """The paper drops several arms at once by repeating a size and a boundary."""
    key = "n" if len(given.get("n", ())) > 1 else "timing"
    sizes = given.get(key, ())
    repeats = [j for j in range(1, len(sizes)) if sizes[j] == sizes[j - 1]]
    if not repeats:
        return given
    if len(repeats) + 1 == len(sizes) and len(given.get("upper", ())) < 2:
        raise DtlcError(
            f"{key} holds cumulative sizes, so it must grow: 30 in each stage is 30,60,90."
        )
    if "n_arms" in given or (isinstance(f := given.get("futility"), tuple) and len(f) > 1):
        raise DtlcError(f"{key} repeats a size: let it grow, and merge those stages in schedule.")
    merged = dict(given)
    for other in (name for name in PER_ANALYSIS if len(given.get(name, ())) > 1):
        values = given[other]
        for j in repeats:
            if values[j] != values[j - 1] and (other, values[j - 1]) != ("upper", float("inf")):
                raise DtlcError(
                    f"{key} repeats at analyses {j} and {j + 1}, which drops several arms at once, "
                    f"but {other} does not: repeat it too, or let {key} grow."
                )
        merged[other] = tuple(value for j, value in enumerate(values) if j + 1 not in repeats)
    merged["schedule"] = tuple(arms for j, arms in enumerate(given["schedule"]) if j not in repeats)
    if isinstance(given.get("stop_at"), tuple):
        merged["stop_at"] = tuple(
            look - sum(j < look for j in repeats) for look in given["stop_at"]
        )
    message = (
        f"{key} repeats a size, so the schedule is read as "
        f"{':'.join(map(str, merged['schedule']))}."
    )
    caution(message)
    return merged


def is_lone(given: Mapping[str, Any]) -> bool:
    """One arm takes `stages` in place of a schedule."""
    return given.keys() >= {"arms", "stages"} and "schedule" not in given and count_arms(given) == 1


def without_spare_stages(given: Mapping[str, Any]) -> dict[str, Any]:
    """In a comparison, `stages` may accompany a schedule, for the other designs' analyses."""
    has_stages = "stages" in rule_class(given).parameters() or is_lone(given)
    return {key: value for key, value in given.items() if has_stages or key != "stages"}
