"""A measurement, compared by its mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import figure, listed
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation import outcomes, pairs
from dtlc.simulation.baselines import with_baseline
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.data.account import Columns
from dtlc.trial.data.cdisc import check_value_or_change
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.headings import BY_GROUP, BY_PATIENT
from dtlc.trial.data.numerals import numbers, wholes
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.endpoints import moments
from dtlc.trial.endpoints.adjusting import Adjusted, residual_sd
from dtlc.trial.endpoints.contrast import Contrast, Scale, welch_df
from dtlc.trial.endpoints.endpoint import Endpoint, GroupFigures
from dtlc.trial.endpoints.linear import Cells, linear_fit
from dtlc.trial.endpoints.regression import LINEAR
from dtlc.trial.endpoints.two_groups import TwoGroups
from dtlc.trial.groups import Groups
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, setting, switch
from dtlc.trial.settings.values import each

FEWEST_EVEN, FEWEST_UNEVEN = 8, 15
"""With so many in each group at the first analysis, Welch's test keeps its level."""
UNADJUSTED = (
    "The design counts on baseline_correlation, but this test is not adjusted, and so has less "
    "than the planned power. Set covariates to the baseline's column."
)
FEW_DF = 30
"""Below this, a t is over 1.96 more than a sixth too often."""


