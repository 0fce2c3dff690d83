"""The time to an event, under proportional hazards. Sizes count events."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from dtlc.errors import DtlcError, LimitError
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.simulation.survival import survival
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.calendars.survival import EventDriven
from dtlc.trial.datasets.data_format import DataFormat
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.survival import Snapshot, read_survival
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint, ratio_setting
from dtlc.trial.endpoints.log_rank import LogRank
from dtlc.trial.endpoints.records import Piece, Records, at_the_margin, effective_sizes
from dtlc.trial.endpoints.regression import COX
from dtlc.trial.endpoints.stagewise import check_enough

MOST_PATIENTS = 200_000
ENOUGH_EVENTS = 30
"""For each of equal groups. With so many, the log-rank test is within 3% of its level."""
RARE = 1e-5


def _unmatched_controls(seen: Snapshot, pair: list[int], planned: float) -> Flags:
    """The controls who entered while the arm took none, for longer than chance explains.

    `planned` is the control's share of the two groups.
    """
    entries, is_control = np.unique(seen.entry[seen.group == pair[0]]), seen.group == pair[1]
    if not len(entries):
        return np.zeros(len(is_control), dtype=bool)
    gap = entries.searchsorted(seen.entry)
    is_between = is_control & ~np.isin(seen.entry, entries)
    runs = np.bincount(gap[is_between], minlength=len(entries) + 1)
    others = np.count_nonzero(is_control) - runs.max()
    share = max(planned, others / (others + np.count_nonzero(seen.group == pair[0])))
    return np.asarray(is_between & (len(runs) * share ** runs[gap] < RARE))


def _kaplan_meier(seen: Snapshot, group: int) -> tuple[Array, Array]:
    """The times from 0, and the share with no event from each on."""
    times, which = np.unique(seen.time[own := seen.group == group], return_inverse=True)
    at_risk = np.bincount(which)[::-1].cumsum()[::-1]
    free = np.cumprod(1 - np.bincount(which, seen.event[own]) / at_risk)
    return np.append(0.0, times), np.append(1.0, free)


@dataclass(frozen=True, kw_only=True)
class SurvivalEndpoint(Endpoint):
    target_value: float | None = ratio_setting(
        "target", "Time to event", "hazard_ratio", slider=(0.3, 0.95, 0.01, 0.7)
    )
    uninteresting_value: float | None = ratio_setting(
        "uninteresting", "Time to event", "hazard_ratio"
    )
    margin_value: float | None = ratio_setting("margin", "Time to event", "hazard_ratio")
    kind, measure = "time-to-event", "hazard ratio"
    example = {"hazard_ratio": "0.7"}
    forms = ("time|end event|censored",)
    columns = {
        "analysis_date": "dateofanalysis cutoff cutoffdate date",
        "entry": "entrydate startdt",
        "time": "timemonths timedays timeweeks timeyears aval",
        "end": "enddate adt",
        "event": "status",
        "censored": "cnsr",
    }
    calendar, trial_cost, regression = EventDriven, 10, COX

    @property
    def sd(self) -> Numbers:
        return (1.0,)

    def describe(self) -> str:
        return "Time-to-event endpoint with proportional hazards, in which sizes count events"

    def control_words(self) -> str:
        return " (with proportional hazards)"

    def test_words(self) -> str:
        return "the log-rank test"

    def test_within(self, written: DataFormat, by_period: bool) -> str:
        return self.test_words()

    def formula(self, is_stratified: bool, by_period: bool) -> tuple[str, str]:
        ratio = f"{math.exp(self.origin):.6g} * " if self.origin else ""
        return (
            "z = sum(d1 - d * e) / sqrt(sum(d * e * (1 - e) * (r - d) / (r - 1)))",
            f"The sums are over the times of events{', in each stratum' * is_stratified}. At each, "
            "r = r1 + r0 patients are at risk and d = d1 + d0 have the event, and e is "
            f"{ratio}r1 / ({ratio}r1 + r0).",
        )

    def keeps_level(self, trial: Trial, is_even: bool, is_pairwise: bool) -> bool:
        return is_even and not self.origin and trial.n[0][-1] >= ENOUGH_EVENTS

    def work(self, trial: Trial, calendar: Calendar) -> float:
        assert isinstance(calendar, EventDriven)
        rates, end = calendar.accrual(trial)
        return 0.01 * sum(rates) * end if max(rates) * end <= MOST_PATIENTS else math.inf

    def draw(self, trial: Trial, calendar: Calendar) -> tuple[Population, Draw]:
        assert isinstance(calendar, EventDriven)
        (rates, end), layout = calendar.accrual(trial), calendar.groups.layout(trial)
        if (patients := math.ceil(max(rates) * end)) > MOST_PATIENTS:
            raise LimitError(
                f"The trial has {patients:,} patients, and the limit for simulating them is "
                f"{MOST_PATIENTS:,}: set outcomes to approximate."
            )
        hazards = calendar.hazards(layout, trial.effects)
        draw = partial(survival, rates=rates, end=end, loss=calendar.assumed.loss)
        return (
            Population(layout.sizes, layout.controls, hazards, np.ones(len(hazards)), patients),
            partial(draw, null_ratio=math.exp(self.origin), direction=self.direction),
        )

    def read(self, data: Dataset, form: str) -> Records:
        (snapshots, missing), plan, names = read_survival(data), data.plan, data.groups.names
        events, recruits = np.zeros((2, len(names), len(snapshots)))
        for j, seen in enumerate(snapshots):
            events[:, j] = np.bincount(seen.group, seen.event, len(names))
            recruits[:, j] = np.bincount(seen.group, seen.is_new, len(names))
        if empty := set(np.flatnonzero(recruits[:, 0] == 0).tolist()) - data.excused:
            cause = f"{names[min(empty)]} has no patient by the first analysis"
            raise data.sheet.error(None, f"{cause}: check the dates.")
        pairs, apart = np.add(*plan.compare(events)), {}
        for k, j in np.ndindex(pairs.shape):
            pair = [plan.controls + k, k % plan.controls]
            planned = (plan.added[pair[1]] / plan.added[pair].sum(axis=0)).max()
            apart[k, j] = _unmatched_controls(snapshots[j], pair, planned)
            # A stage is the gain in a score, so a combination test must keep the same patients.
            if not data.is_stagewise:
                pairs[k, j] -= snapshots[j].event[apart[k, j]].sum()

        def no_event(k: int, j: int) -> DtlcError:
            cause = f"{names[plan.controls + k]} and its control have no new event by analysis"
            return data.sheet.error(None, f"{cause} {j + 1}: check the dates.")

        @cache
        def tested(k: int, j: int) -> LogRank:
            seen = snapshots[j] if data.is_stagewise else snapshots[j].without(apart[k, j])
            pair = [plan.controls + k, k % plan.controls]
            return LogRank.of(data, seen, pair).adjusted(data, seen, pair, f"at analysis {j + 1}")

        def pieces(j: int, present: Flags) -> dict[int, Piece]:
            found = {}
            for k in np.flatnonzero(present).tolist():
                pair, new = [plan.controls + k, 0], pairs[k, j] - (j and pairs[k, j - 1])
                now, before = tested(k, j), tested(k, j - 1) if j else None
                if new <= 0 or (piece := now.since(before, self.origin, self.direction)) is None:
                    raise no_event(k, j)
                what = f"new events on {names[pair[0]]} and its control"
                check_enough(data.in_stage(j, plan.is_open(present)), new, what)
                found[k] = piece
            return found

        def contrast(k: int, j: int) -> Contrast:
            # Two groups that both do well may have no event yet, while others have some.
            has_none_yet = not pairs[k, j] and (data.is_one_pair or events[:, j].any())
            is_stale = pairs[k, j] <= (j and pairs[k, j - 1]) and not has_none_yet
            if recruits[arm := plan.controls + k, j] and is_stale:
                raise no_event(k, j)
            control = names[k % plan.controls]
            cause = f"{apart[k, j].sum():,} patients entered {control} while {names[arm]} took none"
            if apart[k, j].any() and data.is_stagewise:
                data.flaws[names[arm]] = f"The groups are not concurrent: {cause}."
            elif apart[k, j].any():
                rows = [data.sheet.rows[row] for row in snapshots[j].rows[apart[k, j]]]
                data.sheet.not_concurrent[names[arm], control, j] = rows
                data.sheet.warn(f"By analysis {j + 1}, {cause}. Their test leaves those out.")
            return tested(k, j).contrast(self.origin, self.direction)

        named = self.named(data)
        arm, control = plan.compare(plan.sizes[:, : len(snapshots)])
        share = arm / (arm + control)
        information = np.maximum.accumulate(pairs.clip(1) * share * (1 - share), axis=1)
        variances = 1 / (information + 1e-3 * np.arange(len(snapshots)))
        sizes, added = partial(effective_sizes, data, variances), Sizes(recruits, missing, recruits)

        def curve(group: int, j: int) -> tuple[Array, Array]:
            return _kaplan_meier(snapshots[j], group)

        def summary(group: int, j: int) -> str:
            return f"in {np.count_nonzero(snapshots[j].group == group):,} patients"

        records = Records(contrast, sizes, added, events, self.scale, is_followed_up=True)
        records = replace(records, pieces=pieces, has_increments=True, snapshots=snapshots)
        if self.origin:
            ones = np.ones((plan.controls, len(snapshots)))
            spreads = at_the_margin(data, ones, ones / math.exp(self.origin))
            records = replace(records, spreads=spreads)
        return replace(records, survival=curve, test=named, summary=summary)
