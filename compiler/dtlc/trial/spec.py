"""One checked description of a trial, from a file and from keywords."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from dtlc.compiler.rules.rule import Rule
from dtlc.errors import DtlcError, DtlcWarning
from dtlc.files import FilePath
from dtlc.trial.calendars.pace import Pace, read_pace
from dtlc.trial.endpoints.endpoint import KEYS, Endpoint, read_effects, read_endpoint
from dtlc.trial.settings.fields import read_settings
from dtlc.trial.settings.layout import check_length, with_layout
from dtlc.trial.settings.readers import Ratio
from dtlc.trial.settings.rule_choice import with_rule
from dtlc.trial.settings.trial_files import TrialFile, open_file

Numbers = tuple[float, ...]
SMALLEST_STAGE = 0.001
"""The least share of the patients so far that a stage may add."""


@dataclass(frozen=True)
class Spec:
    """`given` holds the settings as they came; the other fields have the defaults filled in."""

    given: Mapping[str, Any]
    rule: Rule
    names: tuple[str, ...]
    endpoint: Endpoint
    sd: Numbers
    alpha: float
    """The error that may be spent on benefit: half of a two-sided level."""
    power: float
    error_rate: str
    boundary: str
    stop_at: tuple[int, ...]
    futility: str | Numbers
    binding: bool
    timing: Numbers
    control_ratio: Numbers
    arm_ratio: Numbers
    n: tuple[int, ...] | None
    n_arms: tuple[tuple[int, ...], ...] | None
    """A row for each arm, where they were given. `n` is then the first."""
    n_control: tuple[int, ...] | None
    upper: Numbers | None
    fixed: tuple[float | None, ...]
    """Where some of upper is auto: the rest, with None for those."""
    effects: Numbers | None
    patients: bool
    """Whether the figures are for the patients' own outcomes."""
    pace: Pace | None

    @property
    def approximate(self) -> "Spec":
        """The same trial under normal theory. A method that was forced does not carry over."""
        given = {key: value for key, value in self.given.items() if key != "method"}
        return replace(self, patients=False, given=given) if self.patients else self

    @property
    def arms(self) -> int:
        return len(self.names)

    @property
    def title(self) -> str:
        return str(self.given.get("title", ""))

    @property
    def sided(self) -> int:
        return int(self.given.get("sided", 1))

    @property
    def seed(self) -> int:
        return int(self.given.get("seed", 1))

    @property
    def has_equal_arms(self) -> bool:
        return len(set(self.n_arms or self.arm_ratio)) == 1 and len(set(self.sd[1:])) == 1

    @property
    def asked_upper(self) -> tuple[float | str, ...] | None:
        return tuple("auto" if u is None else u for u in self.fixed) or self.upper

    def design_arguments(self) -> dict[str, Any]:
        """The arguments of a generated module's `design`."""
        return {
            "effect": self.endpoint.effect,
            "uninteresting": self.endpoint.uninteresting,
            "sd": self.sd,
            **{name: getattr(self, name) for name in _DESIGN_SETTINGS},
            "upper": self.asked_upper,
        }


_DESIGN_SETTINGS = (
    *("alpha", "power", "error_rate", "boundary", "stop_at", "futility", "binding"),
    *("timing", "control_ratio", "arm_ratio"),
)


