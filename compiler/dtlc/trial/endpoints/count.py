"""The number of events in a patient's time, Poisson or negative binomial."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dtlc.errors import LimitError
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation import counts
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.data.account import Columns
from dtlc.trial.data.cells import check
from dtlc.trial.data.codes import check_codes
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.headings import BY_GROUP, BY_PATIENT
from dtlc.trial.data.numerals import numbers, wholes
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.summaries import Summaries
from dtlc.trial.data.unread import check_none_unread
from dtlc.trial.endpoints.contrast import SCORE_LIMITS, Contrast
from dtlc.trial.endpoints.count_score import CountSums
from dtlc.trial.endpoints.endpoint import Endpoint, GroupFigures, ratio_setting
from dtlc.trial.endpoints.regression import NEGATIVE_BINOMIAL
from dtlc.trial.endpoints.two_groups import TwoGroups
from dtlc.trial.groups import Groups
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, setting
from dtlc.trial.settings.values import within

MOST_VALUES = 20_000
"""That one patient's count may take in a simulation."""
ENOUGH_INFORMATION = 60
"""Of a log rate ratio. The error rate of equal groups is too high by about 1/I of itself."""


@dataclass(frozen=True, kw_only=True)
class CountEndpoint(Endpoint):
    control_count: float = setting(
        Topic.TARGET,
        "Events on control",
        readers.positive(1e-6, 1e6),
        "Counts: the control's events in a unit of time.",
    )
    target_value: float | None = ratio_setting(
        "target", "Counts", "count_ratio", slider=(0.3, 0.95, 0.01, 0.75)
    )
    uninteresting_value: float | None = ratio_setting("uninteresting", "Counts", "count_ratio")
    margin_value: float | None = ratio_setting("margin", "Counts", "count_ratio")
    exposure: float = setting(
        Topic.TARGET,
        "Exposure",
        readers.positive(1e-6, 1e6),
        "Counts: the units of time for each patient.",
        default=1.0,
    )
    dispersion: float = setting(
        Topic.TARGET,
        "Dispersion",
        lambda value: within(value, 0, 100),
        "Counts: d, where a count with the mean m has the variance m + d m^2.",
        default=0.0,
    )
    kind, measure = "count", "rate ratio"
    example = {"count_ratio": "0.75", "control_count": "1.4"}
    forms = ("outcome", "n events")
    columns = (
        BY_PATIENT
        | BY_GROUP
        | {"exposure": "persontime patienttime personyears patientyears", "dispersion": ""}
    )
    variance_words = "Its variance is the mean of those at the control's rate and at the target."
    fewest_patients, regression = 2, NEGATIVE_BINOMIAL

    def mean(self, effect: float | None) -> float:
        """A patient's events on an arm, or with None on the control."""
        return self.control_count * self.exposure * (1 if effect is None else self.natural(effect))

    @property
    def sd(self) -> Numbers:
        return (
            math.sqrt((1 / self.mean(None) + 1 / self.mean(self.effect)) / 2 + self.dispersion),
        )

    def describe(self, groups: Groups) -> str:
        law = (
            f"negative binomial with a dispersion of {self.dispersion:g}"
            if self.dispersion
            else "Poisson"
        )
        return (
            f"Count endpoint, {law}, with a rate of {self.control_count:g} on {groups.reference} "
            f"and an exposure of {self.exposure:g}"
        )

    def test_words(self) -> str:
        return "the score test of the rate ratio, allowing for the dispersion"

    def test_within(self, written: DataFormat, by_period: bool) -> str:
        return self.test_words()

    def formula(self, is_stratified: bool, by_period: bool) -> tuple[str, str]:
        strata = " U and V are added up over the strata, and each has its own rate."
        return (
            "z = U / sqrt(V), with U = c1 * (y1 - m1) and V = w1 * w0 * r / (w^2 - s)",
            f"Rates are fitted with their ratio held at {math.exp(self.origin):.6g}. A group has y "
            "events and is fitted m, and its weight c is 1 / (1 + d * a), where a is its patients' "
            "fitted counts squared, over m, and d is the dispersion by moments. Then w1 = c1 * m1 "
            "and w0 = c0 * m0 add up to w. Over all the patients, r adds up the squares of the "
            "weighted residuals, and s those of the weighted fitted counts. V is at least that of "
            f"Poisson counts.{strata if is_stratified else ''}",
        )

    def control_words(self, groups: Groups) -> str:
        law = f"a dispersion of {self.dispersion:g}" if self.dispersion else "Poisson counts"
        return (
            f" against {self.control_count:g} events in a unit of time on {groups.reference} "
            f"(with an exposure of {self.exposure:g} for each patient, and {law})"
        )

    def _values(self, trial: Trial) -> int:
        return counts.values_needed(max(map(self.mean, (None, *trial.effects))), self.dispersion)

    def keeps_level(self, trial: Trial, is_even: bool, is_pairwise: bool) -> bool:
        information = min(trial.information(0)[-1], trial.n[0][-1] / 2)
        return is_even and is_pairwise and not self.origin and information >= ENOUGH_INFORMATION

    def work(self, trial: Trial, calendar: Calendar) -> float:
        values = self._values(trial)
        return super().work(trial, calendar) * values / 10 if values <= MOST_VALUES else math.inf

    def draw(self, trial: Trial, calendar: Calendar) -> tuple[Population, Draw]:
        if (values := self._values(trial)) > MOST_VALUES:
            raise LimitError(
                f"A patient's count can pass {MOST_VALUES:,}, the limit for simulating it: set "
                "outcomes to approximate."
            )
        groups = calendar.groups.population(trial, *map(self.mean, (None, *trial.effects)))
        draw = partial(counts.negative_binomial, dispersion=self.dispersion, margin=self.origin)
        population = replace(groups, sd=np.sqrt(groups.means), numbers=values)
        return population, partial(draw, direction=self.direction)

    def outcomes(self, sheet: Sheet) -> Array:
        seen = numbers(sheet, "outcome", required=False, is_whole=True)
        cause = "outcome must be a whole number, 0 or more. If it stands for none, set missing."
        check(sheet, (seen < 0) | (seen % 1 > 0), lambda _: cause)
        check_codes(sheet, "outcome", seen, is_count=True)
        return seen

    def values(self, data: Dataset, form: str) -> dict[str, Array]:
        found, sheet = super().values(data, form), data.sheet
        if "exposure" in sheet.columns:
            found["exposure"] = numbers(sheet, "exposure", required=False)
        if form != "outcome" and "dispersion" in sheet.columns:
            found["dispersion"] = numbers(sheet, "dispersion", required=False)
        return found

    def read(self, data: Dataset, form: str) -> Rows:
        if form == "outcome":
            seen = self.outcomes(data.sheet)
            time = self._exposure(data, np.where(np.isnan(seen), 0.0, 1.0))
            return Rows.of_patients(data, seen, time=time)
        rows = Summaries.of(data)
        n, events, _ = rows.by_stage(wholes(data.sheet, "events", 0), most=1e12)
        time = rows.by_stage(self._exposure(data, rows.n), most=1e12)[1]
        dispersion = self._dispersions(data, rows.n)
        return Rows.of_summaries(data, n, outcome=events, time=time, dispersion=dispersion)

    def _dispersions(self, data: Dataset, n: Array) -> Array:
        """For totals, which cannot show it."""
        sheet = data.sheet
        if "dispersion" in sheet.columns:
            given = numbers(sheet, "dispersion", required=False)
            cause = "dispersion must be 0 or more, in each row that has patients."
            check(sheet, (n > 0) & ~(given >= 0), lambda _: cause)
            return np.nan_to_num(given)
        if not self.is_spread_given:
            raise sheet.error(
                None,
                "totals cannot show how much the patients' counts vary, and the settings do not "
                "say. Give a row for each patient, or add a column dispersion, or set dispersion "
                "(0 for Poisson counts).",
            )
        data.notes.append(
            f"Totals cannot show the dispersion, so the setting's {self.dispersion:g} was used, "
            "with one exposure for a group's patients."
        )
        return np.full(len(n), self.dispersion)

    def test(self, data: TwoGroups) -> Contrast:
        data.check_groups()
        rows, shared = data.rows, data.shared_strata()
        counts, time = rows.outcome, rows.values["time"]
        events, exposure = rows.totals(counts)[shared], rows.totals(time)[shared]
        if rows.are_patients:
            products = np.array([rows.totals(counts * own)[shared] for own in (counts, time)])
            sums = CountSums(events, exposure, rows.totals(time**2)[shared], products, None)
        else:
            last = rows.where(rows.stage == rows.stages - 1)
            given = last.by_group(last.n * last.values["dispersion"]) / last.by_group(last.n)
            sums = CountSums(events, exposure, exposure**2 / data.n[shared], None, given)
        return Contrast(sums.z, SCORE_LIMITS, self.origin, self.direction)

    def describe_groups(self, rows: Rows, planned_variances: Array) -> GroupFigures:
        n, events, time = map(rows.by_group, (rows.n, rows.outcome, rows.values["time"]))
        pairs = zip(events, time, strict=True)
        words = [f"{count:,.0f} events in an exposure of {own:,.6g}" for count, own in pairs]
        # A patient who was followed for less than the plan's exposure adds less information.
        poisson = self.sd[0] ** 2 - self.dispersion
        variance = poisson * self.exposure * n / time + self.dispersion
        found = GroupFigures(n * (poisson + self.dispersion) / variance, words)
        if self.origin:
            inverse, ratio = n / (events + 0.5), math.exp(self.origin)
            at_margin = inverse + self.dispersion, inverse / ratio + self.dispersion
            return found._replace(at_margin=at_margin)
        return found

    def shown_of(self, rows: Rows) -> Columns:
        events = rows.by_group(np.nan_to_num(rows.outcome))
        return rows.shown() | {"events": events, "exposure": rows.by_group(rows.values["time"])}

    def qualified(self, name: str, rows: Rows) -> str:
        given = f"{name or self.test_words()} (as given, and not estimated)"
        return name if rows.are_patients else given

    def _exposure(self, data: Dataset, patients: Array) -> Array:
        """Of each row, which holds this many patients with an outcome."""
        if "exposure" not in data.sheet.columns:
            check_none_unread(data.sheet, "exposure")
            data.notes.append("The data give no exposure, so every patient was given the same.")
            return patients * self.exposure
        time = numbers(data.sheet, "exposure", required=False)
        check_codes(data.sheet, "exposure", time)
        cause = "exposure must be above 0 in each row that has an outcome."
        check(data.sheet, (patients > 0) & ~(time > 0), lambda _: cause)
        return np.where(patients > 0, time, 0.0)
