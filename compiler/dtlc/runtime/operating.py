"""Operating characteristics, put together from the probabilities of the events."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.trial import Compiled, Estimate, Numbers, Trial


@dataclass(frozen=True)
class Evaluation:
    """`stop[j]`, `recommend[k][j]` and `reject[k][j]` count arms and analyses from 0."""

    stop: list[float]
    recommend: list[list[float]]
    reject: list[list[float]]
    fwer: float
    expected_n: float
    max_n: float
    error: float
    expected_n_error: float


def distinct_arms(trial: Trial) -> list[int]:
    """For each arm, the first one that is exchangeable with it."""
    traits = list(map(trial.traits, range(len(trial.n))))
    return list(map(traits.index, traits))


def from_arm(rule: Compiled, trial: Trial, arm: int) -> Trial:
    """The trial in which this arm plays arm 1."""
    if arm == 0 and not rule.separate:
        return trial
    rivals = [] if rule.separate else [k for k in range(rule.arms) if k != arm]
    return trial.with_arms([arm, *rivals])


def for_each_arm(
    rule: Compiled, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
) -> list[Estimate]:
    firsts = distinct_arms(trial)
    found = {
        arm: rule.integrator.chances(events, from_arm(rule, trial, arm), tolerance, checked)
        for arm in dict.fromkeys(firsts)
    }
    return [found[arm] for arm in firsts]


def pairwise_error(
    rule: Compiled, trial: Trial, tolerance: float, checked: bool = True
) -> Estimate:
    """The largest over the arms. The trial's effects must be zero."""
    return max(for_each_arm(rule, ("pwer",), trial, tolerance, checked), key=lambda e: e.total)


def familywise_error(
    rule: Compiled, trial: Trial, tolerance: float, checked: bool = True
) -> Estimate:
    if all(effect > 0 for effect in trial.effects):
        return Estimate({"fwer": 0.0}, 0.0)
    if not rule.separate:
        return rule.integrator.chances(rule.family("fwer"), trial, tolerance, checked)
    trials = for_each_arm(rule, rule.family("fwer"), trial, tolerance / rule.arms, checked)
    no_error = math.prod(1 - one.total for one in trials)
    return Estimate({"fwer": 1 - no_error}, sum(one.error for one in trials))


def increments(cumulative: Numbers | list[float]) -> list[float]:
    return [after - before for before, after in pairwise([0, *cumulative])]


def largest_size(schedule: tuple[int, ...] | None, trials: int, trial: Trial) -> float:
    """`trials` is the number of control groups. The largest arms may be the ones that stay."""
    controls = trial.n_control[-1] * trials
    largest_first = [increments(sizes) for sizes in sorted(trial.n, key=lambda n: -n[-1])]
    schedule = schedule or (len(trial.n),) * len(trial.n_control)
    total = controls + sum(
        arm[j] for j, count in enumerate(schedule) for arm in largest_first[:count]
    )
    return round(total) if total == round(total) else total


def stopping(rule: Compiled, trial: Trial, tolerance: float) -> tuple[list[float], float, float]:
    """The chance of ending at each analysis, the expected size, and the error of the chances."""
    psi, present = rule.family("psi"), rule.family("present")
    if rule.separate:
        trials = for_each_arm(rule, psi, trial, tolerance / rule.arms)
        ended = zip(*(accumulate(one.values.values()) for one in trials), strict=True)
        size = sum(
            chance * (n + n0)
            for one, sizes in zip(trials, trial.n, strict=True)
            for chance, n, n0 in zip(one.values.values(), sizes, trial.n_control, strict=True)
        )
        return increments([math.prod(row) for row in ended]), size, sum(one.error for one in trials)
    found = rule.integrator.chances(psi, trial, tolerance)
    stop, error = list(found.values.values()), found.error
    if abs(sum(stop) - 1) > 1e-4 + 10 * error:
        raise DtlcError(
            f"The chances of ending add up to {sum(stop):.4f}. At each interim analysis, exactly "
            "one of the rule's stops and goes_on must hold."
        )
    reached = [1 - ended for ended in accumulate(stop[:-1], initial=0.0)]
    if rule.schedule is not None and len(set(trial.n)) == 1:
        recruiting = [
            [p * count / rule.arms for p, count in zip(reached, rule.schedule, strict=True)]
        ] * rule.arms
    else:
        arms = for_each_arm(rule, present, trial, tolerance)
        recruiting = [list(arm.values.values()) for arm in arms]
        error = max(error, *(arm.error for arm in arms))
    size = math.fsum(
        chance * patients
        for chances, sizes in zip([reached, *recruiting], [trial.n_control, *trial.n], strict=True)
        for chance, patients in zip(chances, increments(sizes), strict=True)
    )
    return stop, round(size, 9), error


def evaluate_trial(rule: Compiled, trial: Trial, tolerance: float) -> Evaluation:
    phi, nu = rule.family("phi"), rule.family("nu")
    arms = for_each_arm(rule, phi + nu, trial, tolerance)
    stop, expected_n, stop_error = stopping(rule, trial, tolerance)
    fwer = familywise_error(rule, trial, tolerance)
    max_n = largest_size(rule.schedule, rule.controls, trial)
    return Evaluation(
        stop=stop,
        recommend=[[arm.values[name] for name in phi] for arm in arms],
        reject=[[arm.values[name] for name in nu] for arm in arms],
        fwer=fwer.total,
        expected_n=expected_n,
        max_n=max_n,
        error=max(stop_error, fwer.error, *(arm.error for arm in arms)),
        expected_n_error=stop_error * max_n,
    )
