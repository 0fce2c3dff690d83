"""Read the value of each kind of setting."""

import codecs
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

from dtlc.errors import caution
from dtlc.events.rule import MAX_ANALYSES, MAX_ARMS
from dtlc.trial.settings import values
from dtlc.trial.settings.values import (
    PastLimit,
    Unreadable,
    choice,
    each,
    number,
    proportion,
    whole,
    within,
    word,
)

MAX_GROUP_SIZE = 10**9 * MAX_ANALYSES
MAX_REASON = 2_000

LIKE_A_SCHEDULE = "looks like a schedule: give schedule, or the number of arms."
COUNTING_WORDS = (
    *("none", "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"),
    *("ten", "eleven", "twelve", "true", "false", "nan", "inf"),
)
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
    "spend": [],
}


class Codes(tuple[str, ...]):
    """Arms' names that were typed as bare numbers, and so may have been meant as a schedule."""


def arms(value: Any) -> int | tuple[str, ...]:
    is_text = isinstance(value, str)
    if isinstance(value, str) and re.search("[,;，、:]", value):
        if re.fullmatch(r"[\d\s:\[\]]+", value):
            raise Unreadable(LIKE_A_SCHEDULE)
        listed = re.sub(r"^\[(.*)\]$", r"\1", value.strip())
        value = (
            re.split("[,;，、]", listed.strip().removesuffix(","))
            if re.search("[,;，、]", listed)
            else value
        )
    if isinstance(value, str) and not re.fullmatch(r"[\d\s.e+-]*", values.tidy(value)):
        value = [_lone_name(value)]
    is_scalar = getattr(value, "shape", None) == () or not hasattr(value, "__iter__")
    if isinstance(value, str) or is_scalar:
        return whole(value, 1, MAX_ARMS)
    listed_names = values.items(value)
    if not all(
        isinstance(name, str | Real) and not isinstance(name, bool) for name in listed_names
    ):
        raise Unreadable("must be the number of arms, or their names in quotes.")
    names = tuple(
        values.text(name) if isinstance(name, str) else codes(name)[0] for name in listed_names
    )
    if is_text and any(name.count("(") != name.count(")") for name in names):
        raise Unreadable(
            'has a comma within a name: list the names in quotes, as ["A (1, 2)", "B"].'
        )
    if len(names) > MAX_ARMS:
        raise values.PastLimit(f"is past the limit of {MAX_ARMS} arms: give fewer.")
    if not names or not all(names) or len(set(names)) < len(names):
        raise Unreadable("must give each arm a name of its own.")
    if controls := [name for name in names if word(name) in ("control", "placebo")]:
        caution(
            f"arms lists the active arms only, so {controls[0]} counts as one, beside the control."
        )
    is_quoted = not is_text and all(isinstance(name, str) for name in listed_names)
    return Codes(names) if not is_quoted and all(map(str.isdigit, names)) else names


def _lone_name(typed: str) -> str:
    name = values.tidy(re.sub(r"^\[(.*)\]$", r"\1", typed.strip()))
    first_word = re.match(r"[^\W\d_]*", name.casefold())
    is_count = not (first_word and first_word[0]) or first_word[0] in COUNTING_WORDS
    # "A B" or "A/B" may be two arms, and a trial sized for one would be wrong.
    if is_count or re.search(r"[\s/|+&:]", name):
        raise Unreadable(
            "is neither a number nor a list of names: write 3, or A,B,C. If it is the name of the "
            "only arm, end it with a comma."
        )
    return name


def boundary(value: Any) -> str:
    found = re.fullmatch(r"(.*?)\s*(?:[:(=]\s*(.*?)\)?)?", values.tidy(str(value)), re.DOTALL)
    assert found is not None
    name = choice(found[1], BOUNDARIES)
    if name == "spend":
        spent = each(lambda item: within(item, 0, 1, percent=True))(found[2] or "")
        return f"spend:{','.join(map(repr, spent))}"
    return name if found[2] is None else f"{name}:{number(found[2])!r}"


def z(absent: float) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if value is None or (isinstance(value, str) and word(value) in ("none", "null")):
            return absent
        result = number(value, infinite=True)
        if result != absent and abs(result) > 1000:
            raise Unreadable(f"must hold z values, or {absent} for no boundary.")
        return result

    return read


def upper(value: Any) -> float | str:
    return "auto" if isinstance(value, str) and word(value) == "auto" else z(math.inf)(value)


def futility(value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str) and word(value).startswith("spend"):
        if (found := boundary(value)).startswith("spend:"):
            raise Unreadable("must name a spending function, as spend-hsd:-2, or give z values.")
        return found
    if isinstance(value, str) and not re.search(r"[\d,]|inf", value.lower()):
        return choice(value, {name: [] for name in ("zero", "symmetric", "triangular", "none")})
    return each(z(-math.inf))(value)


