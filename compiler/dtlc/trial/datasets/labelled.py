"""SAS, Stata and SPSS files, with their labels, formats and declared missing values."""

import math
import re
import tempfile
from functools import partial
from importlib.util import find_spec
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from dtlc.errors import DtlcError
from dtlc.trial.datasets.epochs import date_converter, is_users_format
from dtlc.trial.datasets.sources import MAX_ROWS, Source, too_many_rows
from dtlc.trial.settings.values import plain_code

SKIPS_DELETED_ROWS = (1, 3, 6)
_SIGNATURES = {
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}


def package_of(content: bytes, path: Path) -> str | None:
    """The format, by pyreadstat's name. Stata's older files have no signature."""
    found = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), None)
    return found or ("dta" if path.suffix.lower() == ".dta" and b"\0" in content[:200] else None)


def read_labelled(content: bytes, name: str, package: str) -> Source:
    if find_spec("pyreadstat") is None:
        raise DtlcError(
            f"{name} is a SAS, Stata or SPSS file, which needs the extra dtlc[data]. In dtlc's "
            'folder, run: pip install ".[data]"'
        )
    columns, about = _read(content, name, package)
    if max(map(len, columns.values()), default=0) > MAX_ROWS:
        raise too_many_rows(name)
    labels, formats = {}, {}
    for place, (heading, cells) in enumerate(columns.items()):
        format = about.original_variable_types.get(heading) or ""
        if named := about.variable_value_labels.get(heading):
            own = {plain_code(code): str(label) for code, label in named.items()}
            if any(_is_other_number(code, label) for code, label in own.items()):
                # As R writes a factor of numbers: the labels are the values, and codes only ranks.
                values = {cell: own.get(plain_code(cell), cell) for cell in set(cells)}
                columns[heading] = list(map(values.get, cells, cells))
            else:
                labels[place] = own
        elif is_users_format(package, format):
            formats[place] = format
        if convert := date_converter(package, format):
            counts = (c for c in set(cells) if isinstance(c, Real) and math.isfinite(c))
            dates = {count: convert(float(count)) for count in counts}
            columns[heading] = list(map(dates.get, cells, cells))
    rows = chain([list(columns)], zip(*columns.values(), strict=True))
    return Source(enumerate(rows), labels=labels, formats=formats)


def _is_other_number(code: str, label: str) -> bool:
    is_number = re.fullmatch(r"[+-]?\d*[.,]?\d+", label.strip())
    return bool(is_number) and plain_code(label) != code


def _read(content: bytes, name: str, package: str) -> tuple[dict[str, Any], Any]:
    import pyreadstat

    if package == "sas7bdat" and _release(pyreadstat.__version__) < SKIPS_DELETED_ROWS:
        raise DtlcError(
            f"pyreadstat {pyreadstat.__version__} would read rows that were deleted from {name}: "
            "upgrade it to 1.3.6 or later."
        )
    read = partial(
        getattr(pyreadstat, f"read_{package}"),
        output_format="dict",
        row_limit=MAX_ROWS + 1,
        # pyreadstat knows only the commonest formats of dates.
        disable_datetime_conversion=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        # The data may have come through a pipe, which cannot be read twice.
        (path := Path(folder, "data")).write_bytes(content)
        errors = []
        # A transport file does not name its encoding, and others may name it wrongly.
        for encoding in (None, "WINDOWS-1252", "LATIN1"):
            try:
                columns, about = read(str(path), encoding=encoding)
            except Exception as error:
                errors.append(error)
            else:
                return columns, about
    raise DtlcError(f"{name} cannot be read ({errors[0]}): export it again.")


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))
