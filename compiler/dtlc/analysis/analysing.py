"""dtlc analyse."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from dtlc.analysis import verdict
from dtlc.analysis.estimating import Estimator
from dtlc.analysis.history import Flags, History, replay
from dtlc.analysis.observing import observe
from dtlc.analysis.result import Analysis
from dtlc.analysis.updating import Scheme, with_sizes
from dtlc.calendars.course import Layout
from dtlc.datasets.groups import group_names
from dtlc.datasets.sheets import read_sheet
from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.planning.engine import boundary_engine, caution
from dtlc.planning.goals import control_of, design_job
from dtlc.planning.setups import set_up
from dtlc.progress import announce
from dtlc.results.wording import listed
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Trial, read_trial
from dtlc.settings.keywords import Settings
from dtlc.settings.spec import Spec, gather, resolve
from dtlc.settings.trial_files import saved_figures

OF_THE_DATA = {"control", "dates", "rule_file", "seed", "title", "t_boundaries"}
"""Settings that leave a saved design's sizes and boundaries as they are."""


def analyse(file: FilePath | None, data: Any, /, **settings: Unpack[Settings]) -> Analysis:
    """Apply the design in a trial file or a saved result to the data so far.

    `data` is the path of a CSV, TSV or .xlsx file, or a data frame. With no file, give None.
    """
    spec = resolve(gather(file, settings))
    announce("Reading the data")
    sheet = read_sheet(data, group_names(spec))
    plan = _plan(spec, saved_figures(file) if settings.keys() <= OF_THE_DATA else {})
    observed = observe(sheet, spec, plan)
    scheme = _scheme(spec, plan, with_sizes(plan, observed.sizes))
    announce("Analysing")
    history = replay(spec, scheme, observed)
    look, done, trial = history.looks[-1], len(history.looks), history.trial
    alerts = [*verdict.departures(spec, history), *_shortfalls(spec, plan, history)]
    missing = (
        [0] * len(observed.sizes) if observed.missing is None else observed.missing.sum(axis=1)
    )
    estimator = Estimator(spec, scheme, history)
    figures = estimator.figures()
    lower = list(trial.lower[:done]) if spec.rule.futility and spec.rule.analyses > 1 else None
    return Analysis(
        analysis=done,
        decision="continue" if look.kept.any() else "stop",
        reasons=[*verdict.decision(spec, history), *verdict.ties(spec, history)],
        upper=list(trial.upper[:done]),
        lower=lower,
        upper_ahead=list(trial.upper[done:]),
        z=[
            [row[j].z if j < len(row) else None for j in range(done)]
            for row in history.observed.contrasts
        ],
        kept=_numbers(look.kept),
        superior=_numbers(verdict.claims(spec, history, "superior")),
        recommended=_numbers(verdict.claims(spec, history, "recommended")),
        followed=all(one.was_followed for one in history.looks),
        groups=group_names(spec),
        missing=[int(count) for count in missing],
        **_sizes(spec, plan, history),
        **figures,
        fingerprint=sheet.fingerprint,
        rows=len(sheet.rows),
        trials=getattr(scheme.rule.integrator, "trials", None)
        if spec.error_rate == "fwer"
        else None,
        notes=[
            *map(caution, alerts),
            *observed.notes,
            *estimator.notes,
            *_missing(spec, list(missing)),
        ],
        _alerts=len(alerts),
        _spec=spec,
        _source=sheet.source,
    )


analyze = analyse


def _numbers(flags: Flags) -> list[int]:
    return [int(k) + 1 for k in np.flatnonzero(flags)]


def _plan(spec: Spec, saved: Mapping[str, Any]) -> Trial:
    """A saved design stands as it was saved, and is not sought again."""
    nulls = (0.0,) * spec.arms
    saved = saved.get("best", saved)
    if not saved.keys() >= {"n_arms", "n_control", "upper"}:
        return replace(set_up(replace(spec, effects=nulls)).trial, effects=nulls)
    try:
        sizes = saved["n_arms"], saved["n_control"]
        plan = read_trial(
            spec.arms,
            spec.rule.analyses,
            *sizes,
            saved["upper"],
            nulls,
            spec.sd,
            saved.get("lower"),
        )
    except DtlcError as error:
        raise DtlcError(
            f"The saved design does not fit its own settings: save it again. {error}"
        ) from None
    return plan


def _scheme(spec: Spec, plan: Trial, sized: Trial) -> Scheme:
    """Boundaries that were given hold whatever error they had at the planned sizes."""
    free = replace(spec, upper=None, fixed=())
    rule = boundary_engine(free, design_job(free)._replace(trial=sized)).rule
    spends = read_shape(spec.boundary)[0] in SPENDING and spec.upper is None and not spec.fixed
    scheme = Scheme(rule, control_of(free, rule), plan, spends)
    if spec.upper is None:
        return scheme
    level = scheme.error(plan, scheme.worst(plan))
    if not 1e-9 < level < 0.5:
        raise DtlcError(
            f"upper has an error rate of {level:.2g}, which no analysis can keep: change it."
        )
    return replace(scheme, control=replace(scheme.control, alpha=level))


def _sizes(spec: Spec, plan: Trial, history: History) -> dict[str, Any]:
    """What each group has, and what it needs for the next analysis."""
    counted, done = history.observed.counted, len(history.looks)
    found: dict[str, Any] = {"n": None, "needed": None, "events_needed": None}
    if counted is None:
        return found
    found["n"] = [int(np.nanmax(row)) for row in counted]
    layout = Layout.of(plan, spec.rule.trials > 1)
    is_open = layout.is_open(history.looks[-1].kept[None] * 1, 0)[0]
    if is_open.any():
        short = is_open * (layout.sizes[:, done] - found["n"])
        if spec.endpoint.kind == "time-to-event":
            found["events_needed"] = max(1, round(short.sum()))
        else:
            found["needed"] = [
                max(int(flag), round(more)) for flag, more in zip(is_open, short, strict=True)
            ]
    return found


def _shortfalls(spec: Spec, plan: Trial, history: History) -> list[str]:
    if history.trial.upper[-1] == math.inf > plan.upper[-1]:
        return [
            "At these sizes the interim analyses spend all of alpha, so the last can claim nothing."
        ]
    done = len(history.looks)
    shares = [
        history.trial.information(k)[done - 1] / plan.information(k)[done - 1]
        for k in np.flatnonzero(history.looks[-1].present).tolist()
    ]
    if min(shares) < 0.5 or max(shares) > 2:
        share = min(shares) if min(shares) < 0.5 else max(shares)
        return [
            f"Analysis {done} has {share:.0%} of its planned information: check that these are "
            "the right data."
        ]
    return []


def _missing(spec: Spec, missing: list[float]) -> list[str]:
    counts = [
        f"{count:,.0f} on {name}"
        for name, count in zip(group_names(spec), missing, strict=True)
        if count
    ]
    return [f"Missing outcomes were left out: {listed(counts)}."] if counts else []
