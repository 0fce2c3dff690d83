"""The arm's coefficient in a linear model, beside strata and covariates."""

import math
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags, Indices


class Cells(NamedTuple):
    """Each is one patient, or several who share their group, stratum and covariates."""

    is_arm: Flags
    stratum: Indices
    covariates: Array
    mean: Array
    n: Array
    squares: Array
    """About the cell's own mean."""


class LinearFit(NamedTuple):
    estimate: float
    variance: float
    df: float
    misleads: bool = False
    """Whether one variance stands for two that differ beyond chance, in the way that harms."""


def within_strata(columns: Array, stratum: Indices, n: Array) -> Array:
    """Each column, less its mean in each stratum."""
    sizes = np.bincount(stratum, n).clip(1)
    means = _by_stratum(columns * n[:, None], stratum) / sizes[:, None]
    return np.asarray(columns - means[stratum])


def _by_stratum(columns: Array, stratum: Indices) -> Array:
    totals = [np.bincount(stratum, column) for column in columns.T]
    return np.reshape(totals, (columns.shape[1], stratum.max() + 1)).T


def linear_fit(cells: Cells, has_one_variance: bool) -> LinearFit:
    """Otherwise the variance is HC2, with Satterthwaite's df (Bell and McCaffrey, 2002)."""
    n, stratum = cells.n, cells.stratum
    centred = within_strata(np.c_[cells.covariates, cells.is_arm, cells.mean], stratum, n)
    terms, outcome = centred[:, :-1], centred[:, -1]
    # The arm comes last, so the last column of this orthonormal basis is all that it adds.
    basis, triangle = np.linalg.qr(terms * np.sqrt(n)[:, None])
    basis /= np.sqrt(n)[:, None]
    weights = basis[:, -1] / triangle[-1, -1]
    estimate = float((n * weights) @ outcome)
    squares = cells.squares + n * (outcome - basis @ ((n * outcome) @ basis)) ** 2
    sizes = np.bincount(stratum, n)
    if has_one_variance:
        df = max(1, n.sum() - np.count_nonzero(sizes) - terms.shape[1])
        variance = squares.sum() / df * (n @ weights**2)
        return LinearFit(estimate, variance, df, _misleads_pooling(cells, squares))

    leverage = 1 / sizes[stratum] + (basis**2).sum(axis=1)
    parts = np.where(leverage < 1 - 1e-9, weights**2 / (1 - leverage).clip(1e-9), 0.0)
    # With A these parts and M the matrix that makes residuals: the traces of AM and of (AM)^2.
    first = (n * parts) @ (1 - leverage)
    weighted, sizes = basis * (n * parts)[:, None], sizes.clip(1)
    second = (
        (n * parts**2) @ (1 - 2 * leverage)
        + ((np.bincount(stratum, n * parts) / sizes) ** 2).sum()
        + 2 * (_by_stratum(weighted, stratum) ** 2 / sizes[:, None]).sum()
        + ((basis.T @ weighted) ** 2).sum()
    )
    return LinearFit(estimate, float(parts @ squares), first**2 / second if first else 1.0)


def _misleads_pooling(cells: Cells, squares: Array) -> bool:
    sizes, sums = (np.bincount(cells.is_arm, each) for each in (cells.n, squares))
    if sizes.min() < 3 or sums.min() <= 0:
        return False
    free = sizes - 1
    own = sums / free
    is_clear = abs(math.log(own[0] / own[1])) > 3 * math.sqrt((2 / free).sum())
    return is_clear and (own / sizes).sum() > 1.1 * sums.sum() / free.sum() * (1 / sizes).sum()
