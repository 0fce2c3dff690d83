"""Tell a row of data from the other rows that a table holds."""

import difflib
import re
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from dtlc.errors import DtlcError
from dtlc.trial.data.sheets import Sheet, is_blank, is_missing
from dtlc.trial.data.sources import Damaged, Row
from dtlc.trial.settings.readers import BLANK
from dtlc.trial.settings.values import plain_code, word

REMARK, NOT_WANTED, TOTALS = "of remarks", "not picked by where", "of totals"
_TOTAL = re.compile(
    r"(grand|sub)?(totals?|sum)|overall|all(arms|groups|patients|stages)?"
    r"|(grand|overall|group|arm)?(means?|averages?|avg|medians?)(sd|of.*|for.*)?"
)
_STATISTIC = re.compile(
    r"n|count|s\.?d\.?|s(t|td)?\.?dev.*|std|standard(deviation|error)|sem?|var(iance)?"
    r"|min(imum)?|max(imum)?|range"
)
"""These could also be a site or an arm, and count only where little else is possible."""
_CENTRES = frozenset(
    case(name) + end
    for name in ("mean", "average", "avg", "median")
    for case in (str.lower, str.upper, str.title)
    for end in ("", ":", " ", "s")
)
MOST_KINDS = 200
"""Of rows, by arm and stage, from each of which a sample is kept."""
FIGURES = ("n", "events", "mean", "sd", "variance", "se", "exposure", "estimate", "ratio", "z")
PATIENTS = ("outcome", "time", "end", "early", "early_time", "early_end")


def is_prose(filled: Row) -> bool:
    """From a row's cells that are not empty."""
    return len(filled) == 1 and len(str(filled[0]).split()) > 2


def is_total(label: Any) -> bool:
    return isinstance(label, str) and bool(_TOTAL.fullmatch(word(label)))


class Sorter:
    def __init__(self, sheet: Sheet, header: Row, groups: Sequence[str]) -> None:
        self.sheet, self.header = sheet, list(header)
        self.groups = {*map(word, groups), *map(word, sheet.format.arm_codes)}
        self.places = {part: place.column for part, place in sheet.places.items()}
        self.wanted = {
            f"where {i}": {plain_code(value).casefold() or BLANK for value in values.split("|")}
            for i, values in enumerate(sheet.format.where.values(), 1)
        }
        self.seen: dict[str, dict[str, None]] = {part: {} for part in self.wanted}
        self.unmet = {part: values - {BLANK} for part, values in self.wanted.items()}
        sheet.used.update(self.wanted)
        self.deciding = [part for part in ("arm", "stage", *self.wanted) if part in self.places]
        self.key = itemgetter(*(self.places[part] for part in self.deciding))
        self.known: dict[Any, str | None] = {}
        """The reason for each key so far: most rows share their labels with one before."""
        self.has_met_totals, self.first_remark = False, 0

    def is_wanted(self, part: str, cell: Any) -> bool:
        if isinstance(cell, Damaged):
            raise self.sheet.error(None, f"{self.sheet.heading(part)} = {cell} {cell.reason}")
        names = [plain_code(cell), self.sheet.label(part, cell) or plain_code(cell)]
        names += [BLANK] if is_blank(cell) else []
        self.seen[part][names[-1] if is_blank(cell) else names[0]] = None
        met = self.wanted[part].intersection(name.casefold() for name in names)
        self.unmet[part] -= met
        return bool(met)

    def none_wanted(self) -> DtlcError:
        seen = [
            f"{self.sheet.heading(p)} has {', '.join([*own][:8])}" for p, own in self.seen.items()
        ]
        return self.sheet.error(None, f"no row meets where. {'; '.join(seen)}.")

    def check_unmet(self) -> None:
        """A value that no row has may be yet to come, unless it is a word spelt another way."""
        for part, values in self.unmet.items():
            unpicked = sorted({name.casefold() for name in self.seen[part]} - self.wanted[part])
            for value in sorted(values):
                line = f"where asks for {self.sheet.heading(part)} = {value}, which no row has"
                close = difflib.get_close_matches(value, unpicked, 1, 0.75)
                if close and re.findall(r"\d+", value) == re.findall(r"\d+", close[0]):
                    raise self.sheet.error(
                        None, f"{line}. Some have {close[0]}: mend or remove it."
                    )
                if not (value.isascii() or all(map(str.isascii, unpicked))):
                    raise self.sheet.error(
                        None, f"{line}: check the encoding of both files, or remove it."
                    )
                self.sheet.warn(f"{line}.")

    def sort(self, number: int, row: Row) -> str | None:
        """Why the row is left out, if it is."""
        if (key := self.key(row)) in self.known:
            return self.known[key]
        if (found := self.other_kind(row)) is not None:
            self.first_remark = self.first_remark or (number if found == REMARK else 0)
            return found
        wanted = [self.is_wanted(part, row[self.places[part]]) for part in self.wanted]
        found = None if all(wanted) else NOT_WANTED
        if not is_missing(row[self.places["arm"]]):
            self.known[key] = found
            if len(self.known) <= MOST_KINDS:
                self.sheet.samples.append(row)
        return found

    def other_kind(self, row: Row) -> str | None:
        """What the row is, if it is not data."""
        filled = [cell for cell in row if not is_missing(cell)]
        if all(is_missing(row[place]) for place in self.places.values()):
            return "empty in the columns read" if filled else "empty"
        if list(row) == self.header:
            return "repeating the header"
        arm = row[self.places["arm"]]
        labels = [row[self.places["stage"]]] if "stage" in self.places else []
        if word(arm) not in self.groups:
            labels += [arm, *(filled[:1] if is_missing(arm) or "total" in word(filled[0]) else [])]
        kinds = [_TOTAL, _STATISTIC] if self.has_met_totals or is_missing(arm) else [_TOTAL]
        if any(kind.fullmatch(word(c)) for c in labels if isinstance(c, str) for kind in kinds):
            self.has_met_totals = True
            return TOTALS
        return REMARK if is_prose(filled) and word(filled[0]) not in self.groups else None


