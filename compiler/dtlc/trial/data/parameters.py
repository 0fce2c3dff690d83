"""Two outcomes in rows of their own, as ADaM has them, joined into one row for each patient."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from dtlc.errors import DtlcError
from dtlc.trial.data.cdisc import check_one_analysis_set
from dtlc.trial.data.cells import distinct
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.headings import PARTS, Headings, with_pair
from dtlc.trial.data.patients import check_patients
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.data.sorting import NOT_WANTED
from dtlc.trial.settings.values import plain_code, word

EARLY_PARTS = {
    "early": "outcome",
    **{f"early_{part}": part for part in ("time", "end", "event", "censored")},
}
"""Each part of an early outcome, with the one that it plays in that outcome's own test."""
SURVIVAL = ("os", "osdeath", "death", "dth", "overallsurvival")
Read = Callable[[Headings], Sheet]


def read_both_outcomes(read: Read, final: Headings, early_parts: Mapping[str, str]) -> Sheet:
    """`early_parts` are those that the early outcome has in rows of its own."""
    written = final.format
    names = {"parameter", *PARTS["parameter"].split(), word(written.columns.get("parameter", "?"))}
    picked = {key: value for key, value in written.where.items() if word(key) in names}
    others = {key: value for key, value in written.where.items() if key not in picked}
    sheet = read(replace(final, format=replace(written, where=others))) if picked else read(final)
    values = _values(sheet) if "parameter" in sheet.columns else []
    is_named = any(word(key).startswith("early") for key in written.columns)
    has_early = not sheet.columns.keys().isdisjoint(EARLY_PARTS)
    if not (written.early_where or (values and (not has_early or (is_named and values[1:])))):
        return read(final) if picked else sheet
    if not values:
        raise sheet.error(
            None, "early_where needs a column PARAMCD, which names each row's outcome."
        )
    heading = sheet.heading("parameter")
    asked = [value for key, value in written.early_where.items() if word(key) in names]
    early, late = _choose(sheet, values, [*picked.values()], asked)
    where = (
        others
        | {heading: early}
        | {k: v for k, v in written.early_where.items() if word(k) not in names}
    )
    early_format = _for_early(written, early_parts, where)
    in_words = any(code[:1].isalpha() for code in written.early_event_values)
    if in_words and "outcome" in early_parts and "avalc" in map(word, sheet.header):
        # Responses such as CR are in AVALC, and AVAL holds their codes.
        early_format = replace(early_format, columns={"outcome": "AVALC", **early_format.columns})
    own = read(Headings(early_parts, early_format))
    check_one_analysis_set(own)
    parts = {name: part for name, part in EARLY_PARTS.items() if part in own.columns}
    note = f"The early outcome is in the {len(own.rows):,} rows whose {heading} is {early}"
    if late is None:
        own.notes.append(f"{note}.")
        rest = {part: part for part in own.places if part not in parts.values()}
        return replace(own.view(rest | parts), left_out=own.left_out, used=own.used)
    columns = {k: v for k, v in written.columns.items() if not word(k).startswith("early")}
    sheet = read(
        replace(final, format=replace(written, where=others | {heading: late}, columns=columns))
    )
    _join(sheet, own, parts)
    sheet.notes.append(f"{note}, and survival in those of {late}.")
    return sheet


def _values(sheet: Sheet) -> list[str]:
    return sorted({plain_code(c) for c in distinct(sheet, "parameter") if not is_missing(c)})


def _choose(
    sheet: Sheet, values: list[str], picked: list[str], asked: list[str]
) -> tuple[str, str | None]:
    """The early outcome's value, and that of survival if the data have it yet."""

    def among(options: Iterable[str], wanted: Iterable[str]) -> list[str]:
        folded = {word(one) for entry in wanted for one in entry.split("|")}
        return [value for value in options if word(value) in folded]

    is_one = len(picked) == 1 and "|" not in picked[0]
    options = among(values, picked) if picked and not is_one else values
    late = among(values, picked) if is_one else among(options, SURVIVAL)
    early = among(values, asked) if asked else [v for v in options if v not in late]
    if not (late or is_one) and asked:
        late = [value for value in options if value not in early]
    if len(early) == 1 and len(late) <= 1 and early != late:
        return early[0], next(iter(late), None)
    heading = sheet.heading("parameter")
    example = with_pair("where", sheet.format.where, heading, "OS")
    raise sheet.error(
        None,
        f"{heading} has the values {', '.join(values[:8])}. Say which is survival and which is the "
        f"early outcome, as in {example} and early_where = {heading}=PFS.",
    )


def _for_early(
    written: DataFormat, parts: Mapping[str, str], where: Mapping[str, str]
) -> DataFormat:
    """The user's mapping of columns, as it applies to the early outcome's rows."""
    known = {s for spellings in Headings(parts, written).spellings.values() for s in spellings}
    shared = {key: heading for key, heading in written.columns.items() if word(key) in known}
    own = {
        word(key).removeprefix("early") or "outcome": heading
        for key, heading in written.columns.items()
        if word(key).startswith("early")
    }
    return replace(written, where=where, columns=shared | own)


def _join(sheet: Sheet, early: Sheet, parts: Mapping[str, str]) -> None:
    if "id" not in sheet.columns:
        raise sheet.error(None, "a patient's two rows need a column id, such as USUBJID: add it.")
    check_patients(early)

    def ids(one: Sheet) -> list[str]:
        return [plain_code(cell).casefold() for cell in one.cells("id")]

    rows, patients = {key: row for row, key in enumerate(ids(early))}, ids(sheet)
    if strays := sorted(rows[key] for key in rows.keys() - set(patients)):
        raise DtlcError(
            f"{early.error(strays[0], 'the patient has an early outcome')}, and no row for "
            "survival: add one, with no time if it is not known."
        )
    for name, part in parts.items():
        cells: list[Any] = early.columns[part]
        sheet.places[name] = early.places[part]
        sheet.columns[name] = [cells[rows[key]] if key in rows else "" for key in patients]
    sheet.left_out[NOT_WANTED] -= len(early.rows)
    if not sheet.left_out[NOT_WANTED]:
        del sheet.left_out[NOT_WANTED]
    sheet.alerts.extend(alert for alert in early.alerts if alert not in sheet.alerts)
