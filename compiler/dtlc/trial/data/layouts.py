"""Tables in which a row leaves out what another row says: merged cells, and REDCap's events."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from dtlc.trial.data.headings import HINTS, with_pair
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.data.sorting import Sorter
from dtlc.trial.data.sources import Damaged, Line, Row
from dtlc.trial.settings.readers import BLANK
from dtlc.trial.settings.values import plain_code, shown

SHARED = ("arm", "stage", "id", "strata", "where", "analysis_date", "site", "parameter", "visit")
"""Parts of which many rows can truly have one value."""
BY_EVENT = ("outcome", "early", "change", "exposure", "time", "end", "event", "censored")


def unmerged(sheet: Sheet, lines: Iterable[Line]) -> Iterable[Line]:
    """A label that is merged down a column is that of each row. A merged figure is refused."""
    parts = {place.column: part.split()[0] for part, place in sheet.places.items()}
    merges = [m for m in sheet.source.merged if len(m.rows) > 1 and m.columns[0] in parts]
    if not merges:
        return lines
    rows = {number: [*row, *[""] * (len(sheet.header) - len(row))] for number, row in lines}
    last = max(rows, default=0)
    for merge in (merge for merge in merges if merge.rows[0] in rows):
        value = rows[merge.rows[0]][column := merge.columns[0]]
        if parts[column] not in SHARED and not is_missing(value):
            value = Damaged(str(value), "is merged over several rows: give each row its own.")
        for number in range(merge.rows[1], min(merge.rows[-1], last) + 1):
            # pandas declares an .ods merge too long, over the next group's own label.
            if parts[column] in SHARED and rows[number][column] not in ("", value):
                break
            # A merge may run on over rows that hold nothing else.
            if not all(map(is_missing, rows[number])):
                rows[number][column] = value
    return rows.items()


def may_have_rows_by_event(sheet: Sheet) -> bool:
    """Whether a patient may have several rows, with the arm on only some of them."""
    if "id" not in sheet.places:
        return False
    is_redcap = "visit" in sheet.places and sheet.places["visit"].spelling == "redcapeventname"
    return is_redcap or _leaves_arm_out(sheet, sheet.samples)


def _leaves_arm_out(sheet: Sheet, rows: Sequence[Row]) -> bool:
    arm, ids = sheet.places["arm"].column, _id_columns(sheet)
    if not (unnamed := {_id(row, ids) for row in rows if is_missing(row[arm])} - {None}):
        return False
    return any(_id(row, ids) in unnamed for row in rows if not is_missing(row[arm]))


def by_patient(sheet: Sheet, lines: list[Line], sorter: Sorter) -> Iterable[Line]:
    """One row for each patient. A `where` on the event says which rows give the outcome."""
    if not _leaves_arm_out(sheet, [row for _, row in lines]):
        return lines
    ids, patients, found = _id_columns(sheet), dict[Any, list[Line]](), []
    for number, row in lines:
        if (key := _id(row, ids)) is None or (key not in patients and sorter.other_kind(row)):
            found.append((number, row))
        else:
            patients.setdefault(key, []).append((number, row))
    picks = {
        p: sorter.places[p] for p in sorter.wanted if _is_by_event(sorter, p, patients.values())
    }
    picked = {
        number
        for number, row in lines
        if all(sorter.is_wanted(part, row[place]) for part, place in picks.items())
    }
    if not picked:
        raise sorter.none_wanted()
    # Each of REDCap's arms has its own name for an event, so a where may list several.
    if sorter.places.get("visit") not in picks.values():
        _check_one_event(sheet, [row for n, row in lines if n in picked and _id(row, ids)])
    # A patient who lacks the event has a missing outcome, and is not left out.
    fixed = {sorter.places["visit"]: ""} if "visit" in sorter.places else {}
    fixed |= {place: min(sorter.wanted[part]) for part, place in picks.items()}
    needed = [place for part, place in sorter.places.items() if part in ("arm", *BY_EVENT)]
    for rows in patients.values():
        joined, own = list(rows[0][1]), [line for line in rows if line[0] in picked]
        for part, place in sorter.places.items():
            is_fixed, source = place in fixed, own if part in BY_EVENT else rows
            joined[place] = fixed[place] if is_fixed else _one_value(sheet, part, source)
        sheet.leave_out("joined to the patient's first row", len(rows) - 1)
        if all(is_missing(joined[place]) for place in needed):
            sheet.leave_out("with no arm and no outcome", 1)
        else:
            found.append((rows[0][0], joined))
    return sorted(found, key=itemgetter(0))


def _is_by_event(sorter: Sorter, part: str, patients: Iterable[list[Line]]) -> bool:
    """Whether a `where` picks among a patient's rows, and not among patients."""
    place, takes_blank = sorter.places[part], BLANK in sorter.wanted[part]
    return place == sorter.places.get("visit") or any(
        len({plain_code(r[place]) for _, r in rows if takes_blank or not is_missing(r[place])}) > 1
        for rows in patients
    )


def _check_one_event(sheet: Sheet, rows: list[Row]) -> None:
    """Else one patient's baseline could stand beside another's outcome."""
    for part in ("outcome", "early"):
        if part in sheet.places and "visit" in sheet.places:
            own, visit = (sheet.places[name].column for name in (part, "visit"))
            events = list({plain_code(row[visit]): 0 for row in rows if not is_missing(row[own])})
            if len(events) > 1:
                example = with_pair("where", sheet.format.where, sheet.heading("visit"), events[-1])
                raise sheet.error(
                    None,
                    f"{sheet.heading(part)} is filled in at several events "
                    f"({', '.join(events[:8])}): pick one, as in {example}.",
                )


def _id_columns(sheet: Sheet) -> list[int]:
    return [place.column for part, place in sheet.places.items() if part.split()[0] == "id"]


def _id(row: Row, columns: list[int]) -> tuple[str, ...] | None:
    cells = [row[column] for column in columns]
    return None if any(map(is_missing, cells)) else tuple(plain_code(c).casefold() for c in cells)


def _one_value(sheet: Sheet, part: str, rows: list[Line]) -> Any:
    place = sheet.places[part].column
    values = {plain_code(r[place]): (n, r[place]) for n, r in rows if not is_missing(r[place])}
    if len(values) > 1 and part not in HINTS:
        (here, first), (there, second), *_ = values.values()
        raise sheet.error(
            None,
            f"one patient has {sheet.heading(part)} = {shown(first)} in row {here}, and "
            f"{shown(second)} in row {there}: keep one, or set where.",
        )
    return next((cell for _, cell in values.values()), "")
