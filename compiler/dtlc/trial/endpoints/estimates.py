"""The statistician's own estimates, which every endpoint takes."""

import math
from functools import partial

import numpy as np

from dtlc.runtime.arrays import Array
from dtlc.trial.datasets.cells import check
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.datasets.numerals import numbers
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.records import Records, effective_sizes
from dtlc.trial.settings.values import word

PLAUSIBLE = 4
"""Standard errors from the effects that a design expects."""


def read_estimates(data: Dataset, endpoint: Endpoint) -> Records:
    sheet, controls, (scale, null, unit) = data.sheet, data.plan.controls, endpoint.of_estimates()
    cause = "an estimate is of an arm against the control: remove the control's row."
    check(sheet, data.group < controls, lambda _: cause)
    data.check_one_row_each("arm and analysis")
    given, errors, rows = numbers(sheet, "estimate"), numbers(sheet, "se"), data.total(1)
    check(sheet, errors < 1e-100, lambda row: f"se = {errors[row]:g} must be above 0.")
    data.check_present(rows, range(controls, len(rows)), 0)
    estimate, se = (np.where(rows, data.total(values), np.nan) for values in (given, errors))
    for j in range(rows.shape[1]):
        data.shown.update({f"estimate at {j + 1}": estimate[:, j], f"se at {j + 1}": se[:, j]})

    def contrast(k: int, j: int) -> Contrast:
        data.check_present(rows, [arm := controls + k], j)
        check(
            sheet,
            (data.group == arm) & (data.stage == j) & (j > 0) & (errors >= se[arm, j - 1]),
            lambda row: (
                f"se = {errors[row]:g} is no smaller than at the analysis before: give "
                "estimates from all the data so far."
            ),
        )
        return Contrast.of_estimate(estimate[arm, j], se[arm, j], null, endpoint.direction)

    is_log = scale.measure.endswith("ratio")
    units = f"log {scale.measure}s" if is_log else scale.measure.replace(" in", "s in")
    variances, planned = (unit * se[controls:]) ** 2, data.variances / data.plan.sizes[:, 0]
    if not 1 / 16 < (ratio := np.median(variances[:, 0] / planned[[0, controls]].sum())) < 16:
        raise sheet.error(
            0,
            f"se is {ratio**0.5:.2g} times what the design expects: give {units}, in the "
            "design's units.",
        )
    if is_log and word(sheet.heading("estimate")) == "estimate" and given.min() > 0:
        sheet.alerts[:0] = _ratio_warning(endpoint, given, errors)
    data.notes.append(f"The estimates were taken as {units}, each of an arm against the control.")
    added = Sizes(_added_by(data, variances), 0 * rows, rows)
    return Records(contrast, partial(effective_sizes, data, variances), added, None, scale)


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


def _ratio_warning(endpoint: Endpoint, estimates: Array, se: Array) -> list[str]:
    """If their logs are plausible, or no further than they are from what the design expects."""
    ends = sorted((0.0, endpoint.origin + endpoint.direction * (endpoint.target or 0)))
    as_given, as_ratios = (
        (np.abs(logs - logs.clip(ends[0], ends[1])) / se).max()
        for logs in (estimates, np.log(estimates))
    )
    if as_ratios > max(PLAUSIBLE, as_given):
        return []
    return [
        f"estimate = {estimates[0]:g} was read as a log, which makes a ratio of "
        f"{math.exp(min(estimates[0], 700)):.3g}, but it may be the ratio itself. If so, give its "
        "log; if not, name the column log_ratio."
    ]
