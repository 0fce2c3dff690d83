"""The score test of a rate ratio, from sums of counts and exposures."""

import math
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array


class CountSums(NamedTuple):
    """By [stratum, arm or control]. Patients give the products, and totals the dispersions."""

    events: Array
    exposure: Array
    exposures_squared: Array
    products: Array | None
    """Along a first axis: of each count with itself, and with its exposure."""
    dispersions: Array | None
    """The arm's and the control's."""

    def z(self, log_ratio: float) -> float:
        """Above zero if the arm has more events than that ratio gives it."""
        if not self.events.any():
            return 0.0
        ratios = np.exp([log_ratio, 0])
        # As in a negative binomial model, the events of a group that expects more count for less.
        # Otherwise that group settles the variance, and its low counts look too precise.
        rates = self._rates(ratios, np.ones(2))
        means, squares = (rates * self.exposure).sum(0), (rates**2 * self.exposures_squared).sum(0)
        dispersion = self.dispersions
        if dispersion is None:
            beyond = self._squares(rates, np.ones(2)).sum() - means.sum()
            dispersion = np.maximum(beyond / squares.sum(), 0)
        weights = 1 / (1 + dispersion * squares / means)

        rates = self._rates(ratios, weights)
        means = rates * self.exposure
        totals = (means @ weights).clip(1e-300)
        shares = weights * means / totals[:, None]
        slopes = weights * shares[:, ::-1]
        score = (slopes * self.events).sum(axis=0) @ [1, -1]
        variance = (slopes**2 * means).sum()
        if self.dispersions is None:
            variance = max(variance, shares.prod(axis=1) @ self._squares(rates, weights))
        else:
            variance += (slopes**2 * dispersion * rates**2 * self.exposures_squared).sum()
        return float(score / math.sqrt(variance))

    def _rates(self, ratios: Array, weights: Array) -> Array:
        common = self.events @ weights / (self.exposure @ (weights * ratios))
        return np.outer(common, ratios)

    def _squares(self, rates: Array, weights: Array) -> Array:
        """Each stratum's weighted residuals, squared, with what its fitted rate took from them.

        At a ratio of 1 and equal exposures, they give the permutation variance.
        """
        assert self.products is not None
        own, cross = self.products
        fitted = rates**2 * self.exposures_squared
        totals = ((rates * self.exposure) @ weights).clip(1e-100)
        left = (1 - fitted @ weights**2 / totals**2).clip(1e-12)
        return np.asarray((own - 2 * rates * cross + fitted) @ weights**2 / left)
