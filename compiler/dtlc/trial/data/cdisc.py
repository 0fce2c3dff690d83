"""What the columns of a CDISC ADaM data set say about which rows belong together."""

from collections import Counter
from itertools import islice

from dtlc.trial.data.cells import distinct
from dtlc.trial.data.headings import Place, with_pair
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.settings.readers import BLANK
from dtlc.trial.settings.values import plain_code, word

RECORDED = {"visit", "visitnum"}


def _values(sheet: Sheet, part: str) -> list[str]:
    cells = distinct(sheet, part) if part in sheet.columns else []
    return [plain_code(cell) for cell in cells if not is_missing(cell)]


def _fullest(sheet: Sheet, part: str, values: list[str]) -> str:
    """The value whose rows have most outcomes, as an example that can be analysed."""
    rows = zip(sheet.columns[part], sheet.columns.get("outcome", ()), strict=False)
    counts = Counter(plain_code(cell) for cell, y in islice(rows, 10_000) if not is_missing(y))
    return max(values, key=counts.__getitem__)


def _picked(sheet: Sheet) -> list[Place]:
    return [place for part, place in sheet.places.items() if part.startswith("where")]


def check_one_analysis_set(sheet: Sheet) -> None:
    """The rows must be of one parameter at one visit."""
    ids = sheet.columns.get("id", ())
    has_one_row_each = bool(ids) and len(set(ids)) == len(ids)
    for part in ("parameter",) if has_one_row_each else ("parameter", "visit"):
        if len(found := _values(sheet, part)) > 1:
            heading = sheet.heading(part)
            example = with_pair("where", sheet.format.where, heading, _fullest(sheet, part, found))
            raise sheet.error(
                None,
                f"{heading} has several values ({', '.join(found[:8])}): set where to pick one, "
                f"as in {example}.",
            )
    # Repeated patients are refused later, with the flag as the remedy where it is one.
    for part in ("population", "analysis_flag") if has_one_row_each or not ids else ("population",):
        flags = {
            BLANK if is_missing(c) else plain_code(c) for c in set(sheet.columns.get(part, ()))
        }
        unflagged = sorted(flags & {"N", "0", BLANK}) if flags != {BLANK} else []
        if unflagged and sheet.places[part].column not in [p.column for p in _picked(sheet)]:
            heading = sheet.heading(part)
            only, every = (
                with_pair("where", sheet.format.where, heading, "|".join(values))
                for values in (sorted(flags - {*unflagged}) or ["Y"], sorted(flags))
            )
            raise sheet.error(
                None,
                f"some rows have {heading} = {' or '.join(unflagged)}. To leave them out, set "
                f"{only}; to analyse them, set {every}.",
            )
    if "visit" in sheet.places and sheet.places["visit"].spelling.startswith("avisit"):
        picked = {word(sheet.header[place.column]) for place in _picked(sheet)}
        if picked & RECORDED and not picked & {"avisit", "avisitn"}:
            example = with_pair(
                "columns", sheet.format.columns, "visit", min(picked & RECORDED).upper()
            )
            raise sheet.error(
                None,
                "where picks the visit as it was recorded, which can lose records that were "
                f"windowed or carried forward. Pick {sheet.heading('visit')}, the analysis visit, "
                f"or confirm with {example}.",
            )


def check_value_or_change(sheet: Sheet) -> None:
    """Adjusted for the baseline, the two have one test and one estimate."""
    is_adjusted = "base" in map(word, sheet.format.covariates)
    if "change" in sheet.columns and sheet.spelling("outcome") == "aval" and not is_adjusted:
        value, change = (
            with_pair("columns", sheet.format.columns, "outcome", sheet.heading(part))
            for part in ("outcome", "change")
        )
        raise sheet.error(
            None,
            f"the outcome may be the value, or its change from baseline: set {value}, or {change}.",
        )
