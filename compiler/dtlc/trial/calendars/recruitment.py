"""The calendar of an outcome that is known a fixed time after a patient enters.

The open groups fill one stage after another, together, and go on while an analysis waits for its
outcomes. Recruitment ends when the last stage is full.
"""

from typing import Any

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.runtime.trial import Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.calendars.calendar import Calendar, Courses, Stays
from dtlc.trial.calendars.pace import Pace

_NOT_HERE = "is for time to event: remove it, and use accrual and delay."


class FixedDelay(Calendar):
    unit, counts_events = "patients", False
    not_taken = dict.fromkeys(
        ("control_median", "early_control_median", "accrual_time", "follow_up"), _NOT_HERE
    )

    @staticmethod
    def check(given: list[str]) -> None:
        if "early_delay" in given and "delay" not in given:
            raise DtlcError("early_delay needs delay, for the final outcome: add it.")
        if "delay" in given and "accrual" not in given:
            raise DtlcError("delay needs accrual, the patients recruited in a month: add it.")

    def courses(self, trial: Trial, stays: Stays) -> Courses:
        return recruit(self.groups.layout(trial), self.pace or Pace(), stays)

    def plan(self, trial: Trial, needs: Array) -> tuple[Courses, dict[str, Any]]:
        full, pace = self.courses(trial, self.full_course(trial)), self.pace or Pace()
        waiting = np.maximum(full.recruited[0].round(6) - needs / (1 - pace.dropout), 0) * (
            needs > 0
        )
        return full, {"pipeline": waiting.sum(axis=1).round(3).tolist()} if pace.accrual else {}

    def words(self, pace: Pace, rates: str, end: float | None) -> str:
        entry = (
            f"Patients enter at {rates} a month, and an analysis comes {pace.delay:g} "
            f"month{'s' if pace.delay != 1 else ''} after the last patient that it needs. "
        )
        if pace.early_delay is not None:
            entry += (
                f"For an interim analysis, on the early outcome, that is {pace.early_delay:g}. "
            )
        lost = f"{100 * pace.dropout:g}% of patients are assumed to give no outcome."
        return ((entry if pace.accrual else "") + (lost if pace.dropout > 0 else "")).strip()


def recruit(layout: Layout, pace: Pace, stays: Stays) -> Courses:
    needed = layout.sizes / (1 - pace.dropout)
    # With no rate of accrual, these are targets for each group, and so are whole.
    added = np.diff(needed if pace.accrual else np.ceil(needed * (1 - 1e-13)), prepend=0)
    groups, analyses = added.shape
    # By [course, stage]: the share of its patients that have entered, and when the last one does.
    done, filled = np.zeros((2, len(stays), analyses))
    now, recruited = np.zeros(len(stays)), np.zeros((len(stays), groups))
    times, totals = [], []
    for j in range(analyses):
        is_open, rate = layout.is_open(stays > j), pace.accrual[j] if pace.accrual else 1.0
        wanted = (is_open @ added) * (1 - done)
        before = wanted.cumsum(axis=1) - wanted
        filled = np.where(wanted > 0, now[:, None] + (before + wanted) / rate, filled)
        due = np.where(is_open.any(axis=1), filled[:, j] + pace.wait(j + 1 == analyses), now)
        due = np.maximum(due, now)
        taken = np.clip(((due - now) * rate)[:, None] - before, 0, wanted)
        share = (1 - done) * np.divide(taken, wanted, out=np.zeros_like(taken), where=wanted > 0)
        recruited = recruited + is_open * (share @ added.T)
        done, now = np.where(done + share > 1 - 1e-12, 1.0, done + share), due
        times.append(now)
        totals.append(recruited)
    return Courses(np.stack(times, axis=1), np.stack(totals, axis=1))
