"""A binary trial's boundaries as numbers of events."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

from dtlc.presentation.blocks import Table
from dtlc.presentation.phrases import ABSENT
from dtlc.runtime.binary import Binary
from dtlc.trial.spec import Spec


def boundary_events(
    binary: Binary,
    n_arms: Sequence[Sequence[int]],
    n_control: Sequence[int],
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
            sizes: [just(n, j, boundary[j], crosses) for j, n in enumerate(sizes)]
            for sizes in set(map(tuple, n_arms))
        }
        return [known[tuple(sizes)] for sizes in n_arms]

    found = {"control": control, "upper": rows(upper, True)}
    return found if lower is None else found | {"lower": rows(lower, False)}


def events_table(spec: Spec, events: Mapping[str, Any]) -> Table:
    better, worse = ("or more", "or fewer")[:: spec.endpoint.direction]
    names = ["An arm"] if spec.groups.are_equal else spec.names
    rows = [["The control has", *map(str, events["control"])]]
    for key, verb, side in (("upper", "crosses", better), ("lower", "is futile", worse)):
        rows += [
            [f"{name} {verb} with", *(ABSENT if x is None else f"{x} {side}" for x in row)]
            for name, row in zip(names, events.get(key, ()), strict=False)
        ]
    header = ["Analysis", *(str(j + 1) for j in range(len(events["control"])))]
    return Table("The boundaries as events, if the control has the number expected", header, rows)
