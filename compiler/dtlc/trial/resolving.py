"""From the settings given to a Spec: fill in the defaults, and check that they fit together."""

import math
import warnings
from collections.abc import Mapping
from itertools import chain, pairwise
from typing import Any

from dtlc.errors import DtlcError, DtlcWarning, caution
from dtlc.events.rule import Rule
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.futility import spends_beta
from dtlc.runtime.searches.shapes import read_shape, spent_by
from dtlc.trial.data.data_format import DataFormat
from dtlc.trial.endpoints.catalogue import read_endpoint
from dtlc.trial.late_arms import check_platform, joining
from dtlc.trial.no_control import without_control
from dtlc.trial.reading_choice import read_outcomes, tests_survival, with_whole_timing
from dtlc.trial.settings.declaring import values_for, warn_unused
from dtlc.trial.settings.layout import check_length, with_layout
from dtlc.trial.settings.readers import LIKE_A_SCHEDULE, Codes, Ratio
from dtlc.trial.spec import Spec
from dtlc.trial.testing import read_test

SMALLEST_STAGE = 0.001
"""The least share of the patients so far that a stage may add."""


def resolve(given: Mapping[str, Any]) -> Spec:
    codes = [int(name) for name in given["arms"]] if isinstance(given.get("arms"), Codes) else []
    if codes and codes == sorted(codes, reverse=True) and "control" not in given:
        raise DtlcError(
            f"arms = {','.join(given['arms'])} {LIKE_A_SCHEDULE} If these are the arms' codes in "
            "the data, set control to the control's."
        )
    rule, settings = with_layout(with_whole_timing(given), merges=not tests_survival(given))
    settings = without_control(settings, rule)
    rule = joining(rule, settings)
    arms, analyses = rule.arms * rule.trials, rule.analyses
    endpoint = read_endpoint(settings)
    reads = read_outcomes(settings, endpoint, rule)
    check_platform(settings, rule, reads)
    check_length("sd", endpoint.sd, (arms + 1, 1), "the control's then each arm's, or a single one")
    for key in ("arm_ratio", "effects", "rates"):
        check_length(key, settings.get(key, (0,) * arms), (arms,), "one for each active arm")
    if len(rows := settings.get("n_arms", range(arms))) != arms:
        raise DtlcError(f"n has {len(rows)} rows, but needs {arms}: one for each active arm.")
    sided = settings.get("sided", Spec.sided)
    alpha, power = _alpha(settings, sided) / sided, settings.get("power", Spec.power)
    if power <= alpha:
        raise DtlcError(
            f"power = {power:g} is not above alpha = {alpha:g}, which chance alone gives: raise "
            "power."
        )
    if settings.get("nominal_alpha", 0) > sided * alpha:
        raise DtlcError(
            f"nominal_alpha is above alpha = {sided * alpha:g}: lower it, or remove it."
        )
    if settings.get("outcomes") == "approximate" and endpoint.needs_patients:
        raise DtlcError(
            f"{endpoint.key('margin')} is a margin on the difference in rates, which the "
            "approximation on log odds cannot test: leave outcomes out."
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
        _check_growth(f"{key} holds cumulative sizes, so it", sizes, reads.selections)
    control = [t * ratio for t, ratio in zip(timing, ratios, strict=True)]
    _check_growth(
        "control_ratio times timing is the control's cumulative size, so it",
        control,
        reads.selections,
    )
    tops = _upper(settings, rule)
    upper = tuple(u for u in tops if u is not None) if tops and None not in tops else None
    futility = _futility(settings, rule, upper) if analyses > 1 else _no_futility(settings)
    if futility == "none":
        warn_unused(settings, ("binding",), "there is no futility boundary")
    _name_the_ratio(ratios[0], timing)
    if arms == 1 and endpoint.uninteresting != 0:
        warn_unused(
            settings,
            (endpoint.key("uninteresting"),),
            "it is the effect of the other arms, and there are none. It is not a non-inferiority "
            f"margin: for that, set {endpoint.key('margin')}",
        )
    filled: dict[str, Any] = values_for(Spec, settings) | {
        "rule": rule,
        "joins": rule.joins,
        "names": names if isinstance(names, tuple) else tuple(f"Arm {k + 1}" for k in range(arms)),
        "alpha": alpha,
        "stop_at": tuple(j for j in _stop_at(settings, rule) if j > reads.selections),
        "futility": futility,
        "binding": settings.get("binding", Spec.binding) or futility == "none",
        "timing": timing,
        "control_ratio": ratios,
        "arm_ratio": settings.get("arm_ratio", (1.0,) * arms),
        "upper": upper,
        "effects": endpoint.true_effects(settings.get("effects")),
    }
    filled |= reads.implied(settings, futility, tops or (math.inf,) * analyses)
    test, implied = read_test(settings, rule, reads, filled)
    spec = Spec(
        **filled | implied,
        test=test,
        given=given,
        endpoint=endpoint,
        reads=reads,
        pace=reads.read_pace(settings, analyses),
        data=DataFormat(**values_for(DataFormat, settings)),
        sd=endpoint.sd * ((arms + 1) // len(endpoint.sd)),
        n_arms=settings.get("n_arms"),
        fixed=tops if None in tops else (),
    )
    spec.data.check()
    _check_whole(spec)
    if any(spent_by(spec.boundary, alpha, analyses)[: reads.selections]):
        raise DtlcError("boundary spends error at the selection, which cannot stop: begin with 0.")
    return spec


def varied(spec: Spec, **changes: object) -> Spec:
    """Another trial, from this one's settings. None takes a setting out."""
    given = {key: value for key, value in {**spec.given, **changes}.items() if value is not None}
    with warnings.catch_warnings(action="ignore", category=DtlcWarning):
        return resolve(given)


def _alpha(settings: Mapping[str, Any], sided: int) -> float:
    name, _, spent = settings.get("boundary", "").partition(":")
    if name != "spend":
        return float(settings.get("alpha", 0.025 * sided))
    last = float(spent.split(",")[-1])
    if settings.get("alpha", last) != last or not 0 < last < 0.5:
        raise DtlcError(
            f"boundary spends {last:g} by the last analysis, which must be alpha: make them agree."
        )
    return last


def _check_whole(spec: Spec) -> None:
    if not spec.may_round_total:
        warn_unused(spec.given, ("round_events",), "it is for time to event, with one arm")
    rows = {"n": [*chain(*spec.n_arms or [spec.n or ()])], "n_control": spec.n_control or ()}
    for key, sizes in rows.items():
        if (parts := [size for size in sizes if size % 1]) and not spec.allocation.in_total:
            raise DtlcError(f"{key} = {parts[0]:g} must be a whole number, 1 or more.")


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
            caution(message)


def _check_growth(subject: str, sizes: Any, restart: int) -> None:
    for j, (before, after) in enumerate(pairwise(sizes[restart:]), start=1 + restart):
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
    unused = ("stop_at",) if "auto" in upper else ("boundary", "stop_at", "nominal_alpha")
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
        if spends_beta(futility):
            read_shape(futility, "futility")
        return futility
    if upper is not None and len(futility) == len(upper) and futility[-1] == upper[-1]:
        futility = futility[:-1]
    check_length(
        "futility", futility, (interims, 1), "one for each interim analysis, or a single one"
    )
    return futility * (interims // len(futility))
