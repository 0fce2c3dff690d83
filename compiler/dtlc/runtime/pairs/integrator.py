"""The integrator for equal arms with no control, and one pair's error for any arms."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.network.courses import legendre_points
from dtlc.runtime.pairs.walk import LeaderWalk, Zones
from dtlc.runtime.trial import Estimate, Integrator, Trial, split_name

MOST_ANALYSES = 5
"""The paths of the level multiply with each."""


def pair_crossing(
    information: Sequence[float], upper: Sequence[float], inner: Sequence[float]
) -> float:
    """The chance that one of two equal arms beats the other, in a trial of those two alone."""
    places, mass, total, before = np.zeros(1), np.ones(1), 0.0, 0.0
    gains = np.diff([0, *information, math.inf])
    for j, (amount, top, low) in enumerate(zip(information, upper, inner, strict=True)):
        step, root = math.sqrt(amount - before), math.sqrt(amount)
        total += float(mass @ ndtr((places - top * root) / step))
        low, high = max(low, 0.0) * root, min(top, 8.5) * root
        half = max(high - low, 0.0) / 2
        count = min(600, 8 + math.ceil(3.5 * half / math.sqrt(min(gains[j : j + 2]))))
        points, weights = legendre_points(count)
        onward = np.concatenate([side * (low + half * (1 + points)) for side in (-1, 1)])
        kernel = np.exp(-0.5 * ((onward - places[:, None]) / step) ** 2)
        mass = mass @ kernel * np.tile(half * weights, 2) / (step * math.sqrt(2 * math.pi))
        places, before = onward, amount
    return total


class OnePair(Integrator):
    """Its one event is a claim in one direction, for the pair that is likeliest to make one."""

    finest = finest_pairwise = 1e-10

    def has(self, event: str) -> bool:
        return event == "pwer"

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        # With a third arm, two that are alike do not end the trial.
        inner = trial.lower if len(trial.n) == 2 else (0.0,) * len(trial.lower)
        variances = [np.divide(sd**2, row) for sd, row in zip(trial.sd, trial.n, strict=True)]
        information = (1 / (a + b) for a, b in combinations(variances, 2))
        courses = {tuple((one / one[-1]).round(12).tolist()) for one in information}
        return Estimate({"pwer": max(pair_crossing(t, trial.upper, inner) for t in courses)}, 1e-10)


class Windows(OnePair):
    """Its FWER is for arms with one effect: otherwise a false claim need not be the leader's."""

    finest = 1e-8

    def __init__(self, zones: Zones) -> None:
        self.zones = zones

    def has(self, event: str) -> bool:
        return split_name(event)[0] in ("phi", "nu", "present", "psi", "fwer", "pwer")

    def chances(
        self, events: tuple[str, ...], trial: Trial, tolerance: float, checked: bool = True
    ) -> Estimate:
        wanted = {split_name(event)[0].replace("nu", "phi") for event in events}
        if wanted == {"pwer"}:
            return super().chances(events, trial, tolerance, checked)
        if not trial.has_equal_arms or ("fwer" in wanted and len(set(trial.effects)) > 1):
            raise DtlcError("With no control, only arms of one size and sd are integrated.")
        digits, last, error = 0.3 - math.log10(tolerance), None, tolerance
        for more in (-1.0, 0.5, 2.0, 3.5) if checked else (0.5,):
            found = LeaderWalk(trial, self.zones, digits + more, wanted).values()
            values = np.array([found[event] for event in events])
            if last is not None and (error := float(np.abs(values - last).sum())) <= tolerance:
                break
            last = values
        return Estimate(dict(zip(events, values.clip(0, 1).tolist(), strict=True)), error + 1e-10)
