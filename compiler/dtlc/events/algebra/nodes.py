"""Events as immutable trees."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Literal

from dtlc.errors import DtlcError
from dtlc.runtime.forms import Statistic, pair_statistic

Boundary = Literal["upper", "lower", "zero"]
"""The last is for ranking arms by a statistic that is not Z."""


@dataclass(frozen=True)
class Index:
    """A bound variable: one arm, or a set of arms. Its name only matters in print."""

    level: int
    is_set: bool = False
    name: str = field(default="k", compare=False)


Arm = int | Index


@dataclass(frozen=True)
class ArmSet:
    """Some arms (or those that an index stands for), less others."""

    base: frozenset[int] | Index
    without: tuple[Arm, ...] = ()

    def __sub__(self, removed: Arm) -> ArmSet:
        if isinstance(self.base, frozenset) and not isinstance(removed, Index):
            return ArmSet(self.base - {removed}, self.without)
        return ArmSet(self.base, (*self.without, removed))

    @property
    def members(self) -> list[int]:
        """The arms in order, once every index has a value."""
        if isinstance(self.base, Index) or self.without:
            raise DtlcError("An index is used outside the union or intersection that binds it.")
        return sorted(self.base)

    @property
    def mentions(self) -> frozenset[Arm]:
        base = {self.base} if isinstance(self.base, Index) else self.base
        return frozenset({*base, *self.without})


class Event:
    """A set of trial outcomes. Combine events with `&`, `|` and `~`."""

    @property
    def children(self) -> tuple[Event, ...]:
        return ()

    @cached_property
    def mentions(self) -> frozenset[Arm]:
        """The arms, and the unbound indices, that appear in the event."""
        return frozenset().union(*(child.mentions for child in self.children))

    @cached_property
    def tests(self) -> frozenset[tuple[int, Boundary | None]]:
        """Each analysis looked at, with the boundary used there (None: two arms are compared)."""
        return frozenset().union(*(child.tests for child in self.children))

    @cached_property
    def analyses(self) -> frozenset[int]:
        return frozenset(analysis for analysis, _ in self.tests)

    @property
    def arms(self) -> list[int]:
        return sorted(arm for arm in self.mentions if isinstance(arm, int))

    def _identity(self) -> Hashable:
        raise NotImplementedError

    @cached_property
    def _key(self) -> tuple[int, Hashable]:
        identity: Hashable = (type(self).__name__, self._identity())
        return hash(identity), identity

    def __getstate__(self) -> dict[str, object]:
        # The hash of a string differs from one process to the next.
        return {name: value for name, value in vars(self).items() if name != "_key"}

    def __hash__(self) -> int:
        return self._key[0]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Event) and self._key == other._key)

    def __bool__(self) -> bool:
        raise DtlcError("Combine events with &, | and ~, not with 'and', 'or' and 'not'.")

    def __and__(self, other: Event) -> Event:
        return all_of([self, other])

    def __or__(self, other: Event) -> Event:
        return any_of([self, other])

    def __invert__(self) -> Event:
        return Not(self)

    def __repr__(self) -> str:
        return PRINTERS["text"](self)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {PRINTERS['latex'](self)}$"


PRINTERS: dict[str, Callable[[Event], str]] = {}
"""By notation. The package fills it in, since the printer must know every node."""


def _number(value: object, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise DtlcError(f"{what} is a whole number from 1 up, not {value!r}.")
    return int(value)


def as_arm(value: object) -> Arm:
    if not isinstance(value, Index):
        return _number(value, "An arm")
    if value.is_set:
        raise DtlcError(f"{value.name} is a set of arms: take an intersection or a union over it.")
    return value


@dataclass(frozen=True, eq=False, repr=False)
class BoundaryTest(Event):
    arm: Arm
    analysis: int
    boundary: Boundary = "upper"

    def __post_init__(self) -> None:
        if self.boundary not in ("upper", "lower"):
            raise DtlcError(f"A boundary is 'upper' or 'lower', not {self.boundary!r}.")
        vars(self).update(arm=as_arm(self.arm), analysis=_number(self.analysis, "An analysis"))
        vars(self).update(
            mentions=frozenset({self.arm}), tests=frozenset({(self.analysis, self.boundary)})
        )

    def _identity(self) -> Hashable:
        return self.arm, self.analysis, self.boundary


class A(BoundaryTest):
    """A(k, j): arm k is above the boundary at analysis j."""

    def __invert__(self) -> Event:
        return B(self.arm, self.analysis, self.boundary)


class B(BoundaryTest):
    """B(k, j): arm k is not above the boundary at analysis j."""

    def __invert__(self) -> Event:
        return A(self.arm, self.analysis, self.boundary)


@dataclass(frozen=True, eq=False, repr=False)
class C(Event):
    """C(k, m, j): arm k beats arm m at analysis j."""

    arm: Arm
    rival: Arm
    analysis: int

    def __post_init__(self) -> None:
        vars(self).update(
            arm=as_arm(self.arm),
            rival=as_arm(self.rival),
            analysis=_number(self.analysis, "An analysis"),
        )
        if self.arm == self.rival:
            raise DtlcError("The event compares an arm with itself: take that arm out of the set.")
        vars(self).update(
            mentions=frozenset({self.arm, self.rival}), tests=frozenset({(self.analysis, None)})
        )

    def _identity(self) -> Hashable:
        return self.arm, self.rival, self.analysis

    def __invert__(self) -> Event:
        # Ties have probability zero.
        return C(self.rival, self.arm, self.analysis)


@dataclass(frozen=True, eq=False, repr=False)
class Exceeds(Event):
    """The statistic `form(*subjects, analysis)` is above a boundary, or (unless `true`) is not.

    A and B say this of the paper's Z, and have nodes of their own because cuts know them.
    """

    form: Callable[..., Statistic]
    subjects: tuple[Arm, ...]
    analysis: int
    boundary: Boundary = "upper"
    true: bool = True

    def __post_init__(self) -> None:
        tests = frozenset({(self.analysis, self.boundary)})
        vars(self).update(mentions=frozenset(map(as_arm, self.subjects)), tests=tests)

    @property
    def statistic(self) -> Statistic:
        return self.form(*self.subjects, self.analysis)

    def _identity(self) -> Hashable:
        return self.form, self.subjects, self.analysis, self.boundary, self.true

    def __invert__(self) -> Event:
        return replace(self, true=not self.true)


def D(arm: Arm, rival: Arm, analysis: int, boundary: Boundary = "upper") -> Event:
    """D(k, m, j): at analysis j, the z of arm k against arm m is above the boundary."""
    checked = C(arm, rival, A(arm, analysis, boundary).analysis)
    return Exceeds(pair_statistic, (checked.arm, checked.rival), checked.analysis, boundary)


@dataclass(frozen=True, eq=False, repr=False)
class H(Event):
    """H(k): arm k's null hypothesis is true. Not random, but unknown until effects are given."""

    arm: Arm
    true: bool = True

    def __post_init__(self) -> None:
        vars(self).update(arm=as_arm(self.arm))
        vars(self).update(mentions=frozenset({self.arm}))

    def _identity(self) -> Hashable:
        return self.arm, self.true

    def __invert__(self) -> Event:
        return H(self.arm, not self.true)


