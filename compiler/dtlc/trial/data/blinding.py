"""Hide each row's arm as it is read, so that nothing later can depend on it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from dtlc.errors import DtlcError
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.headings import PARTS
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.data.sorting import is_prose, is_total
from dtlc.trial.data.sources import Line, Row
from dtlc.trial.settings.values import word

_ARM_HEADING = re.compile(rf"(act)?arm(cd)?|trt(\d\d|seq)?[ap]n?|{'|'.join(PARTS['arm'].split())}")


def blind_format(written: DataFormat) -> DataFormat:
    """Without what only a comparison needs, which a blinded file may lack."""
    own = {word(name) for key, name in written.columns.items() if _ARM_HEADING.fullmatch(word(key))}

    def is_arm(heading: str) -> bool:
        return word(heading) in own or bool(_ARM_HEADING.fullmatch(word(heading)))

    if picked := [*filter(is_arm, {**written.where, **written.early_where})]:
        raise DtlcError(
            f"where picks rows by {picked[0]}, so a blind report would depend on the arms: remove "
            "that."
        )
    # An id that is made with the arm would be repeated, or not, as the arms fall.
    columns = {
        key: "none" if "+" in name and any(map(is_arm, re.split("[+|]", name))) else name
        for key, name in written.columns.items()
    }
    return replace(written, columns=columns, strata=(), covariates=(), opens=(), is_blind=True)


def hidden(
    sheet: Sheet, lines: Iterable[Line], groups: Sequence[str], keeps_blanks: bool
) -> Iterator[Line]:
    """Every row of data gets the first group's name. Totals and remarks stay as they were.

    The rows have the header's width. It `keeps_blanks` where those show how to join a patient's.
    """
    place, names = sheet.places["arm"].column, {*map(word, (*groups, *sheet.format.arm_codes))}
    others = [own.column for part, own in sheet.places.items() if part != "arm"]

    def label(row: Row) -> object:
        if word(cell := row[place]) in names:
            return groups[0]
        if all(str(row[c]).strip() == sheet.header[c] for c in others):
            return sheet.header[place]
        if is_missing(cell) and (keeps_blanks or all(is_missing(row[c]) for c in others)):
            return cell
        filled = [one for one in row if not is_missing(one)]
        is_aside = is_prose(filled) or is_total(filled[0] if is_missing(cell) else cell)
        return cell if is_aside else groups[0]

    for number, row in lines:
        yield number, [*row[:place], label(row), *row[place + 1 :]]
