"""The errors and the warning that dtlc raises."""

from dtlc.runtime.errors import DtlcError as DtlcError


class LimitError(DtlcError):
    """A request that is well formed, but past a stated limit."""


class DtlcWarning(UserWarning):
    """A result that was not reached in the way, or to the accuracy, that was asked for."""
