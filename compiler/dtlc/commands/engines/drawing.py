"""What the simulator draws for a trial: normal statistics, or its patients' outcomes."""

import math
from functools import partial

import numpy as np

from dtlc.errors import DtlcError, LimitError
from dtlc.runtime.trial import Trial
from dtlc.simulation import outcomes
from dtlc.simulation.playing import Draw
from dtlc.simulation.survival import survival
from dtlc.trial.calendars.course import Layout
from dtlc.trial.calendars.pace import TYPICAL
from dtlc.trial.calendars.planned import hazards, planned_accrual
from dtlc.trial.spec import Spec

MOST_PATIENTS = 200_000


def groups_and_draw(spec: Spec, trial: Trial) -> tuple[outcomes.Groups, Draw]:
    if spec.patients and spec.endpoint.kind == "time-to-event":
        return _survival(spec, trial)
    sizes, controls = Layout.of(trial, spec.rule.trials > 1)
    means, draw = (
        _on_patients(spec, trial)
        if spec.patients
        else ((0.0, *trial.effects), outcomes.known_variance)
    )
    groups = outcomes.Groups(
        controls,
        sizes,
        np.array([means[0]] * controls + list(means[1:])),
        np.array([trial.sd_control] * controls + list(trial.sd)),
    )
    return groups, draw


def _survival(spec: Spec, trial: Trial) -> tuple[outcomes.Groups, Draw]:
    pace, endpoint = spec.pace or TYPICAL, spec.endpoint
    layout, accrual = planned_accrual(spec, trial)
    patients = math.ceil(max(accrual.rates) * accrual.end)
    if patients > MOST_PATIENTS:
        raise LimitError(
            f"The trial has {patients:,} patients, and the limit for simulating them is "
            f"{MOST_PATIENTS:,}: set outcomes to approximate."
        )
    means = hazards(spec, layout, trial.effects)
    groups = outcomes.Groups(layout.controls, layout.sizes, means, np.ones(len(means)), patients)
    return groups, partial(
        survival,
        rates=accrual.rates,
        end=accrual.end,
        loss=pace.loss,
        null_ratio=math.exp(endpoint.origin),
        direction=endpoint.direction,
    )


def _on_patients(spec: Spec, trial: Trial) -> tuple[tuple[float, ...], Draw]:
    """The control's mean and each arm's, with more being better, and how they are drawn."""
    endpoint, direction = spec.endpoint, spec.endpoint.direction
    if endpoint.kind == "binary":
        rates = (endpoint.control_rate, *map(endpoint.natural, trial.effects))
        margin = direction * (endpoint.null_rate - endpoint.control_rate)
        good = tuple(rate if direction > 0 else 1 - rate for rate in rates)
        return good, partial(outcomes.binary, margin=margin)
    benefits = (0.0, *(effect + endpoint.shift for effect in trial.effects))
    if endpoint.kind == "ordinal":
        shares = np.array(endpoint.categories[::direction])
        return benefits, partial(outcomes.ordinal, shares=shares, margin=endpoint.shift)
    if min(row[0] for row in (trial.n_control, *trial.n)) < 2:
        raise DtlcError(
            "outcomes = patients estimates a variance, which needs n of 2 or more in each group."
        )
    by_p_value = spec.given.get("t_boundaries", False)
    return (0.0, *trial.effects), partial(outcomes.estimated_variance, by_p_value=by_p_value)
