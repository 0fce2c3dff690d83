"""One file of patients: the selection reads their early outcomes, and later analyses survival."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array, Flags
from dtlc.simulation.layout import Layout
from dtlc.trial.datasets.cells import check
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.datasets.parameters import EARLY_PARTS
from dtlc.trial.datasets.sheets import Sheet, say_once
from dtlc.trial.datasets.survival import Snapshot, entries_and_dates, times_from_entry
from dtlc.trial.endpoints.catalogue import read_records
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.endpoints.endpoint import Endpoint
from dtlc.trial.endpoints.log_rank import LogRank
from dtlc.trial.endpoints.records import CohortCounts, Piece, Records
from dtlc.trial.endpoints.stagewise import FEWEST

LATE = 1.5
"""A selection with this many times its planned size may be a later analysis."""


class Selection(NamedTuple):
    """Flags are by row of the whole sheet."""

    view: Sheet
    """The rows that it reads, with the early outcome in the place of the final one."""
    is_read: Flags
    is_first: Flags
    """Whether the patient is in the first cohort."""
    dates: Array


def selection_in(data: Dataset, interim: Endpoint, delay: float) -> Selection:
    """`delay` is from a patient's entry until their early outcome can count."""
    sheet, is_event = data.sheet, interim.calendar.counts_events
    view = _early_view(sheet, is_event)
    entry, wait, dates, own = entries_and_dates(view, data.analyses)
    is_first = (entry <= dates[0]) & (True if own is None else own == dates[0])
    if "end" in view.columns and not is_event:
        check(view, wait < 0, lambda _: "the early outcome is dated before entry: check both.")
    known_by = entry + (np.nan_to_num(wait, nan=delay) if "end" in view.columns else delay)
    is_read = is_first & (is_event | (known_by <= dates[0] + 1e-9))
    if not is_read.any():
        raise sheet.error(None, "no early outcome was known by the first of dates: check them.")
    parts = {part: part for part in view.places if is_event or part != "analysis_date"}
    view = view.view(parts, np.flatnonzero(is_read).tolist())
    view = view.written(
        dates=sheet.format.dates[:1] if is_event else (),
        event_values=sheet.format.early_event_values,
        no_event_values=sheet.format.early_no_event_values,
    )
    return Selection(view, is_read, is_first, dates)


def read_cohorts(data: Dataset, interim: Endpoint, endpoint: Endpoint, delay: float) -> Records:
    sheet, (view, is_read, is_first, dates) = data.sheet, selection_in(data, interim, delay)
    is_selection, variances = len(dates) == 1, data.variances * 0 + interim.sd[0] ** 2
    first = replace(data, sheet=view, variances=variances, shown=data.shown if is_selection else {})
    with naming_early_settings():
        early = interim.read(first, interim.forms[0])
    mark_used(sheet, view, dates)
    if waiting := np.count_nonzero(is_first & ~is_read):
        cause = "was assessed later" if "end" in view.columns else f"takes {delay:g} months"
        data.notes.append(
            f"The selection leaves out {waiting:,} patients who had entered, as their early "
            f"outcome {cause}. They are in the first cohort."
        )
    if is_selection:
        sheet.left_out.update(view.left_out)
        sheet.leave_out("entered after the last date", np.count_nonzero(~is_first))
        sheet.leave_out("with no early outcome by then", waiting)
        if early.counted is not None and early.counted[0, 0] > LATE * data.plan.sizes[0, 0]:
            doubt = (
                f"the control has {early.counted[0, 0]:.0f} {interim.unit}, and the plan for the "
                f"selection {data.plan.sizes[0, 0]:.0f}. Give the date of the selection first in "
                "dates, and then those of any later analyses."
            )
            if math.isinf(dates[0]):
                raise sheet.error(None, doubt)
            sheet.warn(f"This is taken for the selection, but {doubt}")
        sheet.notes.append("This analysis reads the early outcome, and no final one.")
        return replace(early, spreads=None, pieces=None, flaws=data.flaws)
    with np.errstate(invalid="ignore", divide="ignore"):
        # An arm that left needs no times of survival, and which arms left is not yet known.
        final = read_records(replace(data, excused=frozenset(range(1, len(variances)))), endpoint)
    return Cohorts(data, early, final, dates[0], endpoint).records()


