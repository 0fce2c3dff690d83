"""SAS, Stata and SPSS files, with their labels, formats and declared missing values."""

import math
import re
import tempfile
from importlib.util import find_spec
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.data.code_pages import decode_data
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.epochs import date_converter, is_users_format
from dtlc.trial.data.sources import MAX_CELLS, MAX_ROWS, Source
from dtlc.trial.settings.values import plain_code

SKIPS_DELETED_ROWS = (1, 3, 6)
BYTE_FOR_BYTE = "latin1"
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


def read_labelled(content: bytes, name: str, package: str, written: DataFormat) -> Source:
    if find_spec("pyreadstat") is None:
        raise DtlcError(
            f"{name} is a SAS, Stata or SPSS file, which needs the extra dtlc[data]. In dtlc's "
            'folder, run: pip install ".[data]"'
        )
    if package == "xport":
        # A transport file, unlike the others, does not name its encoding.
        _check_one_whole_data_set(content, name)
        columns, about = _read(content, name, package, BYTE_FOR_BYTE)
        code_page = _decode_texts(columns, name, written)
    else:
        columns, about = _read(content, name, package, written.encoding)
        code_page = written.encoding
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
    return Source(enumerate(rows), labels=labels, formats=formats, code_page=code_page)


def _is_other_number(code: str, label: str) -> bool:
    is_number = re.fullmatch(r"[+-]?\d*[.,]?\d+", label.strip())
    return bool(is_number) and plain_code(label) != code


def _read(
    content: bytes, name: str, package: str, encoding: str | None
) -> tuple[dict[str, Any], Any]:
    import pyreadstat

    if package == "sas7bdat" and _release(pyreadstat.__version__) < SKIPS_DELETED_ROWS:
        raise DtlcError(
            f"pyreadstat {pyreadstat.__version__} would read rows that were deleted from {name}: "
            "upgrade it to 1.3.6 or later."
        )
    with tempfile.TemporaryDirectory() as folder:
        # The data may have come through a pipe, which cannot be read twice.
        (path := Path(folder, "data")).write_bytes(content)

        def read(**options: Any) -> Any:
            try:
                return getattr(pyreadstat, f"read_{package}")(
                    str(path), output_format="dict", encoding=encoding, **options
                )
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
                raise DtlcError(
                    f"{name} cannot be read ({error}): export it again. If its text is in another "
                    "code page than it says, set encoding."
                ) from None

        _, about = read(metadataonly=True)
        most = min(MAX_ROWS, MAX_CELLS // max(1, about.number_columns))
        if (about.number_rows or 0) <= most:
            # pyreadstat knows only the commonest formats of dates.
            columns, about = read(row_limit=most + 1, disable_datetime_conversion=True)
            if all(len(cells) <= most for cells in columns.values()):
                return columns, about
    raise LimitError(
        f"{name} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells: give fewer "
        "columns, or summaries."
    )


def _check_one_whole_data_set(content: bytes, name: str) -> None:
    """pyreadstat would read what is left of one, and take a second one's header for rows."""
    if len(content) % 80:
        raise DtlcError(
            f"{name} ends in the middle of a record, so it is cut short: copy it again."
        )
    if (count := content.count(b"HEADER RECORD*******MEMB")) > 1:
        raise DtlcError(f"{name} holds {count} data sets: export the one to analyse on its own.")


def _decode_texts(columns: dict[str, Any], name: str, written: DataFormat) -> str | None:
    """Decode the texts that were read byte for byte, and return their code page."""
    held = {heading: set(cells) for heading, cells in columns.items()}
    raw = sorted({cell for cells in held.values() for cell in cells if isinstance(cell, str)})
    found = decode_data("\n".join(raw).encode(BYTE_FOR_BYTE), name, written)
    texts = {
        cell: cell.encode(BYTE_FOR_BYTE).decode(found.code_page or "utf-8", "replace")
        for cell in raw
        if not cell.isascii()
    }
    for heading, cells in columns.items():
        if not held[heading].isdisjoint(texts):
            columns[heading] = list(map(texts.get, cells, cells))
    return found.code_page


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))