@dataclass(frozen=True, eq=False, repr=False)
class Not(Event):
    event: Event

    @property
    def children(self) -> tuple[Event, ...]:
        return (self.event,)

    def _identity(self) -> Hashable:
        return self.event

    def __invert__(self) -> Event:
        return self.event


@dataclass(frozen=True, eq=False, repr=False)
class Junction(Event):
    """Parts keep their written order for print, but compare as a set."""

    parts: tuple[Event, ...]

    @property
    def children(self) -> tuple[Event, ...]:
        return self.parts

    def _identity(self) -> Hashable:
        return frozenset(self.parts)


class And(Junction):
    def __invert__(self) -> Event:
        return Not(self) if self.parts else NEVER


class Or(Junction):
    def __invert__(self) -> Event:
        return Not(self) if self.parts else ALWAYS


ALWAYS: Event = And(())
NEVER: Event = Or(())


@dataclass(frozen=True)
class AllBut:
    """As many arms as leave `count` over, or none. It becomes a number once the arms are known."""

    count: int


Size = int | AllBut | None


@dataclass(frozen=True, eq=False, repr=False)
class Indexed(Event):
    """`size` is how many arms the index stands for; None allows any number."""

    index: Index
    over: ArmSet
    body: Event
    size: Size = 1

    def __post_init__(self) -> None:
        vars(self).update(mentions=(self.body.mentions - {self.index}) | self.over.mentions)

    @property
    def children(self) -> tuple[Event, ...]:
        return (self.body,)

    def _identity(self) -> Hashable:
        return self.index, self.over, self.body, self.size


class Every(Indexed):
    """An intersection indexed over arms."""


class Some(Indexed):
    """A union indexed over arms, or over sets of arms."""


def _join(kind: type[Junction], unit: Event, zero: Event, events: Iterable[Event]) -> Event:
    parts: dict[Event, None] = {}
    for event in events:
        if not isinstance(event, Event):
            raise DtlcError(f"Only events can be combined, and {event!r} is not one.")
        if event == zero:
            return zero
        parts.update(dict.fromkeys(event.parts if isinstance(event, kind) else [event]))
    if len(parts) > 1:
        return kind(tuple(parts))
    return next(iter(parts), unit)


def conjuncts(event: Event) -> tuple[Event, ...]:
    """The events whose intersection it is."""
    return event.parts if isinstance(event, And) else (event,)


def all_of(events: Iterable[Event]) -> Event:
    """The intersection of some events."""
    return _join(And, ALWAYS, NEVER, events)


def any_of(events: Iterable[Event]) -> Event:
    """The union of some events."""
    return _join(Or, NEVER, ALWAYS, events)
