"""Numbers and lists as a protocol would give them."""

import math
from collections.abc import Sequence

ABSENT = "none"


def chance(value: float) -> str:
    return f"{value:.4f}"


def small_chance(value: float) -> str:
    """For error rates and p-values, whose first digits matter however small they are."""
    return f"{value:.4f}" if value >= 0.001 or value == 0 else f"{value:.2g}"


def bound(value: float) -> str:
    """An error rate that is said to be "at most" this: rounded up, past its integral's error."""
    if value <= 0:
        return small_chance(0)
    unit = 1e-4 if value >= 0.001 else 10.0 ** (math.floor(math.log10(value)) - 1)
    return small_chance(math.ceil(value * (1 - 2e-5) / unit) * unit)


def z_value(value: float) -> str:
    return f"{value + 0.0:.3f}" if math.isfinite(value) else ABSENT


def nominal_p(z: float, sided: int = 1) -> str:
    if not math.isfinite(z):
        return ABSENT
    return small_chance(sided * math.erfc((z if sided == 1 else abs(z)) / math.sqrt(2)) / 2)


def figure(value: float, digits: int = 4) -> str:
    """To so many significant digits, with an exponent only where it is tiny."""
    if 1e-3 < abs(value) < math.inf:
        return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return f"{value:.{digits}g}"


def percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count:,} {noun.replace('sis', 'se')}s"
