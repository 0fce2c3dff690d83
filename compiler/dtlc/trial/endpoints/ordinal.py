"""Ordered categories, under proportional odds."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import listed, percent
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation import outcomes
from dtlc.simulation.playing import Draw
from dtlc.simulation.ranks import rank_score
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.data.account import Columns
from dtlc.trial.data.cells import column, names_of
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.headings import BY_PATIENT
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.endpoints.contrast import SCORE_LIMITS, Contrast
from dtlc.trial.endpoints.endpoint import Endpoint, GroupFigures, ratio_setting
from dtlc.trial.endpoints.regression import PROPORTIONAL_ODDS
from dtlc.trial.endpoints.two_groups import TwoGroups
from dtlc.trial.groups import Groups
from dtlc.trial.settings.declaring import Topic, setting
from dtlc.trial.settings.values import Unreadable, each, plain_code, proportion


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
    forms, columns, regression = ("outcome",), BY_PATIENT, PROPORTIONAL_ODDS
    has_events, is_coded = False, True
    variance_words = "Its variance is taken at the control's distribution, in every group."

    @property
    def sd(self) -> Numbers:
        shares, total = self.categories, sum(self.categories)
        if len(shares) < 2 or abs(total - 1) > 0.0101 or max(shares) > 1 - 1e-9:
            raise DtlcError(
                f"categories must be two or more shares that add up to 1, not to {total:g}."
            )
        return (math.sqrt(3 / (1 - sum((share / total) ** 3 for share in shares))),)

    def describe(self, groups: Groups) -> str:
        return (
            f"Ordinal endpoint with proportional odds, and {self._shares()} on {groups.reference}"
        )

    def control_words(self, groups: Groups) -> str:
        return f" against {self._shares()} on {groups.reference} (with proportional odds)"

    def _shares(self) -> str:
        return f"category shares of {listed([*map(percent, self.categories)])}"

    def test_words(self) -> str:
        return "a rank test at the margin" if self.origin else "the rank test with ties"

    def test_within(self, written: DataFormat, by_period: bool) -> str:
        return "van Elteren's"

    def formula(self, is_stratified: bool, by_period: bool) -> tuple[str, str]:
        strata = " Both are added up over the strata." if is_stratified else ""
        if self.origin:
            return (
                "z = U / sqrt(V)",
                "Each cut between categories gives a two-by-two table, which is fitted at the "
                "margin's odds ratio. U adds up the arm's excess over that fit in the earlier "
                "categories, weighted by the patients in the two categories beside the cut, over "
                f"N + 1. N is the patients in both groups, and V the variance of U.{strata}",
            )
        return (
            "z = U / sqrt(V), with U = n1 * (m - m1) and V = n1 * n0 * v / N",
            "Each of the N = n1 + n0 patients scores the mid-rank of their category, over N + 1. "
            "The scores have the mean m and the variance v, and the arm's have the mean "
            f"m1.{strata}",
        )

    def draw(self, trial: Trial, calendar: Calendar) -> tuple[outcomes.Population, Draw]:
        shares = np.array(self.categories[:: self.direction]) / sum(self.categories)
        benefits = (effect + self.shift for effect in trial.effects)
        draw = partial(outcomes.ordinal, shares=shares, margin=self.shift)
        return calendar.groups.population(trial, 0.0, *benefits), draw

    def outcomes(self, sheet: Sheet) -> Array:
        names = sheet.setting("levels")
        return self._by_label(sheet, names) if names else self._by_number(sheet)

    def read(self, data: Dataset, form: str) -> Rows:
        last, names = len(self.categories), data.sheet.setting("levels")
        outcome = self.outcomes(data.sheet)
        best = (names or range(1, last + 1))[0 if self.direction > 0 else -1]
        if (label := data.sheet.label("outcome", best)) and not names:
            raise data.sheet.error(
                None,
                f"by its code of {best}, {label} would be the best category. To confirm or change "
                "that, set levels to the labels, in the order of categories.",
            )
        data.notes.append(f"Category {best} was taken as the best.")
        return Rows.of_patients(data, outcome)

    def _counts(self, rows: Rows) -> Array:
        """By [category, stratum, group]."""
        return np.array([rows.totals(rows.outcome == c + 1) for c in range(len(self.categories))])

    def test(self, data: TwoGroups) -> Contrast:
        data.check_groups()
        counts = self._counts(data.rows)[:, data.shared_strata()]
        arm, comparator = counts[..., 0], counts[..., 1]
        # Van Elteren's weights: each stratum's ranks are over its patients plus one.
        weights = 1 - 1 / (1 + (arm + comparator).sum(axis=0))

        def statistic(value: float) -> float:
            top, variance = rank_score(arm, comparator, value)
            return float(weights @ top) / math.sqrt(max(weights**2 @ variance, 1e-300))

        return Contrast(statistic, SCORE_LIMITS, self.origin, self.direction)

    def describe_groups(self, rows: Rows, planned_variances: Array) -> GroupFigures:
        counts = self._counts(rows).sum(axis=1).T
        words = [f"{listed([f'{count:.0f}' for count in own])}, by category" for own in counts]
        return GroupFigures(counts.sum(axis=1), words)

    def shown_of(self, rows: Rows) -> Columns:
        names = rows.source.sheet.format.levels or range(1, len(self.categories) + 1)
        pairs = zip(names, self._counts(rows).sum(axis=1), strict=True)
        return rows.shown() | {f"in {name}": counts for name, counts in pairs}

    def _by_number(self, sheet: Sheet) -> Array:
        last = len(self.categories)
        if name := sheet.lost_format("outcome"):
            cause = f"{sheet.heading('outcome')} has the SAS format {name}, whose labels are in no"
            raise sheet.error(
                None, f"{cause} data file: set levels to its codes, in the order of categories."
            )

        def read(cell: Any) -> float:
            if (code := plain_code(cell)) not in map(str, range(1, last + 1)):
                raise Unreadable(
                    f"is no category: number them from 1 to {last}, or set levels to their labels, "
                    "in the order of categories. If it stands for no value, list it in missing."
                )
            return int(code)

        return column(sheet, "outcome", read, required=False)

    def _by_label(self, sheet: Sheet, levels: tuple[str, ...]) -> Array:
        places = {plain_code(level).casefold(): i + 1 for i, level in enumerate(levels)}
        if not len(levels) == len(places) == len(self.categories):
            raise DtlcError(f"levels must name each of the {len(self.categories)} categories once.")

        def read(cell: Any) -> float:
            if not (found := places.keys() & names_of(sheet, "outcome", cell)):
                raise Unreadable("is none of levels: add it there, or list it in missing.")
            return places[max(found, key=lambda name: not name.isdigit())]

        return column(sheet, "outcome", read, required=False)
