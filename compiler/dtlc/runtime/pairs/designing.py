"""Designs and evaluations with no control. Their error rates count claims in both directions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dtlc.runtime.errors import DtlcError
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import (
    Characteristics,
    familywise_error,
    for_each_arm,
    largest_size,
    stopping,
)
from dtlc.runtime.searches.boundaries import ErrorControl
from dtlc.runtime.searches.designing import DesignFigures
from dtlc.runtime.trial import Compiled, Trial


@dataclass(frozen=True)
class PairControl(ErrorControl):
    """The PWER is solved for in one direction, as spending functions take it."""

    def lower(self, rule: Compiled, null: Trial, upper: Sequence[float]) -> Numbers:
        if isinstance(self.futility, str) and self.futility not in ("none", "triangular"):
            raise DtlcError("With no control, futility is none, triangular or z values.")
        return tuple(z if z == -math.inf else max(z, 0.0) for z in super().lower(rule, null, upper))

    @classmethod
    def of(cls, control: ErrorControl, arms: int) -> "PairControl":
        """From one whose alpha is for each side. Two arms have one pair, and so one error rate."""
        own = cls(**vars(control))
        if control.error_rate == "fwer" and arms > 2:
            return replace(own, alpha=2 * control.alpha)
        return replace(own, error_rate="pwer")


def two_sided(found: DesignFigures) -> DesignFigures:
    return replace(found, pwer=2 * found.pwer, n_control=[0] * len(found.n))


def evaluate_pairs(rule: Compiled, trial: Trial, tolerance: float) -> Characteristics:
    """The FWER is NaN unless all the arms have one effect."""
    arms = for_each_arm(rule, rule.family("phi"), trial, tolerance)
    ending, alone = stopping(rule, trial, tolerance), [[*arm.values.values()] for arm in arms]
    fwer = familywise_error(rule, trial, tolerance) if len(set(trial.effects)) == 1 else None
    return Characteristics(
        stop=ending.stop,
        recommend=alone,
        reject=alone,
        fwer=math.nan if fwer is None else fwer.total,
        expected_n=ending.size,
        max_n=largest_size(rule.schedule, trial, 0),
        error=max(ending.error, *(one.error for one in (*arms, fwer) if one is not None)),
        expected_n_error=ending.size_error,
    )
