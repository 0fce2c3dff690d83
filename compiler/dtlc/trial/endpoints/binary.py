"""An event that a patient has, or does not."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import percent
from dtlc.runtime.arrays import Array
from dtlc.runtime.binary import Binary, logit, score_variance
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation import outcomes, pairs
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.data.account import Columns
from dtlc.trial.data.answers import answers
from dtlc.trial.data.cells import check
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.headings import BY_GROUP, BY_PATIENT
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.summaries import Summaries
from dtlc.trial.endpoints.contrast import Contrast, Scale
from dtlc.trial.endpoints.endpoint import Endpoint, GroupFigures
from dtlc.trial.endpoints.regression import LOGISTIC
from dtlc.trial.endpoints.two_groups import TwoGroups
from dtlc.trial.groups import Groups
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, setting
from dtlc.trial.settings.values import each

RATE = readers.chance(1e-9, 1 - 1e-9)
FEW_EXPECTED, UNBALANCED = 5, 1.5


def _check_balance(data: TwoGroups) -> None:
    """A stage's score is skewed if the smaller of unequal groups expects few of either outcome."""
    n, events = data.n.sum(axis=0), data.rows.outcome.sum()
    expected = min(events, n.sum() - events) * n.min() / n.sum()
    if data.is_one_stage and expected < FEW_EXPECTED and n.max() > UNBALANCED * n.min():
        data.flaws.setdefault(
            data.when,
            f"{data.when.capitalize()} the groups are unequal, and {data.names[n.argmin()]} "
            f"expects only {expected:.1f} of the rarer outcome, so that stage's z is far from "
            "normal.",
        )


