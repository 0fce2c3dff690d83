"""Boundaries at the sizes and sds observed. Each depends only on those seen by its analysis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.door import boundary_engine
from dtlc.engines.goals import control_of, design_job
from dtlc.errors import DtlcError
from dtlc.runtime.arrays import Array
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import familywise_error, pairwise_error
from dtlc.runtime.searches.boundaries import (
    NEGLIGIBLE,
    ErrorControl,
    Family,
    NoSolution,
    find_boundaries,
    probit,
    pwer_tolerance,
    solve_level,
)
from dtlc.runtime.searches.familywise import WorstCase, worst_case
from dtlc.runtime.searches.futility import implied_beta, spend_beta, spends_beta
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Compiled, Trial
from dtlc.simulation.layout import Layout
from dtlc.trial.spec import Spec

TOLERANCE = 1e-7
LEAST_SHARE = 1e-5
"""With less than this share of alpha left, a boundary would be set by the searches' rounding."""


MOST_SD_RATIO = 30


def as_observed(planned: Layout, seen: Array) -> Array:
    """`seen[group, analysis]` has the controls first, and NaN once a group has left.

    The error is a sum over whichever arms might have gone on. So a group that left has the size
    that it would have had: its planned stage, at the pace of those that stayed. Stages to come
    take their planned sizes.
    """
    sizes, steps = planned.sizes.copy(), planned.added
    parts = [part for part in np.split(np.arange(len(sizes)), [planned.controls]) if len(part)]
    for j in range(sizes.shape[1]):
        before = sizes[:, j - 1] if j not in (0, planned.restart) else np.zeros(len(sizes))
        if j >= seen.shape[1]:
            sizes[:, j] = np.maximum(sizes[:, j], 1.02 * before)
            continue
        for part in parts:
            stayed = ~np.isnan(added := (seen[:, j] - before)[part])
            pace = added[stayed].sum() / steps[part, j][stayed].sum()
            sizes[part, j] = before[part] + np.where(stayed, added, pace * steps[part, j])
    return sizes


def with_sizes(plan: Trial, seen: Array, spreads: Array | None = None) -> Trial:
    controls, planned = len(plan.controls), np.array([*plan.controls, *plan.n], dtype=float)
    # Arms of one size must come out as that, to the last bit.
    sizes = as_observed(Layout(planned, controls, restart=plan.selections), seen).round(9)
    usual = np.array([plan.sd_control] * controls + list(plan.sd))
    sd = usual if spreads is None else _latest_sd(usual, spreads, seen, controls)
    if np.array_equal(sizes, planned) and sd is usual:
        return plan
    rows = tuple(map(tuple, sizes.tolist()))
    return replace(
        plan, n=rows[controls:], controls=rows[:controls], sd=tuple(sd[controls:].tolist())
    )


def _latest_sd(usual: Array, spreads: Array, seen: Array, controls: int) -> Array:
    """Only the ratios of the sds move a boundary, so each control keeps its planned one."""
    latest = spreads[np.arange(len(seen)), np.count_nonzero(~np.isnan(seen), axis=1) - 1]
    with np.errstate(all="ignore"):
        ratios = (latest[controls:] / latest[:controls]).clip(1 / MOST_SD_RATIO, MOST_SD_RATIO)
    if not (is_known := np.isfinite(ratios)).any():
        return usual
    arms = usual[0] * np.where(is_known, ratios, ratios[is_known].mean()).round(7)
    return (
        usual if np.allclose(arms, usual[controls:], 1e-5, 0) else np.append(usual[:controls], arms)
    )


