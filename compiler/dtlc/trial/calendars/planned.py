"""A trial's calendar from its settings, and the course that its plan assumes."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dtlc.runtime.operating import longest_stays
from dtlc.runtime.searches.designing import least_favourable
from dtlc.runtime.trial import Trial
from dtlc.trial.calendars.course import Array, Courses, Layout, Stays
from dtlc.trial.calendars.pace import TYPICAL, Pace
from dtlc.trial.calendars.recruitment import recruit
from dtlc.trial.calendars.survival import Accrual, follow, plan_accrual
from dtlc.trial.spec import Spec


def full_course(spec: Spec, trial: Trial) -> Stays:
    """The trial runs to its end, with as many arms as it may. One arm alone stays throughout."""
    schedule = spec.rule.schedule if len(trial.n) > 1 else None
    return np.array([longest_stays(schedule, trial)])


def planned_effects(spec: Spec, trial: Trial) -> tuple[float, ...]:
    """The least favourable configuration, in which the arm with the target effect stays."""
    best, endpoint = int(full_course(spec, trial).argmax()), spec.endpoint
    return least_favourable(len(trial.n), best, endpoint.effect, endpoint.uninteresting)


def hazards(spec: Spec, layout: Layout, effects: Sequence[float]) -> Array:
    ratios = [1.0] * layout.controls + [spec.endpoint.natural(effect) for effect in effects]
    return np.asarray(np.clip(ratios, 1e-12, 1e12) * math.log(2) / (spec.pace or TYPICAL).median)


def planned_accrual(spec: Spec, trial: Trial) -> tuple[Layout, Accrual]:
    layout = Layout.of(trial, spec.rule.trials > 1)
    rates = hazards(spec, layout, planned_effects(spec, trial))
    arrays = (layout.sizes, rates, full_course(spec, trial))
    sizes, groups, stays = (tuple(map(tuple, np.atleast_2d(array).tolist())) for array in arrays)
    return layout, _solved(sizes, layout.controls, spec.pace or TYPICAL, groups[0], stays)


@lru_cache(maxsize=64)
def _solved(
    sizes: tuple[tuple[float, ...], ...],
    controls: int,
    pace: Pace,
    rates: tuple[float, ...],
    stays: tuple[tuple[int, ...], ...],
) -> Accrual:
    return plan_accrual(Layout(np.array(sizes), controls), pace, np.array(rates), np.array(stays))


def courses(spec: Spec, pace: Pace, trial: Trial, stays: Stays) -> Courses:
    """What these courses cost, when the arms have the trial's effects."""
    if not pace.is_survival:
        return recruit(Layout.of(trial, spec.rule.trials > 1), pace, stays)
    layout, accrual = planned_accrual(spec, trial)
    return follow(layout, pace, accrual, hazards(spec, layout, trial.effects), stays)
