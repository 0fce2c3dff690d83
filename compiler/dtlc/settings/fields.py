"""Every setting: its one name, its help, and how its value is read."""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dtlc.errors import DtlcError, DtlcWarning, LimitError
from dtlc.rules.rule import MAX_ANALYSES, MAX_ARMS
from dtlc.settings import values
from dtlc.settings.values import (
    Unreadable,
    choice,
    each,
    number,
    proportion,
    shown,
    whole,
    within,
    word,
)

MAX_GROUP_SIZE = 10**9 * MAX_ANALYSES
MAX_TRIALS = 10**9

RULES = {
    "superiority-dtl": ["superiority drop-the-loser"],
    "dtl": ["drop-the-loser"],
    "multi-arm": [],
    "mams": ["multi-arm multi-stage"],
    "separate": ["separate trials"],
}
BOUNDARIES = {
    "obf": ["O'Brien-Fleming", "O'Brien and Fleming", "of"],
    "pocock": [],
    "triangular": [],
    "wang-tsiatis": ["wt"],
    "haybittle-peto": ["hp"],
    "spend-obf": ["spend O'Brien-Fleming"],
    "spend-pocock": [],
    "spend-hsd": ["spend Hwang-Shih-DeCani"],
    "spend-power": [],
}


def _warn(message: str) -> None:
    warnings.warn(message, DtlcWarning, stacklevel=3)


def _arms(value: Any) -> int | tuple[str, ...]:
    if isinstance(value, str) and re.search("[,;，、:]", value):
        if re.fullmatch(r"[\d\s,;:\[\]]+", value):
            raise Unreadable("looks like a schedule: give schedule, or the number of arms.")
        listed = re.sub(r"^\[(.*)\]$", r"\1", value.strip())
        value = (
            re.split("[,;，、]", listed.removesuffix(","))
            if re.search("[,;，、]", listed)
            else value
        )
    if isinstance(value, str) and not re.fullmatch(r"[\d\s.e+-]*", values.tidy(value)):
        raise Unreadable(
            "is neither a number nor a list of names: write 3, or A,B,C. End a lone name with a "
            "comma."
        )
    is_scalar = getattr(value, "shape", None) == () or not hasattr(value, "__iter__")
    if isinstance(value, str) or is_scalar:
        return whole(value, 1, MAX_ARMS)
    listed_names = values.items(value)
    if any(not isinstance(name, str) for name in listed_names):
        raise Unreadable("must be the number of arms, or their names in quotes.")
    names = tuple(map(values.text, listed_names))
    if len(names) > MAX_ARMS:
        raise values.PastLimit(f"is past the limit of {MAX_ARMS} arms: give fewer.")
    if not names or not all(names) or len(set(names)) < len(names):
        raise Unreadable("must give each arm a name of its own.")
    for name in (name for name in names if word(name) in ("control", "placebo")):
        _warn(f"arms lists the active arms only, so {name} counts as one, beside the control.")
    return names


def _boundary(value: Any) -> str:
    found = re.fullmatch(r"(.*?)\s*(?:[:(=]\s*(.*?)\)?)?", values.tidy(str(value)), re.DOTALL)
    assert found is not None
    name = choice(found[1], BOUNDARIES)
    return name if found[2] is None else f"{name}:{number(found[2])!r}"


def _z(absent: float) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if value is None or (isinstance(value, str) and word(value) in ("none", "null")):
            return absent
        result = number(value, infinite=True)
        if result != absent and abs(result) > 1000:
            raise Unreadable(f"must hold z values, or {absent} for no boundary.")
        return result

    return read


def _futility(value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str) and not re.search(r"[\d,]|inf", value.lower()):
        return choice(value, {name: [] for name in ("zero", "symmetric", "triangular", "none")})
    return each(_z(-math.inf))(value)


