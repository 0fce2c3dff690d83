"""A measurement's sizes, means and sums of squares, by stratum, group and stage."""

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.trial.datasets.cells import check
from dtlc.trial.datasets.codes import check_codes
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.numerals import numbers
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.datasets.summaries import Summaries
from dtlc.trial.datasets.unread import check_none_unread
from dtlc.trial.endpoints.contrast import welch_df
from dtlc.trial.endpoints.linear import Cells


def so_far(n: Array, totals: Array, squares: Array | None) -> tuple[Array, Array, Array | None]:
    """From each stage's own to the patients, means and sums of squares by each analysis."""
    sizes = n.cumsum(axis=-1)
    means = totals.cumsum(axis=-1) / sizes.clip(1)
    if squares is None:
        return sizes, means, None
    # Each stage is taken about the mean of those before, so that large values lose no digits.
    before = np.roll(means, 1, axis=-1)
    between = (totals / n.clip(1) - before) ** 2 * n * (sizes - n) / sizes.clip(1)
    return sizes, means, (squares + between).cumsum(axis=-1)


def over_strata(n: Array, means: Array, within: Array | None) -> tuple[Array, Array, Array]:
    """Each group's patients, mean and variance."""
    everyone = n.sum(axis=0)
    overall = (n * means).sum(axis=0) / everyone
    squares = n * (means - overall) ** 2 + (0 if within is None else within)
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


def of_patients(data: Dataset, outcome: Array) -> tuple[Sizes, Array, Array | None]:
    """Each stage's patients, their total, and their sum of squares about its own mean."""
    added = data.patients(outcome, "mean", "sd", "least", "most")
    totals = data.by_stratum(outcome)
    means = (totals / added.by_stratum.clip(1))[data.stratum, data.group, data.stage]
    return added, totals, data.by_stratum((outcome - means) ** 2)


def spread_column(sheet: Sheet) -> str | None:
    """The first that is filled in."""
    parts = (part for part in ("sd", "variance", "se") if part in sheet.columns)
    return next((part for part in parts if not np.isnan(numbers(sheet, part, False)).all()), None)


def of_summaries(data: Dataset) -> tuple[Sizes, Array, Array | None]:
    sheet, rows = data.sheet, Summaries.of(data)
    check_codes(sheet, "mean", mean := numbers(sheet, "mean", required=False))
    check(sheet, np.isnan(mean) & (rows.n > 0), lambda _: "mean is missing: fill it in.")
    totals = rows.n * np.nan_to_num(mean)
    if (part := spread_column(sheet)) is None:
        check_none_unread(sheet, "sd")
        data.notes.append("The data give no sd, so the one in the settings was used.")
        return rows.by_stage(totals)
    spread = numbers(sheet, part, False)
    cause = f"{part} is missing or below 0: give it in every row, or in none."
    check(sheet, ~(spread >= 0) & (rows.n > 1), lambda _: cause)
    check_codes(sheet, part, spread)
    if part == "se":
        data.notes.append("The column se was taken as the standard error of its row's mean.")
    variance = {"sd": spread**2, "variance": spread, "se": rows.n * spread**2}[part]
    return rows.by_stage(totals, (rows.n - 1).clip(0) * np.nan_to_num(variance))


def as_cells(n: Array, means: Array, squares: Array) -> Cells:
    """From [stratum, arm or control]."""
    stratum, group = is_filled = np.nonzero(n)
    none = np.zeros((len(group), 0))
    return Cells(group == 0, stratum, none, means[is_filled], n[is_filled], squares[is_filled])
