"""Each stage's own test, for a procedure that combines the stages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.datasets.dataset import Dataset, Sizes
from dtlc.trial.endpoints.adjusting import Adjusted
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.records import Piece, Records, of_groups

FEWEST = 10
"""With fewer outcomes than this, a stage's z may be far from normal."""


def with_stages(
    data: Dataset, added: Sizes, tables: list[Array | None], tested: Callable[..., Records]
) -> Records:
    """`tested` takes the data, what each stage adds, and these tables, whose last axis is stages.

    A stage's own test is then the same test, on that stage's part of each.
    """

    def pieces(j: int, present: Flags) -> dict[int, Piece]:
        is_open = data.plan.is_open(present)
        replace(data, excused=frozenset()).check_present(
            added.n, np.flatnonzero(is_open).tolist(), j
        )
        own = (None if table is None else table[..., j : j + 1] for table in tables)
        # The groups that are not in the stage have no patients to divide by.
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = Sizes(*(table[..., j : j + 1] for table in added))
            alone = tested(data.in_stage(j, is_open), sizes, *own)
            shares = _shares(data, alone, is_open)
        return {k: Piece(alone.contrast(k, 0), shares[k]) for k in np.flatnonzero(present).tolist()}

    return replace(tested(data, added, *tables), pieces=pieces)


def with_covariates(
    endpoint: Endpoint, tested: Callable[..., Records], outcome: Array, time: Array | None = None
) -> Callable[..., Records]:
    """As `tested`, with the endpoint's model in place of its test if there are covariates.

    `outcome` and `time` have each row's.
    """
    times = np.ones(len(outcome)) if time is None else time

    def adjusted(data: Dataset, added: Sizes, *tables: Array | None) -> Records:
        records = tested(data, added, *tables)
        if not data.covariates:
            return records
        endpoint.check_adjustable()

        def test(pair: list[int], j: int) -> Contrast:
            check_groups(data, added, pair)
            when = f"at analysis {j + 1}" if data.only_stage is None else f"in {data.stage_name(0)}"
            rows = data.rows_of(pair, j, outcome)
            model = Adjusted(data, endpoint.regression, pair, when)
            return endpoint.adjusted(model, rows, outcome[rows], times[rows])

        contrast = of_groups(data, added, test, endpoint.scale).contrast
        return replace(records, contrast=contrast, scale=endpoint.scale, means=None, variances=None)

    return adjusted


def _shares(data: Dataset, alone: Records, is_open: Flags) -> list[float]:
    variances = data.variances if alone.spreads is None else alone.spreads[:, 0] ** 2
    if np.isnan(variances[is_open]).any():
        variances = data.variances
    arm, control = data.plan.compare(variances / alone.sizes(is_open[:, None])[:, 0])
    return list(np.nan_to_num(control / (arm + control)).tolist())


def check_enough(data: Dataset, count: float, what: str) -> None:
    """`what` there are `count` of. A combination gives a small stage its whole weight."""
    if data.only_stage is not None and count < FEWEST:
        data.flaws.setdefault(
            data.stage_name(0),
            f"In {data.stage_name(0)} there are only {count:.0f} {what}, which is too few for that "
            "stage's z to be normal.",
        )


def check_groups(data: Dataset, added: Sizes, pair: list[int]) -> None:
    group = min(pair, key=lambda group: added.n[group, 0])
    check_enough(data, added.n[group, 0], f"outcomes on {data.groups.names[group]}")
