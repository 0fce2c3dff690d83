"""Read a column cell by cell, once its format is known. A missing cell is NaN."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.settings.values import Unreadable, plain_code, shown, word

ANSWERS = {
    1.0: ("1", "yes", "y", "true", "t", "event"),
    0.0: ("0", "no", "n", "false", "f", "noevent", "censored"),
}


def distinct(sheet: Sheet, part: str) -> list[Any]:
    return list(dict.fromkeys(sheet.cells(part)))


def refusal(sheet: Sheet, part: str, cell: Any, reason: object) -> DtlcError:
    row = next(i for i, other in enumerate(sheet.cells(part)) if other is cell)
    typed = "" if is_missing(cell) else f" = {shown(cell)}"
    return sheet.error(row, f"{sheet.heading(part)}{typed} {reason}")


def column(sheet: Sheet, part: str, read: Callable[[Any], float], required: bool = True) -> Array:
    """Each distinct cell is read once."""
    known = {}
    for cell in distinct(sheet, part):
        try:
            known[cell] = math.nan if is_missing(cell) else read(cell)
            if required and math.isnan(known[cell]):
                raise Unreadable("is missing: fill it in, or remove the row.")
        except Unreadable as reason:
            raise refusal(sheet, part, cell, reason) from None
    return np.fromiter(map(known.__getitem__, sheet.cells(part)), float, len(sheet.rows))


def check(sheet: Sheet, is_wrong: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
    """Refuse the first row that is wrong."""
    if is_wrong.any():
        raise sheet.error(row := int(is_wrong.argmax()), cause(row))


def names_of(sheet: Sheet, part: str, cell: Any) -> set[str]:
    """What a setting may call a cell: its code, and its label if it has one."""
    return {name.casefold() for name in (plain_code(cell), sheet.label(part, cell)) if name}


def answers(sheet: Sheet, part: str, is_reversed: bool = False) -> tuple[Array, str]:
    """1 for an event, 0 for none and NaN if unknown; and how the data spell an event.

    A column that `is_reversed` says who was censored, by any whole number above 0.
    """
    listed_values = {plain_code(value).casefold() for value in sheet.setting("event_values")}
    codes = {plain_code(code).casefold() for code in sheet.codes(part)}
    spelled: dict[float, dict[str, None]] = {0.0: {}, 1.0: {}}

    def answer(names: set[str]) -> float | None:
        if listed_values:
            return float(not listed_values.isdisjoint(names))
        # A label that is an answer outranks its code.
        for name in sorted(names, key=str.isdigit):
            if is_reversed and name in ("event", "censored"):
                return float(name == "event")
            for value, spellings in ANSWERS.items():
                if word(name) in spellings and name[0].isalnum() and "," not in name:
                    return 1 - value if is_reversed else value
        return 0.0 if is_reversed and any(map(str.isdigit, names)) else None

    def read(cell: Any) -> float:
        if codes & (names := names_of(sheet, part, cell)):
            return math.nan
        if (value := answer(names)) is None:
            raise Unreadable(
                "is not yes or no: set event_values to the values that mean an event. If it "
                "stands for no value, list it in missing."
            )
        spelled[value][sheet.label(part, cell) or plain_code(cell)] = None
        return value

    found, heading = column(sheet, part, read, required=False), sheet.heading(part)
    events, others = (list(spelled[value]) for value in (1.0, 0.0))
    if listed_values:
        seen = set().union(*(names_of(sheet, part, cell) for cell in distinct(sheet, part)))
        if not events:
            cause = f"none of event_values is in {heading}, which has {', '.join(others[:8])}"
            raise sheet.error(None, f"{cause}: check them.")
        if absent := sorted(listed_values - seen):
            sheet.alerts.append(
                f"event_values lists {', '.join(absent)}, which no row of {heading} has."
            )
        sheet.notes.append(
            f"In {heading}, these were taken as no event: {', '.join(others[:12]) or 'none'}."
        )
    return found, " or ".join(events[:6]) or "10"[is_reversed]
