"""A trial's hypotheses. Each compares two groups, on the rows that an analysis sees."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.layout import Layout
from dtlc.trial.data.rows import Rows
from dtlc.trial.endpoints.two_groups import TwoGroups
from dtlc.trial.groups import Groups


@dataclass(frozen=True)
class Comparisons:
    """What the tests need of the plan. `h` is a hypothesis's place among those of the groups."""

    groups: Groups
    layout: Layout
    variances: Array
    """Of one patient in each group, as planned."""
    is_stagewise: bool
    """Whether each stage is also tested alone."""
    excuses_arms: bool = False
    """Whether an arm may lack outcomes, as one that was dropped on another outcome may."""
    flaws: dict[str, str] = field(default_factory=dict)
    """Why no error rate holds on these data. It grows as the tests are made."""

    def select(self, rows: Rows, h: int, when: str, is_one_stage: bool = False) -> TwoGroups:
        arm, comparator = self.groups.hypotheses[h]
        own = rows.where((rows.group == arm) | (rows.group == comparator))
        own = replace(own, groups=2, group=(own.group == comparator).astype(np.intp))
        names = self.groups.names[arm], self.groups.names[comparator]
        variances = self.variances[[arm, comparator]]
        return TwoGroups(own, names, variances, when, is_one_stage, self.flaws)

    def compare(self, by_group: Array) -> tuple[Array, Array]:
        """For each hypothesis: its arm's row, and its comparator's."""
        arms, comparators = np.transpose(self.groups.hypotheses)
        return by_group[arms], by_group[comparators]

    def groups_in(self, is_tested: Flags) -> list[int]:
        return sorted(
            {group for pair in compress(self.groups.hypotheses, is_tested) for group in pair}
        )

    def needs_outcomes(self, group: int) -> bool:
        return not self.excuses_arms or group < self.layout.controls

    def check_present(self, rows: Rows, added: Array, groups: Iterable[int], j: int) -> None:
        """`added` is by [group, stage]."""
        sheet = rows.source.sheet
        for group in sorted(groups):
            if not added[group, j]:
                also = " and went_on" if sheet.format.went_on else ""
                raise sheet.error(
                    None,
                    f"{self.groups.names[group]} has no outcomes in stage {j + 1}: add them, or "
                    f"check the stages{also}.",
                )