def stop_at(value: Any) -> str | tuple[int, ...]:
    if isinstance(value, str) and word(value) in ("all", "none"):
        return "all" if word(value) == "all" else ()
    return tuple(
        sorted({whole(item, 1, MAX_ANALYSES) for item in values.items(value, decimals=False)})
    )


def positive(low: float, high: float, percent: bool = False) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if number(value, percent=percent) <= 0:
            raise Unreadable("must be above 0.")
        return within(value, low, high, percent=percent)

    return read


class Ratio(float):
    """A number that was typed as two, such as 2:1."""

    parts: tuple[float, ...]


def ratio(value: Any) -> float:
    if not isinstance(value, str) or ":" not in value:
        return positive(0.01, 100)(value)
    typed = Ratio(positive(0.01, 100)(value.replace(":", "/")))
    typed.parts = tuple(map(number, value.split(":")))
    return typed


def chance(low: float, high: float) -> Callable[[Any], float]:
    return lambda value: within(proportion(value), low, high)


def correlation(value: Any) -> float:
    return within(value, -0.999, 0.999)


def sided(value: Any) -> int:
    names = {"1": ["1.0", "one", "one-sided"], "2": ["2.0", "two", "two-sided"]}
    return int(choice(str(value), names))


def size(value: Any) -> int:
    return whole(value, 1, MAX_GROUP_SIZE)


def group_size(value: Any) -> float:
    """A group's share of a total of events may be a fraction."""
    found = number(value)
    return found if 0.5 <= found < MAX_GROUP_SIZE and not found.is_integer() else size(value)


def sizes(value: Any) -> tuple[Any, ...]:
    """A list of sizes, or a row of them for each arm: [[10, 20], [15, 30]] or "10,20; 15,30"."""
    row = each(group_size, decimals=False)
    if isinstance(value, str):
        rows = re.split(r"\s*(?:\]\s*,?\s*\[|[;/])\s*", values.tidy(value).strip("[] "))
        is_table = len(rows) > 1 and ("[" in value or all("," in part for part in rows))
    else:
        rows = values.items(value)
        is_table = bool(rows) and all(
            hasattr(r, "__len__") and not isinstance(r, str) for r in rows
        )
    if not is_table:
        return row(value if isinstance(value, str) else rows)
    table = tuple(map(row, rows))
    if len(set(map(len, table))) > 1:
        raise Unreadable("has rows of different lengths: give each arm a size at every analysis.")
    return table


def dropout(value: Any) -> float:
    if number(value, percent=True) == 1:
        raise Unreadable("is a dropout of 100%, which leaves no patient to analyse: lower it.")
    return 0.0 if number(value, percent=True) == 0 else within(proportion(value), 0, 0.999)


def months(low: float) -> Callable[[Any], float]:
    return lambda value: within(
        re.sub(r"(?i)\s*months?$", "", value) if isinstance(value, str) else value, low, 12_000
    )


def dates(value: Any) -> tuple[str, ...]:
    """They are read with the data, whose own dates say how."""
    # A comma within a date follows a weekday or a day's number, or comes before a time.
    between = r";|(?<![a-zA-Z]),(?!\s*\d\d?:\d\d)(?!\s*\d{4}\s*(?:[,;]|$))"
    found = re.split(between, value.strip("[] ")) if isinstance(value, str) else values.items(value)
    return tuple(values.tidy(str(item)) for item in found)


BLANK = "blank"
"""How a setting names a cell with nothing in it."""


def codes(value: Any) -> tuple[str, ...]:
    """Values as a data file might hold them."""
    found = re.split("[,;]", value.strip("[] ")) if isinstance(value, str) else values.items(value)
    texts = (
        f"{number(c):.15g}" if isinstance(c, Real) and not isinstance(c, bool) else str(c)
        for c in found
    )
    if not (result := tuple(filter(None, (values.tidy(values.text(text)) for text in texts)))):
        raise Unreadable("is empty: give at least one value.")
    return result


def codes_or_none(value: Any) -> tuple[str, ...]:
    """An empty list stands for none, as that is how it is saved."""
    is_empty = not isinstance(value, str) and not values.items(value)
    return () if is_empty or [*map(word, codes(value))] == ["none"] else codes(value)


def codes_or_blank(value: Any) -> tuple[str, ...]:
    """An empty text stands for a blank cell."""
    items = [value] if isinstance(value, str) else values.items(value)
    blanks = [item for item in items if isinstance(item, str) and not values.tidy(item)]
    return codes(value) if not blanks else codes([*items, BLANK])


def pairs(value: Any, empty: str = "") -> dict[str, str]:
    """ "a=x, b=y", a list of such, or a table. In a table, a list of values is x|y.

    `empty` is what a pair with nothing after its sign stands for.
    """
    if isinstance(value, Mapping):
        found = [
            (
                str(key),
                (item,) if isinstance(item, str) else (codes_or_blank if empty else codes)(item),
            )
            for key, item in value.items()
        ]
    else:
        # A comma separates pairs only where another pair follows, as a value may hold one.
        parts = (
            re.split("[,;](?=[^=,;]*=)", value) if isinstance(value, str) else values.items(value)
        )
        halves = (str(part).partition("=") for part in parts)
        found = [(key if sign else "", (item,)) for key, sign, item in halves]
    result = {
        values.tidy(values.text(k)): values.tidy(values.text("|".join(v)).lstrip("=")) or empty
        for k, v in found
    }
    if not result or len(result) < len(found) or not all(map(all, result.items())):
        raise Unreadable("must be pairs such as a=x,b=y, with each name once.")
    return result


