"""A binary trial's boundaries as numbers of events."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from dtlc.runtime.binary import Binary


def boundary_events(
    binary: Binary,
    n_arms: Sequence[Sequence[float]],
    n_control: Sequence[float],
    upper: Sequence[float],
    lower: Sequence[float] | None,
) -> dict[str, Any]:
    """At the control's expected count, `upper[k][j]` just crosses and `lower[k][j]` leaves."""
    control = [round(binary.control_rate * size) for size in n_control]

    def just(n: int, j: int, boundary: float, crosses: bool) -> int | None:
        worst_first = range(n + 1)[:: binary.direction]
        place = bisect_left(
            worst_first,
            True,
            key=lambda x: bool(binary.z(x, n, control[j], n_control[j]) > boundary),
        )
        place -= not crosses
        return worst_first[place] if 0 <= place <= n else None

    def rows(boundary: Sequence[float], crosses: bool) -> list[list[int | None]]:
        known = {
            sizes: [just(round(n), j, boundary[j], crosses) for j, n in enumerate(sizes)]
            for sizes in set(map(tuple, n_arms))
        }
        return [known[tuple(sizes)] for sizes in n_arms]

    found = {"control": control, "upper": rows(upper, True)}
    return found if lower is None else found | {"lower": rows(lower, False)}
