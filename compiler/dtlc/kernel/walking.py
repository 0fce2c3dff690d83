"""Hand walks to the kernel, and share the long ones among the cores."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from dtlc.kernel.loading import instructions
from dtlc.kernel.tables import flatten
from dtlc.runtime.arrays import keep_freed_memory, usable_cores
from dtlc.runtime.cuts.binding import Bound
from dtlc.runtime.cuts.integrator import Prepared, Totals
from dtlc.runtime.cuts.plan import LOWER, UPPER

if TYPE_CHECKING or instructions():
    from dtlc.kernel import _native

    keep_freed_memory()

MOST_THREADS = 4
"""Each has a walk in memory. Those of NumPy take more, and so only two run at once."""
LONG_WALK = 2e7
"""Multiplications, past which a walk is worth a thread of its own."""


class Packed:
    def __init__(self, bound: Bound) -> None:
        self.plan = _native.bind(*flatten(bound))
        self.multiplications = LONG_WALK if len(bound.stages) > 4 else 0.0
        """Those of its last walk. They decide only which thread walks it, and never a figure."""


_PACKED: WeakKeyDictionary[Bound, Packed] = WeakKeyDictionary()


def packed(bound: Bound) -> Packed:
    if (found := _PACKED.get(bound)) is None:
        found = _PACKED[bound] = Packed(bound)
    return found


@dataclass(frozen=True)
class KernelWalks:
    """For `Cuts.walks`. A trial that the kernel does not take walks with NumPy."""

    threads: int | None = None

    def __call__(self, jobs: Sequence[tuple[Prepared, float]]) -> list[Totals]:
        stop: list[bool] = []
        is_native = all(trial.scale.lattice_looks for trial, _ in jobs)
        threads = min(self.threads or MOST_THREADS, MOST_THREADS if is_native else 2, len(jobs))
        if threads == 1 or not any(_is_long(trial) for trial, _ in jobs) or usable_cores() == 1:
            return [_walk(stop, job) for job in jobs]
        with ThreadPoolExecutor(min(threads, usable_cores())) as pool:
            try:
                return [*pool.map(partial(_walk, stop), jobs)]
            finally:
                # After Ctrl-C, the other threads must not walk on.
                stop.append(True)


def _is_long(trial: Prepared) -> bool:
    if not trial.scale.lattice_looks:
        return len(trial.bound.stages) > 2
    return packed(trial.bound).multiplications >= LONG_WALK


def _walk(stop: list[bool], job: tuple[Prepared, float]) -> Totals:
    return natively(*job, stop) or job[0].walk(job[1], stop)


def natively(trial: Prepared, aim: float, stop: list[bool]) -> Totals | None:
    """None if the arms share no lattice, or need too large a one."""
    looks: list[Sequence[float]] = [
        (one.control, one.gaps[LOWER], one.gaps[UPPER], one.rho, one.rho_control, *one.centres)
        for one in trial.scale.lattice_looks
    ]
    if not looks:
        return None
    own = packed(trial.bound)
    if (found := _native.walk(own.plan, looks, aim, stop)) is None:
        return None
    totals, own.multiplications = found
    return dict(zip(trial.bound.events, totals, strict=True))


def walks(threads: int | None = None) -> KernelWalks | None:
    return KernelWalks(threads) if instructions() else None
