"""An early outcome, which the interim analyses read in place of the final one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dtlc.compiler.rules.drop_the_loser import DropTheLoser
from dtlc.compiler.rules.rule import Rule
from dtlc.errors import DtlcError
from dtlc.runtime.model import Numbers
from dtlc.runtime.targets import EarlyTarget, least_favourable
from dtlc.runtime.trial import Trial
from dtlc.simulation import pairs
from dtlc.simulation.outcomes import Population
from dtlc.simulation.playing import Draw
from dtlc.trial.calendars.calendar import Calendar
from dtlc.trial.endpoints.catalogue import ENDPOINTS, read_endpoint
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.settings import readers
from dtlc.trial.settings.declaring import Topic, declared, setting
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


@dataclass(frozen=True, kw_only=True)
class EarlyOutcome:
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

    @property
    def target(self) -> EarlyTarget:
        if (effect := self.endpoint.target) is None:
            raise DtlcError(
                "The early outcome has no target: set early_effect, or another endpoint's "
                "settings with early_ in front. To evaluate given sizes, set early_effects."
            )
        return EarlyTarget(
            effect / self.sd, self.endpoint.uninteresting / self.sd, self.correlation
        )

    def true_effects(self, arms: int, best: int) -> Numbers:
        """Those given, or else the least favourable. They are in the outcome's sds."""
        if self.effects is None:
            return least_favourable(arms, best, *self.target[:2])
        return tuple(effect / self.sd for effect in self.effects)

    def can_draw_with(self, final: Endpoint) -> bool:
        return self.endpoint.is_drawn_in_pairs and final.is_drawn_in_pairs

    def draw(
        self, trial: Trial, final: Endpoint, calendar: Calendar, are_patients: bool
    ) -> tuple[Population, Draw]:
        assert trial.early is not None
        effects, sd = tuple(e * self.sd for e in trial.early), (self.sd,) * len(trial.n)
        early = replace(trial, effects=effects, sd=sd, sd_control=self.sd)
        if are_patients:
            actual = replace(self, correlation=trial.correlation)
            actual.check_rates(final, (0.0, *effects), (0.0, *trial.effects))
            both = self.endpoint.paired(early, calendar), final.paired(trial, calendar)
        else:
            groups = [calendar.groups.population(t, 0.0, *t.effects) for t in (early, trial)]
            both = pairs.Normal(groups[0]), pairs.Normal(groups[1])
        draw = partial(pairs.draw_pairs, outcomes=both, correlation=trial.correlation)
        return both[1].groups, draw

    def limits(self, final: Endpoint, early: Numbers, late: Numbers) -> tuple[float, float]:
        """The correlations that groups with these effects can all have. The control is first."""
        sums = self.endpoint.exact_sums, final.exact_sums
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

    def check_rates(self, final: Endpoint, early: Numbers, late: Numbers) -> None:
        low, high = self.limits(final, early, late)
        if not low - 1e-9 <= self.correlation <= high + 1e-9:
            raise DtlcError(
                f"correlation = {self.correlation:g} is more than these early and final rates "
                f"allow: give one from {math.ceil(1e3 * low) / 1e3:g} to "
                f"{math.floor(1e3 * high) / 1e3:g}."
            )


def names_early(given: Mapping[str, Any]) -> bool:
    return any(key in given for key in (*BORROWED, *declared(EarlyOutcome)))


def with_usual_rule(given: dict[str, Any]) -> dict[str, Any]:
    if not names_early(given):
        return given
    if given.keys().isdisjoint((*BORROWED, "early_effects")):
        raise DtlcError("correlation is for an early outcome: set early_effect, or remove it.")
    return {"rule": DropTheLoser.name} | given


def read_early(given: Mapping[str, Any], final: Endpoint, rule: Rule) -> EarlyOutcome | None:
    if not names_early(given):
        if "early_delay" in given:
            raise DtlcError("early_delay is for an early outcome: set early_effect, or remove it.")
        return None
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
    early = EarlyOutcome(endpoint=endpoint, correlation=given["correlation"], effects=effects)
    _check_trial(given, early, final, rule)
    if endpoint.target is not None and final.target is not None:
        # The uninteresting effect is that of the other arms, if there are any.
        count = 2 + (rule.arms > 1)
        early.check_rates(
            final, *((0.0, e.effect, e.uninteresting)[:count] for e in (endpoint, final))
        )
    return early


def _check_trial(
    given: Mapping[str, Any], early: EarlyOutcome, final: Endpoint, rule: Rule
) -> None:
    stops = rule.early_stop and (rule.schedule is not None or not rule.is_built_in)
    has_events = early.endpoint.calendar.counts_events or final.calendar.counts_events
    calendar = given.keys() & {"accrual", "dropout", "control_median", "accrual_time", "follow_up"}
    needs_patients = given.get("outcomes") == "patients" or final.needs_patients
    faults = {
        "is read at interim analyses, and there are none: add one": rule.analyses == 1,
        f"cannot stop for superiority, as this rule does: set rule to {DropTheLoser.name}": (stops),
        "cannot stop a trial for superiority: remove stop_at": given.get("stop_at", ()) != (),
        "cannot be used with testing = closed yet: set error_rate = fwer instead": (
            given.get("testing") == "closed"
        ),
        "never has binding futility, as an arm may do well early and fail in the end: remove "
        "binding": given.get("binding"),
        f"has no calendar yet with a time to event: remove {min(calendar or [''])}": (
            has_events and calendar
        ),
        "is drawn for patients only if both outcomes are normal or binary: leave outcomes out": (
            needs_patients and not early.can_draw_with(final)
        ),
        "needs early_delay beside delay, for the interim analyses: add it": (
            "delay" in given and "early_delay" not in given
        ),
    }
    if found := [reason for reason, is_so in faults.items() if is_so]:
        raise DtlcError(f"An early outcome {found[0]}.")
