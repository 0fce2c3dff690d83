"""A binary endpoint: its rates, and the score test on its counts."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit


def logit(rate: float) -> float:
    return math.log(rate / (1 - rate))


class Binary(NamedTuple):
    """`null_rate` is the arm's rate that the test must rule out. `direction` is 1 if events are
    good, and -1 if they are bad. An effect is a log odds ratio against `null_rate`."""

    control_rate: float
    null_rate: float
    direction: int

    @property
    def margin(self) -> float:
        return self.null_rate - self.control_rate

    def effect(self, rate: float) -> float:
        return self.direction * (logit(rate) - logit(self.null_rate)) + 0.0

    def rate(self, effect: float) -> float:
        return float(expit(logit(self.null_rate) + self.direction * effect))

    @property
    def sd(self) -> float:
        """Of the log odds, at the control's rate."""
        return float((self.control_rate * (1 - self.control_rate)) ** -0.5)

    def z(
        self, events: ArrayLike, n: float, control: ArrayLike, n_control: float
    ) -> NDArray[np.float64]:
        """With benefit above zero. Rounding keeps a z of exactly 2 from passing a boundary of 2."""
        return (self.direction * score(events, n, control, n_control, self.margin)).round(12)


def score(
    events: ArrayLike, n: float, control: ArrayLike, n_control: float, margin: float
) -> NDArray[np.float64]:
    """The score statistic for a difference in rates: pooled, or Farrington and Manning's."""
    seen, seen_control = np.divide(events, n), np.divide(control, n_control)
    variance = score_variance(seen, n, seen_control, n_control, margin)
    return np.asarray((seen - seen_control - margin) / np.sqrt(np.maximum(variance, 1e-300)))


def score_variance(seen: Any, n: Any, seen_control: Any, n_control: Any, margin: float) -> Any:
    """Of the difference in these rates, at the likeliest rates that differ by the margin."""
    share = n / (n + n_control)
    rate = share * seen + (1 - share) * seen_control
    if margin:
        # The arm's likeliest rate, given the margin, is the middle root of a cubic.
        b = -(1 + rate + margin * (1 + share))
        c = share * margin**2 + margin * share * (2 * seen + 1 / share) + rate
        d = -share * seen * margin * (1 + margin)
        radius = np.sqrt(b * b / 9 - c / 3)
        cosine = np.clip((b * c / 6 - b**3 / 27 - d / 2) / radius**3, -1, 1)
        rate = 2 * radius * np.cos((np.arccos(cosine) - 2 * np.pi) / 3) - b / 3
        rate = np.clip(rate, max(0, margin), min(1, 1 + margin))
    return rate * (1 - rate) / n + (rate - margin) * (1 - rate + margin) / n_control
