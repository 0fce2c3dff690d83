"""The defaults that a saved file records, so that a later release gives the same figures."""

import warnings
from collections.abc import Mapping
from typing import Any

from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.trial.gathering import gather, read_settings
from dtlc.trial.resolving import resolve
from dtlc.trial.settings.layout import without_spare_stages
from dtlc.trial.settings.trial_files import TrialFile
from dtlc.trial.spec import Spec

IN_FORMAT_1 = {
    "outcomes": "approximate",
    "t_boundaries": False,
    "early_t_boundaries": False,
    "binding": True,
    "error_rate": "pwer",
    "round_events": "groups",
    "adjusted_test": "wald",
}
"""That format recorded no defaults. These are the ones that have changed since."""


def defaults_of(spec: Spec) -> dict[str, Any]:
    """The settings that nobody gave, on which the figures rest, with the values that they took."""
    found = {
        **_layout(spec),
        **_boundaries(spec),
        **spec.endpoint.defaults(has_rivals=spec.arms > 1),
        **spec.reads.defaults(has_rivals=spec.arms > 1),
        **spec.test.defaults(),
        "alpha": spec.sided * spec.alpha,
        "sided": spec.sided,
        "power": spec.power,
        "outcomes": spec.outcomes.name,
        "seed": spec.seed,
    }
    if not spec.test.is_closed:
        found["error_rate"] = spec.error_rate
    if spec.endpoint.fits_a_model(spec.data):
        found["adjusted_test"] = spec.data.adjusted_test
    return {key: value for key, value in found.items() if key not in spec.given}


def _layout(spec: Spec) -> dict[str, Any]:
    rule, given = spec.rule, spec.given
    found: dict[str, Any] = {"rule": rule.name}
    has_sizes = len(given.get("n", ())) > 1 or spec.n_arms is not None
    if "stages" in rule.settings and "schedule" not in given:
        found["stages"] = rule.analyses
    elif "schedule" in rule.settings and not has_sizes and "timing" not in given:
        found["schedule"] = rule.schedule
    if "stop_when" in rule.settings and rule.is_built_in:
        found["stop_when"] = rule.options.get("stop_when", "all" if rule.schedule else "any")
    if rule.analyses > 1 and not has_sizes:
        found["timing"] = spec.timing[1:] if spec.reads.early_n else spec.timing
    if rule.has_control and spec.n_control is None:
        found["control_ratio"] = spec.control_ratio[:1]
    if spec.arms > 1 and spec.n_arms is None:
        found["arm_ratio"] = spec.arm_ratio
    if spec.may_round_total:
        found["round_events"] = spec.round_events
    return found


def _boundaries(spec: Spec) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if spec.stop_at and spec.asked_upper is None:
        found |= {"boundary": spec.boundary, "stop_at": "all"}
    if "futility" in spec.rule.settings and spec.rule.analyses > 1:
        found["futility"] = spec.futility
    if spec.futility != "none" and not (spec.reads.are_two or spec.test.is_stagewise):
        found["binding"] = spec.binding
    return found


def with_standing_defaults(file: TrialFile, rule_file: FilePath | None) -> TrialFile:
    """A recorded default becomes a setting if today's default differs.

    The rest stay unsaid, so that they give way to an override, and `optimise` may search them.
    """
    is_first_format = file.figures.get("format_version") == 1
    if not (file.defaults or is_first_format):
        return file
    settings = [*file.settings]
    try:
        waiting = read_settings(file.defaults)
        if is_first_format:
            waiting = _in_format_1(spec := _spec_of(settings, rule_file))
            if not spec.data.covariates and file.figures.get("command") != "analyse":
                # One variance in strata was a fault. It stands only where a committee saw it.
                waiting.pop("adjusted_test", None)
            settings += _simulated_sizes(spec, file.figures)
        # One that stands can move another's default, as `sided` moves that of `alpha`.
        while standing := _differing(waiting, _spec_of(settings, rule_file)):
            settings += [(key, waiting.pop(key)) for key in standing]
    except DtlcError:
        # The command will name the fault in a trial file, and the edit to a saved result.
        settings = [*file.settings, *(() if file.figures else file.defaults)]
    return TrialFile(settings, file.figures)


def _spec_of(settings: list[tuple[str, Any]], rule_file: FilePath | None) -> Spec:
    with warnings.catch_warnings(action="ignore"):
        given = gather(TrialFile(settings, {}), {"rule_file": rule_file})
        return resolve(without_spare_stages(given))


def _differing(recorded: Mapping[str, Any], spec: Spec) -> list[str]:
    today = read_settings([*defaults_of(spec).items()])
    return [key for key, value in recorded.items() if today.get(key) != value]


def _in_format_1(spec: Spec) -> dict[str, Any]:
    found = {key: IN_FORMAT_1[key] for key in IN_FORMAT_1 if key in defaults_of(spec)}
    if spec.endpoint.needs_patients:
        found.pop("outcomes", None)
    return found


def _simulated_sizes(spec: Spec, figures: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """In format 1, a simulation of patients at the approximate sizes left those out."""
    is_unsaid = figures.get("command") == "simulate" and spec.basis == "patients" and not spec.n
    if not (is_unsaid and isinstance(n := figures.get("n"), list)):
        return []
    return [("n", n if spec.reads.early_n else n[:1])]
