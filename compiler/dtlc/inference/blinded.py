"""How far a trial has come, over all its groups together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np

from dtlc.errors import DtlcError
from dtlc.inference.went_on import read_went_on
from dtlc.runtime.arrays import Array, Indices
from dtlc.runtime.trial import Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.patients import check_patients
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.data.summaries import CLOSE
from dtlc.trial.data.survival import entries_and_dates
from dtlc.trial.endpoints.catalogue import ESTIMATES, TESTS, form_of, point_out_unused
from dtlc.trial.periods import MOST_PERIODS
from dtlc.trial.row_values import RowValues
from dtlc.trial.spec import Spec


class StageCounts(TypedDict):
    """Of the patients who were recruited in one stage, or in one period of a platform."""

    stage: int
    recruited: int
    with_outcome: int
    missing: int
    events: int | None


class Milestone(TypedDict):
    """In the groups that are open at an analysis. Once some have left, their part is estimated."""

    analysis: int
    unit: str
    planned: int
    reached: int
    is_estimate: bool


@dataclass(frozen=True, kw_only=True)
class PooledFindings:
    """The counts are of the latest outcome that is read."""

    recruited: int
    with_outcome: int
    missing: int
    events: int | None
    stages: list[StageCounts]
    outcome: str | None
    next_analysis: int | None
    """None once the last has its planned size."""
    needed: int
    progress: float
    analyses: list[Milestone]


class RowCounts(NamedTuple):
    """By row. One that is not to be counted has a stage of -1."""

    stage: Indices
    known: Array
    missing: Array
    events: Array | None


class Targets(NamedTuple):
    """By analysis, or by a platform's period."""

    totals: Array
    """The planned size of the groups that are open at it, together."""
    shares: Array
    """[analysis, stage]: the part of that stage's patients who are in those groups."""
    step: Array
    """What the average group adds."""


def _by_period(plan: Trial) -> Targets:
    ends = np.array(plan.periods.ends)
    sizes = np.array(
        [ends, *(np.interp(ends, plan.window(k), (0, *n)) for k, n in enumerate(plan.n))]
    )
    added = np.diff(sizes, prepend=0)
    step = added.sum(axis=0) / np.count_nonzero(added > 1e-6, axis=0)
    return Targets(sizes.sum(axis=0), np.ones((len(ends), MOST_PERIODS)), step)


def _by_analysis(spec: Spec, plan: Trial) -> Targets:
    """The largest arms are taken to go on, and as many as may. Of went_on, only numbers count."""
    rule, layout = spec.rule, spec.groups.layout(plan)
    most = np.array(rule.schedule if rule.schedule and rule.trials == 1 else spec.arms)
    counts = most + np.zeros(rule.analyses, dtype=np.intp)
    for j, kept in enumerate(read_went_on(spec), 1):
        counts[j:] = np.minimum(counts[j:], kept.sum())
        counts[j] = kept.sum()
    places = np.argsort(np.argsort([-row[-1] for row in plan.n], kind="stable"))
    is_open = layout.is_open(places < counts[counts > 0, None])
    added = (is_open @ layout.added)[:, : len(is_open)]
    totals, own = np.diag(is_open @ layout.sizes), np.diag(added)
    return Targets(totals, (added / own).clip(max=1), own / is_open.sum(axis=1))


def pool(spec: Spec, plan: Trial, sheet: Sheet) -> PooledFindings:
    targets = _by_period(plan) if plan.joins else _by_analysis(spec, plan)
    stages = MOST_PERIODS if plan.joins else spec.rule.analyses
    data = Dataset(sheet, spec.groups, Layout(np.ones((1, stages)), 0))
    if sheet.columns.keys() & {"estimate", "ratio", "z"} and form_of(sheet, spec.endpoint) in (
        ESTIMATES,
        TESTS,
    ):
        cause = "a blind report counts patients, and these are estimates"
        raise sheet.error(None, f"{cause}: give a row for each patient.")
    by_name = _values(spec, data)
    counts = {name: _counts(spec, data, own, targets.step) for name, own in by_name.items()}
    point_out_unused(data)
    analyses = [*_milestones(spec, targets, counts)]
    name, last = [*counts.items()][-1]
    dates = by_name[name].dates
    stage = max(0, last.stage.max() if dates is None else len(dates) - 1)
    ahead = [one for one in analyses[stage:] if one["reached"] < one["planned"]]
    rows = [_in_stage(last, j) for j in range(last.stage.max() + 1)]
    return PooledFindings(
        recruited=sum(row["recruited"] for row in rows),
        with_outcome=sum(row["with_outcome"] for row in rows),
        missing=sum(row["missing"] for row in rows),
        events=None if last.events is None else sum(row["events"] or 0 for row in rows),
        stages=rows,
        outcome=name or None,
        next_analysis=ahead[0]["analysis"] if ahead else None,
        needed=ahead[0]["planned"] - ahead[0]["reached"] if ahead else 0,
        progress=ahead[0]["reached"] / ahead[0]["planned"] if ahead else 1.0,
        analyses=analyses,
    )


