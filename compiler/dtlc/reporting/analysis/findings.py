"""The figures of an analysis, apart from how they are shown."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Findings:
    analysis: int
    decision: str
    reasons: list[str]
    upper: list[float]
    upper_planned: list[float]
    lower: list[float] | None
    upper_ahead: list[float]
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
    confidence: float
    measure: str
    null_value: float
    estimate: list[float | None]
    unbiased: list[float | None]
    unbiased_error: float
    interval: list[list[float] | None]
    simultaneous_interval: list[list[float] | None]
    repeated_p: list[float | None]
    plain_interval: list[list[float] | None]
    final_p: list[float | None]
    median_unbiased: list[float | None]
    final_interval: list[list[float] | None]
    conditional_power: list[dict[str, float] | None]
    conditional_power_error: float
    plan: dict[str, Any]
    """The design's sizes and boundaries."""
    fingerprint: str
    rows: int
    read: dict[str, Any]
    trials: int | None
    notes: list[str]
    intersections: list[dict[str, Any]] | None = None
    upper_by_arm: list[list[float | None]] | None = None
    """Closed test: the boundary that decided, by [arm][analysis]."""
    n_for_power: int | None = None
    outcome: str | None = None
