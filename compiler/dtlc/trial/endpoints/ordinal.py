"""Ordered categories, under proportional odds."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.trial import Numbers, Trial
from dtlc.simulation import outcomes
from dtlc.simulation.playing import Draw
from dtlc.simulation.ranks import rank_score
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.datasets.cells import check
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.datasets.numerals import numbers
from dtlc.trial.endpoints.contrast import LOG_LIMIT, Contrast
from dtlc.trial.endpoints.endpoint import Endpoint, ratio_setting
from dtlc.trial.endpoints.records import Records, of_groups
from dtlc.trial.settings.declaring import Topic, setting
from dtlc.trial.settings.values import each, proportion


@dataclass(frozen=True, kw_only=True)
class OrdinalEndpoint(Endpoint):
    categories: Numbers = setting(
        Topic.TARGET,
        "Shares on control",
        each(proportion),
        "Ordinal: the control's share in each category.",
    )
    target_value: float | None = ratio_setting(
        "target", "Ordinal", "odds_ratio", slider=(1.1, 5, 0.05, 2)
    )
    uninteresting_value: float | None = ratio_setting("uninteresting", "Ordinal", "odds_ratio")
    margin_value: float | None = ratio_setting("margin", "Ordinal", "odds_ratio")
    kind, measure = "ordinal", "odds ratio"
    example = {"odds_ratio": "2", "categories": "0.3, 0.4, 0.3"}
    forms = ("outcome",)
    variance_words = "Its variance is taken at the control's distribution, in every group."

    @property
    def sd(self) -> Numbers:
        shares, total = self.categories, sum(self.categories)
        if len(shares) < 2 or abs(total - 1) > 0.0101 or max(shares) > 1 - 1e-9:
            raise DtlcError(
                f"categories must be two or more shares that add up to 1, not to {total:g}."
            )
        return (math.sqrt(3 / (1 - sum((share / total) ** 3 for share in shares))),)

    def describe(self) -> str:
        return "Ordinal endpoint with proportional odds"

    def test_words(self) -> str:
        return "a rank test at the margin" if self.origin else "the rank test with ties"

    def draw(self, trial: Trial, calendar: Calendar) -> tuple[outcomes.Population, Draw]:
        shares = np.array(self.categories[:: self.direction]) / sum(self.categories)
        benefits = (effect + self.shift for effect in trial.effects)
        draw = partial(outcomes.ordinal, shares=shares, margin=self.shift)
        return calendar.groups.population(trial, 0.0, *benefits), draw

    def read(self, data: Dataset, form: str) -> Records:
        outcome, last = numbers(data.sheet, "outcome", required=False), len(self.categories)
        check(
            data.sheet,
            ~np.isnan(outcome) & ~np.isin(outcome, range(1, last + 1)),
            lambda row: (
                f"outcome = {outcome[row]:g} is no category: number them from 1 to {last}, "
                "as in categories. If it stands for no value, list it in missing."
            ),
        )
        data.notes.append(f"Category {1 if self.direction > 0 else last} was taken as the best.")
        added = data.patients(outcome)
        counts = np.array([data.total(outcome == c) for c in range(1, last + 1)]).cumsum(axis=2)
        data.shown.update({f"in {place}": table[:, -1] for place, table in enumerate(counts, 1)})

        def test(pair: list[int], j: int) -> Contrast:
            def statistic(value: float) -> float:
                top, variance = rank_score(counts[:, pair[0], j], counts[:, pair[1], j], value)
                return float(top) / math.sqrt(max(float(variance), 1e-300))

            return Contrast(statistic, (-LOG_LIMIT / 2, LOG_LIMIT / 2), self.origin, self.direction)

        return of_groups(data, added, test, self.scale)