def footers_of_arms(sheet: Sheet) -> set[int]:
    """Rows that name a real arm, but have "Mean" where a patient's id would be."""
    found: set[int] = set()
    for cells in (sheet.columns.get("id", ()), sheet.asides.get(0, ())):
        if sheet.columns.keys().isdisjoint(PATIENTS) or _CENTRES.isdisjoint(cells):
            continue
        rows = [row for row, cell in enumerate(cells) if str(cell) in _CENTRES]
        # Many of them are a column's ordinary values.
        for row in rows if 3 * len(rows) < len(cells) else ():
            found.add(row)
            for step in (1, -1):
                near = row + step
                while 0 <= near < len(cells) and _STATISTIC.fullmatch(word(cells[near])):
                    found.add(near)
                    near += step
    return found | _named_footers(sheet)


def _named_footers(sheet: Sheet) -> set[int]:
    """The last rows, while they have such as "Mean, Low" or "Group SD" for an id."""
    cells = sheet.columns.get("id") or sheet.asides.get(0) or []
    rows: list[int] = []
    for row in range(len(cells) - 1, max(len(cells) // 2, len(cells) - MOST_KINDS), -1):
        words = re.findall(r"\w+", str(cells[row]).casefold())
        if not any(w in _CENTRES or _STATISTIC.fullmatch(w) for w in words):
            break
        rows.append(row)
    has_mean = any(re.search(r"(?i)\b(mean|average|median)\b", str(cells[row])) for row in rows)
    return set(rows) if has_mean and not sheet.columns.keys().isdisjoint(PATIENTS) else set()


def without_figures(sheet: Sheet) -> set[int]:
    """In a table of summaries or estimates, the rows of arms that had left."""
    figures = {part: sheet.columns[part] for part in FIGURES if part in sheet.columns}
    if not (figures and sheet.columns.keys().isdisjoint(PATIENTS)):
        return set()

    def is_empty(part: str, cell: Any) -> bool:
        return is_missing(cell) or (part == "n" and len(figures) > 1 and plain_code(cell) == "0")

    rows = range(len(sheet.rows))
    return {row for row in rows if all(is_empty(p, cells[row]) for p, cells in figures.items())}
