"""Specialise a plan to a trial's kinds of arm. Arms of one kind share one density."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from operator import add, mul
from typing import NamedTuple

from dtlc.runtime.cuts.plan import (
    AT_LEVEL,
    BOTTOM,
    KEPT,
    LEVEL,
    LOWER,
    OTHERS,
    START,
    TOP,
    UPPER,
    Plan,
    SignedProduct,
    Step,
    Window,
    is_mixed,
)
from dtlc.runtime.splits import Counts, deals

Factors = tuple[tuple[int, Window, int], ...]
"""A product of masses, each as (kind of arm, window, power)."""
Absent = tuple[bool, bool]
"""Whether an analysis has no lower boundary, and whether it has no upper one."""


class State(NamedTuple):
    """A state of the plan, with the kinds of the arms in it: all of them, and the unnamed."""

    name: str
    arms: Counts
    pool: Counts


class Link(NamedTuple):
    """The control's side of a product. Products that share it share one matrix product."""

    source: State
    factors: Factors
    level: Window
    has_arm_at_level: bool
    then: tuple[int, Window] | None
    keep: Window | None


class Product(NamedTuple):
    """The level's side. `mixed` windows run from a boundary to the level, so need both."""

    target: State | str
    factors: Factors
    mixed: Factors


Work = dict[Link, dict[Product, float]]


class Stage(NamedTuple):
    finish: Work
    carry: Work
    arms: int
    balance: float
    """About twice the smaller side, when a term splits the arms in two."""
    keeps_mixed: bool = False

    @property
    def is_mixed(self) -> bool:
        """Whether any arm's window runs from a boundary to the level."""
        works = (*self.finish.values(), *self.carry.values())
        return self.keeps_mixed or any(product.mixed for work in works for product in work)


@dataclass(frozen=True, eq=False)
class Bound:
    """A plan for some of its events, and for one pattern of kinds."""

    events: tuple[str, ...]
    start: State
    stages: list[Stage]


@lru_cache(maxsize=256)
def bind(
    plan: Plan,
    events: tuple[str, ...],
    kinds: tuple[int, ...],
    null: tuple[bool, ...],
    absent: tuple[Absent, ...],
) -> Bound:
    """`kinds` has the kind of each named arm, then of each pool arm; `null` one flag per kind."""
    named = dict(zip(plan.named, kinds, strict=False))
    everyone = tuple(map(kinds.count, range(len(null))))
    start = State(START, everyone, tuple(map(kinds[len(named) :].count, range(len(null)))))
    states, stages = [start], []
    for j, steps in enumerate(steps_towards(plan, events)):
        if not steps or not states:
            break
        finish: Work = defaultdict(lambda: defaultdict(float))
        carry: Work = defaultdict(lambda: defaultdict(float))
        for step in steps:
            work = finish if step.target in events else carry
            pieces = list(filter(None, (without(absent[j], piece) for piece in step.terms)))
            for source in (source for source in states if source.name == step.source):
                for piece in pieces:
                    for link, product, weight in products(piece, step, source, named, null):
                        work[link][product] += weight
        arms = max(sum(state.arms) for state in states)
        evenest = balance(plan, j)
        is_paired = any(link.keep and is_mixed(link.keep) for link in carry)
        stages.append(
            Stage(tidied(finish, states), tidied(carry, states), arms, evenest, is_paired)
        )
        targets = (product.target for group in stages[-1].carry.values() for product in group)
        states = [target for target in dict.fromkeys(targets) if isinstance(target, State)]
    return Bound(events, start, stages)


def tidied(work: Work, states: list[State]) -> Work:
    """Without the products that cancelled, and with each state's links together."""
    places = {state: i for i, state in enumerate(states)}
    links = sorted(work, key=lambda link: places[link.source])
    kept = {link: {product: w for product, w in work[link].items() if w} for link in links}
    return {link: group for link, group in kept.items() if group}


def without(absent: Absent, piece: SignedProduct) -> SignedProduct | None:
    """The term when some boundaries are infinite, or None if that empties one of its windows."""
    if not any(absent):
        return piece
    moved = {LOWER: BOTTOM if absent[0] else LOWER, UPPER: TOP if absent[1] else UPPER}

    def window(old: Window) -> Window:
        return moved.get(old[0], old[0]), moved.get(old[1], old[1])

    groups = tuple(group._replace(where=window(group.where)) for group in piece.groups)
    level, keep = window(piece.level), piece.keep and window(piece.keep)
    windows = [level, *filter(None, [keep]), *(group.where for group in groups)]
    if any(low == TOP or high == BOTTOM for low, high in windows):
        return None
    return piece._replace(groups=groups, level=level, keep=keep)


@lru_cache(maxsize=256)
def balance(plan: Plan, j: int) -> float:
    splits = ([g.number for g in t.groups] for step in plan.analyses[j].steps for t in step.terms)
    return max(sum(sizes) - sum(size**2 for size in sizes) / sum(sizes) for sizes in splits)


def steps_towards(plan: Plan, events: tuple[str, ...]) -> list[list[Step]]:
    needed = set(events)
    result: list[list[Step]] = []
    for analysis in reversed(plan.analyses):
        result.insert(0, [step for step in analysis.steps if step.target in needed])
        needed.update(step.source for step in result[0])
    return result


def products(
    piece: SignedProduct, step: Step, source: State, named: dict[int, int], null: tuple[bool, ...]
) -> Iterator[tuple[Link, Product, float]]:
    nobody, groups = (0,) * len(null), piece.groups
    own = {g.who: tuple(int(k == named[g.who]) for k in range(len(null))) for g in groups if g.who}
    sizes = tuple(group.number for group in groups if group.who == OTHERS)
    needs_null = any(group.null for group in groups)
    sides = sorted((where, side_of(where)) for where in {g.where for g in groups} - {KEPT})
    for deal, ways in deals(source.pool, sizes):
        hands, kept_pool, has_null, is_barred = iter(deal), nobody, not needs_null, False
        counts: dict[Window, Counts] = {}
        for who, _, where, is_null, is_effective in groups:
            hand = own[who] if who else next(hands)
            counts[where] = tuple(map(add, counts[where], hand)) if where in counts else hand
            if where == KEPT and not who:
                kept_pool = hand
            if (is_null or is_effective) and any(map(mul, hand, null)):
                has_null, is_barred = has_null or is_null, is_barred or is_effective
        if is_barred or not has_null:
            continue
        factors: list[Factors] = [(), (), ()]
        for where, side in sides:
            factors[side] += masses_of(where, counts[where])
        kept = counts.get(KEPT, nobody)
        target = State(step.target, kept, kept_pool) if any(kept) else step.target
        then = piece.then and (counts[AT_LEVEL].index(1), piece.then)
        link = Link(source, factors[0], piece.level, AT_LEVEL in counts, then, piece.keep)
        yield link, Product(target, factors[1], factors[2]), float(piece.weight * ways)


def side_of(window: Window) -> int:
    """Whether its mass depends on the control (0), on the level (1), or on both (2)."""
    return (LEVEL in window) + is_mixed(window)


@lru_cache(maxsize=8192)
def masses_of(where: Window, counts: Counts) -> Factors:
    return tuple((kind, where, power) for kind, power in enumerate(counts) if power)
