"""From a path or a data frame to rows of cells, by the reader that its kind needs."""

import os
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.data import frames
from dtlc.trial.data.code_pages import decode_data
from dtlc.trial.data.delimited import read_text
from dtlc.trial.data.headings import Headings
from dtlc.trial.data.labelled import package_of, read_labelled
from dtlc.trial.data.sources import Source
from dtlc.trial.data.workbooks import OLD_EXCEL, ZIPPED, read_workbook
from dtlc.trial.settings.values import shown

MAX_BYTES = 200_000_000


def open_source(data: Any, headings: Headings) -> tuple[str, str, Source]:
    """Its name, its fingerprint, and its rows."""
    if not isinstance(data, str | os.PathLike):
        columns = frames.frame_columns(data, headings.is_known)
        table = [[key for key, _ in columns], *zip(*(cells for _, cells in columns), strict=True)]
        return frames.NAME, sha256(repr(table).encode()).hexdigest(), Source(enumerate(table))
    content = _content(path := Path(data))
    if content.startswith((ZIPPED, OLD_EXCEL)):
        source = read_workbook(content, path.name, headings)
    elif package := package_of(content, path):
        source = read_labelled(content, path.name, package, headings.format)
    else:
        text, code_page = decode_data(content, path.name, headings.format)
        source = replace(read_text(text, path.name, headings.is_header), code_page=code_page)
    return path.name, sha256(content).hexdigest(), source


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "it is not a path")
        raise DtlcError(
            f"Cannot read {shown(str(path))}: {reason}. Check the file's name."
        ) from None
    if len(content) > MAX_BYTES:
        raise LimitError(f"{path} is past the limit of 200 MB: give summaries, or fewer columns.")
    return content
