"""Deal exchangeable arms into groups, counting the orders without listing them."""

from collections.abc import Iterator
from math import comb

Counts = tuple[int, ...]


def selections(counts: Counts, size: int) -> Iterator[tuple[Counts, int]]:
    """Each way to take `size` arms from kinds with these counts, and how often it arises."""
    if not counts:
        if size == 0:
            yield (), 1
        return
    first, rest = counts[0], counts[1:]
    for taken in range(max(0, size - sum(rest)), min(first, size) + 1):
        for more, ways in selections(rest, size - taken):
            yield (taken, *more), comb(first, taken) * ways


def deals(counts: Counts, sizes: Counts) -> Iterator[tuple[tuple[Counts, ...], int]]:
    """Each way to fill groups of these sizes, and how often it arises."""
    if not sizes:
        yield (), 1
        return
    for taken, ways in selections(counts, sizes[0]):
        left = tuple(count - used for count, used in zip(counts, taken, strict=True))
        for more, further in deals(left, sizes[1:]):
            yield (taken, *more), ways * further
