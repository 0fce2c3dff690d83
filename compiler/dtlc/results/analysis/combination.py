"""What an analysis shows of a combination test: its tables, and its sentences."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

from dtlc.inference.findings import CombinedSet, Findings
from dtlc.multiplicity.combination import ends_of
from dtlc.presentation.blocks import Table
from dtlc.presentation.phrases import listed, small_chance, z_value
from dtlc.results.procedures import piece_names
from dtlc.trial.spec import Spec

MOST_SETS = 15
"""Past this many, the table has only those that decide."""


def arms_named(spec: Spec, numbers: Sequence[int]) -> str:
    is_named = spec.has_names and len(", ".join(spec.names)) <= 40
    return ", ".join(spec.names[k - 1] if is_named else str(k) for k in numbers)


def _cells(values: Sequence[float | None]) -> list[str]:
    return ["" if z is None else z_value(z) for z in values]


def tables(found: Findings, spec: Spec) -> list[Table]:
    """There are none until a stage has been tested."""
    own, adjusted, looks = found.stage_z or [], found.adjusted_z or [], range(1, found.analysis + 1)
    if all(z is None for row in own for z in row):
        return []
    pieces = piece_names(spec)[: len(own[0])]
    blank, weights = [""] * found.analysis, (found.weights or [])[: len(pieces)]
    rows = [
        *(
            [name, *_cells(a), *_cells(b)]
            for name, a, b in zip(spec.names, own, adjusted, strict=True)
        ),
        ["Weight", *(f"{weight:.3g}" for weight in weights), *blank],
        ["Boundary", *[""] * len(pieces), *_cells(found.upper)],
    ]
    header = ["Arm", *(f"z in {one}" for one in pieces), *(f"Combined z at {j}" for j in looks)]
    return [Table("The combination test", header, rows), *[_sets(found, spec)] * (spec.arms > 1)]


def _sets(found: Findings, spec: Spec) -> Table:
    ends = {j: i for j, i in ends_of(spec.slots).items() if j < found.analysis}

    def lead(one: CombinedSet) -> float:
        leads = (z - found.upper[j] for j, i in ends.items() if (z := one["z"][i]) is not None)
        return max(leads, default=-math.inf)

    sets = cast(list[CombinedSet], found.intersections)
    caption = "The sets of arms"
    if len(sets) > MOST_SETS:
        caption = f"The weakest set that holds each arm (JSON has all {len(sets):,})"
        ranked = sorted(sets, key=lead)
        weakest = (next(s for s in ranked if k + 1 in s["arms"]) for k in range(spec.arms))
        sets = [*{tuple(one["arms"]): one for one in weakest}.values()]
    rows = [
        [
            arms_named(spec, one["arms"]),
            *("" if p is None else small_chance(p) for p in one["p"]),
            *_cells([one["z"][i] for i in ends.values()]),
            "yes" if one["rejected"] else "no",
        ]
        for one in sets
    ]
    header = ["Arms", *(f"p in {one}" for one in piece_names(spec)[: len(sets[0]["p"])])]
    header += [f"Combined z at {j + 1}" for j in ends]
    return Table(caption, [*header, "Rejected"], rows)


def tested(found: Findings, spec: Spec, j: int, verb: str) -> Iterator[str]:
    """Each arm's combined z at the analysis j, from 0, if that has a boundary."""
    rows = zip(spec.names, found.adjusted_z or (), strict=False)
    seen = [f"{z_value(z)} for {name}" for name, row in rows if (z := row[j]) is not None]
    if seen and found.upper[j] < math.inf:
        others = ", adjusted for the other arms," if spec.arms > 1 else ""
        yield (
            f"The stages' combined z{others} {verb} {listed(seen)}, against an efficacy boundary "
            f"of {z_value(found.upper[j])}."
        )
