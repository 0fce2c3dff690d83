"""Hold a trial as it ran against its plan, and its intervals against its decisions."""

import math
from collections.abc import Iterator

import numpy as np

from dtlc.errors import DtlcError
from dtlc.inference import evidence
from dtlc.inference.findings import Bounds, Disagreement, Findings, Moved, Resized, Shortfall
from dtlc.inference.procedures.planned import Monitor
from dtlc.inference.replay import History
from dtlc.inference.went_on import ENDED
from dtlc.runtime.arrays import Array
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec


def resized(spec: Spec, history: History) -> Iterator[Resized]:
    planned = spec.groups.layout(history.updater.plan).added
    is_counted = history.records.counted is not None and not spec.calendar.counts_events
    for j, shares in enumerate(evidence.shares_of_plan(spec, history).T):
        groups = np.flatnonzero(history.is_open[:, j])
        seen, plan = (shares * planned[:, j])[groups], planned[groups, j]
        share = float(seen.sum() / plan.sum())
        if not is_counted or not np.allclose(seen, seen.round(), 0, 1e-6):
            if abs(share - 1) > evidence.RESIZED:
                yield Resized(j + 1, share, [])
        elif np.abs(shares[groups] - 1).max() > evidence.RESIZED:
            yield Resized(j + 1, share, [*zip(groups.tolist(), seen, plan, strict=True)])


def moved(spec: Spec, history: History, monitor: Monitor) -> Iterator[Moved]:
    pairs = zip(history.looks, history.trial.upper, history.updater.plan.upper, strict=False)
    for j, (look, used, planned) in enumerate(pairs, start=1):
        harmed, as_planned = (look.tested & (look.z < -abs(u)) for u in (used, planned))
        turns = monitor.turns(look, used, planned)
        turns |= spec.sided == 2 and bool((harmed != as_planned).any())
        if used != planned or turns:
            yield Moved(j, used, planned, turns, as_planned)


def check_is_first(plan: Trial, seen: Trial) -> None:
    """Data that name no analysis are taken as the first, if that is the nearest in size."""
    share = np.mean([seen.information(k)[0] / plan.information(k)[0] for k in range(len(plan.n))])
    one, *later = plan.information(0)
    if later and 2 * share > 1 + (2 if plan.selections else later[0] / one):
        raise DtlcError(
            f"The data name no analysis, and have {share:.0%} of the information planned for the "
            "first. Add a column stage, with 1 in every row if this is the first; for a time to "
            "event, set dates."
        )


def _information(spec: Spec, trial: Trial) -> Array:
    """By [hypothesis, analysis]."""
    own = np.array([trial.information(k) for k in range(spec.arms)])
    if trial.has_control:
        return own
    return np.array([2 / (1 / own[k] + 1 / own[m]) for k, m in spec.groups.hypotheses])


def shortfalls(spec: Spec, history: History, monitor: Monitor) -> Iterator[Shortfall]:
    plan, done = history.updater.plan, len(history.looks)
    trial = history.updater.by_size(history.trial)
    if trial.upper[-1] == math.inf > plan.upper[-1]:
        yield Shortfall("alpha spent")
        return
    tested = history.looks[-1].tested
    seen, planned = (_information(spec, one)[tested, :done] for one in (trial, plan))
    shares = (seen / planned)[:, -1]
    if shares.min() < 0.5:
        yield Shortfall("analysis", shares.min())
    elif shares.max() > 2 and (done == 1 or not monitor.allows_resizing):
        yield Shortfall("analysis", shares.max())
    elif (
        done > 1 + plan.selections
        and (share := (np.diff(seen) / np.diff(planned))[:, -1].max()) <= ENDED
    ):
        yield Shortfall("stage", share)


def disagreements(
    spec: Spec, history: History, monitor: Monitor, found: Findings
) -> Iterator[Disagreement]:
    late = monitor.late_claims(history)
    went_on = [one.arm for one in late if one.analysis < len(history.contrasts[one.arm])]
    for k, row in enumerate(history.contrasts):
        is_superior = k + 1 in found.superior
        if (p := found.final_p[k]) is not None:
            if (
                p <= spec.sided * history.updater.control.alpha
                and not is_superior
                and row[-1].z > 0
            ):
                yield Disagreement(k, "final p", "other arms")
            continue
        if None in (intervals := (found.interval[k], found.simultaneous_interval[k])):
            continue
        alone, jointly = (shows_benefit(spec, found, ends) for ends in intervals)
        cause = monitor.cause(history, k, is_superior)
        if k in went_on and not jointly:
            yield Disagreement(k, "simultaneous interval", "found earlier")
        elif is_superior != alone:
            yield Disagreement(k, "interval", cause)
        elif is_superior and not jointly:
            cause = cause if spec.error_rate == "fwer" else "one at a time"
            yield Disagreement(k, "simultaneous interval", cause)


def shows_benefit(spec: Spec, found: Findings, interval: Bounds) -> bool:
    ends = interval or [found.null_value]
    return all(spec.endpoint.direction * (end - found.null_value) > 0 for end in ends)
