"""Analyse a platform: each arm by itself, and then the error rate of them all."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtlc.codegen.driver import load_pairwise
from dtlc.engines.door import engine_for
from dtlc.engines.problem import Job, Problem
from dtlc.errors import DtlcError
from dtlc.events.rule import changed, one_by_one
from dtlc.guarantees import claims
from dtlc.guarantees.claims import at_true_level
from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.inference.analysis import Inference, infer
from dtlc.inference.guarantees import OVERRULED, is_overruled
from dtlc.inference.replay import History
from dtlc.runtime.operating import familywise_error, pairwise_error
from dtlc.runtime.trial import Trial
from dtlc.trial.periods import Stay, TrialPeriods, within_periods
from dtlc.trial.settings.values import Unreadable, shown
from dtlc.trial.spec import Spec

STRAYED = 0.05
"""By this share, an arm's ratio to its controls may differ from the plan and count as planned."""


class ArmCourse(NamedTuple):
    """One arm as a two-arm trial. It has no inference before its first analysis."""

    spec: Spec
    plan: Trial
    stay: Stay
    found: Inference | None = None


class ArmClaims(NamedTuple):
    """What one arm gives to the platform's guarantees. Until it is analysed it has no history."""

    plan: Trial
    joins: float
    history: History | None
    guarantees: list[Guarantee]


class PlatformFindings(NamedTuple):
    arms: list[ArmCourse]
    guarantees: list[Guarantee]
    """Of the error rate that is held, of the other, and of the intervals."""
    fwer: float
    """With the arms' openings as they stand."""
    fwer_bound: float
    trials: int | None
    trial: Trial
    """The model in which `fwer` was found."""


def infer_platform(
    spec: Spec, plan: Trial, periods: TrialPeriods, is_edited: bool
) -> PlatformFindings:
    went_on = _went_on(spec, periods.count)
    arms = [_arm(spec, plan, periods, k, went_on, is_edited) for k in range(spec.arms)]
    if not any(arm.found for arm in arms):
        raise periods.sheet.error(
            None, f"no arm is due for an analysis by period {periods.count}: check the periods."
        )
    _check_first_claim(spec, arms)
    each = [
        ArmClaims(
            arm.plan, arm.stay.joins, found and found.history, found.guarantees if found else []
        )
        for arm, found in ((arm, arm.found) for arm in arms)
    ]
    return PlatformFindings(arms, *over_all_arms(spec, plan, each))


def over_all_arms(
    spec: Spec, plan: Trial, arms: list[ArmClaims]
) -> tuple[list[Guarantee], float, float, int | None, Trial]:
    """The rest of the platform's findings."""
    found = [arm for arm in arms if arm.history]
    obeys = spec.binding and not any(
        one.history and is_overruled(spec, one.history) for one in arms
    )
    trial, is_as_planned = _as_it_stands(plan, arms)
    trial = trial if obeys else trial.ignoring_futility()
    rule = changed(one_by_one(spec.rule), joins=trial.joins)
    engine = engine_for(Problem.of(spec.approximate).about(rule), Job(1, trial), quietly=True)
    fwer, trials = familywise_error(engine.rule, trial, engine.tolerance).total, engine.trials
    # A higher control makes every arm less likely to cross, so Harris's inequality applies.
    most = 1 - math.prod(1 - _level(spec, arm.plan, obeys) for arm in arms)
    pairwise = _weakest([one.guarantees[0] for one in found])
    bound = Guarantee(
        "fwer",
        most,
        ("openings",),
        tuple(one for one in pairwise.conditions if obeys or one != Condition.FUTILITY),
        tuple(one for one in pairwise.weaknesses if one != OVERRULED),
    )
    family = replace(replace(bound, level=fwer, scope=()).provided(Condition.OPENING), bound=bound)
    family = family.weakened(*claims.simulated(trials, fwer))
    if not is_as_planned:
        family = family.weakened(Weakness(Basis.APPROXIMATE, "overlap"))
    rates = [pairwise, family] if spec.error_rate == "pwer" else [family, pairwise]
    intervals = _weakest([one.guarantees[-1] for one in found])
    return [*(at_true_level(spec, one) for one in rates), intervals], fwer, most, trials, trial


def _weakest(each: list[Guarantee]) -> Guarantee:
    levels = [one.level for one in each]
    found = replace(each[0], level=min(levels) if each[0].about == "interval" else max(levels))
    for one in each[1:]:
        found = found.provided(*(new for new in one.conditions if new not in found.conditions))
        found = found.weakened(*(new for new in one.weaknesses if new not in found.weaknesses))
    return found


