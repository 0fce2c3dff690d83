"""What the statistician's own model prints, which every endpoint takes."""

import numpy as np
from scipy.special import stdtrit

from dtlc.runtime.arrays import Array
from dtlc.simulation.layout import Layout
from dtlc.trial.data.cells import check
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.numerals import numbers, wholes
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.settings.values import word

AGREEMENT = 0.1
"""Figures that should be equal may differ by this share, as they are printed rounded."""


class Estimates(Rows):
    """Each has an `outcome` with its `se`, or else a `z`. It may have `df` and `events` too."""


def read_estimates(data: Dataset, endpoint: Endpoint) -> Estimates:
    sheet = data.sheet
    cause = "an estimate is of an arm against the control: remove the control's row."
    check(sheet, data.group < data.plan.controls, lambda _: cause)
    data.check_one_row_each("arm and analysis")
    return Estimates.of_summaries(data, np.ones(len(data.group)), **_printed(data, endpoint))


def _printed(data: Dataset, endpoint: Endpoint) -> dict[str, Array]:
    sheet, (scale, null, _), found = data.sheet, endpoint.of_estimates(data.sheet), {}
    if endpoint.calendar.counts_events and "events" in sheet.columns:
        found["events"] = wholes(sheet, "events", 1)
        data.notes.append(
            "The events, of an arm and the control together, were taken as the information."
        )
    df = _degrees_of_freedom(sheet)
    if "df" in sheet.columns:
        found["df"] = df
    if sheet.columns.keys().isdisjoint(("estimate", "ratio")):
        data.notes.append("With z and events alone, the estimate is approximate.")
        return found | {"z": _signed_z(sheet, endpoint)}
    estimate, se = _estimates(sheet, scale.measure, null, df)
    check(sheet, ~(se > 1e-100), lambda row: f"se = {se[row]:g} must be above 0.")
    return found | {"outcome": estimate, "se": se}


def se_by_events(rows: Rows, plan: Layout) -> Array | None:
    """In an event-driven trial, the events are the information."""
    if "events" not in rows.values:
        return None
    arm, control = plan.compare(plan.sizes)
    share = (arm / (arm + control))[rows.group - plan.controls, rows.stage]
    return np.asarray((rows.values["events"] * share * (1 - share)) ** -0.5)


def with_errors(rows: Rows, plan: Layout, null: float) -> tuple[Array, Array]:
    """Each row's estimate, and its standard error."""
    if "z" not in rows.values:
        return rows.outcome, rows.values["se"]
    se = se_by_events(rows, plan)
    assert se is not None
    return null + rows.values["z"] * se, se


def printed_values(data: Dataset, endpoint: Endpoint) -> dict[str, Array]:
    rows = read_estimates(data, endpoint)
    estimate, se = with_errors(rows, data.plan, endpoint.of_estimates(data.sheet)[1])
    df = {"df": rows.values["df"]} if "df" in rows.values else {}
    return {"estimate": estimate, "se": se, **df}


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
