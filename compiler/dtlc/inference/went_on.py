"""Which arms went on after an analysis: as the committee says, or as the later patients show.

Patients enter an arm between the data cut and the decision. They are its pipeline, and do not mean
that it went on.
"""

from dataclasses import dataclass

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.layout import Layout
from dtlc.trial.comparisons.records import Records
from dtlc.trial.settings.values import Unreadable, shown
from dtlc.trial.spec import Spec

FEW, MOST = 0.4, 0.75
"""Of the fullest arm's stage: up to the first is a pipeline, and from the second a stage."""
ENDED, REAL_STAGE = 0.2, 0.5
"""Of the planned stage: up to the first, recruitment has ended. From the second, it has gone on."""
CALENDAR_SLACK = 1.25


def read_went_on(spec: Spec) -> list[Flags]:
    find, controls = spec.groups.find, len(spec.groups.controls)
    found: list[Flags] = []
    for j, names in enumerate(spec.data.went_on, start=1):
        arms = []
        for name in names:
            try:
                arms.append(find(name) - controls)
            except Unreadable as reason:
                raise DtlcError(f"went_on names {shown(name)}, which {reason}") from None
        if min(arms, default=0) < 0 or len(set(arms)) < len(arms):
            raise DtlcError(
                "went_on must name active arms, each once for an analysis. Put a semicolon "
                "between analyses, as in 1,3; 3."
            )
        flags = np.isin(range(spec.arms), arms)
        if found and (back := flags & ~found[-1]).any():
            raise DtlcError(
                f"went_on keeps {spec.names[back.argmax()]} at analysis {j}, but it had left: "
                "an arm cannot come back."
            )
        found.append(flags)
    if len(found) >= spec.rule.analyses:
        raise DtlcError(
            f"went_on has {len(found)} analyses, but the design has {spec.rule.analyses - 1} "
            "interim ones: give one entry for each of those so far."
        )
    return found


def check_not_past(stated: list[Flags], analyses: int) -> None:
    if len(stated) > analyses:
        raise DtlcError(
            f"went_on has {len(stated)} analyses, but the data end at analysis {analyses}: "
            "remove the later entries."
        )


@dataclass(frozen=True)
class LaterData:
    """What the data hold after the analysis j, from 0."""

    spec: Spec
    records: Records
    j: int
    present: Flags
    shares: Array
    """Each arm's later patients, over a planned stage at the pace so far, or a larger stage."""
    expected: float
    """The same for a pipeline, by the calendar."""

    @classmethod
    def of(
        cls, spec: Spec, records: Records, layout: Layout, j: int, present: Flags
    ) -> "LaterData":
        layout = records.paced or layout
        planned, added = layout.added, records.added.n
        arms, stages = slice(layout.controls, None), added.shape[1]
        pace = added[arms][present, : j + 1].sum() / layout.sizes[arms][present, j].sum()
        by_stage = (added / (pace * planned[:, :stages]))[arms, j + 1 :] * present[:, None]
        # A stage that was enlarged must not make the others' patients look like a pipeline.
        growth = by_stage.max(axis=0, initial=1.0)
        shares = (by_stage / growth).max(axis=1, initial=0)
        expected, calendar = 0.0, spec.pace
        if calendar is not None and calendar.accrual and j + 1 < stages and not records.paced:
            waiting = calendar.accrual[j] * calendar.wait(False) * (1 - calendar.dropout)
            expected = waiting / float(layout.is_open(present) @ planned[:, j + 1] * growth[0])
        return cls(spec, records, j, present, shares, expected)

    def went_on(self, kept: Flags) -> Flags | None:
        """Given the arms that the rule kept. None if the data end at this analysis."""
        shares, lead = self.shares, float(self.shares.max())
        if self.j + 1 == self.records.added.n.shape[1]:
            return None
        if self.records.is_followed_up and lead <= ENDED:
            # The later analysis is by date, and recruitment cannot show who stayed for it.
            if not kept.any() and not lead:
                raise self.doubt("the rule said to stop, and there is a later date")
            return kept if kept.any() else None
        full, pipeline = lead if kept.any() else max(lead, 1.0), CALENDAR_SLACK * self.expected
        is_few = shares <= max(FEW * full, min(pipeline, MOST * full))
        is_stage = (shares >= max(MOST * full, REAL_STAGE)) & (shares > pipeline)
        is_unclear = ~kept & ~is_few & ~is_stage
        if not self.spec.groups.each:
            is_unclear |= kept & (shares > 0) & (shares <= FEW * lead)
        if is_unclear.any():
            arm = int(is_unclear.argmax())
            raise self.doubt(
                f"the rule {'kept' if kept[arm] else 'did not keep'} {self.spec.names[arm]}, and "
                f"its later patients make {shares[arm]:.0%} of a stage, which may be its pipeline"
            )
        found: Flags = np.where(kept, shares > 0, is_stage)
        return found if found.any() else None

    def doubt(self, cause: str) -> DtlcError:
        return DtlcError(
            f"The data do not show which arms went on after analysis {self.j + 1}: {cause}. Set "
            "went_on to the arms that the committee kept (as 1,3; 3, or none if it stopped). If "
            f"analysis {self.j + 2} is not yet due, leave its data out."
        )
