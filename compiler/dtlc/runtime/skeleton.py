"""Replace many nodes of the level tree by a few, so that the tree stops growing.

All that follows a node is linear in the control's density and in the product of the arms'
densities. Old levels leave little trace on the arms, so those products span a small space.
Pivoting on random Fourier probes of them picks a skeleton of nodes that spans it, and the
other nodes hand their control's density to the skeleton.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

from dtlc.runtime.binding import State
from dtlc.runtime.lattice import Array

PROBE_SPREAD = 2.0
"""The typical frequency of a probe, over all its arms. At 1 the probes miss detail."""
SPARE_PROBES = 12
"""This many further probes must agree that the skeleton is complete."""


def compress(
    f: Array, g: dict[State, Array], values: Array, accuracy: float
) -> tuple[Array, dict[State, Array]]:
    """Fewer nodes with the same future, or the same nodes if no small skeleton is found."""
    nodes = f.shape[1]
    probes = round(0.45 * math.log(accuracy) ** 2)
    if nodes < 2 * probes * len(g) ** 0.8:
        return f, g
    found = {state: skeleton(f, g[state], state, values, accuracy / len(g), probes) for state in g}
    kept = np.unique(np.concatenate([chosen for chosen, _ in found.values()]))
    merged = {}
    for state, (chosen, density) in found.items():
        merged[state] = np.zeros((len(kept), f.shape[2]))
        merged[state][kept.searchsorted(chosen)] = density
    return f[:, kept], merged


def skeleton(
    f: Array, g: Array, state: State, values: Array, accuracy: float, probes: int
) -> tuple[NDArray[np.intp], Array]:
    weights = np.abs(g).sum(axis=1)
    nodes = np.flatnonzero(weights)
    while len(nodes) > 1.5 * probes:
        sketch = probe(f[:, nodes], state, values, probes)
        sketch *= weights[nodes]
        factors, swaps, _ = lapack.dgetrf(sketch.T, overwrite_a=True)
        large = np.flatnonzero(np.abs(factors.diagonal()) > accuracy / math.sqrt(len(nodes)))
        rank = int(large.max(initial=0)) + 1
        if rank + SPARE_PROBES <= probes:
            for row, other in enumerate(swaps.tolist()):
                nodes[row], nodes[other] = nodes[other], nodes[row]
            chosen, rest = nodes[:rank], nodes[rank:]
            handed = factors[rank:, :rank].T @ (g[rest] / weights[rest, None])
            handed = solve_triangular(
                factors[:rank, :rank],
                handed,
                trans="T",
                lower=True,
                unit_diagonal=True,
                check_finite=False,
            )
            return chosen, g[chosen] + weights[chosen, None] * handed
        probes = round(1.7 * probes)
    return nodes, g[nodes]


def probe(f: Array, state: State, values: Array, probes: int) -> Array:
    """sketch[probe, node]: a product over the arms of the mean of a random wave."""
    random = np.random.default_rng(probes)
    arms = sum(state.arms)
    sketch = np.ones((probes, f.shape[1]))
    for kind, count in enumerate(state.arms):
        for _ in range(count):
            frequency = random.normal(0, PROBE_SPREAD / math.sqrt(arms), (probes, 1))
            phase = random.normal(0, 1 / math.sqrt(arms), (probes, 1))
            sketch *= np.cos(frequency * values[kind] + phase) @ f[kind].T
    return sketch
