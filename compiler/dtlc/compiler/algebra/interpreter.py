"""The plain meaning of a tree, slow on purpose: every pass is tested against it."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from dtlc.compiler.algebra.nodes import A, And, B, C, Event, H, Indexed, Not, Or
from dtlc.compiler.algebra.rewriting import unroll


def holds(
    event: Event,
    z: NDArray[np.float64],
    upper: Sequence[float],
    lower: Sequence[float] = (),
    null: Collection[int] = (),
) -> NDArray[np.bool_]:
    """Whether the event holds in each trial of `z[trial, arm - 1, analysis - 1]`."""
    boundaries = {"upper": upper, "lower": lower}
    everywhere = np.ones(len(z), dtype=bool)

    def visit(node: Event) -> NDArray[np.bool_]:
        match node:
            case A(int(arm), analysis, boundary):
                return z[:, arm - 1, analysis - 1] > boundaries[boundary][analysis - 1]
            case B():
                return ~visit(~node)
            case C(int(arm), int(rival), analysis):
                return z[:, arm - 1, analysis - 1] > z[:, rival - 1, analysis - 1]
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
