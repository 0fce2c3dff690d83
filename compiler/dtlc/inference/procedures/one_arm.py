"""The one-arm trial whose boundaries a combined z is held against. Its sizes are the weights."""

import math
from dataclasses import replace
from functools import cache, cached_property
from itertools import accumulate

import numpy as np
from scipy.special import ndtr

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.goals import control_of
from dtlc.errors import DtlcError
from dtlc.inference.pvalues import LARGEST_P, SMALLEST_P, TAIL
from dtlc.multiplicity.combination import ends_of
from dtlc.multiplicity.intersections import HIGHEST
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import pairwise_error
from dtlc.runtime.searches.boundaries import Family, find_boundaries
from dtlc.runtime.searches.roots import find_root
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Trial, read_trial
from dtlc.trial.spec import Spec


class OneArm:
    def __init__(self, spec: Spec, weights: Numbers) -> None:
        self.spec, self.rule, self.weights = spec, load_pairwise(spec.rule), weights
        self.slots, early = spec.slots, spec.slots[0].analysis
        self.ends, totals = ends_of(self.slots), [*accumulate(weights)]
        # An analysis of an early outcome has no boundary, so its size need only be the smaller.
        sizes = [totals[end] for end in self.ends.values()]
        sizes[:0] = [sizes[0] * (j + 1) / (early + 1) for j in range(early)]
        self.control = replace(
            control_of(spec, self.rule), error_rate="pwer", futility="none", binding=True
        )
        self.null = read_trial(1, len(sizes), sizes, sizes, [math.inf] * len(sizes), [0], 1, None)
        self._spending = cache(lambda c: Family(self.rule, self.null, self.control).at(c).upper)

    @cached_property
    def upper(self) -> Numbers:
        return self.spec.upper or find_boundaries(self.rule, self.null, self.control, 1e-7)[0].upper

    def error(self, upper: Numbers) -> float:
        """Far out, Bonferroni's bound stands in, as the integral's own error would show."""
        if (bound := float(ndtr(-np.array(upper)).sum())) < TAIL:
            return bound
        trial: Trial = replace(self.null, upper=upper)
        return pairwise_error(self.rule, trial, 1e-9, False).total

    def level(self, upper: Numbers) -> float:
        """Alpha, unless the boundaries were given."""
        level = self.error(upper) if self.spec.upper else self.spec.nominal
        if not 1e-9 < level < 0.5:
            raise DtlcError(
                f"upper has an error rate of {level:.2g}, which is of no use: change it."
            )
        return level

    def repeated_p(self, combined: Array, upper: Numbers) -> float | None:
        """The least level at which all these sets are rejected, from their z by [piece, set].

        Boundaries of a spending function are solved again, and others are scaled.
        """
        tested = [j for j, i in self.ends.items() if i < len(combined) and 0 < upper[j] < math.inf]
        if not np.isfinite(z := combined[[self.ends[j] for j in tested]]).any(axis=0).all():
            return None
        scale = float((z / np.array(upper)[tested, None]).max(axis=0).min())
        if scale <= 0:
            return LARGEST_P
        if self.spec.asked_upper or read_shape(self.control.boundary)[0] not in SPENDING:
            found = self.error(tuple(scale * u for u in upper))
        else:
            found = self._spent(z, tested)
        # Rounding in the searches must not put it on the wrong side of the decision.
        alpha = self.level(upper)
        if scale > 1:
            return min(max(found, SMALLEST_P), alpha)
        return min(max(found, alpha * (1 + 1e-9)), LARGEST_P)

    def _spent(self, z: Array, tested: list[int]) -> float:
        def lead(c: float) -> float:
            upper = np.minimum(self._spending(c), 1e3)[tested, None]
            return float((z - upper).max(axis=0).min())

        # No boundary is below that of a single test.
        high = min(float(z.max(axis=0).min()) + 1e-3, HIGHEST)
        if lead(0.0) <= 0:
            return LARGEST_P
        return float(ndtr(-(high if lead(high) >= 0 else find_root(lead, 0.0, high, 1e-7))))
