"""Check a caller's arguments, from Python or from the command line."""

import json
import math
import sys
from argparse import ArgumentParser
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from inspect import signature
from itertools import pairwise
from typing import Any

import numpy as np

from dtlc.runtime.binary import Binary
from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Numbers
from dtlc.runtime.searches.boundaries import ErrorControl
from dtlc.runtime.searches.designing import Allocation, DesignFigures, Goal
from dtlc.runtime.searches.futility import Beta
from dtlc.runtime.targets import Target, check_early
from dtlc.runtime.trial import (
    Compiled,
    Trial,
    is_positive,
    read_boundary,
    read_numbers,
    read_sizes,
    read_trial,
)

AUTO = "auto"


def rule_trial(
    rule: Compiled,
    n: Any,
    n_control: Any,
    upper: Any,
    effects: Any,
    sd: Any,
    lower: Any,
    selections: int = 0,
) -> Trial:
    if lower is not None and not rule.futility:
        raise DtlcError("This rule has no futility boundary: leave lower out.")
    numbers = n, n_control, upper, effects, sd, lower
    trial = read_trial(rule.arms, rule.analyses, *numbers, rule.controls, selections, rule.joins)
    if not rule.early_stop and min(trial.upper[:-1], default=math.inf) < math.inf:
        raise DtlcError("This rule never stops early: give inf for the interim values of upper.")
    return trial


def over_effects(
    at: Callable[[list[Numbers]], list[float]], effect: Any, uninteresting: Any
) -> Any:
    """A number for two numbers, and otherwise an array of the shape that they broadcast to."""
    try:
        pairs = np.stack(np.broadcast_arrays(effect, uninteresting), axis=-1).astype(float)
    except (TypeError, ValueError, OverflowError):
        raise DtlcError(
            "effect and uninteresting must be numbers, or arrays of numbers of one shape."
        ) from None
    found = at(
        [
            read_numbers("effects", pair, 2, lambda x: abs(x) < 1e100, "finite")
            for pair in pairs.reshape(-1, 2).tolist()
        ]
    )
    return np.reshape(found, pairs.shape[:-1]) if pairs.ndim > 1 else found[0]


def read_allocation(
    rule: Compiled,
    timing: Any,
    control_ratio: Any,
    arm_ratio: Any,
    early_n: Any = None,
    selections: int = 0,
    in_total: bool = False,
) -> Allocation:
    analyses = rule.analyses
    times = read_sizes(
        "timing", range(1, analyses + 1) if timing is None else timing, analyses, selections
    )
    if any(before == after for before, after in pairwise(times[selections:])):
        raise DtlcError("timing must grow from each analysis to the next.")
    if not isinstance(control_ratio, Iterable):
        control_ratio = [control_ratio] * analyses
    if early_n is not None:
        read_numbers("early_n", [early_n], 1, lambda n: n >= 1 and n.is_integer(), "whole, from 1")
    if rule.joins and len(set(control_ratio := list(control_ratio))) > 1:
        raise DtlcError("Arms that join late share periods at one control_ratio: give one.")
    arm_ratio = [1] * rule.arms if arm_ratio is None else arm_ratio
    return Allocation(
        times,
        read_numbers("control_ratio", control_ratio, analyses, is_positive, "above 0"),
        read_numbers("arm_ratio", arm_ratio, rule.arms, is_positive, "above 0"),
        early_n and int(early_n),
        selections,
        bool(rule.joins),
        in_total and rule.arms == 1,
    )


def one_sided(alpha: float | None, sided: int) -> float:
    if sided not in (1, 2):
        raise DtlcError(f"sided must be 1 or 2, not {sided!r}.")
    return 0.025 if alpha is None else alpha / sided


def read_control(
    rule: Compiled,
    alpha: float,
    error_rate: str,
    boundary: str,
    stop_at: Any,
    futility: Any,
    binding: bool,
) -> ErrorControl:
    if binding not in (True, False):
        raise DtlcError(f"binding must be True or False, not {binding!r}.")
    if not 0 < alpha < 0.5:
        raise DtlcError(f"alpha must lie between 0 and 0.5, not {alpha!r}.")
    if error_rate not in ("pwer", "fwer"):
        raise DtlcError(f"error_rate must be pwer or fwer, not {error_rate!r}.")
    interims = set(range(1, rule.analyses) if rule.early_stop else ())
    looks = interims if stop_at is None else set(np.ravel(stop_at).tolist())
    if not looks <= interims:
        raise DtlcError(f"stop_at must name interim analyses that can stop, not {stop_at!r}.")
    if not isinstance(futility, str):
        futility = read_boundary("futility", np.ravel(futility), rule.analyses - 1, -math.inf)
    if not rule.futility and futility != "none":
        raise DtlcError("This rule has no futility boundary: leave futility out.")
    return ErrorControl(
        alpha, error_rate, boundary, looks, futility, bool(binding) or not rule.futility
    )


