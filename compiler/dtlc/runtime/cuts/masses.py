"""The masses of the arms in windows, and their products, at the nodes of one depth."""

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.runtime.cuts.axis import Axis
from dtlc.runtime.cuts.binding import Factors
from dtlc.runtime.cuts.plan import LEVEL, Window, below


class Masses:
    """The arms' sub-densities are `f[kind, node, x]`."""

    def __init__(self, f: Array, axis: Axis) -> None:
        self.f, self.axis = f, axis
        self.known: dict[tuple[int, Window], Array] = {}

    def inside(self, kind: int, window: Window) -> Array:
        """mass[node, place]"""
        if (key := (kind, self.axis.alias(window))) not in self.known:
            self.known[key] = self.axis.mass(self.f[kind], *key)
        return self.known[key]

    def times(self, result: Array, factors: Factors) -> Array:
        for kind, window, power in factors:
            result = result * whole_power(self.inside(kind, window), power)
        return result

    def product(self, factors: Factors) -> Array:
        kind, window, power = factors[0]
        return self.times(whole_power(self.inside(kind, window), power), factors[1:])

    def paired(self, result: Array, mixed: Factors, nodes: slice = slice(None)) -> Array:
        """result[node, level, control], times masses between a boundary and the level."""
        for kind, window, power in mixed:
            low, high = (
                np.expand_dims(self.inside(kind, below(point))[nodes], 2 if point == LEVEL else 1)
                for point in window
            )
            result = result * whole_power(high - low, power)
        return result


def whole_power(base: Array, power: int) -> Array:
    # Repeated squaring is many times faster than NumPy's general power.
    if power == 1:
        return base
    half = whole_power(base, power // 2)
    return half * half * base if power % 2 else half * half
