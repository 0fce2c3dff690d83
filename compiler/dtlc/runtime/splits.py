"""Deal exchangeable arms into groups, counting the orders without listing them."""

from collections.abc import Iterator
from functools import lru_cache
from math import comb
from operator import sub

Counts = tuple[int, ...]


@lru_cache(maxsize=4096)
def selections(counts: Counts, size: int) -> list[tuple[Counts, int]]:
    """Each way to take `size` arms from kinds with these counts, and how often it arises."""
    if not counts:
        return [] if size else [((), 1)]
    first, rest = counts[0], counts[1:]
    return [
        ((taken, *more), comb(first, taken) * ways)
        for taken in range(max(0, size - sum(rest)), min(first, size) + 1)
        for more, ways in selections(rest, size - taken)
    ]


def deals(counts: Counts, sizes: Counts) -> Iterator[tuple[tuple[Counts, ...], int]]:
    """Each way to fill groups of these sizes, and how often it arises."""
    if len(sizes) == 1 and sizes[0] == sum(counts):
        yield (counts,), 1
        return
    if not sizes:
        yield (), 1
        return
    for taken, ways in selections(counts, sizes[0]):
        for more, further in deals(tuple(map(sub, counts, taken)), sizes[1:]):
            yield (taken, *more), ways * further
