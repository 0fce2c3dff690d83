"""The estimate that is unbiased given how the trial reached an arm's last analysis.

That stage's patients alone give an unbiased estimate, whatever went before. Its mean given the
history and the sufficient statistics is unbiased too, and varies least. Given those statistics the
earlier estimates are jointly normal, and the history is a sum of boxes from the rule's own tree.
The mean then follows from the slope of the log of their probability.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from dtlc.codegen.passes.rectangles.disjoint import Box, assume, boxes
from dtlc.codegen.passes.rectangles.expand import box_ends, limits
from dtlc.codegen.passes.rectangles.graph import drop_implied
from dtlc.events.algebra.indexing import arm_set
from dtlc.events.algebra.interpreter import holds
from dtlc.events.algebra.nodes import H, all_of
from dtlc.events.algebra.rewriting import flatten
from dtlc.events.decisions.by_rank import passing
from dtlc.inference.replay import History
from dtlc.runtime.arrays import Array
from dtlc.runtime.forms import mean_so_far
from dtlc.runtime.model import Model
from dtlc.runtime.rectangles.normal import STANDARD_ERRORS, STREAM, BoxIntegral

MOST_BOXES, COPIES, FIRST_POINTS, MOST_POINTS = 60, 8, 2**10, 2**20
STEP = 0.02
"""Of the central difference, in standard deviations."""
ACCURACY = 1e-3
"""In standard errors of the plain estimate."""


class LinearModel(NamedTuple):
    """Observations that are normal, with the mean `design @ parameters`. Benefit is above zero."""

    values: Array
    design: Array
    covariance: Array
    estimates: dict[tuple[int, int], Array]
    """Each (arm, analysis) estimate, as weights on the observations."""
    fresh: dict[int, Array]
    """Likewise each arm's estimate from the last stage alone."""


def model_of(
    sizes: Array, sd: Array, means: Array, arms: Sequence[int], sees_control: bool
) -> LinearModel:
    """Tables are [group, analysis], with the control first and NaN after a group has left."""
    cells = [(int(g), int(j)) for g, j in np.argwhere(~np.isnan(sizes))]
    unit, last = dict(zip(cells, np.eye(len(cells)), strict=True)), sizes.shape[1] - 1
    control, *rows = map(tuple, sizes.tolist())
    zeros = (0.0,) * len(rows)
    model = Model(
        n=tuple(rows), controls=(control,), effects=zeros, sd=tuple(sd[1:]), sd_control=sd[0]
    )
    observed = [mean_so_far(g, j + 1) for g, j in cells]
    errors = [*map(model.standard_error, observed)]
    covariance = model.moments(observed)[1] * np.outer(errors, errors)
    design = np.array([np.eye(len(sizes))[g] for g, _ in cells])
    values = np.array([means[cell] for cell in cells])
    estimates = {(arms[g - 1], j): unit[g, j] - unit[0, j] for g, j in cells if g}

    def new(now: Array, before: Array, sizes: Sequence[float]) -> Array:
        return (sizes[1] * now - sizes[0] * before) / (sizes[1] - sizes[0])

    if sees_control:
        alone = {
            g: new(unit[g, j], unit[g, j - 1], sizes[g, -2:].tolist())
            for g, j in cells
            if j == last
        }
        return LinearModel(
            values,
            design,
            covariance,
            estimates,
            {arms[g - 1]: alone[g] - alone[0] for g in alone if g},
        )
    # With the differences alone, a stage's own estimate comes from its information.
    seen = np.array(list(estimates.values()))
    covariance = seen @ covariance @ seen.T
    estimates = dict(zip(estimates, np.eye(len(seen)), strict=True))
    fresh = {}
    for arm in (arm for arm, j in estimates if j == last):
        before, now = estimates[arm, last - 1], estimates[arm, last]
        fresh[arm] = new(now, before, [1 / (one @ covariance @ one) for one in (before, now)])
    return LinearModel(seen @ values, seen @ design[:, 1:], covariance, estimates, fresh)


