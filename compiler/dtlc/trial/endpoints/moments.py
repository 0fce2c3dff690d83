"""A measurement's sizes, means and sums of squares, by stratum and group."""

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.trial.data.cells import check
from dtlc.trial.data.codes import check_codes
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.numerals import numbers
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.summaries import Summaries
from dtlc.trial.data.unread import check_none_unread
from dtlc.trial.endpoints.contrast import welch_df
from dtlc.trial.endpoints.linear import Cells


def in_strata(rows: Rows) -> tuple[Array, Array, Array | None]:
    """By [stratum, group]: the patients, their mean, and any sum of squares about it."""
    n = rows.totals(rows.n)
    means = rows.totals(rows.n * rows.outcome) / n.clip(1)
    if "squares" not in rows.values:
        return n, means, None
    between = rows.n * (rows.outcome - means[rows.stratum, rows.group]) ** 2
    return n, means, rows.totals(rows.values["squares"] + between)


def over_strata(n: Array, means: Array, within: Array | None) -> tuple[Array, Array, Array | None]:
    """Each group's patients, mean and variance."""
    everyone = n.sum(axis=0)
    overall = (n * means).sum(axis=0) / everyone
    if within is None:
        return everyone, overall, None
    squares = n * (means - overall) ** 2 + within
    return everyone, overall, squares.sum(axis=0) / (everyone - 1).clip(1)


def weighted_difference(
    n: Array, means: Array, within: Array | None, planned: Array
) -> tuple[float, float, float]:
    """From [stratum, group]: the weighted difference, with one variance for each group."""
    free = (n - 1).clip(0).sum(axis=0)
    own = planned if within is None else within.sum(axis=0) / free.clip(1)
    weights = n.prod(axis=1) / n.sum(axis=1).clip(1)
    parts = (weights / weights.sum()) ** 2 @ (own / n.clip(1))
    estimate = weights @ (means[:, 0] - means[:, 1]) / weights.sum()
    return estimate, parts.sum(), float(welch_df(parts, free + 1))


def spread_column(sheet: Sheet) -> str | None:
    """The first that is filled in."""
    parts = (part for part in ("sd", "variance", "se") if part in sheet.columns)
    return next((part for part in parts if not np.isnan(numbers(sheet, part, False)).all()), None)


def read_summaries(data: Dataset) -> Rows:
    """The outcome of each is its mean."""
    sheet, rows = data.sheet, Summaries.of(data)
    check_codes(sheet, "mean", mean := numbers(sheet, "mean", required=False))
    check(sheet, np.isnan(mean) & (rows.n > 0), lambda _: "mean is missing: fill it in.")
    totals = rows.n * np.nan_to_num(mean)
    if (part := spread_column(sheet)) is None:
        check_none_unread(sheet, "sd")
        data.notes.append("The data give no sd, so the one in the settings was used.")
        n, totals, _ = rows.by_stage(totals)
        return Rows.of_summaries(data, n, outcome=totals / n.clip(1))
    spread = numbers(sheet, part, False)
    cause = f"{part} is missing or below 0: give it in every row, or in none."
    check(sheet, ~(spread >= 0) & (rows.n > 1), lambda _: cause)
    check_codes(sheet, part, spread)
    if part == "se":
        data.notes.append("The column se was taken as the standard error of its row's mean.")
    variance = {"sd": spread**2, "variance": spread, "se": rows.n * spread**2}[part]
    n, totals, squares = rows.by_stage(totals, (rows.n - 1).clip(0) * np.nan_to_num(variance))
    assert squares is not None
    return Rows.of_summaries(data, n, outcome=totals / n.clip(1), squares=squares)


def as_cells(n: Array, means: Array, squares: Array) -> Cells:
    """From [stratum, arm or control]."""
    stratum, group = is_filled = np.nonzero(n)
    none = np.zeros((len(group), 0))
    return Cells(group == 0, stratum, none, means[is_filled], n[is_filled], squares[is_filled])