def gather(file: FilePath | TrialFile | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A keyword overrides the file."""
    from_file = read_settings((file if isinstance(file, TrialFile) else open_file(file)).settings)
    typed = read_settings([pair for pair in keywords.items() if pair[0] != "rule_file"])
    return with_rule(from_file | typed, keywords.get("rule_file"))


def resolve(given: Mapping[str, Any]) -> Spec:
    rule, settings = with_layout(given)
    arms, analyses = rule.arms * rule.trials, rule.analyses
    endpoint = read_endpoint(settings)
    check_length("sd", endpoint.sd, (arms + 1, 1), "the control's then each arm's, or a single one")
    for key in ("arm_ratio", "effects", "rates"):
        check_length(key, settings.get(key, (0,) * arms), (arms,), "one for each active arm")
    if len(rows := settings.get("n_arms", range(arms))) != arms:
        raise DtlcError(f"n has {len(rows)} rows, but needs {arms}: one for each active arm.")
    sided = settings.get("sided", 1)
    alpha, power = settings.get("alpha", 0.025 * sided) / sided, settings.get("power", 0.9)
    if power <= alpha:
        raise DtlcError(
            f"power = {power:g} is not above alpha = {alpha:g}, which chance alone gives: raise "
            "power."
        )
    names = settings.get("arms")
    timing = settings.get("timing", tuple(range(1, analyses + 1)))
    ratios = settings.get("control_ratio", (1.0,))
    ratios *= analyses // len(ratios)
    for key, sizes in (
        ("timing", timing),
        *(("n", row) for row in settings.get("n_arms", [settings.get("n", ())])),
        ("n_control", settings.get("n_control", ())),
    ):
        _check_growth(f"{key} holds cumulative sizes, so it", sizes)
    control = [t * ratio for t, ratio in zip(timing, ratios, strict=True)]
    _check_growth("control_ratio times timing is the control's cumulative size, so it", control)
    tops = _upper(settings, rule)
    upper = tuple(u for u in tops if u is not None) if tops and None not in tops else None
    futility = _futility(settings, rule, upper) if analyses > 1 else _no_futility(settings)
    if futility == "none":
        warn_unused(settings, ("binding",), "there is no futility boundary")
    _name_the_ratio(ratios[0], timing)
    if arms == 1 and endpoint.uninteresting != 0:
        warn_unused(
            settings,
            (KEYS[endpoint.kind][1],),
            "it is the effect of the other arms, and there are none. It is not a non-inferiority "
            f"margin: for that, set {KEYS[endpoint.kind][2]}",
        )
    return Spec(
        given=given,
        rule=rule,
        names=names if isinstance(names, tuple) else tuple(f"Arm {k + 1}" for k in range(arms)),
        endpoint=endpoint,
        sd=endpoint.sd * ((arms + 1) // len(endpoint.sd)),
        alpha=alpha,
        power=power,
        error_rate=settings.get("error_rate", "pwer"),
        boundary=settings.get("boundary", "obf"),
        stop_at=_stop_at(settings, rule),
        futility=futility,
        binding=settings.get("binding", True) or futility == "none",
        timing=timing,
        control_ratio=ratios,
        arm_ratio=settings.get("arm_ratio", (1.0,) * arms),
        n=settings.get("n"),
        n_arms=settings.get("n_arms"),
        n_control=settings.get("n_control"),
        upper=upper,
        fixed=tops if None in tops else (),
        effects=read_effects(settings, endpoint),
        pace=read_pace(settings, endpoint.kind == "time-to-event", analyses),
        patients=_on_patients(settings, endpoint),
    )


def warn_unused(given: Mapping[str, Any], keys: tuple[str, ...], reason: str) -> None:
    if unused := [key for key in keys if key in given]:
        verb = "is" if len(unused) == 1 else "are"
        warnings.warn(
            f"{' and '.join(unused)} {verb} not used, as {reason}.", DtlcWarning, stacklevel=2
        )


def _on_patients(settings: Mapping[str, Any], endpoint: Endpoint) -> bool:
    must = endpoint.needs_patients
    patients: bool = settings.get("outcomes", "patients" if must else "") == "patients"
    if must and not patients:
        raise DtlcError(
            "null_rate is a margin on the difference in rates, which the approximation on log odds "
            "cannot test: leave outcomes out."
        )
    return patients


def _name_the_ratio(ratio: float, timing: Numbers) -> None:
    """With two analyses, 2:4 would also make sense as a ratio for each."""
    if isinstance(ratio, Ratio) and len(timing) == 2:
        first, second = ratio.parts
        if first * timing[0] < second * timing[1] and first != second:
            message = (
                f"control_ratio = {first:g}:{second:g} is read as one ratio, {ratio:g} controls "
                "for each patient on an arm. For a ratio at each analysis, write "
                f"[{first:g}, {second:g}]."
            )
            warnings.warn(message, DtlcWarning, stacklevel=2)


def _check_growth(subject: str, sizes: Any) -> None:
    for j, (before, after) in enumerate(pairwise(sizes), start=1):
        if after - before < SMALLEST_STAGE * after:
            raise DtlcError(
                f"{subject} must grow at every analysis, by 0.1% at least. "
                f"It goes from {before:g} at analysis {j} to {after:g} at analysis {j + 1}."
            )
    if sizes and sizes[-1] > 10_000 * sizes[0]:
        raise DtlcError(f"{subject} may grow 10,000-fold at most: start with a larger first stage.")


def _upper(settings: Mapping[str, Any], rule: Rule) -> tuple[float | None, ...]:
    if "upper" not in settings:
        return ()
    upper = (math.inf,) * (rule.analyses - len(settings["upper"])) + settings["upper"]
    if not rule.early_stop and set(upper[:-1]) - {math.inf}:
        raise DtlcError(
            f"The rule {rule.name} never stops early: give upper one value, for the last analysis."
        )
    unused = ("stop_at",) if "auto" in upper else ("boundary", "stop_at")
    warn_unused(settings, unused, "upper gives the boundaries")
    return tuple(None if u == "auto" else u for u in upper)


def _stop_at(settings: Mapping[str, Any], rule: Rule) -> tuple[int, ...]:
    interims = range(1, rule.analyses if rule.early_stop else 1)
    looks = settings.get("stop_at", "all")
    if looks != "all" and max(looks, default=0) > rule.analyses:
        raise DtlcError(
            f"stop_at names analysis {max(looks)}, but the trial has {rule.analyses}: remove it."
        )
    return tuple(j for j in interims if looks == "all" or j in looks)


def _no_futility(settings: Mapping[str, Any]) -> str:
    if settings.get("futility", "none") != "none":
        raise DtlcError("futility is not used with one stage: remove it, or add stages.")
    return "none"


def _futility(settings: Mapping[str, Any], rule: Rule, upper: Numbers | None) -> str | Numbers:
    interims = rule.analyses - 1
    futility: str | Numbers = settings.get("futility", "zero" if rule.futility else "none")
    if isinstance(futility, str):
        return futility
    if upper is not None and len(futility) == len(upper) and futility[-1] == upper[-1]:
        futility = futility[:-1]
    check_length(
        "futility", futility, (interims, 1), "one for each interim analysis, or a single one"
    )
    return futility * (interims // len(futility))
