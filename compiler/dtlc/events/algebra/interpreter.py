"""The plain meaning of a tree, slow on purpose: every pass is tested against it."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dtlc.events.algebra.nodes import A, And, B, C, Event, Exceeds, H, Indexed, Not, Or
from dtlc.events.algebra.rewriting import unroll
from dtlc.runtime.forms import Statistic


def holds(
    event: Event,
    z: NDArray[np.float64],
    upper: Sequence[float],
    lower: Sequence[float] = (),
    null: Collection[int] = (),
    others: Mapping[Statistic, NDArray[np.float64]] | None = None,
) -> NDArray[np.bool_]:
    """Whether the event holds in each trial of `z[trial, arm - 1, analysis - 1]`.

    `others` has the values of any statistics but Z.
    """
    boundaries = {"upper": upper, "lower": lower, "zero": [0.0] * len(upper)}
    everywhere = np.ones(len(z), dtype=bool)

    def visit(node: Event) -> NDArray[np.bool_]:
        match node:
            case A(int(arm), analysis, boundary):
                return z[:, arm - 1, analysis - 1] > boundaries[boundary][analysis - 1]
            case B():
                return ~visit(~node)
            case C(int(arm), int(rival), analysis):
                return z[:, arm - 1, analysis - 1] > z[:, rival - 1, analysis - 1]
            case Exceeds(_, _, analysis, boundary, true) if others:
                is_above = others[node.statistic] > boundaries[boundary][analysis - 1]
                return is_above if true else ~is_above
            case H(arm, true):
                return everywhere if (arm in null) == true else ~everywhere
            case Not(inner):
                return ~visit(inner)
            case And(parts):
                return np.asarray(np.all([everywhere, *map(visit, parts)], axis=0))
            case Or(parts):
                return np.asarray(np.any([~everywhere, *map(visit, parts)], axis=0))
            case Indexed():
                return visit(unroll(node))
        raise TypeError(f"cannot interpret {node!r}")

    return visit(event)
