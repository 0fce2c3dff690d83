"""What the statistician's own model prints, which every endpoint takes."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.datasets.cells import check
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.numerals import numbers, wholes
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.records import Piece, Records, effective_sizes
from dtlc.trial.settings.values import word

PLAUSIBLE = 4
"""Standard errors from the effects that a design expects."""
AGREEMENT = 0.1
"""Figures that should be equal may differ by this share, as they are printed rounded."""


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


def read_estimates(data: Dataset, endpoint: Endpoint) -> Records:
    sheet, controls = data.sheet, data.plan.controls
    scale, null, unit = endpoint.of_estimates(sheet)
    cause = "an estimate is of an arm against the control: remove the control's row."
    check(sheet, data.group < controls, lambda _: cause)
    data.check_one_row_each("arm and analysis")
    data.check_present(rows := data.total(1), range(controls, len(rows)), 0)
    is_log = scale.measure.endswith("ratio")
    units = f"log {scale.measure}s" if is_log else scale.measure.replace(" in", "s in")
    by_events = _se_by_events(data) if endpoint.calendar.counts_events else None
    given, errors, df = _printed(data, endpoint, by_events)
    check(sheet, ~(errors > 1e-100), lambda row: f"se = {errors[row]:g} must be above 0.")
    informative = unit * errors if by_events is None else by_events
    estimate, se, free, sized = (
        np.where(rows, data.total(values), np.nan) for values in (given, errors, df, informative)
    )
    for j in range(rows.shape[1]):
        data.shown.update({f"estimate at {j + 1}": estimate[:, j], f"se at {j + 1}": se[:, j]})

    whole = own = Fits(estimate, se, free if "df" in sheet.columns else free * math.inf)
    if is_own := _are_a_stages_own(data):
        whole, sized = own.pooled(), np.cumsum(sized**-2, axis=1) ** -0.5
    elif data.is_stagewise:
        own = whole.gained()

    def contrast(k: int, j: int) -> Contrast:
        data.check_present(rows, [arm := controls + k], j)
        has_fewer = j and sized[arm, j] >= sized[arm, j - 1]
        if has_fewer or np.isnan(own.se[arm, j]):
            row = int(np.argmax((data.group == arm) & (data.stage == j)))
            what = f"se = {errors[row]:g} is no smaller"
            what = "events are no more" if has_fewer and by_events is not None else what
            remedy = "give estimates from all the data so far"
            remedy += ", or set cumulative = false" if data.is_stagewise else ""
            raise sheet.error(row, f"{what} than at the analysis before: {remedy}.")
        return whole.contrast(arm, j, null, endpoint.direction)

    def pieces(j: int, present: Flags) -> dict[int, Piece]:
        """The arms' shared variance is the least that the planned proportions give any of them."""
        arms = controls + np.flatnonzero(present)
        planned, variances = data.variances / data.plan.added[:, j], own.se[arms, j] ** 2
        shared = (variances * planned[0] / (planned[0] + planned[arms])).min()
        return {
            arm - controls: Piece(own.contrast(arm, j, null, endpoint.direction), shared / variance)
            for arm, variance in zip(arms.tolist(), variances.tolist(), strict=True)
        }

    planned = (data.variances / data.plan.sizes[:, 0])[[0, controls]].sum()
    ratios = (
        unit * se[controls:, 0] / (math.sqrt(planned) if by_events is None else sized[controls:, 0])
    )
    if not 1 / 4 < (ratio := np.median(ratios)) < 4:
        raise sheet.error(
            0,
            f"se is {ratio:.2g} times what the design expects: give {units}, in the design's "
            f"units.{endpoint.other_estimates if is_log else ''}",
        )
    if is_log and "estimate" in sheet.used and sheet.spelling("estimate") == "estimate":
        _check_are_logs(sheet, endpoint, given, errors)
    units = units.removeprefix("log ") if "ratio" in sheet.used else units
    data.notes.append(f"The estimates were taken as {units}, each of an arm against the control.")
    variances = sized[controls:] ** 2
    added = Sizes(_added_by(data, variances), 0 * rows, rows)
    sizes = partial(effective_sizes, data, variances)
    found = Records(contrast, sizes, added, None, scale, test="that of the trial's own model")
    return replace(
        found, pieces=pieces, has_increments=not is_own or endpoint.calendar.counts_events
    )


def _printed(data: Dataset, endpoint: Endpoint, by_events: Array | None) -> Fits:
    """By row."""
    sheet, (scale, null, _) = data.sheet, endpoint.of_estimates(data.sheet)
    df = _degrees_of_freedom(sheet)
    if sheet.columns.keys() & {"estimate", "ratio"}:
        return Fits(*_estimates(sheet, scale.measure, null, df), df)
    assert by_events is not None
    data.notes.append("With z and events alone, the estimate is approximate.")
    return Fits(null + _signed_z(sheet, endpoint) * by_events, by_events, df)


def printed_values(data: Dataset, endpoint: Endpoint) -> dict[str, Array]:
    by_events = _se_by_events(data) if endpoint.calendar.counts_events else None
    found = _printed(data, endpoint, by_events)._asdict()
    return {part: row for part, row in found.items() if part != "df" or part in data.sheet.columns}


