"""A bound plan as the kernel's tables of terms, which c/plan.h describes."""

from array import array
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dtlc.runtime.cuts.binding import Absent, Bound, Factors, Link, Product, State, bind
from dtlc.runtime.cuts.lattice import AT_UPPER_OR_LEVEL
from dtlc.runtime.cuts.plan import (
    ANYWHERE,
    AT_LEVEL,
    BOTTOM,
    LEVEL,
    LOWER,
    TOP,
    UPPER,
    Plan,
    Window,
)

POINTS = {point: place for place, point in enumerate((BOTTOM, LOWER, UPPER, LEVEL, TOP))}
_ENDS = {(low, high): (POINTS[low], POINTS[high]) for low in POINTS for high in POINTS}
NO_ARM, NO_WINDOW = -1, (BOTTOM, BOTTOM)


class KernelTerm(NamedTuple):
    weight: float
    keep: Window
    source: int
    target: int
    at_level: int
    level: Window
    then: Window
    shares: bool
    factors: Factors


class KernelStage(NamedTuple):
    arms: int
    balance: float
    states: list[State]
    terms: list[KernelTerm]


def tabulate(bound: Bound) -> list[KernelStage]:
    events: dict[State | str, int] = {name: i for i, name in enumerate(bound.events)}
    states, found = [bound.start], []
    for j, stage in enumerate(bound.stages, 1):
        # Those that share their children must be together. Nothing is carried past the last stage.
        carry = sorted(stage.carry.items(), key=lambda item: _family(item[0]))
        carry = carry if j < len(bound.stages) else []
        later = [*dict.fromkeys(p.target for _, products in carry for p in products)]
        sources = {state: i for i, state in enumerate(states)}
        targets = events | {state: i for i, state in enumerate(later)}
        terms = [
            term
            for link, products in (*stage.finish.items(), *carry)
            for term in _terms(link, products, sources[link.source], targets)
        ]
        found.append(KernelStage(stage.arms, stage.balance, states, terms))
        states = [state for state in later if not isinstance(state, str)]
    return found


def _family(link: Link) -> Window:
    keep = link.keep or ANYWHERE
    return AT_UPPER_OR_LEVEL.get(keep, keep)


def _terms(
    link: Link, products: Mapping[Product, float], source: int, targets: Mapping[State | str, int]
) -> Iterator[KernelTerm]:
    by_kind: dict[int, list[Product]] = {}
    for one in products:
        kind = next((kind for kind, where, _ in one.factors if where == AT_LEVEL), NO_ARM)
        by_kind.setdefault(kind, []).append(one)
    then = link.then[1] if link.then else NO_WINDOW
    for kind, alike in by_kind.items():
        for i, one in enumerate(alike):
            keep = NO_WINDOW if isinstance(one.target, str) else link.keep or ANYWHERE
            factors = (*link.factors, *(f for f in one.factors if f[1] != AT_LEVEL), *one.mixed)
            place = source, targets[one.target]
            yield KernelTerm(products[one], keep, *place, kind, link.level, then, i > 0, factors)


def flatten(bound: Bound) -> "tuple[array[int], array[float]]":
    """The whole numbers and the others, in the order in which c/reading.c takes them."""
    stages, arms = tabulate(bound), bound.start.arms
    whole = [sum(arms), len(arms), len(bound.events), len(stages)]
    whole += [len(stage.states) for stage in stages]
    real = []
    for stage in stages:
        real += [stage.balance, *(term.weight for term in stage.terms)]
        whole += [stage.arms, len(stage.terms), *(n for state in stage.states for n in state.arms)]
        for _, keep, source, target, kind, level, then, shares, factors in stage.terms:
            whole += (*_ENDS[keep], source, target, kind, *_ENDS[level], *_ENDS[then])
            whole += (shares, len(factors))
            for kind, where, power in factors:
                whole += (kind, *_ENDS[where], power)
    return array("i", whole), array("d", real)


def bind_power(plan: Plan, events: tuple[str, ...], absent: tuple[Absent, ...]) -> Bound:
    """Arm 1 is of the first kind, and the others of the second."""
    kinds = tuple(int(arm != 1) for arm in plan.named + plan.pool)
    return bind(plan, events, kinds, (False,) * (max(kinds) + 1), absent)


def reads_last_lower(plan: Plan, analyses: int) -> bool:
    """No built-in rule does, and the kernel's power takes no futility boundary there."""
    terms = [[term for step in own.steps for term in step.terms] for own in plan.analyses]
    windows = [term.then for own in terms for term in own if term.then]
    for term in terms[analyses - 1] if len(terms) == analyses else ():
        windows += [term.level, *(group.where for group in term.groups)]
    return any(LOWER in window for window in windows)
