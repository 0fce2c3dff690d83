"""The types of arrays, and two aids for working on batches of trials."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def rows_at(table: Array, places: Indices) -> Array:
    """table[place, :]. If the trials of a batch have a table each, each reads its own."""
    if table.ndim > 2:
        places = places + table.shape[1] * np.arange(len(table))[:, None]
    return table.reshape(-1, table.shape[-1]).take(places, axis=0)


def keep_freed_memory() -> None:
    """Once glibc has freed so large a block, it reuses smaller ones and does not map them anew.

    That saves a fifth of a batch's time. The block is never touched, so it costs no memory.
    """
    np.empty(30_000_000, np.uint8)