def _stop_at(value: Any) -> str | tuple[int, ...]:
    if isinstance(value, str) and word(value) in ("all", "none"):
        return "all" if word(value) == "all" else ()
    return tuple(
        sorted({whole(item, 1, MAX_ANALYSES) for item in values.items(value, decimals=False)})
    )


def _positive(low: float, high: float, percent: bool = False) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if number(value, percent=percent) <= 0:
            raise Unreadable("must be above 0.")
        return within(value, low, high, percent=percent)

    return read


class Ratio(float):
    """A number that was typed as two, such as 2:1."""

    parts: tuple[float, ...]


def _ratio(value: Any) -> float:
    if not isinstance(value, str) or ":" not in value:
        return _positive(0.01, 100)(value)
    ratio = Ratio(_positive(0.01, 100)(value.replace(":", "/")))
    ratio.parts = tuple(map(number, value.split(":")))
    return ratio


def _chance(low: float, high: float) -> Callable[[Any], float]:
    return lambda value: within(proportion(value), low, high)


def _sided(value: Any) -> int:
    names = {"1": ["1.0", "one", "one-sided"], "2": ["2.0", "two", "two-sided"]}
    return int(choice(str(value), names))


def _size(value: Any) -> int:
    return whole(value, 1, MAX_GROUP_SIZE)


def _effect(value: Any) -> float:
    return within(value, -1e30, 1e30)


def _options(*names: str, **aliased: Sequence[str]) -> Callable[[Any], str]:
    return partial(choice, options={**{name: [] for name in names}, **aliased})


@dataclass(frozen=True)
class Field:
    read: Callable[[Any], Any]
    help: str


_rate, _relative = _chance(1e-9, 1 - 1e-9), _positive(1e-6, 1e6)

