"""Data with an early outcome: the interim analyses read it, and the last reads the final one."""

import math
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.cohort_data import naming_early_settings
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.endpoints.catalogue import read_records
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.records import Records


def early_view(data: Dataset) -> tuple[Sheet, bool]:
    """With the early outcome in the place of the final one, and whether that is to be read too."""
    sheet = data.sheet
    is_over = "early" in sheet.columns and data.stage.max() == data.analyses - 1
    if "early" not in sheet.columns or (is_over and "outcome" not in sheet.columns):
        raise sheet.error(
            None,
            "with an early outcome, give a row for each patient, with the columns stage, early "
            f"and outcome. {sheet.headings.advice(sheet.header, 'early outcome')}",
        )
    view = replace(
        sheet,
        places=sheet.places | {"outcome": sheet.places["early"]},
        columns=sheet.columns | {"outcome": sheet.columns["early"]},
        used=set(sheet.used),
        left_out=sheet.left_out.copy() if is_over else sheet.left_out,
    )
    if values := sheet.format.early_event_values:
        view = view.written(event_values=values, no_event_values=sheet.format.early_no_event_values)
    return view, bool(is_over)


def read_both(data: Dataset, interim: Endpoint, endpoint: Endpoint) -> Records:
    sheet, last, controls = data.sheet, data.analyses - 1, data.plan.controls
    view, is_over = early_view(data)
    variances = data.variances * 0 + interim.sd[0] ** 2
    own = replace(data, sheet=view, variances=variances, shown={} if is_over else data.shown)
    with naming_early_settings() if sheet.format.early_event_values else nullcontext():
        early = interim.read(own, "outcome")
    sheet.used.update(view.used - {"outcome"}, ["early"])
    if not is_over:
        sheet.notes.append("This analysis reads the early outcome, and no final one.")
        return replace(early, spreads=None, pieces=None)
    with np.errstate(invalid="ignore", divide="ignore"):
        # An arm that left needs no final outcomes, and which arms left is not yet known.
        excused = frozenset(range(controls, len(data.variances)))
        final = read_records(replace(data, excused=excused), endpoint)

    has_left = (data.total(1)[:, last] == 0) | (final.added.n[:, 0] == 0)

    def contrast(k: int, j: int) -> Contrast:
        for stage in (0, last) if j == last else ():
            data.check_present(final.added.n, [controls + k], stage)
        return (final if j == last else early).contrast(k, j)

    def estimate(k: int, j: int) -> Contrast:
        """An arm that left may have too few final outcomes."""
        with suppress(DtlcError):
            if final.added.n[[k % controls, controls + k], : j + 1].sum(axis=1).min() > 1:
                return final.contrast(k, j)
        return Contrast.of_estimate(math.nan, math.nan, endpoint.origin, 1)

    def sizes(is_open: Flags) -> Array:
        return np.where(has_left[:, None], early.sizes(is_open), final.sizes(is_open))

    return replace(final, contrast=contrast, sizes=sizes, final=estimate)
