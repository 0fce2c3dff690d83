"""The planned boundaries of a closed test, for each size of a set of equal arms."""

from dataclasses import replace

from dtlc.engines.door import boundary_engine
from dtlc.engines.goals import control_of, design_job
from dtlc.runtime.searches.boundaries import find_boundaries
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec


def stepdown(spec: Spec, trial: Trial) -> list[list[float]]:
    """Every set has the futility boundary of the set of all arms."""
    found = []
    for arms in range(1, spec.arms):
        null = trial.with_arms(range(arms)).null
        engine = boundary_engine(spec, design_job(spec, null), quietly=True)
        futility = trial.lower[:-1] if engine.rule.futility else "none"
        control = replace(control_of(spec, engine.rule), futility=futility)
        found.append(list(find_boundaries(engine.rule, null, control, engine.tolerance)[0].upper))
    return [*found, list(trial.upper)]
