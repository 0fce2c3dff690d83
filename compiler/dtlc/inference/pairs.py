"""Analyse a trial with no control: who beat whom, at boundaries for the sizes observed."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtlc.compiler.interpreting.pairs import Verdict, judge
from dtlc.compiler.rules.pairwise import Pairwise
from dtlc.errors import DtlcError
from dtlc.guarantees import claims
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference.auditing import Audit, ErrorCase
from dtlc.inference.continuing import LaterData, check_not_past, read_went_on
from dtlc.inference.pair_errors import AT_FIXED_SIZES, PairErrors
from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import pairwise_error
from dtlc.runtime.searches.boundaries import Family, NoSolution, solve_level
from dtlc.runtime.searches.shapes import SPENDING, read_shape
from dtlc.runtime.trial import Trial
from dtlc.trial.comparisons.records import Records
from dtlc.trial.endpoints.contrast import Contrast
from dtlc.trial.spec import Spec

UNEVEN = 1.1
"""Arms whose sizes differ by more than this factor are not taken for equal in silence."""


class PairLook(NamedTuple):
    present: Flags
    z: Array
    """[k, m], of k against m."""
    verdict: Verdict
    onward: Flags
    """The arms that did go on, or by the rule are to."""

    @property
    def was_followed(self) -> bool:
        return bool((self.onward == self.verdict.left & self.verdict.goes_on).all())


class PairFindings(NamedTuple):
    looks: list[PairLook]
    trial: Trial
    """At the sizes observed, with the boundaries used and those to come."""
    limits: Numbers
    """The z of the simultaneous intervals at each analysis."""
    contrasts: dict[tuple[int, int], tuple[int, Contrast]]
    """For each pair: the last analysis, from 0, that had both, and their contrast there."""
    guarantees: list[Guarantee]
    errors: PairErrors


def _as_observed(plan: Trial, counted: Array, presence: list[Flags]) -> Array:
    """An arm that has left is given the others' pace, and stages to come their planned sizes."""
    sizes, planned = np.array(plan.n), np.diff(plan.n, prepend=0)
    for j in range(sizes.shape[1]):
        before = sizes[:, j - 1] if j else np.zeros(len(sizes))
        if j < len(presence):
            pace = (counted[:, j] - before)[presence[j]].sum() / planned[presence[j], j].sum()
            sizes[:, j] = np.where(presence[j], counted[:, j], before + pace * planned[:, j])
        sizes[:, j] = np.maximum(sizes[:, j], 0.5 + before * (1 if j < len(presence) else 1.02))
    return sizes


def _with_sizes(spec: Spec, plan: Trial, sizes: Array, is_joint: bool) -> Trial:
    """Equal arms are taken at their mean size, unless each pair's error is held by itself."""
    if spec.calendar.counts_events:
        # An arm's events depend on its hazard, and a pair's information only on their total.
        sizes = np.array(plan.n) * (sizes.sum(axis=0) / np.sum(plan.n, axis=0))
    elif plan.has_equal_arms and is_joint:
        sizes = np.tile(1 / (1 / sizes).mean(axis=0), (len(sizes), 1))
    return replace(plan, n=tuple(map(tuple, sizes.round(9).tolist())))


def _with_last(
    trial: Trial, error_of: Callable[[Trial], float], level: float, close: float
) -> Trial:
    """The last boundary takes whatever the others leave."""

    def at(last: float) -> Trial:
        return replace(trial, upper=(*trial.upper[:-1], last), lower=(*trial.lower[:-1], last))

    if trial.upper[-1] < math.inf and -2 * close <= error_of(trial) - level <= close / 100:
        return trial
    try:
        return at(solve_level(lambda z: error_of(at(z)), level, close, min(trial.upper[-1], 3.0)))
    except NoSolution:
        return at(math.inf)


