"""The numbers behind the plots, from the design's own generated module."""

from dataclasses import dataclass, replace

import numpy as np

from dtlc.planning.engine import engine_for
from dtlc.planning.evaluating import from_design
from dtlc.planning.reach import Job
from dtlc.progress import announce
from dtlc.results.trials import Design
from dtlc.runtime.operating import from_arm
from dtlc.runtime.searches.designing import least_favourable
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
    method: str
    error: float


def compute_curves(design: Design) -> Curves:
    spec, base = design._spec, from_design(design).trial
    target, dull, arms = spec.endpoint.effect, spec.endpoint.uninteresting, spec.arms
    engine = engine_for(spec, Job(20, replace(base, effects=(0.0, 1.0, *[2.0] * arms)[:arms])))
    rule = engine.rule
    quick = engine.method != "simulation" and engine.seconds * 18 < PLOT_SECONDS
    errors = []

    def total(family: str, trial: Trial, arm: int = 0, tolerance: float = 0.0) -> float:
        own = from_arm(rule, trial, arm)
        found = rule.integrator.chances(
            rule.family(family), own, tolerance or PLOT_TOLERANCE[engine.method], bool(tolerance)
        )
        errors.append(found.error)
        return float(found.total)

    def power(effect: float, scale: float) -> float:
        arm = design.worst_placed_arm - 1
        sizes = tuple(tuple(scale * n for n in row) for row in (base.n_control, *base.n))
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
        np.linspace(0.1, 1.6, count).tolist(),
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
        engine.method,
        max(errors),
    )
