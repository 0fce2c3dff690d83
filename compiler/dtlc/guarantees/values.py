"""A guarantee, as a value."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal, NamedTuple, Self

from dtlc.guarantees.conditions import Condition


class Basis(IntEnum):
    """From the weakest."""

    NONE = 0
    APPROXIMATE = 1
    SIMULATED = 2
    SEARCHED = 3
    PROVED = 4


Reason = Literal[
    "searched", "simulated", "estimated sd", "log scale", "early scale", "own claims", "flaw",
    "planned ratios", "stepping down", "on patients", "unchecked", "overruled", "overlap",
    "raised", "mean size", "checked",
    "departed", "not held", "edited", "uneven paces", "strayed", "unequal early", "new ratios",
    "changed ratio", "resized", "unbound futility", "increments", "by events", "few events",
]  # fmt: skip
Scope = Literal[
    "early effects", "arms kept", "openings", "schedule", "sizes", "allocation", "target", "lfc"
]


class Weakness(NamedTuple):
    """Why a claim is not proved, with any figures, and the best basis that this leaves it."""

    basis: Basis
    reason: Reason
    figures: tuple[float | str, ...] = ()


@dataclass(frozen=True)
class Guarantee:
    about: Literal["pwer", "fwer", "power", "interval"]
    level: float
    """The error rate, the power or the confidence."""
    scope: tuple[Scope, ...] = ()
    """What may vary without harm."""
    conditions: tuple[Condition, ...] = ()
    weaknesses: tuple[Weakness, ...] = ()
    bound: "Guarantee | None" = None
    """A looser claim on a firmer basis."""
    sided: int = 1

    @property
    def basis(self) -> Basis:
        return min((one.basis for one in self.weaknesses), default=Basis.PROVED)

    @property
    def has_proof(self) -> bool:
        """For normal statistics, which may themselves be an approximation."""
        return all(one.basis == Basis.APPROXIMATE for one in self.weaknesses)

    def provided(self, *conditions: Condition) -> Self:
        bound = self.bound and self.bound.provided(*conditions)
        return replace(self, conditions=(*self.conditions, *conditions), bound=bound)

    def weakened(self, *weaknesses: Weakness) -> Self:
        """By something that touches its bound as much."""
        own = tuple(dict.fromkeys((*self.weaknesses, *weaknesses)))
        return replace(self, weaknesses=own, bound=self.bound and self.bound.weakened(*weaknesses))
