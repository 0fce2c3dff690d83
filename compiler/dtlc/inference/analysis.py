"""From a plan and its data to the findings, the guarantees and the caveats."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dtlc.errors import DtlcError
from dtlc.guarantees.claims import at_true_level
from dtlc.guarantees.values import Guarantee
from dtlc.inference import against_plan
from dtlc.inference.estimates import Estimator
from dtlc.inference.evidence import was_followed
from dtlc.inference.findings import Caveats, CohortFigures, Findings, arm_numbers
from dtlc.inference.guarantees import on_these_data
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.inference.procedures.planned import Monitor
from dtlc.inference.replay import History, replay
from dtlc.multiplicity.closure import Stepdown
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records, while_open
from dtlc.trial.spec import Spec


class Inference(NamedTuple):
    findings: Findings
    history: History
    guarantees: list[Guarantee]
    """That of the error rate held is first, and that of the intervals last."""
    caveats: Caveats
    monitor: Monitor


def infer(
    spec: Spec, plan: Trial, stepdown: Stepdown, records: Records, is_staged: bool, is_edited: bool
) -> Inference:
    """`is_staged`: the data name their analyses. `is_edited`: the saved boundaries were changed."""
    monitor = procedure_of(spec).start(plan, stepdown, records)
    history = replay(spec, records, monitor)
    look, done, trial = history.looks[-1], len(history.looks), history.trial
    if not is_staged:
        against_plan.check_is_first(plan, monitor.updater.by_size(trial))
    if spec.data.n_to_come and not (monitor.allows_resizing and look.onward.any()):
        raise DtlcError(
            "n_to_come is for a trial that goes on under testing = closed or combination, as only "
            "those keep the error when a size is chosen from the results: remove it."
        )
    estimator = Estimator(spec, history, monitor)
    estimates, (prospects, resizing_for) = estimator.estimates(), estimator.prospects()
    is_final = any(estimates.final_interval)
    claims = guarantees_after(spec, history, monitor, is_final, estimator.is_resized, is_edited)
    bounds = [one.bound.level for one in claims if one.bound and not is_edited]
    superior, recommended = monitor.claims(history)
    n, needed, events_needed = _sizes(spec, history, monitor.to_come(done))
    harms = monitor.harms(history) if spec.sided == 2 else []
    is_fwer = spec.error_rate == "fwer" and monitor.has_one_boundary
    findings = Findings(
        **vars(estimates),
        **vars(prospects),
        **vars(monitor.stagewise()),
        **vars(monitor.by_pair(history, estimates)),
        analysis=done,
        decision="continue" if look.onward.any() else "stop",
        upper=list(trial.upper[:done]),
        upper_planned=list(plan.upper[:done]),
        lower=list(trial.lower[:done]) if spec.has_lower else None,
        intersections=monitor.intersections(),
        upper_by_arm=monitor.upper_by_arm(history),
        z=[[row[j].z if j < len(row) else None for j in range(done)] for row in history.contrasts],
        kept=arm_numbers(look.onward),
        harmful=[one.arm + 1 for one in harms] if spec.sided == 2 else None,
        superior=arm_numbers(superior),
        recommended=arm_numbers(recommended),
        followed=was_followed(history),
        groups=spec.groups.names,
        n=n,
        needed=needed,
        events_needed=events_needed,
        missing=[int(count) for count in history.split(records.added.missing)[0]],
        pipeline=None if records.counted is None else [int(count) for count in history.pipeline],
        fwer_bound=max(bounds, default=None),
        fwer_is_proved=claims[0].has_proof if is_fwer else None,
        trials=monitor.trials(),
        outcome=spec.readings[0 if records.final is None else -1].name or None,
        cohorts=[*_cohorts(history)] or None,
    )
    waiting = np.flatnonzero(look.onward & ~superior).tolist()
    caveats = Caveats(
        is_resized=estimator.is_resized,
        is_hopeless=bool(waiting) and not any(monitor.can_still_win(history, k) for k in waiting),
        harms=harms,
        resized=[*against_plan.resized(spec, history)],
        moved=[*against_plan.moved(spec, history, monitor)],
        shortfalls=[*against_plan.shortfalls(spec, history, monitor)],
        disagreements=[*against_plan.disagreements(spec, history, monitor, findings)],
        no_unbiased=estimator.no_unbiased,
        late_claims=monitor.late_claims(history),
        lacked=monitor.lacked(history),
        resizing_for=resizing_for,
    )
    return Inference(findings, history, claims, caveats, monitor)


def guarantees_after(
    spec: Spec,
    history: History,
    monitor: Monitor,
    is_final: bool,
    is_resized: bool,
    is_edited: bool,
) -> list[Guarantee]:
    """`is_final`: some interval is a stagewise one."""
    interval = monitor.confidence(history, is_final, is_resized)
    claims = [on_these_data(spec, history, one) for one in (*monitor.guarantees(history), interval)]
    claims = [at_true_level(spec, one) for one in claims]
    if is_edited:
        claims[0] = monitor.as_edited(history, claims[0])
    return claims


def _cohorts(history: History) -> Iterator[CohortFigures]:
    """Of the arms at the latest analysis."""
    records, j = history.records, len(history.looks) - 1
    for k in np.flatnonzero(history.looks[j].present).tolist() if j else ():
        if records.cohorts is None:
            return
        counts = records.cohorts(k, j)
        for cohort, contrast in enumerate(counts.contrasts):
            is_known = contrast is not None and not math.isnan(contrast.estimate)
            yield {
                "arm": k + 1,
                "cohort": cohort + 1,
                "n": counts.patients[cohort].astype(int).tolist(),
                "events": counts.events[cohort].astype(int).tolist(),
                "estimate": records.scale.natural(contrast.estimate)
                if contrast and is_known
                else None,
                "z": contrast.z if contrast else None,
            }


def _sizes(
    spec: Spec, history: History, to_come: float | None
) -> tuple[list[int] | None, list[int] | None, int | None]:
    """What each group has, and the patients or the events that the next analysis needs."""
    if (counted := history.records.counted) is None:
        return None, None, None
    layout, done = spec.groups.layout(history.updater.plan), len(history.looks)
    n = [int(np.nanmax(row)) for row in while_open(counted, history.is_open)]
    if not (is_open := layout.is_open(history.looks[-1].onward)).any():
        return n, None, None
    short = layout.sizes[:, done] - np.multiply(n, done != layout.restart)
    if to_come:
        short = layout.added[:, done] * to_come / layout.added[1, done:].sum()
    if spec.calendar.counts_events:
        return n, None, max(1, round(short[is_open].sum()))
    return (
        n,
        [max(1, round(more)) if flag else 0 for flag, more in zip(is_open, short, strict=True)],
        None,
    )
