"""The statistician's own estimates: an analysis takes each arm's row for it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.comparisons.hypotheses import Comparisons
from dtlc.trial.comparisons.records import Records, Sizes, effective_sizes
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.endpoints.contrast import Contrast, Piece
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.estimates import se_by_events, with_errors

PLAUSIBLE = 4
"""Standard errors from the effects that a design expects."""


class Fits(NamedTuple):
    """By [group, stage], with NaN where there is none."""

    estimate: Array
    se: Array
    df: Array

    def contrast(self, group: int, j: int, null: float, direction: int) -> Contrast:
        estimate, se, df = (table[group, j] for table in self)
        return Contrast.of_estimate(estimate, se, null, direction, df)

    def pooled(self) -> "Fits":
        """From each stage's own to those of all the stages so far."""
        information = np.cumsum(self.se**-2, axis=1)
        score = np.cumsum(self.estimate / self.se**2, axis=1)
        return Fits(score / information, information**-0.5, self.df.cumsum(axis=1))

    def gained(self) -> "Fits":
        """The reverse. A stage that adds no information has none."""
        information = np.diff(self.se**-2, prepend=0)
        information = np.where(information > 0, information, np.nan)
        score = np.diff(self.estimate / self.se**2, prepend=0)
        # A stage's own fit would lose two more, to its groups' means.
        df = np.diff(np.nan_to_num(self.df, posinf=0), prepend=-2) - 2
        df = np.where(np.isinf(self.df), math.inf, np.maximum(df, 1))
        return Fits(score / information, information**-0.5, df)


def by_estimate(rows: Rows, endpoint: Endpoint, plan: Comparisons) -> Records:
    sheet, controls, notes = rows.source.sheet, plan.layout.controls, list[str]()
    if not controls:
        cause = "an estimate is for one pair only"
        raise sheet.error(None, f"{cause}: give patients, or each arm's summaries.")
    scale, null, unit = endpoint.of_estimates(sheet)
    plan.check_present(rows, count := rows.by_stage(rows.n), range(controls, rows.groups), 0)
    is_log = scale.measure.endswith("ratio")
    units = f"log {scale.measure}s" if is_log else scale.measure.replace(" in", "s in")
    (given, errors), by_events = (
        with_errors(rows, plan.layout, null),
        se_by_events(rows, plan.layout),
    )
    informative = unit * errors if by_events is None else by_events
    df = rows.values.get("df", np.full(len(given), math.inf))
    estimate, se, free, sized = (
        np.where(count, rows.by_stage(own), np.nan) for own in (given, errors, df, informative)
    )
    shown: dict[str, Array] = {}
    for j in range(rows.stages):
        shown |= {f"estimate at {j + 1}": estimate[:, j], f"se at {j + 1}": se[:, j]}

    whole = own = Fits(estimate, se, free)
    if is_own := _are_a_stages_own(rows, plan, notes):
        whole, sized = own.pooled(), np.cumsum(sized**-2, axis=1) ** -0.5
    elif plan.is_stagewise:
        own = whole.gained()

    def contrast(k: int, j: int) -> Contrast:
        plan.check_present(rows, count, [arm := controls + k], j)
        has_fewer = j and sized[arm, j] >= sized[arm, j - 1]
        if has_fewer or np.isnan(own.se[arm, j]):
            row = int(np.argmax((rows.group == arm) & (rows.stage == j)))
            what = f"se = {errors[row]:g} is no smaller"
            what = "events are no more" if has_fewer and by_events is not None else what
            remedy = "give estimates from all the data so far"
            remedy += ", or set cumulative = false" if plan.is_stagewise else ""
            raise sheet.error(rows.place[row], f"{what} than at the analysis before: {remedy}.")
        return whole.contrast(arm, j, null, endpoint.direction)

    def pieces(j: int, present: Flags) -> dict[int, Piece]:
        """The arms' shared variance is the least that the planned proportions give any of them."""
        arms = controls + np.flatnonzero(present)
        planned, variances = plan.variances / plan.layout.added[:, j], own.se[arms, j] ** 2
        shared = (variances * planned[0] / (planned[0] + planned[arms])).min()
        return {
            arm - controls: Piece(own.contrast(arm, j, null, endpoint.direction), shared / variance)
            for arm, variance in zip(arms.tolist(), variances.tolist(), strict=True)
        }

    planned = (plan.variances / plan.layout.sizes[:, 0])[[0, controls]].sum()
    ratios = (
        unit * se[controls:, 0] / (math.sqrt(planned) if by_events is None else sized[controls:, 0])
    )
    if not 1 / 4 < (ratio := np.median(ratios)) < 4:
        raise sheet.error(
            rows.place[0],
            f"se is {ratio:.2g} times what the design expects: give {units}, in the design's "
            f"units.{endpoint.other_estimates if is_log else ''}",
        )
    if is_log and "estimate" in sheet.used and sheet.spelling("estimate") == "estimate":
        _check_are_logs(sheet, endpoint, given, errors)
    units = units.removeprefix("log ") if "ratio" in sheet.used else units
    notes.append(f"The estimates were taken as {units}, each of an arm against the control.")
    variances = sized[controls:] ** 2
    return Records(
        contrast,
        partial(effective_sizes, plan, variances),
        Sizes(_added_by(plan, variances), 0 * count, count),
        None,
        scale,
        flaws=plan.flaws,
        test="that of the trial's own model",
        pieces=pieces,
        has_increments=not is_own or endpoint.calendar.counts_events,
        rows=rows,
        shown=shown,
        notes=notes,
    )


