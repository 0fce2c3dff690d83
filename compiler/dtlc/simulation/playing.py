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
COURSES = 200_000
"""The trials whose courses are kept, which bounds the memory used."""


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
    false_share: float = 0.0
    """The sum over the trials of the share of their claims that are false."""
    false_share_squared: float = 0.0
    size: float = 0.0
    size_squared: float = 0.0
    stays: list[NDArray[np.int8]] = field(default_factory=list)
    """For the first batches, [arm, trial]: the stages in which the arm takes part."""
    clocks: list[Array] = field(default_factory=list)
    """For the same batches, the clock at the end, if the draw keeps one."""

    @classmethod
    def of(cls, trials: int, arms: int, analyses: int, endings: int = 0) -> "Tally":
        """With nothing yet counted. A trial can end at each analysis, unless `endings` differ."""
        return cls(trials, np.zeros(endings or analyses), *np.zeros((3, arms, analyses)))

    def count(self, false_shares: Array, size: Array) -> None:
        """For each trial: the share of its claims that are false, and its size."""
        self.false_claims += int(np.count_nonzero(false_shares))
        self.false_share += float(false_shares.sum())
        self.false_share_squared += float((false_shares * false_shares).sum())
        self.size += float(size.sum())
        self.size_squared += float((size * size).sum())

    def add(self, part: "Tally") -> None:
        if self.trials + part.trials > COURSES:
            part.stays, part.clocks = [], []
        for name, value in vars(part).items():
            setattr(self, name, getattr(self, name) + value)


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
    one_claim_ends: bool = False,
) -> Tally:
    """`decider` makes what decides one batch, as that may remember its earlier analyses.

    `null` says which claims would be false. They are the arms', unless it keeps its own `claims`.
    Arms that open late are decided one by one. If `one_claim_ends` their trial, it is cut there.
    """

    arms = len(groups.sd) - groups.controls

    def empty(count: int) -> Tally:
        periods = 0 if groups.windows is None else len(groups.windows.ends)
        return Tally.of(count, arms, groups.sizes.shape[1], periods)

    def job(count: int, random: np.random.Generator) -> Tally:
        present, own = np.ones((arms, count), dtype=bool), empty(count)
        decide = decider()
        sized = replace(groups, growth=np.ones(count)) if isinstance(decide, Resizing) else groups
        statistics = draw(sized, groups.to_draw(present), random)
        if groups.windows is None:
            superior, size = _play_batch(decide, sized, statistics, present, own)
        else:
            superior, size = _play_windows(decide, sized, statistics, present, own, one_claim_ends)
        _count(list(null), getattr(decide, "claims", superior), size, own)
        return own

    tally = empty(0)
    for part in in_batches(job, trials, groups.batch, seed, threads):
        tally.add(part)
        on_progress(tally.trials / trials)
    return tally


def _play_batch(
    decide: Decide,
    groups: Population,
    statistics: Iterator[Statistics],
    present: Flags,
    tally: Tally,
) -> tuple[Flags, Array]:
    """The arms that are found superior in each trial, and its size."""
    superior, size = np.zeros_like(present), np.zeros(present.shape[1])
    stays = np.zeros(present.shape, dtype=np.int8)
    for j, drawn in enumerate(statistics):
        stays += present
        running = present.any(axis=0)
        if j >= groups.uncounted:
            added, so_far = groups.stage(j)
            control_added, arm_added = np.split(
                so_far if j == groups.uncounted else added, [groups.controls]
            )
            size += np.einsum("kt,kt->t", np.broadcast_to(arm_added, present.shape), present)
            if groups.controls:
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
    return superior, size


def _play_windows(
    decide: Decide,
    groups: Population,
    statistics: Iterator[Statistics],
    present: Flags,
    tally: Tally,
    one_claim_ends: bool,
) -> tuple[Flags, Array]:
    """The same for arms that open late. Each plays its own analyses, which are then put in time."""
    assert groups.windows is not None
    (ends, marks), superior = groups.windows, np.zeros_like(present)
    stays, last = np.zeros(present.shape, dtype=np.int8), np.zeros(present.shape)
    for j, drawn in enumerate(statistics):
        stays += present
        last = np.where(present, drawn.z + (0 if drawn.lots is None else drawn.lots), last)
        present[:], rejected, _ = decide(j, drawn, present)
        superior |= rejected
    leaves = np.take_along_axis(marks, stays.astype(np.intp), axis=1)
    end, best = leaves.max(axis=0), superior
    if one_claim_ends:
        end = np.where(superior, leaves, end).min(axis=0)
        superior = superior & (leaves == end)
        best = superior & (last == np.where(superior, last, -np.inf).max(axis=0))
    controls, rows = np.append(0, ends), groups.compare(groups.sizes)[0]
    size = controls[end]
    for k, row in enumerate(rows):
        size += np.interp(controls[np.minimum(leaves[k], end)], controls[marks[k]], [0, *row])
    tally.stop += np.bincount(end - 1, minlength=len(ends))
    for j in range(rows.shape[1]):
        tally.reject[:, j] += (superior & (stays == j + 1)).sum(axis=1)
        tally.recommend[:, j] += (best & (stays == j + 1)).sum(axis=1)
        # An arm that the trial's end cuts short counts by the share of the stage that it filled.
        start, full = controls[marks[:, j : j + 2]].T[..., None]
        filled = ((controls[end] - start) / (full - start)).clip(0, 1)
        tally.recruit[:, j] += (filled * (stays > j)).sum(axis=1)
    tally.stays.append(stays)
    return superior, size


def _count(null: list[bool], superior: Flags, size: Array, tally: Tally) -> None:
    tally.count(superior[null].sum(axis=0) / np.maximum(superior.sum(axis=0), 1), size)
    working = superior[np.logical_not(null)]
    tally.any_found += int(np.count_nonzero(working.any(axis=0)))
    tally.all_found += int(np.count_nonzero(working.all(axis=0)))
