"""What a trial does under given effects, by integration or by simulation."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dtlc.codegen.driver import USUAL_GROUPS
from dtlc.engines.corrected import NO_CORRECTION
from dtlc.engines.door import Engine, engine_for
from dtlc.engines.problem import Job, Problem
from dtlc.engines.simulated import run, standard_error, trials_of
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.multiplicity.playing import Resize
from dtlc.planning.calendar import calendar_of
from dtlc.planning.caveats import Caveat, shortfall
from dtlc.planning.setup import Setup
from dtlc.planning.true_power import (
    TrueChance,
    allowance_for_t,
    batch_for,
    correction_notes,
    needs_simulation,
    power_on_patients,
)
from dtlc.runtime.arrays import Array
from dtlc.runtime.operating import (
    Characteristics,
    distinct_arms,
    evaluate_trial,
    familywise_error,
    largest_size,
)
from dtlc.runtime.pairs.designing import evaluate_pairs
from dtlc.runtime.trial import Trial
from dtlc.simulation.outcomes import enlarged
from dtlc.simulation.playing import Tally
from dtlc.trial.calendars.timetable import BY_SCENARIO, Scenario
from dtlc.trial.spec import Spec


class Evaluated(NamedTuple):
    figures: Characteristics
    fwer_futility_ignored: float | None
    method: str
    caveats: list[Caveat]
    tally: Tally | None = None
    standard_errors: dict[str, Any] | None = None
    resize: Resize | None = None
    fdr: float | None = None


def evaluate_setup(spec: Spec, setup: Setup) -> Evaluated:
    trial, problem = setup.trial, Problem.of(spec, may_resize=True)
    is_real = spec.outcomes.are_patients and not spec.outcomes.sums
    if is_real and needs_simulation(spec, trial):
        trials = spec.trials or min(trials_of(problem), 4 * batch_for(spec, trial))
        return simulate_setup(spec, setup, trials)
    return _integrated(spec.approximate, setup, spec) if is_real else _integrated(spec, setup, None)


def _integrated(spec: Spec, setup: Setup, real: Spec | None) -> Evaluated:
    """If normal theory stands in for the `real` trial, it allows for an estimated sd."""
    trial, problem = setup.trial, Problem.of(spec, may_resize=True)
    if len(setup.stepdown) > 1:
        # The rule's events know only the boundaries for all the arms.
        return simulate_setup(spec, setup, trials_of(problem))
    kinds, working = len(set(distinct_arms(trial))), sum(effect > 0 for effect in trial.effects)
    groups = (*USUAL_GROUPS, "every_arm") if working > 1 else USUAL_GROUPS
    engine = engine_for(problem, Job(4.0 + 2 * kinds, trial, groups))
    if engine.trials is not None:
        drawn = real if real and batch_for(real, trial) else spec
        return simulate_setup(drawn, setup, engine.trials)
    correction = allowance_for_t(real, engine, trial) if real else NO_CORRECTION
    found = _by_events(spec, trial, replace(engine, rule=correction.of(engine.rule)))
    notes = correction_notes(real, trial, correction) if real else []
    return found._replace(caveats=[*found.caveats, *notes])


def _by_events(spec: Spec, trial: Trial, engine: Engine) -> Evaluated:
    engine.start("Evaluating")
    if not trial.has_control:
        return _without_control(spec, trial, engine)
    found, ignored = evaluate_trial(engine.rule, trial, engine.tolerance), None
    if not spec.binding:
        fwer = familywise_error(engine.rule, trial.ignoring_futility(), engine.tolerance)
        found, ignored = replace(found, error=max(found.error, fwer.error)), fwer.total
    caveats = shortfall(engine, found.error)
    if max(trial.effects) > 0 and found.all_found is None:
        caveats.append(Caveat("all found unknown"))
    return Evaluated(found, ignored, engine.method.name, caveats)


def _without_control(spec: Spec, trial: Trial, engine: Engine) -> Evaluated:
    """Among arms that differ, a false claim need not be the leader's, and is simulated."""
    found, ignored = evaluate_pairs(engine.rule, trial, engine.tolerance), None
    caveats, errors, problem = shortfall(engine, found.error), None, Problem.of(spec)
    trials, own = (
        trials_of(problem),
        [trial] if spec.binding else [trial, trial.ignoring_futility()],
    )
    if math.isnan(found.fwer):
        fwer, *more = (run(problem, one, trials).false_claims / trials for one in own)
        found, errors = replace(found, fwer=fwer), {"fwer": float(standard_error(fwer, trials))}
        caveats.append(Caveat("fwer simulated", errors["fwer"]))
        ignored = next(iter(more), None)
    elif not spec.binding:
        ignored = familywise_error(engine.rule, own[1], engine.tolerance).total
    return Evaluated(found, ignored, engine.method.name, caveats, standard_errors=errors)