def mark_used(sheet: Sheet, view: Sheet, dates: Array) -> None:
    """Once the early outcome has been read from its view."""
    names = {part: name for name, part in EARLY_PARTS.items()}
    sheet.used.update(names.get(part, part) for part in view.used)
    sheet.used.update(["dates", "entry", "analysis_date", "early_end"] * math.isfinite(dates[0]))


@contextmanager
def naming_early_settings() -> Iterator[None]:
    """The early outcome is read as a final one, whose setting has another name."""
    try:
        yield
    except DtlcError as error:
        raise DtlcError(re.sub(r"\b(no_)?event_values", r"early_\g<0>", str(error))) from None


def check_progression_first(data: Dataset) -> None:
    """A progression-free time cannot pass survival. Most that do are in another unit."""
    sheet = replace(data.sheet, notes=[], alerts=[])
    if sheet.columns.keys().isdisjoint(("time", "end")):
        return
    try:
        views = _early_view(sheet, True), sheet.view({part: part for part in sheet.places})
        early, final = (times_from_entry(view, data.analyses) for view in views)
    except DtlcError:
        return  # Whichever reader needs those columns says what is wrong with them.
    if (is_after := early > final + 0.1).any():
        count = f"{is_after.sum():,} of the patients"
        cause = f"The early time to event is longer than survival for {count}"
        if is_after.mean() > 0.05:
            raise sheet.error(
                int(is_after.argmax()),
                f"{cause.lower()}. If it is not in months, name its column early_time_days or "
                "early_time_weeks; otherwise check both times.",
            )
        data.sheet.alerts.append(f"{cause}, first in row {sheet.rows[is_after.argmax()]}.")


def _early_view(sheet: Sheet, is_event: bool) -> Sheet:
    """With the early outcome in the place of the final one."""
    needed = ("early_time|early_end", "early_event|early_censored") if is_event else ("early",)
    if not all(sheet.columns.keys() & set(parts.split("|")) for parts in needed):
        columns = "early_time and early_event" if is_event else "and early"
        raise sheet.error(
            None,
            f"give a row for each patient, with the columns arm, entry, time, event, {columns}. "
            f"{sheet.headings.advice(sheet.header, ' '.join(needed))}",
        )
    shared = sheet.places.keys() - {*EARLY_PARTS, *EARLY_PARTS.values(), "stage"}
    own = {part: name for name, part in EARLY_PARTS.items() if name in sheet.columns}
    return sheet.view({part: part for part in sheet.places if part in shared} | own)