class Boundaries:
    """Each depends only on the sizes seen by its analysis."""

    def __init__(self, spec: Spec, plan: Trial) -> None:
        self.spec, self.plan, self.errors = spec, plan, PairErrors(spec, plan)
        if self.errors.control.error_rate == "fwer":
            self.errors.searches(plan)
        self.planned, self.used = self.errors.held(plan), list[float]()
        if not 1e-9 < self.planned.level < 0.999:
            raise DtlcError("upper has an error rate that no analysis can keep: change it.")

    def at(self, sized: Trial, is_over: bool) -> Trial:
        """For the next analysis. What comes after it is solved for only if the data end there."""
        errors, j = self.errors, len(self.used)
        upper, is_last = [*self.used, *self.plan.upper[j:]], j + 1 == len(self.plan.upper)
        spends = read_shape(self.spec.boundary)[0] in SPENDING and not self.spec.asked_upper
        if spends and not is_last and sized.n != self.plan.n:
            alone = pairwise_error(errors.family.rule, errors.control.counted(self.plan), 1e-10)
            family = Family(errors.family.rule, sized, errors.control)
            upper[j] = family.spending(alone.total).upper[j]
        trial = replace(sized, upper=tuple(upper), lower=tuple(map(min, self.plan.lower, upper)))
        if is_last or is_over:
            close = 1e-4 if self.planned.trials else errors.tolerance
            trial = _with_last(trial, lambda one: errors.held(one).level, self.planned.level, close)
        self.used.append(trial.upper[j])
        return trial

    def limits(self, trial: Trial) -> tuple[Numbers, float]:
        """For intervals that hold together whichever arms are kept, and their error rate."""
        errors = self.errors
        if errors.control.error_rate == "fwer" and errors.is_bound:
            return trial.upper, self.planned.level
        level = self.planned.level if self.spec.upper else 2 * self.spec.nominal
        close = errors.tolerance if errors.undropped.is_exact else level / 300

        def scaled(factor: float) -> Trial:
            return replace(self.plan, upper=tuple(max(factor, 1e-3) * u for u in self.plan.upper))

        def error_of(one: Trial) -> float:
            return errors.bound(one).level

        planned = scaled(solve_level(lambda factor: error_of(scaled(factor)), level, close, 1.1))
        sized = _with_sizes(self.spec, planned, np.array(trial.n), True)
        return _with_last(sized, error_of, level, close).upper, level


def infer_pairs(spec: Spec, plan: Trial, records: Records, is_edited: bool) -> PairFindings:
    rule, layout, stated = spec.rule, spec.groups.layout(plan), read_went_on(spec)
    assert isinstance(rule, Pairwise) and records.counted is not None
    if spec.data.n_to_come:
        raise DtlcError("n_to_come is for a closed test, which this rule has not: remove it.")
    boundaries, looks = Boundaries(spec, plan), list[PairLook]()
    presence, contrasts = [np.ones(spec.arms, dtype=bool)], {}
    lots, stages = np.random.default_rng(spec.seed).random(spec.arms), records.added.n.shape[1]
    for j in range(stages):
        z = np.full((spec.arms, spec.arms), np.nan)
        for h, (k, m) in enumerate(spec.groups.hypotheses):
            if presence[j][k] and presence[j][m]:
                contrasts[k, m] = j, (found := records.contrast(h, j))
                z[k, m], z[m, k] = found.z, -found.z
        sizes = _as_observed(plan, records.counted, presence)
        trial = boundaries.at(
            _with_sizes(spec, plan, sizes, spec.error_rate == "fwer"), j + 1 == stages
        )
        later = LaterData.of(spec, records, layout, j, presence[j])
        # A tie for a place goes to the arm that was kept, and else by lot.
        rank = 1e-13 * ((stated[j] if j < len(stated) else later.shares) + 1e-2 * lots)
        untied = np.where(z == 0, np.subtract.outer(rank, rank), z)
        verdict = judge(rule, j + 1, untied, presence[j], trial.upper[j], trial.lower[j])
        kept = verdict.left & verdict.goes_on
        went_on = stated[j] if j < len(stated) else later.went_on(kept)
        looks.append(PairLook(presence[j], z, verdict, kept if went_on is None else went_on))
        presence.append(looks[-1].onward)
        if presence[-1].sum() < 2 or not records.go_past(j):
            break
    check_not_past(stated, len(looks))
    limits, level = boundaries.limits(trial)
    found_claims = _guarantees(boundaries, trial, looks, level, is_edited)
    weaknesses, conditions = _of_the_test(spec, records.spreads is not None)
    seen = [sizes[look.present, j] for j, look in enumerate(looks)]
    is_uneven = plan.has_equal_arms and any(one.max() > UNEVEN * one.min() for one in seen)
    if is_uneven and not spec.calendar.counts_events:
        weaknesses.append(Weakness(Basis.APPROXIMATE, "mean size"))
    weaknesses += [Weakness(Basis.NONE, "flaw", (flaw,)) for flaw in records.flaws.values()]
    on_data = [one.weakened(*weaknesses).provided(*conditions) for one in found_claims]
    return PairFindings(looks, trial, limits, contrasts, on_data, boundaries.errors)


