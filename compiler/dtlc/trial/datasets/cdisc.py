"""What the columns of a CDISC ADaM data set say about which rows belong together."""

from collections import Counter
from itertools import islice

from dtlc.trial.datasets.cells import distinct
from dtlc.trial.datasets.headings import Place, with_pair
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.settings.readers import BLANK
from dtlc.trial.settings.values import plain_code, word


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
            sheet.alerts.append(
                f"Rows whose {heading} is {' or '.join(unflagged)} were analysed too. To leave "
                f"them out, set {with_pair('where', sheet.format.where, heading, 'Y')}."
            )
    if "visit" in sheet.places and sheet.places["visit"].spelling.startswith("avisit"):
        picked = {word(sheet.header[place.column]) for place in _picked(sheet)}
        if picked & {"visit", "visitnum"} and not picked & {"avisit", "avisitn"}:
            sheet.alerts.append(
                f"where picks the visit as it was recorded, and not {sheet.heading('visit')}, the "
                "analysis visit. That can lose records that were windowed or carried forward."
            )
    outcome = sheet.places.get("outcome")
    if "change" in sheet.columns and outcome and outcome.spelling == "aval":
        sheet.alerts.append(
            "AVAL was analysed, and not the change from baseline. Say which is meant with "
            "columns = outcome=AVAL, or outcome=CHG."
        )
