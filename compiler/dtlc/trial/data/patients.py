"""A patient counts once."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from dtlc.runtime.arrays import Indices
from dtlc.trial.data.clusters import check_independent
from dtlc.trial.data.headings import with_pair
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.settings.values import plain_code, shown, word

_ID_HEADING = re.compile(
    r".*(id|no|nr|num|number|code|key|identifier)\.?|(pat|pt|subj|partic|record|case|person|mrn).*"
)
_CODE = re.compile(r"[\w#/ -]*\d[\w#/ -]*")
_DATE = re.compile(r"\d+[/-]\d+[/-]\d+|\d\d?[a-zA-Z]{3}\d+")
MOST_LIKELY_IDS = 3


def check_id_column(sheet: Sheet) -> None:
    """A column Study ID may number the patients, or, as in CDISC, name the study."""
    place = sheet.places.get("id")
    if place and place.spelling == "studyid" and "id" not in sheet.headings.named:
        values = {plain_code(row[place.column]) for row in sheet.samples} - {""}
        if len(values) <= max(1, len(sheet.samples) // 20) or sheet.heading("id") == "STUDYID":
            del sheet.places["id"]


def likely_ids(sheet: Sheet) -> list[int]:
    """With no column for the id: those that tell the first rows apart, as an id would."""
    if "id" in sheet.places or sheet.headings.lacks("id"):
        return []
    read, found = {place.column for place in sheet.places.values()}, []
    for column in (c for c in range(len(sheet.header)) if c not in read):
        rows = dict.fromkeys(tuple(str(row[c]) for c in (column, *read)) for row in sheet.samples)
        codes = [plain_code(row[0]) for row in rows if not is_missing(row[0])]
        is_named = bool(_ID_HEADING.fullmatch(word(sheet.header[column])))
        if len(codes) < 4 or len(set(codes)) < (0.6 if is_named else 0.9) * len(rows):
            continue
        is_coded = sum(bool(_CODE.fullmatch(c)) and not _DATE.match(c) for c in codes) > 0.9 * len(
            codes
        )
        if is_named or (is_coded and (column == 0 or _is_serial(codes))):
            found.append(column)
    return found[:MOST_LIKELY_IDS]


def _is_serial(codes: Sequence[str]) -> bool:
    """Whole numbers may be measurements, unless they rise, fill their range, or are long."""
    if not all(map(str.isdecimal, codes)):
        return not any(code.startswith("-") for code in codes)
    numbers = [*map(int, codes)]
    rises = sum(a <= b for a, b in pairwise(numbers)) > 0.9 * (len(numbers) - 1)
    is_long = len(set(map(len, codes))) == 1 and len(codes[0]) > 4
    return rises or is_long or max(numbers) - min(numbers) < 1.2 * len(numbers)


def join_ids(sheet: Sheet) -> None:
    """Make one id of several columns."""
    parts = [part for part in sheet.columns if part.split()[0] == "id"]
    if len(parts) > 1:
        rows = zip(*map(sheet.cells, parts), strict=True)
        sheet.columns["id"] = [
            None if any(map(is_missing, row)) else "/".join(map(plain_code, row)) for row in rows
        ]


def check_patients(sheet: Sheet, within: Indices | None = None) -> None:
    """Each patient appears once, or once within each analysis, and is independent of the rest."""
    if "id" in sheet.columns:
        _check_ids(sheet, within)
    check_independent(sheet)
    if "id" not in sheet.columns:
        _check_likely_ids(sheet)


def _check_ids(sheet: Sheet, within: Indices | None) -> None:
    keys: list[Any] = list(map(str.casefold, map(str.strip, map(str, sheet.cells("id")))))
    if totals := (ids := set(keys)) & {"total", "totals", "grand total"}:
        raise sheet.error(keys.index(totals.pop()), "it is a row of totals: remove it.")
    if keys and is_missing(keys[-1]) and not any(map(is_missing, keys[: len(keys) // 2])):
        raise sheet.error(
            len(keys) - 1,
            "the last rows have no id. If they are means or totals, remove them; if they are "
            "patients, give them ids.",
        )
    if len(ids) == len(keys):
        return
    keys = [None if is_missing(key) else key for key in keys]
    if within is not None:
        keys = [key and (key, j) for key, j in zip(keys, within.tolist(), strict=True)]
    if (pair := first_repeat(keys)) is not None:
        earlier, row = pair
        cause = f"the patient id {shown(sheet.columns['id'][row])} is repeated from row"
        raise sheet.error(row, f"{cause} {sheet.rows[earlier]}: {_remedy(sheet, keys)}")


def first_repeat(keys: Sequence[Any]) -> tuple[int, int] | None:
    """The rows of the first key that comes again. None is no key."""
    first: dict[Any, int] = {}
    for row, key in enumerate(keys):
        if key is not None and first.setdefault(key, row) != row:
            return first[key], row
    return None


def _remedy(sheet: Sheet, keys: list[Any]) -> str:
    def with_part(part: str) -> list[tuple[Any, str]]:
        return list(zip(keys, map(plain_code, sheet.columns.get(part, ())), strict=False))

    flagged = [key for key, flag in with_part("analysis_flag") if flag in ("Y", "1")]
    if flagged and first_repeat(flagged) is None:
        heading = sheet.heading("analysis_flag")
        example = with_pair("where", sheet.format.where, heading, "Y")
        return f"{heading} marks one row of each to analyse, so set {example}."
    usual = "give each patient one row and an id of their own, or set where."
    own = sheet.heading("id")
    for part in ("site", "arm"):
        pairs = [pair if pair[0] else None for pair in with_part(part)]
        if pairs and first_repeat(pairs) is None and "id 2" not in sheet.columns:
            example = with_pair(
                "columns", sheet.format.columns, "id", f"{sheet.heading(part)}+{own}"
            )
            return f"{usual} If each {part} numbers its own patients, set {example}."
    return (
        f"{usual} If it takes several columns to identify a patient, give them in columns, as "
        f"id=site+{own}; if none does, id=none."
    )


def _check_likely_ids(sheet: Sheet) -> None:
    """Rows that agree in a likely id, and in all that is read, are surely one patient."""
    for column in sheet.likely_ids:
        cells = sheet.asides[column]
        if len(set(cells)) == len(cells):
            continue
        rows = zip(cells, *sheet.columns.values(), strict=True)
        keys = [None if is_missing(row[0]) else tuple(map(str, row)) for row in rows]
        if (pair := first_repeat(keys)) is not None:
            heading, filled = sheet.header[column], [key for key in keys if key]
            example = with_pair("columns", sheet.format.columns, "id", heading or "NAME")
            raise sheet.error(
                pair[1],
                f"{shown(heading) if heading else 'the column with no heading'} looks like a "
                f"patient id, and this row repeats row {sheet.rows[pair[0]]} (repeats: "
                f"{len(filled) - len(set(filled)):,}). Remove them, and set {example}. If they are "
                "different patients, say id=none.",
            )