def planned_guarantees(spec: Spec, plan: Trial, is_edited: bool) -> list[Guarantee]:
    """As the analysis of patients' rows would give them, at the planned sizes."""
    boundaries, (weaknesses, conditions) = Boundaries(spec, plan), _of_the_test(spec, True)
    found = _guarantees(boundaries, plan, [], boundaries.limits(plan)[1], is_edited)
    return [one.weakened(*weaknesses).provided(*conditions) for one in found]


def audit_pairs(found: PairFindings) -> Audit:
    errors = found.errors
    level = found.guarantees[0].level * errors.spec.nominal / errors.spec.alpha
    counted = errors.control.counted(found.trial)
    if errors.control.error_rate == "pwer" and errors.spec.arms > 2:
        return Audit(counted, level, True)
    held, family = errors.held(found.trial), errors.family
    played = counted.with_effects(family.effects(counted, held.case or counted.effects))
    played = played.ignoring_futility() if family.is_bound else played
    case = ErrorCase(played, family.problem.rule, held.estimate, held.error)
    return Audit(counted, level, False, [case])


def _of_the_test(spec: Spec, estimates_sd: bool) -> tuple[list[Weakness], list[Condition]]:
    weaknesses = claims.normal_theory(spec) or [claims.ESTIMATED_SD] * estimates_sd
    return weaknesses, claims.of_the_test(spec) if weaknesses else [Condition.KNOWN_SD]


def _guarantees(
    boundaries: Boundaries, trial: Trial, looks: list[PairLook], level: float, is_edited: bool
) -> list[Guarantee]:
    """Of the error rate that is held, and of the intervals."""
    errors = boundaries.errors
    found = errors.held(trial)
    held = errors.guarantee(trial, max(found, boundaries.planned, key=lambda one: one.level))
    is_followed = all(_keeps_the_claim(errors, look) for look in looks)
    if is_edited or (Condition.RULE in held.conditions and not is_followed):
        void = Weakness(Basis.NONE, "edited" if is_edited else "departed")
        bound = errors.claim(errors.bound(trial.ignoring_futility()), True)
        held = replace(held.weakened(void), bound=bound)
    intervals = Guarantee("interval", 1 - level, ("arms kept",), AT_FIXED_SIZES)
    trials = None if errors.undropped.is_exact or len(trial.n) == 2 else errors.undropped.trials
    return [
        claims.at_true_level(errors.spec, held),
        intervals.weakened(*claims.simulated(trials, level)),
    ]


def _keeps_the_claim(errors: PairErrors, look: PairLook) -> bool:
    """To stop is always safe, and so is to pass an inner boundary that does not bind."""
    ignores_inner = not errors.binds and (look.onward == look.verdict.left).all()
    return look.was_followed or not look.onward.any() or bool(ignores_inner)
