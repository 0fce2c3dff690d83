"""The tables of an analysis."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import zip_longest
from typing import Any, cast

from dtlc.inference.findings import Findings, SetFigures
from dtlc.presentation.blocks import Table
from dtlc.presentation.phrases import ABSENT, chance, small_chance, z_value
from dtlc.results import wording
from dtlc.results.analysis import combination, pairs
from dtlc.results.analysis.committee import Quote, adjusted_kind, in_units, span, with_unit
from dtlc.results.outcomes import on_outcome, z_name
from dtlc.results.wording import lower_boundaries
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.spec import Spec


def level_of(found: Findings) -> str:
    return f"{100 * found.confidence:.4g}%"


def endpoint_read(found: Findings, spec: Spec) -> Endpoint:
    return next(one.endpoint for one in spec.readings if one.name == (found.outcome or ""))


def better(found: Findings, spec: Spec) -> str:
    return f"{'higher' if endpoint_read(found, spec).direction > 0 else 'lower'} is better"


def quotes_of(found: Findings, spec: Spec) -> list[Quote]:
    """For each arm, the figures that go best with the decision."""
    kind = adjusted_kind(spec)
    adjusted = found.simultaneous_interval if kind == "simultaneous" else found.interval
    options = [
        (
            Quote(found.median_unbiased[k], found.final_interval[k], "final", found.final_p[k]),
            Quote(estimate, adjusted[k], kind, found.repeated_p[k]),
            Quote(estimate, found.plain_interval[k], "plain", None),
        )
        for k, estimate in enumerate(found.estimate)
    ]
    return [next((one for one in row if one.interval), row[-1]) for row in options]


def own_boundaries(found: Findings) -> dict[tuple[int, int], float]:
    """By (arm, analysis), from 0: where a closed test's boundary for an arm is not that of all."""
    return {
        (k, j): own
        for k, row in enumerate(found.upper_by_arm or ())
        for j, own in enumerate(row)
        if own is not None and z_value(own) != z_value(found.upper[j])
    }


def headline(found: Findings, spec: Spec) -> Table:
    rows = [
        [
            name,
            in_units(found.measure, one.estimate, 3),
            span(found.measure, one.interval, 3),
            one.kind,
            status_of(found, spec, k),
        ]
        for k, (name, one) in enumerate(
            zip(spec.groups.labels, quotes_of(found, spec), strict=True)
        )
    ]
    early = on_outcome(found.outcome)
    caption = f"The {with_unit(found.measure)} {spec.groups.against}{early}: {better(found, spec)}"
    header = [spec.groups.subject, "Estimate", f"{level_of(found)} interval", "Kind", "Status"]
    if (found.weights or found.cohorts) and any(found.repeated_p):
        header.insert(4, "Adjusted p")
        for row, p in zip(rows, found.repeated_p, strict=True):
            row.insert(4, p_value(spec, p))
    return Table(caption, header, rows)


def p_value(spec: Spec, p: float | None) -> str:
    if p is None:
        return ABSENT
    return "≥0.5" if p >= 0.5 and spec.sided == 1 else small_chance(p)


def status_of(found: Findings, spec: Spec, k: int) -> str:
    if found.pairs:
        return pairs.status(found, spec, k)
    last = sum(z is not None for z in found.z[k])
    if k + 1 in found.kept:
        status = "goes on"
    elif k + 1 in found.superior:
        status = wording.superior(spec)
    elif last < found.analysis:
        status = f"left at {last}"
    else:
        status = "leaves" if found.kept else f"not {wording.superior(spec)}"
    return status + (", worse" if k + 1 in (found.harmful or ()) else "")


def what_was_read(groups: list[dict[str, Any]]) -> Table:
    def cell(value: Any) -> str:
        return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)

    rows = [cells for group in groups if any((cells := [*map(cell, group.values())])[1:])]
    header = [key.upper() if key[:2] in ("sd", "se") else key.capitalize() for key in groups[0]]
    return Table("What was read", header, rows)


