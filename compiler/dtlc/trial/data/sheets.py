"""A table's columns, by the part that each plays."""

import datetime
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, SupportsInt

from dtlc.errors import DtlcError
from dtlc.trial.data.code_pages import doubt
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.headings import Headings, Place
from dtlc.trial.data.sources import Damaged, Row, Source
from dtlc.trial.settings.values import plain_code, word

R_MISSING = (-(2**31), -(2**63))
"""R's NA, as it arrives in a column of integers."""
BLANKS = frozenset(["", "na", "<na>", "nan", "nat", ".", *map(str, R_MISSING), "-2147483648.0"])
MISSING = BLANKS | {"n/a", "#n/a", "null", "missing", "-", "–", "—", "?"}
LABELS = ("arm", "stage", "id", "where")
COUNTS = ("n", "events")
"""Neither these nor the labels can be missing, so a code for no value is a value in them."""
_NO_VALUE = re.compile(
    r"(data|value|system)?(missing|unknown)(data|value)?|unk|refused|skipped|pending|na|nd"
    r"|(dont|donot)know|no(answer|data|value)|notyetknown"
    r"|not(known|done|applicable|available|assessed|asked|answered|measured|recorded|collected)"
)
"""Words that can only mean that there is no outcome."""


@dataclass(frozen=True)
class Sheet:
    """`rows` has the number by which a reader would find each row."""

    name: str
    fingerprint: str
    source: Source
    headings: Headings
    header: list[str]
    places: dict[str, Place]
    columns: dict[str, list[Any]]
    rows: list[int]
    total: int = 0
    """All the rows but the header."""
    asides: dict[int, list[Any]] = field(default_factory=dict)
    """By place: columns that play no part, but may tell a patient or a footer."""
    likely_ids: list[int] = field(default_factory=list)
    samples: list[Row] = field(default_factory=list)
    """Whole rows: the first ones, and one of each arm."""
    distinct: dict[str, tuple[list[Any], list[Any]]] = field(default_factory=dict)
    """For each part asked about: its cells, and each of their values once."""
    absent: set[int] = field(default_factory=set)
    """The numbers of the rows that stand for patients who have no row at the chosen visit."""
    not_concurrent: dict[tuple[str, str, int], list[int]] = field(default_factory=dict)
    """By arm, control and analysis: the numbers of the control's rows that its test leaves out."""
    cluster_doubts: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    coded: dict[str, dict[str, None]] = field(default_factory=dict)
    """For each code in missing: the parts in which it was met."""
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each part that holds measurements: the values that would not stand apart."""
    used: set[str] = field(default_factory=set)
    alerts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """These grow as the columns are read. `used` has parts, and settings."""

    def error(self, row: int | None, cause: str) -> DtlcError:
        place = self.name if row is None else f"{self.name}, row {self.rows[row]}"
        return DtlcError(f"{place}: {cause}{doubt(self.source.code_page, cause)}")

    def warn(self, line: str) -> None:
        say_once(self.alerts, line)

    def leave_out(self, reason: str, rows: SupportsInt) -> None:
        self.left_out[reason] += int(rows)

    def drop(self, reason: str, rows: Collection[int]) -> None:
        """Rows are counted from 0."""
        if rows:
            self.leave_out(reason, len(rows))
            for cells in (self.rows, *self.columns.values(), *self.asides.values()):
                cells[:] = [cell for row, cell in enumerate(cells) if row not in rows]

    def view(self, parts: Mapping[str, str], rows: Sequence[int] | None = None) -> "Sheet":
        """Some rows, in which each of these parts is played by the column of another."""

        def some(cells: list[Any]) -> list[Any]:
            return list(cells) if rows is None else [cells[row] for row in rows]

        places = {
            part: Place(self.places[was].column, self.places[was].spelling.removeprefix("early"))
            for part, was in parts.items()
        }
        return replace(
            self,
            places=places,
            columns={part: some(self.columns[was]) for part, was in parts.items()},
            rows=some(self.rows),
            asides={place: some(cells) for place, cells in self.asides.items()},
            distinct={},
            left_out=Counter(),
            used=set(),
        )

    def written(self, **changes: Any) -> "Sheet":
        """The same cells, under other settings."""
        return replace(
            self, headings=replace(self.headings, format=replace(self.format, **changes))
        )

    def heading(self, part: str) -> str:
        return self.header[self.places[part].column]

    def spelling(self, part: str) -> str:
        """Which of its names the part goes by. Empty if there is no such column."""
        return self.places[part].spelling if part in self.places else ""

    @property
    def format(self) -> DataFormat:
        return self.headings.format

    def setting(self, name: str) -> Any:
        """One that only some data use, so that the rest can be pointed out."""
        self.used.add(name)
        return getattr(self.format, name)

    def choose(self, *parts: str) -> str:
        """Of parts that say the same thing, the one that is there, or that a setting names."""
        found = [part for part in parts if part in self.columns]
        found = [part for part in found if part in self.headings.named] or found
        if len(found) > 1:
            both = " and ".join(map(self.heading, found))
            raise self.error(
                None,
                f"there are both {both}: choose with columns = "
                f"{found[0]}={self.heading(found[0])}.",
            )
        return found[0]

    def label(self, part: str, cell: Any) -> str | None:
        return self.source.labels.get(self.places[part].column, {}).get(plain_code(cell))

    def lost_format(self, part: str) -> str | None:
        """The SAS format that would say what the column's codes mean."""
        return self.source.formats.get(self.places[part].column)

    def codes(self, part: str) -> tuple[str, ...]:
        """A code may be for one column alone, as in status=9."""
        if part.split()[0] in (*LABELS, *COUNTS):
            return ()
        own, entries = {"", word(part), word(self.heading(part))}, self.format.missing
        pairs = (entry.rpartition("=") for entry in entries)
        return tuple(code for column, _, code in pairs if word(column) in own)

    def cells(self, part: str) -> list[Any]:
        """With "missing" for each code for no value: the user's, and those labelled so."""
        cells, codes = self.columns[part], {plain_code(c).casefold() for c in self.codes(part)}
        if part in self.used:
            return cells
        self.used.add(part)
        if codes and (split := set(map(",".join, pairwise(self.codes(part)))).intersection(cells)):
            code = split.pop()
            cause = f"missing = {code} is two codes, but {self.heading(part)} holds it as one"
            raise self.error(None, f"{cause}: write {code.replace(',', '.')}.")
        if codes or self.places[part].column in self.source.labels:
            absent = {cell for cell in dict.fromkeys(cells) if self._is_absent(part, cell, codes)}
            cells[:] = ["missing" if cell in absent else cell for cell in cells]
        if self.source.sheet is not None and Damaged in map(type, cells):
            row = list(map(type, cells)).index(Damaged)
            raise self.error(row, f"{self.heading(part)} = {cells[row]} {cells[row].reason}")
        return cells

    def _is_absent(self, part: str, cell: Any, codes: set[str]) -> bool:
        label = self.label(part, cell) or ""
        names = {plain_code(cell).casefold(), label.casefold()}
        if isinstance(cell, datetime.date):
            names.add(cell.isoformat()[:10])
        if not codes.isdisjoint(names):
            if (code := plain_code(cell)) in self.format.missing:
                self.coded.setdefault(code, {})[part] = None
            return True
        if plain_code(cell) in ("0", "1"):
            # These are the usual answers, and "Not done" can be one.
            return False
        meant = (*self.format.event_values, *self.format.no_event_values, *self.format.levels)
        if part.split()[0] in (*LABELS, *COUNTS, "strata") or names & {v.casefold() for v in meant}:
            return False
        if is_absent := means_no_value(label):
            self.notes.append(
                f"{self.heading(part)} = {plain_code(cell)} is labelled {label}, so it was taken "
                "as no value."
            )
        return is_absent


def say_once(lines: list[str], line: str) -> None:
    if line not in lines:
        lines.append(line)


def means_no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(word(text).replace(".", "")))


def is_missing(cell: Any) -> bool:
    return cell is None or (str(cell).strip().casefold() in MISSING and type(cell) is not Damaged)


def is_blank(cell: Any) -> bool:
    """As an empty cell is written by one program or another."""
    return cell is None or (str(cell).strip().casefold() in BLANKS and type(cell) is not Damaged)
