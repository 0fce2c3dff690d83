"""Statistics, as linear forms in the groups' mean outcomes. The model gives their moments."""

from collections.abc import Mapping
from typing import NamedTuple

CONTROL = 0


class Mean(NamedTuple):
    """`weight` times the mean outcome of a group's patients, from the stage `first` to `last`.

    Arms count from 1. Stage 0 holds the patients on whom a model is conditioned, if there are any.
    """

    weight: float
    group: int
    last: int
    first: int = 0


class Statistic(NamedTuple):
    """A sum of means over its standard error. It reads the outcome of its analysis."""

    name: str
    analysis: int
    means: tuple[Mean, ...]

    @property
    def arms(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(mean.group for mean in self.means if mean.group != CONTROL))

    @property
    def parts(self) -> "list[tuple[int, Statistic]]":
        return [(1, self)]

    def relabelled(self, labels: Mapping[int, int]) -> "Statistic":
        means = (mean._replace(group=labels.get(mean.group, mean.group)) for mean in self.means)
        return self._replace(means=tuple(means))

    def __str__(self) -> str:
        return self.name + ",".join(map(str, (*self.arms, self.analysis)))


def z_statistic(arm: int, analysis: int) -> Statistic:
    """The paper's: an arm's mean so far, less its control's."""
    return Statistic("Z", analysis, (Mean(1, arm, analysis), Mean(-1, CONTROL, analysis)))


def stage_statistic(arm: int, stage: int) -> Statistic:
    """The same, from one stage's patients alone."""
    return Statistic("S", stage, (Mean(1, arm, stage, stage), Mean(-1, CONTROL, stage, stage)))


def pair_statistic(arm: int, rival: int, analysis: int) -> Statistic:
    """One arm's mean so far, less another's."""
    return Statistic("D", analysis, (Mean(1, arm, analysis), Mean(-1, rival, analysis)))


def mean_so_far(group: int, analysis: int) -> Statistic:
    return Statistic("X", analysis, (Mean(1, group, analysis),))


class Z(NamedTuple):
    """The paper's variables: Z(arm, analysis), less Z(rival, analysis) if there is a rival."""

    analysis: int
    arm: int
    rival: int | None = None

    @property
    def arms(self) -> tuple[int, ...]:
        return (self.arm,) if self.rival is None else (self.arm, self.rival)

    @property
    def parts(self) -> list[tuple[int, Statistic]]:
        """Each with its sign."""
        signed = zip((1, -1), self.arms, strict=False)
        return [(sign, z_statistic(arm, self.analysis)) for sign, arm in signed]

    def relabelled(self, labels: Mapping[int, int]) -> "Z":
        return Z(self.analysis, *(labels.get(arm, arm) for arm in self.arms))

    def __str__(self) -> str:
        return "-".join(str(statistic) for _, statistic in self.parts)


Variable = Z | Statistic
