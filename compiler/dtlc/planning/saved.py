"""Hold a saved design against the one that its settings give."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from dtlc.engines.door import boundary_engine
from dtlc.engines.goals import design_job
from dtlc.errors import DtlcError
from dtlc.planning.completing import on_final_outcome
from dtlc.planning.design import SavedSize, find_design
from dtlc.planning.setup import Setup
from dtlc.runtime.searches.designing import tidy_size
from dtlc.runtime.searches.futility import spends_beta
from dtlc.runtime.trial import read_boundary
from dtlc.trial.resolving import varied
from dtlc.trial.spec import Spec

ROUNDING, NOISE = 1e-3, 0.05
"""By so much a saved z may differ from the one found again, if exact and if simulated."""
SIZE_TYPES = ({int}, {float}, {int, float})
COMBINED = ("intersection_test", "weights")


def held_against(
    spec: Spec, figures: Mapping[str, Any], may_stray: bool
) -> tuple[Setup | None, list[str]]:
    """The saved trial, if it has the settings' shape, and the figures that they do not give."""
    if may_stray and spec.outcomes.are_patients and spec.nominal_alpha is None:
        spec = spec.at_level(_nominal(spec, figures))
    if may_stray and _is_boundary(lower := figures.get("lower"), spec.rule.analyses):
        spec = spec.with_futility(lower)
    effects = spec.effects if spec.endpoint.target is not None else (0.0,) * spec.arms
    n = figures.get("n")
    is_readable = may_stray and isinstance(n, list) and set(map(type, n)) in SIZE_TYPES
    searched = spec.allocation.searched
    try:
        fresh = on_final_outcome(spec, effects, searched(figures["n"]) if is_readable else None)
    except DtlcError:
        # A later command may have saved fewer trials than the design took.
        fresh = on_final_outcome(spec := varied(spec, trials=None).at_level(spec.nominal), effects)
    try:
        saved = _read(spec, figures, fresh)
    except (DtlcError, TypeError, ValueError, KeyError, OverflowError):
        return None, ["sizes", "boundaries"]
    # Another seed, or another NumPy, may have given a simulated design another size.
    if may_stray and 0 < abs(searched(saved.n) - searched(fresh.n)) <= fresh.size_noise:
        fresh = find_design(spec, kept=SavedSize(searched(saved.n))).setup
    own = spec.test.figures(fresh.trial)
    if misfits := [key for key in COMBINED if not _is_same(figures.get(key), own.get(key))]:
        return None, misfits
    is_noisy = fresh.size_noise and spec.error_rate == "fwer" and not spec.test.is_stagewise
    is_noisy = is_noisy and _is_solved_by_simulation(spec)
    sizes = [(one.trial.n, one.trial.n_control) for one in (saved, fresh)]
    boundaries = [[one.trial.upper, *one.stepdown] for one in (saved, fresh)]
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


def _nominal(spec: Spec, figures: Mapping[str, Any]) -> float:
    """Until format 2, boundaries were always solved at alpha."""
    saved = figures.get("nominal_alpha")
    is_level = isinstance(saved, float) and 1e-10 <= saved <= spec.sided * spec.alpha
    return figures["nominal_alpha"] / spec.sided if is_level else spec.alpha


def _is_boundary(saved: Any, analyses: int) -> TypeGuard[list[float]]:
    return isinstance(saved, list) and [*map(type, saved)] == [float] * analyses


def _is_solved_by_simulation(spec: Spec) -> bool:
    if not spec.outcomes.are_patients or not spec.rule.has_control:
        return True
    return bool(boundary_engine(spec, design_job(spec), quietly=True).trials)


def as_settings(spec: Spec, setup: Setup) -> dict[str, Any]:
    """The settings that give these sizes and this level, with no design."""
    found: dict[str, Any] = {}
    if spec.n is None:
        found["n"] = tuple(setup.n if spec.reads.early_n else setup.n[:1])
    if spec.upper is None and spec.nominal_alpha is None:
        found["nominal_alpha"] = spec.sided * setup.nominal
    if spends_beta(spec.futility):
        found["futility"] = setup.trial.lower[:-1]
    if spec.test.is_stagewise and spec.reads.selections:
        found["weights"] = tuple(spec.test.figures(setup.trial)["weights"])
    return found


def _is_same(saved: Any, own: Any) -> bool:
    if not (isinstance(saved, list) and isinstance(own, list) and len(saved) == len(own)):
        return bool(saved == own)
    pairs = zip(saved, own, strict=True)
    return all(isinstance(a, int | float) and abs(a - b) < 1e-6 for a, b in pairs)


def _read(spec: Spec, figures: Mapping[str, Any], like: Setup) -> Setup:
    analyses, lower = spec.rule.analyses, figures.get("lower")
    null = spec.null_trial(
        figures["n_arms"], figures.get("n_control"), figures["upper"], lower and lower[:-1]
    )
    trial = null.with_effects(like.trial.effects)
    trial = replace(trial, lower=(*trial.lower[:-1], trial.upper[-1])) if lower else trial
    rows = like.stepdown
    if len(stored := figures.get("stepdown") or ()) == len(rows):
        rows = [list(read_boundary("stepdown", r, analyses, math.inf)) for r in stored]
    sizes = [tidy_size(size) for size in figures.get("n", trial.n[0])]
    return like._replace(
        trial=trial,
        n=sizes if len(sizes) == analyses else like.n,
        stepdown=rows and [*rows[:-1], list(trial.upper)],
    )
