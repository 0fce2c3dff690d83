"""A root finder, as loading SciPy's takes longer than a small design does."""

from collections.abc import Callable


def find_root(f: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """Chandrupatla's (1997) method, after one secant step. f must change sign from a to b.

    `a` is always the latest point, `b` the other end of the bracket, and `c` the end before.
    """
    at_a, at_b = f(a), f(b)
    share = at_a / (at_a - at_b) if at_a else 0.0
    while at_a and at_b and (width := abs(b - a)) > (close := tolerance + 1e-15 * abs(a)):
        margin = 0.5 * close / width
        at_new = f(new := a + min(max(share, margin), 1 - margin) * (b - a))
        if (at_new > 0) == (at_a > 0):
            c, at_c = a, at_a
        else:
            c, at_c, b, at_b = b, at_b, a, at_a
        a, at_a, share = new, at_new, 0.5
        along, up = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
        # The inverse parabola is used only where it is monotone over the bracket.
        if up**2 < along and (1 - up) ** 2 < 1 - along:
            share = at_a / (at_b - at_a) * at_c / (at_b - at_c)
            share += (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
    return a if abs(at_a) <= abs(at_b) else b
