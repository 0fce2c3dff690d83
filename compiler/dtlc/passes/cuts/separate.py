"""Rewrite terms over masses below single points, where that makes them cheaper.

The mass between the boundary and the level depends on both. As F(level) - F(boundary),
expanded in powers, each factor depends on one, and the double sum is a matrix product.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import product
from math import factorial, prod

from dtlc.runtime.cuts.plan import (
    ANYWHERE,
    AT_LEVEL,
    BOTTOM,
    KEPT,
    LEVEL,
    LOWER,
    OTHERS,
    UPPER,
    Group,
    Term,
    above,
    below,
)

MAX_CANCELLATION = 3_000
"""Signed terms may together be this many times their sum, which costs three or four digits."""


def separate(terms: list[Term]) -> list[Term]:
    return _cancel_levels(_cheaper_form(terms))


def _cancel_levels(terms: list[Term]) -> list[Term]:
    """A product with the level anywhere, less the same with it above the boundary, is one term."""
    result = list(terms)
    for term in (term for term in terms if term.level == ANYWHERE):
        if (opposite := term._replace(weight=-term.weight, level=above(UPPER))) in result:
            result[result.index(term)] = term._replace(level=below(UPPER))
            result.remove(opposite)
    return result


def _cheaper_form(terms: list[Term]) -> list[Term]:
    if any(group.null and group.where != AT_LEVEL for term in terms for group in term.groups):
        return terms
    expanded = _expand(terms)
    mixed = any(_is_mixed(group) for term in terms for group in term.groups)
    if mixed and any(group.where == KEPT for group in terms[0].groups):
        return expanded
    if sum(map(_magnitude, expanded)) > MAX_CANCELLATION:
        return terms
    return expanded if mixed or len(expanded) < len(terms) else terms


def _is_mixed(group: Group) -> bool:
    return LEVEL in group.where and bool({LOWER, UPPER} & set(group.where))


def _magnitude(term: Term) -> int:
    """The term's value if every mass were 1. The deals of the kept arms do not cancel."""
    numbers = [g.number for g in term.groups if g.who == OTHERS and g.where not in (KEPT, AT_LEVEL)]
    return abs(term.weight) * factorial(sum(numbers)) // prod(map(factorial, numbers))


def _expand(terms: list[Term]) -> list[Term]:
    # A group of n exchangeable arms with mass x acts as xⁿ / n!.
    totals: dict[Term, Fraction] = defaultdict(Fraction)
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
        ((-1) ** taken, [Group(group.who, left, below(high)), Group(group.who, taken, below(low))])
        for taken, left in enumerate(range(group.number, -1, -1))
    ]
