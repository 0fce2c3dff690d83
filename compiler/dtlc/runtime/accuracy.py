"""Check a tolerance, and say when it was not met."""

import warnings

from dtlc.runtime.errors import DtlcError


class AccuracyWarning(UserWarning):
    """A tolerance was not met."""


def read_tolerance(tolerance: float) -> float:
    if not 1e-10 <= tolerance <= 1e-2:
        raise DtlcError(f"tolerance must lie between 1e-10 and 0.01, not {tolerance!r}.")
    return tolerance


def report_error(error: float, tolerance: float) -> None:
    if error > tolerance:
        message = f"The error reached is {error:.1e}, above the tolerance of {tolerance:.1e}."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
