"""What every endpoint must say of itself, and what follows from that."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from dtlc.errors import DtlcError, caution
from dtlc.presentation.phrases import listed
from dtlc.runtime.arrays import Array
from dtlc.runtime.binary import Binary
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Trial
from dtlc.simulation import pairs
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.calendars.recruitment import FixedDelay
from dtlc.trial.data.account import Columns
from dtlc.trial.data.codes import check_codes
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.numerals import numbers, wholes
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.summaries import Summaries
from dtlc.trial.endpoints.adjusting import Adjusted
from dtlc.trial.endpoints.contrast import Contrast, Scale
from dtlc.trial.endpoints.regression import Regression
from dtlc.trial.endpoints.two_groups import TwoGroups
from dtlc.trial.groups import Groups
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, setting, typed_name

VALUES = ("target_value", "uninteresting_value", "margin_value")


class GroupFigures(NamedTuple):
    """By group. What an endpoint has no use for is None."""

    size: Array
    """In the plan's units."""
    summaries: list[str]
    mean: Array | None = None
    variance: Array | None = None
    """Of one patient, where a contrast is a difference of those means."""
    sd: Array | None = None
    """Of one patient as z takes it, where its ratio between groups may not be the plan's."""
    at_margin: tuple[Array, Array] | None = None
    """In its place: a group's variance, and that of an arm at the margin from it."""


def ratio_setting(role: str, title: str, name: str, **more: Any) -> Any:
    """The "target", "uninteresting" or "margin" value of an endpoint that is a ratio."""
    ratio, read = name.replace("_", " "), readers.positive(1e-6, 1e6)
    if role == "target":
        label, meaning = f"{ratio.capitalize()} to detect", f"{title}: the {ratio} to detect."
        return setting(Topic.TARGET, label, read, meaning, name=name, **more)
    if role == "margin":
        return setting(
            Topic.MARGINS, "Margin", read, f"{title}: the one to rule out.", "1", f"null_{name}"
        )
    meaning = f"{title}: the best uninteresting one."
    return setting(Topic.TARGET, f"Uninteresting {ratio}", read, meaning, "1", f"{role}_{name}")