def _are_a_stages_own(rows: Rows, plan: Comparisons, notes: list[str]) -> bool:
    """A test of all the data takes only cumulative ones. At the first analysis the two are one."""
    stated = rows.source.sheet.format.cumulative
    if not (plan.is_stagewise and rows.stage.any()):
        return plan.is_stagewise and not stated
    if stated is None:
        raise rows.source.sheet.error(
            None,
            "a combination test must know what each estimate is of. Set cumulative = false if it "
            "is of its own stage's data alone, or true if it is of all the data so far.",
        )
    notes.append(
        "The estimates were taken as cumulative, and each stage's own as the gain in their score."
        if stated
        else "Each estimate was taken as its stage's own, and they were pooled by information."
    )
    return not stated


def _added_by(plan: Comparisons, variances: Array) -> Array:
    """The control is taken to keep pace with the best-measured arm, and the rest is each arm's."""
    squares = plan.variances[:, None]
    arm, control = plan.layout.compare(squares / plan.layout.sizes[:, : variances.shape[1]])
    scale = variances / (control + arm)
    if plan.layout.controls == 1:
        scale = np.fmin.reduce(scale, axis=0, keepdims=True)
    sizes = np.nan_to_num(squares / np.vstack([control * scale, variances - control * scale]))
    # A row that adds nothing is still a row, which must be accounted for.
    added = np.maximum(np.diff(np.maximum.accumulate(sizes, axis=1), prepend=0), 1e-9)
    return np.where(sizes > 0, added, 0.0)


def _check_are_logs(sheet: Sheet, endpoint: Endpoint, estimates: Array, se: Array) -> None:
    """Ask if their logs are plausible, or no further than they are from what the design expects."""
    if estimates.min() <= 0:
        return
    ends = sorted((0.0, endpoint.origin + endpoint.direction * (endpoint.target or 0)))
    as_given, as_ratios = (
        (np.abs(logs - logs.clip(ends[0], ends[1])) / se).max()
        for logs in (estimates, np.log(estimates))
    )
    if as_ratios <= max(PLAUSIBLE, as_given):
        raise sheet.error(
            None,
            f"estimate = {estimates[0]:g} may be a ratio, or its log. Name the column log_ratio, "
            f"or {endpoint.scale.measure.replace(' ', '_')}.",
        )
