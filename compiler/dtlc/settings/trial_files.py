"""Read a trial file, however it was saved, or the settings inside a saved result."""

import codecs
import json
import re
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dtlc.errors import DtlcError, DtlcWarning, LimitError
from dtlc.files import FilePath
from dtlc.settings.fields import shown
from dtlc.settings.values import DECIMAL_COMMA, has_decimal_commas

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
Pairs = list[tuple[str, Any]]

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_file(path: FilePath) -> Pairs:
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise DtlcError(f"Cannot read {path}: {error.strerror}. Check the file's name.") from None
    except (TypeError, ValueError):
        raise DtlcError(
            f"The trial file must be a path, not {shown(path)}. Give settings by name."
        ) from None
    if len(data) > MAX_BYTES:
        raise LimitError(f"{path} is past the limit of 1 MB for a trial file: check the name.")
    text = re.sub(r"\r+\n|\r", "\n", _decode(data, path)).lstrip("\ufeff").rstrip("\x1a")
    try:
        return _saved_result(text, path) if text.lstrip().startswith("{") else _toml(text, path)
    except RecursionError:
        raise DtlcError(f"{path} nests lists too deeply: settings are flat.") from None


def _decode(data: bytes, path: FilePath) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    # Accents are scattered; a run of them means another script, in a code page we cannot know.
    settings = re.sub(r"(?m)^\s*#.*", "", text)
    is_mixed = not data.decode("utf-8", errors="ignore").isascii()
    if (
        encoding != "utf-8"
        or is_mixed
        or re.search(r"\ufffd|[\xc0-\xff]{3}|[^\0-\x7f]{4}", settings)
    ):
        raise DtlcError(
            f"{path} is not text in an encoding that can be recognised: save it as UTF-8."
        )
    message = (
        f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as "
        "UTF-8."
    )
    warnings.warn(message, DtlcWarning, stacklevel=2)
    return text


def _saved_result(text: str, path: FilePath) -> Pairs:
    try:
        document = json.loads(text)
    except ValueError as error:
        raise DtlcError(f"{path} is not whole JSON ({error}): save the result again.") from None
    version = document.get("format_version")
    if not isinstance(version, int) or not isinstance(document.get("settings"), dict):
        raise DtlcError(
            f"{path} is not a saved dtlc result: give one made with --json, or a TOML file."
        )
    if version > FORMAT_VERSION:
        raise DtlcError(f"{path} has format version {version}, from a later dtlc: upgrade dtlc.")
    return list(document["settings"].items())


def _toml(text: str, path: FilePath) -> Pairs:
    for key, array in re.findall(r"(?m)^([^#=\n]{1,60})=[ \t]*\[([-+\d,;\s]{1,2000})\]", text):
        if has_decimal_commas(array):
            raise DtlcError(
                f"{key.strip()} in {path} seems to have decimal commas. {DECIMAL_COMMA}"
            )
    try:
        pairs = list(tomllib.loads(text).items())
    except ValueError:
        pairs = list(_loose_pairs(text, path))
    for key, value in pairs:
        if isinstance(value, dict):
            raise DtlcError(
                f"{path} has a section [{shown(key)}], but settings are flat: remove that line."
            )
    return pairs


def _loose_pairs(text: str, path: FilePath) -> Iterator[tuple[str, Any]]:
    """Lines that are nearly TOML: spaces in keys, and unquoted values such as 12% or 4:2:1."""
    lines = iter(enumerate(text.split("\n"), start=1))
    for number, line in lines:
        if not line.strip() or line.strip().startswith("#"):
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals or not key or not value or value.startswith("#"):
            raise DtlcError(
                f"Line {number} of {path} ({shown(line.strip())}) must read: name = value."
            )
        while value.startswith("[") and "]" not in re.sub(r"\"[^\"]*\"|#.*", "", value):
            if (more := next(lines, None)) is None or len(value) > 10_000:
                raise DtlcError(f"The list on line {number} of {path} is never closed: add a ].")
            value += "\n" + more[1]
        yield key, _loose_value(value, f"line {number} of {path}")


def _loose_value(value: str, place: str) -> Any:
    straight = re.sub("[“”„]", '"', value)
    for attempt in (value, straight):
        try:
            return tomllib.loads(f"value = {attempt}")["value"]
        except ValueError:
            continue
    bare = re.sub(r"\s+#.*", "", straight).replace("\n", " ")
    if bare.startswith(('"', "'")) or (
        '"' in bare and re.search(r"[^\W\d]{4}", bare) and bare.startswith("[")
    ):
        raise DtlcError(
            f"The quotes or backslashes on {place} do not match up. "
            "Put text with either of them in 'single quotes'."
        )
    return bare
