"""What the analyses read: one outcome, or an early one at the interim analyses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

from dtlc.compiler.rules.drop_the_loser import DropTheLoser
from dtlc.compiler.rules.rule import Rule
from dtlc.errors import DtlcError
from dtlc.runtime.binary import Binary
from dtlc.runtime.model import Numbers
from dtlc.runtime.targets import EarlyTarget, Target, check_no_early_stop, least_favourable
from dtlc.runtime.trial import Trial
from dtlc.simulation import pairs
from dtlc.simulation.outcomes import Population, known_variance
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.early_data import read_both
from dtlc.trial.endpoints.catalogue import ENDPOINTS, read_endpoint, read_records
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.records import Records
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, declared, setting, warn_unused
from dtlc.trial.settings.layout import check_length
from dtlc.trial.settings.values import each, within

PREFIX = "early_"
BORROWED = {
    PREFIX + name: replace(
        one,
        topic=Topic.GIVEN if one.topic == Topic.GIVEN else Topic.EARLY,
        label=f"Early: {one.label[0].lower()}{one.label[1:]}",
        meaning=f"As {name}, for the early outcome.",
        name="",
    )
    for endpoint in ENDPOINTS
    for name, one in declared(endpoint).items()
    if one.topic in (Topic.TARGET, Topic.GIVEN)
}
"""Each endpoint's settings, but for its margin and its test."""


class Reading(NamedTuple):
    """An analysis's outcome. Where there are two, they are named "early" and "final"."""

    name: str
    endpoint: Endpoint


@dataclass(frozen=True, kw_only=True)
class OneOutcome:
    final: Endpoint
    are_two: ClassVar[bool] = False

    def readings(self, analyses: int) -> list[Reading]:
        return [Reading("", self.final)] * analyses

    @property
    def target(self) -> Target:
        return Target(self.final.effect, self.final.uninteresting)

    def implied(
        self, given: Mapping[str, Any], futility: object, upper: Sequence[object]
    ) -> dict[str, Any]:
        """The settings that follow from it, whatever their defaults."""
        return {}

    def with_true_effects(self, trial: Trial, are_given: bool) -> Trial:
        """The trial has those on the final outcome, which the user may have given."""
        return trial

    def on_early(self, effects: Numbers) -> Numbers | None:
        """These, if there is an early outcome to have them."""
        return None

    @property
    def arguments(self) -> dict[str, float]:
        """For a generated program's `design`, beside those of the final outcome."""
        return {}

    @property
    def exact_sums(self) -> Binary | None:
        return self.final.exact_sums

    @property
    def can_draw_patients(self) -> bool:
        return True

    def draw(self, trial: Trial, calendar: Calendar, are_patients: bool) -> tuple[Population, Draw]:
        if are_patients:
            return self.final.draw(trial, calendar)
        return calendar.groups.population(trial, 0.0, *trial.effects), known_variance

    def is_possible(self, trial: Trial) -> bool:
        """Whether patients can have the trial's effects."""
        return True

    @property
    def columns(self) -> Mapping[str, str]:
        return self.final.columns

    def records(self, data: Dataset) -> Records:
        return read_records(data, self.final)


