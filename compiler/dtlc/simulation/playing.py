"""Apply each rule to the statistics, analysis by analysis, and count what happens."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dtlc.simulation.outcomes import Array, Groups, Statistics

Flags = NDArray[np.bool_]
Draw = Callable[[Groups, int, np.random.Generator], Iterator[Statistics]]
BATCH_NUMBERS = 65_536


@dataclass(frozen=True)
class Protocol:
    """With a `schedule` the losers are dropped; without one, the arms below `lower`."""

    schedule: Sequence[int] | None
    separate: bool
    upper: Sequence[float]
    lower: Sequence[float]
    null: Sequence[bool]


@dataclass
class Tally:
    """Counts of trials. `recruit[k, j]`: those in which arm k takes part in stage j."""

    trials: int
    stop: Array
    recommend: Array
    reject: Array
    recruit: Array
    false_claims: int = 0
    size: float = 0.0
    size_squared: float = 0.0


def play(
    protocol: Protocol,
    groups: Groups,
    draw: Draw,
    trials: int,
    seed: int,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Tally:
    shape = (len(protocol.null), len(protocol.upper))
    tally = Tally(trials, np.zeros(shape[1]), np.zeros(shape), np.zeros(shape), np.zeros(shape))
    random, batch = np.random.default_rng(seed), BATCH_NUMBERS // (shape[0] + 1)
    for done in range(0, trials, batch):
        count = min(batch, trials - done)
        _play_batch(protocol, groups, draw(groups, count, random), count, tally)
        on_progress((done + count) / trials)
    return tally


def _play_batch(
    protocol: Protocol, groups: Groups, statistics: Iterator[Statistics], count: int, tally: Tally
) -> None:
    present = np.ones((len(protocol.null), count), dtype=bool)
    false_claim, size = np.zeros(count, dtype=bool), np.zeros(count)
    arm_added, control_added = groups.compare(groups.added)
    for j, (drawn, lots) in enumerate(statistics):
        running = present.any(axis=0)
        size += np.einsum("k,kt->t", arm_added[:, j], present)
        size += (present.sum(axis=0) if protocol.separate else running) * control_added[0, j]
        z = np.where(present, drawn, -np.inf)
        above = z > protocol.upper[j]
        rank = z if lots is None else z + lots
        goes_on = _goes_on(protocol, j, z, rank, above)
        ends = running & ~goes_on.any(axis=0)
        rejected = above if protocol.separate else above & ends
        best = rejected if protocol.separate else rejected & (rank == rank.max(axis=0))
        tally.stop[j] += np.count_nonzero(ends)
        for counts, flags in (
            (tally.reject, rejected),
            (tally.recommend, best),
            (tally.recruit, present),
        ):
            counts[:, j] += [np.count_nonzero(row) for row in flags]
        false_claim |= rejected[list(protocol.null)].any(axis=0)
        present = goes_on
    tally.false_claims += int(np.count_nonzero(false_claim))
    tally.size += float(size.sum())
    tally.size_squared += float((size * size).sum())


def _goes_on(protocol: Protocol, j: int, z: Array, rank: Array, above: Flags) -> Flags:
    """The arms that recruit in the next stage. Those that have left stand at minus infinity."""
    if j + 1 == len(protocol.upper):
        return np.zeros_like(above)
    if protocol.schedule is None:
        promising: Flags = (z > protocol.lower[j]) & ~above
        return promising if protocol.separate else promising & ~above.any(axis=0)
    keep = protocol.schedule[j + 1]
    if keep + 1 == protocol.schedule[j]:
        best_dropped = np.where(z > -np.inf, rank, np.inf).min(axis=0)
    else:
        best_dropped = np.sort(rank, axis=0)[-keep - 1]
    kept: Flags = rank > best_dropped
    return kept & np.asarray((kept & ~above).any(axis=0))
