"""An arm's limits under the combination test: where its shifted stages just reach a boundary."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dtlc.multiplicity.combination import Combination
from dtlc.runtime.searches.roots import find_root
from dtlc.trial.endpoints.contrast import Contrast


def combined_interval(
    local: Combination, arm: int, pieces: Sequence[Contrast], pooled: Contrast, is_joint: bool
) -> list[float]:
    """If it `is_joint`, each stage's z is adjusted for all the arms that recruited in it."""
    is_own = np.arange(len(local.stages[0].z))[:, None] == arm

    def excess(side: int, value: float) -> float:
        by_stage = []
        for piece, (_, recruited, test) in zip(pieces, local.stages, strict=False):
            z = side * piece.statistic(value)
            by_stage.append(test(np.where(is_own, z, -np.inf), recruited) if is_joint else [z])
        return float(local.combined(np.array(by_stage))[-1, 0] - local.upper[len(pieces) - 1])

    return [
        _limit(lambda value: excess(1, value), -1, pooled),
        _limit(lambda value: excess(-1, value), 1, pooled),
    ]


def _limit(excess: Callable[[float], float], outwards: int, pooled: Contrast) -> float:
    """`excess` rises outwards. The search starts at the pooled estimate, and doubles its stride."""
    low, high = pooled.limits
    near = pooled.estimate if low < pooled.estimate < high else pooled.null
    unit = pooled.se if 0 < pooled.se < high - low else (high - low) / 40
    is_inside = excess(near) <= 0
    stride = 3 * unit * (outwards if is_inside else -outwards)
    while (excess(far := min(max(near + stride, low), high)) <= 0) == is_inside:
        if far in (low, high):
            return math.copysign(math.inf, stride)
        near, stride = far, 2 * stride
    return find_root(excess, near, far, 1e-10 * unit)