@dataclass(frozen=True, kw_only=True)
class EarlyOutcome(OneOutcome):
    are_two = True
    endpoint: Endpoint
    correlation: float = setting(
        Topic.EARLY,
        "Correlation with the final outcome",
        lambda v: within(v, -1, 1),
        "Between a patient's early and final outcome, each with benefit upwards.",
        slider=(-1, 1, 0.05, 0.5),
    )
    effects: Numbers | None = setting(
        Topic.GIVEN,
        "True early effects",
        each(readers.effect),
        "As effects, for the early outcome.",
        name="early_effects",
    )

    @property
    def sd(self) -> float:
        return self.endpoint.sd[0]

    def readings(self, analyses: int) -> list[Reading]:
        return [*[Reading("early", self.endpoint)] * (analyses - 1), Reading("final", self.final)]

    @property
    def own_target(self) -> EarlyTarget:
        if (effect := self.endpoint.target) is None:
            raise DtlcError(
                "The early outcome has no target: set early_effect, or another endpoint's "
                "settings with early_ in front. To evaluate given sizes, set early_effects."
            )
        return EarlyTarget(
            effect / self.sd, self.endpoint.uninteresting / self.sd, self.correlation
        )

    @property
    def target(self) -> Target:
        return super().target._replace(early=self.own_target)

    def implied(
        self, given: Mapping[str, Any], futility: object, upper: Sequence[object]
    ) -> dict[str, Any]:
        warn_unused(given, ("boundary",), "only the last analysis tests for superiority")
        check_no_early_stop(upper)
        found = {"stop_at": (), "binding": futility == "none", "boundary": "obf"}
        return found | {"tests_a_reference": given.get("error_rate") == "fwer"}

    def with_true_effects(self, trial: Trial, are_given: bool) -> Trial:
        """Those given, or else none where no arm works, or else the least favourable."""
        own = trial.effects
        if self.effects is not None:
            own = tuple(effect / self.sd for effect in self.effects)
        elif any(own) and are_given:
            raise DtlcError(
                "The true effects are given for the final outcome only: give early_effects too."
            )
        elif any(own):
            own = least_favourable(len(own), own.index(max(own)), *self.own_target[:2])
        return replace(trial, early=own, correlation=self.correlation)

    def on_early(self, effects: Numbers) -> Numbers:
        return effects

    @property
    def arguments(self) -> dict[str, float]:
        return dict(
            zip(
                ("early_effect", "early_uninteresting", "correlation"), self.own_target, strict=True
            )
        )

    @property
    def exact_sums(self) -> None:
        return None

    @property
    def can_draw_patients(self) -> bool:
        return self.endpoint.is_drawn_in_pairs and self.final.is_drawn_in_pairs

    def is_possible(self, trial: Trial) -> bool:
        early = (0.0, *(effect * self.sd for effect in trial.outcome(0).effects))
        low, high = self.limits(early, (0.0, *trial.effects))
        return low <= trial.correlation <= high

    @property
    def columns(self) -> Mapping[str, str]:
        if self.endpoint.calendar.counts_events or self.final.calendar.counts_events:
            raise DtlcError(
                "analyse cannot yet take an early outcome where either outcome is a time to event."
            )
        return {**self.endpoint.columns, **self.final.columns, "early": "earlyoutcome"}

    def records(self, data: Dataset) -> Records:
        return read_both(data, self.endpoint, self.final)

    def draw(self, trial: Trial, calendar: Calendar, are_patients: bool) -> tuple[Population, Draw]:
        if trial.early is None:
            return super().draw(trial, calendar, are_patients)
        effects, sd = tuple(e * self.sd for e in trial.early), (self.sd,) * len(trial.n)
        early = replace(trial, effects=effects, sd=sd, sd_control=self.sd)
        if are_patients:
            actual = replace(self, correlation=trial.correlation)
            actual.check_rates((0.0, *effects), (0.0, *trial.effects))
            both = self.endpoint.paired(early, calendar), self.final.paired(trial, calendar)
        else:
            groups = [calendar.groups.population(t, 0.0, *t.effects) for t in (early, trial)]
            both = pairs.Normal(groups[0]), pairs.Normal(groups[1])
        draw = partial(pairs.draw_pairs, outcomes=both, correlation=trial.correlation)
        return both[1].groups, draw

    def limits(self, early: Numbers, late: Numbers) -> tuple[float, float]:
        """The correlations that groups with these effects can all have. The control is first."""
        sums = self.endpoint.exact_sums, self.final.exact_sums
        if sums[0] is None or sums[1] is None:
            return -1.0, 1.0
        logits = [
            [
                one.direction * math.log(rate / (1 - rate))
                for rate in (one.control_rate, *map(one.rate, effects[1:]))
            ]
            for one, effects in zip((sums[0], sums[1]), (early, late), strict=True)
        ]
        gaps = [(abs(a + b), abs(a - b)) for a, b in zip(*logits, strict=True)]
        low, high = (math.exp(-max(column) / 2) for column in zip(*gaps, strict=True))
        return -low, high

    def check_rates(self, early: Numbers, late: Numbers) -> None:
        low, high = self.limits(early, late)
        if not low - 1e-9 <= self.correlation <= high + 1e-9:
            raise DtlcError(
                f"correlation = {self.correlation:g} is more than these early and final rates "
                f"allow: give one from {math.ceil(1e3 * low) / 1e3:g} to "
                f"{math.floor(1e3 * high) / 1e3:g}."
            )


