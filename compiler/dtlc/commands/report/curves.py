"""The numbers behind the plots, from the design's own generated module."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from dtlc.commands.design.result import Design
from dtlc.commands.design.setups import from_design
from dtlc.commands.engines.engine import engine_for
from dtlc.commands.engines.reach import Job
from dtlc.progress import announce
from dtlc.runtime.binary import logit
from dtlc.runtime.operating import familywise_error, from_arm, pairwise_error
from dtlc.runtime.searches.designing import least_favourable, whole
from dtlc.runtime.trial import Trial

PLOT_TOLERANCE = {"cuts": 1e-5, "rectangles": 2e-4, "simulation": 1e-3}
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
    method: str
    error: float


def error_by_control_rate(design: Design) -> Curve:
    """The error rate that is held, at odds from a third to three times the control's planned ones.

    A margin keeps its size, and a family-wise error its worst effects.
    """
    spec, endpoint = design._spec, design._spec.endpoint
    margin, null = endpoint.null_rate - endpoint.control_rate, design._trial((0.0,) * spec.arms)
    worst = (
        tuple(min(e - endpoint.shift, 30.0) for e in design.fwer_max_effects or ()) or null.effects
    )
    trials = [replace(null, effects=effects) for effects in dict.fromkeys([null.effects, worst])]
    if not spec.binding:
        trials += [trial.ignoring_futility() for trial in trials]
    error_of = pairwise_error if design.fwer_max is None else familywise_error
    around = np.linspace(-1.1, 1.1, 9 if design.trials else 41)
    rates = [rate for rate in expit(logit(endpoint.control_rate) + around) if 0 < rate + margin < 1]
    errors = []
    for rate in rates:
        moved = replace(
            endpoint,
            control_rate=rate,
            null_rate=rate + margin,
            origin=logit(rate + margin) - logit(rate),
        )
        rule = engine_for(replace(spec, endpoint=moved), Job(len(rates), null), quietly=True).rule
        errors.append(max(error_of(rule, trial, 1e-6, False).total for trial in trials))
    return rates, errors


def compute_curves(design: Design) -> Curves:
    spec, base = design._spec, from_design(design).trial
    target, dull, arms = spec.endpoint.effect, spec.endpoint.uninteresting, spec.arms
    engine = engine_for(
        spec, Job(20, replace(base, effects=(0.0, 1.0, *[2.0] * arms)[:arms])), quietly=True
    )
    rule = engine.rule
    quick = engine.method != "simulation" and engine.seconds * 18 < PLOT_SECONDS
    errors, smallest = [], min(row[0] for row in (base.n_control, *base.n))

    def total(family: str, trial: Trial, arm: int = 0, tolerance: float = 0.0) -> float:
        own = from_arm(rule, trial, arm)
        found = rule.integrator.chances(
            rule.family(family), own, tolerance or PLOT_TOLERANCE[engine.method], bool(tolerance)
        )
        errors.append(found.error)
        return float(found.total)

    def power(effect: float, scale: float) -> float:
        arm = design.worst_placed_arm - 1
        sizes = tuple(
            tuple(whole([scale * n for n in row]) if spec.patients else [scale * n for n in row])
            for row in (base.n_control, *base.n)
        )
        effects = least_favourable(arms, arm, effect, dull)
        return total("phi", replace(base, n=sizes[1:], n_control=sizes[0], effects=effects), arm)

    def type_i(own: float, second: float, rest: float, tolerance: float = 0.0) -> float:
        return total(
            "nu", replace(base, effects=(own, second, *[rest] * arms)[:arms]), 0, tolerance
        )

    engine.start("Computing the plots")
    count, side = (31, 17) if quick else (16, 9)
    effects, scales = (
        np.linspace(0, 1.5 * target, count).tolist(),
        np.linspace(
            max(0.1, 2 * spec.patients / smallest), max(1.6, 3 * spec.patients / smallest), count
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
    row, column = divmod(int(np.argmax(grid)), side)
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
        error_by_control_rate(design) if spec.patients and spec.endpoint.kind == "binary" else None,
        engine.method,
        max(errors),
    )
