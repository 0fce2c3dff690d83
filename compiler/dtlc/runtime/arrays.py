"""The types of arrays, and two aids for working on many of them."""

import os

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def keep_freed_memory() -> None:
    """Once glibc has freed so large a block, it reuses smaller ones and does not map them anew.

    That saves up to a fifth of the time. The block is never touched, so it costs no memory.
    """
    np.empty(30_000_000, np.uint8)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