def _check_first_claim(spec: Spec, arms: list[ArmCourse]) -> None:
    """Where the first claim ends the trial, no later analysis is of that design."""
    last = {
        arm.spec.names[0]: (arm.stay.ends[own.analysis - 1], own.superior)
        for arm in arms
        if (own := arm.found and arm.found.findings)
    }
    claimed = min(((end, name) for name, (end, is_so) in last.items() if is_so), default=None)
    if claimed and not spec.ends_arm_by_arm and claimed[0] < max(end for end, _ in last.values()):
        raise DtlcError(
            f"With stop_when = any the trial ended with period {claimed[0]}, when {claimed[1]} was "
            "found superior. Leave the later data out, or set stop_when = each if it went on."
        )


def _level(spec: Spec, own: Trial, obeys: bool) -> float:
    """The chance that an arm with no effect crosses its planned boundaries."""
    counted = own if obeys else own.ignoring_futility()
    return pairwise_error(load_pairwise(spec.for_arm(0, spec.alpha, ()).rule), counted, 1e-9).total


def _went_on(spec: Spec, periods: int) -> list[set[int]]:
    if len(spec.data.went_on) > periods:
        raise DtlcError(
            f"With joins, went_on has an entry for each period, and there are {periods} so far: "
            "remove the later ones."
        )
    found = []
    for names in spec.data.went_on:
        try:
            found.append({spec.groups.find(name) - 1 for name in names})
        except Unreadable as reason:
            raise DtlcError(
                f"went_on has {shown(', '.join(names))}, of which one {reason}"
            ) from None
    return found


def _check_went_on(name: str, stay: Stay, is_named: list[bool]) -> None:
    """An arm is named from its opening until it leaves, which it does at an analysis."""
    if stay.first is None:
        return
    flags = is_named[stay.first : stay.ends[-1] - 1]
    left = stay.first + flags.index(False) + 1 if False in flags else None
    if left and any(is_named[left:]):
        raise DtlcError(f"went_on keeps {name} after it left with period {left}: it cannot return.")
    if left and left not in stay.ends:
        raise DtlcError(
            f"went_on closes {name} with period {left}, between its analyses. Name it there, and "
            "leave its later data out; or close it at its last analysis."
        )


def two_arm_trial(spec: Spec, plan: Trial, k: int) -> tuple[Spec, Trial]:
    own_plan = replace(plan.with_arms([k]), joins=())
    level = spec.nominal if spec.error_rate == "pwer" else _level(spec, own_plan, spec.binding)
    return spec.for_arm(k, level, plan.upper), own_plan


def _arm(
    spec: Spec, plan: Trial, periods: TrialPeriods, k: int, went_on: list[set[int]], is_edited: bool
) -> ArmCourse:
    (own, own_plan), stay = two_arm_trial(spec, plan, k), periods.stay(k)
    _check_went_on(spec.names[k], stay, [k in arms for arms in went_on])
    if not (due := sum(end <= periods.count for end in stay.ends)):
        return ArmCourse(own, own_plan, stay)
    stated = [k in went_on[end - 1] for end in stay.ends[:-1] if end <= len(went_on)]
    if False in stated:
        due = min(due, stated.index(False) + 1)

    def analysed(analyses: int, stays: list[bool]) -> ArmCourse:
        told = own.with_data(went_on=tuple(own.names * flag for flag in stays[:analyses]))
        outcome, tests = periods.of_arm(stay, analyses), told.comparisons(own_plan)
        records = within_periods(outcome.records(tests), outcome.rows, tests.layout)
        return ArmCourse(told, own_plan, stay, infer(told, own_plan, [], records, True, is_edited))

    # The control goes on for other arms, so only this arm's own patients show how long it stayed.
    analyses = min(due, max(periods.last_recruiting(k, stay), sum(stated)))
    while (course := analysed(analyses, stated)).found and course.found.findings.kept:
        if analyses == due or not periods.has_patients:
            break
        if not course.found.history.records.is_followed_up and len(stated) < analyses:
            return analysed(analyses, [True] * (analyses - 1) + [False])
        analyses += 1
    return course


def _as_it_stands(plan: Trial, arms: list[ArmClaims]) -> tuple[Trial, bool]:
    """With it, whether the arms have had their planned controls."""
    ratios = []
    for arm in arms:
        if arm.history is not None:
            (control, own), j = arm.history.sizes[:, -1], len(arm.history.looks) - 1
            ratios.append(control / own * arm.plan.n[0][j] / plan.n_control[j])
    scale, joins = round(float(np.mean(ratios)), 6), tuple(arm.joins for arm in arms)
    is_as_planned = all(abs(ratio - 1) <= STRAYED for ratio in ratios)
    control = plan.n_control if is_as_planned else tuple(scale * n for n in plan.n_control)
    sd = tuple((arm.history.trial if arm.history else arm.plan).sd[0] for arm in arms)
    return replace(plan, joins=joins, controls=(control,), sd=sd), is_as_planned