def history_boxes(history: History, arms: Sequence[int], analyses: int) -> list[Box]:
    """The ways in which these arms' trial passed its first analyses, just as it did."""
    rule, trial, looks = history.rule, history.trial, history.looks[:analyses]
    # Lots put a tie on the side on which it was settled.
    z = np.column_stack([look.z + 1e-9 * (look.kept - 1.0) for look in looks])[None]
    choices = []
    for j, look in enumerate(looks, start=1):
        present = [k + 1 for k in arms if look.present[k]]
        leaving = [k for k in present if not look.kept[k - 1]]
        event = passing(
            rule, arm_set(present), arm_set(leaving if rule.is_built_in else present), j
        )
        marks = frozenset(H(k, k not in leaving) for k in present)
        choices.append(boxes(assume(flatten(event), marks), "first"))
    while math.prod(map(len, choices)) > MOST_BOXES:
        # Given more of what happened, the estimate is as unbiased, and varies a little more.
        most = max(choices, key=len)
        most[:] = [b for b in most if holds(all_of(b.atoms), z, trial.upper, trial.lower)[0]][:1]
    return [
        Box(1, drop_implied(tuple(a for box in ways for a in box.atoms)))
        for ways in product(*choices)
    ]


def unbiased(
    model: LinearModel,
    found: list[Box],
    se: dict[tuple[int, int], float],
    upper: Sequence[float],
    lower: Sequence[float],
) -> dict[int, tuple[float, float]]:
    """Each arm's estimate and its numerical error.

    None is found if the history was too unlikely.
    """
    weighted = np.linalg.solve(model.covariance, model.design)
    fitting = model.design @ np.linalg.inv(model.design.T @ weighted)
    mean = fitting @ (weighted.T @ model.values)
    spread = model.covariance - fitting @ model.design.T
    fresh = np.array(list(model.fresh.values()))
    sd = np.sqrt(np.einsum("ai,ij,aj->a", fresh, spread, fresh))
    parts = []
    for box in found:
        rows = np.zeros((len(bounds := limits(box)), len(mean)))
        ends = box_ends(bounds, upper, lower)
        for row, variable in zip(rows, bounds, strict=True):
            for sign, statistic in variable.parts:
                cell = statistic.arms[0] - 1, statistic.analysis - 1
                row += sign * model.estimates[cell] / se[cell]
        if (ends[0] < ends[1]).all():
            rows, ends = rows[is_bound := np.isfinite(ends).any(axis=0)], ends[:, is_bound]
            integral = BoxIntegral(
                rows @ spread @ rows.T, ends[0] - rows @ mean, ends[1] - rows @ mean, 0
            )
            parts.append((integral, STEP * (fresh @ spread @ rows.T) / sd[:, None]))
    points = FIRST_POINTS
    scale = np.array([se[arm, max(j for k, j in se if k == arm)] for arm in model.fresh])
    while True:
        sums = np.array(
            [
                sum(_shifted(*part, points, copy) for part in parts) + np.zeros((len(sd), 2))
                for copy in range(COPIES)
            ]
        )
        if not sums.min() > 1e-13:
            return {}
        slopes = np.log(sums[..., 0] / sums[..., 1]) / (2 * STEP) * sd
        errors = STANDARD_ERRORS * slopes.std(axis=0, ddof=1) / math.sqrt(COPIES) + STEP**2 * sd / 6
        if (errors < ACCURACY * scale).all() or 4 * points * COPIES * len(parts) > MOST_POINTS:
            values = fresh @ mean + slopes.mean(axis=0)
            return {
                arm: (float(v), float(e))
                for arm, v, e in zip(model.fresh, values, errors, strict=True)
            }
        points *= 4


def _shifted(box: BoxIntegral, shifts: Array, points: int, copy: int) -> Array:
    """[arm, side]: the box's probability with the mean moved each way, on the same points."""
    low, high, found = box.low, box.high, np.empty((len(shifts), 2))
    uniform = (
        qmc.Sobol(max(1, len(box.rows) - 1), **{STREAM: np.random.default_rng(copy)})
        .random(points)
        .T
    )
    for (arm, shift), (side, sign) in product(enumerate(shifts), enumerate((1, -1))):
        box.low, box.high = low - sign * shift, high - sign * shift
        found[arm, side] = box.integrand(uniform).mean()
    box.low, box.high = low, high
    return found
