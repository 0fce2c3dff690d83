"""Read a trial file as TOML, or line by line if it has such lines as `Control rate = 12%`."""

import configparser
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from dtlc.errors import DtlcError, caution
from dtlc.trial.settings.values import shown, word

FREE_TEXT = re.compile(r"title|arms|reasons|control|levels|missing|columns|.*(where|values|codes)")
"""Settings whose unquoted value may hold a # of its own."""
_TOP = "(settings)"
_OPENING = re.compile(r"""\s*(?:\[\s*[^\W\d][^\[\],]*\]\s*(?:#|$)|(["']?)\w[^=#"']*\1\s*=)""")
"""A section's heading, or a setting's name."""
_STRAIGHT = str.maketrans("“”„‘’", '"""\'\'')


def statements(text: str, path: object) -> list[tuple[str, Any]]:
    """Each key with its value. A table may come in several parts."""
    try:
        return list(tomllib.loads(text).items())
    except ValueError:
        return list(_line_by_line(text, path))


def _line_by_line(text: str, path: object) -> Iterator[tuple[str, Any]]:
    parser = configparser.RawConfigParser(delimiters="=", comment_prefixes="#", default_section="")
    parser.optionxform = str  # type: ignore[method-assign, assignment]
    # To configparser, an indented line goes on from the one before, and no other does.
    lines, fences = [], 0
    for line in text.split("\n"):
        lines.append(line.strip() if fences % 2 == 0 and _OPENING.match(line) else f" {line}")
        fences += line.count('"""') if fences % 2 or re.search(r'=\s*"""', line) else 0
    try:
        parser.read_string("\n".join([f"[{_TOP}]", *lines]))
    except configparser.DuplicateOptionError as error:
        raise DtlcError(f"{error.option} is given twice in {path}: keep one.") from None
    except configparser.DuplicateSectionError as error:
        raise DtlcError(f"[{error.section}] is given twice in {path}: join them.") from None
    except configparser.ParsingError as error:
        raise _not_a_setting(lines[error.errors[0][0] - 2], path) from None
    for section in parser.sections():
        for typed_key, typed in parser.items(section):
            key = typed_key.strip("\"'")
            table, dot, inner = key.partition(".") if section == _TOP else (section, ".", key)
            value = _value(table.strip(), typed, path)
            yield (table.strip(), {inner.strip(" \"'"): value}) if dot else (key, value)


def _as_toml(typed: str) -> Any:
    """None if it is not one value of TOML."""
    try:
        document = tomllib.loads(f"value = {typed}")
    except ValueError:
        return None
    return document["value"] if len(document) == 1 else None


def _value(key: str, typed: str, path: object) -> Any:
    # A word processor curls quotation marks.
    straight = typed.translate(_STRAIGHT)
    for spelling in (typed, straight, f"[{straight}\n]" if _is_quoted(typed) else ""):
        if (value := _as_toml(spelling)) is not None:
            return value
    first, *later = (_without_comment(key, line, path) for line in typed.split("\n"))
    text = " ".join([first, *later]).strip()
    is_list = first.startswith(("[", "{")) and word(key) != "title"
    if is_list and not text.endswith(("]", "}")):
        raise DtlcError(
            f"The list of {key} in {path} is never closed. Only one in [ ] may span lines."
        )
    if not first:
        raise _not_a_setting(f"{key} = {typed}", path)
    if any(later) and not is_list:
        raise _not_a_setting(next(filter(None, later)), path)
    inner = text[1:-1] if is_list else text
    items = [inner] if word(key) == "title" else re.split("[,;]", inner)
    if any(_is_quoted(item) for item in items):
        return [_unquoted(key, item.strip(), path) for item in items if item.strip()]
    return inner if text.startswith("{") else text


def _is_quoted(item: str) -> bool:
    return item.strip().translate(_STRAIGHT).startswith(('"', "'"))


def _unquoted(key: str, item: str, path: object) -> Any:
    found = _as_toml(item.translate(_STRAIGHT)) if _is_quoted(item) else item
    if found is None:
        raise DtlcError(
            f"The quotes or backslashes of {key} in {path} do not match up. Quote every item or "
            "none, and put text with a backslash in 'single quotes'."
        )
    return found


def _without_comment(key: str, line: str, path: object) -> str:
    """In unquoted text a # may be a number sign, and a wrong guess could lose an arm."""
    if not FREE_TEXT.fullmatch(word(key)):
        return line.partition("#")[0].strip()
    text, *rest = re.split(r"""(?<![^\s"'\],])#(?!\d)""", line, maxsplit=1)
    comment = "".join(rest)
    is_joined = bool(comment[:1].strip("# \t"))
    is_list = word(key) not in ("title", "reasons")
    lists_more = is_list and ("," in comment or (is_joined and text.strip().endswith(",")))
    remedy = f"If it belongs to {key}, put the text in quotes."
    if lists_more and is_joined:
        raise DtlcError(
            f"The # in {key}, in {path}, may start a comment or be part of a name. {remedy} If "
            "not, put a space after it."
        )
    if (lists_more and word(key) == "arms") or is_joined or comment.strip()[:1].isdigit():
        caution(f"The # in {key}, in {path}, is taken to start a comment. {remedy}")
    return text.strip()


def _not_a_setting(line: str, path: object) -> DtlcError:
    hint = " A # starts a comment." if "#" in line else ""
    return DtlcError(f"The line {shown(line.strip())} in {path} must read: name = value.{hint}")