@dataclass(frozen=True, kw_only=True)
class NormalEndpoint(Endpoint):
    target_value: float | None = setting(
        Topic.TARGET,
        "Difference to detect",
        readers.effect,
        "Normal: the difference in means to detect. Negative if lower is better.",
        name="effect",
        slider=(0.05, 1.5, 0.01, 0.5),
        percent_hint="For a binary endpoint, use rate.",
    )
    uninteresting_value: float | None = setting(
        Topic.TARGET,
        "Uninteresting difference",
        readers.effect,
        "Normal: the largest uninteresting effect.",
        "0",
        "uninteresting",
        percent_hint="For a binary endpoint, use uninteresting_rate.",
    )
    margin_value: float | None = setting(
        Topic.MARGINS,
        "Margin",
        readers.effect,
        "Normal: the difference to rule out.",
        "0",
        "null_effect",
    )
    spread: Numbers = setting(
        Topic.TARGET,
        "Standard deviation",
        each(readers.positive(1e-30, 1e30)),
        "Normal: one standard deviation, or the control's then each arm's.",
        name="sd",
        usual="1",
        default=(1.0,),
        is_one_or_many=True,
    )
    baseline_correlation: float = setting(
        Topic.TARGET,
        "Correlation with the baseline",
        readers.correlation,
        "Normal: between the outcome and its baseline, if the analysis adjusts for that.",
        "0",
        default=0.0,
    )
    t_boundaries: bool = switch(
        Topic.ERRORS,
        "Allow for an estimated variance",
        "Normal, with an estimated variance: carry t to z by its p-value.",
        default=True,
    )
    kind, measure, log_scale = "normal", "difference", ""
    example = {"effect": "0.5"}
    is_drawn_in_pairs = True
    forms = ("outcome", "n mean")
    columns = (
        BY_PATIENT
        | BY_GROUP
        | {"mean": "means", "sd": "std stdevs stdev stddev standarddeviation", "variance": "var"}
    )
    fewest_patients, has_ties, has_events, regression = 2, False, False, LINEAR

    @property
    def sd(self) -> Numbers:
        if max(self.spread) > 100 * min(self.spread):
            raise DtlcError(
                "sd differs more than 100-fold between groups: check the units and commas."
            )
        if self.baseline_correlation and len(set(self.spread)) > 1:
            raise DtlcError(
                "baseline_correlation is for a model with one variance: give sd one value."
            )
        return tuple(value * self.unexplained**0.5 for value in self.spread)

    @property
    def unexplained(self) -> float:
        """The share of the variance that the baseline leaves."""
        return 1 - self.baseline_correlation**2

    @property
    def assumes_baseline(self) -> bool:
        return self.baseline_correlation != 0

    def scaled(self, value: float) -> float:
        return value + 0.0

    unscaled = scaled

    @property
    def scale(self) -> Scale:
        return Scale("difference in means", float, self.target)

    def describe(self, groups: Groups) -> str:
        return f"Normal endpoint with sd {self._sd_words(groups)}"

    def control_words(self, groups: Groups) -> str:
        return f" (SD {self._sd_words(groups)})"

    def _sd_words(self, groups: Groups) -> str:
        sds, order = [f"{value:g}" for value in self.spread], ""
        if len(sds) > 1:
            sds, order = (sds, ", control first") if groups.controls else (sds[1:], "")
        return f"{listed(sds)}{order}{self._baseline_words}"

    @property
    def _baseline_words(self) -> str:
        if not self.assumes_baseline:
            return ""
        return (
            f", or {self.sd[0]:.4g} once adjusted for a baseline with a correlation of "
            f"{self.baseline_correlation:g}"
        )

    def drawn_words(self) -> str:
        adjusted = f"{self.adjusted_words(DataFormat())}, adjusted for the baseline"
        return adjusted if self.assumes_baseline else self.test_words()

    def test_words(self) -> str:
        return f"Welch's statistic, {self._t_words}"

    @property
    def _t_words(self) -> str:
        return "carried to z by its p-value" if self.t_boundaries else "taken as z"

    def test_within(self, written: DataFormat, by_period: bool) -> str:
        return "Welch's" if by_period else self.adjusted_words(written)

    def adjusted_words(self, written: DataFormat) -> str:
        variance = "one variance" if written.is_wald else "a robust (HC2) variance"
        return f"the arm's t ({self._t_words}) in a linear model with {variance}"

    @property
    def _t_sentence(self) -> str:
        return f" This is a t statistic, and it is {self._t_words}."

    def formula(self, is_stratified: bool, by_period: bool) -> tuple[str, str]:
        if by_period:
            return (
                f"z = {self.less_margin('sum(w * (m1 - m0))')} / sqrt(sum(w^2 * (v1 / n1 + v0 / "
                "n0)))",
                "The sums are over the strata. In each, m is a group's mean and n its patients, "
                "and w is n1 * n0 / (n1 + n0), scaled to add to 1. A group's variance within the "
                f"strata is v.{self._t_sentence}",
            )
        return (
            f"z = ({self.less_margin('m1 - m0').strip('()')}) / sqrt(v1 / n1 + v0 / n0)",
            f"Here m is a group's mean, v its variance and n its patients.{self._t_sentence}",
        )

    def formula_for(self, written: DataFormat, by_period: bool) -> tuple[str, str]:
        if not (written.covariates or (written.strata and not by_period)):
            return self.formula(by_period, by_period)
        strata = " Each stratum has a term of its own." if written.strata or by_period else ""
        robust = " Its variance is HC2, with Satterthwaite's degrees of freedom."
        return (
            f"z = {self.less_margin('b')} / se(b)",
            "Here b is the arm's coefficient in a linear model, which is fitted to those two "
            f"groups alone.{strata}{'' if written.is_wald else robust}{self._t_sentence}",
        )

    @property
    def carries_t_to_z(self) -> bool:
        return self.t_boundaries

    def keeps_level(self, trial: Trial, is_even: bool, is_pairwise: bool) -> bool:
        least = FEWEST_EVEN if is_even and is_pairwise else FEWEST_UNEVEN
        return self.t_boundaries and trial.smallest >= least

    def at_boundary(self, z: Sequence[float], variances: Array, sizes: Array) -> tuple[Any, str]:
        if not self.t_boundaries:
            return z, ""
        t = np.copysign(stdtrit(welch_df(variances, sizes), ndtr(-np.abs(z))), z)
        note = (
            "A boundary's difference is the one at which t, with the planned sd, has its nominal p."
        )
        return np.where(np.isfinite(z), t, z), note

    def draw(self, trial: Trial, calendar: Calendar) -> tuple[outcomes.Population, Draw]:
        if trial.smallest < self.fewest_patients:
            raise DtlcError(
                "To estimate a variance, each group needs an n of 2 or more: raise it, or set "
                "outcomes to approximate."
            )
        test = with_baseline if self.assumes_baseline else outcomes.estimated_variance
        draw = partial(test, by_p_value=self.t_boundaries)
        return calendar.groups.population(trial, 0.0, *trial.effects), draw

    def paired(self, trial: Trial, calendar: Calendar) -> pairs.Normal:
        return pairs.Measured(self.draw(trial, calendar)[0], self.t_boundaries)

    def outcomes(self, sheet: Sheet) -> Array:
        if not sheet.format.is_blind:
            check_value_or_change(sheet)
        return super().outcomes(sheet)

    def values(self, data: Dataset, form: str) -> dict[str, Array]:
        if form == "outcome":
            return super().values(data, form)
        sheet, part = data.sheet, moments.spread_column(data.sheet)
        found = {"n": wholes(sheet, "n", 0), "mean": numbers(sheet, "mean", required=False)}
        return found if part is None else found | {part: numbers(sheet, part, required=False)}

    def read(self, data: Dataset, form: str) -> Rows:
        if form == "outcome":
            outcome = self.outcomes(data.sheet)
            rows = Rows.of_patients(data, outcome, squares=np.zeros(len(outcome)))
        else:
            rows = moments.read_summaries(data)
        if "squares" not in rows.values and not self.is_spread_given:
            raise data.sheet.error(
                None,
                "the summaries have no sd, and the settings give none. Add a column sd, or set sd "
                "if it is known.",
            )
        if self.assumes_baseline and not data.sheet.format.covariates:
            data.sheet.alerts.append(UNADJUSTED)
        return rows

    def test(self, data: TwoGroups) -> Contrast:
        n, means, within = moments.in_strata(data.rows)
        everyone, overall, variances = self._over_strata(data.rows, data.planned_variances)
        if within is not None and everyone.min() < 2:
            name = data.names[everyone.argmin()]
            raise data.error(f"{name} has one outcome {data.when}, and an sd needs two.")
        data.shared_strata()
        if not data.rows.is_stratified:
            parts = variances / everyone
            found = overall[0] - overall[1], parts.sum(), float(welch_df(parts, everyone))
        elif within is None or data.rows.by_period:
            found = moments.weighted_difference(n, means, within, variances)
        else:
            found = _fitted(data, moments.as_cells(n, means, within))
        estimate, variance, df = found
        if not variance > (1e-13 * np.abs(overall).max()) ** 2:
            raise data.error(f"the outcomes of {data.both} do not vary {data.when}: check them.")
        if data.is_one_stage and within is not None and not self.t_boundaries and df < FEW_DF:
            _t_for_z(data, data.when.capitalize(), df)
        df = df if self.t_boundaries and within is not None else math.inf
        se = math.sqrt(variance)
        return Contrast.of_estimate(float(estimate), se, self.origin, self.direction, df)

    def adjusted(self, model: Adjusted) -> Contrast:
        rows, sample = model.data.rows, model.sample()
        outcome, is_arm = rows.outcome, rows.group == 0
        cells = Cells(is_arm, sample.stratum, sample.terms, outcome, rows.n, rows.values["squares"])
        estimate, variance, df = _fitted(model.data, cells)
        if not (se := math.sqrt(variance)) > 1e-9 * outcome.std() + 1e-13 * np.abs(outcome).max():
            raise model.refusal("the covariates foretell every outcome exactly. Check them.")
        if not self.t_boundaries and df < FEW_DF:
            _t_for_z(model.data, f"For {model.subject}", df)
        df = df if self.t_boundaries else math.inf
        return Contrast.of_estimate(estimate, se, self.origin, self.direction, df)

    def _over_strata(self, rows: Rows, planned: Array) -> tuple[Array, Array, Array]:
        everyone, overall, variances = moments.over_strata(*moments.in_strata(rows))
        # With no sd, these means are not adjusted, whatever the design assumed.
        return everyone, overall, planned / self.unexplained if variances is None else variances

    def describe_groups(self, rows: Rows, planned_variances: Array) -> GroupFigures:
        everyone, overall, variances = self._over_strata(rows, planned_variances)
        summaries = [f"mean {figure(mean)}" for mean in overall]
        n, _, within = moments.in_strata(rows)
        if within is None:
            return GroupFigures(everyone, summaries, overall, variances)
        pairs = zip(summaries, variances, strict=True)
        summaries = [f"{mean}, SD {figure(math.sqrt(variance))}" for mean, variance in pairs]
        if rows.source.covariates:
            sd = np.array([residual_sd(rows.where(rows.group == g)) for g in range(rows.groups)])
        else:
            sd = np.sqrt(within.sum(axis=0).clip(0) / (n - 1).clip(0).sum(axis=0))
        return GroupFigures(everyone, summaries, overall, variances, sd)

    def shown_of(self, rows: Rows) -> Columns:
        if rows.are_patients:
            return rows.shown("mean", "sd", "least", "most")
        _, overall, variances = moments.over_strata(*moments.in_strata(rows))
        sd = {} if variances is None else {"sd": np.sqrt(variances.clip(0))}
        return rows.shown() | {"mean": overall} | sd

    def qualified(self, name: str, rows: Rows) -> str:
        return name if "squares" in rows.values else f"{name or 'a z test'}, with the planned sd"


def _fitted(data: TwoGroups, cells: Cells) -> tuple[float, float, float]:
    """The difference, its variance and its degrees of freedom."""
    estimate, variance, df, misleads = linear_fit(cells, data.sheet.format.is_wald)
    if misleads:
        data.flaws[data.both] = (
            f"With adjusted_test = wald the model has one variance, but of {data.both} the smaller "
            "group varies more, so z is too large."
        )
    return estimate, variance, df


def _t_for_z(data: TwoGroups, where: str, df: float) -> None:
    data.flaws.setdefault(
        "t for z",
        f"{where} a t with {df:.0f} degrees of freedom is taken as z, and is too often large: set "
        "t_boundaries = true.",
    )
