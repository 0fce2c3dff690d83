"""Open a trial. A saved design stands as it was saved, and is held against its settings."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dtlc.errors import DtlcError, caution
from dtlc.files import FilePath
from dtlc.planning.completing import on_final_outcome
from dtlc.planning.saved import ROUNDING, as_settings, held_against
from dtlc.planning.setup import Setup
from dtlc.presentation.phrases import listed
from dtlc.results.caveats import told_of
from dtlc.trial.defaults import defaults_of, with_standing_defaults
from dtlc.trial.gathering import gather, names_under, read_settings
from dtlc.trial.resolving import resolve
from dtlc.trial.settings.declaring import EVALUATING, Topic
from dtlc.trial.settings.rule_choice import rule_class
from dtlc.trial.settings.trial_files import TrialFile, open_file
from dtlc.trial.spec import Spec
from dtlc.trial.testing import RESIZING

NEUTRAL = frozenset(
    {
        *(name for t in (Topic.DATA, Topic.SEARCH, Topic.COMPUTATION) for name in names_under(t)),
        *("title", "effects", "rates", "early_effects", "early_rates", *RESIZING),
    }
)
"""Settings that say how to compute, or what to ask of a design, and not what the design is."""
NEUTRAL_IN = {
    "analyse": {"t_boundaries"},
    "compare": {"stages"},
    "optimise": {"stages"},
}
ASSUMPTIONS = frozenset(
    {name for t in (Topic.TARGET, Topic.EARLY, Topic.CALENDAR) for name in names_under(t)}
    - {"early_n", "follow_dropped", "early_t_boundaries"}
    | {"outcomes"}
)
"""What a design assumed of its patients. A saved one can be evaluated under others."""
EDITED = "The saved {} do not fit the saved settings, as after an edit"


@dataclass(frozen=True)
class Opened:
    given: dict[str, Any]
    saved: Setup | None = None
    """The saved sizes and boundaries, where they are to be used."""
    figures: Mapping[str, Any] = field(default_factory=dict)
    """The whole of a saved design that fits its settings."""
    alerts: list[str] = field(default_factory=list)
    has_edited_boundaries: bool = False

    def spec(self) -> Spec:
        spec = resolve(self.given)
        if self.saved is None or not self.has_edited_boundaries:
            return spec
        return spec.with_upper(self.saved.trial.upper)

    def to_analyse(self, spec: Spec) -> tuple[Spec, Setup]:
        """With the level, the sizes and the boundaries that an analysis obeys."""
        setup = self.saved or told_of(spec, on_final_outcome(spec, (0.0,) * spec.arms))
        return spec.at_level(setup.nominal), setup


def open_trial(file: FilePath | TrialFile | None, typed: Mapping[str, Any], command: str) -> Opened:
    source = open_file(file)
    opened = _with_sizes_found(with_standing_defaults(source, typed.get("rule_file")))
    given = gather(opened, typed, command)
    figures = opened.figures.get("best", opened.figures.get("plan", opened.figures))
    sizes = {"n_arms", "n_control"} if rule_class(given).has_control else {"n_arms"}
    if not (isinstance(figures, dict) and figures.keys() >= {*sizes, "upper"}):
        return Opened(given)
    with warnings.catch_warnings(action="ignore"):
        own = read_settings(opened.settings)
        neutral = NEUTRAL | NEUTRAL_IN.get(command, set())
        stated = read_settings([pair for pair in typed.items() if pair[0] != "rule_file"])
        changed = [key for key in stated if key not in neutral and given[key] != own.get(key)]
    if changed and command == "analyse":
        return _at_saved_sizes(given, changed, source, typed.get("rule_file"))
    with warnings.catch_warnings(action="ignore"):
        is_asked_what_if = command in ("evaluate", "simulate") and {*changed} <= ASSUMPTIONS
        if supposed := changed if is_asked_what_if else []:
            neutral, changed = neutral | {*supposed}, []
        settings = {key: value for key, value in given.items() if key not in neutral}
        spec = resolve(settings | {key: own[key] for key in own.keys() & neutral})
        saved, misfits = held_against(spec, figures, may_stray=not changed)
    if supposed and saved is not None and not misfits:
        return Opened(with_design_of(given, spec, saved))
    if supposed:
        changed = supposed
    if not misfits:
        return Opened(given, saved, figures)
    if changed:
        cause = f"With {listed(changed)} as given here, the saved {listed(misfits)} no longer fit"
        return Opened(given, alerts=[caution(f"{cause} the settings, and were not used.")])
    cause = EDITED.format(listed(misfits))
    if saved is None and command == "analyse":
        raise DtlcError(f"{cause}: save the design again.")
    if saved is None or command not in (*EVALUATING, "analyse"):
        remedy = "To keep boundaries of your own, give them as upper."
        return Opened(given, alerts=[caution(f"{cause}, and were not used. {remedy}")])
    alert = (
        f"{cause}. They were used as they stand, so the settings' error rate and power may fail."
    )
    return Opened(given, saved, {}, [caution(alert)], "boundaries" in misfits)


def _with_sizes_found(file: TrialFile) -> TrialFile:
    """A design has no use for a trial file's sizes, but saves them among its settings."""
    if file.figures.get("command") != "design":
        return file
    settings = []
    for key, value in file.settings:
        if key in ("n", "n_control") and isinstance(found := file.figures.get(key), list):
            is_every_size = isinstance(value, list) and len(value) > 1
            settings.append((key, found if is_every_size else found[:1]))
        else:
            settings.append((key, value))
    return TrialFile(settings, file.figures)