def simulate_setup(spec: Spec, setup: Setup, trials: int, is_check: bool = False) -> Evaluated:
    """A check of a design plays it only as it is planned."""
    problem = Problem.of(spec, may_resize=not is_check)

    def played(trial: Trial) -> Tally:
        tested = partial(procedure_of(spec).tested, trial, setup.stepdown)
        return run(problem, trial, trials, tested=tested)

    tally = played(setup.trial)
    counts: dict[str, Array | int] = {"stop": tally.stop, "recommend": tally.recommend}
    counts |= {"reject": tally.reject, "fwer": tally.false_claims}
    if max(setup.trial.effects) > 0 and setup.trial.has_control:
        counts |= {"any_found": tally.any_found, "all_found": tally.all_found}
    if not (spec.binding or is_check):
        counts["fwer_futility_ignored"] = played(setup.trial.ignoring_futility()).false_claims
    chances = {name: np.asarray(count) / trials for name, count in counts.items()}
    errors = {name: standard_error(chance, trials) for name, chance in chances.items()}
    by_arm = [standard_error(chances[name].sum(axis=1), trials) for name in ("recommend", "reject")]
    size = tally.size / trials
    size_error = math.sqrt(max(0.0, tally.size_squared / trials - size**2) / trials)
    found = {name: chance.tolist() for name, chance in chances.items()}
    ignored = found.pop("fwer_futility_ignored", None)
    figures = Characteristics(
        **found,
        expected_n=size,
        max_n=largest_size(
            spec.rule.schedule, _enlarged(setup.trial, problem.test.resize), problem.uncounted
        ),
        error=max(float(error.max()) for error in (*errors.values(), *by_arm)),
        expected_n_error=size_error,
    )
    listed = {name: error.tolist() for name, error in errors.items()} | {"expected_n": size_error}
    fdr = tally.false_share / trials
    listed["fdr"] = math.sqrt(max(tally.false_share_squared / trials - fdr**2, 1 / trials) / trials)
    return Evaluated(figures, ignored, "simulation", [], tally, listed, problem.test.resize, fdr)


def _enlarged(trial: Trial, resize: Resize | None) -> Trial:
    if resize is None:
        return trial
    sizes = np.array([trial.n_control, *trial.n])
    sizes[:, -1] = sizes[:, -2] + enlarged(sizes[:, -1] - sizes[:, -2], resize.limit)
    control, *arms = map(tuple, sizes.tolist())
    return replace(trial, n=tuple(arms), controls=(control,))


def assess_evaluation(
    spec: Spec, setup: Setup, found: Evaluated, checks_patients: bool
) -> tuple[TrueChance | None, dict[str, Any], list[Caveat]]:
    """The power on the patients' outcomes, the calendar, and what a reader must not miss."""
    figures, tally, trial, power = found.figures, found.tally, setup.trial, None
    if checks_patients and max(trial.effects) > 0:
        power = power_on_patients(spec, setup, setup.best, may_simulate=True)
    known = {"own": Scenario(trial, figures.stop, figures.expected_n, figures.expected_n_error)}
    if tally is None:
        calendar, delays = calendar_of(spec.approximate, setup, known)
    else:
        drawn = spec if tally.clocks else spec.approximate
        calendar, delays = calendar_of(drawn, setup, known, lambda _: tally)
    calendar = {k: v["own"] if k in BY_SCENARIO else v for k, v in calendar.items()}
    return power, calendar, delays
