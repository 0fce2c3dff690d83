"""A trial's groups: arms with one control, or with a control each."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import ClassVar, NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Flags
from dtlc.runtime.trial import Trial
from dtlc.simulation.all_pairs import EveryPair
from dtlc.simulation.layout import Layout, Openings
from dtlc.simulation.outcomes import Population
from dtlc.trial.settings.values import Unreadable, plain_code, suggestion, tidy, word


def _is_number(name: str) -> bool:
    return name.lstrip("-").replace(".", "").isdigit()


class Hypothesis(NamedTuple):
    """That one group is no better than another. Each is a place among the groups' names."""

    arm: int
    comparator: int


@dataclass(frozen=True)
class Groups:
    """The arms share one control."""

    arms: tuple[str, ...]
    control: str
    are_equal: bool
    """Whether the arms have one size and one variance."""
    each: ClassVar[str] = ""
    """The word that goes before "control" where there are several."""
    described: ClassVar[str] = "one control"
    unknown: ClassVar[str] = (
        "If this is the control, set control to its name; if it is an arm, list the names in arms."
    )
    together: ClassVar[str] = "all open groups"
    """Whose events an analysis waits for."""
    step: ClassVar[str] = "analysis"
    """After each of which the whole trial may end."""
    reference: ClassVar[str] = "control"
    """The groups that have an endpoint's planned rate, shares or median."""
    subject: ClassVar[str] = "Arm"
    against: ClassVar[str] = "against the control"
    """What a hypothesis is about, and how its estimate is to be read."""

    @property
    def controls(self) -> list[str]:
        return [self.control]

    @property
    def names(self) -> list[str]:
        return [*self.controls, *self.arms]

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        first = len(self.controls)
        return [Hypothesis(first + k, k % first) for k in range(len(self.arms))]

    @property
    def labels(self) -> list[str]:
        """Of the hypotheses."""
        return list(self.arms)

    def tested(self, arms: Flags) -> Flags:
        """The hypotheses that an analysis with these arms can test."""
        return arms

    def by_control(self) -> list[list[int]]:
        """For each control, its arms."""
        return [list(range(len(self.arms)))]

    def layout(self, trial: Trial) -> Layout:
        sizes = np.array([*trial.controls, *trial.n], float)
        return Layout(sizes, len(trial.controls), restart=trial.selections)

    def population(self, trial: Trial, *means: float) -> Population:
        """`means` has the control's first."""
        layout = self.layout(trial)
        sd = layout.by_group(trial.sd_control, *trial.sd)
        return Population(layout.sizes, layout.controls, layout.by_group(*means), sd)

    def _numbered_controls(self) -> dict[str, int]:
        return {"0": 0}

    @cached_property
    def _spellings(self) -> tuple[dict[str, int], dict[str, int]]:
        """As typed; and then loosely, or by number."""
        typed = {tidy(name).casefold(): g for g, name in enumerate(self.names)}
        if len(typed) < len(self.names):
            raise DtlcError(
                "Two groups have one name, but for letter case: rename an arm, or set control."
            )
        words, first = [word(name) for name in self.names], len(self.controls)
        numbered = {f"{a}{k + 1}": first + k for k in range(len(self.arms)) for a in ("", "arm")}
        loose = {name: g for g, name in enumerate(words) if name and words.count(name) == 1}
        # Where groups are named by numbers, a number is a name and never a place.
        numbered = {} if any(map(_is_number, self.arms)) else numbered
        numbered |= {} if _is_number(self.control) else self._numbered_controls()
        return typed, numbered | loose

    def is_name(self, cell: object) -> bool:
        """Whether it is a group's own name, and not only its number."""
        return plain_code(cell).casefold() in self._spellings[0]

    def knows(self, cell: object) -> bool:
        try:
            self.find(cell)
        except Unreadable:
            return False
        return True

    def find(self, cell: object) -> int:
        """The group's place among the names."""
        (typed, loose), text = self._spellings, plain_code(cell)
        found = typed.get(text.casefold(), None if text.startswith("-") else loose.get(word(text)))
        if found is None:
            raise Unreadable(
                f"is an unknown arm.{suggestion(text, self.names)} The groups are "
                f"{', '.join(self.names)}; an arm may also go by its number. {self.unknown} Or say "
                "which group each value is, in arm_codes."
            )
        return found


class SeparateControls(Groups):
    each, described = "each ", "a control group each"

    @property
    def controls(self) -> list[str]:
        return [f"{self.control} {name}" for name in self.arms]

    def by_control(self) -> list[list[int]]:
        return [[k] for k in range(len(self.arms))]

    def _numbered_controls(self) -> dict[str, int]:
        return {f"{word(self.control)}{k + 1}": k for k in range(len(self.arms))}


class Platform(Groups):
    """Each arm has its own share of the control: those recruited while it is open."""

    together, step = "an arm and its controls", "period"

    def population(self, trial: Trial, *means: float) -> Population:
        arms = len(trial.n)
        own = super().population(replace(trial, controls=trial.controls * arms), *means)
        ends, marks = trial.periods
        return replace(own, windows=Openings(np.array(ends), np.array(marks)))


class NoControl(Groups):
    described, unknown = "one another", "List the names in arms."
    reference = "the other arms"
    subject, against = "Pair", "of the first arm against the second"

    @property
    def controls(self) -> list[str]:
        return []

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        return [Hypothesis(*pair) for pair in combinations(range(len(self.arms)), 2)]

    @property
    def labels(self) -> list[str]:
        return [f"{self.arms[k]} v {self.arms[m]}" for k, m in self.hypotheses]

    def tested(self, arms: Flags) -> Flags:
        return np.array([arms[k] and arms[m] for k, m in self.hypotheses])

    def _numbered_controls(self) -> dict[str, int]:
        return {}

    def layout(self, trial: Trial) -> Layout:
        return Layout(np.array(trial.n, float), 0)

    def population(self, trial: Trial, *means: float) -> Population:
        return EveryPair(np.array(trial.n, float), 0, np.array(means[1:]), np.array(trial.sd))