def _at_saved_sizes(
    given: dict[str, Any], changed: list[str], file: TrialFile, rule_file: FilePath | None
) -> Opened:
    """An analysis never redesigns. `given` has the file's settings, with those `changed`."""
    with warnings.catch_warnings(action="ignore"):
        as_saved = open_trial(file, {"rule_file": rule_file}, "analyse")
        spec, saved = resolve(as_saved.given), as_saved.saved
    if saved is None:
        raise DtlcError(f"{EDITED.format('sizes and boundaries')}: save the design again.")
    alerts = [*map(caution, as_saved.alerts)]
    if not (of_the_test := [key for key in changed if key not in {*ASSUMPTIONS, "power"}]):
        kept = with_design_of(given, spec, saved)
    elif as_saved.has_edited_boundaries:
        raise DtlcError(f"{EDITED.format('boundaries')}, so {listed(of_the_test)} cannot change.")
    else:
        kept = {**given, **as_settings(spec, saved), **{key: given[key] for key in changed}}
        if "nominal_alpha" not in changed and _changes_level(spec, kept, of_the_test):
            kept.pop("nominal_alpha", None)
    if len(kept.get("n", ())) > 1 and "timing" not in changed:
        kept.pop("timing", None)
    new = resolve(kept)
    setup = told_of(new, on_final_outcome(new, (0.0,) * new.arms))
    was, now = saved.trial, setup.trial
    if (was.n, was.n_control) != (now.n, now.n_control) and "n" not in changed:
        raise DtlcError(
            f"{listed(of_the_test or changed)} would change the saved sizes, and analyse never "
            "redesigns a trial. Remove that, or give the new sizes as n."
        )
    is_same = len(was.upper) == len(now.upper) and np.allclose(was.upper, now.upper, 0, ROUNDING)
    is_refixed = spec.test.figures(was) != new.test.figures(now) or "follow_dropped" in changed
    is_refixed |= not (is_same or {*of_the_test} <= {"alpha", "nominal_alpha"})
    if spec.test.is_stagewise and is_refixed:
        raise DtlcError(
            f"A combination test is fixed by its saved design, and {listed(changed)} would change "
            "it: remove that."
        )
    if not is_same:
        sizes = "those sizes" if "n" in changed else "the saved sizes"
        alerts.append(
            f"With {listed(of_the_test)} as given here, the boundaries are new, at {sizes}."
        )
    return Opened(kept, setup, alerts=alerts)


def _changes_level(spec: Spec, kept: dict[str, Any], changed: list[str]) -> bool:
    """A nominal level is for one test. A setting that repeats its default changes none."""
    usual = read_settings([*defaults_of(spec).items()])
    return any(kept[key] != usual.get(key) for key in changed)


def with_design_of(given: Mapping[str, Any], spec: Spec, setup: Setup) -> dict[str, Any]:
    """Settings that keep the sizes and boundaries of `setup`, which was designed for `spec`."""
    kept = {**given, **as_settings(spec, setup)}
    with warnings.catch_warnings(action="ignore"):
        again = on_final_outcome(resolve(kept), (0.0,) * spec.arms).trial
    if np.allclose(again.upper, setup.trial.upper, 0, ROUNDING / 100) or setup.stepdown:
        return kept
    # These boundaries rested on what was assumed.
    kept = {key: kept[key] for key in kept if key not in ("boundary", "stop_at", "nominal_alpha")}
    lower = {"futility": setup.trial.lower[:-1]} if setup.trial.has_futility else {}
    return kept | {"upper": setup.trial.upper} | lower
