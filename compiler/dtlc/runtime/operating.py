"""Operating characteristics, put together from the probabilities of the events."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Numbers
from dtlc.runtime.trial import Compiled, Estimate, Trial, numbered

SCREENING = 1e-5
"""The tolerance at which arms are compared, before the extreme one is refined."""


@dataclass(frozen=True)
class Characteristics:
    """`stop[j]`, `recommend[k][j]` and `reject[k][j]` count arms and analyses from 0."""

    stop: list[float]
    recommend: list[list[float]]
    reject: list[list[float]]
    fwer: float
    expected_n: float
    max_n: float
    error: float
    expected_n_error: float
    any_found: float | None = None
    """The chance that some arm that works is found superior. None if no arm works."""
    all_found: float | None = None


def distinct_arms(trial: Trial) -> list[int]:
    """For each arm, the first one that is exchangeable with it."""
    traits = list(map(trial.traits, range(len(trial.n))))
    return list(map(traits.index, traits))


def for_each_arm(
    rule: Compiled, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
) -> list[Estimate]:
    firsts = distinct_arms(trial)
    own = {arm: trial.from_arm(arm) for arm in firsts}
    estimates = rule.integrator.chances_of_each(events, [*own.values()], tolerance, checked)
    found = dict(zip(own, estimates, strict=True))
    return [found[arm] for arm in firsts]


def extreme(
    rule: Compiled,
    events: tuple[str, ...],
    by_arm: dict[int, Trial],
    sign: int,
    tolerance: float,
    checked: bool,
) -> tuple[Estimate, int]:
    """The highest total of the arms' trials, or with a sign of -1 the lowest, and its arm."""

    def totals(arms: list[int], tolerance: float, checked: bool) -> dict[int, Estimate]:
        trials = [by_arm[k] for k in arms]
        found = rule.integrator.chances_of_each(events, trials, tolerance, checked)
        return dict(zip(arms, found, strict=True))

    rivals = list(by_arm)
    if len(rivals) > 1 and tolerance < SCREENING / 10:
        rough = totals(rivals, SCREENING, False)
        leader = max(sign * found.total for found in rough.values())
        margin = 10 * max(found.error for found in rough.values())
        rivals = [arm for arm in rivals if sign * rough[arm].total >= leader - margin]
    found = totals(rivals, tolerance, checked)
    arm = max(found, key=lambda k: sign * found[k].total)
    return found[arm], arm


def pairwise_error(
    rule: Compiled, trial: Trial, tolerance: float, checked: bool = True
) -> Estimate:
    """The largest over the arms. The trial's effects must be zero."""
    return max(for_each_arm(rule, ("pwer",), trial, tolerance, checked), key=lambda e: e.total)


def familywise_error(
    rule: Compiled, trial: Trial, tolerance: float, checked: bool = True
) -> Estimate:
    if not any(map(trial.is_null, range(len(trial.n)))):
        return Estimate({"fwer": 0.0}, 0.0)
    if not trial.is_separate:
        return rule.integrator.chances(rule.family("fwer"), trial, tolerance, checked)
    arms = for_each_arm(rule, rule.family("fwer"), trial, tolerance / rule.arms, checked)
    no_error = math.prod(1 - one.total for one in arms)
    return Estimate({"fwer": 1 - no_error}, sum(one.error for one in arms))


def errors_of_each(
    rule: Compiled, error_rate: str, trials: Sequence[Trial], tolerance: float
) -> list[float]:
    """The PWER or the FWER of each trial, unchecked, with the work shared where it can be."""
    events: tuple[str, ...]
    if error_rate == "pwer":
        events, error_of = ("pwer",), pairwise_error
        is_one = all(len(set(distinct_arms(trial))) == 1 for trial in trials)
    else:
        events, error_of = rule.family("fwer"), familywise_error
        is_one = all(any(map(trial.is_null, range(len(trial.n)))) for trial in trials)
    if rule.controls > 1 or not is_one:
        return [error_of(rule, trial, tolerance, False).total for trial in trials]
    return [one.total for one in rule.integrator.chances_of_each(events, trials, tolerance, False)]


def increments(cumulative: Iterable[float]) -> list[float]:
    return [after - before for before, after in pairwise([0, *cumulative])]


def still_running(stop: list[float]) -> list[float]:
    return [1 - ended for ended in accumulate(stop[:-1], initial=0.0)]


def longest_stays(schedule: tuple[int, ...] | None, trial: Trial) -> list[int]:
    """The stages of each arm, if those that stay are the ones that make the trial largest."""
    schedule = schedule or (len(trial.n),) * len(trial.n_control)
    stays = [sum(count > place for count in schedule) for place in range(len(trial.n))]
    if len(set(trial.n)) == 1:
        return stays
    from scipy.optimize import linear_sum_assignment

    finals = [[sizes[stages - 1] for stages in stays] for sizes in trial.n]
    return [stays[place] for place in linear_sum_assignment(finals, maximize=True)[1]]


def largest_size(schedule: tuple[int, ...] | None, trial: Trial, uncounted: int) -> float:
    arms = zip(trial.n, longest_stays(schedule, trial), strict=True)
    total = trial.periods.ends[-1] if trial.joins else sum(sizes[-1] for sizes in trial.controls)
    total += math.fsum(sizes[stages - 1] for sizes, stages in arms if stages > uncounted)
    return round(total) if total == round(total) else total


class Ending(NamedTuple):
    """The chance of ending at each analysis and its error, and the expected size and its error."""

    stop: list[float]
    error: float
    size: float
    size_error: float
    recruiting: list[list[float]]
    """[arm][stage]: the chance that the arm takes part."""


