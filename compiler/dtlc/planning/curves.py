"""The numbers behind the plots, from the design's own generated module."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from dtlc.engines.door import engine_for
from dtlc.engines.problem import Job, Problem
from dtlc.planning.early import Sensitivity, by_assumption
from dtlc.planning.setup import Setup
from dtlc.progress import announce
from dtlc.runtime.binary import Binary, logit
from dtlc.runtime.operating import familywise_error, pairwise_error
from dtlc.runtime.searches.designing import whole
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Trial
from dtlc.trial.early import OneOutcome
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
    by_assumption: dict[str, Sensitivity]
    method: str
    error: float


def error_by_control_rate(spec: Spec, setup: Setup, worst: Sequence[float], sums: Binary) -> Curve:
    """The error rate that is held, at odds from a third to three times the control's planned ones.

    A margin keeps its size, and a family-wise error its `worst` effects.
    """
    endpoint, margin, null = spec.endpoint, sums.margin, setup.trial.null
    effects = tuple(min(effect - endpoint.shift, 30.0) for effect in worst) or null.effects
    cases = [*dict.fromkeys([null, null.with_effects(effects)])]
    if not spec.binding:
        cases += [trial.ignoring_futility() for trial in cases]
    error_of = pairwise_error if spec.error_rate == "pwer" else familywise_error
    around = np.linspace(-1.1, 1.1, 41)
    rates = [rate for rate in expit(logit(sums.control_rate) + around) if 0 < rate + margin < 1]
    errors = []
    for rate in rates:
        target = sums._replace(null_rate=rate + margin).rate(endpoint.effect)
        changes: dict[str, Any] = {"control_rate": rate, "margin_value": rate + margin}
        moved = replace(endpoint, target_value=target, **changes)
        problem = replace(
            Problem.of(spec), outcomes=replace(spec.outcomes, reads=OneOutcome(final=moved))
        )
        rule = engine_for(problem, Job(len(rates), null), quietly=True).rule
        errors.append(max(error_of(rule, trial, 1e-6, False).total for trial in cases))
    return rates, errors


def compute_curves(spec: Spec, setup: Setup, worst_effects: Sequence[float]) -> Curves:
    """Of a design, under its least favourable configuration."""
    base = setup.trial
    best = base.effects.index(max(base.effects))
    target, uninteresting, arms = spec.endpoint.effect, spec.endpoint.uninteresting, spec.arms
    job = Job(20, replace(base, effects=(0.0, 1.0, *[2.0] * arms)[:arms]))
    sums = None if setup.size_noise else spec.outcomes.sums
    engine = engine_for(Problem.of(spec if sums else spec.approximate), job, quietly=True)
    engine = replace(engine, rule=setup.correction.of(engine.rule))
    rule, errors, smallest, is_whole = engine.rule, [], base.smallest, sums is not None
    quick = not engine.trials and engine.seconds * 18 < PLOT_SECONDS
    # Normal theory's error rates are nominal.
    excess = 1 if sums else spec.alpha / spec.nominal

    @cache
    def total(family: str, trial: Trial, arm: int = 0, tolerance: float = 0.0) -> float:
        own = trial.from_arm(arm)
        found = rule.integrator.chances(
            rule.family(family), own, tolerance or engine.method.plot_tolerance, bool(tolerance)
        )
        errors.append(found.error)
        return float(found.total)

    def power(effect: float, scale: float) -> float:
        sizes = tuple(
            tuple(
                whole([scale * n for n in row])
                if is_whole and row[-1]
                else [scale * n for n in row]
            )
            for row in (base.n_control, *base.n)
        )
        effects = least_favourable(arms, best, effect, uninteresting)
        return total(
            "phi",
            replace(base, n=sizes[1:], controls=sizes[:1] * len(base.controls), effects=effects),
            best,
        )

    def type_i(own: float, second: float, rest: float, tolerance: float = 0.0) -> float:
        rivals = (second, *[rest] * arms)[: arms - 1]
        # Equal arms can change places, so half of a three-arm grid repeats the other.
        effects = (own, *(sorted(rivals) if base.has_equal_arms else rivals))
        interim = max(base.outcome(0).effects)
        trial = base.with_effects(effects, [interim * effect / target for effect in effects])
        return excess * total("nu", trial, 0, tolerance)

    engine.start("Computing the plots")
    count, side = (31, 17) if quick else (16, 9)
    effects = np.linspace(0, 1.5 * target, count).tolist()
    scales = np.linspace(
        max(0.1, 2 * is_whole / smallest), max(1.6, 3 * is_whole / smallest), count
    ).tolist()
    by_effect = [power(effect, 1) for effect in effects]
    by_n = [power(target, scale) for scale in scales]
    sizes = [scale * setup.n[0] for scale in scales]
    curves = (effects, by_effect), (sizes, by_n)
    if not base.has_control:
        return Curves(*curves, [], [], ([], []), 0.0, None, {}, engine.method.name, max(errors))
    others, grid = np.linspace(-2 * target, 2 * target, side).tolist(), []
    for i, rest in enumerate(others if spec.rule.arms > 2 else [0.0]):
        announce("Computing the plots", i / side)
        grid.append([type_i(0, second, rest) for second in others])
    row, column = divmod(int(np.nanargmax(grid)), side)
    worst = others[column], others[row]
    own = np.linspace(-target, 0, side).tolist()
    by_own = [type_i(effect, *worst) for effect in own]
    largest = type_i(0, *worst, engine.tolerance)
    return Curves(
        *curves,
        others,
        grid,
        (own, by_own),
        largest,
        None if sums is None else error_by_control_rate(spec, setup, worst_effects, sums),
        by_assumption(spec, engine, base, best, lambda trial: total("phi", trial, best)),
        engine.method.name,
        max(errors),
    )
