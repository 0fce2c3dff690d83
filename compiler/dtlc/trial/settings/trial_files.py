"""Read a trial file, however it was saved, or the settings inside a saved result."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dtlc.decoding import decode
from dtlc.errors import DtlcError, LimitError, caution
from dtlc.files import FilePath
from dtlc.trial.settings.loose_lines import statements
from dtlc.trial.settings.values import DECIMAL_COMMA, comma_pairs, shown, word

FORMAT_VERSION = 2
DEFAULTS = "# The defaults when this file was saved"
"""In a trial file, the line after which they stand."""
MAX_BYTES = 1_000_000
Pairs = list[tuple[str, Any]]

TABLES = ("columns", "where", "armcodes", "earlywhere", "reasons")
"""The settings that may be tables, inline or as sections."""
_LIST_OF_DIGITS = re.compile(r"(?m)^([^=#\n]+)=[^\S\n]*\[([-+\d,\s]+)\]")
_WHOLE_NUMBERS = (
    "schedule",
    "stopat",
    "n",
    "ncontrol",
    "wenton",
    "missing",
    "eventvalues",
    "noeventvalues",
    "levels",
    "arms",
)


class TrialFile(NamedTuple):
    """A file is read once, since it may be a pipe."""

    settings: Pairs
    figures: Mapping[str, Any]
    """All that a saved result holds. A trial file has none."""
    defaults: Sequence[tuple[str, Any]] = ()
    """The settings that nobody gave, as they were recorded when it was saved."""
    has_sections: bool = False


def open_file(path: FilePath | TrialFile | None) -> TrialFile:
    if path is None or isinstance(path, TrialFile):
        return path or TrialFile([], {})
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
    text = _text(data, path)
    try:
        if text.lstrip().startswith("{"):
            return _saved_result(text, path)
        return _trial_file(text, path)
    except RecursionError:
        raise DtlcError(f"{path} nests lists too deeply: settings are flat.") from None


def _text(content: bytes, path: FilePath) -> str:
    if (found := decode(content)) is None:
        raise DtlcError(f"{path} is not text in Unicode or Windows-1252: save it as UTF-8.")
    if found.code_page:
        caution(
            f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as "
            "UTF-8."
        )
    return found.text


def _saved_result(text: str, path: FilePath) -> TrialFile:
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
    _check_stream(document.get("numpy_version"), path)
    settings, names = document["settings"], document.get("defaults")
    defaults = [pair for pair in settings.items() if isinstance(names, list) and pair[0] in names]
    return TrialFile(
        [pair for pair in settings.items() if pair not in defaults], document, defaults
    )


def _trial_file(text: str, path: FilePath) -> TrialFile:
    pairs = _toml(text, path)
    keys = {word(key) for key, _ in pairs}.difference(_WHOLE_NUMBERS)
    for key, inner in _LIST_OF_DIGITS.findall(text):
        if word(key) in keys:
            _check_commas(key.strip(), inner.strip().rstrip(","), path)
    before, heading, _ = text.partition(f"\n{DEFAULTS}\n")
    if not heading:
        return TrialFile(pairs, {}, has_sections=bool(re.search(r"(?m)^\s*\[\s*[a-zA-Z]", text)))
    given = len(_toml(before, path))
    return TrialFile(pairs[:given], {}, pairs[given:])


def _check_stream(saved_with: object, path: FilePath) -> None:
    """NumPy does not promise the same random numbers from one version to the next."""
    import numpy

    if saved_with not in (None, numpy.__version__):
        message = (
            f"{path} was simulated with NumPy {shown(saved_with)}, and this is "
            f"{numpy.__version__}: simulated figures may differ, within their standard errors."
        )
        caution(message)


def _toml(text: str, path: FilePath) -> Pairs:
    pairs: Pairs = []
    for key, value in statements(text, path):
        if isinstance(value, dict) and word(key) not in TABLES:
            raise DtlcError(
                f"{path} has a section [{shown(key)}], but settings are flat: remove that line."
            )
        table = next((v for k, v in pairs if word(k) == word(key) and isinstance(v, dict)), None)
        if table is not None and isinstance(value, dict) and table.keys().isdisjoint(value):
            table |= value
        else:
            pairs.append((key, value))
    return pairs


def _check_commas(key: str, inner: str, path: FilePath) -> None:
    """[0,5, 0,2] is valid TOML for four numbers, but was surely meant as two."""
    pairs = comma_pairs(inner)
    below_one = [pair for pair in pairs if re.fullmatch(r"[+-]?0,[1-9]\d*", pair)]
    if len(below_one) > 1:
        raise DtlcError(f"{key} in {path} seems to have decimal commas. {DECIMAL_COMMA}")
    if below_one or (len(pairs) > 1 and word(key) != "timing"):
        message = f"{key} in {path} is read as {inner.count(',') + 1} numbers. {DECIMAL_COMMA}"
        caution(message)


def as_toml(settings: Mapping[str, Any], defaults: Collection[str] = ()) -> str:
    """`defaults` names the settings that nobody gave."""

    def value(item: Any) -> str:
        if isinstance(item, tuple | list):
            return f"[{', '.join(map(value, item))}]"
        if isinstance(item, Mapping):
            return f"{{{', '.join(f'{value(key)} = {value(own)}' for key, own in item.items())}}}"
        if item is None:
            return '"none"'
        return json.dumps(item, ensure_ascii=False) if isinstance(item, str | bool) else repr(item)

    lines = {key: f"{key} = {value(item)}" for key, item in settings.items()}
    given = [line for key, line in lines.items() if key not in defaults]
    return "\n".join(
        [*given, "", DEFAULTS, *map(lines.__getitem__, defaults)] if defaults else given
    )
