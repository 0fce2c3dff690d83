"""dtlc design, and what the commands that start from a design share with it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dtlc.commands.opening import Opened, open_trial
from dtlc.engines.door import SIMULATION
from dtlc.errors import DtlcError, caution, collected
from dtlc.files import FilePath, keeps_inputs
from dtlc.guarantees.values import Basis
from dtlc.planning.design import SavedSize, find_design
from dtlc.planning.design_figures import assess
from dtlc.results.caveats import told
from dtlc.results.design import Design
from dtlc.results.guarantees import statement
from dtlc.results.outcomes import basis
from dtlc.results.trials import setup_of
from dtlc.trial.gathering import names_under
from dtlc.trial.settings.declaring import Topic, warn_unused
from dtlc.trial.settings.trial_files import TrialFile
from dtlc.trial.spec import Spec


@keeps_inputs
def design(file: FilePath | None = None, /, **settings: Any) -> Design:
    """Find the boundaries and the smallest sample size, from a trial file and keywords."""
    opened = open_design(file, settings, "design")
    return design_opened(opened.spec(), opened)


def open_design(
    file: FilePath | TrialFile | None, settings: Mapping[str, Any], command: str
) -> Opened:
    opened, reason = open_trial(file, settings, command), "a design finds its own sizes"
    unused = names_under(Topic.GIVEN, command)
    warn_unused(opened.given, unused, f"{reason} (evaluate and simulate take them)")
    return opened


def design_opened(spec: Spec, opened: Opened, task: str = "Designing") -> Design:
    """A saved design keeps its level, and a size that a simulation found, whatever the seed."""
    saved, error = opened.saved, opened.figures.get("n_standard_error")
    if saved is None:
        return design_trial(spec, task, opened=opened.alerts)
    spec = spec.with_futility(saved.trial.lower)
    if not saved.size_noise:
        return design_trial(spec.at_level(saved.nominal), task, opened=opened.alerts)
    # Only the same search gives the same simulated figures.
    with suppress(DtlcError):
        with collected() as said:
            again = design_trial(spec, task)
        if (again.n, setup_of(again).nominal) == (saved.n, saved.nominal):
            for message in said:
                caution(message)
            return again
    kept = SavedSize(spec.allocation.searched(saved.n), error if isinstance(error, float) else None)
    return design_trial(spec.at_level(saved.nominal), task, kept=kept)


def design_trial(
    spec: Spec,
    task: str = "Designing",
    kept: SavedSize | None = None,
    is_alternative: bool = False,
    opened: Sequence[str] = (),
) -> Design:
    """`opened` are the warnings that were given as the settings were read."""
    designed = find_design(spec, task, kept, is_alternative)
    more, sizing, spec = assess(designed), designed.sizing, designed.sizing.spec
    notes, found = basis(spec) + told(spec, designed.caveats), more.figures
    held, alerts = more.guarantees[0], [*opened, *told(spec, more.alerts)]
    if held.basis == Basis.NONE:
        alerts.append(caution(statement(held)))
    worst = found.fwer_max_effects
    figures = replace(
        found,
        fwer_max_effects=worst
        and [effect / sizing.correction.factor + spec.endpoint.shift for effect in worst],
        fwer_max_is_proved=found.fwer_max_is_proved and held.has_proof,
    )
    return Design(
        **vars(figures),
        **more.calendar,
        **more.by_arm,
        **spec.test.figures(designed.setup.trial),
        stepdown=designed.setup.stepdown or None,
        n_standard_error=designed.size_error,
        best_kept=more.best_kept,
        power_on_patients=more.power.value if more.power else None,
        power_on_patients_error=more.power.error if more.power else None,
        nominal_alpha=designed.setup.figures(spec)["nominal_alpha"],
        standard_errors=more.standard_errors,
        method=(SIMULATION if sizing.power else sizing.engine.method).name,
        trials=sizing.power.trials if sizing.power else sizing.engine.trials,
        notes=alerts + notes,
        _alerts=len(alerts),
        _spec=spec,
        _setup=designed.setup,
        _guarantees=more.guarantees,
    )