FIELDS: Mapping[str, Field] = {
    "title": Field(values.text, "Shown in tables and reports."),
    "arms": Field(_arms, "Number of active arms, or their names."),
    "schedule": Field(
        each(lambda v: whole(v, 1, MAX_ARMS), ",;:", decimals=False),
        "Active arms in each stage, as 4:2:1. Default: drop one at a time.",
    ),
    "rule": Field(
        partial(choice, options=RULES),
        "superiority-dtl (default), dtl, multi-arm, mams or separate.",
    ),
    "stages": Field(
        lambda v: whole(v, 1, MAX_ANALYSES), "Analyses, for mams and separate. Default: 3."
    ),
    "futility": Field(
        _futility,
        "For mams and separate: zero (default), symmetric, triangular, none, or z values.",
    ),
    "timing": Field(
        each(_positive(1e-12, 1e12, percent=True), ",;:"),
        "Cumulative size of an arm at each analysis, on any scale. Default: 1,2,3,...",
    ),
    "control_ratio": Field(
        each(_ratio), "Control size over arm size: one number, or one per analysis. Default: 1."
    ),
    "arm_ratio": Field(each(_ratio, ",;:"), "Relative size of each active arm. Default: all 1."),
    "alpha": Field(_chance(1e-8, 0.499), "Significance level. Default: 0.025 for each side."),
    "sided": Field(
        _sided, "1 (default), or 2: alpha is two-sided, and half of it is spent on benefit."
    ),
    "error_rate": Field(
        _options(pwer=["pairwise"], fwer=["family-wise"]),
        "The error held at alpha: pwer (default) or fwer.",
    ),
    "power": Field(
        _chance(1e-8, 0.999999), "Power under the least favourable configuration. Default: 0.9."
    ),
    "boundary": Field(
        _boundary,
        "obf (default), pocock, triangular, wang-tsiatis:D, haybittle-peto, spend-obf, "
        "spend-pocock, spend-hsd:G or spend-power:R.",
    ),
    "stop_at": Field(
        _stop_at, "Interim analyses that may stop for superiority: a list, all (default) or none."
    ),
    "effect": Field(_effect, "Normal: the difference in means to detect."),
    "uninteresting": Field(_effect, "Normal: the largest uninteresting effect. Default: 0."),
    "sd": Field(
        each(_positive(1e-30, 1e30)),
        "Normal: one standard deviation, or the control's then each arm's. Default: 1.",
    ),
    "control_rate": Field(_rate, "Binary: the control's rate, as 0.12 or 12%."),
    "rate": Field(_rate, "Binary: the rate to detect."),
    "uninteresting_rate": Field(
        _rate, "Binary: the best uninteresting rate. Default: the control's."
    ),
    "categories": Field(each(proportion), "Ordinal: the control's share in each category."),
    "odds_ratio": Field(_relative, "Ordinal: the odds ratio to detect."),
    "uninteresting_odds_ratio": Field(
        _relative, "Ordinal: the best uninteresting one. Default: 1."
    ),
    "hazard_ratio": Field(_relative, "Time to event: the hazard ratio to detect."),
    "uninteresting_hazard_ratio": Field(
        _relative, "Time to event: the best uninteresting one. Default: 1."
    ),
    "n": Field(
        each(_size, decimals=False),
        "An arm's first-stage size, or its cumulative sizes. Default: the design's.",
    ),
    "n_control": Field(each(_size, decimals=False), "The same for the control."),
    "upper": Field(
        each(_z(math.inf)), "Boundaries as z values; inf for none. Default: the design's."
    ),
    "effects": Field(
        each(_effect),
        "Each arm's true effect: a difference in means, or a log ratio with benefit above 0. "
        "Default: the least favourable configuration.",
    ),
    "rates": Field(each(_rate), "Binary: each arm's true rate, in place of effects."),
    "tolerance": Field(
        lambda v: within(v, 1e-10, 1e-2),
        "Error allowed in a probability. Default: 1e-7; 1e-5 past five analyses; 2e-5 for "
        "rectangles.",
    ),
    "method": Field(
        _options("auto", "cuts", "rectangles", "simulation"),
        "auto (default: cuts where they apply), cuts, rectangles or simulation.",
    ),
    "trials": Field(lambda v: whole(v, 100, MAX_TRIALS), "Trials in a simulation."),
    "seed": Field(lambda v: whole(v, 0, 2**53 - 1), "Seed of a simulation. Default: 1."),
    "outcomes": Field(
        _options("approximate", "patients"),
        "What simulate draws: approximate (default: normal statistics) or patients "
        "(binary outcomes, or normal ones with an estimated variance).",
    ),
}

_BY_WORD = {word(name): name for name in FIELDS}
_OTHER_NAMES = {"samplesize": "n", "delta": "effect", "beta": "power", "sigma": "sd", "k": "arms"}
_ONE_OR_MANY = ("control_ratio", "futility", "sd")
_FOR_RATES = {
    name: f" For a binary endpoint, use {rate}."
    for name, rate in {
        "effect": "rate",
        "uninteresting": "uninteresting_rate",
        "effects": "rates",
    }.items()
}


def read_settings(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Settings under their proper names, with checked values. None stands for "not given"."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        if (name := _BY_WORD.get(word(key))) is None:
            meant = _OTHER_NAMES.get(word(key), key)
            hint = values.suggestion(meant, FIELDS) or " Each command's help lists the settings."
            raise DtlcError(f"There is no setting called {shown(key)}.{hint}")
        if name in result:
            raise DtlcError(f"{name} is given twice: keep one.")
        try:
            if value is not None:
                result[name] = FIELDS[name].read(value)
        except Unreadable as reason:
            kind = LimitError if isinstance(reason, values.PastLimit) else DtlcError
            hint = _FOR_RATES.get(name, "") if isinstance(reason, values.UnwantedPercentage) else ""
            raise kind(f"{name} = {shown(value)} {reason}{hint}") from None
        if name in _ONE_OR_MANY and isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value):
            decimal = value.replace(",", ".")
            _warn(f"{name} = {value} is read as a list of two. For one number, write {decimal}.")
    return result