class Cohorts:
    """The first is all who had entered by the selection, and the second is the rest."""

    def __init__(
        self, data: Dataset, early: Records, final: Records, selection: float, endpoint: Endpoint
    ) -> None:
        self.data, self.interim, self.final, self.selection = data, early, final, selection
        self.null, self.direction = endpoint.origin, endpoint.direction
        self.last = len(final.snapshots) - 1

    def patients(self, j: int, cohort: int) -> Snapshot:
        seen = self.final.snapshots[j]
        return seen.without((seen.entry <= self.selection) == bool(cohort))

    def log_rank(self, k: int, j: int, cohort: int) -> LogRank | None:
        """None if the arm and the control have no event to compare."""
        seen = self.patients(j, cohort)
        if not seen.event[np.isin(seen.group, (0, k + 1))].any():
            return None
        with suppress(DtlcError):
            return LogRank.of(self.data, seen, [k + 1, 0])
        return None

    def tested(self, k: int, j: int, cohort: int) -> LogRank | None:
        """With any covariates. A cohort has no model until it has the events for one."""
        test = self.log_rank(k, j, cohort)
        if test is None or not self.data.covariates:
            return test
        if test.events.sum() < FEWEST:
            note = f"A cohort with under {FEWEST} events has no model, and so a z of 0."
            say_once(self.data.notes, note)
            return None
        when = f"in cohort {cohort + 1} at analysis {j + 1}"
        return test.adjusted(self.data, self.patients(j, cohort), [k + 1, 0], when)

    def pieces(self, i: int, heard: Flags) -> dict[int, Piece]:
        """One that adds no event has a z of 0, which is cautious."""
        (j, cohort), found = divmod(i + 2, 2), {}
        for k in np.flatnonzero(heard).tolist():
            self.data.check_present(self.final.added.n, [k + 1], 0)
            now, before = (self.tested(k, at, cohort) if at else None for at in (j, j - 1))
            new = (now.events.sum() if now else 0) - (before.events.sum() if before else 0)
            piece = now.since(before, self.null, self.direction) if now and new > 0 else None
            arm, control = self.data.plan.sizes[[k + 1, 0], -1]
            nothing = Contrast.of_no_evidence(self.null, self.direction)
            found[k] = (piece or Piece(nothing, arm / (arm + control)))._replace(events=new)
        return found

    def counts(self, k: int, j: int) -> CohortCounts:
        patients, events, pair = np.zeros((2, 2)), np.zeros((2, 2)), [k + 1, 0]
        for cohort, place in np.ndindex(2, 2):
            seen = self.patients(j, cohort)
            own = seen.group == pair[place]
            patients[cohort, place], events[cohort, place] = own.sum(), seen.event[own].sum()
        tests = (self.log_rank(k, j, cohort) for cohort in (0, 1))
        contrasts = [test and test.contrast(self.null, self.direction) for test in tests]
        arm, control = self.data.plan.sizes[pair, -1]
        information = events.sum() * arm * control / (arm + control) ** 2
        # At the margin, the control's part in a score's variance is the arm's share of the events.
        own, others = patients[0] * [math.exp(self.null), 1]
        share = own / (own + others)
        return CohortCounts(patients, events, contrasts, information, share)

    def contrast(self, k: int, j: int) -> Contrast:
        if not j:
            return self.interim.contrast(k, 0)
        self.data.check_present(self.final.added.n, [k + 1], 0)
        return self.final.contrast(k, j)

    def estimate(self, k: int, j: int) -> Contrast:
        """An arm that left at the selection has its first cohort, as far as that was followed."""
        if j:
            return self.final.contrast(k, j)
        with suppress(DtlcError):
            if (test := self.tested(k, self.last, 0)) is not None:
                return test.contrast(self.null, self.direction)
        return Contrast.of_estimate(math.nan, math.nan, self.null, 1)

    def sizes(self, is_open: Flags) -> Array:
        first = self.interim.sizes(is_open[:, :1])
        if is_open.shape[1] == 1:
            return first
        later = is_open.copy()
        later[:, 0] = is_open[:, 1]
        return np.hstack([first, self.final.sizes(later)[:, 1:]])

    def records(self) -> Records:
        final, plan = self.final, self.data.plan
        assert final.counted is not None and final.survival is not None
        counted, seen, curve = final.counted.copy(), self.patients(self.last, 0), final.survival
        counted[:, 0] = np.bincount(seen.group, seen.event, len(counted))
        # An arm that went on has recruited beside the control.
        recruits = np.maximum((final.added.n + final.added.missing)[0], 1e-9)
        paced = Layout(np.outer(plan.sizes[:, -1] / plan.sizes[0, -1], recruits.cumsum()), 1)
        return replace(
            final,
            contrast=self.contrast,
            sizes=self.sizes,
            counted=counted,
            spreads=None,
            survival=lambda group, j: curve(group, j or self.last),
            final=self.estimate,
            pieces=self.pieces,
            cohorts=self.counts,
            paced=paced,
        )
