"""The numbers behind the plots, from the design's own generated module."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from dtlc.engines.door import engine_for
from dtlc.engines.problem import Job, Problem
from dtlc.planning.setups import from_design
from dtlc.progress import announce
from dtlc.reporting.design import Design
from dtlc.reporting.trials import spec_of, trial_of
from dtlc.runtime.binary import Binary, logit
from dtlc.runtime.operating import chance_kept, familywise_error, pairwise_error
from dtlc.runtime.searches.designing import whole
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

PLOT_SECONDS = 60
Curve = tuple[list[float], list[float]]


@dataclass(frozen=True)
class Curves:
    """`type_i[i][k]`: arm 2 has the effect `others[k]`, and the arms after it `others[i]`."""

    power_by_effect: Curve
    power_by_n: Curve
    others: list[float]
    type_i: list[list[float]]
    type_i_by_own_effect: Curve
    largest_type_i: float
    error_by_control_rate: Curve | None
    by_assumption: dict[str, tuple[Curve, list[float]]]
    """With an early outcome: the power and the best arm's chance of being kept, against the
    "correlation" and against its early "effect"."""
    method: str
    error: float


def error_by_control_rate(design: Design, sums: Binary) -> Curve:
    """The error rate that is held, at odds from a third to three times the control's planned ones.

    A margin keeps its size, and a family-wise error its worst effects.
    """
    spec, endpoint = spec_of(design), spec_of(design).endpoint
    margin, null = sums.margin, trial_of(design, (0.0,) * spec.arms)
    worst = (
        tuple(min(e - endpoint.shift, 30.0) for e in design.fwer_max_effects or ()) or null.effects
    )
    cases = [replace(null, effects=effects) for effects in dict.fromkeys([null.effects, worst])]
    if not spec.binding:
        cases += [trial.ignoring_futility() for trial in cases]
    error_of = pairwise_error if design.fwer_max is None else familywise_error
    around = np.linspace(-1.1, 1.1, 9 if design.trials else 41)
    rates = [rate for rate in expit(logit(sums.control_rate) + around) if 0 < rate + margin < 1]
    errors = []
    for rate in rates:
        target = sums._replace(null_rate=rate + margin).rate(endpoint.effect)
        changes: dict[str, Any] = {"control_rate": rate, "margin_value": rate + margin}
        moved = replace(endpoint, target_value=target, **changes)
        problem = replace(Problem.of(spec), outcomes=replace(spec.outcomes, endpoint=moved))
        rule = engine_for(problem, Job(len(rates), null), quietly=True).rule
        errors.append(max(error_of(rule, trial, 1e-6, False).total for trial in cases))
    return rates, errors


def _is_possible(spec: Spec, trial: Trial) -> bool:
    """Whether the trial's rates can have its correlation."""
    if spec.early is None or trial.early is None:
        return True
    early = (0.0, *(effect * spec.early.sd for effect in trial.early))
    low, high = spec.early.limits(spec.endpoint, early, (0.0, *trial.effects))
    return low <= trial.correlation <= high


def compute_curves(design: Design) -> Curves:
    spec, base = spec_of(design), from_design(design).trial
    target, uninteresting, arms = spec.endpoint.effect, spec.endpoint.uninteresting, spec.arms
    engine = engine_for(
        Problem.of(spec),
        Job(20, replace(base, effects=(0.0, 1.0, *[2.0] * arms)[:arms])),
        quietly=True,
    )
    rule = engine.rule
    quick = not engine.trials and engine.seconds * 18 < PLOT_SECONDS
    errors, smallest, is_whole = [], base.smallest, spec.outcomes.are_patients
    sums = spec.endpoint.exact_sums if is_whole and not spec.early else None

    @cache
    def total(family: str, trial: Trial, arm: int = 0, tolerance: float = 0.0) -> float:
        if is_whole and not _is_possible(spec, trial):
            return math.nan
        own = trial.from_arm(arm)
        found = rule.integrator.chances(
            rule.family(family), own, tolerance or engine.method.plot_tolerance, bool(tolerance)
        )
        errors.append(found.error)
        return float(found.total)

    def power(effect: float, scale: float) -> float:
        arm = design.worst_placed_arm - 1
        sizes = tuple(
            tuple(whole([scale * n for n in row]) if is_whole else [scale * n for n in row])
            for row in (base.n_control, *base.n)
        )
        effects = least_favourable(arms, arm, effect, uninteresting)
        return total(
            "phi",
            replace(base, n=sizes[1:], controls=sizes[:1] * len(base.controls), effects=effects),
            arm,
        )

    def type_i(own: float, second: float, rest: float, tolerance: float = 0.0) -> float:
        rivals = (second, *[rest] * arms)[: arms - 1]
        # Equal arms can change places, so half of a three-arm grid repeats the other.
        effects = (own, *(sorted(rivals) if base.has_equal_arms else rivals))
        early = base.early and tuple(max(base.early) * effect / target for effect in effects)
        return total("nu", replace(base, effects=effects, early=early), 0, tolerance)

    def by_assumption() -> dict[str, tuple[Curve, list[float]]]:
        if spec.early is None:
            return {}
        arm, planned, unit = design.worst_placed_arm - 1, spec.early.target, spec.early.sd
        rhos, sizes = np.linspace(-0.5, 1, 16), np.linspace(0, 1.5, 16) * planned.effect
        trials = {
            "correlation": [(rho, replace(base, correlation=rho)) for rho in rhos.tolist()],
            "effect": [
                (e, replace(base, early=least_favourable(arms, arm, e, planned.uninteresting)))
                for e in sizes.tolist()
            ],
        }
        found = {}
        for name, pairs in trials.items():
            pairs = [(x, trial) for x, trial in pairs if not is_whole or _is_possible(spec, trial)]
            own, tolerance = (
                [t.from_arm(arm) for _, t in pairs],
                engine.method.plot_tolerance,
            )
            x = [value * (unit if name == "effect" else 1) for value, _ in pairs]
            curve = x, [total("phi", trial, arm) for _, trial in pairs]
            found[name] = curve, [chance_kept(rule, trial, tolerance).total for trial in own]
        return found

    engine.start("Computing the plots")
    count, side = (31, 17) if quick else (16, 9)
    effects, scales = (
        np.linspace(0, 1.5 * target, count).tolist(),
        np.linspace(
            max(0.1, 2 * is_whole / smallest), max(1.6, 3 * is_whole / smallest), count
        ).tolist(),
    )
    by_effect, by_n = (
        [power(effect, 1) for effect in effects],
        [power(target, scale) for scale in scales],
    )
    others, grid = np.linspace(-2 * target, 2 * target, side).tolist(), []
    for i, rest in enumerate(others if spec.rule.arms > 2 else [0.0]):
        announce("Computing the plots", i / side)
        grid.append([type_i(0, second, rest) for second in others])
    row, column = divmod(int(np.nanargmax(grid)), side)
    worst = others[column], others[row]
    own = np.linspace(-target, 0, side).tolist()
    by_own = [type_i(effect, *worst) for effect in own]
    largest = type_i(0, *worst, engine.tolerance)
    sizes = [scale * design.n[0] for scale in scales]
    return Curves(
        (effects, by_effect),
        (sizes, by_n),
        others,
        grid,
        (own, by_own),
        largest,
        None if sums is None else error_by_control_rate(design, sums),
        by_assumption(),
        engine.method.name,
        max(errors),
    )