@dataclass(frozen=True, kw_only=True)
class BinaryEndpoint(Endpoint):
    control_rate: float = setting(
        Topic.TARGET,
        "Rate on control",
        RATE,
        "Binary: the control's rate, as 0.12 or 12%.",
        slider=(0.01, 0.99, 0.01, 0.12),
    )
    target_value: float | None = setting(
        Topic.TARGET,
        "Rate to detect",
        RATE,
        "Binary: the rate to detect.",
        name="rate",
        slider=(0.01, 0.99, 0.005, 0.07),
    )
    uninteresting_value: float | None = setting(
        Topic.TARGET,
        "Uninteresting rate",
        RATE,
        "Binary: the best uninteresting rate.",
        "the control's",
        "uninteresting_rate",
    )
    margin_value: float | None = setting(
        Topic.MARGINS, "Margin", RATE, "Binary: the rate to rule out.", "the control's", "null_rate"
    )
    rates: Numbers | None = setting(
        Topic.GIVEN, "True rates", each(RATE), "Binary: each arm's true rate, in place of effects."
    )
    other_estimates = " If they are differences in rates, name their column risk_difference."
    kind, measure, log_scale = "binary", "rate", "log odds ratio"
    example = {"rate": "7%", "control_rate": "12%"}
    is_drawn_in_pairs = is_coded = True
    forms = ("outcome", "n events")
    variance_words = "Its variance is taken at the control's distribution, in every group."
    columns, factor, regression = BY_PATIENT | BY_GROUP, 100, LOGISTIC

    @property
    def sd(self) -> Numbers:
        return (self.exact_sums.sd,)

    @property
    def exact_sums(self) -> Binary:
        return Binary(self.control_rate, self.margin_value or self.control_rate, self.direction)

    @property
    def needs_patients(self) -> bool:
        return self.origin != 0

    def scaled(self, value: float) -> float:
        return logit(value) - logit(self.control_rate)

    def unscaled(self, value: float) -> float:
        return 1 / (1 + math.exp(min(700, -value - logit(self.control_rate))))

    def true_effects(self, typed: Numbers | None, remedy: str = "") -> Numbers | None:
        if self.rates is None:
            return super().true_effects(typed, "give rates instead")
        if typed is not None:
            raise DtlcError("effects and rates both give the true effects: keep one.")
        return tuple(map(self.exact_sums.effect, self.rates))

    def shown(self, effect: float) -> str:
        return percent(self.natural(effect))

    def describe(self, groups: Groups) -> str:
        return f"Binary endpoint with a rate of {percent(self.control_rate)} on {groups.reference}"

    def test_words(self) -> str:
        return "Farrington and Manning's score test" if self.origin else "the pooled score test"

    def test_within(self, written: DataFormat, by_period: bool) -> str:
        return "Miettinen and Nurminen's" if self.origin else "Mantel and Haenszel's"

    def formula(self, is_stratified: bool, by_period: bool) -> tuple[str, str]:
        margin, variance = self.exact_sums.margin, "q1 * (1 - q1) / n1 + q0 * (1 - q0) / n0"
        less = f" {'-' if margin > 0 else '+'} {abs(margin):.6g}" if self.origin else ""
        fitted = "q1 and q0 are both the rate in the two groups together"
        if self.origin:
            fitted = "q1 and q0 are the likeliest rates that differ by the margin"
        legend = f"p is a group's rate and n its patients, and {fitted}."
        if not is_stratified:
            return f"z = (p1 - p0{less}) / sqrt({variance})", f"Here {legend}"
        return (
            f"z = (sum(w * (p1 - p0)){less}) / sqrt(sum(w^2 * ({variance}) * N / (N - 1)))",
            f"The sums are over the strata. In each, {legend} N is n1 + n0, and w is n1 * n0 / N, "
            "scaled to add to 1.",
        )

    def estimand(self, written: DataFormat) -> tuple[str, float]:
        if written.covariates:
            return super().estimand(written)
        return self._on_rates.measure, self.exact_sums.margin

    def margin_words(self) -> str:
        return f", a difference of {100 * self.exact_sums.margin:+.3g} points"

    def control_words(self, groups: Groups) -> str:
        return f" against {percent(self.control_rate)} on {groups.reference}"

    def draw(self, trial: Trial, calendar: Calendar) -> tuple[outcomes.Population, Draw]:
        rates = (self.control_rate, *map(self.natural, trial.effects))
        good = (rate if self.direction > 0 else 1 - rate for rate in rates)
        draw = partial(outcomes.binary, margin=self.direction * self.exact_sums.margin)
        return calendar.groups.population(trial, *good), draw

    def paired(self, trial: Trial, calendar: Calendar) -> pairs.Normal:
        return pairs.Dichotomous(
            self.draw(trial, calendar)[0], self.direction * self.exact_sums.margin
        )

    @property
    def _on_rates(self) -> Scale:
        target = abs(self.natural(self.effect) - self.exact_sums.null_rate)
        return Scale("difference in rates", lambda value: min(1.0, max(-1.0, value)), target)

    def of_estimates(self, sheet: Sheet) -> tuple[Scale, float, float]:
        if self.needs_patients and sheet.spelling("estimate") == "logratio":
            cause = f"{self.key('margin')} is a margin on the difference in rates"
            raise sheet.error(None, f"{cause}: give a risk_difference, and not a log ratio.")
        if self.needs_patients or sheet.spelling("estimate") == "riskdifference":
            return self._on_rates, self.exact_sums.margin, self.exact_sums.sd**2
        return super().of_estimates(sheet)

    def outcomes(self, sheet: Sheet) -> Array:
        return answers(sheet, "outcome")[0]

    def read(self, data: Dataset, form: str) -> Rows:
        sheet, side = data.sheet, f"of which {'more' if self.direction > 0 else 'fewer'} are better"
        if form == "outcome":
            outcome, spelling = answers(sheet, "outcome")
            data.notes.append(f"The outcome {spelling} was taken as the event, {side}.")
            return Rows.of_patients(data, outcome)
        seen = (rows := Summaries.of(data)).events()
        check(
            sheet,
            seen > rows.n,
            lambda row: (
                f"there are more events ({seen[row]:.0f}) than patients "
                f"({rows.n[row]:.0f}): check both."
            ),
        )
        n, events, _ = rows.by_stage(seen, most=1)
        data.notes.append(f"The column {sheet.heading('events')} was taken as the outcome, {side}.")
        return Rows.of_summaries(data, n, outcome=events)

    def test(self, data: TwoGroups) -> Contrast:
        """Miettinen and Nurminen's, which at no difference is that of Mantel and Haenszel."""
        data.check_groups()
        _check_balance(data)
        shared = data.shared_strata()
        (x, x0), (m, m0) = data.rows.totals(data.rows.outcome)[shared].T, data.n[shared].T
        weights = m * m0 / (m + m0) / (m * m0 / (m + m0)).sum()
        estimate = float(weights @ (x / m - x0 / m0))
        squares = weights**2 * ((m + m0) / (m + m0 - 1) if data.rows.is_stratified else 1)

        def statistic(value: float) -> float:
            value = value if abs(value) > 1e-9 else 0.0
            variance = squares @ score_variance(x / m, m, x0 / m0, m0, value)
            return (estimate - value) / math.sqrt(max(variance, 1e-300))

        limits, null = (-1 + 1e-6, 1 - 1e-6), self.exact_sums.margin
        return Contrast(statistic, limits, null, self.direction, estimate)

    def describe_groups(self, rows: Rows, planned_variances: Array) -> GroupFigures:
        n, events = rows.by_group(rows.n), rows.by_group(rows.outcome)
        words = [f"{x:,.0f} with the event, {x / m:.1%}" for x, m in zip(events, n, strict=True)]
        rates = (events + 0.5) / (n + 1)
        found = GroupFigures(n, words, events / n, rates * (1 - rates))
        if margin := self.exact_sums.margin:
            arm = (rates + margin).clip(0.5 / (n + 1), 1 - 0.5 / (n + 1))
            return found._replace(at_margin=(rates * (1 - rates), arm * (1 - arm)))
        return found

    def shown_of(self, rows: Rows) -> Columns:
        return rows.shown() | {"events": rows.by_group(np.nan_to_num(rows.outcome))}

    def tested_scale(self, written: DataFormat) -> Scale:
        return self.scale if written.covariates else self._on_rates
