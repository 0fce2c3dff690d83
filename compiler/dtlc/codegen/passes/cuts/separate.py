"""Rewrite terms over masses below single points, where that makes them cheaper.

The mass between the boundary and the level depends on both. As F(level) - F(boundary),
expanded in powers, each factor depends on one, and the double sum is a matrix product.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import groupby, product
from math import factorial, prod

from dtlc.runtime.cuts.plan import (
    ANYWHERE,
    AT_LEVEL,
    BOTTOM,
    KEPT,
    LOWER,
    OTHERS,
    TOP,
    UPPER,
    Group,
    SignedProduct,
    below,
    is_mixed,
)

MAX_CANCELLATION = 3_000
"""Signed terms may together be this many times their sum, which costs three or four digits."""


def separate(terms: list[SignedProduct]) -> list[SignedProduct]:
    return _merge_levels(_cheaper_form(terms))


def _merge_levels(terms: list[SignedProduct]) -> list[SignedProduct]:
    """One product with the level in neighbouring windows is one term."""
    points = [BOTTOM, LOWER, UPPER, TOP]
    weights: dict[SignedProduct, list[int]] = defaultdict(lambda: [0, 0, 0])
    for term in terms:
        for cell in range(*map(points.index, term.level)):
            weights[term._replace(weight=1, level=ANYWHERE)][cell] += term.weight
    merged = []
    for term, cells in weights.items():
        for weight, run in groupby(range(3), key=cells.__getitem__):
            first, *rest = run
            level = (points[first], points[first + len(rest) + 1])
            merged += [term._replace(weight=weight, level=level)] if weight else []
    return merged


def _cheaper_form(terms: list[SignedProduct]) -> list[SignedProduct]:
    if any(group.null and group.where != AT_LEVEL for term in terms for group in term.groups):
        return terms
    expanded = _expand(terms)
    mixed = any(is_mixed(group.where) for term in terms for group in term.groups)
    if mixed and terms[0].keep is not None:
        return expanded
    if sum(map(_magnitude, expanded)) > MAX_CANCELLATION:
        return terms
    return expanded if mixed or len(expanded) < len(terms) else terms


def _magnitude(term: SignedProduct) -> int:
    """The term's value if every mass were 1. The deals of the kept arms do not cancel."""
    numbers = [g.number for g in term.groups if g.who == OTHERS and g.where not in (KEPT, AT_LEVEL)]
    return abs(term.weight) * factorial(sum(numbers)) // prod(map(factorial, numbers))


def _expand(terms: list[SignedProduct]) -> list[SignedProduct]:
    # A group of n exchangeable arms with mass x acts as xⁿ / n!.
    totals: dict[SignedProduct, Fraction] = defaultdict(Fraction)
    for term in terms:
        for picks in product(*map(_pieces, term.groups)):
            weight = Fraction(term.weight)
            merged: dict[Group, int] = defaultdict(int)
            for sign, groups in picks:
                weight *= sign
                for group in groups:
                    weight /= factorial(group.number)
                    merged[group._replace(number=0)] += group.number
            joined = [group._replace(number=number) for group, number in merged.items() if number]
            weight *= prod(factorial(group.number) for group in joined)
            joined.sort(key=lambda group: (group.who == OTHERS, group.who, group.where[::-1]))
            totals[term._replace(weight=1, groups=tuple(joined))] += weight
    return [term._replace(weight=int(weight)) for term, weight in totals.items() if weight]


def _pieces(group: Group) -> list[tuple[int, list[Group]]]:
    low, high = group.where
    if low in (BOTTOM, high):
        return [(1, [group])]
    return [
        (
            (-1) ** taken,
            [
                group._replace(number=left, where=below(high)),
                group._replace(number=taken, where=below(low)),
            ],
        )
        for taken, left in enumerate(range(group.number, -1, -1))
    ]
