"""Read a column that says who had an event."""

import difflib
import math
import sys
from typing import Any

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.trial.data.cells import distinct, names_of, refusal
from dtlc.trial.data.codes import LIKELY_CODES, real_values
from dtlc.trial.data.sheets import Sheet, is_blank, is_missing, means_no_value
from dtlc.trial.settings.readers import BLANK
from dtlc.trial.settings.values import plain_code, shown, word

ANSWERS = {
    1.0: ("1", "yes", "y", "true", "t", "event"),
    0.0: ("0", "no", "n", "false", "f", "noevent", "censored"),
}
FATES = {1.0: ("dead", "died", "death", "deceased"), 0.0: ("alive", "living", "survived")}
"""As labels in a column of survival's events."""
NO_RESPONSE = ("sd", "pd", "pr", "stabledisease", "progressivedisease", "partialresponse")
"""RECIST's answers, which are known outcomes."""
FEW_BLANKS = 0.1
"""A column of ones with no more blanks than this is no flag: everyone had the event."""
_CODES = {str(code) for code in LIKELY_CODES}


def answers(sheet: Sheet, part: str, is_reversed: bool = False) -> tuple[Array, str]:
    """1 for an event, 0 for none and NaN if unknown; and how the data spell an event.

    A column that `is_reversed` says who was censored, by any whole number above 0.
    """
    column = Answers(sheet, part, is_reversed)
    known = {cell: column.read(cell) for cell in distinct(sheet, part)}
    column.check(known)
    found = np.fromiter(map(known.__getitem__, sheet.cells(part)), float, len(sheet.rows))
    return found, " or ".join(column.spelled(known, 1)[:6]) or "10"[is_reversed]