def statistics(found: Findings, spec: Spec) -> Table:
    counts, labels = (
        dict(zip(found.groups, map(str, found.n or ()), strict=False)),
        spec.groups.labels,
    )
    blanks = [""] * (found.analysis + 1)
    rows = [[name, n, *blanks] for name, n in counts.items() if name not in labels]
    for h, label in enumerate(labels):
        cells = ["" if z is None else z_value(z) for z in found.z[h]]
        rows.append([label, counts.get(label, ""), *cells, status_of(found, spec, h)])
    lower = lower_boundaries(spec, found.lower)
    has_lower = any(map(math.isfinite, lower[: spec.rule.analyses - 1]))
    arms_with_own = sorted({k for k, _ in own_boundaries(found)})
    boundaries = {
        "Boundary" + (", all arms" if arms_with_own else ""): None
        if found.weights
        else found.upper,
        "As planned": found.upper_planned,
        "Inner boundary" if found.pairs else "Futility": lower if has_lower else None,
    }
    if [*map(z_value, found.upper)] == [*map(z_value, found.upper_planned)]:
        del boundaries["As planned"]
    for label, boundary in boundaries.items():
        rows += [[label, "", *map(z_value, boundary), ""]] if boundary else []
    for k in arms_with_own:
        own = ("" if z is None else z_value(z) for z in (found.upper_by_arm or [])[k])
        rows.append([f"Boundary for {spec.names[k]}", "", *own, ""])
    header = [
        "Group",
        endpoint_read(found, spec).unit.capitalize() if found.n else "",
        *(f"{z_name(one.name)} at {j}" for j, one in enumerate(spec.readings[: found.analysis], 1)),
        "Status",
    ]
    if found.pipeline and any(found.pipeline):
        header.insert(2, "Pipeline")
        for row, count in zip_longest(rows, found.pipeline):
            row.insert(2, str(count or ""))
    if found.weights:
        return Table("The z of all the data so far, by which arms are ranked", header, rows)
    return Table("The statistics, and the boundaries at the sizes observed", header, rows)


def cohorts(found: Findings, spec: Spec) -> list[Table]:
    rows = [
        [
            spec.names[one["arm"] - 1],
            ("By the selection", "After it")[one["cohort"] - 1],
            *(f"{dead} of {n}" for dead, n in zip(one["events"], one["n"], strict=True)),
            in_units(found.measure, one["estimate"], 3),
            ABSENT if one["z"] is None else z_value(one["z"]),
        ]
        for one in found.cohorts or ()
    ]
    header = ["Arm", "Entered", "Events", "On control", found.measure.capitalize(), "z"]
    return [Table("Survival by cohort, unadjusted", header, rows)] if rows else []


def sets(found: Findings, spec: Spec) -> list[Table]:
    if found.intersections is None:
        return []
    if found.weights:
        return combination.tables(found, spec)
    header = ["Arms", *(f"Boundary at {j + 1}" for j in range(found.analysis))]
    rows = [
        [
            combination.arms_named(spec, one["arms"]),
            *("" if u is None else z_value(u) for u in one["upper"]),
            "" if one["conditional_error"] is None else small_chance(one["conditional_error"]),
            "yes" if one["rejected"] else "no",
        ]
        for one in cast(list[SetFigures], found.intersections)
    ]
    return [Table("The closed test's sets", [*header, "Conditional error", "Rejected"], rows)]


def conditional(found: Findings, spec: Spec) -> list[Table]:
    rows = [
        [name, *map(chance, powers.values())]
        for name, powers in zip(spec.groups.labels, found.conditional_power, strict=True)
        if powers
    ]
    labels = {
        "target": "All at the target",
        "observed": "As observed",
        "null": "At the margin" if spec.endpoint.origin else "No effect",
    }
    header = [labels[key] for key in next(filter(None, found.conditional_power), {})]
    caption = f"Conditional power: the chance of being found {wording.superior(spec)}"
    return [Table(caption, ["Arm", *header], rows)] if rows else []


def estimates(found: Findings, spec: Spec) -> list[Table]:
    if found.pairs:
        return []
    points, spans = partial(in_units, found.measure), partial(span, found.measure)
    outcome = f", {found.outcome} outcome" if found.outcome else ""
    tables: dict[str, dict[str, Iterable[str]]] = {
        f"Estimates of the {with_unit(found.measure)}{outcome}": {
            "Plain": map(points, found.estimate),
            "Plain interval": map(spans, found.plain_interval),
            "Unbiased": map(points, found.unbiased),
        },
        "Intervals that allow for the analyses": {
            "Repeated interval": map(spans, found.interval),
            "Simultaneous interval": map(spans, found.simultaneous_interval),
            "Repeated p": (p_value(spec, p) for p in found.repeated_p),
        },
    }
    if any(found.final_interval):
        tables["Final inference, by the stagewise ordering"] = {
            "Median-unbiased": map(points, found.median_unbiased),
            "Final interval": map(spans, found.final_interval),
            "Final p": (ABSENT if p is None else small_chance(p) for p in found.final_p),
        }
    return [
        Table(caption, ["Arm", *columns], [*zip(spec.names, *columns.values(), strict=True)])
        for caption, columns in tables.items()
    ]
