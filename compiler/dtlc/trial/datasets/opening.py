"""From a path or a data frame to rows of cells, by the reader that its kind needs."""

import os
from collections import Counter
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from dtlc.errors import DtlcError, LimitError
from dtlc.trial.datasets import frames
from dtlc.trial.datasets.delimited import read_text
from dtlc.trial.datasets.headings import Headings
from dtlc.trial.datasets.labelled import package_of, read_labelled
from dtlc.trial.datasets.sources import HEADER_WITHIN, MAX_ROWS, Source, too_many_rows
from dtlc.trial.datasets.workbooks import read_workbook
from dtlc.trial.settings.values import shown

MAX_BYTES, CHUNK = 200_000_000, 2**22
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_source(data: Any, groups: Sequence[str], headings: Headings) -> tuple[str, str, Source]:
    """Its name, its fingerprint, and its rows."""
    if not isinstance(data, str | os.PathLike):
        columns = frames.frame_columns(data, headings.is_known)
        table = [[key for key, _ in columns], *zip(*(cells for _, cells in columns), strict=True)]
        return frames.NAME, sha256(repr(table).encode()).hexdigest(), Source(enumerate(table))
    content = _content(path := Path(data))
    if content.startswith(_WORKBOOKS):
        source = read_workbook(content, path.name, headings.format.sheet, headings.is_header)
    elif package := package_of(content, path):
        source = read_labelled(content, path.name, package)
    else:
        source = read_text(content, path.name, groups, headings.is_header)
    return path.name, sha256(content).hexdigest(), source


def _is_binary(start: bytes, path: Path) -> bool:
    return start.startswith(_WORKBOOKS) or package_of(start, path) is not None


def _content(path: Path) -> bytes:
    chunks: list[bytes] = []
    ends = Counter[bytes]()
    try:
        with path.open("rb") as stream:
            while chunk := stream.read(CHUNK):
                chunks.append(chunk)
                ends.update({end: chunk.count(end) for end in (b"\n", b"\r")})
                if sum(map(len, chunks)) > MAX_BYTES:
                    raise LimitError(
                        f"{path} is past the limit of 200 MB: give summaries, or fewer columns."
                    )
                lines = ends[b"\n"] or ends[b"\r"]
                if lines > MAX_ROWS + HEADER_WITHIN and not _is_binary(chunks[0], path):
                    raise too_many_rows(path.name)
    except LimitError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "it is not a path")
        raise DtlcError(
            f"Cannot read {shown(str(path))}: {reason}. Check the file's name."
        ) from None
    return b"".join(chunks)
