"""Replace many nodes of the level tree by a few, so that the tree stops growing.

All that follows a node is linear in the control's density and in the product of the arms'
densities. Old levels leave little trace on the arms, so those products span a small space.
Pivoting on random Fourier probes of them picks a skeleton of nodes that spans it, and the
other nodes hand their control's density to the skeleton.
"""

import math
from functools import lru_cache

import numpy as np

from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.cuts.binding import State

Nodes = tuple[Array, dict[State, Array]]
"""The arms' densities f[kind, node, x], and the control's g[state][node, c]."""
PANEL = 16
PROBE_SPREAD = (1.5, 5.0)
"""The range of a probe's typical frequency, over all its arms. Slow probes alone miss detail."""
NOISE = 2e-14
ONE_THREAD = 9_999
"""The most numbers that LAPACK factors on one thread. SciPy's threads would fight with NumPy's."""
SPARE_PROBES = 10
"""This many probes in a row must agree that the skeleton is complete."""
TRIANGLE, IDENTITY = np.tril(np.ones((SPARE_PROBES, SPARE_PROBES))), np.eye(SPARE_PROBES)


def typical_rank(accuracy: float) -> float:
    return 0.5 * math.log(accuracy) ** 2


def joined(parts: list[Nodes]) -> Nodes:
    states = {state: density.shape[-1] for _, g in parts for state, density in g.items()}
    densities = {
        state: np.concatenate(
            [g.get(state, np.zeros((*f.shape[1:-1], size))) for f, g in parts], -2
        )
        for state, size in states.items()
    }
    return np.concatenate([f for f, _ in parts], axis=-2), densities


def some_of(nodes: Nodes, some: slice) -> Nodes:
    return nodes[0][..., some, :], {state: g[..., some, :] for state, g in nodes[1].items()}


def compress(nodes: Nodes, values: Array, accuracy: float) -> Nodes:
    """Fewer nodes with the same future, or the same nodes if there is little to gain."""
    f, g = nodes
    if f.shape[1] < typical_rank(accuracy) * len(g) ** 0.8:
        return f, g
    found = {state: skeleton(f, g[state], state, values, accuracy / len(g)) for state in g}
    if len(found) == 1:
        ((state, (chosen, density)),) = found.items()
        return f.take(chosen, axis=1), {state: density}
    kept = np.unique(np.concatenate([chosen for chosen, _ in found.values()]))
    merged = {}
    for state, (chosen, density) in found.items():
        merged[state] = np.zeros((len(kept), density.shape[1]))
        merged[state][kept.searchsorted(chosen)] = density
    return f[:, kept], merged


def skeleton(
    f: Array, g: Array, state: State, values: Array, accuracy: float
) -> tuple[Indices, Array]:
    """Gaussian elimination with pivoting on the probes, with more of them until some are spare."""
    weights = np.abs(g).sum(axis=1)
    if len(nodes := np.flatnonzero(weights)) < len(weights):
        f, g, weights = f[:, nodes], g[nodes], weights[nodes]
    kinds = [kind for kind, count in enumerate(state.arms) for _ in range(count)]
    accuracy = max(accuracy, NOISE * float(weights @ np.abs(f.sum(axis=2))[kinds].prod(axis=0)))
    panels, order = range(math.ceil(0.55 * typical_rank(accuracy) / PANEL)), np.arange(len(nodes))
    factors = np.empty((0, len(nodes)))
    while PANEL * panels.stop < min(len(nodes), max(8 * PANEL, len(nodes) / 2) + 1):
        more = probe(f, kinds, values, panels) * weights
        done = len(factors)
        factors = np.concatenate([factors, more.take(order, axis=1)]) if done else more
        order = order[factorise(factors, done)]
        if (rank := needed_rank(factors, accuracy)) is not None:
            # Each other node is a combination of the chosen ones, which take over its density.
            scaled = g.take(order, axis=0) / weights.take(order)[:, None]
            handed = inverse_triangle(factors, rank) @ (factors[:rank, rank:] @ scaled[rank:])
            return nodes[order[:rank]], weights[order[:rank], None] * (scaled[:rank] + handed)
        panels = range(panels.stop, math.ceil(1.4 * panels.stop))
    return nodes, g


def factorise(rows: Array, done: int = 0) -> Indices:
    """Replace the rows by their transposed LU factors, and give the nodes' new order.

    The first `done` are factors already. The rest are halved until LAPACK keeps to one thread.
    """
    from scipy.linalg import lapack

    order = np.arange(rows.shape[1])
    if not done and (rows.size <= ONE_THREAD or len(rows) == 1):
        factors, swaps, _ = lapack.dgetrf(rows.T)
        rows[:] = factors.T
        for i, other in enumerate(swaps.tolist()):
            order[i], order[other] = order[other], order[i]
        return order
    if not done:
        order = factorise(rows[: (done := len(rows) // 2)])
        reorder(rows[done:], order)
    rows[done:, :done] = rows[done:, :done] @ inverse_triangle(rows, done)
    rows[done:, done:] -= rows[done:, :done] @ rows[:done, done:]
    reorder(rows[:done, done:], later := factorise(rows[done:, done:]))
    order[done:] = order[done:][later]
    return order


def reorder(rows: Array, order: Indices) -> None:
    moved = np.flatnonzero(order != np.arange(len(order)))
    rows[:, moved] = rows[:, order[moved]]


def inverse_triangle(factors: Array, rank: int) -> Array:
    """The inverse of the first pivots' unit triangle."""
    from scipy.linalg import lapack

    triangle = np.triu(factors[:rank, :rank], 1) + np.eye(rank)
    return np.asarray(
        np.linalg.inv(triangle) if rank**2 > ONE_THREAD else lapack.dtrtri(triangle)[0]
    )


def needed_rank(factors: Array, accuracy: float) -> int | None:
    """The fewest pivots that leave next to nothing of the following probes."""
    large = np.flatnonzero(np.abs(factors.diagonal()) > accuracy / 10)
    for rank in range(int(large.max(initial=0)) + 1, len(factors) - SPARE_PROBES + 1, 2):
        right = factors[rank : rank + SPARE_PROBES, rank:].copy()
        left = right[:, :SPARE_PROBES] * TRIANGLE
        right[:, :SPARE_PROBES] += IDENTITY - left
        if np.abs(left @ right).sum(axis=1).max() <= accuracy:
            return rank
    return None


def probe(f: Array, kinds: list[int], values: Array, panels: range) -> Array:
    """sketch[probe, node]: a product over the arms of the mean of a random wave."""
    frequencies, phases = waves(len(kinds), panels)
    # Any smooth wave will do, and single precision is many times faster.
    angles = (frequencies * values[kinds, None] + phases).astype(np.float32)
    shapes = np.cos(angles).astype(float)
    # A panel at a time keeps BLAS on one thread, which at these sizes is the faster.
    shapes = shapes.reshape(len(kinds), len(panels), PANEL, -1)
    densities = {kind: np.ascontiguousarray(f[kind].T) for kind in kinds}
    sketch: Array = shapes[0] @ densities[kinds[0]]
    for kind, shape in zip(kinds[1:], shapes[1:], strict=True):
        sketch *= shape @ densities[kind]
    return sketch.reshape(-1, f.shape[1])


@lru_cache(maxsize=512)
def waves(arms: int, panels: range) -> tuple[Array, Array]:
    random, count = np.random.default_rng(panels.start), PANEL * len(panels)
    frequencies, phases = random.standard_normal((2, arms, count, 1)) / math.sqrt(arms)
    return frequencies * random.uniform(*PROBE_SPREAD, (count, 1)), phases
