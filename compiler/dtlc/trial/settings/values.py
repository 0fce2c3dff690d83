"""Read one value as a person may have typed it. Each reader raises Unreadable with the reason."""

import datetime
import difflib
import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any

MAX_ITEMS = 1_000
MAX_TEXT = 300
DECIMAL_COMMA = "Commas separate the items of a list, so write decimals with a point: 0.5, 0.25."

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?")
_MINUS = dict.fromkeys(map(ord, "−–‐‑"), "-")
_QUOTES = "\"'“”„‘’«»"


class Unreadable(Exception):
    """The message completes a sentence that starts with the setting and its value."""


class PastLimit(Unreadable):
    """The value makes sense, but is more than dtlc takes."""


class UnwantedPercentage(Unreadable):
    """A percentage, for a setting that is a plain number."""


def tidy(text: str) -> str:
    """Drop what word processors add: wide digits, dashes for minus, odd spaces, quotes."""
    text = unicodedata.normalize("NFKC", text.replace("²", "^2").replace("³", "^3"))
    return text.translate(_MINUS).replace("\u200b", "").strip().strip(_QUOTES).strip()


def word(text: object) -> str:
    """A key or a choice, with letter case and separators set aside."""
    return re.sub(r"[^\w.]|_", "", tidy(str(text)).casefold())


def plain_code(cell: Any) -> str:
    """A code as text, the same whether it was held as 1, 1.0 or "1,00"."""
    text = tidy(str(cell))
    if isinstance(cell, float) and len(text) > 12 and not cell.is_integer():
        # Stata holds 0.1 in single precision, where it is 0.10000000149.
        is_single = array("f", [cell])[0] == cell
        text = f"{cell:.7g}" if is_single else f"{cell:.15g}"
    return re.sub(r"^(-?\d+)(?:[.,]0*)?(?:[eE][+-]?0+)?$", r"\1", text)


def suggestion(text: object, options: Iterable[str]) -> str:
    by_word = {word(option): option for option in options}
    close = difflib.get_close_matches(word(text), by_word, n=1, cutoff=0.6)
    return f" Did you mean {by_word[close[0]]}?" if close else ""


