"""The error rates of the boundaries that a trial used, each with the model that gives it.

A second programmer works the same figures out from those models.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dtlc.codegen.driver import load_pairwise
from dtlc.events.rule import Rule
from dtlc.events.rules.drop_the_loser import SuperiorityDropTheLoser
from dtlc.runtime.arrays import Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import pairwise_error
from dtlc.runtime.trial import Trial


class ErrorCase(NamedTuple):
    """The chance of any false claim, and its numerical error, when a rule plays this trial."""

    trial: Trial
    rule: Rule
    chance: float
    error: float


class SetCourse(NamedTuple):
    """A set's boundaries as each analysis solved for them, and its conditional error after each."""

    arms: tuple[int, ...]
    upper: list[Numbers]
    errors: list[float]


class CombinedPiece(NamedTuple):
    analysis: int
    stage: int
    weight: float
    heard: Flags
    recruited: Flags
    shares: Numbers


@dataclass(frozen=True)
class Audit:
    trial: Trial
    """Its futility boundary is the one on which the error rate counts."""
    level: float
    holds_pwer: bool
    """Whether the level is that of one comparison, and not that of the `cases`."""
    cases: Sequence[ErrorCase] = ()
    skipped: int = 0
    """The analyses that come before the trial's first, and have no boundary."""
    own: Numbers = ()
    """After a selection: the part of each analysis's information that no other arm shares."""
    sets: Sequence[SetCourse] = ()
    models: Sequence[Trial] = ()
    """Those at which the sets were solved, at each analysis."""
    pieces: Sequence[CombinedPiece] = ()
    is_combined: bool = False
    """Whether the trial is that of one arm whose sizes are the weights."""


def crossing_chances(information: Sequence[Numbers], upper: Numbers, lower: Numbers) -> list[float]:
    """By each analysis: the most that any of these comparisons has of having crossed, if null."""
    rule = load_pairwise(SuperiorityDropTheLoser([1] * len(upper), futility=True))
    found = []
    for j in range(1, len(upper) + 1):
        tops, chances = (*upper[:j], *[math.inf] * (len(upper) - j)), []
        for row in dict.fromkeys(map(tuple, information)):
            trial = Trial(
                n=(row,),
                controls=(row,),
                effects=(0.0,),
                sd=(1.0,),
                sd_control=1.0,
                upper=tops,
                lower=lower,
            )
            chances.append(pairwise_error(rule, trial, 1e-9, False).total)
        found.append(max(chances))
    return found


def as_counted(trial: Trial, rule: Rule, binding: bool) -> Trial:
    """One arm's error counts on futility only if that binds, and always drops it."""
    null = replace(trial.null, early=None)
    return null if binding and rule.futile_arms_leave else null.ignoring_futility()
