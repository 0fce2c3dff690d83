"""From what was inferred to the result, with all its sentences."""

from typing import Any

from dtlc.errors import caution
from dtlc.inference.analysis import Inference
from dtlc.planning.setup import Setup
from dtlc.results.analysis import departures, verdict
from dtlc.results.analysis.paper import Conduct
from dtlc.results.analysis.reasons import Reasons
from dtlc.results.analysis.result import Analysis
from dtlc.results.wording import describe_course, describe_nominal
from dtlc.trial.comparisons.records import Records
from dtlc.trial.data.account import account, imputations
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.spec import Spec


def analysis_of(
    spec: Spec, setup: Setup, data: Dataset, found: Inference, opened: list[str]
) -> Analysis:
    """`opened` are the warnings that were given as the design was opened."""
    findings, history, guarantees, caveats, _ = found
    records, sheet, plan = history.records, data.sheet, history.updater.plan
    read = what_was_read(spec, data, records, int(history.split(records.added.rows)[1].sum()))
    harm, late = [*verdict.harm(spec, found)], [*verdict.late_claims(spec, found)]
    hopeless = [verdict.no_winner(spec, bool(findings.superior))] if caveats.is_hopeless else []
    headlines = [*hopeless, *harm]
    changed = {one.stage - 1 for one in caveats.resized}
    changed |= {findings.analysis} if spec.data.n_to_come else set()
    why = Reasons(spec.data.reasons, dict(departures.departures(spec, history)), changed)
    why.check(findings.analysis)
    departed, imputed = why.explained(), [*imputations(read)]
    resized = [departures.resized(spec, one) for one in caveats.resized]
    moved = {
        line: one.turns for one in caveats.moved if (line := departures.moved(spec, history, one))
    }
    disagreements = {
        one.arm: verdict.disagreement(spec, findings, one) for one in caveats.disagreements
    }
    alerts = [*sheet.alerts, *departed, *why.doubts(), *departures.consequences(spec, found)]
    alerts += [departures.short_of_plan(history, one) for one in caveats.shortfalls]
    alerts += [line for line, turns in moved.items() if turns]
    lasts = list(enumerate((history.is_open.sum(axis=1) - 1).tolist()))
    return Analysis(
        **vars(findings),
        reasons=[
            *headlines,
            *verdict.decision(spec, found),
            *why.remarks(),
            *why.lacking(),
            *late,
            *verdict.needs(spec, found),
            *verdict.ties(spec, history),
            *departures.pipelines(spec, history),
            *resized,
            *imputed,
            *(line for line, turns in moved.items() if not turns),
            *disagreements.values(),
        ],
        departures=why.figures(),
        notes=[
            *opened,
            *map(caution, alerts),
            *data.notes,
            *records.notes,
            *sheet.notes,
            *verdict.left_out(spec, found),
            *filter(None, [describe_nominal(spec, is_analysis=True)]),
        ],
        plan={key: value for key, value in setup.figures(spec).items() if value is not None},
        fingerprint=sheet.fingerprint,
        rows=len(sheet.rows),
        read=read,
        _alerts=len(opened) + len(alerts),
        _headlines=len(headlines),
        _spec=spec,
        _guarantees=guarantees,
        _conduct=Conduct(
            went_on=[look.onward.tolist() for look in history.looks],
            departures=[*opened, *departed, *resized, *why.remarks(), *moved],
            test=records.test or spec.endpoint.test_words(),
            summaries=[_summary(records, *last) for last in lasts],
            disagreements=disagreements,
            claims=verdict.claims(spec, found),
            course=describe_course(spec, plan.upper, plan.lower),
            has_futility=plan.has_futility,
            columns=read["columns"],
            imputations=imputed,
        ),
        _curves=[records.survival(*last) for last in lasts if records.survival],
    )


def what_was_read(spec: Spec, data: Dataset, records: Records, pipeline: int) -> dict[str, Any]:
    rows = records.rows
    assert rows is not None
    # One arm of a platform is read with the rest, whose codes are not its own.
    codes = {} if spec.groups.names != data.groups.names else rows.source.codes
    return account(data.sheet, spec.groups.names, codes | records.shown, pipeline, rows.imputed())


def _summary(records: Records, group: int, j: int) -> str:
    """An arm that was dropped on an early outcome may have no final one."""
    has_patients = records.added.n[group, : j + 1].any()
    return records.summary(group, j) if records.summary and has_patients else ""
