"""dtlc analyse."""

from typing import Any

from dtlc.commands.opening import open_trial
from dtlc.files import FilePath, keeps_inputs
from dtlc.inference.inferring import infer
from dtlc.planning.completing import on_final_outcome
from dtlc.progress import announce
from dtlc.reporting.analysis.result import Analysis
from dtlc.reporting.analysis.telling import analysis_of
from dtlc.reporting.caveats import told_of
from dtlc.trial.datasets.dataset import Dataset
from dtlc.trial.gathering import read_settings
from dtlc.trial.naming import with_names_in
from dtlc.trial.settings.declaring import warn_unused
from dtlc.trial.significance import RESIZING


@keeps_inputs
def analyse(file: FilePath | None, data: Any, /, **settings: Any) -> Analysis:
    """Apply the design in a trial file or a saved result to the data so far.

    `data` is the path of a CSV, TSV or .xlsx file, or a data frame. With no file, give None.
    """
    spec = (opened := open_trial(file, settings, "analyse")).spec()
    warn_unused(
        read_settings([(k, v) for k, v in settings.items() if k != "rule_file"]),
        RESIZING,
        "a real trial is resized with n_to_come",
    )
    announce("Reading the data")
    sheet = spec.reads.sheet(data, spec.groups.names, spec.data)
    spec = with_names_in(sheet, spec)
    setup = opened.saved or told_of(spec, on_final_outcome(spec, (0.0,) * spec.arms))
    plan = spec.reads.as_analysed(setup.trial.null)
    layout = spec.groups.layout(plan)
    variances = layout.by_group(*spec.sd) ** 2
    dataset = Dataset(sheet, spec.groups, layout, variances, is_stagewise=spec.test.is_stagewise)
    records = spec.reads.records(dataset, spec.pace)
    announce("Analysing")
    is_staged = bool(spec.data.dates or sheet.used & {"stage", "analysis_date"})
    found = infer(spec, plan, setup.stepdown, records, is_staged, opened.has_edited_boundaries)
    return analysis_of(spec, setup, dataset, found, opened.alerts)


analyze = analyse