def names_early(given: Mapping[str, Any]) -> bool:
    return any(key in given for key in (*BORROWED, *declared(EarlyOutcome)))


def other_endpoints(given: Mapping[str, object]) -> set[str]:
    """Once an early endpoint is chosen: the settings of the rest."""
    kinds = [{PREFIX + key for key in declared(one)} & BORROWED.keys() for one in ENDPOINTS]
    unused = [keys for keys in kinds if not any(map(given.get, keys))]
    return set().union(*unused) if len(unused) < len(kinds) else set()


def with_usual_rule(given: dict[str, Any]) -> dict[str, Any]:
    if not names_early(given):
        return given
    if given.keys().isdisjoint((*BORROWED, "early_effects")):
        raise DtlcError("correlation is for an early outcome: set early_effect, or remove it.")
    return {"rule": DropTheLoser.name} | given


def read_outcomes(given: Mapping[str, Any], final: Endpoint, rule: Rule) -> OneOutcome:
    if not names_early(given):
        if "early_delay" in given:
            raise DtlcError("early_delay is for an early outcome: set early_effect, or remove it.")
        return OneOutcome(final=final)
    own = {key.removeprefix(PREFIX): given[key] for key in BORROWED if key in given}
    try:
        endpoint = read_endpoint(own)
        effects = endpoint.true_effects(given.get("early_effects"))
    except DtlcError as error:
        raise DtlcError(
            f"For the early outcome, whose settings begin with early_: {error}"
        ) from None
    if "correlation" not in given:
        raise DtlcError(
            "An early outcome needs correlation, between a patient's early and final outcome: add "
            "it. Only the power rests on it."
        )
    check_length("early_sd", endpoint.sd, (1,), "one for all the groups")
    for key in given.keys() & {"early_effects", "early_rates"}:
        check_length(key, given[key], (rule.arms * rule.trials,), "one for each active arm")
    early = EarlyOutcome(
        final=final, endpoint=endpoint, correlation=given["correlation"], effects=effects
    )
    _check_trial(given, early, rule)
    if endpoint.target is not None and final.target is not None:
        # The uninteresting effect is that of the other arms, if there are any.
        count = 2 + (rule.arms > 1)
        early.check_rates(*((0.0, e.effect, e.uninteresting)[:count] for e in (endpoint, final)))
    return early


def _check_trial(given: Mapping[str, Any], early: EarlyOutcome, rule: Rule) -> None:
    final = early.final
    stops = rule.early_stop and (rule.schedule is not None or not rule.is_built_in)
    has_events = early.endpoint.calendar.counts_events or final.calendar.counts_events
    calendar = given.keys() & {"accrual", "dropout", "control_median", "accrual_time", "follow_up"}
    needs_patients = given.get("outcomes") == "patients" or final.needs_patients
    faults = {
        "is read at interim analyses, and there are none: add one": rule.analyses == 1,
        f"cannot stop for superiority, as this rule does: set rule to {DropTheLoser.name}": (stops),
        "cannot stop a trial for superiority: remove stop_at": given.get("stop_at", ()) != (),
        "never has binding futility, as an arm may do well early and fail in the end: remove "
        "binding": given.get("binding"),
        f"has no calendar yet with a time to event: remove {min(calendar or [''])}": (
            has_events and calendar
        ),
        "is drawn for patients only if both outcomes are normal or binary: leave outcomes out": (
            needs_patients and not early.can_draw_patients
        ),
        "needs early_delay beside delay, for the interim analyses: add it": (
            "delay" in given and "early_delay" not in given
        ),
    }
    if found := [reason for reason, is_so in faults.items() if is_so]:
        raise DtlcError(f"An early outcome {found[0]}.")
