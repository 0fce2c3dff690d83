"""The forms that data can take, each read into totals by [group, stage]."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dtlc.trial.datasets.account import Columns, per_group
from dtlc.trial.datasets.cells import Array, answers, check
from dtlc.trial.datasets.groups import (
    Indices,
    check_once,
    check_patients,
    group_names,
    read_groups,
    read_stages,
)
from dtlc.trial.datasets.numerals import numbers, warn_of_codes, wholes
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.datasets.summaries import Summaries
from dtlc.trial.spec import Spec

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
    squares: Array | None
    """About the stage's own mean."""
    rows: Array
    shown: Columns
    notes: list[str]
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
    sheet.leave_out("with no outcome", np.count_nonzero(~is_known))

    def total(values: Array) -> Array:
        found = np.bincount(cells, np.nan_to_num(values), shape[0] * shape[1])
        return found.astype(float).reshape(shape)

    n, missing = total(is_known * 1.0), total(~is_known * 1.0)
    shown = per_group(groups, shape[0], outcome, "patients", "missing")
    if kind == "ordinal":
        count = len(spec.endpoint.categories)
        check(
            sheet,
            is_known & ~np.isin(outcome, range(1, count + 1)),
            lambda row: (
                f"outcome = {outcome[row]:g} is no category: number them from 1 to "
                f"{count}, as in categories. If it stands for no value, list it in missing."
            ),
        )
        notes.append(
            f"Category {1 if spec.endpoint.direction > 0 else count} was taken as the best."
        )
        counts = np.array([total((outcome == category) * 1.0) for category in range(1, count + 1)])
        shown |= {f"in {place}": table.sum(axis=1) for place, table in enumerate(counts, 1)}
        return Sums(n, counts, None, n, shown, notes, missing)
    if kind == "normal":
        warn_of_codes(sheet, "outcome", outcome)
    names = ["events"] if kind == "binary" else ["mean", "sd", "least", "most"]
    totals = total(outcome)
    squares = total((outcome - (totals / np.maximum(n, 1)).ravel()[cells]) ** 2)
    return Sums(
        n, totals, squares, n, shown | per_group(groups, shape[0], outcome, *names), notes, missing
    )


def _side(spec: Spec) -> str:
    return f"of which {'more' if spec.endpoint.direction > 0 else 'fewer'} are better"


def read_summaries(sheet: Sheet, spec: Spec, planned: Array) -> Sums:
    """`planned` has each group's cumulative sizes."""
    groups, stages = read_groups(sheet, spec), read_stages(sheet, spec)
    check_once(
        sheet, list(zip(groups, stages, strict=True)), "group and stage", "give each one row"
    )
    n = wholes(sheet, "n", 0)
    rows = Summaries(sheet, groups, stages, n, planned)
    if spec.endpoint.kind == "binary":
        events = wholes(sheet, "events", 0)
        check(
            sheet,
            events > n,
            lambda row: (
                f"there are more events ({events[row]:.0f}) than patients "
                f"({n[row]:.0f}): check both."
            ),
        )
        sizes, totals, _ = rows.by_stage(events, most=1)
        shown = {"patients": sizes.sum(axis=1), "events": totals.sum(axis=1)}
        note = f"The column {sheet.heading('events')} was taken as the outcome, {_side(spec)}."
        return Sums(sizes, totals, None, rows.table(1), shown, [note])
    warn_of_codes(sheet, "mean", mean := numbers(sheet, "mean", required=False))
    check(sheet, np.isnan(mean) & (n > 0), lambda _: "mean is missing: fill it in.")
    variances, notes = _variances(sheet, n)
    within = None if variances is None else np.maximum(n - 1, 0) * variances
    sizes, totals, squares = rows.by_stage(n * np.nan_to_num(mean), within)
    everyone = np.maximum(sizes.sum(axis=1), 1)
    shown = {"patients": sizes.sum(axis=1), "mean": totals.sum(axis=1) / everyone}
    if squares is not None:
        between = sizes * (totals / np.maximum(sizes, 1) - shown["mean"][:, None]) ** 2
        shown["sd"] = np.sqrt((squares + between).sum(axis=1) / np.maximum(everyone - 1, 1))
    return Sums(sizes, totals, squares, rows.table(1), shown, notes)


def _variances(sheet: Sheet, n: Array) -> tuple[Array | None, list[str]]:
    for part, variance in SPREADS.items():
        if part in sheet.columns and not np.isnan(spread := numbers(sheet, part, False)).all():
            if (is_absent := ~(spread >= 0) & (n > 1)).any():
                cause = f"{part} is missing or below 0: give it in every row, or in none."
                raise sheet.error(int(is_absent.argmax()), cause)
            warn_of_codes(sheet, part, spread)
            note = "The column se was taken as the standard error of its row's mean."
            return variance(np.nan_to_num(spread), n), [note] * (part == "se")
    return None, ["The data give no sd, so the planned one was used."]


def read_estimates(sheet: Sheet, spec: Spec) -> Estimates:
    arms = read_groups(sheet, spec) - (len(group_names(spec)) - spec.arms)
    stages, se = read_stages(sheet, spec), numbers(sheet, "se")
    check(
        sheet,
        arms < 0,
        lambda _: "an estimate is of an arm against the control: remove the control's row.",
    )
    check_once(sheet, list(zip(arms, stages, strict=True)), "arm and analysis", "give each one row")
    found = np.full((2, spec.arms, stages.max() + 1), np.nan)
    found[:, arms, stages] = numbers(sheet, "estimate"), se
    check(sheet, se < 1e-100, lambda row: f"se = {se[row]:g} must be above 0.")
    rows = np.zeros(found.shape[1:], dtype=np.intp)
    rows[arms, stages] = range(len(arms))
    return Estimates(found[0], found[1], rows)
