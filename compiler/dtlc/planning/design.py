"""Find a trial's boundaries and its sample size."""

import math
from typing import NamedTuple

from dtlc.errors import DtlcError
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.planning.caveats import Caveat, shortfall
from dtlc.planning.sample_size import Sizing
from dtlc.planning.sampled import SampledDesigner, slope_in_log_size
from dtlc.planning.setup import Setup
from dtlc.planning.true_power import CLOSE, correction_notes
from dtlc.runtime.searches.designing import DesignFigures
from dtlc.runtime.searches.shapes import read_shape
from dtlc.trial.spec import Spec


class SavedSize(NamedTuple):
    """A first-stage size that an earlier simulation found, and its standard error."""

    first: int
    error: float | None = None


class Designed(NamedTuple):
    figures: DesignFigures
    """From the designer: normal theory with any correction, or exact sums."""
    setup: Setup
    """Under the least favourable configuration."""
    size_error: float | None
    caveats: list[Caveat]
    sizing: Sizing


def _started(spec: Spec, task: str, is_alternative: bool = False) -> Sizing:
    check_reachable(spec)
    sizing = Sizing(with_spent_futility(spec), is_alternative)
    sizing.engine.start(task)
    return sizing


def with_spent_futility(spec: Spec) -> Spec:
    if not spec.borrows_futility or spec.spent_futility:
        return spec
    return spec.with_futility(find_setup(spec.approximate.at_level(spec.alpha)).trial.lower)


def find_setup(spec: Spec, saved: int | None = None) -> Setup:
    """The design without its figures, which may take longer than it does."""
    sizing = _started(spec, "Designing")
    first = saved if saved is not None and sizing.confirms(saved) else sizing.size()
    return _setup(sizing, first)


def _setup(sizing: Sizing, first: int) -> Setup:
    setup = sizing.setup(first)._replace(correction=sizing.correction)
    if sizing.power:
        slope = slope_in_log_size(sizing.designer.goal)
        noise = first * (2 * CLOSE + 6 * sizing.power.error) / slope
    elif trials := sizing.engine.trials:
        # Two searches each have the size's error, and each stops within two of them of the target.
        noise = 8 * (_size_error(sizing, first) or 2 * first / math.sqrt(trials))
    else:
        return setup._replace(caveats=() if sizing.is_certain else (Caveat("size uncertain"),))
    return setup._replace(caveats=(Caveat("sized by simulation"),), size_noise=1 + noise)


def _size_error(sizing: Sizing, first: int) -> float | None:
    if sizing.size_error is not None:
        return first * sizing.size_error
    return sizing.designer.size_error if isinstance(sizing.designer, SampledDesigner) else None


def find_design(
    spec: Spec, task: str = "Designing", kept: SavedSize | None = None, is_alternative: bool = False
) -> Designed:
    sizing = _started(spec, task, is_alternative)
    if kept is None:
        size_error = _size_error(sizing, first := sizing.size())
    else:
        sizing.keep(first := kept.first)
        size_error = kept.error
    if sizing.is_level_fixed:
        sizing.measure_error(first)
    engine, setup = sizing.engine, _setup(sizing, first)
    is_certain = sizing.is_certain and not engine.trials
    figures, _ = procedure_of(sizing.basis).described(sizing.designer, first, is_certain)
    lfc = spec.target.scenario(setup.trial, "lfc", figures.worst_placed_arm - 1)
    caveats = [*shortfall(engine, figures.error), *correction_notes(spec, lfc, sizing.correction)]
    if size_error is not None:
        caveats.append(Caveat("size error", size_error))
    elif engine.trials or kept:
        caveats.append(Caveat("size simulated"))
    elif not sizing.power:
        caveats += setup.caveats
    return Designed(figures, setup._replace(trial=lfc), size_error, caveats, sizing)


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
