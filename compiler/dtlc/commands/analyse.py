"""dtlc analyse."""

from dataclasses import replace
from typing import Any

import numpy as np

from dtlc.commands.opening import open_trial, plan_figures
from dtlc.compiler.driver import load_pairwise
from dtlc.engines.door import boundary_engine, caution
from dtlc.engines.goals import control_of, design_job
from dtlc.errors import DtlcError
from dtlc.files import FilePath, keeps_inputs
from dtlc.inference import evidence
from dtlc.inference.estimating import Estimator
from dtlc.inference.guaranteeing import guarantees, simulated_trials
from dtlc.inference.history import History, replay
from dtlc.inference.procedures.conditional_error import ClosedTest
from dtlc.inference.updating import Updater
from dtlc.planning.setups import set_up
from dtlc.presentation.phrases import listed
from dtlc.progress import announce
from dtlc.reporting.analysis import departures, verdict
from dtlc.reporting.analysis.paper import Conduct
from dtlc.reporting.analysis.result import Analysis
from dtlc.reporting.wording import describe_course
from dtlc.runtime.arrays import Flags
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Compiled, Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.datasets.account import account, imputations
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.datasets.headings import Headings
from dtlc.trial.datasets.reading import read_sheet
from dtlc.trial.early_data import columns_of, read_both
from dtlc.trial.endpoints.catalogue import read_records
from dtlc.trial.endpoints.records import Records, while_open
from dtlc.trial.naming import with_names_in
from dtlc.trial.spec import Spec


@keeps_inputs
def analyse(file: FilePath | None, data: Any, /, **settings: Any) -> Analysis:
    """Apply the design in a trial file or a saved result to the data so far.

    `data` is the path of a CSV, TSV or .xlsx file, or a data frame. With no file, give None.
    """
    spec = (opened := open_trial(file, settings, "analyse")).spec()
    announce("Reading the data")
    headings = Headings(columns_of(spec), spec.data)
    sheet = read_sheet(data, spec.groups.names, headings, spec.endpoint.forms[0])
    spec = with_names_in(sheet, spec)
    setup = set_up(replace(spec, effects=(0.0,) * spec.arms), opened.saved)
    plan = setup.trial.null
    layout = spec.groups.layout(plan)
    dataset = Dataset(sheet, spec.groups, layout, layout.by_group(*spec.sd) ** 2)
    records = (
        read_records(dataset, spec.endpoint) if spec.early is None else read_both(dataset, spec)
    )
    announce("Analysing")
    updater = replace(_updater(spec, plan), spreads=records.spreads)
    closed = None if setup.stepdown is None else ClosedTest(spec, updater, setup.stepdown)
    history = replay(spec, updater, records, closed)
    if spec.data.n_to_come and not (closed and history.looks[-1].onward.any()):
        raise DtlcError(
            "n_to_come is for a trial that goes on under testing = closed, as only that keeps the "
            "error when a size is chosen from the results: remove it."
        )
    look, done, trial = history.looks[-1], len(history.looks), history.trial
    missing = history.split(records.added.missing)[0]
    harmful, harm = verdict.harm(spec, history)
    estimator = Estimator(spec, history)
    figures = estimator.figures()
    trials, is_final = simulated_trials(spec, history), any(figures["final_interval"])
    claims = guarantees(spec, history, trials, opened.has_edited_boundaries, is_final)
    found_later = list(verdict.found_later(spec, history))
    departed, resized = departures.departures(spec, history), [*departures.resized(spec, history)]
    moved = list(departures.moved_boundaries(spec, history))
    alerts = [*sheet.alerts, *departed, *departures.consequences(spec, history, claims)]
    alerts += departures.unstaged(spec, sheet, history)
    alerts += [*departures.shortfalls(history), *(line for line, turns in moved if turns)]
    departed = [*opened.alerts, *departed, *resized, *(line for line, _ in moved)]
    bounds = [one.bound.level for one in claims if one.bound and not opened.has_edited_boundaries]
    disagreements = dict(verdict.disagreements(spec, history, figures))
    lasts = list(enumerate((history.is_open.sum(axis=1) - 1).tolist()))
    is_fwer = spec.error_rate == "fwer" and closed is None
    lower = list(trial.lower[:done]) if spec.rule.futility and spec.rule.analyses > 1 else None
    in_pipeline = int(history.split(records.added.rows)[1].sum())
    read = account(sheet, spec.groups.names, dataset.shown, in_pipeline)
    return Analysis(
        analysis=done,
        decision="continue" if look.onward.any() else "stop",
        reasons=[
            *harm,
            *verdict.decision(spec, history),
            *found_later,
            *verdict.needs(spec, history),
            *estimator.advice,
            *verdict.ties(spec, history),
            *departures.pipelines(spec, history),
            *resized,
            *imputations(read),
            *(line for line, turns in moved if not turns),
            *disagreements.values(),
        ],
        upper=list(trial.upper[:done]),
        upper_planned=list(plan.upper[:done]),
        lower=lower,
        intersections=None if closed is None else [one.figures() for one in closed.sets],
        upper_by_arm=verdict.deciding_boundaries(history),
        z=[[row[j].z if j < len(row) else None for j in range(done)] for row in history.contrasts],
        kept=_numbers(look.onward),
        harmful=_numbers(harmful) if spec.sided == 2 else None,
        superior=_numbers(verdict.claims(spec, history, "superior")),
        recommended=_numbers(verdict.claims(spec, history, "recommended")),
        followed=evidence.was_followed(history),
        groups=spec.groups.names,
        missing=[int(count) for count in missing],
        pipeline=None if records.counted is None else [int(n) for n in history.pipeline],
        fwer_bound=max(bounds, default=None),
        fwer_is_proved=claims[0].has_proof if is_fwer else None,
        outcome=None if spec.early is None else "early" if records.final is None else "final",
        **_sizes(spec, layout, history),
        **figures,
        plan=plan_figures(spec, setup),
        fingerprint=sheet.fingerprint,
        rows=len(sheet.rows),
        read=read,
        trials=trials,
        notes=[
            *opened.alerts,
            *map(caution, alerts),
            *dataset.notes,
            *sheet.notes,
            *estimator.notes,
            *_missing(spec, list(missing)),
        ],
        _alerts=len(opened.alerts) + len(alerts),
        _spec=spec,
        _guarantees=claims,
        _conduct=Conduct(
            [one.onward.tolist() for one in history.looks],
            departed,
            records.test or spec.endpoint.test_words(),
            [_summary(records, *last) for last in lasts],
            disagreements,
            found_later,
            describe_course(spec, plan.upper, plan.lower),
            plan.has_futility,
        ),
        _curves=[records.survival(*last) for last in lasts if records.survival],
    )


