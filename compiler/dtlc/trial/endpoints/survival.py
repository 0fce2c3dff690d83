"""The time to an event, under proportional hazards. Sizes count events."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtlc.errors import LimitError
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.simulation.survival import survival
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.calendars.survival import EventDriven
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.survival import read_follow_up
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint, ratio_setting
from dtlc.trial.endpoints.log_rank import LogRank
from dtlc.trial.endpoints.regression import COX
from dtlc.trial.endpoints.two_groups import TwoGroups
from dtlc.trial.groups import Groups

MOST_PATIENTS = 200_000
ENOUGH_EVENTS = 30
"""For each of equal groups. With so many, the log-rank test is within 3% of its level."""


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

    def describe(self, groups: Groups) -> str:
        return "Time-to-event endpoint with proportional hazards, in which sizes count events"

    def control_words(self, groups: Groups) -> str:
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

    def read(self, data: Dataset, form: str) -> Rows:
        return read_follow_up(data)

    def test(self, data: TwoGroups) -> Contrast:
        return LogRank.of(data).contrast(self.origin, self.direction)
