"""The "greater than" graph of an intersection of primitives."""

from collections.abc import Hashable
from functools import lru_cache

import networkx as nx

from dtlc.events.algebra.nodes import A, B, C, Event, Exceeds, H

Atoms = tuple[Event, ...]
Edge = tuple[Hashable, Hashable]


def _edge(atom: Event) -> Edge:
    match atom:
        case A(arm, j, boundary):
            return (arm, j), (boundary, j)
        case B(arm, j, boundary):
            return (boundary, j), (arm, j)
        case C(arm, rival, j):
            return (arm, j), (rival, j)
        case Exceeds(_, _, j, boundary, true):
            pair = atom.statistic, (boundary, j)
            return pair if true else pair[::-1]
        case H(arm, true):
            return (arm, str(true)), (arm, str(not true))
    raise TypeError(f"{atom!r} is not a primitive")


def _by_analysis(atoms: Atoms) -> list[frozenset[Event]]:
    # Analyses share no node, and the same part recurs in many boxes, so each is cached alone.
    parts: dict[frozenset[int], set[Event]] = {}
    for atom in atoms:
        parts.setdefault(atom.analyses, set()).add(atom)
    return [frozenset(part) for part in parts.values()]


@lru_cache(maxsize=50_000)
def _essential(atoms: frozenset[Event]) -> frozenset[Event] | None:
    graph = nx.DiGraph(map(_edge, atoms))
    graph.add_edges_from((("upper", j), ("lower", j)) for j in next(iter(atoms)).analyses)
    if not nx.is_directed_acyclic_graph(graph):
        return None
    reduced = nx.transitive_reduction(graph)
    return frozenset(atom for atom in atoms if reduced.has_edge(*_edge(atom)))


def is_empty(atoms: Atoms) -> bool:
    """A cycle of "greater than" cannot happen."""
    return any(_essential(part) is None for part in _by_analysis(atoms))


def drop_implied(atoms: Atoms) -> Atoms:
    """The same non-empty event without the constraints that follow from the others."""
    needed = {atom for part in _by_analysis(atoms) for atom in _essential(part) or ()}
    return tuple(atom for atom in atoms if atom in needed)
