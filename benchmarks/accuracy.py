"""Sweep hard cases against a much finer grid: is the true error below the one reported?"""

import math
import warnings
from collections.abc import Iterator
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import ndtri

import dtlc
from kernel import saved_program

FINE = 1e-10
SCHEDULES = [
    *[
        (2, 1),
        (3, 2, 1),
        (4, 3, 2, 1),
        (5, 4, 3, 2, 1),
        (6, 5, 4, 3, 2, 1),
        (4, 2, 1),
        (6, 3, 2),
        (5, 4),
        (2, 2, 1, 1),
        (3, 2, 2, 1),
    ],
    *[(8, 3, 1), (20, 5, 1), (30, 1), (30, 4, 1), (30, 15), (30,)],
]
MAMS = [(1, 4), (2, 2), (2, 4), (2, 5), (3, 3), (4, 4), (8, 2)]


@cache
def module_for(rule: dtlc.Rule) -> ModuleType:
    return dtlc.compile_rule(rule).module


saved_for = cache(saved_program)


def widened(rule: dtlc.Rule, random: np.random.Generator) -> dtlc.Rule:
    """The rule with futility, another way to stop, or an analysis that drops no arm."""
    if rule.schedule is None:
        return dtlc.Mams(rule.arms, rule.analyses, stop_when="each")
    schedule = list(rule.schedule)
    if len(schedule) > 1 and not random.integers(3):
        schedule[1] = schedule[0 if rule.arms <= 4 else -1]
    stop_when, futility = random.choice(["all", "any"]), len(schedule) > 1 and random.integers(2)
    return type(rule)(schedule, stop_when=stop_when, futility=bool(futility))


def hard_case(random: np.random.Generator) -> tuple[dtlc.Rule, dict[str, Any]]:
    kind, schedule = random.integers(5), SCHEDULES[random.integers(len(SCHEDULES))]
    rule: dtlc.Rule = (dtlc.DropTheLoser if kind == 0 else dtlc.SuperiorityDropTheLoser)(schedule)
    if kind == 1:
        rule = dtlc.Mams(*MAMS[random.integers(len(MAMS))])
    # A reference at 1e-10 on two levels is affordable only if few arms reach a third analysis.
    is_small = rule.arms <= 8 and rule.analyses <= 3 and (rule.schedule or (1,))[2:] <= (1,)
    is_small |= rule.arms <= 2 or rule.schedule == (3, 2, 2, 1)
    if is_small and random.integers(2):
        rule = widened(rule, random)
    times = np.cumsum(np.exp(random.uniform(-1, 1, rule.analyses) * random.integers(2)))
    times /= times[-1]
    if 1 < rule.analyses <= 3:
        times[0] = random.choice([times[0], 0.01])
        times[-2] = random.choice([times[-2], times[-2], 0.99])
    ratios = (
        [1, 1, 0.2, 10, math.exp(random.uniform(-1.6, 2.3))] if rule.analyses <= 3 else [0.5, 1, 2]
    )
    ratio = random.choice(ratios)
    upper = -ndtri(random.choice([0.2, 0.025, 0.025, 1e-3, 1e-6])) * times ** random.choice(
        [0, -0.5]
    )
    if not rule.early_stop:
        upper[:-1] = math.inf
    effect = (upper[-1] + random.choice([-1, 0, 1, 2, 30])) * math.sqrt(1 + 1 / ratio) / 10
    others = effect * random.choice([-1, 0, 0.3, 0.8, 1])
    case = {"n": 100 * times, "n_control": 100 * ratio * times, "upper": upper}
    if is_small and rule.arms <= 5 and times[-2:][0] != 0.99 and ratio < 5 and random.integers(2):
        case["sd"] = [1, *np.exp(random.uniform(-0.7, 0.7, 3))[np.minimum(range(rule.arms), 2)]]
        case["n"] = [case["n"] * random.choice([0.5, 2]), *[case["n"]] * (rule.arms - 1)]
    if rule.futility:
        case["lower"] = np.minimum(random.choice([-1, 0, 0.7]), upper)
    if not rule.early_stop and rule.analyses > 1 and random.integers(2):
        case["early_effects"] = random.choice([-0.3, 0, 0.3], 2)[np.minimum(range(rule.arms), 1)]
        case["correlation"] = random.choice([-0.9, 0, 0.5, 0.99])
    return rule, case | {"effects": [effect] + [others] * (rule.arms - 1)}


def figures(result: Any) -> np.ndarray:
    by_arm = np.array([*result.recommend, *result.reject])
    return np.concatenate([result.stop, by_arm.ravel(), by_arm.sum(axis=1), [result.fwer]])


def run(cases: int, seed: int = 1) -> Iterator[str]:
    random = np.random.default_rng(seed)
    ratios, fine_errors = [], []
    for _ in range(cases):
        rule, case = hard_case(random)
        module, tolerance = module_for(rule), random.choice([1e-4, 1e-5, 1e-7, 1e-7])
        found = module.evaluate(**case, tolerance=tolerance)
        with warnings.catch_warnings(action="ignore"):
            exact = module.evaluate(**case, tolerance=FINE)
        error = np.abs(figures(found) - figures(exact)).max()
        other = saved_for(rule)["evaluate"](**case, tolerance=tolerance)
        gap = np.abs(figures(found) - figures(other)).max() / found.error
        effects = case.pop("effects")
        if (early := case.pop("early_effects", None)) is not None:
            case |= {"early_effect": early[0], "early_uninteresting": early[-1]}
        power = partial(module.power, **case, effect=effects[0], uninteresting=effects[-1])
        with warnings.catch_warnings(action="ignore"):
            finer = power(tolerance=FINE) if "sd" in case else sum(exact.recommend[0])
        power_error = abs(power(tolerance=tolerance) - finer)
        fine_errors.append(exact.error)
        ratios.append((error / found.error, found.error / tolerance, power_error / tolerance, gap))
    yield f"| Over {cases} hard cases | Median | Largest |\n|---|---|---|"
    names = [
        "True over reported error",
        "Reported error over tolerance",
        "Error of `power` over tolerance",
        "The kernel's gap from NumPy, over reported error",
    ]
    for name, column in zip(names, np.array(ratios).T, strict=True):
        yield f"| {name} | {np.median(column):.3f} | {column.max():.3f} |"
    yield f"| The finer grid's own error | {np.median(fine_errors):.0e} | {max(fine_errors):.0e} |"