class Answers:
    def __init__(self, sheet: Sheet, part: str, is_reversed: bool) -> None:
        self.sheet, self.part, self.is_reversed = sheet, part, is_reversed
        self.heading = sheet.heading(part)
        self.events, self.others = (
            {plain_code(value).casefold() for value in sheet.setting(name)}
            for name in ("event_values", "no_event_values")
        )
        self.missing = {plain_code(code).casefold() for code in sheet.codes(part)}
        if both := sorted(self.others & (self.events | self.missing)):
            raise DtlcError(
                f"no_event_values lists {both[0]}, and so does event_values or missing: keep one."
            )

    def names(self, cell: Any) -> set[str]:
        return {BLANK} if is_blank(cell) else names_of(self.sheet, self.part, cell)

    def name(self, cell: Any) -> str:
        return BLANK if is_blank(cell) else self.sheet.label(self.part, cell) or plain_code(cell)

    def spelled(self, known: dict[Any, float], value: float) -> list[str]:
        names = (self.name(cell) for cell in known if known[cell] == value)
        return list({name.casefold(): name for name in names}.values())

    def read(self, cell: Any) -> float:
        if (is_event := self.events & self.names(cell)) or self.others & self.names(cell):
            return float(bool(is_event))
        if is_missing(cell):
            return math.nan
        if self.events:
            self._check_is_none(cell)
            return 0.0
        label, code = self._meaning(self.sheet.label(self.part, cell)), plain_code(cell)
        if (value := self._meaning(code) if label is None else label) is None:
            if self.is_reversed and code.isdigit():
                return 0.0
            raise self._refusal(
                cell,
                "is not yes or no: set event_values to the values that mean an event. If it "
                "stands for no value, list it in missing.",
            )
        return value

    def _meaning(self, name: str | None) -> float | None:
        if not name or not name[0].isalnum() or "," in name:
            return None
        if self.is_reversed and word(name) in ("event", "censored"):
            return float(word(name) == "event")
        for value, spellings in ANSWERS.items():
            if word(name) in spellings:
                return 1 - value if self.is_reversed else value
        return None

    def _refusal(self, cell: Any, reason: str) -> DtlcError:
        label = self.sheet.label(self.part, cell)
        return refusal(self.sheet, self.part, cell, f"({label}) {reason}" if label else reason)

    def _check_is_none(self, cell: Any) -> None:
        """Of a value that is not among the events."""
        is_doubtful = means_no_value(self.name(cell))
        # A blank that means no event leaves the other values to be read as usual.
        is_unlisted = self.others - {BLANK} and self._meaning(self.name(cell)) != 0
        if is_doubtful or is_unlisted:
            raise self._refusal(
                cell,
                f"may mean no event, or that the outcome is not known: set missing = "
                f"{self.name(cell)}, or list it in no_event_values.",
            )

    def check(self, known: dict[Any, float]) -> None:
        events, others = self.spelled(known, 1), self.spelled(known, 0)
        if self.events and not events:
            cause = f"none of event_values is in {self.heading}, which has {', '.join(others[:8])}"
            raise self.sheet.error(None, f"{cause}: check them.")
        self._check_flag(known, events, others)
        if "rpytools" in sys.modules and known and all(type(cell) is bool for cell in known):
            cause = f"{self.heading} came from R as a logical, in which NA may have become TRUE"
            raise self.sheet.error(None, f"{cause}: give as.numeric() of it.")
        if not self.events:
            self._check_codes(known)
            return
        if absent := sorted(self.events - set[str]().union(*map(self.names, known))):
            self.sheet.warn(f"No row of {self.heading} has the event {', '.join(absent)}.")
        self._check_others(others, absent)
        self.sheet.notes.append(
            f"In {self.heading}, these were taken as no event: {', '.join(others[:12]) or 'none'}."
        )

    def _check_others(self, others: list[str], absent: list[str]) -> None:
        """Ask about a value that is no event only by default, and could be something else."""
        if self.others - {BLANK}:
            return
        unlisted = [n for n in others if n.casefold() not in self.others and self._meaning(n) != 0]
        if unlisted and (accented := [event for event in absent if not event.isascii()]):
            raise self.sheet.error(
                None,
                f"no row of {self.heading} has the event {accented[0]}, which may be spelt "
                f"otherwise in this file's encoding or the trial file's. If none of "
                f"{', '.join(unlisted[:12])} is an event, list them in no_event_values.",
            )
        # With a time, any other way of leaving is a censoring.
        has_several = len(others) > 1 and self.part == "outcome"
        for name in unlisted:
            is_word = not name.isdecimal() and word(name) not in (*NO_RESPONSE, *FATES[0])
            is_misspelt = difflib.get_close_matches(name.casefold(), self.events, 1, 0.75)
            # A 9 is the next step of a scale that has an 8.
            is_code = name in _CODES and not (name == "9" and "8" in others)
            is_code = is_code and real_values(self.sheet).isdisjoint(("all", name))
            is_other_word = is_word and (has_several or (is_misspelt and len(others) > 1))
            if is_code or is_other_word:
                raise self.sheet.error(
                    None,
                    f"{self.heading} = {shown(name)} may not mean that there was no event. List "
                    "any event in event_values, any unknown outcome in missing, and the rest in "
                    f"no_event_values. They are among {', '.join(others[:12])}.",
                )

    def _check_flag(self, known: dict[Any, float], events: list[str], others: list[str]) -> None:
        """A flag has one value and blanks, which would all be left out."""
        yes, no = (others, events) if self.is_reversed and not self.events else (events, others)
        blanks = [cell for cell in known if is_blank(cell) and math.isnan(known[cell])]
        if yes and blanks and not no and BLANK not in self.missing:
            meaning = "patients with no event, such as non-responders: if so, set no_event_values"
            if yes is others:
                meaning = "patients with an event: if so, set event_values"
            doubt = (
                f"{self.heading} has only {yes[0]} and blanks. The blanks may be {meaning} = "
                "blank. If their outcome is not known, set missing = blank."
            )
            cells = self.sheet.cells(self.part)
            if sum(map(is_blank, cells)) > FEW_BLANKS * len(cells) or yes[0] != "1":
                raise self.sheet.error(None, doubt)
            self.sheet.notes.append(doubt)

    def _check_codes(self, known: dict[Any, float]) -> None:
        """With no setting, 1 is the event only while the file says nothing against that."""
        cells = [
            cell for cell in known if not is_missing(cell) and not self.others & self.names(cell)
        ]
        ask = "set event_values to the values that mean an event."
        is_coded = any(plain_code(cell).isdigit() for cell in cells)
        if (
            (name := self.sheet.lost_format(self.part))
            and is_coded
            and word(self.heading) != "cnsr"
        ):
            cause = f"{self.heading} has the SAS format {name}, whose labels are in no data file"
            raise self.sheet.error(None, f"{cause}: {ask}")
        labels = {cell: self.sheet.label(self.part, cell) for cell in cells}
        by_code = [cell for cell in cells if self._meaning(labels[cell]) is None]
        is_turned = any(
            self._meaning(plain_code(cell)) != known[cell] for cell in cells if cell not in by_code
        )
        is_survival = self.part in ("event", "censored")
        fates = {cell: _fate(labels[cell]) if is_survival else None for cell in by_code}
        for cell in by_code:
            if is_turned or fates[cell] == 1 - known[cell]:
                raise self._refusal(
                    cell, f"is in a column whose labels are at odds with its codes: {ask}"
                )
        is_clear = any(cell not in by_code or fates[cell] is not None for cell in cells)
        doubtful = [cell for cell in by_code if labels[cell] and known[cell] == 1]
        if doubtful and not is_clear:
            raise self._refusal(
                doubtful[0], f"has the usual code of an event, but may be none: {ask}"
            )


def _fate(label: str | None) -> float | None:
    return next((value for value, words in FATES.items() if word(label or "") in words), None)
