"""Write a set of orderings as terms: which arms lie in which window."""

from collections import Counter
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dtlc.passes.cuts.orderings import CannotLower, Item, Orderings
from dtlc.runtime.cuts.plan import (
    ANYWHERE,
    AT_LEVEL,
    AT_UPPER,
    BOTTOM,
    KEPT,
    LEVEL,
    OTHERS,
    TOP,
    UPPER,
    Group,
    Term,
    Window,
    below,
)

Arms = tuple[int, ...]


def tabulate(
    at: Orderings, mask: int, pivot: int | None, kept: Arms = (), scope: int | None = None
) -> list[tuple[Term, dict[int, Window]]] | None:
    """The terms of `mask`, each with every arm's window, when the level is the pivot's value.

    None if the orderings of `scope` cannot be told apart by their windows. Arms in `kept`
    are left out of the comparison.
    """
    inside = at.flags(at.everything if scope is None else scope)
    points: list[Item] = [*at.boundaries, *([] if pivot is None else [pivot])]
    placed = [arm for arm in at.arms if arm not in kept]
    cells = np.zeros((len(placed), int(inside.sum())), dtype=np.int64)
    for row, arm in zip(cells, placed, strict=True):
        for point in points:
            row += at.rank[arm][inside] > at.rank[point][inside]
    # The pool keeps one order, so its arms' cells are fixed by how many lie in each.
    radix = [4**i for i, arm in enumerate(placed) if arm in at.named]
    codes = np.array(radix, dtype=np.int64) @ cells[: len(radix)]
    for cell in range(len(points)):
        codes = codes * (len(placed) + 1) + (cells[len(radix) :] == cell).sum(axis=0)
    chosen = at.flags(mask)[inside]
    if np.isin(codes[~chosen], codes[chosen]).any():
        return None
    rows = np.flatnonzero(chosen)[np.unique(codes[chosen], return_index=True)[1]]
    return [
        _term(at, dict(zip(placed, cells[:, row].tolist(), strict=True)), pivot) for row in rows
    ]


def _term(
    at: Orderings, cells: dict[int, int], pivot: int | None
) -> tuple[Term, dict[int, Window]]:
    points = [BOTTOM, *at.boundaries, TOP]
    level = ANYWHERE
    if pivot is not None:
        level = (points[cells[pivot]], points[cells[pivot] + 1])
        points.insert(cells[pivot] + 1, LEVEL)
    spans = list(pairwise(points))
    windows = {
        arm: KEPT if arm not in cells else AT_LEVEL if arm == pivot else spans[cells[arm]]
        for arm in at.arms
    }
    return Term(1, _groups(at, windows), level), windows


def _groups(at: Orderings, windows: dict[int, Window]) -> tuple[Group, ...]:
    pool = Counter(windows[arm] for arm in reversed(at.pool))
    named = [Group(arm, 1, windows[arm]) for arm in at.named]
    return (*named, *(Group(OTHERS, number, where) for where, number in pool.items()))


def _marked(at: Orderings, term: Term, windows: dict[int, Window], null: Arms) -> Term | None:
    """The term with its groups of null arms marked, if those arms fill whole groups."""
    spans = {windows[arm] for arm in null if arm in at.pool}
    if any(windows[arm] in spans and arm not in null for arm in at.pool):
        return None
    groups = tuple(
        group._replace(null=group.where in spans if group.who == OTHERS else group.who in null)
        for group in term.groups
    )
    return term._replace(groups=groups)


@lru_cache(maxsize=4096)
def finishing_terms(at: Orderings, mask: int, null: Arms, pivot: int | None = None) -> list[Term]:
    """Terms that carry no arm on. Unless a pivot is given, a level is used only if needed."""
    for candidate in [None, *at.arms] if pivot is None else [pivot]:
        table = tabulate(at, mask, candidate)
        terms = [_marked(at, term, windows, null) for term, windows in table or []]
        if table is not None and None not in terms:
            return [term for term in terms if term is not None]
    raise CannotLower("it needs more than one level at an analysis")


@lru_cache(maxsize=4096)
def window_terms(at: Orderings, mask: int, kept: Arms) -> tuple[Window, list[Term]]:
    """Terms in which the arms that go on are those between two boundaries."""
    table = tabulate(at, mask, None) or []
    spans = {windows[arm] for _, windows in table for arm in kept}
    marked = [_marked(at, term, windows, kept) for term, windows in table]
    if len(spans) != 1 or None in marked:
        raise CannotLower("the arms that go on share no window")
    terms = [
        Term(1, tuple(Group(g.who, g.number, KEPT) if g.null else g for g in term.groups))
        for term in marked
        if term is not None
    ]
    return spans.pop(), terms


@lru_cache(maxsize=4096)
def cut_terms(at: Orderings, mask: int, kept: Arms) -> list[Term]:
    """Terms in which the arms that go on lie above the level, the highest of all the rest.

    A boundary that falls among the kept arms would cut their densities a second time. So the
    event must not care where among them it falls, and is then the plain cut (or nothing),
    corrected over the orderings in which the boundary is below them all.
    """
    dropped = [arm for arm in at.arms if arm not in kept]
    cut = at.all_above(list(kept), [*dropped])
    clear = cut & at.all_above(list(kept), [*at.boundaries]) if at.boundaries else 0
    plain = mask & ~clear
    if mask & ~cut or plain not in (0, cut & ~clear) or at.boundaries not in ((), (UPPER,)):
        raise CannotLower("the arms that go on are not simply the highest")
    if plain and not dropped:
        raise CannotLower("all arms go on unless they are all above the boundary")
    # Of the pool's arms, only the last can be the highest.
    highest = [arm for arm in dropped if arm in at.named or arm == dropped[-1]]
    terms = []
    for pivot in highest if plain else []:
        windows = {arm: KEPT if arm in kept else below(LEVEL) for arm in at.arms}
        terms.append(Term(1, _groups(at, {**windows, pivot: AT_LEVEL})))
    beneath: list[Item] = [*dropped, UPPER]
    correction, sign = (clear & ~mask, -1) if plain else (mask, 1)
    for top in [*highest, None] if correction else []:
        item: Item = UPPER if top is None else top
        scope = clear
        for other in beneath:
            scope &= at.everything if other == item else at.above(item, other)
        table = tabulate(at, correction & scope, top, kept, scope)
        if table is None:
            raise CannotLower("it needs more than one level at an analysis")
        terms += [
            t._replace(weight=sign, level=AT_UPPER if top is None else t.level) for t, _ in table
        ]
    return terms
