"""Take a trial through its first analysis with no data, to learn what its analyses will claim."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dtlc.guarantees.values import Guarantee
from dtlc.inference.analysis import guarantees_after
from dtlc.inference.estimates import Estimator
from dtlc.inference.platform import ArmClaims, over_all_arms, two_arm_trial
from dtlc.inference.procedures.catalogue import procedure_of
from dtlc.inference.replay import History, replay
from dtlc.inference.stagewise import stands_alone
from dtlc.multiplicity.closure import Stepdown
from dtlc.runtime.arrays import Flags
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records, Sizes, while_open
from dtlc.trial.endpoints.contrast import Contrast, Piece
from dtlc.trial.spec import Spec


class Rehearsal(NamedTuple):
    """For patients' own rows, at the planned sizes, with the rule followed."""

    guarantees: list[Guarantee]
    allows_resizing: bool = False
    has_final: bool = False
    """Whether an arm that ends as its boundaries say gets the stagewise figures."""
    has_unbiased: bool = False
    has_conditional_power: bool = False
    level: float | None = None
    """Of each arm of a platform."""


def rehearse(spec: Spec, plan: Trial, stepdown: Stepdown, is_edited: bool) -> Rehearsal:
    if not spec.joins:
        return _of_one_trial(spec, plan, stepdown, is_edited)[0]
    trials = [two_arm_trial(spec, plan, k) for k in range(spec.arms)]
    each = [_of_one_trial(*trial, [], is_edited) for trial in trials]
    arms = [
        ArmClaims(own_plan, joins, history, found.guarantees)
        for (_, own_plan), joins, (found, history) in zip(trials, plan.joins, each, strict=True)
    ]
    guarantees, level = over_all_arms(spec, plan, arms)[0], max(own.alpha for own, _ in trials)
    return each[0][0]._replace(guarantees=guarantees, level=level)


def _of_one_trial(
    spec: Spec, plan: Trial, stepdown: Stepdown, is_edited: bool
) -> tuple[Rehearsal, History]:
    records = _as_planned(spec, plan)
    monitor = procedure_of(spec).start(plan, stepdown, records)
    estimator = Estimator(spec, history := replay(spec, records, monitor), monitor)
    has_final, has_interims = estimator.has_ordering and stands_alone(spec), len(plan.upper) > 1
    found = Rehearsal(
        guarantees_after(spec, history, monitor, has_final, False, is_edited),
        monitor.allows_resizing,
        has_final,
        estimator.can_condition and has_interims,
        estimator.has_conditional_power and has_interims,
    )
    return found, history


def _as_planned(spec: Spec, plan: Trial) -> Records:
    """The first stage, with no arm better than another."""
    layout, endpoint = spec.groups.layout(plan), spec.endpoint
    n, level = layout.sizes[:, :1], Contrast.of_estimate(0.0, 1.0, 0.0, 1)

    def pieces(j: int, present: Flags) -> dict[int, Piece]:
        return dict.fromkeys(np.flatnonzero(present).tolist(), Piece(level, 0.5))

    return Records(
        lambda k, j: level,
        partial(while_open, n),
        Sizes(n, 0 * n, n),
        n,
        endpoint.scale,
        spreads=layout.by_group(plan.sd_control, *plan.sd)[:, None],
        pieces=pieces,
        has_increments=endpoint.calendar.counts_events,
    )
