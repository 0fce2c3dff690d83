"""Find a trial's boundaries and its sample size."""

import math
from typing import NamedTuple

from dtlc.compiler.rules.rule import one_by_one
from dtlc.engines.door import Engine, boundary_engine, engine_for
from dtlc.engines.goals import design_job, goal_of
from dtlc.engines.problem import Job, Problem
from dtlc.errors import DtlcError
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.caveats import Caveat, shortfall
from dtlc.planning.pairs import PairDesigner
from dtlc.planning.platform import FirstClaimDesigner
from dtlc.planning.sampled import ProcedureDesigner, SampledDesigner
from dtlc.planning.setup import Setup
from dtlc.runtime.searches.designing import Designer, DesignFigures, check_futility
from dtlc.runtime.searches.discrete import CountsDesigner
from dtlc.runtime.searches.shapes import read_shape
from dtlc.trial.spec import Spec


class SavedSize(NamedTuple):
    """A first-stage size that an earlier simulation found, and its standard error."""

    first: int
    error: float | None = None


class Designed(NamedTuple):
    figures: DesignFigures
    setup: Setup
    """Under the least favourable configuration."""
    size_error: float | None
    caveats: list[Caveat]
    engine: Engine
    designer: Designer


def _started(spec: Spec, task: str) -> tuple[Engine, Designer]:
    check_reachable(spec)
    job = design_job(spec)
    engine = engine_for(Problem.of(spec), job)
    designer = designer_for(spec, engine, job)
    engine.start(task)
    return engine, designer


def find_setup(spec: Spec, saved: int | None = None) -> Setup:
    """Where a size is sampled, the design's other figures would take longer than it does."""
    engine, designer = started = _started(spec, "Designing")
    if not (engine.trials and isinstance(designer, SampledDesigner)):
        return _designed(spec, *started).setup
    is_confirmed = saved is not None and designer.confirms(saved)
    first = saved if saved and is_confirmed else designer.size()[0]
    null, _ = designer.null_trial(first)
    check_futility(null)
    is_alike = null.has_equal_arms and not null.joins
    arm = 0 if is_alike else designer.power(null, designer.tolerance)[1]
    lfc = spec.target.scenario(null, "lfc", arm)
    setup = Setup(lfc, designer.goal.allocation.sizes(first), procedure_of(spec).stepdown(null))
    return _with_noise(setup, designer.size_error or 0.0)


def _with_noise(setup: Setup, error: float) -> Setup:
    """Two searches each have the size's error, and each stops within two of them of the target."""
    return setup._replace(caveats=(Caveat("sized by simulation"),), size_noise=1 + 8 * error)


def find_design(spec: Spec, task: str = "Designing", kept: SavedSize | None = None) -> Designed:
    return _designed(spec, *_started(spec, task), kept)


def _designed(
    spec: Spec, engine: Engine, designer: Designer, kept: SavedSize | None = None
) -> Designed:
    first, certain = designer.size() if kept is None else (kept.first, False)
    figures, stepdown = procedure_of(spec).described(designer, first, certain and not engine.trials)
    doubts = shortfall(engine, figures.error)
    size_error = designer.size_error if isinstance(designer, SampledDesigner) else None
    if (size_error := size_error if kept is None else kept.error) is not None:
        sizing = [Caveat("size error", size_error)]
    else:
        sizing = [Caveat("size simulated")] if engine.trials or kept else []
    if not (certain or sizing):
        doubts.append(Caveat("size uncertain"))
    null = spec.null_trial(figures.n_arms, figures.n_control, figures.upper, figures.lower)
    lfc = spec.target.scenario(null, "lfc", figures.worst_placed_arm - 1)
    setup = Setup(lfc, figures.n, stepdown, tuple(doubts))
    if engine.trials:
        setup = _with_noise(setup, size_error or 4 * figures.error * first)
    return Designed(figures, setup, size_error, doubts + sizing, engine, designer)


def designer_for(spec: Spec, engine: Engine, job: Job) -> Designer:
    if not spec.rule.has_control:
        return PairDesigner(spec, engine)
    if spec.has_own_boundaries:
        return ProcedureDesigner(spec, engine)
    is_own = one_by_one(spec.rule) == spec.rule
    if is_own and not (spec.outcomes.are_patients or spec.tests_a_reference):
        return Designer(engine.rule, goal_of(spec, engine.rule), engine.tolerance)
    normal = boundary_engine(spec, job)
    goal = goal_of(spec, normal.rule)
    if not spec.outcomes.are_patients:
        if job.solves_fwer and not is_own:
            return FirstClaimDesigner(normal.rule, goal, normal.tolerance, engine.rule)
        return Designer(normal.rule, goal, engine.tolerance, engine.rule)
    if engine.trials or spec.outcomes.sums is None:
        return SampledDesigner(normal.rule, goal, normal.tolerance, engine.rule, spec.endpoint)
    return CountsDesigner(normal.rule, goal, engine.tolerance, engine.rule, spec.outcomes.sums)


def check_reachable(spec: Spec) -> None:
    """Explain a power that no sample size gives, before any search."""
    effect, uninteresting = spec.endpoint.effect, spec.endpoint.uninteresting
    read_shape(spec.boundary)
    if spec.upper is not None and min(spec.upper) == math.inf:
        raise DtlcError("upper has no finite boundary, so no sample size has any power: give one.")
    if spec.rule.trials > 1 or spec.joins or not spec.rule.has_control:
        return
    control = spec.sd[0] ** 2 / spec.control_ratio[0]
    errors = [
        math.sqrt(sd**2 / ratio + control)
        for sd, ratio in zip(spec.sd[1:], spec.arm_ratio, strict=True)
    ]
    if effect / max(errors) <= uninteresting / min(errors):
        raise DtlcError(
            "No sample size reaches the power: arms are ranked by z, and the best-measured arm "
            "with the uninteresting effect outranks the worst-measured with the target. "
            "Even out arm_ratio or sd, or lower the uninteresting effect."
        )
