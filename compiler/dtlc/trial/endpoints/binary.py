"""An event that a patient has, or does not."""

import math
from dataclasses import dataclass, replace
from functools import partial

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import percent
from dtlc.runtime.arrays import Array
from dtlc.runtime.binary import Binary, logit, score_variance
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation import outcomes, pairs
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.datasets.answers import answers
from dtlc.trial.datasets.cells import check
from dtlc.trial.datasets.data_format import DataFormat
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.headings import BY_GROUP, BY_PATIENT
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.datasets.summaries import Summaries
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.records import Records, Scale, at_the_margin, of_groups
from dtlc.trial.endpoints.regression import LOGISTIC
from dtlc.trial.endpoints.stagewise import check_groups, with_covariates, with_stages
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, setting
from dtlc.trial.settings.values import each

RATE = readers.chance(1e-9, 1 - 1e-9)
FEW_EXPECTED, UNBALANCED = 5, 1.5


def _check_balance(data: Dataset, pair: list[int], events: float, n: Array) -> None:
    """A stage's score is skewed if the smaller of unequal groups expects few of either outcome."""
    expected = min(events, n.sum() - events) * n.min() / n.sum()
    if data.only_stage is not None and expected < FEW_EXPECTED and n.max() > UNBALANCED * n.min():
        stage, name = data.stage_name(0), data.groups.names[pair[n.argmin()]]
        data.flaws.setdefault(
            stage,
            f"In {stage} the groups are unequal, and {name} expects only {expected:.1f} of the "
            "rarer outcome, so that stage's z is far from normal.",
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

    def describe(self) -> str:
        return f"Binary endpoint with a control rate of {percent(self.control_rate)}"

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

    def control_words(self) -> str:
        return f" against {percent(self.control_rate)} on control"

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

    def read(self, data: Dataset, form: str) -> Records:
        sheet, side = data.sheet, f"of which {'more' if self.direction > 0 else 'fewer'} are better"
        if form == "outcome":
            outcome, spelling = answers(sheet, "outcome")
            added, totals = data.patients(outcome), data.by_stratum(outcome)
            data.notes.append(f"The outcome {spelling} was taken as the event, {side}.")
            return with_stages(data, added, [totals], with_covariates(self, self._tested, outcome))
        seen = (rows := Summaries.of(data)).events()
        check(
            sheet,
            seen > rows.n,
            lambda row: (
                f"there are more events ({seen[row]:.0f}) than patients "
                f"({rows.n[row]:.0f}): check both."
            ),
        )
        added, totals, _ = rows.by_stage(seen, most=1)
        data.notes.append(f"The column {sheet.heading('events')} was taken as the outcome, {side}.")
        return with_stages(data, added, [totals], self._tested)

    def _tested(self, data: Dataset, added: Sizes, totals: Array) -> Records:
        n, events = added.by_stratum.cumsum(axis=2), totals.cumsum(axis=2)
        data.shown["events"] = events[..., -1].sum(axis=0)

        def test(pair: list[int], j: int) -> Contrast:
            """Miettinen and Nurminen's, which at no difference is that of Mantel and Haenszel."""
            check_groups(data, added, pair)
            shared = data.shared_strata(n[..., j], pair)
            (x, x0), (m, m0) = events[shared][:, pair, j].T, n[shared][:, pair, j].T
            _check_balance(data, pair, events[:, pair, j].sum(), n[:, pair, j].sum(axis=0))
            weights = m * m0 / (m + m0) / (m * m0 / (m + m0)).sum()
            estimate = float(weights @ (x / m - x0 / m0))
            squares = weights**2 * ((m + m0) / (m + m0 - 1) if data.is_stratified else 1)

            def statistic(value: float) -> float:
                value = value if abs(value) > 1e-9 else 0.0
                variance = squares @ score_variance(x / m, m, x0 / m0, m0, value)
                return (estimate - value) / math.sqrt(max(variance, 1e-300))

            limits, null = (-1 + 1e-6, 1 - 1e-6), self.exact_sums.margin
            return Contrast(statistic, limits, null, self.direction, estimate)

        def summary(group: int, j: int) -> str:
            count = events[:, group, j].sum()
            return f"{count:,.0f} with the event, {count / n[:, group, j].sum():.1%}"

        named, rates = self.named(data), (events[0] + 0.5) / (n[0] + 1)
        records = replace(of_groups(data, added, test, self._on_rates), test=named, summary=summary)
        if margin := self.exact_sums.margin:
            seen, treated = (data.plan.compare(t.sum(axis=0))[1] for t in (events, n))
            control = (seen + 0.5) / (treated + 1)
            arm = (control + margin).clip(0.5 / (treated + 1), 1 - 0.5 / (treated + 1))
            spreads = at_the_margin(data, control * (1 - control), arm * (1 - arm))
            records = replace(records, spreads=spreads)
        if data.is_stratified:
            return records
        return replace(records, means=events[0] / n[0], variances=rates * (1 - rates))