analyze = analyse


def _summary(records: Records, group: int, j: int) -> str:
    """An arm that was dropped on an early outcome may have no final one."""
    has_patients = records.added.n[group, : j + 1].any()
    return records.summary(group, j) if records.summary and has_patients else ""


def _numbers(flags: Flags) -> list[int]:
    return [int(k) + 1 for k in np.flatnonzero(flags)]


def _updater(spec: Spec, plan: Trial) -> Updater:
    """Boundaries that were given hold whatever error they had at the planned sizes."""
    pairwise = load_pairwise(spec.rule)
    control = control_of(spec, pairwise)
    if spec.asked_upper:
        control = replace(control, boundary="obf", fixed=())

    def engine(sized: Trial) -> Compiled:
        return boundary_engine(spec, design_job(spec, sized, updates=True)).rule

    spends = read_shape(control.boundary)[0] in SPENDING
    updater = Updater(pairwise, control, plan, spends, engine)
    if spec.upper is None or spec.is_closed:
        return updater
    as_planned = updater.fitted(plan)
    level = as_planned.error(plan, as_planned.worst(plan))
    if not 1e-9 < level < 0.5:
        raise DtlcError(
            f"upper has an error rate of {level:.2g}, which no analysis can keep: change it."
        )
    return replace(updater, control=replace(updater.control, alpha=level))


def _sizes(spec: Spec, layout: Layout, history: History) -> dict[str, Any]:
    """What each group has, and what it needs for the next analysis."""
    counted, done = history.records.counted, len(history.looks)
    found: dict[str, Any] = {"n": None, "needed": None, "events_needed": None}
    if counted is None:
        return found
    found["n"] = [int(np.nanmax(row)) for row in while_open(counted, history.is_open)]
    is_open = layout.is_open(history.looks[-1].onward)
    if is_open.any():
        short = is_open * (layout.sizes[:, done] - found["n"])
        if spec.data.n_to_come:
            short = (
                is_open * layout.added[:, done] * spec.data.n_to_come / layout.added[1, done:].sum()
            )
        if spec.calendar.counts_events:
            found["events_needed"] = max(1, round(short.sum()))
        else:
            found["needed"] = [
                max(int(flag), round(more)) for flag, more in zip(is_open, short, strict=True)
            ]
    return found


def _missing(spec: Spec, missing: list[float]) -> list[str]:
    counts = [
        f"{count:,.0f} on {name}"
        for name, count in zip(spec.groups.names, missing, strict=True)
        if count
    ]
    return [f"Missing outcomes were left out: {listed(counts)}."] if counts else []
