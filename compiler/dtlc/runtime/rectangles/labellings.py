"""Cast a trial's arms in the roles of a drop order."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import product
from math import prod

from dtlc.runtime.splits import Counts, deals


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
