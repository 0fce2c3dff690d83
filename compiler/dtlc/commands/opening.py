"""Open a trial. A saved design stands as it was saved, and is held against its settings."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dtlc.engines.door import caution
from dtlc.errors import DtlcError
from dtlc.files import FilePath
from dtlc.planning.designing import SavedSize, design_trial
from dtlc.planning.setups import Setup, from_design, on_final_outcome
from dtlc.presentation.phrases import listed
from dtlc.runtime.trial import read_boundary
from dtlc.trial.gathering import gather, names_under, read_settings
from dtlc.trial.resolving import resolve
from dtlc.trial.settings.declaring import EVALUATING, Topic
from dtlc.trial.settings.trial_files import TrialFile, open_file
from dtlc.trial.spec import Spec

NEUTRAL = frozenset(
    {
        *(name for t in (Topic.DATA, Topic.SEARCH, Topic.COMPUTATION) for name in names_under(t)),
        *("title", "effects", "rates", "early_effects", "early_rates"),
    }
)
"""Settings that say how to compute, or what to ask of a design, and not what the design is."""
NEUTRAL_IN = {
    "simulate": {"outcomes"},
    "analyse": {"t_boundaries"},
    "compare": {"stages"},
    "optimise": {"stages"},
}
ROUNDING, NOISE = 1e-3, 0.05
"""By so much a saved z may differ from the one found again, if exact and if simulated."""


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
        """Boundaries that were edited have lost their shape's name and their level."""
        spec = resolve(self.given)
        if self.saved is None or not self.has_edited_boundaries:
            return spec
        return replace(spec, upper=self.saved.trial.upper, fixed=())


def open_trial(file: FilePath | TrialFile | None, typed: Mapping[str, Any], command: str) -> Opened:
    opened = file if isinstance(file, TrialFile) else open_file(file)
    given = gather(opened, typed, command)
    figures = opened.figures.get("best", opened.figures.get("plan", opened.figures))
    if not (isinstance(figures, dict) and figures.keys() >= {"n_arms", "n_control", "upper"}):
        return Opened(given)
    with warnings.catch_warnings(action="ignore"):
        own = read_settings(opened.settings)
        neutral = NEUTRAL | NEUTRAL_IN.get(command, set())
        stated = read_settings([pair for pair in typed.items() if pair[0] != "rule_file"])
        changed = [key for key in stated if key not in neutral and given[key] != own.get(key)]
        settings = {key: value for key, value in given.items() if key not in neutral}
        spec = resolve(settings | {key: own[key] for key in own.keys() & neutral})
        saved, misfits = _held_against(spec, figures, may_stray=not changed)
    if not misfits:
        return Opened(given, saved, figures)
    if changed:
        cause = f"With {listed(changed)} as given here, the saved {listed(misfits)} no longer fit"
        return Opened(given, alerts=[caution(f"{cause} the settings, and were not used.")])
    cause = f"The saved {listed(misfits)} do not fit the saved settings, as after an edit"
    if saved is None and command == "analyse":
        raise DtlcError(f"{cause}: save the design again.")
    if saved is None or command not in (*EVALUATING, "analyse"):
        remedy = "To keep boundaries of your own, give them as upper."
        return Opened(given, alerts=[caution(f"{cause}, and were not used. {remedy}")])
    alert = (
        f"{cause}. They were used as they stand, so the settings' error rate and power may fail."
    )
    return Opened(given, saved, {}, [caution(alert)], "boundaries" in misfits)


def plan_figures(spec: Spec, setup: Setup) -> dict[str, Any]:
    """What a result must hold of its design, for that to stand when the result is opened."""
    trial = setup.trial
    found = {
        "n": setup.n,
        "n_arms": [[*map(round, row)] for row in trial.n],
        "n_control": [*map(round, trial.n_control)],
        "upper": list(trial.upper),
        "lower": list(trial.lower) if spec.rule.futility and spec.rule.analyses > 1 else None,
        "stepdown": setup.stepdown,
    }
    return {key: value for key, value in found.items() if value is not None}


def _held_against(
    spec: Spec, figures: Mapping[str, Any], may_stray: bool
) -> tuple[Setup | None, list[str]]:
    """The saved trial, if it has the settings' shape, and the figures that they do not give."""
    if figures.get("command") == "simulate" and not spec.endpoint.needs_patients:
        spec = spec.approximate
    if spec.endpoint.target is None:
        spec = replace(spec, effects=(0.0,) * spec.arms)
    try:
        fresh = on_final_outcome(spec)
    except DtlcError:
        # A later command may have saved fewer trials than the design took.
        fresh = on_final_outcome(spec := replace(spec, trials=None))
    try:
        saved = _read(spec, figures, fresh)
    except (DtlcError, TypeError, ValueError, KeyError, OverflowError):
        return None, ["sizes", "boundaries"]
    # Another seed, or another NumPy, may have given a simulated design another size.
    if may_stray and 0 < abs(saved.n[0] - fresh.n[0]) <= fresh.size_noise:
        fresh = from_design(design_trial(spec, is_checked=False, kept=SavedSize(saved.n[0])))
    is_noisy = fresh.size_noise and spec.error_rate == "fwer" and not spec.outcomes.are_patients
    sizes, boundaries = (
        [(one.trial.n, one.trial.n_control) for one in (saved, fresh)],
        [[one.trial.upper, *(one.stepdown or ())] for one in (saved, fresh)],
    )
    is_own_run = (
        figures.get("command") == "design" and figures.get("numpy_version") == np.__version__
    )
    close = NOISE if is_noisy and not is_own_run else ROUNDING
    if sizes[0] == sizes[1] and saved.n != fresh.n:
        return None, ["sizes"]
    fits = {
        "sizes": sizes[0] == sizes[1],
        "boundaries": np.allclose(boundaries[0], boundaries[1], 0, close)
        and np.allclose(saved.trial.lower[:-1], fresh.trial.lower[:-1], 0, close),
    }
    return saved, [name for name, is_so in fits.items() if not is_so]


def _read(spec: Spec, figures: Mapping[str, Any], like: Setup) -> Setup:
    analyses, lower = spec.rule.analyses, figures.get("lower")
    null = spec.null_trial(
        figures["n_arms"], figures["n_control"], figures["upper"], lower and lower[:-1]
    )
    trial = null.with_effects(like.trial.effects)
    trial = replace(trial, lower=(*trial.lower[:-1], trial.upper[-1])) if lower else trial
    rows = like.stepdown
    if rows is not None and len(figures.get("stepdown") or ()) == len(rows):
        rows = [list(read_boundary("stepdown", r, analyses, math.inf)) for r in figures["stepdown"]]
    sizes = [round(size) for size in figures.get("n", trial.n[0])]
    return like._replace(
        trial=trial,
        n=sizes if len(sizes) == analyses else like.n,
        stepdown=rows and [*rows[:-1], list(trial.upper)],
    )
