"""Bytes to text, for trial files and data."""

import math
from typing import NamedTuple

from charset_normalizer import from_bytes

UNICODE = ("utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be")
USUAL_CODE_PAGE = "cp1252"


class Decoded(NamedTuple):
    text: str
    code_page: str | None
    """None for Unicode, whose letters are not in doubt."""


def decode(content: bytes, code_page: str | None = None) -> Decoded | None:
    """None if it is not text, in Unicode or in that code page. Its lines end in a line feed."""
    allowed = [*UNICODE, code_page or USUAL_CODE_PAGE]
    # The library's own score is for prose. It rejects or misranks a table that is rich in symbols.
    readings = from_bytes(
        content, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False
    )
    best = max(readings, key=lambda reading: _share_of_line_ends(str(reading)), default=None)
    # Nearly any bytes can be read as UTF-16, but as one long line.
    if best is None or (
        len(content[:100_000].splitlines()) > 1 and not _share_of_line_ends(str(best))
    ):
        return None
    text = str(best).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, None if best.encoding in UNICODE else best.encoding)


def _share_of_line_ends(text: str) -> float:
    """A wrong reading loses the ends of lines, or makes several letters of one."""
    return (text.count("\n") or text.count("\r")) / max(len(text), 1)
