"""What the columns of a CDISC ADaM data set say about which rows belong together."""

from dtlc.trial.datasets.cells import distinct
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.settings.values import plain_code


def _values(sheet: Sheet, part: str) -> list[str]:
    cells = distinct(sheet, part) if part in sheet.columns else []
    return [plain_code(cell) for cell in cells if not is_missing(cell)]


def check_one_analysis_set(sheet: Sheet) -> None:
    """The rows must be of one parameter at one visit."""
    ids = sheet.columns.get("id", ())
    has_one_row_each = bool(ids) and len(set(ids)) == len(ids)
    for part in ("parameter",) if has_one_row_each else ("parameter", "visit"):
        if len(found := _values(sheet, part)) > 1:
            heading = sheet.heading(part)
            raise sheet.error(
                None,
                f"{heading} has several values ({', '.join(found[:8])}): set where to pick one, "
                f"as in where = {heading}={found[0]}.",
            )
    if {"N", "0"} & set(_values(sheet, "population")):
        heading = sheet.heading("population")
        sheet.alerts.append(
            f"Rows whose {heading} is N were analysed too. To leave them out, set where = "
            f"{heading}=Y."
        )
    outcome = sheet.places.get("outcome")
    if "change" in sheet.columns and outcome and outcome.spelling == "aval":
        sheet.alerts.append(
            "AVAL was analysed, and not the change from baseline. Say which is meant with "
            "columns = outcome=AVAL, or outcome=CHG."
        )
