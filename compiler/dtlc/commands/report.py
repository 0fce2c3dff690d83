"""dtlc report."""

import warnings
from typing import Any

from dtlc.commands.compare import compare_designs
from dtlc.commands.design import design_opened, open_design
from dtlc.commands.evaluate import evaluation
from dtlc.engines.problem import Problem
from dtlc.engines.simulated import trials_of
from dtlc.errors import DtlcError, caution
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.curves import Curves, compute_curves
from dtlc.planning.evaluating import simulate_setup
from dtlc.planning.setup import Setup
from dtlc.reporting.design import Design
from dtlc.reporting.evaluation import Evaluation
from dtlc.reporting.outcomes import drawn
from dtlc.reporting.pairs.report import PairReport
from dtlc.reporting.report import Report
from dtlc.reporting.trials import setup_of, spec_of
from dtlc.trial.spec import Spec

CHECK_TRIALS = 200_000


@keeps_inputs
def report(file: FilePath | None = None, /, **settings: Any) -> Report:
    """Design the trial, compare it, check it by simulation, and draw it."""
    spec = (opened := open_design(file, settings, "report")).spec()
    design = design_opened(spec, opened)
    try:
        comparison = compare_designs(opened, design)
    except DtlcError as error:
        comparison = None
        caution(f"The alternative designs are left out. {error}")
    setups = setup_of(design), setup_of(design).with_effects((0.0,) * spec.arms)
    ways = {f"Simulated {drawn(spec)}": spec}
    is_affordable = spec.endpoint.can_report_on(setups[0].trial.smallest, design.max_n)
    if is_affordable and spec.can_draw_patients:
        ways["Simulated patients"] = spec.on_patients
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On the patients' own outcomes|Recruitment is over")
        checks = {label: [_simulated(way, s) for s in setups] for label, way in ways.items()}
    kind = Report if spec.rule.has_control else PairReport
    return kind(design, comparison, curves_of(design), checks)


def _simulated(spec: Spec, setup: Setup) -> Evaluation:
    found = simulate_setup(spec, setup, trials_of(Problem.of(spec), CHECK_TRIALS), may_resize=False)
    return evaluation(spec, setup, found, "simulate")


def curves_of(design: Design) -> Curves:
    return compute_curves(spec_of(design), setup_of(design), design.fwer_max_effects or ())
