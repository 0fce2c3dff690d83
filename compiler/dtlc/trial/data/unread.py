"""Ask about a column that dtlc does not know, before a default stands in for it."""

import datetime
import re

import numpy as np

from dtlc.trial.data.headers import is_figure
from dtlc.trial.data.headings import with_pair
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.settings.values import shown

_WORDS = {
    "sd": r"s ?d|st?d ?dev.*|st dev.*|std|.*deviation|var|variance|s ?e ?m?|.*error",
    "exposure": r"follow ?up.*|fu|.*exposure|offset|duration|.*risk|.*time|.*(day|week|month|year)s"
    r"|pys?|yrs",
}
"""That a heading may hold."""


def check_none_unread(sheet: Sheet, part: str) -> None:
    """The data have no column for the part, by any of its names."""
    if sheet.headings.lacks(part):
        return
    read = {place.column for place in sheet.places.values()}
    for place, heading in enumerate(sheet.header):
        words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)).casefold()
        if (
            place in read
            or "age" in words.split()
            or not re.search(rf"\b({_WORDS[part]})\b", words)
        ):
            continue
        cells = {row[place] for row in sheet.samples if not is_missing(row[place])}
        # One exposure for every row changes nothing.
        fewest = 2 if part == "exposure" else 1
        if len(cells) >= fewest and all(map(_is_amount, cells)):
            yes, no = (
                with_pair("columns", sheet.format.columns, part, h) for h in (heading, "none")
            )
            raise sheet.error(
                None, f"{shown(heading)} may be the {part}. If so, set {yes}; if not, set {no}."
            )


def _is_amount(cell: object) -> bool:
    return isinstance(cell, datetime.timedelta | np.timedelta64) or is_figure(cell)
