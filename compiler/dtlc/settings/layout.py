"""The shape of a trial: its rule, its arms and its analyses."""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from dtlc.errors import DtlcError, DtlcWarning
from dtlc.rules.drop_the_loser import DropTheLoser, SuperiorityDropTheLoser
from dtlc.rules.keep_promising import Mams, SeparateTrials
from dtlc.rules.rule import Rule
from dtlc.settings.values import DECIMAL_COMMA

DROPS_LOSERS = ("superiority-dtl", "dtl")
USED_BY = {
    "schedule": DROPS_LOSERS,
    "stages": ("mams", "separate"),
    "futility": ("mams", "separate"),
    "boundary": ("superiority-dtl", "mams", "separate"),
    "stop_at": ("superiority-dtl", "mams", "separate"),
}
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


def with_layout(given: Mapping[str, Any]) -> tuple[Rule, dict[str, Any]]:
    """The rule, and the settings with any repeated analyses merged."""
    name, arms = given.get("rule", "superiority-dtl"), count_arms(given)
    for key, rules in USED_BY.items():
        if key in given and name not in rules and (name, given[key]) != ("multi-arm", (arms,)):
            instead = ", give schedule (as 3:1)" * (key == "stages" and name in DROPS_LOSERS)
            raise DtlcError(
                f"{key} is not used by the rule {name}: remove it{instead}, or set rule to "
                f"{' or '.join(rules)}."
            )
    settings = dict(given)
    if name == "multi-arm":
        rule: Rule = DropTheLoser([arms])
        rule.name = name
    elif name in DROPS_LOSERS:
        schedule = settings.setdefault("schedule", tuple(range(arms, 0, -1)))
        if any(after >= before for before, after in pairwise(schedule)):
            raise DtlcError(
                f"schedule = {':'.join(map(str, schedule))} must fall at each stage, since arms "
                "are only ever dropped. List the arms in each stage, as in 4:2:1."
            )
        _check_lengths(settings, len(schedule))
        settings = _merge_repeats(settings)
        rule = (DropTheLoser if name == "dtl" else SuperiorityDropTheLoser)(settings["schedule"])
    else:
        lengths = [len(given[key]) for key in PER_ANALYSIS[:-1] if len(given.get(key, ())) > 1]
        stages = given.get("stages", lengths[0] if lengths else 3)
        rule = (Mams if name == "mams" else SeparateTrials)(arms, stages)
    _check_lengths(settings, rule.analyses)
    return rule, settings


def check_length(key: str, values: tuple[Any, ...], counts: tuple[int, ...], meaning: str) -> None:
    if len(values) not in counts:
        hint = (
            f" {DECIMAL_COMMA}"
            if len(values) > 1 and all(float(v).is_integer() for v in values) and key != "n"
            else ""
        )
        raise DtlcError(f"{key} has {len(values)} values, but needs {counts[0]}: {meaning}.{hint}")


def _check_lengths(given: Mapping[str, Any], analyses: int) -> None:
    for key in PER_ANALYSIS:
        single = key not in ("timing", "upper") or (key, given.get("rule")) == ("upper", "dtl")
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
    warnings.warn(message, DtlcWarning, stacklevel=2)
    return merged
