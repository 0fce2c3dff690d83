"""What the data show of the conditions of a guarantee."""

import numpy as np
from scipy.special import chdtrc

from dtlc.inference.replay import History
from dtlc.runtime.arrays import Array
from dtlc.trial.spec import Spec

RESIZED = 0.1
"""A stage that is off its plan by more than this share may have been resized."""
RARE, UNEVEN = 1e-3, 1.25
"""Groups are out of proportion if chance would rarely do it, and one is this many times another."""


def shares_of_plan(spec: Spec, history: History) -> Array:
    """[group, stage so far]: what each stage added, over its plan. NaN once a group has left."""
    layout = spec.groups.layout(history.updater.plan)
    return np.asarray(layout.gained(history.sizes) / layout.added[:, : history.sizes.shape[1]])


def is_off_plan(spec: Spec, history: History) -> bool:
    """Whether a later stage is so far from its plan that its size may have been a choice."""
    return bool((np.abs(shares_of_plan(spec, history)[:, 1:] - 1) > RESIZED).any())


def has_strayed(spec: Spec, history: History) -> bool:
    """Whether any arm's size is not the planned one."""
    return bool((np.abs(shares_of_plan(spec, history)[-spec.arms :] - 1) > 1e-6).any())


def was_followed(history: History) -> bool:
    return all(look.was_followed for look in history.looks)


def kept_to_schedule(spec: Spec, history: History) -> bool:
    places = (spec.rule.schedule or ())[1:]
    return all(look.onward.sum() <= most for look, most in zip(history.looks, places, strict=False))


def obeyed_futility(history: History) -> bool:
    pairs = zip(history.looks, history.trial.lower, strict=False)
    return not any((look.z[look.onward] <= low).any() for look, low in pairs)


def has_uneven_paces(spec: Spec, history: History) -> bool:
    """Among the arms in a stage. Once some have left, the control stands in for those."""
    recruits, planned = _recruits(spec, history)
    for j, is_open in enumerate(history.is_open.T):
        rows = np.flatnonzero(is_open)[int(is_open.all()) :]
        if _is_out_of_proportion(np.array([recruits[rows, j]]), planned[rows, j]):
            return True
    return False


def has_changed_ratio(spec: Spec, history: History) -> bool:
    """Whether an arm's ratio to the control differs between stages, beyond chance."""
    recruits, _ = _recruits(spec, history)
    for arm, is_open in enumerate(history.is_open[1:], 1):
        table = recruits[[0, arm]][:, is_open & (recruits[0] + recruits[arm] > 0)].T
        if _is_out_of_proportion(table, None):
            return True
    return False


def _recruits(spec: Spec, history: History) -> tuple[Array, Array]:
    """With those planned. Estimates count no patients, and their effective sizes stand in."""
    added, done = history.records.added, len(history.looks)
    planned = spec.groups.layout(history.updater.plan).added
    return (added.n + added.missing)[:, :done], planned[:, :done]


def _is_out_of_proportion(table: Array, shares: Array | None) -> bool:
    """By Pearson's test of each row against these shares, or against the rows together."""
    free = (table.shape[1] - 1) * (len(table) - (shares is None))
    shares = table.sum(axis=0) if shares is None else shares
    expected = np.outer(table.sum(axis=1), shares / max(shares.sum(), 1e-300))
    if free < 1 or not expected.all():
        return False
    ratios = table / expected
    is_rare = chdtrc(free, (expected * (ratios - 1) ** 2).sum()) < RARE
    return bool(is_rare and ratios.max() > UNEVEN * ratios.min())
