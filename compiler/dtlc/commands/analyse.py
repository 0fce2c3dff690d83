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
from dtlc.trial.datasets.headings import Headings
from dtlc.trial.datasets.reading import read_sheet
from dtlc.trial.naming import with_names_in


@keeps_inputs
def analyse(file: FilePath | None, data: Any, /, **settings: Any) -> Analysis:
    """Apply the design in a trial file or a saved result to the data so far.

    `data` is the path of a CSV, TSV or .xlsx file, or a data frame. With no file, give None.
    """
    spec = (opened := open_trial(file, settings, "analyse")).spec()
    announce("Reading the data")
    headings = Headings(spec.reads.columns, spec.data)
    sheet = read_sheet(data, spec.groups.names, headings, spec.endpoint.forms[0])
    spec = with_names_in(sheet, spec)
    setup = opened.saved or told_of(spec, on_final_outcome(spec, (0.0,) * spec.arms))
    plan = setup.trial.null
    layout = spec.groups.layout(plan)
    variances = layout.by_group(*spec.sd) ** 2
    dataset = Dataset(sheet, spec.groups, layout, variances, is_stagewise=spec.test.is_stagewise)
    records = spec.reads.records(dataset)
    announce("Analysing")
    is_staged = bool(spec.data.dates or sheet.used & {"stage", "analysis_date"})
    found = infer(spec, plan, setup.stepdown, records, is_staged, opened.has_edited_boundaries)
    return analysis_of(spec, setup, dataset, found, opened.alerts)


analyze = analyse
