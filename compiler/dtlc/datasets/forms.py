"""The forms that data can take, each read into totals by [group, stage]."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dtlc.datasets.cells import Array, answers, numbers, wholes
from dtlc.datasets.groups import (
    Indices,
    check_once,
    check_patients,
    group_names,
    read_groups,
    read_stages,
)
from dtlc.datasets.sheets import Sheet
from dtlc.settings.spec import Spec

SPREADS: dict[str, Callable[[Array, Array], Array]] = {
    "sd": lambda sd, n: sd**2,
    "variance": lambda variance, n: variance,
    "se": lambda se, n: n * se**2,
}
"""The columns that give a group's variance. The first that is filled in is taken."""


@dataclass(frozen=True)
class Sums:
    """For each stage's patients alone. Binary totals are events, and ordinal ones by category."""

    n: Array
    totals: Array
    squares: Array | None = None
    """About the stage's own mean."""
    notes: list[str] = field(default_factory=list)
    missing: Array | None = None


@dataclass(frozen=True)
class Estimates:
    """By [arm, analysis], from all the data so far. NaN where an arm has left."""

    estimate: Array
    se: Array
    rows: Indices


def read_patients(sheet: Sheet, spec: Spec) -> Sums:
    kind, notes = spec.endpoint.kind, []
    groups, stages = read_groups(sheet, spec), read_stages(sheet, spec)
    check_patients(sheet)
    if kind == "binary":
        outcome, spelling = answers(sheet, "outcome", required=False)
        notes.append(f"The outcome {spelling} was taken as the event, {_side(spec)}.")
    else:
        outcome = numbers(sheet, "outcome", required=False)
    shape, is_known = (len(group_names(spec)), int(stages.max()) + 1), ~np.isnan(outcome)
    cells = groups * shape[1] + stages

    def total(values: Array) -> Array:
        return (
            np.bincount(cells, np.nan_to_num(values), shape[0] * shape[1])
            .astype(float)
            .reshape(shape)
        )

    n, missing = total(is_known * 1.0), total(~is_known * 1.0)
    if kind == "ordinal":
        count = len(spec.endpoint.categories)
        for row in np.flatnonzero(is_known & ~np.isin(outcome, range(1, count + 1)))[:1]:
            raise sheet.error(
                row,
                f"outcome = {outcome[row]:g} is no category: number them from 1 to {count}, as "
                "in categories.",
            )
        notes.append(
            f"Category {1 if spec.endpoint.direction > 0 else count} was taken as the best."
        )
        by_category = [total((outcome == category) * 1.0) for category in range(1, count + 1)]
        return Sums(n, np.array(by_category), None, notes, missing)
    totals = total(outcome)
    squares = total((outcome - (totals / np.maximum(n, 1)).ravel()[cells]) ** 2)
    return Sums(n, totals, squares, notes, missing)


def _side(spec: Spec) -> str:
    return f"of which {'more' if spec.endpoint.direction > 0 else 'fewer'} are better"


def read_summaries(sheet: Sheet, spec: Spec, planned: Array) -> Sums:
    """`planned` has each group's cumulative sizes."""
    groups, stages = read_groups(sheet, spec), read_stages(sheet, spec)
    check_once(
        sheet, list(zip(groups, stages, strict=True)), "group and stage", "give each one row"
    )

    def table(values: Array) -> Array:
        found = np.zeros((len(planned), stages.max() + 1))
        found[groups, stages] = values
        return found

    n = wholes(sheet, "n", 0)
    sizes = table(n)
    if sheet.headings["n"] == "n":
        _check_not_cumulative(sheet, sizes, planned, groups, stages)
    if spec.endpoint.kind == "binary":
        events = wholes(sheet, "events", 0)
        for row in np.flatnonzero(events > n)[:1]:
            raise sheet.error(
                row,
                f"there are more events ({events[row]:.0f}) than patients ({n[row]:.0f}): check "
                "both.",
            )
        return Sums(
            sizes,
            table(events),
            None,
            [f"The column events was taken as the outcome, {_side(spec)}."],
        )
    totals = table(n * numbers(sheet, "mean"))
    given = {name: numbers(sheet, name, False) for name in SPREADS if name in sheet.columns}
    name = next((name for name, values in given.items() if not np.isnan(values).all()), None)
    if name is None:
        return Sums(sizes, totals, None, ["The data give no sd, so the planned one was used."])
    for row in np.flatnonzero(~(given[name] >= 0) & (n > 1))[:1]:
        raise sheet.error(row, f"{name} is missing or below 0: give it in every row, or in none.")
    variances = SPREADS[name](np.nan_to_num(given[name]), n)
    notes = ["The column se was taken as the standard error of its row's mean."] * (name == "se")
    return Sums(sizes, totals, table((n - 1) * variances), notes)


def _check_not_cumulative(
    sheet: Sheet, sizes: Array, planned: Array, groups: Indices, stages: Indices
) -> None:
    """Totals rise in every group, and at some stage lie nearer the planned total than its step."""
    n, later = sizes[groups, stages], (stages > 0) & (sizes[groups, stages] > 0)
    if not (n > sizes[groups, stages - 1])[later].all():
        return
    whole, added = (plan[groups, stages] for plan in (planned, np.diff(planned, prepend=0)))
    midway = sizes[groups, 0] / planned[groups, 0] * (whole + added) / 2
    excess = np.bincount(stages, later * (n - np.maximum(midway, 1.25 * added)))
    for row in np.flatnonzero(later & (excess[stages] > 0) & (n > 1.25 * added))[:1]:
        raise sheet.error(
            row,
            f"n = {n[row]:.0f} looks cumulative, as {added[row]:.0f} were planned for that stage. "
            "Give each stage's patients alone; if these are, name the column n_new.",
        )


def read_estimates(sheet: Sheet, spec: Spec) -> Estimates:
    arms = read_groups(sheet, spec) - (len(group_names(spec)) - spec.arms)
    stages, se = read_stages(sheet, spec), numbers(sheet, "se")
    for row in np.flatnonzero(arms < 0)[:1]:
        raise sheet.error(
            row, "an estimate is of an arm against the control: remove the control's row."
        )
    check_once(sheet, list(zip(arms, stages, strict=True)), "arm and analysis", "give each one row")
    found = np.full((2, spec.arms, stages.max() + 1), np.nan)
    found[:, arms, stages] = numbers(sheet, "estimate"), se
    for row in np.flatnonzero(se < 1e-100)[:1]:
        raise sheet.error(row, f"se = {se[row]:g} must be above 0.")
    rows = np.zeros(found.shape[1:], dtype=np.intp)
    rows[arms, stages] = range(len(arms))
    return Estimates(found[0], found[1], rows)
