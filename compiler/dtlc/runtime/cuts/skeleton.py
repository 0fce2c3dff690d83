"""Replace many nodes of the level tree by a few, so that the tree stops growing.

All that follows a node is linear in the control's density and in the product of the arms'
densities. Old levels leave little trace on the arms, so those products span a small space.
Pivoting on random Fourier probes of them picks a skeleton of nodes that spans it, and the
other nodes hand their control's density to the skeleton.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.cuts.axis import Array
from dtlc.runtime.cuts.binding import State

Nodes = tuple[Array, dict[State, Array]]
"""The arms' densities f[kind, node, x], and the control's g[state][node, c]."""
PANEL = 32
PROBE_SPREAD = (1.5, 5.0)
"""The range of a probe's typical frequency, over all its arms. Slow probes alone miss detail."""
NOISE = 2e-14
SPARE_PROBES = 10
"""This many probes in a row must agree that the skeleton is complete."""


def typical_rank(accuracy: float) -> float:
    return 0.5 * math.log(accuracy) ** 2


def joined(parts: list[Nodes]) -> Nodes:
    states = {state: density.shape[1] for _, g in parts for state, density in g.items()}
    densities = {
        state: np.concatenate([g.get(state, np.zeros((f.shape[1], size))) for f, g in parts])
        for state, size in states.items()
    }
    return np.concatenate([f for f, _ in parts], axis=1), densities


def compress(nodes: Nodes, values: Array, accuracy: float) -> Nodes:
    """Fewer nodes with the same future, or the same nodes if there is little to gain."""
    f, g = nodes
    if f.shape[1] < typical_rank(accuracy) * len(g) ** 0.8:
        return f, g
    found = {state: skeleton(f, g[state], state, values, accuracy / len(g)) for state in g}
    kept = np.unique(np.concatenate([chosen for chosen, _ in found.values()]))
    merged = {}
    for state, (chosen, density) in found.items():
        merged[state] = np.zeros((len(kept), density.shape[1]))
        merged[state][kept.searchsorted(chosen)] = density
    return f[:, kept], merged


def skeleton(
    f: Array, g: Array, state: State, values: Array, accuracy: float
) -> tuple[NDArray[np.intp], Array]:
    """Gaussian elimination with pivoting, a panel of probes at a time, until nothing is left.

    It is written out, not taken from LAPACK, because the rank is unknown until it stops.
    """
    weights = np.abs(g).sum(axis=1)
    nodes = np.flatnonzero(weights)
    f, g, weights = f[:, nodes], g[nodes], weights[nodes]
    masses = np.abs(f).sum(axis=2) ** np.array(state.arms)[:, None]
    accuracy = max(accuracy, NOISE * float(weights @ masses.prod(axis=0)))
    # rows[k] interpolates: it is 1 at the k-th chosen node, and 0 at the other chosen ones.
    rows = np.empty((0, len(nodes)))
    chosen: list[int] = []
    spare = panel = 0
    while spare < SPARE_PROBES and len(chosen) < len(nodes):
        if len(chosen) > max(4 * PANEL, len(nodes) / 2):
            return nodes, g
        left = probe(f, state, values, panel := panel + 1)
        left *= weights
        left -= left[:, chosen] @ rows
        # Rounding must not let a node be chosen twice.
        left[:, chosen] = 0
        new: list[int] = []
        inverse = np.eye(PANEL)
        for row in left:
            rank = len(new)
            row -= (row.take(new) @ inverse[:rank, :rank]) @ left[:rank]
            row[new] = 0
            size = np.abs(row)
            pivot = int(size.argmax())
            spare = spare + 1 if size[pivot] <= accuracy and size.sum() <= accuracy else 0
            if spare == SPARE_PROBES:
                break
            if not spare:
                np.divide(row, row[pivot], out=left[rank])
                # The panel's rows are triangular at its pivots; this extends that matrix's inverse.
                inverse[:rank, rank] = -inverse[:rank, :rank] @ left[:rank, pivot]
                new.append(pivot)
        fresh = inverse[: len(new), : len(new)] @ left[: len(new)]
        rows = np.concatenate([rows - rows[:, new] @ fresh, fresh])
        chosen += new
    return nodes[chosen], weights[chosen, None] * (rows @ (g / weights[:, None]))


def probe(f: Array, state: State, values: Array, panel: int) -> Array:
    """sketch[probe, node]: a product over the arms of the mean of a random wave."""
    kinds = [kind for kind, count in enumerate(state.arms) for _ in range(count)]
    frequencies, phases = waves(len(kinds), panel)
    means = (
        wave @ f[kind].T
        for kind, wave in zip(
            kinds, np.cos(frequencies * values[kinds, None] + phases), strict=True
        )
    )
    sketch: Array = next(means)
    for mean in means:
        sketch *= mean
    return sketch


@lru_cache(maxsize=512)
def waves(arms: int, panel: int) -> tuple[Array, Array]:
    random = np.random.default_rng(panel)
    frequencies, phases = random.standard_normal((2, arms, PANEL, 1)) / math.sqrt(arms)
    return frequencies * random.uniform(*PROBE_SPREAD, (PANEL, 1)), phases