def _scalar(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def number(value: Any, *, percent: bool = False, infinite: bool = False) -> float:
    value = _scalar(value)
    if isinstance(value, str):
        result = _number_from_text(tidy(value).lower(), percent)
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            result = float(value)
        except (OverflowError, ValueError):
            raise Unreadable("is not a finite number: give an ordinary one.") from None
    else:
        raise Unreadable("is not a number: give one number, such as 0.5.")
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise Unreadable("is not a finite number: give an ordinary one.")
    return result


def _number_from_text(text: str, percent: bool) -> float:
    if text.lstrip("+-") in ("inf", "infinity", "∞", "nan"):
        return float(text.replace("∞", "inf").replace("+", "").replace("--", ""))
    if text.endswith("%"):
        if not percent:
            raise UnwantedPercentage(
                "is a percentage, which this setting is not: give a plain number."
            )
        return float(Decimal(repr(_number_from_text(text[:-1].strip(), False))) / 100)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", text):
        raise Unreadable("has a comma that may mark decimals or thousands: use a point, or none.")
    text = text.replace(",", ".") if text.count(",") == 1 else text
    top, slash, bottom = (part.strip() for part in text.partition("/"))
    if not _NUMBER.fullmatch(top) or (slash and not (_NUMBER.fullmatch(bottom) and float(bottom))):
        raise Unreadable("is not a number: give one number, such as 0.5.")
    return float(top) / float(bottom) if slash else float(top)


def whole(value: Any, low: int, high: int) -> int:
    result = number(value)
    if result != int(result) or result < low:
        raise Unreadable(f"must be a whole number, {low} or more.")
    if result > high:
        raise PastLimit(f"is past the limit of {high:,}: give a smaller number.")
    return int(result)


def within(value: Any, low: float, high: float, *, percent: bool = False) -> float:
    result = number(value, percent=percent)
    if not low <= result <= high:
        raise Unreadable(f"must lie between {low:g} and {high:g}.")
    return result


def proportion(value: Any) -> float:
    result = number(value, percent=True)
    if 1 < result < 100 and "%" not in tidy(str(value)):
        raise Unreadable(
            f"is above 1. If it is a percentage, write {result:g}% or {result / 100:g}."
        )
    if not 0 < result < 1:
        raise Unreadable("must lie between 0 and 1 (0% and 100%), and be neither.")
    return result


def items(value: Any, separators: str = ",;", decimals: bool = True) -> list[Any]:
    """A list, text such as "1, 2, 3", or one value. Whole numbers have no `decimals` to mark."""
    value = _scalar(value)
    if isinstance(value, datetime.time):
        # A TOML library reads an unquoted 12:11:10.5 as a time of day.
        value = value.isoformat()
    if isinstance(value, str):
        return _split(tidy(value).strip("[]()").strip(), separators, decimals)
    if isinstance(value, Mapping | set | frozenset | bytes):
        raise Unreadable("is not a list: write it as [1, 2, 3].")
    found = list(islice(value, MAX_ITEMS + 1)) if isinstance(value, Iterable) else [value]
    if len(found) > MAX_ITEMS:
        raise Unreadable(f"has more than {MAX_ITEMS:,} items: give a shorter list.")
    return found


def _split(text: str, separators: str, decimals: bool) -> list[str]:
    text = re.sub(r"\s+%", "%", text).rstrip(",; ")
    if re.search(r"(?<![\d.])\d+,0\d", text) or (decimals and comma_pairs(text)):
        raise Unreadable(f"seems to have a decimal or thousands comma. {DECIMAL_COMMA}")
    found = re.split(rf"\s*[{separators}]\s*|\s+", text, maxsplit=MAX_ITEMS) if text else []
    if "" in found:
        raise Unreadable("has an empty item: remove the extra separator.")
    return found


def comma_pairs(text: str) -> list[str]:
    """The items that may have decimal commas, as in "0,5; 0,2" or "0,5, 0,2"."""
    parts = re.split(r"\s*[;:]\s*|,?\s+", text.strip())
    pairs = [part for part in parts if re.fullmatch(r"[\"']?[+-]?\d+,\d+%?[\"']?", part)]
    return pairs if len(parts) > 1 and "." not in text else []


def each(
    read: Callable[[Any], Any], separators: str = ",;", decimals: bool = True
) -> Callable[[Any], tuple[Any, ...]]:
    def read_list(value: Any) -> tuple[Any, ...]:
        if not (found := items(value, separators, decimals)):
            raise Unreadable("is empty: give at least one value.")
        return tuple(map(read, found))

    return read_list


def choice(value: Any, options: Mapping[str, Iterable[str]]) -> str:
    """`options` maps each choice to its other names."""
    for name, aliases in options.items():
        if isinstance(value, str) and word(value) in map(word, (name, *aliases)):
            return name
    raise Unreadable(f"must be one of {', '.join(options)}.{suggestion(value, options)}")


def text(value: Any, most: int = MAX_TEXT) -> str:
    """One line of text, as typed."""
    if not isinstance(value, str | int | datetime.date) or isinstance(value, bool):
        raise Unreadable("is not text: put it in quotes.")
    result = unicodedata.normalize(
        "NFC", re.sub(r"[\t\n\r\x85\xa0\u2028\u2029]+", " ", str(value))
    ).strip()
    if len(result) > most:
        raise Unreadable(f"is longer than {most:,} characters: shorten it.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in result):
        raise Unreadable(
            "holds a control character: remove it. In TOML, put backslashes in 'single quotes'."
        )
    return result


def shown(value: Any) -> str:
    if isinstance(value, int) and abs(value) > 10**60:
        return "a huge number"
    plain = value.tolist() if hasattr(value, "tolist") else value
    typed = (
        plain if isinstance(plain, str) and plain.isprintable() and plain.strip() else repr(plain)
    )
    return typed if len(typed) <= 60 else typed[:57] + "..."
