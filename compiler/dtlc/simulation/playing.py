"""Play trials analysis by analysis, and count what happens."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dtlc.runtime.arrays import Array, Flags, keep_freed_memory, usable_cores
from dtlc.simulation.outcomes import Population, Statistics

Draw = Callable[[Population, Flags, np.random.Generator], Iterator[Statistics]]
Played = TypeVar("Played")
MOST_THREADS = 8
"""By default. Past this, the threads mostly wait for one another."""
BATCH_NUMBERS = 65_536
COURSES = 200_000
"""The trials whose courses are kept, which bounds the memory used."""


def batch_size(groups: Population) -> int:
    if groups.numbers:
        return max(1, 6 * BATCH_NUMBERS // groups.numbers)
    return BATCH_NUMBERS // (len(groups.sd) - groups.controls + 1)


Decide = Callable[[int, Statistics, Flags], tuple[Flags, Flags, Flags]]
"""From an analysis (from 0), its statistics and the arms present, to the arms that go on, those
found superior, and those recommended. It is called for each analysis of a batch in turn."""


@dataclass(frozen=True)
class Resizing:
    """Decisions, and then from the arms that reach the last stage to each trial's growth."""

    decide: Decide
    growth: Callable[[Flags], Array]

    def __call__(self, j: int, drawn: Statistics, present: Flags) -> tuple[Flags, Flags, Flags]:
        return self.decide(j, drawn, present)


@dataclass
class Tally:
    """Counts of trials. `recruit[k, j]`: those in which arm k takes part in stage j."""

    trials: int
    stop: Array
    recommend: Array
    reject: Array
    recruit: Array
    false_claims: int = 0
    any_found: int = 0
    """Those in which some arm that works is found superior."""
    all_found: int = 0
    size: float = 0.0
    size_squared: float = 0.0
    stays: list[NDArray[np.int8]] = field(default_factory=list)
    """For the first batches, [arm, trial]: the stages in which the arm takes part."""
    clocks: list[Array] = field(default_factory=list)
    """For the same batches, the clock at the end, if the draw keeps one."""


def in_batches(
    job: Callable[[int, np.random.Generator], Played],
    trials: int,
    batch: int,
    seed: int,
    threads: int | None,
) -> Iterator[Played]:
    """Each batch has its own stream and its turn, so the number of threads changes nothing."""

    def one(done: int) -> Played:
        return job(min(batch, trials - done), np.random.default_rng([seed, done // batch]))

    keep_freed_memory()
    starts, threads = range(0, trials, batch), min(threads or MOST_THREADS, usable_cores())
    if min(threads, len(starts)) == 1:
        yield from map(one, starts)
        return
    # Few batches wait at a time, which bounds the memory and lets Ctrl-C end it at once.
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[Played]] = deque()
        for done in starts:
            waiting.append(pool.submit(one, done))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def play(
    decider: Callable[[], Decide],
    null: Sequence[bool],
    groups: Population,
    draw: Draw,
    trials: int,
    seed: int,
    threads: int | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Tally:
    """`decider` makes what decides one batch, as that may remember its earlier analyses."""

    def empty(count: int) -> Tally:
        shape = (len(null), groups.sizes.shape[1])
        return Tally(count, np.zeros(shape[1]), np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def job(count: int, random: np.random.Generator) -> Tally:
        present, own = np.ones((len(null), count), dtype=bool), empty(count)
        decide = decider()
        sized = replace(groups, growth=np.ones(count)) if isinstance(decide, Resizing) else groups
        _play_batch(decide, list(null), sized, draw(sized, present, random), present, own)
        return own

    tally = empty(0)
    for part in in_batches(job, trials, batch_size(groups), seed, threads):
        if tally.trials + part.trials > COURSES:
            part.stays, part.clocks = [], []
        for name, value in vars(part).items():
            setattr(tally, name, getattr(tally, name) + value)
        on_progress(tally.trials / trials)
    return tally


def _play_batch(
    decide: Decide,
    null: list[bool],
    groups: Population,
    statistics: Iterator[Statistics],
    present: Flags,
    tally: Tally,
) -> None:
    superior, size = np.zeros_like(present), np.zeros(present.shape[1])
    stays = np.zeros(present.shape, dtype=np.int8)
    for j, drawn in enumerate(statistics):
        stays += present
        running = present.any(axis=0)
        arm_added, control_added = groups.compare(groups.stage(j)[0])
        size += np.einsum("kt,kt->t", np.broadcast_to(arm_added, present.shape), present)
        size += (present.sum(axis=0) if groups.controls > 1 else running) * control_added[0]
        goes_on, rejected, best = decide(j, drawn, present)
        tally.stop[j] += np.count_nonzero(running & ~goes_on.any(axis=0))
        for counts, flags in (
            (tally.reject, rejected & ~superior),
            (tally.recommend, best),
            (tally.recruit, present),
        ):
            counts[:, j] += [np.count_nonzero(row) for row in flags]
        superior |= rejected
        present[:] = goes_on
        if isinstance(decide, Resizing) and j + 2 == len(tally.stop):
            assert groups.growth is not None
            groups.growth[:] = decide.growth(present)
    tally.stays.append(stays)
    tally.clocks += [] if drawn.clock is None else [drawn.clock]
    tally.false_claims += int(np.count_nonzero(superior[null].any(axis=0)))
    working = superior[np.logical_not(null)]
    tally.any_found += int(np.count_nonzero(working.any(axis=0)))
    tally.all_found += int(np.count_nonzero(working.all(axis=0)))
    tally.size += float(size.sum())
    tally.size_squared += float((size * size).sum())
