"""The one error class, of dtlc and of the programs that it writes."""


class DtlcError(ValueError):
    """Bad input. The message names the cause and the remedy."""
