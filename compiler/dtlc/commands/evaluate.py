"""dtlc evaluate and dtlc simulate: what a trial does under given effects."""

from collections.abc import Mapping, Sequence
from typing import Any

from dtlc.commands.opening import open_trial
from dtlc.engines.problem import Problem
from dtlc.engines.simulated import trials_of
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.caveats import Caveat
from dtlc.planning.completing import set_up
from dtlc.planning.evaluating import Evaluated, assess_evaluation, evaluate_setup, simulate_setup
from dtlc.planning.setup import Setup
from dtlc.reporting.caveats import told
from dtlc.reporting.evaluation import Evaluation
from dtlc.reporting.outcomes import basis
from dtlc.reporting.pairs.designs import PairEvaluation
from dtlc.reporting.procedures import resizing, words_for
from dtlc.trial.settings.trial_files import open_file
from dtlc.trial.spec import Spec

SIMULATED_TRIALS = 1_000_000


@keeps_inputs
def evaluate(file: FilePath | None = None, /, **settings: Any) -> Evaluation:
    """Operating characteristics. By default, of the design under the least favourable effects."""
    spec = (opened := open_trial(file, settings, "evaluate")).spec()
    setup = set_up(spec, opened.saved)
    return evaluation(spec, setup, evaluate_setup(spec, setup), "evaluate", opened.alerts)


@keeps_inputs
def simulate(file: FilePath | None = None, /, **settings: Any) -> Evaluation:
    """The same as `evaluate`, by playing `trials` trials from a `seed`.

    `outcomes` in a trial file is part of its design. Given here, it says only what is drawn.
    """
    opened = open_trial(source := open_file(file), settings, "simulate")
    spec, pinned, is_approximate = opened.spec(), {}, False
    if not spec.outcomes.are_patients or spec.n is not None:
        setup = set_up(spec, opened.saved)
    else:
        was_designed = dict(source.settings).get("outcomes") == "patients" and opened.saved
        is_designed = source.figures.get("command") != "simulate" and (
            was_designed or (file is not None and "outcomes" not in settings)
        )
        is_approximate = not (is_designed or spec.endpoint.needs_patients)
        setup = set_up(spec.approximate if is_approximate else spec, opened.saved)
        # Once saved as the other kind of file, it would be read with the other sizes.
        pinned = _pinned(spec, setup)
        if is_approximate:
            setup = setup._replace(caveats=(*setup.caveats, Caveat("approximate sizes")))
    found = simulate_setup(spec, setup, trials_of(Problem.of(spec), SIMULATED_TRIALS))
    settings = {**spec.given, **({} if is_approximate else pinned)}
    return evaluation(spec, setup, found, "simulate", opened.alerts, settings, pinned)


def _pinned(spec: Spec, setup: Setup) -> dict[str, tuple[float, ...]]:
    """The settings that give this setup with no design."""
    n = tuple(setup.n if spec.reads.early_n else setup.n[:1])
    if spec.effects or (spec.groups.are_equal and not spec.joins):
        return {"n": n}
    sign = spec.endpoint.typed_sign
    effects = tuple(sign * (effect + spec.endpoint.shift) for effect in setup.trial.effects)
    return {"n": n, "effects": effects}


def evaluation(
    spec: Spec,
    setup: Setup,
    found: Evaluated,
    command: str,
    opened: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    pinned: Mapping[str, Any] | None = None,
) -> Evaluation:
    """`opened` are the warnings that were given as the design was opened."""
    power, calendar, caveats = assess_evaluation(spec, setup.trial, found, command == "evaluate")
    alerts, words = [*opened, *told(spec, caveats)], words_for(spec)
    notes = [*told(spec, setup.caveats), *basis(spec), *told(spec, found.caveats)]
    notes.append(words.simulated if found.tally else "")
    notes.append(resizing(found.resize))
    kind = Evaluation if spec.rule.has_control else PairEvaluation
    return kind(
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
        _settings=settings or spec.given,
        _pinned=pinned or {},
    )
