"""dtlc analyse."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, overload

from dtlc.commands.opening import Opened, open_trial
from dtlc.errors import DtlcError
from dtlc.files import FilePath, keeps_inputs
from dtlc.inference.analysis import infer
from dtlc.inference.blinded import pool
from dtlc.inference.platform import infer_platform
from dtlc.planning.platform import plan_with_openings, with_openings
from dtlc.progress import announce
from dtlc.results.analysis.open_report import OpenReport, open_report
from dtlc.results.analysis.platform import platform_analysis
from dtlc.results.analysis.result import Analysis
from dtlc.results.analysis.telling import analysis_of
from dtlc.results.check import figures
from dtlc.results.check.checkable import Analysed, with_check
from dtlc.results.check.script import write_check
from dtlc.trial.data.blinding import blind_format
from dtlc.trial.data.dataset import Dataset
from dtlc.trial.data.sheets import Sheet
from dtlc.trial.gathering import read_settings
from dtlc.trial.group_names import with_names_in
from dtlc.trial.periods import TrialPeriods
from dtlc.trial.settings.declaring import warn_unused
from dtlc.trial.settings.readers import yes_or_no
from dtlc.trial.settings.trial_files import TrialFile, open_file
from dtlc.trial.settings.values import Unreadable, shown, word
from dtlc.trial.testing import RESIZING


@overload
def analyse(
    file: FilePath | None, data: Any, /, *, blind: Literal[True], **settings: Any
) -> OpenReport: ...
@overload
def analyse(file: FilePath | None, data: Any, /, **settings: Any) -> Analysis: ...
@keeps_inputs
def analyse(
    file: FilePath | None, data: Any, /, *, blind: bool = False, **settings: Any
) -> Analysis | OpenReport:
    """Apply the design in a trial file or a saved result to the data so far.

    `data` is the path of a text file or a workbook, or a data frame. With no file, give None.
    With `blind`, the result is an open report, in which all the groups are pooled.
    """
    source = open_file(file)
    stated, changes = _apart_from_the_plan(source, settings)
    planned = (opened := open_trial(source, stated, "analyse")).spec()
    warn_unused(
        read_settings([(k, v) for k, v in settings.items() if k != "rule_file"]),
        RESIZING,
        "a real trial is resized with n_to_come",
    )
    spec, is_blind = with_openings(planned, changes), _is_true(blind)
    is_platform = bool(planned.joins or spec.joins)
    announce("Reading the data")
    data_format = blind_format(spec.data) if is_blind else spec.data
    is_dated = is_platform and (bool(spec.data.dates) or not is_blind)
    sheet = spec.reads.sheet(data, spec.groups.names, data_format, is_dated)
    planned, setup = opened.to_analyse(planned)
    spec = spec.at_level(planned.nominal)
    plan = spec.reads.as_analysed(plan_with_openings(setup.trial.null, changes))
    if is_blind:
        warn_unused(
            spec.given, ("reasons", "n_to_come"), "an open report tells nothing of a decision"
        )
        return open_report(spec, sheet, pool(spec, plan, sheet), opened.alerts)

    announce("Analysing")
    spec, is_edited = with_names_in(sheet, spec), opened.has_edited_boundaries
    if is_platform:
        spec = spec.with_upper(plan.upper) if is_edited else spec
        periods = TrialPeriods(spec, sheet, plan)
        arms = infer_platform(spec, plan, periods, is_edited)
        platform = platform_analysis(spec, planned, setup, periods, arms, opened.alerts)
        return _checkable(
            platform, opened, data, partial(figures.with_late_arms, spec, periods, arms)
        )
    tests = spec.comparisons(plan)
    records = spec.read(dataset := Dataset(sheet, spec.groups, tests.layout)).records(tests)
    found = infer(spec, plan, setup.stepdown, records, _is_staged(sheet), is_edited)
    result = analysis_of(spec, setup, dataset, found, opened.alerts)
    checked = figures.with_control if spec.rule.has_control else figures.with_no_control
    return _checkable(result, opened, data, partial(checked, spec, dataset, found))


def _is_staged(sheet: Sheet) -> bool:
    """Whether the data say which analysis they are for."""
    return bool(
        sheet.used & {"stage", "analysis_date"} or ("dates" in sheet.used and sheet.format.dates)
    )


def _checkable(
    result: Analysed, opened: Opened, data: Any, figures_of: Callable[[bool], figures.CheckFigures]
) -> Analysed:
    """The check's figures take time, and are worked out only if it is saved."""
    source = os.path.abspath(data) if isinstance(data, str | os.PathLike) else None

    def write(path: FilePath, inputs: tuple[str, ...]) -> None:
        write_check(figures_of(opened.has_edited_boundaries), source, path, inputs)

    return with_check(result, write)


def _is_true(blind: object) -> bool:
    try:
        return blind is not None and yes_or_no(blind)
    except Unreadable:
        raise DtlcError(f"blind = {shown(blind)} must be true or false.") from None


def _apart_from_the_plan(
    source: TrialFile, settings: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Beside a file's joins, those typed say when the arms did open, and which were added."""
    typed = read_settings([pair for pair in settings.items() if word(pair[0]) in ("joins", "arms")])
    if "joins" not in typed or "joins" not in (saved := read_settings(source.settings)):
        return settings, {}
    if not any((*typed["joins"], *saved["joins"])):
        return settings, {}
    is_added = len(typed["joins"]) != len(saved["joins"])
    changes = {key: value for key, value in typed.items() if key == "joins" or is_added}
    return {key: value for key, value in settings.items() if word(key) not in changes}, changes


analyze = analyse
