"""The errors and the warning that dtlc raises."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from dtlc.runtime.errors import DtlcError as DtlcError


class LimitError(DtlcError):
    """A request that is well formed, but past a stated limit."""


class DtlcWarning(UserWarning):
    """A result that was not reached in the way, or to the accuracy, that was asked for."""


def caution(message: str) -> str:
    """Warn of it, and hand it back for a result's notes."""
    warnings.warn(message, DtlcWarning, stacklevel=3)
    return message


@contextmanager
def collected() -> Iterator[list[str]]:
    """Hold back the warnings of the work inside. Once it ends, the list has each of them once."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DtlcWarning)
        yield said
    said += dict.fromkeys(str(warning.message) for warning in caught)
