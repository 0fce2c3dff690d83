"""SAS, Stata and SPSS files, with their value labels, dates and declared missing values."""

import tempfile
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

from dtlc.errors import DtlcError
from dtlc.trial.datasets.sources import MAX_ROWS, Source, too_many_rows
from dtlc.trial.settings.values import plain_code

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
    import pyreadstat

    read = getattr(pyreadstat, f"read_{package}")
    with tempfile.TemporaryDirectory() as folder:
        # The data may have come through a pipe, which cannot be read twice.
        (path := Path(folder, "data")).write_bytes(content)
        try:
            columns, about = read(str(path), output_format="dict", row_limit=MAX_ROWS + 1)
        except Exception as error:
            raise DtlcError(f"{name} cannot be read ({error}): export it again.") from None
    if max(map(len, columns.values()), default=0) > MAX_ROWS:
        raise too_many_rows(name)
    labels = {
        place: {plain_code(code): str(label) for code, label in named.items()}
        for place, heading in enumerate(columns)
        if (named := about.variable_value_labels.get(heading))
    }
    rows = chain([list(columns)], zip(*columns.values(), strict=True))
    return Source(enumerate(rows), labels=labels)