@dataclass(frozen=True)
class Updater:
    """An error rate, and the planned boundaries that hold it. The plan's effects are zero."""

    rule: Compiled
    control: ErrorControl
    plan: Trial
    spends: bool
    engine: Callable[[Trial], Compiled] | None = None
    """What can integrate the whole rule for a trial, where `rule` has only one arm's events."""
    spreads: Array | None = None
    """[group, analysis]: the sds that z uses, where they are not the planned ones."""

    @classmethod
    def of(cls, spec: Spec, plan: Trial, spreads: Array | None) -> "Updater":
        pairwise = load_pairwise(spec.rule)
        control = control_of(spec, pairwise)
        if control.beta and spec.borrows_futility:
            control = replace(control, beta=implied_beta(plan, str(spec.futility), control.beta))
        if spec.asked_upper:
            control = replace(control, boundary="obf", fixed=())

        def engine(sized: Trial) -> Compiled:
            return boundary_engine(spec, design_job(spec, sized, updates=True)).rule

        spends = read_shape(control.boundary)[0] in SPENDING
        return cls(pairwise, control, plan, spends, engine, spreads)

    def at_own_level(self) -> "Updater":
        """Boundaries that were given hold whatever error they had at the planned sizes."""
        as_planned = self.fitted(self.plan)
        level = as_planned.error(self.plan, as_planned.worst(self.plan))
        if not 1e-9 < level < 0.5:
            raise DtlcError(
                f"upper has an error rate of {level:.2g}, which no analysis can keep: change it."
            )
        return replace(self, control=replace(self.control, alpha=level))

    def sized(self, seen: Array) -> Trial:
        return with_sizes(self.plan, seen, self.spreads)

    def by_size(self, sized: Trial) -> Trial:
        """With the planned sds, as an analysis is timed by its patients."""
        return sized if self.spreads is None else replace(sized, sd=self.plan.sd[: len(sized.n)])

    @property
    def is_listed(self) -> bool:
        """Whether the error to spend at each analysis is given, whatever its information."""
        return self.control.boundary.startswith("spend:")

    @property
    def _as_planned(self) -> ErrorControl:
        return replace(
            self.control, futility=self.plan.lower[:-1] if self.rule.futility else "none"
        )

    def fitted(self, sized: Trial) -> "Updater":
        return self if self.engine is None else replace(self, rule=self.engine(sized))

    def time(self, sized: Trial, arm: int, j: int) -> float:
        """The plan has one clock for all arms, which each runs ahead of or behind."""
        pace = self.by_size(sized).information(arm)[j] / self.plan.information(arm)[j]
        return min(1.0, pace * self.plan.times[j])

    def trial(self, sized: Trial, upper: Sequence[float]) -> Trial:
        lower, beta = tuple(map(min, self.plan.lower[:-1], upper)), self.control.beta
        is_planned = set(sized.n) <= set(self.plan.n) and set(sized.controls) <= set(
            self.plan.controls
        )
        if beta and spends_beta(futility := self.control.futility) and not is_planned:
            times = tuple(self.time(sized, 0, j) for j in range(len(upper)))
            lower = spend_beta(self.rule, self.by_size(sized), str(futility), beta, times, upper)[
                :-1
            ]
        return replace(sized, upper=tuple(upper), lower=(*lower, upper[-1]))

    def so_far(self, seen: Array) -> Trial:
        """With the interim boundaries, and none yet at the last analysis."""
        sized, upper = self.sized(seen), list(self.plan.upper[:-1])
        if self.spends and sized is not self.plan:
            level = pairwise_error(self.rule, self.control.counted(self.plan), NEGLIGIBLE).total
            upper = self.spend(seen, level)
        elif self.is_listed and sized is not self.plan:
            upper = Family(self.fitted(sized).rule, sized, self._as_planned).given[:-1]
        return self.trial(sized, [*upper, math.inf])

    def update(self, seen: Array) -> Trial:
        """The last analysis takes what is left of alpha, if the sizes to come go as planned."""
        if self.sized(seen) is self.plan:
            return self.plan
        trial = self.so_far(seen)
        null = None if self.control.error_rate == "pwer" else WorstCase(0.0, self.plan.effects)
        if self.error(trial, null) > (1 - LEAST_SHARE) * self.control.alpha:
            return trial
        control = replace(self._as_planned, boundary="pocock", fixed=(*trial.upper[:-1], None))
        control = replace(control, futility=trial.lower[:-1]) if self.rule.futility else control
        try:
            return find_boundaries(self.rule, trial, control, TOLERANCE)[0]
        except NoSolution:
            return trial

    def spend(self, seen: Array, level: float) -> list[float]:
        """The interim boundaries: each the lowest that keeps every arm within what it may spend."""
        shape, parameter = read_shape(self.control.boundary)
        upper: list[float] = []
        for j, planned in enumerate(self.plan.upper[:-1]):
            if planned == math.inf:
                upper.append(planned)
                continue
            sized, found = self.sized(seen[:, : j + 1]), []
            for arm in range(len(sized.n)):
                allowed = SPENDING[shape](self.time(sized, arm, j), level, parameter)
                found.append(self._spending(sized.from_arm(arm), upper, allowed))
            upper.append(max(found))
        return upper

    def _spending(self, sized: Trial, upper: list[float], allowed: float) -> float:
        def spent(u: float) -> float:
            tops = [*upper, u, *[math.inf] * (self.rule.analyses - len(upper) - 1)]
            trial = self.control.counted(self.trial(sized, tops))
            return self.rule.integrator.chances(("pwer",), trial, NEGLIGIBLE / 100, False).total

        left = allowed - spent(math.inf)
        if left <= LEAST_SHARE * allowed:
            return math.inf
        if not upper or left < NEGLIGIBLE:
            return -probit(left)
        try:
            return solve_level(spent, allowed, pwer_tolerance(self.rule, left), -probit(left))
        except NoSolution:
            return -probit(left)

    def error(self, trial: Trial, worst: WorstCase | None) -> float:
        counted = self.control.counted(trial)
        if worst is None:
            return pairwise_error(self.rule, counted, 1e-9, False).total
        return max(
            familywise_error(self.rule, one, TOLERANCE, False).total
            for one in {counted, worst.of(trial)}
        )

    def worst(self, trial: Trial) -> WorstCase | None:
        if self.control.error_rate == "pwer":
            return None
        return worst_case(
            self.rule, trial, max(TOLERANCE, self.rule.integrator.finest), self.control.binding
        )

    def without_futility(self, rule: Compiled, error_rate: str) -> "Updater":
        """Boundaries of the same form that hold another error rate, whichever arms are dropped."""
        control = replace(
            self.control, error_rate=error_rate, futility="none", binding=True, fixed=()
        )
        plan, rule = self.plan.ignoring_futility(), replace(rule, futility=False)
        other = replace(self, rule=rule, control=control, plan=plan, engine=None)
        if self.spends or self.is_listed:
            return replace(
                other, plan=find_boundaries(other.rule, other.plan, control, TOLERANCE)[0]
            )
        form: Numbers = tuple(max(u, 0.1) for u in self.plan.upper)
        last = [1.0, *(u for u in form if u < math.inf)][-1]

        def at(c: float) -> Trial:
            return other.trial(other.plan, [u * max(c, 1e-3) / last for u in form])

        worst = None if error_rate == "pwer" else WorstCase(0.0, self.plan.effects)
        c = solve_level(lambda c: other.error(at(c), worst), control.alpha, 1e-9, last)
        return replace(other, plan=at(c))
