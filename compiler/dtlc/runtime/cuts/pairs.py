"""Merge the many leaves of a two-level analysis that keeps two arms at most.

At each point of the control, the two arms' joint density is a small matrix, however many
children add to it. Its singular vectors are then all the leaves that are needed.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.cuts.children import Children, heaviest
from dtlc.runtime.cuts.skeleton import Nodes

WORTHWHILE = 5_000
"""With fewer children than this, the decompositions cost more than they save."""


def can_pair(family: Children, count: int) -> bool:
    return count > WORTHWHILE and all(
        sum(state.arms) <= 2 and all(branch.table is None for branch in branches)
        for state, branches in family.branches.items()
    )


def paired_leaves(
    family: Children, node: Indices, place: Indices, moves: tuple[Array, Array], budget: float
) -> Iterator[Nodes]:
    """Each state's leaves at the next analysis. Being signed, they cannot be pruned again."""
    (arms_move, control_move), size = moves, moves[0].shape[1]
    order = np.argsort(points := family.point(place), kind="stable")
    ends = points[order].searchsorted(np.arange(family.controls + 1))
    kinds = {s: np.repeat(range(len(s.arms)), s.arms).tolist() for s in family.branches}
    joint = {s: np.zeros((family.controls, size, size if kinds[s][1:] else 1)) for s in kinds}
    for c, (first, last) in enumerate(pairwise(ends)):
        some = node[order[first:last]], place[order[first:last]]
        f = family.arms(*some)
        for state, (branch,) in family.branches.items():
            weights, (one, *other) = branch.weights[some][:, None], kinds[state]
            joint[state][c] = f[one].T @ (weights * f[other[0]] if other else weights)
    for state, (one, *other) in kinds.items():
        left, values, right = np.linalg.svd(joint[state], False, hermitian=other == [one])
        sizes = values * np.abs(left).sum(axis=1) * np.abs(right).sum(axis=2)
        point, rank = np.divmod(heaviest(sizes.ravel(), budget / len(kinds)), sizes.shape[1])
        left, weights, right = left[point, :, rank], values[point, rank], right[point, rank]
        f = np.zeros((len(arms_move), len(point), arms_move.shape[2]))
        f[one] = left @ arms_move[one]
        if other in ([], [one]):
            # The right vector is 1 or the left one, but for its sign.
            weights = weights * ((left * right).sum(axis=1) if other else right[:, 0])
        else:
            f[other[0]] = right @ arms_move[other[0]]
        yield f, {state: weights[:, None] * control_move[point]}
