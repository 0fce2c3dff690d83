"""The vocabulary of a staged plan.

At an analysis every arm is a point on one axis, and so are the boundaries, which move with
the control. A term says where each arm lies among the boundaries and one further point, the
level. Given the control and the level the arms are independent, so a term is a product.
"""

from dataclasses import dataclass
from typing import NamedTuple

BOTTOM, LOWER, UPPER, LEVEL, TOP = "bottom", "lower", "upper", "level", "top"
Window = tuple[str, str]

ANYWHERE: Window = (BOTTOM, TOP)
AT_LEVEL: Window = (LEVEL, LEVEL)
KEPT: Window = ("kept", "kept")
OTHERS = 0


def below(point: str) -> Window:
    return BOTTOM, point


def above(point: str) -> Window:
    return point, TOP


def between(low: str, high: str) -> Window:
    return low, high


def is_mixed(window: Window) -> bool:
    """Whether it runs from a boundary to the level, and so depends on the control too."""
    return LEVEL in window and (LOWER in window or UPPER in window)


class Group(NamedTuple):
    """One named arm, or any `number` of the OTHERS, in a window or KEPT for the next stage."""

    who: int
    number: int
    where: Window
    null: bool = False
    effective: bool = False


def arm(who: int, where: Window, null: bool = False, effective: bool = False) -> Group:
    return Group(who, 1, where, null, effective)


def others(number: int, where: Window, null: bool = False, effective: bool = False) -> Group:
    return Group(OTHERS, number, where, null, effective)


class SignedProduct(NamedTuple):
    """A signed product, summed over the ways to deal the other arms into its groups.

    `level` confines the level, and `keep` the KEPT arms. `then` confines the arm at the level at
    the next analysis. Of the arms in groups marked `null`, one must have an effect of zero or
    less; in a group marked `effective`, none may.
    """

    weight: int
    groups: tuple[Group, ...]
    level: Window = ANYWHERE
    then: Window | None = None
    keep: Window | None = None


def term(
    weight: int,
    *groups: Group,
    level: Window = ANYWHERE,
    then: Window | None = None,
    keep: Window | None = None,
) -> SignedProduct:
    return SignedProduct(weight, groups, level, then, keep)


class Step(NamedTuple):
    """From one state of the trial to the next state, or to a finished event."""

    source: str
    target: str
    terms: list[SignedProduct]


class AnalysisSteps(NamedTuple):
    steps: list[Step]


START = "start"


@dataclass(frozen=True, eq=False)
class Plan:
    """Events that one walk computes. They treat the `pool` arms alike, whatever their effects."""

    events: tuple[str, ...]
    named: tuple[int, ...]
    pool: tuple[int, ...]
    analyses: list[AnalysisSteps]
