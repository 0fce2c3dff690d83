"""Search for the effects at which the family-wise error is largest.

With early stopping, arms that work can help the trial to stop while a null arm is above the
boundary. The search covers some arms at zero and the rest at one common effect, up to infinity.
"""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from dtlc.runtime.operating import distinct_arms, familywise_error
from dtlc.runtime.trial import Compiled, Numbers, Trial

SCAN_RATIO = 1.6
MOST_REFINED = 5
NEAR = 0.8
"""A scanned peak is refined if it comes this close to the best so far."""


class WorstCase(NamedTuple):
    """`effects` holds `unbounded` for an effect so large that more changes nothing."""

    fwer: float
    effects: Numbers
    unbounded: float = math.inf
    ignores_futility: bool = False

    def of(self, trial: Trial) -> Trial:
        """The trial as this case plays it."""
        played = trial.ignoring_futility() if self.ignores_futility else trial
        return replace(played, effects=self.effects)

    @property
    def reported_effects(self) -> list[float]:
        return [math.inf if effect == self.unbounded else effect for effect in self.effects]


def null_sets(null: Trial) -> list[tuple[int, ...]]:
    """Each proper subset of the arms, up to exchangeable ones."""
    kinds, arms = distinct_arms(null), range(len(null.n))
    if len(set(kinds)) == 1:
        return [tuple(arms[count:]) for count in arms[1:]]
    subsets = (subset for count in arms[1:] for subset in combinations(arms, count))
    return list({tuple(sorted(kinds[k] for k in subset)): subset for subset in subsets}.values())


def worst_case(rule: Compiled, null: Trial, tolerance: float, binding: bool = True) -> WorstCase:
    """Futility that is not binding may be obeyed or ignored, and either can be the worse."""
    if binding:
        return worst_effects(rule, null, tolerance)
    ignored = worst_effects(rule, null.ignoring_futility(), tolerance)._replace(
        ignores_futility=True
    )
    if rule.worst_at_global_null:
        return ignored
    return max(ignored, worst_effects(rule, null, tolerance), key=lambda case: case.fwer)


def worst_effects(rule: Compiled, null: Trial, tolerance: float) -> WorstCase:
    def placed(zeros: tuple[int, ...], effect: float) -> Numbers:
        return tuple(0.0 if arm in zeros else effect for arm in range(rule.arms))

    def fwer(effects: Numbers, accuracy: float) -> float:
        return familywise_error(rule, replace(null, effects=effects), accuracy, checked=False).total

    best = WorstCase(fwer(null.effects, tolerance), null.effects)
    if rule.worst_at_global_null:
        return best
    information = [amount for arm in range(rule.arms) for amount in null.information(arm)]
    tops = [
        u / math.sqrt(min(null.information(k)[j] for k in range(rule.arms)))
        for j, u in enumerate(null.upper)
        if u < math.inf
    ]
    widest = 1 / math.sqrt(min(information))
    smallest, largest = 0.5 / math.sqrt(max(information)), max([0.0, *tops]) + 4 * widest
    count = math.ceil(math.log(largest / smallest) / math.log(SCAN_RATIO))
    unbounded = largest + 20 * widest
    scan = [*np.geomspace(smallest, largest, count + 1).tolist(), unbounded]
    coarse = max(10 * tolerance, best.fwer * 3e-3)
    scans = {z: [fwer(placed(z, effect), coarse) for effect in scan] for z in null_sets(null)}
    for zeros in sorted(scans, key=lambda z: -max(scans[z]))[:MOST_REFINED]:
        values = scans[zeros]
        if max(values) < NEAR * best.fwer:
            break
        candidates, peak = [unbounded], int(np.argmax(values[:-1]))
        bounds = (
            scan[peak - 1] if peak else smallest / 100,
            scan[peak + 1] if peak < count else 2 * largest,
        )
        if peak or values[0] > best.fwer:
            found = minimize_scalar(
                lambda effect, zeros=zeros: -fwer(placed(zeros, effect), tolerance),
                bounds=bounds,
                method="bounded",
                options={"xatol": scan[peak] * math.sqrt(tolerance / best.fwer)},
            )
            candidates.append(float(found.x))
        for effect in candidates:
            if (value := fwer(placed(zeros, effect), tolerance)) > best.fwer + tolerance:
                best = WorstCase(value, placed(zeros, effect), unbounded)
    return best