def decimal(value: Any) -> str:
    names = {".": ".", "point": ".", "dot": ".", "period": ".", ",": ",", "comma": ","}
    if (found := names.get(values.tidy(str(value)).lower())) is None:
        raise Unreadable("must be . or , (or point or comma).")
    return found


def encoding(value: Any) -> str:
    name = values.tidy(values.text(value))
    try:
        # This fails too for a codec that is not for text.
        "a".encode(name)
    except (LookupError, ValueError):
        raise Unreadable(
            "is not an encoding: give a code page, as cp1250 (SAS's wlatin2)."
        ) from None
    return codecs.lookup(name).name


def went_on(value: Any) -> tuple[tuple[str, ...], ...]:
    """Arms by analysis: "1,3; 3" or [[1, 3], [3]]. A flat list is one analysis."""

    def is_list(item: Any) -> bool:
        return isinstance(item, Iterable) and not isinstance(item, str)

    def names(row: Any) -> tuple[str, ...]:
        found = row.strip("[] ").split(",") if isinstance(row, str) else values.items(row)
        found = [whole(name, 0, MAX_ARMS) if isinstance(name, Real) else name for name in found]
        if not all(texts := tuple(map(values.text, found))):
            raise Unreadable("has an empty entry: name the arms kept, or write none.")
        return () if [*map(word, texts)] == ["none"] else texts

    if isinstance(value, str):
        return tuple(map(names, re.split(r"\]\s*,\s*\[|;", value.strip().rstrip(";"))))
    rows = values.items(value)
    return tuple(map(names, rows)) if any(map(is_list, rows)) else (names(rows),)


def reasons(value: Any) -> tuple[str, ...]:
    """By analysis: "none; rash", "2: rash", ["", "rash"] or {2: "rash"}."""
    if isinstance(value, str) and re.match(r"\s*\d+:\s", value):
        parts = re.split(r"(?:^|;)\s*(\d+):\s", value)
        entries: list[tuple[Any, Any]] = [*zip(parts[1::2], parts[2::2], strict=True)]
    elif isinstance(value, Mapping):
        entries = [*value.items()]
    else:
        texts = value.split(";") if isinstance(value, str) else values.items(value)
        entries = [*enumerate(texts, 1)]
    found = {whole(j, 1, 1000): values.text(text or "", MAX_REASON) for j, text in entries}
    if len(found) < len(entries):
        raise Unreadable("has two entries with one number: join them.")
    found = {j: text for j, text in found.items() if text.casefold() not in ("", "none", "-")}
    return tuple(found.get(j + 1, "") for j in range(max(found, default=0)))


OBJECTIVES = {"lfc": [], "null": [], "all": [], "max-n": ["max", "maximum"]}


def weights(value: Any) -> dict[str, float]:
    """A name, or weights over the names: "lfc=2, null=1", "2 lfc + null", or a mapping."""
    if isinstance(value, str) and re.search("[a-z]", value.lower()):
        pairs = []
        for part in re.split("[,;+]", values.tidy(value).strip("{}")):
            found = re.fullmatch(r"\s*([\d.]+)?[\s*]*(\D+?)\s*(?:[=:]\s*(\S+))?\s*", part)
            pairs.append((found[2], found[1] or found[3] or 1) if found else (part, 1))
    elif isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        raise Unreadable("must be lfc, null, all or max-n, or weights such as lfc=2,null=1.")
    result = {
        choice(name, OBJECTIVES): within(weight, 0, 1e9, percent=True) for name, weight in pairs
    }
    if len(result) < len(pairs) or not any(result.values()):
        raise Unreadable("must name each of its parts once, with a weight above 0 for one.")
    return result


def objective(value: Any) -> str:
    found = weights(value)
    return ", ".join(name if len(found) == 1 else f"{name}={w!r}" for name, w in found.items())


def yes_or_no(value: Any) -> bool:
    return choice(str(value), {"true": ["yes", "1"], "false": ["no", "0"]}) == "true"


def effect(value: Any) -> float:
    return within(value, -1e30, 1e30)


def options(names: Collection[str]) -> Callable[[Any], str]:
    return partial(
        choice, options=names if isinstance(names, Mapping) else dict.fromkeys(names, ())
    )


def joins(value: Any) -> tuple[float, ...]:
    stages: tuple[float, ...] = each(lambda v: within(v, 0, 1000), ",;:")(value)
    if len(stages) > MAX_ARMS:
        raise PastLimit(f"lists more than the limit of {MAX_ARMS} arms.")
    return stages
