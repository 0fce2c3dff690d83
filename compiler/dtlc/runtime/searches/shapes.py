"""The shapes of boundaries, as functions of the information fraction t."""

import math
from collections.abc import Callable, Sequence

from scipy.special import ndtr, ndtri

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Numbers

HAYBITTLE_PETO = 3.0

SHAPES: dict[str, Callable[[float, float], float]] = {
    "obf": lambda t, _: t**-0.5,
    "pocock": lambda t, _: 1.0,
    "triangular": lambda t, _: (1 + t) / (2 * t**0.5),
    "wang-tsiatis": lambda t, delta: t ** (delta - 0.5),
}
"""The boundary at t over the last one, given the shape's parameter."""

SPENDING: dict[str, Callable[[float, float, float], float]] = {
    "spend-obf": lambda t, alpha, _: 2 * float(ndtr(ndtri(alpha / 2) / t**0.5)),
    "spend-pocock": lambda t, alpha, _: alpha * math.log1p((math.e - 1) * t),
    "spend-hsd": lambda t, alpha, g: alpha * (math.expm1(-g * t) / math.expm1(-g) if g else t),
    "spend-power": lambda t, alpha, rho: alpha * t**rho,
}
"""The error spent by t, given alpha and the function's parameter."""

PARAMETERS = {"wang-tsiatis": (-2.0, 2.0), "spend-hsd": (-40.0, 40.0), "spend-power": (0.01, 40.0)}
BOUNDARIES = (*SHAPES, "haybittle-peto", *SPENDING, "spend")

FUTILITY: dict[str, Callable[[float, float, float], float]] = {
    "zero": lambda t, upper, last: 0.0,
    "symmetric": lambda t, upper, last: -abs(upper),
    "triangular": lambda t, upper, last: last * (3 * t - 1) / (2 * t**0.5),
    "none": lambda t, upper, last: -math.inf,
}
"""The futility boundary at t, given the upper boundary there and at the last analysis."""


def read_shape(text: str, setting: str = "boundary") -> tuple[str, float]:
    name, colon, number = str(text).partition(":")
    if name not in BOUNDARIES:
        raise DtlcError(f"boundary must be one of {', '.join(BOUNDARIES)}, not {text!r}.")
    if name == "spend":
        return name, 0.0
    if name not in PARAMETERS:
        if colon:
            raise DtlcError(f"{setting} {name} takes no number: write {name} alone.")
        return name, 0.0
    low, high = PARAMETERS[name]
    try:
        if low <= float(number) <= high:
            return name, float(number)
    except ValueError:
        pass
    raise DtlcError(f"{setting} {name} needs a number from {low:g} to {high:g}, as in {name}:0.25.")


def spent_by(boundary: str, alpha: float, analyses: int) -> Numbers:
    """The error spent by each analysis, if the boundary lists it. The last is taken as alpha."""
    name, _, listed = boundary.partition(":")
    if name != "spend":
        return ()
    try:
        spent = [float(part) for part in listed.split(",")]
    except ValueError:
        spent = []
    if len(spent) != analyses or spent != sorted(spent) or not 0 <= spent[0] <= spent[-1] > 0:
        raise DtlcError(
            f"boundary spend needs the error spent by each of the {analyses} analyses, never "
            "falling, as in spend:0.001,0.01,0.025."
        )
    return tuple(alpha * part / spent[-1] for part in spent)


def futility_boundary(futility: str | Sequence[float], times: Numbers, upper: Numbers) -> Numbers:
    """It meets the upper boundary at the last analysis, and never lies above it."""
    if not isinstance(futility, str):
        values = list(futility)
    elif futility in FUTILITY:
        values = [
            FUTILITY[futility](t, u, upper[-1]) for t, u in zip(times[:-1], upper, strict=False)
        ]
    else:
        raise DtlcError(
            f"futility must be numbers or one of {', '.join([*FUTILITY, *SPENDING])}, not "
            f"{futility!r}."
        )
    return (*map(min, values, upper[:-1]), upper[-1])
