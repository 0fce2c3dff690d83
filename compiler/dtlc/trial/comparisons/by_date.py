"""Times to event: an analysis takes the patients as they stood on its date."""

import math
from functools import cache, partial

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Flags
from dtlc.trial.comparisons.hypotheses import Comparisons
from dtlc.trial.comparisons.records import (
    Records,
    Sizes,
    at_the_margin,
    effective_sizes,
    named_test,
    while_open,
)
from dtlc.trial.data.rows import Rows
from dtlc.trial.data.survival import FollowUp
from dtlc.trial.endpoints.contrast import Contrast, Piece
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.log_rank import LogRank, kaplan_meier

RARE = 1e-5


def by_date(rows: FollowUp, endpoint: Endpoint, plan: Comparisons) -> Records:
    sheet, names, hypotheses = rows.source.sheet, plan.groups.names, plan.groups.hypotheses
    seen = [rows.at(j) for j in range(rows.stages)]
    events = np.column_stack([one.by_group(one.outcome) for one in seen])
    recruits = np.column_stack([one.by_group(one.stage == j) for j, one in enumerate(seen)])
    for group in filter(plan.needs_outcomes, np.flatnonzero(recruits[:, 0] == 0).tolist()):
        cause = f"{names[group]} has no patient by the first analysis"
        raise sheet.error(None, f"{cause}: check the dates.")
    in_test, apart = np.add(*plan.compare(events)), {}
    for h, j in np.ndindex(in_test.shape):
        arm, comparator = plan.layout.added[list(hypotheses[h])]
        apart[h, j] = _unmatched(seen[j], *hypotheses[h], (comparator / (arm + comparator)).max())
        # A stage is the gain in a score, so a combination test must keep the same patients.
        if not plan.is_stagewise:
            in_test[h, j] -= seen[j].outcome[apart[h, j]].sum()
    new = np.diff(in_test, prepend=0)

    def no_event(h: int, j: int) -> DtlcError:
        both = " and ".join(names[group] for group in hypotheses[h])
        return sheet.error(None, f"{both} have no new event by analysis {j + 1}: check the dates.")

    @cache
    def tested(h: int, j: int) -> LogRank:
        own = seen[j] if plan.is_stagewise else seen[j].where(~apart[h, j])
        return LogRank.adjusted(plan.select(own, h, f"at analysis {j + 1}"))

    def pieces(j: int, is_tested: Flags) -> dict[int, Piece]:
        found = {}
        for h in np.flatnonzero(is_tested).tolist():
            before = tested(h, j - 1) if j else None
            piece = tested(h, j).since(before, endpoint.origin, endpoint.direction)
            if new[h, j] <= 0 or piece is None:
                raise no_event(h, j)
            stage = plan.select(seen[j], h, f"in stage {j + 1}", is_one_stage=True)
            stage.check_enough(new[h, j], f"new events on {stage.both}")
            found[h] = piece
        return found

    def contrast(h: int, j: int) -> Contrast:
        # Two groups that both do well may have no event yet, while others have some.
        has_none_yet = not in_test[h, j] and events[:, j].any()
        if recruits[hypotheses[h].arm, j] and new[h, j] <= 0 and not has_none_yet:
            raise no_event(h, j)
        arm, comparator = (names[group] for group in hypotheses[h])
        cause = f"{apart[h, j].sum():,} patients entered {comparator} while {arm} took none"
        if apart[h, j].any() and plan.is_stagewise:
            plan.flaws[arm] = f"The groups are not concurrent: {cause}."
        elif apart[h, j].any():
            numbers = [sheet.rows[place] for place in seen[j].place[apart[h, j]]]
            sheet.not_concurrent[arm, comparator, j] = numbers
            sheet.warn(f"By analysis {j + 1}, {cause}. Their test leaves those out.")
        return tested(h, j).contrast(endpoint.origin, endpoint.direction)

    arms, comparators = plan.compare(plan.layout.sizes[:, : rows.stages])
    share = arms / (arms + comparators)
    information = np.maximum.accumulate(in_test.clip(1) * share * (1 - share), axis=1)
    variances = 1 / (information + 1e-3 * np.arange(rows.stages))
    spreads, ones = None, np.ones(events.shape)
    if endpoint.origin:
        spreads = at_the_margin(plan, ones, ones / math.exp(endpoint.origin))
    sizes = partial(effective_sizes, plan, variances)
    if not plan.layout.controls:
        sizes = partial(while_open, events)
    name, notes = named_test(rows, endpoint)
    return Records(
        contrast,
        sizes,
        Sizes(recruits, rows.missing_by_stage(), recruits),
        events,
        endpoint.scale,
        spreads=spreads,
        flaws=plan.flaws,
        is_followed_up=True,
        survival=lambda group, j: kaplan_meier(seen[j].where(seen[j].group == group)),
        test=name,
        summary=lambda group, j: f"in {np.count_nonzero(seen[j].group == group):,} patients",
        pieces=pieces,
        has_increments=True,
        rows=rows,
        shown=rows.shown(),
        notes=notes,
    )


def _unmatched(seen: Rows, arm: int, comparator: int, planned: float) -> Flags:
    """The comparator's patients who entered while the arm took none, beyond what chance explains.

    `planned` is the comparator's share of the two groups.
    """
    entry, is_other = seen.values["entry"], seen.group == comparator
    if not len(entries := np.unique(entry[seen.group == arm])):
        return np.zeros(len(is_other), dtype=bool)
    gap = entries.searchsorted(entry)
    is_between = is_other & ~np.isin(entry, entries)
    runs = np.bincount(gap[is_between], minlength=len(entries) + 1)
    others = np.count_nonzero(is_other) - runs.max()
    share = max(planned, others / (others + np.count_nonzero(seen.group == arm)))
    return np.asarray(is_between & (len(runs) * share ** runs[gap] < RARE))