def read_goal(
    rule: Compiled,
    target: Target,
    sd: Any,
    power: float,
    control: ErrorControl,
    allocation: Allocation,
    upper: Any,
) -> Goal:
    effect, uninteresting, early = target
    if not max(0.0, uninteresting) < effect < math.inf or not math.isfinite(uninteresting):
        raise DtlcError("effect must be above zero, and above uninteresting.")
    if not control.alpha < power < 1:
        raise DtlcError(f"power must lie between alpha and 1, not {power!r}.")
    times, tops = allocation.timing, [math.inf] * rule.analyses if upper is None else upper
    solved = [isinstance(u, str) and u == AUTO for u in tops] if isinstance(tops, Iterable) else []
    if any(solved):
        tops = [math.inf if is_solved else u for u, is_solved in zip(tops, solved, strict=True)]
    trial = rule_trial(rule, times, times, tops, [0] * rule.arms, sd, None, allocation.selections)
    given = None if upper is None or any(solved) else trial.upper
    if any(solved):
        if not rule.early_stop and any(solved[:-1]):
            raise DtlcError("This rule never stops early: only the last of upper can be auto.")
        fixed = [None if is_solved else u for u, is_solved in zip(trial.upper, solved, strict=True)]
        control = replace(control, fixed=tuple(fixed))
    if allocation.early_n and early is None:
        raise DtlcError("early_n is for an early outcome: set early_effect, or leave it out.")
    if early is not None:
        check_early(trial)
        # An arm can do well early and be null in the end, so no error rate counts on who is kept.
        control = replace(control, stop_at=(), binding=control.futility == "none")
        control = replace(control, holds_the_bound=control.error_rate == "fwer")
    control = replace(control, beta=Beta(1 - power, target))
    sds = (trial.sd_control, *trial.sd)
    return Goal(target, sds, power, control, allocation, given)


def read_binary(
    control_rate: float, null_rate: float | None, direction: int, *rates: Any
) -> Binary:
    null_rate = control_rate if null_rate is None else null_rate
    given = [control_rate, null_rate, *rates]
    read_numbers("Every rate", given, len(given), lambda rate: 0 < rate < 1, "between 0 and 1")
    return Binary(control_rate, null_rate, direction)


def read_target(
    control_rate: float, rate: float, uninteresting_rate: float | None, null_rate: float | None
) -> tuple[Binary, Target]:
    binary = read_binary(control_rate, null_rate, 1, rate)
    uninteresting = binary.null_rate if uninteresting_rate is None else uninteresting_rate
    binary = read_binary(
        control_rate, null_rate, 1 if rate > binary.null_rate else -1, uninteresting
    )
    return binary, Target(binary.effect(rate), binary.effect(uninteresting))


def plain(value: Any) -> Any:
    """A result as JSON holds it: with null for an infinite number."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value


def run_as_script(design: Callable[..., DesignFigures], title: str, **defaults: Any) -> None:
    """Print a design. Any of its arguments can be given as a flag, with lists as 1,2,3."""

    def parse(text: str) -> Any:
        try:
            return [parse(part) for part in text.split(",") if part] if "," in text else float(text)
        except ValueError:
            return {"true": True, "false": False}.get(text.lower(), text)

    parser = ArgumentParser(description="Design a trial, and print it as JSON.")
    for name, parameter in signature(design).parameters.items():
        default = defaults.get(name, parameter.default)
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=parse, default=default, help=f"default: {default}"
        )
    settings = vars(parser.parse_args())
    try:
        result = plain({"title": title, "settings": settings, **asdict(design(**settings))})
    except (DtlcError, TypeError) as error:
        parser.error(str(error))
    rows = (
        f"  {json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in result.items()
    )
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    print("{\n" + ",\n".join(rows) + "\n}")
