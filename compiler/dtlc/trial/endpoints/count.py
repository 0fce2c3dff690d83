"""The number of events in a patient's time, Poisson or negative binomial."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from dtlc.errors import LimitError
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation import counts
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.datasets.cells import check
from dtlc.trial.datasets.codes import warn_of_codes
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.headings import BY_GROUP, BY_PATIENT
from dtlc.trial.datasets.numerals import numbers, wholes
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.datasets.summaries import Summaries
from dtlc.trial.endpoints.contrast import LOG_LIMIT, Contrast
from dtlc.trial.endpoints.endpoint import Endpoint, ratio_setting
from dtlc.trial.endpoints.records import Records, at_the_margin, of_groups, while_open
from dtlc.trial.endpoints.regression import NEGATIVE_BINOMIAL
from dtlc.trial.endpoints.stagewise import check_groups, with_covariates, with_stages
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, setting
from dtlc.trial.settings.values import within

MOST_VALUES = 20_000
"""That one patient's count may take in a simulation."""
ENOUGH_INFORMATION = 60
"""Of a log rate ratio. The error rate of equal groups is too high by about 1/I of itself."""
LARGE_CELL = 50
"""With fewer of a group's patients in a stratum, on average, Wald's test crosses too often."""
LOPSIDED, SLIGHT_TILT = 1.4, 0.15
"""Past this ratio of sizes, or this log ratio of patients' means, the score test is skewed."""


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
        BY_PATIENT | BY_GROUP | {"exposure": "persontime patienttime personyears patientyears"}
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

    def describe(self) -> str:
        law = (
            f"negative binomial with a dispersion of {self.dispersion:g}"
            if self.dispersion
            else "Poisson"
        )
        return (
            f"Count endpoint, {law}, with a control rate of {self.control_count:g} and an exposure "
            f"of {self.exposure:g}"
        )

    def test_words(self) -> str:
        return "Wald's t test of the log rate ratio, with the dispersion estimated"

    def test_within(self, by_period: bool) -> str:
        return "that of a Poisson model, allowing for the dispersion"

    def formula(self, is_stratified: bool, by_period: bool) -> tuple[str, str]:
        legend = (
            "The dispersion d is estimated by moments, from both groups, and is at least 0. This "
            "is a t statistic, and it is carried to z by its p-value. If a group has no event, "
            "each is given half of one."
        )
        if is_stratified:
            return (
                f"z = {self.less_margin('b')} / se(b)",
                "Here b is the arm's coefficient in a Poisson model with a term for each stratum. "
                f"Its variance is that of counts whose own is m + d * m^2. {legend} If a group has "
                f"under {LARGE_CELL} patients in the average stratum in stage 1, the model's score "
                "test stands in.",
            )
        return (
            f"z = {self.less_margin('log((y1 / t1) / (y0 / t0))')} / sqrt(1 / y1 + 1 / y0 + d * "
            "(s1 / t1^2 + s0 / t0^2))",
            "Here y is a group's events, t its exposure, and s the sum of its patients' exposures "
            f"squared. {legend}",
        )

    def control_words(self) -> str:
        law = f"a dispersion of {self.dispersion:g}" if self.dispersion else "Poisson counts"
        return (
            f" against {self.control_count:g} events in a unit of time on control (with an "
            f"exposure of {self.exposure:g} for each patient, and {law})"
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
        warn_of_codes(sheet, "outcome", seen)
        return seen

    def values(self, data: Dataset, form: str) -> dict[str, Array]:
        found, sheet = super().values(data, form), data.sheet
        if "exposure" in sheet.columns:
            found["exposure"] = numbers(sheet, "exposure", required=False)
        return found

    def read(self, data: Dataset, form: str) -> Records:
        sheet, squares, products = data.sheet, None, None
        tested: Callable[..., Records] = self._tested
        if form == "outcome":
            seen = self.outcomes(sheet)
            time = self._exposure(data, np.where(np.isnan(seen), 0.0, 1.0))
            added = data.patients(seen)
            events, times, squares = map(data.by_stratum, (seen, time, time**2))
            products = np.array([data.by_stratum(seen**2), data.by_stratum(seen * time)])
            tested = with_covariates(self, tested, seen, time)
        else:
            rows = Summaries.of(data)
            added, events, _ = rows.by_stage(wholes(sheet, "events", 0), most=1e12)
            times = rows.by_stage(self._exposure(data, rows.n), most=1e12)[1]
            data.notes.append(
                f"Summaries cannot show the dispersion, so the planned {self.dispersion:g} was "
                "used, "
                "with one exposure for a group's patients."
            )
        return with_stages(data, added, [events, times, squares, products], tested)

    def _tested(
        self,
        data: Dataset,
        added: Sizes,
        events: Array,
        times: Array,
        squares: Array | None,
        products: Array | None,
    ) -> Records:
        """Only patients' own rows give the times squared, and each count by itself and its time."""
        moments = None if products is None else products.cumsum(axis=3)
        if squares is None:
            squares = np.diff(times.cumsum(2) ** 2 / added.by_stratum.cumsum(2).clip(1), prepend=0)
        sums = np.cumsum([events, times, squares, added.by_stratum], axis=3)
        data.shown.update(zip(("events", "exposure"), sums[:2, ..., -1].sum(axis=1), strict=True))
        # The first stage settles the test, so that later data cannot change an earlier z.
        first = sums[3, ..., 0]
        strata = np.count_nonzero(first.any(axis=1))
        fewest = min(n for n in first.sum(axis=0) if n)
        has_small_strata = strata > 1 and fewest < LARGE_CELL * strata

        def test(pair: list[int], j: int) -> Contrast:
            check_groups(data, added, pair)
            shared = data.shared_strata(sums[3, ..., j], pair)
            own, dispersion, df = sums[..., j][:, shared][..., pair], self.dispersion, math.inf
            if moments is not None and has_small_strata:
                second = moments[0, ..., j][shared][:, pair]
                return _within_strata(own[0], second, own[1], own[2], self.origin, self.direction)
            if moments is not None:
                dispersion = _dispersion(*moments[..., j][:, shared][..., pair], *own)
                df = max(1, own[3].sum() - 2 * shared.sum())
            estimate, se = _common_ratio(own[0], own[1], own[2], dispersion)
            return Contrast.of_estimate(estimate, se, self.origin, self.direction, df)

        def summary(group: int, j: int) -> str:
            count, exposure = sums[:2, :, group, j].sum(axis=1)
            return f"{count:,.0f} events in an exposure of {exposure:,.6g}"

        is_score = has_small_strata and moments is not None and not data.covariates
        named = self.named(data)
        if is_score:
            named += ", in its score form"
            data.notes.append("The strata are small, so the score test stands in for Wald's.")
            time, n = sums[1::2, ..., -1].sum(axis=1)
            (more, fewer), (longer, shorter) = (
                data.plan.compare(each)[:: -self.direction]
                for each in (first.sum(axis=0), time / n)
            )
            tilt = np.nanmax(np.log(longer / shorter)) - self.shift
            if ((more > LOPSIDED * fewer) & (fewer > 0)).any() or tilt > SLIGHT_TILT:
                data.flaws["test"] = (
                    "With this allocation, exposure or margin the count test is skewed, and in "
                    "small strata it can cross twice as often as it should."
                )
        if moments is None:
            named = f"{named or 'a Wald test of the log rate ratio'}, with the planned dispersion"
        records = replace(of_groups(data, added, test, self.scale), test=named, summary=summary)
        time, n = sums[1::2].sum(axis=1)
        # A patient who was followed for less than the plan's exposure adds less information.
        poisson = self.sd[0] ** 2 - self.dispersion
        sizes = (
            n * (poisson + self.dispersion) / (poisson * self.exposure * n / time + self.dispersion)
        )
        if self.origin:
            inverse = data.plan.compare(n / (sums[0].sum(axis=0) + 0.5))[1]
            both = (inverse / ratio + self.dispersion for ratio in (1, math.exp(self.origin)))
            records = replace(records, spreads=at_the_margin(data, *both))
        return replace(records, sizes=partial(while_open, sizes))

    def _exposure(self, data: Dataset, patients: Array) -> Array:
        """Of each row, which holds this many patients with an outcome."""
        if "exposure" not in data.sheet.columns:
            data.notes.append("The data give no exposure, so every patient was given the same.")
            return patients * self.exposure
        time = numbers(data.sheet, "exposure", required=False)
        warn_of_codes(data.sheet, "exposure", time)
        cause = "exposure must be above 0 in each row that has an outcome."
        check(data.sheet, (patients > 0) & ~(time > 0), lambda _: cause)
        return np.where(patients > 0, time, 0.0)


def _common_ratio(
    events: Array, time: Array, squares: Array, dispersion: float
) -> tuple[float, float]:
    """The log rate ratio of a Poisson model, and its standard error, from [stratum, group]."""
    from scipy.optimize import brentq

    # With no event in a group there is no log, so half of one is added to each.
    events = events + (events.sum(axis=0).min() == 0) / (2 * len(events))
    both, odds = events.sum(axis=1), np.log(time[:, 0] / time[:, 1])
    estimate = brentq(
        lambda log: both @ expit(log + odds) - events[:, 0].sum(), -99, 99, xtol=1e-13
    )
    shares = expit(np.outer(estimate + odds, [1, -1]))
    information, rates = both @ shares.prod(axis=1), both[:, None] * shares / time
    extra = dispersion * ((shares[:, ::-1] * rates) ** 2 * squares).sum()
    return float(estimate), math.sqrt(information + extra) / information


def _within_strata(
    events: Array, second: Array, time: Array, squares: Array, null: float, direction: int
) -> Contrast:
    """The score test, from [stratum, group]. `second` sums the counts squared.

    A small stratum's fitted rate, squared, is far too high. Products of different patients' counts
    have no such bias: at a ratio of 1 and equal exposures, they give the permutation variance.
    """
    total, own = events.sum(axis=1), second.sum(axis=1)

    def statistic(value: float) -> float:
        ratios = np.exp([value, 0])
        expected, spread = time * ratios, squares * ratios**2
        shares = expected / expected.sum(axis=1, keepdims=True)
        pairs = 2 * expected.prod(axis=1) + (expected**2 - spread).clip(0).sum(axis=1)
        excess = (own - total) / spread.sum(axis=1) - (total**2 - own) / pairs
        extra = (shares[:, ::-1] ** 2 * spread).sum(axis=1) @ excess
        variance = total @ shares.prod(axis=1) + max(0.0, extra)
        score = events[:, 0] @ shares[:, 1] - events[:, 1] @ shares[:, 0]
        return float(score / math.sqrt(variance)) if variance > 0 else 0.0

    return Contrast(statistic, (-LOG_LIMIT / 2, LOG_LIMIT / 2), null, direction)


def _dispersion(
    own: Array, cross: Array, events: Array, time: Array, squares: Array, n: Array
) -> float:
    """By moments, over two groups: the variance beyond Poisson's, over the means squared."""
    rates = events / time
    residuals = own - 2 * rates * cross + rates**2 * squares
    # One patient alone in a stratum shows nothing of the variance.
    excess = (residuals * n / (n - 1).clip(1) - events) * (n > 1)
    scale = rates**2 * squares * (n > 1)
    return max(0.0, float(excess.sum() / scale.sum())) if scale.any() else 0.0
