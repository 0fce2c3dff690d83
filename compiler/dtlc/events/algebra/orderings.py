"""Every order in which the arms and the boundaries can stand at one analysis.

The pool's arms are exchangeable, so they keep one order and only the named arms and the
boundaries move among them. A set of orderings is a bit mask, held in an int.
"""

from functools import lru_cache
from math import perm

import numpy as np

from dtlc.runtime.arrays import Flags

Item = int | str
MAX_ORDERINGS = 60_000


class CannotLower(Exception):
    """The event has no staged plan. The message says why."""


def to_mask(flags: Flags) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


class Orderings:
    def __init__(
        self, named: tuple[int, ...], pool: tuple[int, ...], boundaries: tuple[str, ...]
    ) -> None:
        self.named, self.pool, self.boundaries = named, pool, boundaries
        self.arms = named + pool
        items: tuple[Item, ...] = (*pool, *named, *boundaries)
        if perm(len(items), len(items) - len(pool)) > MAX_ORDERINGS:
            raise CannotLower("it singles out too many arms")
        ranks = np.arange(len(pool), dtype=np.int16)[None, :]
        for placed in range(len(pool), len(items)):
            ranks = np.concatenate(
                [
                    np.column_stack([ranks + (ranks >= slot), np.full(len(ranks), slot, np.int16)])
                    for slot in range(placed + 1)
                ]
            )
        if len(boundaries) == 2:
            ranks = ranks[ranks[:, -2] < ranks[:, -1]]
        self.count = len(ranks)
        self.everything = (1 << self.count) - 1
        self.rank = dict(zip(items, np.ascontiguousarray(ranks.T), strict=True))
        self._above: dict[tuple[Item, Item], int] = {}

    def above(self, high: Item, low: Item) -> int:
        if (high, low) not in self._above:
            self._above[high, low] = to_mask(self.rank[high] > self.rank[low])
        return self._above[high, low]

    def flags(self, mask: int) -> Flags:
        data = np.frombuffer(mask.to_bytes((self.count + 7) // 8, "little"), dtype=np.uint8)
        return np.unpackbits(data, count=self.count, bitorder="little").astype(bool)


orderings = lru_cache(maxsize=256)(Orderings)
