"""dtlc evaluate and dtlc simulate: what a trial does under given effects."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dtlc.commands.opening import Opened, open_trial, with_design_of
from dtlc.engines.corrected import NO_CORRECTION
from dtlc.engines.problem import Problem
from dtlc.engines.simulated import trials_of
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.caveats import Caveat
from dtlc.planning.completing import set_up
from dtlc.planning.operating_characteristics import (
    Evaluated,
    assess_evaluation,
    evaluate_setup,
    simulate_setup,
)
from dtlc.planning.setup import Setup
from dtlc.results.caveats import told
from dtlc.results.evaluation import Evaluation
from dtlc.results.outcomes import basis
from dtlc.results.procedures import resizing, words_for
from dtlc.trial.gathering import read_settings
from dtlc.trial.resolving import varied
from dtlc.trial.settings.trial_files import TrialFile, open_file
from dtlc.trial.spec import Spec

SIMULATED_TRIALS = 1_000_000


@keeps_inputs
def evaluate(file: FilePath | None = None, /, **settings: Any) -> Evaluation:
    """Operating characteristics. By default, of the design under the least favourable effects."""
    opened = open_trial(source := open_file(file), settings, "evaluate")
    spec, setup = _planned(opened, source)
    return evaluation(spec, setup, evaluate_setup(spec, setup), "evaluate", opened.alerts)


@keeps_inputs
def simulate(file: FilePath | None = None, /, **settings: Any) -> Evaluation:
    """The same as `evaluate`, by playing `trials` trials from a `seed`.

    If a trial file has `outcomes = approximate`, then `patients` here says only what is drawn.
    """
    opened = open_trial(source := open_file(file), settings, "simulate")
    is_approximate = not source.figures and _in_file(source).get("outcomes") == "approximate"
    asked = opened.spec() if is_approximate else None
    if asked and asked.outcomes.are_patients and not asked.n:
        designed = varied(asked, outcomes="approximate")
        opened = replace(opened, given=with_design_of(opened.given, designed, set_up(designed)))
        spec, setup = _planned(opened, source)
        setup = setup._replace(caveats=(*setup.caveats, Caveat("approximate sizes")))
    else:
        spec, setup = _planned(opened, source)
    found = simulate_setup(spec, setup, trials_of(Problem.of(spec), SIMULATED_TRIALS))
    return evaluation(spec, setup, found, "simulate", opened.alerts)


def _in_file(source: TrialFile) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        return read_settings([*source.settings, *source.defaults])


def _planned(opened: Opened, source: TrialFile) -> tuple[Spec, Setup]:
    """On patients, the design is that of `design`, whatever seed and trials it is played with."""
    spec = designed = opened.spec()
    if spec.outcomes.are_patients and opened.saved is None:
        own = _in_file(source)
        designed = varied(spec, seed=own.get("seed"), trials=own.get("trials"))
    setup = set_up(designed, opened.saved)
    return spec.at_level(setup.nominal), setup._replace(correction=NO_CORRECTION)


def evaluation(
    spec: Spec,
    setup: Setup,
    found: Evaluated,
    command: str,
    opened: Sequence[str] = (),
) -> Evaluation:
    """`opened` are the warnings that were given as the design was opened."""
    power, calendar, caveats = assess_evaluation(spec, setup, found, command == "evaluate")
    alerts, words = [*opened, *told(spec, caveats)], words_for(spec)
    notes = [*told(spec, setup.caveats), *basis(spec), *told(spec, found.caveats)]
    notes.append(words.simulated if found.tally else "")
    notes.append(resizing(found.resize))
    return Evaluation(
        **vars(found.figures),
        **setup.figures(spec),
        **calendar,
        effects=[effect + spec.endpoint.shift for effect in setup.trial.effects],
        early_effects=spec.reads.early_effects(setup.trial),
        fwer_futility_ignored=found.fwer_futility_ignored,
        fdr=found.fdr,
        power_on_patients=power.value if power else None,
        power_on_patients_error=power.error if power else None,
        method=found.method,
        trials=found.tally.trials if found.tally else None,
        standard_errors=found.standard_errors,
        notes=[*dict.fromkeys(filter(None, alerts + notes))],
        _alerts=len(alerts),
        _spec=spec,
        _setup=setup,
        _command=command,
    )
