"""Deal exchangeable arms into groups, counting the orders without listing them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import product
from math import comb, prod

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


def labellings(
    classes: Iterable[Sequence[Counts]], traits: Callable[[int], Hashable]
) -> Iterator[tuple[dict[int, int], int]]:
    """Each distinct way to cast arms (from 0) in roles (from 1), and how often it arises.

    A class is a list of blocks of roles, and the roles within a block are alike.
    """
    options = []
    for blocks in classes:
        alike: dict[object, list[int]] = {}
        for arm in sorted(arm for block in blocks for arm in block):
            alike.setdefault(traits(arm - 1), []).append(arm - 1)
        casts = []
        for deal, ways in deals(tuple(map(len, alike.values())), tuple(map(len, blocks))):
            queues = [iter(arms) for arms in alike.values()]
            cast = [
                next(q)
                for hand in deal
                for q, n in zip(queues, hand, strict=True)
                for _ in range(n)
            ]
            casts.append(
                (dict(zip((arm for block in blocks for arm in block), cast, strict=True)), ways)
            )
        options.append(casts)
    for choice in product(*options):
        label = {role: arm for cast, _ in choice for role, arm in cast.items()}
        yield label, prod(ways for _, ways in choice)
