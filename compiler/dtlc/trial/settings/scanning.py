"""Split a trial file into its statements. Valid values go to tomllib; the rest are read loosely."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

from dtlc.errors import DtlcError, caution
from dtlc.trial.settings.values import shown, word

TABLES = ("columns", "where", "armcodes", "earlywhere", "reasons")
"""The settings that may be tables, inline or as sections."""
FREE_TEXT = ("title", "arms", "reasons")
"""Settings whose unquoted value may hold a # of its own."""

_CLOSING = {'"': '"', "'": "'", "“": '”“"', "”": "”", "„": "“”", "‘": "’"}
_INVALID = object()


class Statement(NamedTuple):
    """`source` is the value as it was typed, less its comments."""

    key: str
    value: Any
    source: str


Tokens = list[str]
"""A value's unquoted stretches and its strings, in turn. It starts and ends with a stretch."""


def statements(text: str, path: object) -> Iterator[Statement]:
    scanner = Scanner(text, path)
    while scanner.skip_blank_lines():
        if not scanner.enters_section():
            yield scanner.statement()


def _as_toml(source: str) -> Any:
    try:
        return tomllib.loads(f"value = {source}")["value"]
    except ValueError:
        return _INVALID


class Scanner:
    def __init__(self, text: str, path: object) -> None:
        self.text, self.path = text + "\n", path
        self.at = self.start = 0
        self.section = ""

    @property
    def place(self) -> str:
        return f"line {self.text.count(chr(10), 0, self.start) + 1} of {self.path}"

    def rest_of_line(self, start: int) -> str:
        return self.text[start : self.text.index("\n", start)]

    def skip_blank_lines(self) -> bool:
        """Whether a statement follows."""
        while self.at < len(self.text):
            line = self.rest_of_line(self.at)
            if line.strip() and not line.strip().startswith("#"):
                self.start = self.at = self.at + len(line) - len(line.lstrip())
                return True
            self.at += len(line) + 1
        return False

    def enters_section(self) -> bool:
        line = self.rest_of_line(self.at)
        if not line.startswith("["):
            return False
        if word(name := line.partition("]")[0].strip("[ ")) not in TABLES:
            raise self.not_flat(name)
        self.section, self.at = name, self.at + len(line)
        return True

    def statement(self) -> Statement:
        key, begin = self.key(), self.at
        tokens = self.value(None)
        if (value := _as_toml(_joined(tokens))) is _INVALID:
            self.at = begin
            tokens = self.value(word(key))
            value = self.loosely(word(key), tokens)
        table, dot, inner = (self.section, ".", key) if self.section else key.partition(".")
        if dot and word(table) in TABLES:
            return Statement(table, {inner: value}, _joined(tokens))
        if isinstance(value, dict) and word(key) not in TABLES:
            raise self.not_flat(key)
        return Statement(key, value, _joined(tokens))

    def key(self) -> str:
        line = self.rest_of_line(self.at)
        quoted = self.string() if line[0] in _CLOSING else ""
        bare, equals, _ = self.rest_of_line(self.at).partition("=")
        if not equals or "#" in bare or bool(quoted) == bool(bare.strip()):
            raise self.not_a_setting("")
        self.at += len(bare) + 1
        return self.unquoted(quoted) if quoted else bare.strip()

    def string(self) -> str:
        """Pass over the string that opens here, and return it with its quotes."""
        text, begin = self.text, self.at
        quote = text[begin]
        fence = quote * 3 if quote in "\"'" and text.startswith(quote * 3, begin) else ""
        at = begin + (len(fence) or 1)
        while at < len(text) and (fence or text[at] != "\n"):
            if text.startswith(fence, at) if fence else text[at] in _CLOSING[quote]:
                self.at = at + (len(fence) or 1)
                # Up to two more quotes are the end of a long string's own text.
                while fence and text[self.at] == quote and self.at < at + 5:
                    self.at += 1
                return text[begin : self.at]
            at += 2 if quote == '"' and text[at] == "\\" else 1
        raise self.bad_quotes()

    def value(self, loose_key: str | None) -> Tokens:
        """Pass over a value: to the end of the line or, for a list, of the line that closes it."""
        tokens: Tokens = []
        bare: list[str] = []
        is_list = self.rest_of_line(self.at).lstrip().startswith("[")
        depth, last, has_wrapped = 0, "=", False
        while (letter := self.text[self.at : self.at + 1]) != "\n" or depth > 0:
            # A list that ran on into the next setting would swallow it.
            if not letter or (letter == "=" and has_wrapped):
                raise DtlcError(f"The list on {self.place} is never closed: add a ].")
            if letter == "#" and self.is_comment(loose_key):
                self.at += len(self.rest_of_line(self.at))
            elif letter in _CLOSING and self.opens_string(last, is_list, tokens, bare):
                tokens += ["".join(bare), self.string()]
                bare, last = [], letter
            else:
                bare.append(letter)
                depth += is_list * ((letter == "[") - (letter == "]"))
                has_wrapped |= letter == "\n"
                last = last if letter.isspace() else letter
                self.at += 1
        return [*tokens, "".join(bare)]

    def opens_string(self, last: str, is_list: bool, tokens: Tokens, bare: list[str]) -> bool:
        """A quote within an item, as in O'Brien, is a letter. So is one that nothing closes."""
        if last not in "=[,;":
            return False
        if is_list or not (tokens or "".join(bare).strip()):
            return True
        rest = self.rest_of_line(self.at)
        return any(quote in rest[1:] for quote in _CLOSING[rest[0]])

    def is_comment(self, loose_key: str | None) -> bool:
        """In unquoted text a # may be a number sign, and a wrong guess could lose an arm."""
        if loose_key not in FREE_TEXT:
            return True
        before, after = self.text[self.at - 1], self.rest_of_line(self.at)[1:]
        if after[:1].isdigit() or not (before.isspace() or before in "\"']=,"):
            return False
        lists_more = loose_key == "arms" and "," in after
        is_joined = bool(after[:1].strip("# \t"))
        remedy = f"If it belongs to {loose_key}, put the text in quotes."
        if lists_more and is_joined:
            raise DtlcError(
                f"The # on {self.place} may start a comment, or be part of a name. {remedy} If "
                "not, put a space after it."
            )
        if lists_more or is_joined or after.strip()[:1].isdigit():
            message = f"The # on {self.place} is taken to start a comment. {remedy}"
            caution(message)
        return True

    def loosely(self, key: str, tokens: Tokens) -> Any:
        """Text such as 12% or 4:2:1, or a list in which only some items are quoted."""
        source = _joined(tokens)
        if not source:
            raise self.not_a_setting(" A # starts a comment." if "#" in self.typed_line else "")
        if len(tokens) == 3 and source == tokens[1]:
            return self.unquoted(source)
        if len(tokens) == 1 or (key == "title" and tokens[0].strip()):
            return source.replace("\n", " ")
        gaps = [token.strip() for token in tokens[::2]]
        if source.startswith("[") and source.endswith("]"):
            gaps[0], gaps[-1] = gaps[0][1:].strip(), gaps[-1][:-1].strip()
        if key == "title" or not all(gaps[1:-1]) or any(g[:1] not in ",;" for g in gaps[1:]):
            raise self.bad_quotes()
        items = []
        for gap, quoted in zip(gaps, [*tokens[1::2], None], strict=True):
            items += [item.strip() for item in re.split("[,;]", gap) if item.strip()]
            items += [] if quoted is None else [self.unquoted(quoted)]
        return items

    def unquoted(self, string: str) -> str:
        text = _as_toml(string) if string[0] in "\"'" else string[1:-1]
        if not isinstance(text, str):
            raise self.bad_quotes()
        return text

    @property
    def typed_line(self) -> str:
        return self.rest_of_line(self.start).strip()

    def not_a_setting(self, hint: str) -> DtlcError:
        line = f"{self.place[0].upper()}{self.place[1:]} ({shown(self.typed_line)})"
        return DtlcError(f"{line} must read: name = value.{hint}")

    def not_flat(self, section: str) -> DtlcError:
        return DtlcError(
            f"{self.path} has a section [{shown(section)}], but settings are flat: remove that "
            "line."
        )

    def bad_quotes(self) -> DtlcError:
        return DtlcError(
            f"The quotes or backslashes on {self.place} do not match up. "
            "Put text with either of them in 'single quotes'."
        )


def _joined(tokens: Tokens) -> str:
    return "".join(tokens).strip()
