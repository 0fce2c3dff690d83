"""The figures of an analysis and its caveats, apart from how they are told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from dtlc.runtime.arrays import Flags

Bounds = list[float] | None
Obstacle = Literal["not finite", "too many cases", "unlikely"]
Cause = Literal[
    "own boundaries",
    "other arms",
    "own claims",
    "steps down",
    "all arms",
    "one at a time",
    "for every arm",
    "set stands",
    "went on",
    "found earlier",
]


@dataclass(frozen=True, kw_only=True)
class ArmEstimates:
    """By hypothesis, which with a control is by arm. They are on the endpoint's own scale."""

    confidence: float
    measure: str
    null_value: float
    estimate: list[float | None]
    unbiased: list[float | None]
    unbiased_error: float
    interval: list[Bounds]
    simultaneous_interval: list[Bounds]
    repeated_p: list[float | None]
    plain_interval: list[Bounds]
    final_p: list[float | None]
    median_unbiased: list[float | None]
    final_interval: list[Bounds]


@dataclass(frozen=True, kw_only=True)
class Prospects:
    upper_ahead: list[float]
    conditional_power: list[dict[str, float] | None]
    conditional_power_error: float = 0.0
    n_for_power: int | None = None


class SetFigures(TypedDict):
    arms: list[int]
    rejected: bool
    upper: list[float | None]
    conditional_error: float | None


class CombinedSet(TypedDict):
    """Each stage's p-value and the combined z, or None once none of its arms has a statistic."""

    arms: list[int]
    rejected: bool
    p: list[float | None]
    z: list[float | None]


class CohortFigures(TypedDict):
    """An arm's survival in one cohort. Counts have the arm's, and then the control's."""

    arm: int
    cohort: int
    n: list[int]
    events: list[int]
    estimate: float | None
    z: float | None


@dataclass(frozen=True, kw_only=True)
class Stagewise:
    """Of a test that combines the stages. Tables are by [arm][stage]."""

    weights: list[float] | None = None
    intersection_test: str | None = None
    stage_z: list[list[float | None]] | None = None
    """From that stage's data alone."""
    adjusted_z: list[list[float | None]] | None = None
    """The lowest combined z of the sets that the arm had still to reject."""


class PairFigures(TypedDict):
    """The first arm against the second, at the last analysis that had both."""

    arms: list[int]
    analysis: int
    z: list[float]
    estimate: float | None
    simultaneous_interval: Bounds


@dataclass(frozen=True, kw_only=True)
class ByPair:
    """Of a trial with no control."""

    beats: list[list[int]] | None = None
    """The pairs [k, m] in which k was found better."""
    dropped_by_rank: list[int] | None = None
    pairs: list[PairFigures] | None = None


@dataclass(frozen=True, kw_only=True)
class Findings(ByPair, Stagewise, Prospects, ArmEstimates):
    analysis: int
    decision: str
    upper: list[float]
    upper_planned: list[float]
    lower: list[float] | None
    z: list[list[float | None]]
    kept: list[int]
    superior: list[int]
    recommended: list[int]
    harmful: list[int] | None
    followed: bool
    groups: list[str]
    n: list[int] | None
    needed: list[int] | None
    events_needed: int | None
    missing: list[int]
    pipeline: list[int] | None
    fwer_bound: float | None
    fwer_is_proved: bool | None
    trials: int | None
    intersections: Sequence[SetFigures | CombinedSet] | None
    upper_by_arm: list[list[float | None]] | None
    """Where each set has a test: the boundary that decided, by [arm][analysis]."""
    outcome: str | None
    cohorts: list[CohortFigures] | None


class Resized(NamedTuple):
    """A stage far from its plan. Where patients are counted: each group's, and those planned."""

    stage: int
    share: float
    counts: list[tuple[int, float, float]]


class Moved(NamedTuple):
    """A boundary that is not the planned one, and whether a decision `turns` on that."""

    analysis: int
    used: float
    planned: float
    turns: bool
    harmful_as_planned: Flags


class Shortfall(NamedTuple):
    """`share` is of the planned information."""

    kind: Literal["alpha spent", "analysis", "stage"]
    share: float = 0.0


class Disagreement(NamedTuple):
    """An arm's decision, and one of its figures, point different ways."""

    arm: int
    figure: Literal["final p", "interval", "simultaneous interval"]
    cause: Cause


class Harm(NamedTuple):
    """An arm that a two-sided test finds worse, and the z that shows it."""

    arm: int
    analysis: int
    z: float


class NoUnbiased(NamedTuple):
    arms: list[int]
    cause: Obstacle


class LateClaim(NamedTuple):
    """An arm whose last z is not what made it superior."""

    arm: int
    analysis: int
    on_earlier_z: bool


@dataclass
class Caveats:
    """Arms and groups count from 0, and analyses from 1."""

    is_resized: bool
    is_hopeless: bool
    """Whether the trial goes on, though no later data could add a superior arm."""
    harms: list[Harm]
    resized: list[Resized]
    moved: list[Moved]
    shortfalls: list[Shortfall]
    disagreements: list[Disagreement]
    no_unbiased: list[NoUnbiased]
    late_claims: list[LateClaim]
    lacked: dict[int, float]
    """The z that each arm needed at its last analysis, where that is not the boundary."""
    resizing_for: int | None
    """The arm for which `n_for_power` was sought."""


def arm_numbers(flags: Flags) -> list[int]:
    """Counted from 1, as a result gives them."""
    return [int(k) + 1 for k in np.flatnonzero(flags)]
