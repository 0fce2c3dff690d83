"""What the script is told of each kind of trial: its design, its course, and dtlc's figures."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dtlc.events.decisions.by_pairs import as_square
from dtlc.events.decisions.r_conditions import conditions_at
from dtlc.events.rule import Rule
from dtlc.events.rules.reference import has_usual_claims
from dtlc.inference.analysis import Inference
from dtlc.inference.audit import Audit, ErrorCase, crossing_chances
from dtlc.inference.findings import arm_numbers
from dtlc.inference.platform import PlatformFindings
from dtlc.inference.replay import History
from dtlc.results.check.table import TidyColumn, TidyTable, tidy_table
from dtlc.runtime.trial import Trial
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.summaries import are_cumulative
from dtlc.trial.periods import TrialPeriods
from dtlc.trial.spec import Spec

Values = dict[str, Any]
"""For the template, by its own names."""


class CheckFigures(NamedTuple):
    kind: str
    spec: Spec
    table: TidyTable
    is_cumulative: bool
    values: Values


def _model(trial: Trial) -> Values:
    """Separate controls are those of arms that open so far apart that they share none."""
    apart = 2 * max(map(max, trial.controls)) * trial.is_separate
    return {
        "size": [*trial.controls, *trial.n][not trial.has_control :],
        "sd": [*[trial.sd_control] * len(trial.controls), *trial.sd][not trial.has_control :],
        "opens": [trial.opening(k) + k * apart for k in range(len(trial.n))],
    }


def _protocol(rule: Rule) -> Values:
    """A built-in rule's settings, for the script's own statement of it."""
    places = (rule.schedule or (rule.arms * rule.trials,) * rule.analyses)[1:]
    stops = rule.options.get("stop_when", "any" if rule.schedule is None else "all")
    return {"places": [*places, 0], "stops": "each" if rule.trials > 1 else stops}


def _cases(cases: list[ErrorCase]) -> list[Values]:
    """Those of a user's own rule are left out, as the script cannot play it."""
    return [
        {
            "effects": one.trial.effects,
            "has_futility": one.trial.has_futility,
            "rule": _protocol(one.rule),
            "dtlc": one.chance,
            "error": one.error,
        }
        for one in cases
        if one.rule.is_built_in
    ]


def _errors(audit: Audit, level: float | None) -> Values:
    """`level` is that of the saved settings, if their boundaries were edited."""
    trial = audit.trial
    information = [trial.information(k) for k in range(len(trial.n))]
    if not trial.has_control:
        variances = np.square(trial.sd)[:, None] / trial.n
        information = [tuple(1 / (a + b)) for a, b in combinations(variances, 2)]
    lower = trial.lower if trial.has_control else trial.ignoring_futility().lower
    return {
        "model": _model(trial),
        "binds": trial.has_futility and trial.has_control,
        "crossing": crossing_chances(information, trial.upper, lower),
        "level": level or audit.level,
        "is_edited": level is not None,
        "has_level": level is not None or trial.upper[-1] < np.inf,
        "holds_pwer": audit.holds_pwer,
        "cases": _cases([*audit.cases]),
        "is_partial": not all(one.rule.is_built_in for one in audit.cases),
    }


def _course(spec: Spec, found: Inference) -> Values:
    history, findings = found.history, found.findings
    looks, last = history.looks, history.looks[-1]
    own = [
        conditions_at(history.rule, j, arm_numbers(look.present), arm_numbers(look.kept))
        for j, look in enumerate(() if spec.rule.is_built_in else looks, 1)
    ]
    return {
        "upper": history.trial.upper,
        "lower": history.trial.lower,
        "present": np.array([look.present for look in looks]).T,
        "chosen": None if last.was_followed else last.onward,
        "dtlc": {
            "z": findings.z,
            "kept": np.array([look.kept for look in looks]).T,
            "superior": np.isin(range(1, spec.arms + 1), findings.superior),
            "decision": findings.decision,
        },
        "rule": _protocol(spec.rule),
        "own": own,
    }