def _are_a_stages_own(data: Dataset) -> bool:
    """A test of all the data takes only cumulative ones. At the first analysis the two are one."""
    stated = data.sheet.format.cumulative
    if not (data.is_stagewise and data.stage.any()):
        return data.is_stagewise and not stated
    if stated is None:
        raise data.sheet.error(
            None,
            "a combination test must know what each estimate is of. Set cumulative = false if it "
            "is of its own stage's data alone, or true if it is of all the data so far.",
        )
    data.notes.append(
        "The estimates were taken as cumulative, and each stage's own as the gain in their score."
        if stated
        else "Each estimate was taken as its stage's own, and they were pooled by information."
    )
    return not stated


def _degrees_of_freedom(sheet: Sheet) -> Array:
    if "df" not in sheet.columns:
        return np.full(len(sheet.rows), 1e12)
    df = numbers(sheet, "df")
    check(
        sheet,
        df <= 1,
        lambda _: "df must be above 1: give the model's residual degrees of freedom.",
    )
    sheet.notes.append("Each t was carried to z by its p-value, on the df given.")
    return df


def _se_by_events(data: Dataset) -> Array | None:
    """In an event-driven trial, the events are the information."""
    if "events" not in data.sheet.columns:
        return None
    arm, control = data.plan.compare(data.plan.sizes)
    share = (arm / (arm + control))[data.group - data.plan.controls, data.stage]
    data.notes.append(
        "The events, of an arm and the control together, were taken as the information."
    )
    return np.asarray((wholes(data.sheet, "events", 1) * share * (1 - share)) ** -0.5)


def _signed_z(sheet: Sheet, endpoint: Endpoint) -> Array:
    """With the sign of the estimate."""
    sign = sheet.setting("z_sign")
    if sign is None and endpoint.direction < 0:
        raise sheet.error(
            None,
            "a z above 0 may mean benefit or harm. Set z_sign = estimate if it has the sign of the "
            f"{endpoint.log_scale}, as a model prints it, or benefit if above 0 is better.",
        )
    return numbers(sheet, "z") * (endpoint.direction if sign == "benefit" else 1)


def _estimates(sheet: Sheet, measure: str, null: float, df: Array) -> tuple[Array, Array]:
    """With their standard errors, on the log scale for a ratio."""
    part = sheet.choose("estimate", "ratio")
    spelling, is_log = sheet.places[part].spelling, measure.endswith("ratio")
    fitting = ("ratio", word(measure), word(measure).replace("rate", "count"))
    if part == "ratio" and not (is_log and spelling in fitting):
        cause = f"{sheet.heading(part)} is not this design's measure, the {measure}"
        raise sheet.error(None, f"{cause}: give that, or change the design.")

    def scaled(name: str) -> Array:
        values = numbers(sheet, name)
        if part == "ratio":
            check(
                sheet,
                values <= 0,
                lambda _: f"{sheet.heading(name)} is a ratio, so it must be above 0.",
            )
        return np.log(values) if part == "ratio" else values

    estimate, found = scaled(part), {}
    if "se" in sheet.columns:
        found["se"] = numbers(sheet, "se")
        sheet.notes.extend(["se was taken as that of the log ratio."] if part == "ratio" else [])
    if {"lower", "upper"} <= sheet.columns.keys():
        low, high, level = scaled("lower"), scaled("upper"), sheet.setting("confidence")
        found["the interval"] = (high - low) / 2 / stdtrit(df, (1 + level) / 2)
        check(
            sheet,
            ~(np.abs(estimate - (low + high) / 2) < (high - low) / 10),
            lambda _: (
                f"{sheet.heading(part)} is not in the middle of its interval"
                + (
                    ". If it is a ratio, name its column so, as hazard_ratio."
                    if is_log and part != "ratio"
                    else ": check the three."
                )
            ),
        )
        sheet.notes.append(f"The interval was taken as a {100 * level:g}% Wald interval.")
    if "z" in sheet.columns:
        # A test's own z decides. Near zero, it says too little about the standard error.
        z = np.abs(numbers(sheet, "z"))
        usual = next(iter(found.values()), np.nan * z)
        found = {
            "z": np.where(
                (z > 0.5) | np.isnan(usual), np.abs(estimate - null) / z.clip(1e-9), usual
            )
        } | found
    (first, se), *others = found.items() or [("", np.nan * estimate)]
    check(sheet, np.isnan(se), lambda _: "there is no se: add it, or lower and upper, or z.")
    for name, other in others:
        if (np.abs(other - se) > AGREEMENT * se).any():
            raise sheet.error(
                int(np.argmax(np.abs(other / se - 1))),
                f"{first} and {name} give different standard errors: keep one of them, or check "
                "confidence. Beside a ratio, se must be that of its log.",
            )
    return estimate, se


def _added_by(data: Dataset, variances: Array) -> Array:
    """The control is taken to keep pace with the best-measured arm, and the rest is each arm's."""
    squares = data.variances[:, None]
    arm, control = data.plan.compare(squares / data.plan.sizes[:, : variances.shape[1]])
    scale = variances / (control + arm)
    if data.plan.controls == 1:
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
