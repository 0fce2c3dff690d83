"""A platform's periods: when each arm was open, and so which controls are concurrent with it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import listed, plural
from dtlc.runtime.arrays import Array, Flags, Indices
from dtlc.runtime.trial import Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.comparisons.records import Records
from dtlc.trial.comparisons.trial_data import Observed
from dtlc.trial.data.cells import check
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.numerals import numbers
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.summaries import CLOSE
from dtlc.trial.data.survival import FollowUp, entries, entries_and_dates, month_of
from dtlc.trial.spec import Spec

MOST_PERIODS = 1_000
BY_CHANCE = 1e-3
"""A run of controls with no patient of an open arm is taken for chance, if it is so likely."""
SLIGHT = 0.15
"""An arm that misses less than this share of a period opened as planned."""


class Stay(NamedTuple):
    """An arm's part in the trial so far. Periods count from 0."""

    rows: Flags
    """Its own, and those of the controls who were recruited beside it."""
    first: int | None
    """The period in which it opened, if it has."""
    ends: list[int]
    """The periods that have passed at each of its analyses."""
    joins: float
    """When it opened, or now can at the earliest, in stages."""
    opened: float = -math.inf
    """The entry from which controls count, if the data have entries."""


class TrialPeriods:
    """The period of each row, by its stage, or by its date of entry."""

    def __init__(self, spec: Spec, sheet: Sheet, plan: Trial) -> None:
        self.spec, self.sheet, self.plan = spec, sheet, plan
        layout = Layout(np.ones((1 + spec.arms, MOST_PERIODS)), 1)
        self.whole = Dataset(sheet, spec.groups, layout)
        self.group, self.entry, self.dates = self.whole.group, None, None
        is_estimates = not sheet.columns.keys().isdisjoint(("estimate", "ratio", "z"))
        self.has_patients = not is_estimates
        is_timed = spec.calendar.counts_events and self.has_patients
        if sheet.format.dates and self.has_patients:
            self.entry, _, self.dates, _ = entries_and_dates(sheet, MOST_PERIODS)
            self.period: Indices = self.dates.searchsorted(self.entry)
            self.count = len(self.dates)
            if not is_timed:
                self._check_dates()
            sheet.used.update(("entry", "dates"))
            self.opens = self._openings()
            return
        is_late = np.array([0, *plan.joins])[self.group] > 0
        if is_timed or ("stage" not in sheet.columns and is_late.any()):
            other = "" if is_timed else "add a column stage, with the whole trial's period, or "
            raise sheet.error(
                None,
                f"with joins, each arm needs its concurrent controls: {other}give one row for each "
                "patient, with entry, and set dates to the end of each period so far.",
            )
        self.period = self.whole.stage
        self.count = int(self.period.max()) + 1
        self._check_not_cumulative()
        if "entry" in sheet.columns and self.has_patients and (is_late.any() or sheet.format.opens):
            try:
                self.entry = entries(sheet)
            except DtlcError as error:
                remedy = "To find a late arm's controls by stage alone, set columns = entry=none."
                raise DtlcError(f"{error} {remedy}") from None
        self.opens = self._openings()

    def _openings(self) -> list[float | None]:
        """As the settings state them, in the months of `entry`."""
        sheet, arms = self.sheet, self.spec.arms
        if not (given := sheet.setting("opens")):
            return [None] * arms
        if self.entry is None:
            raise sheet.error(None, "opens needs a row for each patient, with entry: add that.")
        if len(given) != arms:
            raise DtlcError(f"opens has {plural(len(given), 'value')}: give one for each arm.")
        return [-math.inf if one == "0" else month_of(sheet, one, "opens") for one in given]

    def _check_dates(self) -> None:
        if empty := set(range(self.count)) - set(self.period[self.group == 0].tolist()):
            cause = f"no control entered in period {min(empty) + 1}"
            raise self.sheet.error(None, f"{cause}: give dates for the periods so far only.")
        if "stage" in self.sheet.columns:
            is_other = (self.whole.stage != self.period) & (self.period < self.count)
            check(
                self.sheet,
                is_other,
                lambda _: "stage is not the period of entry by dates: mend one.",
            )

    def _check_not_cumulative(self) -> None:
        """Running totals would count patients twice, and hold controls from before an opening."""
        sheet = self.sheet
        if not self.has_patients or "n" not in sheet.columns or sheet.format.cumulative is False:
            return
        spelling = sheet.places["n"].spelling
        may_be = spelling != "nnew" and self._may_be_cumulative()
        if sheet.format.cumulative or spelling == "ncumulative" or may_be:
            raise sheet.error(
                None,
                "with joins, a summary must hold one period's patients alone: give those, and set "
                "cumulative = false.",
            )

    def _may_be_cumulative(self) -> bool:
        """The control grows in every period, or a group has its last size and far over its plan."""
        plan, sizes = self.plan, np.zeros((1 + self.spec.arms, self.count))
        np.add.at(sizes, (self.group, self.period), np.nan_to_num(numbers(self.sheet, "n", False)))
        controls = np.diff(plan.periods.ends, prepend=0)
        controls = controls[np.minimum(range(self.count), len(controls) - 1)]
        planned = np.outer([1, *(n[-1] / plan.n_control[-1] for n in plan.n)], controls)
        before, now = sizes[:, :-1], sizes[:, 1:]
        is_over = (before > 0) & (now >= before) & (now > (1 + CLOSE) * planned[:, 1:])
        return self.count > 1 and bool((now[0] > before[0]).all() or is_over.any())

    def stay(self, k: int) -> Stay:
        marks, joins = self.plan.periods.marks[k], self.plan.joins[k]
        own = (self.group == k + 1) & (self.period < self.count)
        if not own.any():
            is_overdue = self.has_patients and self.count > marks[0]
            return Stay(own, None, [], self._in_stages(self.count) if is_overdue else joins)
        first = start = int(self.period[own].min()) if self.has_patients else marks[0]
        beside, missed, opened = (self.group == 0) & (self.period >= first), 0.0, -math.inf
        if self.entry is not None:
            opened = self._opening(k, own, beside)
            in_first, before = beside & (self.period == first), beside & (self.entry < opened)
            beside = self._while_recruiting(k, own, beside & ~before)
            missed = int(before.sum()) / max(1, int(in_first.sum()))
            # An arm that opened shortly before its period is not analysed on those few patients.
            start += first < marks[0] and missed > 0.5
        if start != marks[0] and marks[-1] - marks[0] >= len(marks):
            raise self.sheet.error(
                None,
                f"{self.spec.names[k]} was to open in period {marks[0] + 1}, and has patients from "
                f"period {first + 1}. Set joins to when the arms did open, as that settles which "
                "periods end with an analysis.",
            )
        ends = [mark - marks[0] + start for mark in marks[1:]]
        if not self.has_patients:
            cause = (
                f"stage is the whole trial's period, and {self.spec.names[k]} is analysed at the "
                f"end of period {listed([*map(str, ends)])}: give estimates for those only, or set "
                "joins to when the arms did open."
            )
            check(self.sheet, own & ~np.isin(self.period + 1, ends), lambda _: cause)
        is_planned = first == marks[0] and missed < SLIGHT
        joins = joins if is_planned else self._in_stages(first + missed)
        return Stay(own | beside, first, ends, joins, opened)

    def _opening(self, k: int, own: Flags, controls: Flags) -> float:
        """A late arm's is as stated, or else its first patient's entry."""
        assert self.entry is not None
        first = float(self.entry[own].min())
        if (stated := self.opens[k]) is not None:
            cause = f"{self.spec.names[k]} has a patient from before the date in opens"
            check(self.sheet, own & (self.entry < stated), lambda _: f"{cause}: mend one.")
            return stated
        is_late = self.period[own].min() or self.plan.joins[k]
        is_from_start = not is_late and self._is_chance(k, controls & (self.entry < first))
        return -math.inf if is_from_start else first

    def _while_recruiting(self, k: int, own: Flags, controls: Flags) -> Flags:
        """Without a long run after the arm's last patient of a period.

        Each period is settled by its own patients, so that later data change no earlier z.
        """
        assert self.entry is not None
        for period in np.unique(self.period[own]):
            here = self.period == period
            after = controls & here & (self.entry > self.entry[own & here].max())
            controls = controls if self._is_chance(k, after) else controls & ~after
        return controls & np.isin(self.period, self.period[own])

    def _is_chance(self, k: int, run: Flags) -> bool:
        surprise = math.log1p(self.plan.n[k][0] / self.plan.n_control[0])
        return bool(np.count_nonzero(run) * surprise < -math.log(BY_CHANCE))

    def patients_after(self, k: int, periods: int) -> int:
        """The arm's, from so many periods on."""
        rows = (self.group == k + 1) & (self.period >= periods) & (self.period < self.count)
        if "n" not in self.sheet.columns:
            return int(rows.sum())
        return int(np.nansum(numbers(self.sheet, "n", False)[rows]))

    def _in_stages(self, periods: float) -> float:
        """Past the planned periods, each is taken for an average stage."""
        ends, sizes = (0, *self.plan.periods.ends), (0, *self.plan.n_control)
        stage = sizes[-1] / (len(sizes) - 1)
        controls = np.interp(periods, range(len(ends)), ends)
        controls += stage * max(0, periods + 1 - len(ends))
        within = np.interp(controls, sizes, range(len(sizes)))
        return round(float(within + max(0, controls - sizes[-1]) / stage), 6)

    def last_recruiting(self, k: int, stay: Stay) -> int:
        """The arm's last own stage, from 1, that has patients of it."""
        return 1 + int(np.searchsorted(stay.ends, self.period[self.group == k + 1].max(), "right"))

    @cached_property
    def outcome(self) -> Observed:
        """Of the whole trial. By now any summaries are known to be each period's own."""
        sheet = self.sheet
        if self.has_patients and "n" in sheet.columns and sheet.format.cumulative is None:
            sheet = sheet.written(cumulative=False)
        sheet.used.add("entry")
        found = self.spec.read(replace(self.whole, sheet=sheet)).final
        assert found is not None
        return found

    def of_arm(self, stay: Stay, analyses: int) -> Observed:
        """An arm and its concurrent controls as a two-arm trial, up to one of its analyses."""
        ends = stay.ends[:analyses]
        is_in = stay.rows & (self.period < ends[-1])
        rows, period = self.outcome.rows.where(is_in), self.period[is_in]
        strata = rows.stratum * self.count + period * self.has_patients
        rows = replace(
            rows,
            groups=2,
            group=np.minimum(rows.group, 1),
            stage=np.searchsorted(ends, period, "right"),
            stratum=np.unique(strata, return_inverse=True)[1],
            by_period=self.has_patients,
        )
        if isinstance(rows, FollowUp):
            rows = replace(rows, dates=rows.dates[np.subtract(ends, 1)])
        return replace(self.outcome, rows=rows)


