"""Repeated and simultaneous intervals, where each analysis tests all the data so far."""

import math
from dataclasses import replace
from typing import NamedTuple

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.crossing import AnyCrossing
from dtlc.inference.findings import Bounds
from dtlc.inference.replay import History
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.spec import Spec


class Intervals(NamedTuple):
    """By arm, on the scale of the contrasts."""

    repeated: list[Bounds]
    simultaneous: list[Bounds]


def interval_at(contrast: Contrast, boundary: float) -> Bounds:
    if boundary == math.inf or math.isnan(contrast.z):
        return None
    return [contrast.reaching(z) for z in (boundary, -boundary)]


def pooled_intervals(spec: Spec, history: History, lasts: list[Contrast]) -> Intervals:
    """Their boundaries have the plan's form, and count on no rule."""
    rule, sizes, updater = spec.rule, history.sizes, history.updater
    pairwise = load_pairwise(rule)
    repeated = joint = updater.without_futility(pairwise, "pwer").update(sizes).upper
    if spec.arms > 1:
        crossing = AnyCrossing(rule.arms, rule.analyses, pairwise.integrator)
        together = replace(pairwise, integrator=crossing, worst_at_global_null=True)
        joint = updater.without_futility(together, "fwer").update(sizes).upper
    pairs = [(c, len(row) - 1) for c, row in zip(lasts, history.contrasts, strict=True)]
    return Intervals(*([interval_at(c, upper[j]) for c, j in pairs] for upper in (repeated, joint)))