def _counts(spec: Spec, history: History) -> Iterator[tuple[int, int, float]]:
    """Group, analysis and count, where the analysis reads the outcome that dtlc counted."""
    if (counted := history.records.counted) is not None:
        latest = spec.readings[len(history.looks) - 1]
        for group, j in np.argwhere(history.is_open).tolist():
            if spec.readings[j] == latest:
                yield group + 1, j + 1, counted[group, j]


def with_control(spec: Spec, data: Dataset, found: Inference, is_edited: bool) -> CheckFigures:
    history, findings = found.history, found.findings
    audit, counts = found.monitor.audit(history), [*_counts(spec, history)]
    sizes = [*audit.trial.controls, *audit.trial.n]
    is_own_model = not (audit.is_combined or audit.skipped)
    values = _course(spec, found) | {
        "errors": _errors(audit, spec.alpha if is_edited else None),
        "counts": counts,
        "takes_counts": counts
        and is_own_model
        and all(sizes[g - 1][j - 1] == n for g, j, n in counts),
        "audit": audit,
        "models": [*map(_model, audit.models)],
        # Each set has simulations of its own, so many sets get fewer trials.
        "thinning": max(4, len(audit.sets) // 4) if audit.sets else 1,
        "set_error": 0.5 / findings.trials**0.5 if findings.trials else 1e-6,
        "test": findings.intersection_test,
        "stage_z": findings.stage_z,
        "intersections": findings.intersections,
        "closure_claims": findings.intersections is not None and has_usual_claims(spec.rule),
    }
    return CheckFigures("control", spec, tidy_table(spec, data), are_cumulative(data), values)


def with_late_arms(
    spec: Spec, periods: TrialPeriods, found: PlatformFindings, is_edited: bool
) -> CheckFigures:
    table = tidy_table(spec, periods.whole, has_stages=periods.dates is None)
    columns, arms = dict(table.columns), []
    if periods.entry is not None:
        columns["entry"] = TidyColumn(periods.entry, (periods.sheet.places["entry"].column,))
    for k, course in enumerate(found.arms):
        if (own := course.found) is None:
            continue
        ends = course.stay.ends[: own.history.records.added.n.shape[1]]
        is_beside = (periods.group == 0) & (periods.period >= (course.stay.first or 0))
        if periods.entry is not None:
            is_beside &= periods.entry >= course.stay.opened
        is_apart = is_beside & ~course.stay.rows & (periods.period < ends[-1])
        if is_apart.any():
            columns[f"apart{k + 1}"] = TidyColumn(is_apart.astype(float), ())
        audit = own.monitor.audit(own.history)
        arms.append(
            _course(course.spec, own)
            | {
                "errors": _errors(
                    audit, course.spec.alpha if is_edited and spec.error_rate == "pwer" else None
                )
            }
            | {"arm": k + 1, "first": (course.stay.first or 0) + 1, "ends": ends}
            | {"has_apart": is_apart.any(), "opened": course.stay.opened}
        )
    rule = spec.rule
    error = (found.fwer / found.trials) ** 0.5 if found.trials else 1e-6
    cases = _cases([ErrorCase(found.trial, rule, found.fwer, error)])
    values = {
        "arms": arms,
        "thinning": 1,
        "dates": periods.dates,
        "family": cases and cases[0] | {"rule": _protocol(rule) | {"stops": "each"}},
        "trial": found.trial,
        "model": _model(found.trial),
        "level": spec.alpha if is_edited and spec.error_rate == "fwer" else None,
    }
    return CheckFigures("platform", spec, replace(table, columns=columns), False, values)


def with_no_control(spec: Spec, data: Dataset, found: Inference, is_edited: bool) -> CheckFigures:
    looks, audit = found.history.looks, found.monitor.audit(found.history)
    values = {
        "upper": found.history.trial.upper,
        "lower": found.history.trial.lower,
        "rule": _protocol(spec.rule),
        "present": np.array([look.present for look in looks]).T,
        "z": [as_square(look.z, look.present) for look in looks],
        "left": np.array([look.recommended for look in looks]).T,
        "goes_on": [bool(look.kept.any()) for look in looks],
        "errors": _errors(audit, 2 * spec.alpha if is_edited else None),
    }
    return CheckFigures("pairs", spec, tidy_table(spec, data), are_cumulative(data), values)
