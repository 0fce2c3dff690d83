"""Write a set of orderings as terms: which arms lie in which window."""

from collections import Counter
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dtlc.events.algebra.orderings import CannotLower, Item, Orderings
from dtlc.runtime.cuts.plan import (
    ANYWHERE,
    AT_LEVEL,
    BOTTOM,
    LEVEL,
    OTHERS,
    TOP,
    Group,
    SignedProduct,
    Window,
)

Arms = tuple[int, ...]


class Hypotheses(NamedTuple):
    """One of the `null` arms, if there are any, must be null, and no `effective` arm may be."""

    null: Arms = ()
    effective: Arms = ()


def tabulate(
    at: Orderings, mask: int, pivot: int | None
) -> list[tuple[Window, dict[int, Window]]] | None:
    """The cases of `mask`, as the windows of the level and of each arm, with the pivot as level.

    None if its orderings cannot be told from the others by those windows.
    """
    points: list[Item] = [*at.boundaries, *([] if pivot is None else [pivot])]
    cells = np.zeros((len(at.arms), at.count), dtype=np.int64)
    for row, arm in zip(cells, at.arms, strict=True):
        for point in points:
            row += at.rank[arm] > at.rank[point]
    # The pool keeps one order, so its arms' cells are fixed by how many lie in each.
    radix = [4**i for i in range(len(at.named))]
    codes = np.array(radix, dtype=np.int64) @ cells[: len(radix)]
    for cell in range(len(points)):
        codes = codes * (len(at.arms) + 1) + (cells[len(radix) :] == cell).sum(axis=0)
    chosen = at.flags(mask)
    if np.isin(codes[~chosen], codes[chosen]).any():
        return None
    rows = np.flatnonzero(chosen)[np.unique(codes[chosen], return_index=True)[1]]
    return [
        _windows(at, dict(zip(at.arms, cells[:, row].tolist(), strict=True)), pivot) for row in rows
    ]


def _windows(
    at: Orderings, cells: dict[int, int], pivot: int | None
) -> tuple[Window, dict[int, Window]]:
    points = [BOTTOM, *at.boundaries, TOP]
    level = ANYWHERE
    if pivot is not None:
        level = (points[cells[pivot]], points[cells[pivot] + 1])
        points.insert(cells[pivot] + 1, LEVEL)
    spans = list(pairwise(points))
    return level, {arm: AT_LEVEL if arm == pivot else spans[cells[arm]] for arm in at.arms}


def _groups(at: Orderings, windows: dict[int, Window], asked: Hypotheses) -> list[Group] | None:
    """None if the hypotheses tell apart arms of the pool that share a window."""
    single = {
        arm: Group(arm if arm in at.named else OTHERS, 1, windows[arm], *(arm in a for a in asked))
        for arm in at.arms
    }
    pool = Counter(single[arm] for arm in reversed(at.pool))
    if len({group.where for group in pool}) < len(pool):
        return None
    return [*map(single.__getitem__, at.named), *(g._replace(number=n) for g, n in pool.items())]


@lru_cache(maxsize=4096)
def finishing_terms(
    at: Orderings, mask: int, asked: Hypotheses, pivot: int | None = None
) -> list[SignedProduct]:
    """Terms that carry no arm on. Unless a pivot is given, a level is used only if needed."""
    for candidate in [None, *at.arms] if pivot is None else [pivot]:
        table = tabulate(at, mask, candidate)
        cases = [(level, _groups(at, windows, asked)) for level, windows in table or []]
        if table is not None and all(groups for _, groups in cases):
            return [SignedProduct(1, tuple(groups or ()), level) for level, groups in cases]
    raise CannotLower("it needs more than one level at an analysis")
