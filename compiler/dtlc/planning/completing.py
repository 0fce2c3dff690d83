"""Complete a trial's numbers: those given, and a design's or a search's for the rest."""

import math
from collections.abc import Sequence
from dataclasses import replace

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.door import boundary_engine, engine_for
from dtlc.engines.goals import control_of, design_job, sketch
from dtlc.engines.problem import Job, Problem
from dtlc.errors import DtlcError
from dtlc.inference.pair_errors import PairErrors
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.design import find_setup, with_spent_futility
from dtlc.planning.setup import Setup
from dtlc.planning.true_level import MOST_LEVELS, is_exceeded, is_mild, lowered, true_error
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import distinct_arms
from dtlc.runtime.searches.boundaries import find_boundaries
from dtlc.runtime.searches.designing import check_futility, tidy_size, with_futility, worst_power
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.targets import least_favourable
from dtlc.runtime.trial import Trial
from dtlc.trial.settings.declaring import warn_unused
from dtlc.trial.spec import Spec


def set_up(spec: Spec, saved: Setup | None = None) -> Setup:
    setup = saved.with_effects(spec.effects) if saved else on_final_outcome(spec, spec.effects)
    return setup._replace(trial=spec.reads.with_true_effects(setup.trial, bool(spec.effects)))


def on_final_outcome(spec: Spec, effects: Numbers | None, saved: int | None = None) -> Setup:
    """With no effects given, under the least favourable ones. `saved` is a first-stage size."""
    if spec.n is None:
        if spec.n_control is not None:
            raise DtlcError("n_control is given without n: give n too, or use control_ratio.")
        if spec.endpoint.target is None and effects is not None:
            raise DtlcError(
                "No sample size is given: set n, or a target such as effect to design for."
            )
        return find_setup(spec, saved).with_effects(effects)
    if effects is None and spec.endpoint.target is None and spec.fixed:
        effects = (0.0,) * spec.arms
    n, arms, control = _given_sizes(spec, spec.n)
    null = spec.null_trial(arms, control, spec.upper or (math.inf,) * len(n))
    spec, null = _at_level(with_spent_futility(spec), null)
    trial = replace(null, effects=effects or _least_favourable(spec, null))
    return Setup(trial, n, procedure_of(spec).stepdown(trial), spec.nominal)


def _given_sizes(spec: Spec, given: Numbers) -> tuple[list[float], list[list[float]], list[float]]:
    """Those from which the arms' are scaled, each arm's, and the control's."""
    allocation = spec.allocation
    if allocation.early_n and (len(given) == 1 or given[0] != allocation.early_n):
        raise DtlcError(
            f"early_n = {allocation.early_n} is the first size: give n as every cumulative size, "
            "from that one on, or leave early_n out."
        )
    totals = [tidy_size(size * allocation.per_searched(j)) for j, size in enumerate(given)]
    if _are_whole((*given, *(spec.n_control or ()))) and (spec.n_control or not _are_whole(totals)):
        allocation = replace(allocation, in_total=False)

    def every(sizes: Numbers) -> list[float]:
        return list(sizes) if len(sizes) > 1 else allocation.sizes(allocation.searched(sizes))

    n = every(given)
    if len(given) > 1:
        warn_unused(spec.given, ("timing",), "n gives every size")
    control, arms = allocation.control(n), allocation.arms(n)
    if spec.n_control is not None:
        warn_unused(spec.given, ("control_ratio",), "n_control gives the control's sizes")
        scaled = [spec.n_control[0] * size / n[0] for size in n]
        control = [*(spec.n_control if len(spec.n_control) > 1 else allocation.rounded(scaled))]
    if spec.n_arms is not None:
        warn_unused(spec.given, ("arm_ratio",), "n gives each arm's sizes")
        arms = [*map(every, spec.n_arms)]
    if not _are_whole([tidy_size(a + b) for a, b in zip(arms[0], control, strict=True)]):
        raise DtlcError("n and the control's events must add up to whole numbers: change n.")
    return n, arms, control


def _are_whole(sizes: Sequence[float]) -> bool:
    return not any(size % 1 for size in sizes)


def _at_level(spec: Spec, sized: Trial) -> tuple[Spec, Trial]:
    """With the nominal level and the boundaries that hold alpha at these sizes."""
    null, worst = _with_boundaries(spec, sized)
    is_fixed = spec.nominal_alpha is not None or spec.upper is not None
    for _ in range(MOST_LEVELS if spec.outcomes.are_patients and not is_fixed else 0):
        found = true_error(spec, null, worst)
        if found is None or not is_exceeded(spec, found):
            break
        before, spec = spec.nominal, spec.at_level(lowered(spec, found))
        null, worst = _with_boundaries(spec, sized)
        if is_mild(spec, before):
            break
    return spec, null


def _least_favourable(spec: Spec, null: Trial) -> Numbers:
    """The target is on the worst-placed arm, unless early effects were given with arm 1 in mind."""
    arm, effects = 0, (spec.endpoint.effect, spec.endpoint.uninteresting)
    has_own_early = spec.given.keys() & {"early_effects", "early_rates"}
    if len(set(distinct_arms(null))) > 1 and not has_own_early:
        lfc = spec.target.scenario(null, "lfc")
        engine = engine_for(Problem.of(spec.approximate), Job(spec.arms, lfc), quietly=True)
        _, arm = worst_power(engine.rule, null, spec.target, engine.method.plot_tolerance, False)
    return least_favourable(spec.arms, arm, *effects)


def _with_boundaries(spec: Spec, null: Trial) -> tuple[Trial, WorstCase | None]:
    """Those given, or those that hold the error rate at these sizes."""
    if not spec.rule.has_control:
        return PairErrors(spec, null).bounded(null), None
    if spec.has_own_boundaries:
        return procedure_of(spec).bounded(null), None
    if spec.upper is not None:
        rule = load_pairwise(spec.rule)
        return with_futility(rule, null, control_of(spec, rule)), None
    job = design_job(spec)._replace(trial=replace(null, effects=sketch(spec).effects))
    engine = boundary_engine(spec, job)
    engine.start("Finding the boundaries")
    control = control_of(spec, engine.rule)
    trial, worst = find_boundaries(engine.rule, null, control, engine.tolerance)
    check_futility(trial)
    return trial, worst
