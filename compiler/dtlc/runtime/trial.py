"""The numbers that describe a trial, and what an integrator does with them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Protocol

from dtlc.runtime.arrays import Array
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Model, Numbers


@dataclass(frozen=True, kw_only=True)
class Trial(Model):
    """A model, and the boundaries against which its statistics are held."""

    upper: Numbers
    lower: Numbers
    swapped: bool = False
    """Whether H marks the arms that work, and not the null ones."""

    def is_null(self, arm: int) -> bool:
        return not self.has_control or (self.effects[arm] <= 0) != self.swapped

    @property
    def smallest(self) -> float:
        return min(row[0] for row in (*self.controls, *self.n) if row[-1])

    @property
    def has_futility(self) -> bool:
        """The last analysis's entry is no futility boundary."""
        return max(self.lower[:-1], default=-math.inf) > -math.inf

    def ignoring_futility(self) -> "Trial":
        return replace(self, lower=(-math.inf,) * len(self.lower))

    def given(self, z: Array, control_mean: float = 0.0, control_sd: float = 0.0) -> "Trial":
        rest, done = super().given(z, control_mean, control_sd), z.shape[1]
        return replace(rest, upper=self.upper[done:], lower=self.lower[done:])

    @property
    def times(self) -> Numbers:
        """The fraction of the first arm's information at each analysis."""
        information = self.information(0)
        return tuple(amount / information[-1] for amount in information)


class Estimate(NamedTuple):
    """Probabilities by the names of their events, with one absolute error that covers them all."""

    values: dict[str, float]
    error: float

    @property
    def total(self) -> float:
        return min(1.0, sum(self.values.values()))


class Integrator(Protocol):
    finest: float
    """The smallest tolerance that is worth asking for."""
    finest_pairwise: float
    """The same for the PWER, whose integral over one arm is cheap."""

    def has(self, event: str) -> bool: ...

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        """Unless `checked`, the error may be the one aimed at, not a measured one."""

    def chances_of_each(
        self, events: tuple[str, ...], trials: Sequence[Trial], tolerance: float, checked: bool
    ) -> list[Estimate]:
        """What `chances` gives for each. An integrator may share the work between them."""
        return [self.chances(events, trial, tolerance, checked) for trial in trials]


@dataclass(frozen=True)
class Compiled:
    """What the compiler knows of a rule, and the integrator of its events."""

    integrator: Integrator
    arms: int
    analyses: int
    schedule: tuple[int, ...] | None
    early_stop: bool
    futility: bool
    controls: int
    """1, or 0, or as many as the arms if each has a trial of its own."""
    worst_at_global_null: bool
    waits_at: tuple[int, ...] | None = None
    """For a rule that keeps the best arms: the analyses at which a crossing may not end it."""
    claims_need_crossing: bool = True
    """Otherwise neither the PWER nor the reference trial bounds its errors."""
    joins: Numbers = ()
    uncounted: int = 0
    """So many analyses count another unit than the last one does, and add nothing to a size."""

    def null_is_worst(self, trial: Trial) -> bool:
        """Whether the family-wise error is proved to be largest under the global null."""
        if self.worst_at_global_null or self.waits_at is None:
            return self.worst_at_global_null
        return trial.has_equal_arms and all(trial.upper[j - 1] == math.inf for j in self.waits_at)

    def family(self, name: str) -> tuple[str, ...]:
        return numbered(name, self.analyses)


@cache
def numbered(family: str, analyses: int) -> tuple[str, ...]:
    return tuple(f"{family}{j}" for j in range(1, analyses + 1))


def split_name(event: str) -> tuple[str, str]:
    """An event's family and its analysis: "phi2" is ("phi", "2"), and "pwer" ("pwer", "")."""
    family = event.rstrip("0123456789")
    return family, event[len(family) :]


def family_error(errors: dict[str, float]) -> float:
    """An error that covers each event, and each sum over the analyses (phi1 + phi2 + ...)."""
    sums: dict[str, float] = {}
    for name, error in errors.items():
        family, _ = split_name(name)
        sums[family] = sums.get(family, 0.0) + error
    return max(sums.values())


def read_numbers(
    name: str, values: Any, count: int, allowed: Callable[[float], bool], rule: str
) -> Numbers:
    try:
        result = tuple(map(float, values))
    except (TypeError, ValueError):
        result = ()
    if len(result) != count or isinstance(values, str):
        raise DtlcError(f"{name} must be a list of {count} numbers, not {values!r}.")
    if not all(map(allowed, result)):
        raise DtlcError(f"{name} must be {rule}, not {values!r}.")
    return result


def is_positive(value: float) -> bool:
    return 0 < value < math.inf


def read_sizes(name: str, values: Any, analyses: int, selections: int = 0) -> Numbers:
    sizes = read_numbers(name, values, analyses, is_positive, "above 0")
    if list(sizes[selections:]) != sorted(sizes[selections:]):
        raise DtlcError(f"{name} holds cumulative sizes, which cannot shrink: {values!r}.")
    return sizes


def read_boundary(name: str, values: Any, count: int, absent: float) -> Numbers:
    if hasattr(values, "__iter__") and not isinstance(values, str):
        values = [absent if value is None else value for value in values]
    rule = f"numbers, or {absent} for no boundary"
    return read_numbers(name, values, count, lambda x: abs(x) < 1e6 or x == absent, rule)


def read_trial(
    arms: int,
    analyses: int,
    n: Any,
    n_control: Any,
    upper: Any,
    effects: Any,
    sd: Any,
    lower: Any,
    controls: int = 1,
    selections: int = 0,
    joins: Numbers = (),
) -> Trial:
    """Check a caller's numbers. `n` may hold a list for each arm, `sd` one for each group."""
    if hasattr(n, "__iter__") and len(n := list(n)) == arms and hasattr(n[0], "__iter__"):
        sizes = tuple(read_sizes("n", row, analyses, selections) for row in n)
    else:
        sizes = (read_sizes("n", n, analyses, selections),) * arms
    spread = [sd] * (arms + 1) if not hasattr(sd, "__iter__") else sd
    sds = read_numbers("sd", spread, arms + 1, is_positive, "above 0")
    tops = read_boundary("upper", upper, analyses, math.inf)
    if isinstance(lower, Iterable) and len(lower := list(lower)) == analyses - 1:
        lower = [*lower, -math.inf]
    if lower is None:
        bottoms = (-math.inf,) * analyses
    else:
        bottoms = read_boundary("lower", lower, analyses, -math.inf)
    if any(bottom > top for bottom, top in zip(bottoms, tops, strict=True)):
        raise DtlcError("The futility boundary lies above the efficacy boundary: lower it.")
    return Trial(
        n=sizes,
        controls=(read_sizes("n_control", n_control, analyses, selections),) * controls
        if controls
        else ((0.0,) * analyses,),
        upper=tops,
        lower=bottoms,
        effects=read_numbers("effects", effects, arms, lambda x: abs(x) < 1e100, "finite"),
        sd=sds[1:],
        sd_control=sds[0],
        selections=selections,
        joins=joins,
        early=(0.0,) * arms if selections else None,
        correlation=0.0 if selections else 1.0,
    )