def control_by_period(trial: Trial) -> Numbers:
    """Its size at each point at which the trial can end."""
    return trial.periods.ends if trial.joins else trial.n_control


def stopping(
    rule: Compiled, trial: Trial, tolerance: float, rough_size: bool = False, checked: bool = True
) -> Ending:
    """A rough size saves a fine walk for each arm, where the arms differ."""
    psi = numbered("psi", len(control_by_period(trial)))
    if trial.is_separate:
        max_n = largest_size(rule.schedule, trial, rule.uncounted)
        arms = for_each_arm(rule, psi, trial, tolerance / rule.arms, checked)
        ended = zip(*(accumulate(one.values.values()) for one in arms), strict=True)
        size = sum(
            chance * (n + n0)
            for one, *sizes in zip(arms, trial.n, trial.controls, strict=True)
            for chance, n, n0 in [*zip(one.values.values(), *sizes, strict=True)][rule.uncounted :]
        )
        error = sum(one.error for one in arms)
        stays = [still_running(list(one.values.values())) for one in arms]
        return Ending(increments([*map(math.prod, ended)]), error, size, error * max_n, stays)
    found = rule.integrator.chances(psi, trial, tolerance, checked)
    return ending_from(rule, trial, found, tolerance, rough_size, checked)


def stopping_of_each(rule: Compiled, trials: Sequence[Trial], tolerance: float) -> list[Ending]:
    """`stopping`, unchecked, with the work shared."""
    if rule.controls > 1 or rule.joins:
        return [stopping(rule, trial, tolerance, checked=False) for trial in trials]
    found = rule.integrator.chances_of_each(rule.family("psi"), trials, tolerance, False)
    return [
        ending_from(rule, *pair, tolerance, False, False)
        for pair in zip(trials, found, strict=True)
    ]


def ending_from(
    rule: Compiled, trial: Trial, psi: Estimate, tolerance: float, rough_size: bool, checked: bool
) -> Ending:
    """With one control, from the chances of ending."""
    max_n, present = largest_size(rule.schedule, trial, rule.uncounted), rule.family("present")
    stop, error = list(psi.values.values()), psi.error
    if abs(sum(stop) - 1) > 1e-4 + 10 * error:
        raise DtlcError(
            f"The chances of ending add up to {sum(stop):.4f}. At each interim analysis, exactly "
            "one of the rule's stops and goes_on must hold."
        )
    reached, size_error = still_running(stop), error
    if rule.schedule is not None and not rule.futility and len(set(trial.n)) == 1:
        recruiting = [
            [p * count / rule.arms for p, count in zip(reached, rule.schedule, strict=True)]
        ] * rule.arms
    else:
        is_rough = rough_size and not trial.has_equal_arms and tolerance < SCREENING
        arms = for_each_arm(
            rule, present, trial, SCREENING if is_rough else tolerance, checked and not is_rough
        )
        recruiting = [list(arm.values.values()) for arm in arms]
        size_error = max(error, *(arm.error for arm in arms))
    groups, first = (control_by_period(trial), *trial.n), rule.uncounted
    size = math.fsum(
        chance * patients
        for chances, sizes in zip([reached, *recruiting], groups, strict=True)
        for chance, patients in zip(chances[first:], increments(sizes[first:]), strict=True)
    )
    return Ending(stop, error, round(size, 9), size_error * max_n, recruiting)


def chance_kept(rule: Compiled, trial: Trial, tolerance: float) -> Estimate:
    """That arm 1 passes every analysis that reads an early outcome."""
    return rule.integrator.chances(
        (rule.family("present")[trial.selections or -1],), trial, tolerance
    )


def arms_found(
    rule: Compiled, trial: Trial, rejections: list[float], tolerance: float
) -> tuple[float | None, float | None, float]:
    """The chances of finding any and all of the arms that work, and their error."""
    working = [p for p, effect in zip(rejections, trial.effects, strict=True) if effect > 0]
    if not working:
        return None, None, 0.0
    if trial.is_separate or len(working) == 1:
        return 1 - math.prod(1 - p for p in working), math.prod(working), 0.0
    swapped = replace(trial, swapped=True)
    some = familywise_error(rule, swapped, tolerance)
    if not rule.integrator.has("every1"):
        return some.total, None, some.error
    every = rule.integrator.chances(rule.family("every"), swapped, tolerance)
    return some.total, every.total, max(some.error, every.error)


def evaluate_trial(rule: Compiled, trial: Trial, tolerance: float) -> Characteristics:
    phi, nu = rule.family("phi"), rule.family("nu")
    arms = for_each_arm(rule, phi + nu, trial, tolerance / rule.controls)
    reject = [[arm.values[name] for name in nu] for arm in arms]
    ending = stopping(rule, trial, tolerance)
    fwer = familywise_error(rule, trial, tolerance)
    any_found, all_found, found_error = arms_found(rule, trial, list(map(sum, reject)), tolerance)
    max_n = largest_size(rule.schedule, trial, rule.uncounted)
    return Characteristics(
        stop=ending.stop,
        recommend=[[arm.values[name] for name in phi] for arm in arms],
        reject=reject,
        fwer=fwer.total,
        expected_n=ending.size,
        max_n=max_n,
        error=max(ending.error, fwer.error, found_error, *(rule.controls * a.error for a in arms)),
        expected_n_error=ending.size_error,
        any_found=any_found,
        all_found=all_found,
    )
