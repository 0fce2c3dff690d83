"""What a test is given: the rows of an arm and of its comparator, and nothing else."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet

FEWEST = 10
"""With fewer outcomes than this, a stage's z may be far from normal."""


@dataclass(frozen=True)
class TwoGroups:
    rows: Rows
    """The arm is its group 0, and the comparator its group 1."""
    names: tuple[str, str]
    planned_variances: Array
    when: str
    """As "at analysis 2", or "in stage 2"."""
    is_one_stage: bool
    flaws: dict[str, str]
    """Where the test puts any reason why no error rate holds on these data."""

    @property
    def sheet(self) -> Sheet:
        return self.rows.source.sheet

    @property
    def both(self) -> str:
        return " and ".join(self.names)

    @cached_property
    def n(self) -> Array:
        """By [stratum, group]."""
        return self.rows.totals(self.rows.n)

    def error(self, cause: str) -> DtlcError:
        return self.sheet.error(None, cause)

    def shared_strata(self) -> Flags:
        """Those that hold both groups."""
        if not (found := (self.n > 0).all(axis=1)).any():
            raise self.error(f"no stratum has both {self.both} {self.when}: check strata.")
        return np.asarray(found)

    def check_enough(self, count: float, what: str) -> None:
        """`what` there are `count` of. A combination gives a small stage its whole weight."""
        if self.is_one_stage and count < FEWEST:
            self.flaws.setdefault(
                self.when,
                f"{self.when.capitalize()} there are only {count:.0f} {what}, which is too few for "
                "that stage's z to be normal.",
            )

    def check_groups(self) -> None:
        sizes = self.n.sum(axis=0)
        self.check_enough(sizes.min(), f"outcomes on {self.names[sizes.argmin()]}")
