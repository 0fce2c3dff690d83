"""The errors and the warning that dtlc raises."""


class DtlcError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class LimitError(DtlcError):
    """A request that is well formed, but past a stated limit."""


class DtlcWarning(UserWarning):
    """A result that was not reached in the way, or to the accuracy, that was asked for."""
