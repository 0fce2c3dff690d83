"""The calendar of an outcome that is known a fixed time after a patient enters.

The open groups fill one stage after another, together, and go on while an analysis waits for its
outcomes. Recruitment ends when the last stage is full.
"""

import numpy as np

from dtlc.trial.calendars.course import Array, Courses, Layout, Stays
from dtlc.trial.calendars.pace import Pace


def to_recruit(layout: Layout, pace: Pace) -> Array:
    """With no rate of accrual, these are targets for each group, and so are whole."""
    needed = layout.sizes / (1 - pace.dropout)
    return needed if pace.accrual else np.ceil(needed * (1 - 1e-13))


def recruit(layout: Layout, pace: Pace, stays: Stays) -> Courses:
    added = np.diff(to_recruit(layout, pace), prepend=0)
    groups, analyses = added.shape
    # By [course, stage]: the share of its patients that have entered, and when the last one does.
    done, filled = np.zeros((2, len(stays), analyses))
    now, recruited = np.zeros(len(stays)), np.zeros((len(stays), groups))
    times, totals = [], []
    for j in range(analyses):
        is_open, rate = layout.is_open(stays, j), pace.accrual[j] if pace.accrual else 1.0
        wanted = (is_open @ added) * (1 - done)
        before = wanted.cumsum(axis=1) - wanted
        filled = np.where(wanted > 0, now[:, None] + (before + wanted) / rate, filled)
        due = np.where(is_open.any(axis=1), filled[:, j] + pace.delay, now)
        taken = np.clip(((due - now) * rate)[:, None] - before, 0, wanted)
        share = (1 - done) * np.divide(taken, wanted, out=np.zeros_like(taken), where=wanted > 0)
        recruited = recruited + is_open * (share @ added.T)
        done, now = np.where(done + share > 1 - 1e-12, 1.0, done + share), due
        times.append(now)
        totals.append(recruited)
    return Courses(np.stack(times, axis=1), np.stack(totals, axis=1))
