"""Read the baseline covariates, each as a number or as a category."""

from typing import Any, NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Indices
from dtlc.trial.data.cells import column, distinct, refusal
from dtlc.trial.data.codes import check_codes
from dtlc.trial.data.headers import is_figure
from dtlc.trial.data.numerals import numbers
from dtlc.trial.data.sheets import Sheet, is_missing, say_once
from dtlc.trial.settings.values import plain_code, shown, word

NOT_BASELINES = (
    "arm outcome early exposure time end event censored early_time early_end early_event "
    "early_censored id"
)
FEW_CODES = 12
"""A column with no more whole numbers than this may hold the codes of categories."""


class Covariate(NamedTuple):
    """A missing value is NaN. A category's value is its place among the `levels`."""

    name: str
    values: Array
    levels: tuple[str, ...] | None

    def among(self, rows: Indices) -> "Covariate":
        """A missing number takes the mean of these rows, and a missing category is one more."""
        values, levels = self.values[rows], self.levels
        if not (is_absent := np.isnan(values)).any():
            return self._replace(values=values)
        if levels is not None:
            return Covariate(self.name, np.where(is_absent, len(levels), values), (*levels, "none"))
        mean = 0.0 if is_absent.all() else values[~is_absent].mean()
        return self._replace(values=np.where(is_absent, mean, values))


def read_covariates(sheet: Sheet) -> list[Covariate]:
    names, declared = sheet.setting("covariates"), sheet.format.categorical
    parts = [f"covariates {i + 1}" for i in range(len(names))]
    played = {sheet.places[p].column: p for p in NOT_BASELINES.split() if p in sheet.places}
    for part in parts:
        if (place := sheet.places[part].column) in played:
            raise sheet.error(
                None,
                f"covariates names {sheet.heading(part)}, which is already the column for "
                f"{played[place]}: keep only what was measured before randomisation.",
            )
        played[place] = "another covariate"
    return [
        _read(sheet, part, None if declared is None else word(name) in map(word, declared))
        for part, name in zip(parts, names, strict=True)
    ]


def _read(sheet: Sheet, part: str, is_declared: bool | None) -> Covariate:
    """`is_declared` is None if the settings do not say which covariates are categories."""
    name, cells = sheet.heading(part), [c for c in distinct(sheet, part) if not is_missing(c)]
    texts = [cell for cell in cells if type(cell) is bool or not is_figure(cell)]
    is_coded = bool(sheet.lost_format(part)) or all(sheet.label(part, cell) for cell in cells)
    if is_declared or len(texts) == len(cells) or (is_coded and is_declared is None):
        found = _categories(sheet, part, cells)
        if not (is_declared or is_coded) and (count := len(found.levels or ())) > FEW_CODES:
            raise sheet.error(
                None,
                f"the covariate {shown(name)} holds {count} different texts. If it is a "
                f"measurement, give plain numbers; if not, set categorical = {name}.",
            )
        return found
    if texts:
        raise refusal(
            sheet,
            part,
            texts[0],
            "is not a number, but other values of that covariate are. If it stands for no value, "
            f"list it in missing; if they are all categories, set categorical = {name}.",
        )
    check_codes(sheet, part, values := numbers(sheet, part, required=False))
    seen = np.unique(known := values[~np.isnan(values)])
    are_few = 2 < len(seen) <= min(FEW_CODES, len(known) / 2)
    if is_declared is None and are_few and not (seen % 1).any():
        raise sheet.error(
            None,
            f"the covariate {shown(name)} has only a few whole numbers. If they are codes, set "
            f"categorical = {name}; if they are a measurement, set categorical = none.",
        )
    return Covariate(name, values, None)


def _categories(sheet: Sheet, part: str, cells: list[Any]) -> Covariate:
    names = {plain_code(c).casefold(): sheet.label(part, c) or plain_code(c) for c in cells}
    places = {key: place for place, key in enumerate(sorted(names))}
    values = column(sheet, part, lambda cell: places[plain_code(cell).casefold()], required=False)
    if names:
        say_once(
            sheet.notes, f"The covariate {shown(sheet.heading(part))} was taken as categories."
        )
    return Covariate(sheet.heading(part), values, tuple(names[key] for key in places))


def complete(sheet: Sheet, covariate: Covariate, rows: Indices) -> Covariate:
    """For the patients of one test. None of them is ever left out for a missing value."""
    absent = rows[np.isnan(covariate.values[rows])]
    if len(absent) and sheet.format.missing_covariates != "mean":
        raise _no_value(sheet, covariate.name, absent)
    if len(absent):
        how = "the mean of those in its test"
        how = how if covariate.levels is None else "a category of its own"
        line = f"A missing value of {shown(covariate.name)} was given {how}"
        say_once(sheet.notes, f"{line} (rows without one: {np.isnan(covariate.values).sum():,}).")
    return covariate.among(rows)


def _no_value(sheet: Sheet, name: str, rows: Indices) -> DtlcError:
    others = f", and for {len(rows) - 1:,} more in the same test" if len(rows) > 1 else ""
    return sheet.error(
        int(rows[0]),
        f"the covariate {name} is missing for this patient{others}. Fill it in, or set "
        "missing_covariates = mean, which keeps every patient.",
    )
