"""Write the orderings in which some arms go on as terms, each with one window for those arms.

Take the kept arms out of an ordering, and the arms that leave and the boundaries form a frame.
If the event asks only which of the frame's gaps hold the lowest and the highest kept arm, it is
a signed sum of "all the kept arms lie between these two points", by inclusion and exclusion.
A point that is an arm becomes the level.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from math import factorial, perm, prod
from typing import NamedTuple

import numpy as np

from dtlc.codegen.passes.cuts.tabulate import Arms
from dtlc.events.algebra.orderings import CannotLower, Item, Orderings
from dtlc.runtime.cuts.plan import (
    ANYWHERE,
    AT_LEVEL,
    BOTTOM,
    KEPT,
    LEVEL,
    OTHERS,
    TOP,
    Group,
    SignedProduct,
)

Frame = tuple[str | Group, ...]
"""Boundaries and single arms, in rising order."""
Gaps = tuple[int, int]


class Passage(NamedTuple):
    """In the orderings of `mask` these arms go on, if the `effective` ones are not null."""

    kept: Arms
    effective: Arms
    mask: int


@lru_cache(maxsize=4096)
def carrying_terms(
    at: Orderings, passages: tuple[Passage, ...], as_tails: bool
) -> list[SignedProduct]:
    """The passages lead to one state. `as_tails` writes a lone arm's windows as open above."""
    kept = passages[0].kept
    pooled = sum(arm in at.pool for arm in kept)
    going_on = [Group(arm, 1, KEPT) for arm in kept if arm in at.named]
    going_on += [Group(OTHERS, pooled, KEPT)] if pooled else []
    seen: Counter[SignedProduct] = Counter()
    needed: dict[SignedProduct, int] = {}
    for frame, spans in _frames(at, passages).items():
        if any(count != _placements(span, len(kept), pooled) for span, count in spans.items()):
            raise CannotLower("the order of the arms that go on matters")
        for gaps, weight in _windows(set(spans), len(frame), len(kept) == 1, as_tails).items():
            term, frames = _term(frame, gaps, weight)
            seen[term] += 1
            needed[term] = frames
    if seen != needed:
        raise CannotLower("it needs more than one level at an analysis")
    return [term._replace(groups=(*going_on, *term.groups)) for term in seen]


def _frames(at: Orderings, passages: tuple[Passage, ...]) -> dict[Frame, Counter[Gaps]]:
    """For each frame, how many orderings have their lowest and highest kept arm in two gaps."""
    frames: dict[Frame, Counter[Gaps]] = defaultdict(Counter)
    for kept, effective, mask in passages:
        rows = at.flags(mask)
        ranks = np.array([at.rank[arm][rows] for arm in kept])
        singled: list[Item] = [*at.boundaries, *(arm for arm in at.named if arm not in kept)]
        places = [
            at.rank[item][rows] - (ranks < at.rank[item][rows]).sum(axis=0) for item in singled
        ]
        table = np.column_stack([ranks.min(axis=0), ranks.max(axis=0) - len(kept) + 1, *places])
        pool = [Group(OTHERS, 1, ANYWHERE, False, a in effective) for a in at.pool if a not in kept]
        entries = [
            i if isinstance(i, str) else Group(i, 1, ANYWHERE, False, i in effective)
            for i in singled
        ]
        for (lowest, highest, *where), count in Counter(map(tuple, table.tolist())).items():
            frame: list[str | Group] = [*pool]
            for place, entry in sorted(zip(where, entries, strict=True)):
                frame.insert(place, entry)
            frames[tuple(frame)][lowest, highest] += count
    return frames


def _placements(span: Gaps, arms: int, pooled: int) -> int:
    """How many orderings of the kept arms reach from one gap to the other."""

    def within(gaps: int) -> int:
        return perm(gaps + arms - 1, arms) // factorial(pooled) if gaps > 0 else 0

    width = span[1] - span[0] + 1
    return within(width) - 2 * within(width - 1) + within(width - 2)


def _windows(spans: set[Gaps], last: int, is_alone: bool, as_tails: bool) -> dict[Gaps, int]:
    """Signed runs of gaps, such that "all the kept arms lie within" adds up to the spans."""
    if is_alone:
        # One arm cannot span two gaps, so those spans may count or not, as suits the windows.
        gaps = {gap for gap, _ in spans}
        spans = {
            (low, high)
            for low in gaps
            for high in range(low, last + 1)
            if as_tails or gaps.issuperset(range(low, high + 1))
        }
    weights: Counter[Gaps] = Counter()
    for low, high in spans:
        weights.update({(low, high): 1, (low + 1, high): -1, (low, high - 1): -1})
        weights[low + 1, high - 1] += 1
    return {(a, b): weight for (a, b), weight in sorted(weights.items()) if weight and a <= b}


def _term(frame: Frame, gaps: Gaps, weight: int) -> tuple[SignedProduct, int]:
    """The term of a frame and a window, and the number of frames that it stands for."""
    items = [BOTTOM, *frame, TOP]
    ends = (gaps[0], gaps[1] + 1)
    pivots = [end for end in ends if isinstance(items[end], Group)]
    if len(pivots) > 1:
        raise CannotLower("the arms that go on lie between two others")
    points = {i: item for i, item in enumerate(items) if isinstance(item, str)}
    level, groups, frames = ANYWHERE, [], 1
    for pivot in pivots:
        level = next((points[a], points[b]) for a, b in pairwise(points) if a < pivot < b)
        points[pivot] = LEVEL
        groups += [arm._replace(where=AT_LEVEL) for arm in _arms(items[pivot : pivot + 1])]
    for low, high in reversed(list(pairwise(sorted(points)))):
        cell = Counter(_arms(items[low + 1 : high]))
        if sum(arm.who == OTHERS for arm in cell) > 1:
            raise CannotLower("it asks more of the hypotheses than one level can tell")
        frames *= factorial(cell.total()) // prod(map(factorial, cell.values()))
        where = (points[low], points[high])
        groups += [arm._replace(number=count, where=where) for arm, count in sorted(cell.items())]
    return SignedProduct(
        weight, tuple(groups), level, keep=(points[ends[0]], points[ends[1]])
    ), frames


def _arms(items: list[str | Group]) -> Iterator[Group]:
    return (item for item in items if isinstance(item, Group))
