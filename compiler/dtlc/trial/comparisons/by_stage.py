"""Outcomes that are final once they are seen: an analysis takes the rows of the stages so far."""

from dataclasses import replace
from functools import partial

import numpy as np

from dtlc.runtime.arrays import Array, Flags
from dtlc.trial.comparisons.hypotheses import Comparisons
from dtlc.trial.comparisons.records import Records, Sizes, at_the_margin, named_test, while_open
from dtlc.trial.data.rows import Rows
from dtlc.trial.endpoints.contrast import Contrast, Piece
from dtlc.trial.endpoints.endpoint import Endpoint, GroupFigures


def by_stage(rows: Rows, endpoint: Endpoint, plan: Comparisons) -> Records:
    n, covariates = rows.by_stage(rows.n), rows.source.covariates
    added = Sizes(n, rows.by_stage(rows.missing), rows.by_stage(1 - rows.missing))
    plan.check_present(rows, n, filter(plan.needs_outcomes, range(rows.groups)), 0)

    def describe(seen: Rows) -> GroupFigures:
        # A group that has left has no patients to divide by.
        with np.errstate(invalid="ignore", divide="ignore"):
            own = endpoint.describe_groups(seen, plan.variances)
        if own.at_margin is None:
            return own
        return own._replace(sd=at_the_margin(plan, *own.at_margin))

    def contrast(h: int, j: int) -> Contrast:
        plan.check_present(rows, n, filter(plan.needs_outcomes, plan.groups.hypotheses[h]), j)
        return endpoint.contrast(plan.select(rows.at(j), h, f"at analysis {j + 1}"))

    def pieces(j: int, is_tested: Flags) -> dict[int, Piece]:
        plan.check_present(rows, n, groups := plan.groups_in(is_tested), j)
        alone = rows.where(rows.stage == j).at(j)
        shares = _shares(plan, describe(alone), groups)
        return {
            h: Piece(endpoint.contrast(plan.select(alone, h, f"in stage {j + 1}", True)), shares[h])
            for h in np.flatnonzero(is_tested).tolist()
        }

    figures = [describe(rows.at(j)) for j in range(rows.stages)]
    sizes = np.column_stack([one.size for one in figures])
    name, notes = named_test(rows, endpoint)
    records = Records(
        contrast,
        partial(while_open, sizes),
        added,
        n.cumsum(axis=1),
        endpoint.tested_scale(rows.source.sheet.format),
        spreads=_table([one.sd for one in figures]),
        flaws=plan.flaws,
        test=endpoint.qualified(name, rows),
        summary=lambda group, j: figures[j].summaries[group],
        pieces=pieces,
        rows=rows,
        shown=endpoint.shown_of(rows),
        notes=notes,
    )
    if covariates or rows.is_stratified:
        return records
    means, variances = [one.mean for one in figures], [one.variance for one in figures]
    return replace(records, means=_table(means), variances=_table(variances))


def _table(by_analysis: list[Array | None]) -> Array | None:
    known = [column for column in by_analysis if column is not None]
    return np.column_stack(known) if known else None


def _shares(plan: Comparisons, stage: GroupFigures, groups: list[int]) -> list[float]:
    """For each hypothesis: the comparator's part of the variance of their difference."""
    variances = plan.variances
    if stage.sd is not None and not np.isnan(stage.sd[groups]).any():
        variances = stage.sd**2
    with np.errstate(invalid="ignore", divide="ignore"):
        arm, comparator = plan.compare(variances / stage.size)
        return list(np.nan_to_num(comparator / (arm + comparator)).tolist())
