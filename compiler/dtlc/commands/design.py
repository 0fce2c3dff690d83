"""dtlc design, and what the commands that start from a design share with it."""

from collections.abc import Mapping
from typing import Any

from dtlc.commands.opening import Opened, open_trial
from dtlc.files import FilePath, keeps_inputs
from dtlc.planning.designing import SavedSize, design_trial
from dtlc.reporting.design import Design
from dtlc.reporting.trials import with_alerts
from dtlc.trial.gathering import names_under, warn_unused
from dtlc.trial.settings.declaring import Topic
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
    """A size that was found by simulation is kept, whatever the seed."""
    figures = opened.figures
    is_same_design = figures.get("command") != "simulate" or not spec.outcomes.are_patients
    if not (opened.saved and opened.saved.size_noise and is_same_design):
        return with_alerts(design_trial(spec, task), opened.alerts)
    error = figures.get("n_standard_error")
    kept = SavedSize(opened.saved.n[0], error if isinstance(error, float) else None)
    return design_trial(spec, task, kept=kept)