def within_periods(records: Records, rows: Rows, plan: Layout) -> Records:
    """With the sizes that, pooled, would have the information of the comparison within periods."""
    if not rows.by_period:
        return records
    kept = np.zeros(rows.stages)
    for j in range(rows.stages):
        n = (seen := rows.at(j)).totals(seen.n)
        if isinstance(rows, FollowUp):
            events, share = seen.totals(seen.outcome).sum(axis=1), n[:, 1] / n.sum(axis=1).clip(1)
            planned = plan.sizes[:, j].prod() / plan.sizes[:, j].sum() ** 2
            kept[j] = events @ (share * (1 - share)) / max(events.sum(), 1) / planned
        else:
            kept[j] = _information(n.T).sum() / max(_information(n.sum(axis=0)), 1e-9)

    def sizes(is_open: Flags) -> Array:
        pooled = records.sizes(is_open)
        scaled = pooled * kept[: pooled.shape[1]].clip(1e-3).round(9)
        # No group may seem to lose patients where the ratio swings.
        for j in range(1, scaled.shape[1]):
            if (scaled[:, j] <= scaled[:, j - 1]).any():
                gain = _information(scaled)[j] / _information(scaled)[j - 1]
                scaled[:, j] = scaled[:, j - 1] * max(gain, 1.001)
        return np.asarray(scaled)

    return replace(records, sizes=sizes)


def _information(n: Array) -> Array:
    """From sizes, whose first axis is the two groups."""
    return np.asarray(n.prod(axis=0) / n.sum(axis=0).clip(1e-9))