def _values(spec: Spec, data: Dataset) -> dict[str, RowValues]:
    try:
        return spec.reads.values(data, spec.pace)
    except DtlcError:
        if "n" not in data.sheet.columns:
            raise
    raise data.sheet.error(
        None,
        "the summaries cannot be read, and the reason might give away a group's result: have "
        "someone who may see the arms run this without blind.",
    )


def _milestones(spec: Spec, targets: Targets, counts: dict[str, RowCounts]) -> Iterator[Milestone]:
    for j, (total, shares) in enumerate(zip(targets.totals, targets.shares, strict=True)):
        (name, endpoint), reached = spec.readings[0 if spec.joins else j], 0.0
        if (own := counts.get(name)) is not None:
            is_seen = (own.stage >= 0) & (own.stage <= j)
            amounts = own.events if endpoint.calendar.counts_events else own.known
            reached = np.asarray(amounts)[is_seen] @ shares[own.stage[is_seen]]
        yield {
            "analysis": j + 1,
            "unit": endpoint.unit,
            "planned": round(total),
            "reached": round(reached),
            "is_estimate": bool((shares < 1).any()),
        }


def _in_stage(counts: RowCounts, j: int) -> StageCounts:
    known, missing = (round(one[counts.stage == j].sum()) for one in (counts.known, counts.missing))
    events = None if counts.events is None else round(counts.events[counts.stage == j].sum())
    return {
        "stage": j + 1,
        "recruited": known + missing,
        "with_outcome": known,
        "missing": missing,
        "events": events,
    }


def _counts(spec: Spec, data: Dataset, values: RowValues, step: Array) -> RowCounts:
    """`step` is what one group is planned to add in each stage."""
    columns, sheet = values.columns, data.sheet
    if values.form == "summaries":
        return _summed(data, columns, step)
    if (dates := values.dates) is not None:
        entry, time, event = (columns[part] for part in ("entry", "time", "event"))
        is_in = values.is_read & (entry <= dates[-1])
        is_in &= columns.get("extract", len(dates)) == len(dates)
        is_known = ~np.isnan(time + event)
        events = is_known & (event == 1) & (entry + time <= dates[-1] + values.slack)
        stage = dates.searchsorted(entry)
    else:
        check_patients(values.sheet)
        is_in, is_known = values.is_read | values.is_waiting, ~np.isnan(columns["outcome"])
        events, stage = np.nan_to_num(columns["outcome"]), np.zeros(len(is_in), np.intp)
        if spec.joins and sheet.format.dates:
            entry, _, dates, _ = entries_and_dates(sheet, MOST_PERIODS)
            sheet.used.update(("entry", "dates"))
            is_in, stage = entry <= dates[-1], dates.searchsorted(entry)
        elif not spec.reads.has_cohorts:
            stage = data.stage
    own = events.astype(float) if values.endpoint.has_events else None
    return RowCounts(np.where(is_in, stage, -1), is_known * 1.0, ~is_known * 1.0, own)


def _summed(data: Dataset, columns: dict[str, Array], step: Array) -> RowCounts:
    """With a row for each stage. Totals so far can be taken apart only while no arm has left."""
    sheet, stage = data.sheet, data.stage
    rows, spelling = np.bincount(stage), sheet.places["n"].spelling
    n, events = (np.bincount(stage, columns.get(part, 0 * stage)) for part in ("n", "events"))
    is_cumulative = spelling == "ncumulative" or sheet.format.cumulative
    if is_cumulative is None and spelling not in ("nnew", "samplesizes"):
        each = (n / rows.clip(1))[: len(step)]
        is_far = np.abs(each / step[: len(each)].clip(1) - 1) > CLOSE
        if (is_far[1:] & (np.diff(each) > CLOSE * each[:-1])).any():
            raise sheet.error(
                None,
                "n looks cumulative. Set cumulative = true if the rows are totals so far, or false "
                "if each has its own stage's patients.",
            )
    if is_cumulative and len(set(rows)) > 1:
        raise sheet.error(
            None,
            "totals so far cannot be pooled blind once an arm has left: give each stage's own "
            "patients, and set cumulative = false.",
        )
    if is_cumulative:
        n, events = np.diff(n, prepend=0), np.diff(events, prepend=0)
    own = events.astype(float) if "events" in columns else None
    return RowCounts(np.arange(len(n)), n.astype(float), np.zeros(len(n)), own)
