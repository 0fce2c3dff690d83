"""dtlc report."""

import warnings
from dataclasses import replace
from typing import Any, Literal, overload

from dtlc.codegen.driver import check_choice
from dtlc.commands.compare import compare_designs
from dtlc.commands.design import design_opened, open_design
from dtlc.commands.evaluate import evaluation
from dtlc.commands.opening import open_trial
from dtlc.errors import DtlcError, caution
from dtlc.files import FilePath, keeps_inputs
from dtlc.inference.rehearsal import rehearse
from dtlc.planning.curves import Curves, compute_curves
from dtlc.planning.operating_characteristics import evaluate_setup, simulate_setup
from dtlc.planning.setup import Setup
from dtlc.planning.true_power import batch_for, brief_trials
from dtlc.presentation.phrases import z_value
from dtlc.results.design import Design
from dtlc.results.evaluation import Evaluation
from dtlc.results.plan.result import AnalysisPlan
from dtlc.results.protocol import sample_size_words
from dtlc.results.report import Report
from dtlc.results.trials import alerts_of, setup_of, spec_of
from dtlc.trial.endpoints.normal import UNADJUSTED
from dtlc.trial.settings.declaring import warn_unused
from dtlc.trial.settings.values import word
from dtlc.trial.spec import Spec

CHECK_TRIALS = 200_000
KINDS = ("design", "plan")
OF_THE_RUN = ("dates", "opens", "went_on", "reasons", "n_to_come")


@overload
def report(
    file: FilePath | None = None, /, *, kind: Literal["plan"], **settings: Any
) -> AnalysisPlan: ...
@overload
def report(file: FilePath | None = None, /, **settings: Any) -> Report: ...
@keeps_inputs
def report(
    file: FilePath | None = None, /, *, kind: str = "design", **settings: Any
) -> Report | AnalysisPlan:
    """Design the trial, compare it, check it by simulation, and draw it.

    With `kind="plan"`, write the statistical sections of its analysis plan instead.
    """
    check_choice("kind", word(kind), KINDS)
    return _plan(file, settings) if word(kind) == "plan" else _design_report(file, settings)


def _plan(file: FilePath | None, settings: dict[str, Any]) -> AnalysisPlan:
    """It opens the trial, and finds its sizes and boundaries, just as an analysis does."""
    opened = open_trial(file, settings, "analyse")
    warn_unused(opened.given, OF_THE_RUN, "a plan is made before the trial runs")
    given = {key: value for key, value in opened.given.items() if key not in OF_THE_RUN}
    opened = replace(opened, given=given)
    spec, setup = opened.to_analyse(opened.spec())
    for reading in spec.readings if spec.data.covariates else ():
        reading.endpoint.check_adjustable()
    plan = spec.reads.as_analysed(setup.trial.null)
    rehearsal = rehearse(spec, plan, setup.stepdown, opened.has_edited_boundaries)
    assumes_baseline = any(reading.endpoint.assumes_baseline for reading in spec.readings)
    alerts = [caution(UNADJUSTED)] if assumes_baseline and not spec.data.covariates else []
    is_saved = opened.saved is not None
    if spec.n is None and not opened.has_edited_boundaries:
        design = design_opened(opened.spec(), opened)
        is_same = design.n_arms == setup.figures(spec)["n_arms"]
        if is_same and [*map(z_value, design.upper)] == [*map(z_value, plan.upper)]:
            words = sample_size_words(design)
            return AnalysisPlan(
                design, setup, rehearsal, words, alerts + alerts_of(design), is_saved
            )
    setup = setup._replace(trial=spec.reads.with_true_effects(setup.trial.null, False))
    trial = evaluation(spec, setup, evaluate_setup(spec, setup), "evaluate")
    # Its calendar would be that of a trial in which no arm works.
    trial = replace(trial, recruited=None)
    return AnalysisPlan(trial, setup, rehearsal, "", alerts + opened.alerts, is_saved)


def _design_report(file: FilePath | None, settings: dict[str, Any]) -> Report:
    spec = (opened := open_design(file, settings, "report")).spec()
    design = design_opened(spec, opened)
    try:
        comparison = compare_designs(opened, design)
    except DtlcError as error:
        comparison = None
        caution(f"The alternative designs are left out. {error}")
    spec, lfc = spec_of(design), setup_of(design)
    setups = lfc, lfc.with_effects((0.0,) * spec.arms)
    batch = batch_for(spec.on_patients, lfc.trial)
    if design.standard_errors:
        # Patients were simulated for the design itself.
        batch = brief_trials(spec, lfc.trial, batch)
    ways = {"Simulated patients": (spec.on_patients, batch)} if batch else {}
    if not (batch and spec.outcomes.are_patients):
        ways = {"Simulated statistics": (spec.approximate, CHECK_TRIALS)} | ways
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Recruitment is over")
        checks = {label: [_simulated(*way, s) for s in setups] for label, way in ways.items()}
    return Report(design, comparison, curves_of(design), checks)


def _simulated(spec: Spec, trials: int, setup: Setup) -> Evaluation:
    found = simulate_setup(spec, setup, spec.trials or trials, is_check=True)
    return evaluation(spec, setup, found, "simulate")


def curves_of(design: Design) -> Curves:
    return compute_curves(spec_of(design), setup_of(design), design.fwer_max_effects or ())