@dataclass(frozen=True, kw_only=True)
class Endpoint(ABC):
    """An effect is on the normal scale, from the margin, with benefit above zero.

    A subclass declares its settings as fields, the three below among them. Unless it says
    otherwise, they are ratios to the control, and an effect is a log ratio.
    """

    target_value: float | None = None
    uninteresting_value: float | None = None
    margin_value: float | None = None
    is_spread_given: bool = field(default=False, compare=False)
    """Whether the settings give an sd or a dispersion, which data may then leave out."""
    kind: ClassVar[str]
    measure: ClassVar[str]
    """What the three values are."""
    example: ClassVar[Mapping[str, str]]
    """The settings that it cannot do without, the target first."""
    forms: ClassVar[tuple[str, ...]]
    """The sets of columns that `read` takes. Of a|b, either will do."""
    columns: ClassVar[Mapping[str, str]]
    """Its own columns, with their other names."""
    regression: ClassVar[Regression]
    """The model that adjusts its test for covariates."""
    calendar: ClassVar[type[Calendar]] = FixedDelay
    trial_cost: ClassVar[int] = 1
    """Of a simulated trial, against one of sums."""
    fewest_patients: ClassVar[int] = 1
    has_ties: ClassVar[bool] = True
    is_coded: ClassVar[bool] = False
    """Whether a patient's outcome is one of a few answers."""
    has_events: ClassVar[bool] = True
    """Whether its outcomes are events, which can be added up."""
    is_drawn_in_pairs: ClassVar[bool] = False
    variance_words: ClassVar[str] = ""
    """Where the approximation takes the variance, if that needs saying."""
    other_estimates: ClassVar[str] = ""
    """Advice for a user's own estimates that are not on its usual scale."""
    factor: ClassVar[int] = 1
    """100 if its values are shown as percentages."""

    def __init_subclass__(cls) -> None:
        absent = [
            name
            for name in ("kind", "measure", "example", "forms", "columns", "regression")
            if name not in vars(cls)
        ]
        absent += [name for name in VALUES if name not in vars(cls)]
        absent += [name for name, _ in inspect.getmembers(cls, _is_abstract)]
        if absent:
            raise TypeError(f"The endpoint {cls.__name__} lacks {', '.join(absent)}.")

    @property
    @abstractmethod
    def sd(self) -> Numbers:
        """Of one patient on the normal scale: for every group, or the control's then each arm's."""

    @abstractmethod
    def describe(self, groups: Groups) -> str:
        """The opening of a sentence, as "Ordinal endpoint with proportional odds"."""

    @abstractmethod
    def test_words(self) -> str:
        """The name of the test on its patients."""

    @abstractmethod
    def test_within(self, written: DataFormat, by_period: bool) -> str:
        """The name of that test within strata."""

    def test_name(self, written: DataFormat, by_period: bool) -> str:
        """Of the test that patients' rows get under these settings."""
        strata = ["period"] * by_period + [*written.strata]
        name = self.test_within(written, by_period) if strata else self.test_words()
        if written.covariates:
            name = f"{self.adjusted_words(written)}, adjusted for {listed(written.covariates)}"
        return f"{name}, stratified by {listed(strata)}" if strata else name

    @abstractmethod
    def formula(self, is_stratified: bool, by_period: bool) -> tuple[str, str]:
        """Of its z on patients' rows, in plain text, and what the symbols are."""

    def formula_for(self, written: DataFormat, by_period: bool) -> tuple[str, str]:
        is_stratified, model = by_period or bool(written.strata), self.regression
        if not written.covariates:
            return self.formula(is_stratified, by_period)
        own = "a baseline hazard" if model.has_own_strata else "a term"
        strata = f" Each stratum has {own} of its own." if is_stratified else ""
        fitted = f"a {model.name} of {model.equation}, which is fitted to those two groups alone"
        if written.is_wald:
            formula = f"z = {self.less_margin('b')} / se(b)"
            return formula, f"Here b is the arm's coefficient in {fitted}.{strata}"
        held = f"at {self.origin:.6g}"
        limit = "V is at least the sum of w1 * w0 / w."
        if model.fits_dispersion:
            limit = (
                "In a Poisson model, V is at least the arm's information. If a group has no event, "
                "V is divided by 1 + z^2 / N, for N patients in all."
            )
        return (
            "z = U / sqrt(V), with V = sum(w1 * w0 * r / (w^2 - s))",
            f"This is from {fitted}, with the arm's coefficient held {held}.{strata} U adds up the "
            "arm's score residuals. The variances that the model gives the residuals add up to w1 "
            "and w0 in the groups, and to w in both, and their squares to s. The residuals' own "
            f"squares add up to r. The sum in V is over any strata. {limit}",
        )

    def less_margin(self, estimate: str) -> str:
        sign = "-" if self.origin > 0 else "+"
        return f"({estimate} {sign} {abs(self.origin):.6g})" if self.origin else estimate

    def estimand(self, written: DataFormat) -> tuple[str, float]:
        """What patients' rows give under these settings, and the value that is tested."""
        return self.scale.measure, self.scale.natural(self.origin)

    def drawn_words(self) -> str:
        """The name of the test on simulated patients."""
        return self.test_words()

    def qualified(self, name: str, rows: Rows) -> str:
        """The test's name, or none for the usual one, with what these rows left it to assume."""
        return name

    def tested_scale(self, written: DataFormat) -> Scale:
        return self.scale

    def fits_a_model(self, written: DataFormat) -> bool:
        """Whether patients' rows get a regression, and so the choice of `adjusted_test`."""
        return bool(written.covariates or (written.strata and self.regression.is_linear))

    def adjusted_words(self, written: DataFormat) -> str:
        test = "Wald's test" if written.is_wald else "the score test"
        return f"{test} of the arm in a {self.regression.name}"

    def check_adjustable(self) -> None:
        if self.needs_patients:
            raise DtlcError(
                f"covariates gives an odds ratio, and {self.key('margin')} is a margin on the "
                "difference in rates: remove one. To test such a margin with covariates, give "
                "analyse your own model's estimates."
            )

    def contrast(self, data: TwoGroups) -> Contrast:
        """Its test, or with covariates that of its model."""
        if not data.rows.source.covariates:
            return self.test(data)
        data.check_groups()
        return self.adjusted(Adjusted(data, self.regression))

    def adjusted(self, model: Adjusted) -> Contrast:
        if (found := model.test()) is None:
            return Contrast.of_no_evidence(self.origin, self.direction)
        return found.contrast(self.origin, self.direction)

    @abstractmethod
    def draw(self, trial: Trial, calendar: Calendar) -> tuple[Population, Draw]:
        """How the simulator draws its patients."""

    @abstractmethod
    def read(self, data: Dataset, form: str) -> Rows:
        """From data in one of its forms."""

    @abstractmethod
    def test(self, data: TwoGroups) -> Contrast:
        """With no covariates."""

    def describe_groups(self, rows: Rows, planned_variances: Array) -> GroupFigures:
        return GroupFigures(rows.by_group(rows.n), [""] * rows.groups)

    def shown_of(self, rows: Rows) -> Columns:
        return rows.shown()

    def values(self, data: Dataset, form: str) -> dict[str, Array]:
        """What each row holds, by part, whichever group it is of. What is missing is NaN."""
        if form == "outcome":
            return {"outcome": self.outcomes(data.sheet)}
        rows = Summaries(data, wholes(data.sheet, "n", 0))
        return {"n": rows.n, "events": rows.events()}

    def outcomes(self, sheet: Sheet) -> Array:
        check_codes(sheet, "outcome", found := numbers(sheet, "outcome", required=False))
        return found

    def paired(self, trial: Trial, calendar: Calendar) -> pairs.Normal:
        """If it `is_drawn_in_pairs`: how it is drawn beside another outcome of the same patient."""
        raise NotImplementedError

    def scaled(self, value: float) -> float:
        return math.log(value)

    def unscaled(self, value: float) -> float:
        return math.exp(min(700, value))

    @cached_property
    def origin(self) -> float:
        """The margin, as a difference or a log ratio."""
        return 0.0 if self.margin_value is None else self.scaled(self.margin_value)

    @cached_property
    def direction(self) -> int:
        """1 if more of the outcome is better, and -1 if less is."""
        is_less = self.target_value is not None and self.scaled(self.target_value) < self.origin
        return -1 if is_less else 1

    def effect_of(self, value: float) -> float:
        return self.direction * (self.scaled(value) - self.origin) + 0.0

    def natural(self, effect: float) -> float:
        return self.unscaled(self.direction * effect + self.origin)

    @property
    def target(self) -> float | None:
        return None if self.target_value is None else self.effect_of(self.target_value)

    @property
    def effect(self) -> float:
        if self.target is None:
            ways = [f"{' and '.join(e.example)} ({e.kind})" for e in Endpoint.__subclasses__()]
            raise DtlcError(f"No target effect is given. Set one of: {'; '.join(sorted(ways))}.")
        return self.target

    @property
    def uninteresting(self) -> float:
        return 0.0 if self.uninteresting_value is None else self.effect_of(self.uninteresting_value)

    @property
    def shift(self) -> float:
        """The margin's own benefit over the control: below zero for non-inferiority."""
        return self.direction * self.origin + 0.0

    @property
    def unit(self) -> str:
        return self.calendar.unit

    def key(self, value: str) -> str:
        """The setting for the "target", "uninteresting" or "margin" value."""
        return typed_name(self, f"{value}_value")

    def defaults(self, has_rivals: bool) -> dict[str, Any]:
        """Its settings that have a default, with their values. Rivals are the other arms."""
        usual = [one.name for one in fields(self) if one.metadata and one.default is not None]
        found = {typed_name(self, name): getattr(self, name) for name in usual}
        if has_rivals and self.target is not None:
            found[self.key("uninteresting")] = self.margin_value or round(self.natural(0.0), 14)
        return found

    def check(self) -> None:
        target, uninteresting, margin = map(self.key, ("target", "uninteresting", "margin"))
        if self.target is None:
            if self.origin:
                raise DtlcError(f"{margin} needs {target}, which says which side of it is better.")
        elif self.target == 0:
            nothing = f"the same as {margin}" if self.origin else "no effect at all"
            raise DtlcError(
                f"{target} = {self.target_value:g} is {nothing}: give the benefit to detect."
            )
        elif self.uninteresting >= self.target:
            raise DtlcError(
                f"{target} = {self.target_value:g} is no better than {uninteresting} = "
                f"{self.uninteresting_value:g}, so no trial can tell them apart. Move "
                f"{uninteresting} towards {margin if self.origin else 'no effect'}."
            )

    def true_effects(
        self, typed: Numbers | None, remedy: str = "take their logs"
    ) -> Numbers | None:
        """From the setting `effects`."""
        values = {1.0, *astuple(self)}
        if typed and self.log_scale and min(typed) > 0 and values & set(typed):
            message = (
                "effects are read as log ratios, with 0 for no effect and benefit above 0. If they "
                f"are {self.measure}s, {remedy}."
            )
            caution(message)
        # An effect typed to match a ratio's margin must not miss it by a rounding.
        effects = (self.typed_sign * effect - self.shift for effect in typed or ())
        return tuple(e + 0.0 if abs(e) >= 1e-9 * abs(self.shift) else 0.0 for e in effects) or None

    @property
    def typed_sign(self) -> int:
        return 1 if self.log_scale else self.direction

    @property
    def log_scale(self) -> str:
        """What the normal approximation is to. Empty if the effect is a plain difference."""
        return f"log {self.measure}"

    @property
    def scale(self) -> Scale:
        measure = self.log_scale.removeprefix("log ")
        return Scale(measure, lambda log: math.inf if log > 700 else math.exp(log), self.target)

    def of_estimates(self, sheet: Sheet) -> tuple[Scale, float, float]:
        """A user's own: their scale and null value, and what takes an se to the design's."""
        if sheet.spelling("estimate") == "riskdifference":
            cause = f"{sheet.heading('estimate')} is for a binary endpoint"
            raise sheet.error(None, f"{cause}: give the {self.scale.measure}.")
        return self.scale, self.origin, 1.0

    def shown(self, effect: float) -> str:
        return f"{self.natural(effect):.4g}"

    def margin_words(self) -> str:
        return ""

    def control_words(self, groups: Groups) -> str:
        return ""

    @property
    def exact_sums(self) -> Binary | None:
        """What the runtime needs to add up its patients' chances, if it can."""
        return None

    @property
    def needs_patients(self) -> bool:
        """Whether its margin has no place on the normal scale."""
        return False

    @property
    def assumes_baseline(self) -> bool:
        """Whether its sd is what an adjustment for a baseline leaves."""
        return False

    @property
    def carries_t_to_z(self) -> bool:
        """Whether its test is exactly normal theory's, but for an estimated sd."""
        return False

    def keeps_level(self, trial: Trial, is_even: bool, is_pairwise: bool) -> bool:
        """Whether its test is known to be within 5% of its nominal error rate at these sizes.

        Groups of one size and sd are `even`, which leaves one comparison's z with no skew.
        """
        return False

    def work(self, trial: Trial, calendar: Calendar) -> float:
        """Of simulating one trial of its patients, in about microseconds. Infinite past a limit."""
        return 0.1 * (len(trial.n) + len(trial.controls)) * len(trial.upper)

    def at_boundary(self, z: Sequence[float], variances: Array, sizes: Array) -> tuple[Any, str]:
        """The estimate over its standard error at each boundary, and a note on that."""
        return z, ""


def _is_abstract(member: object) -> bool:
    return getattr(member, "__isabstractmethod__", False)
