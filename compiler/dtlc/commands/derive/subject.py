"""Gather what the compiler makes of one event: its terms, their values, and its plan."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from dtlc.codegen.driver import Probability, default_tolerance, load_events
from dtlc.codegen.passes.cuts.lower import lower
from dtlc.codegen.passes.rectangles import moments
from dtlc.codegen.passes.rectangles.expand import box_ends
from dtlc.codegen.passes.rectangles.moments import Integral
from dtlc.codegen.passes.rectangles.terms import Terms
from dtlc.events.algebra.nodes import Event
from dtlc.events.algebra.orderings import CannotLower
from dtlc.runtime.cuts.plan import Plan
from dtlc.runtime.rectangles.integrator import POINT_BUDGET
from dtlc.runtime.rectangles.normal import STANDARD_ERRORS, BoxIntegral, refine
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec

MAX_READABLE = 60
"""Past this many terms, an event is summarised."""
MAX_CHECKED_ANALYSES = 8


@dataclass(frozen=True)
class Subject:
    """`trial` holds any numbers given, with the effects under which this event is taken."""

    name: str
    event: Event
    terms: Terms
    only: int | None
    spec: Spec
    trial: Trial | None
    entry: tuple[int, int] | None = None

    @property
    def is_summarised(self) -> bool:
        return self.only is None and self.terms.count > MAX_READABLE

    @cached_property
    def shown(self) -> dict[int, Integral]:
        numbers = (
            [self.only or 1] if self.only or self.is_summarised else range(1, self.terms.count + 1)
        )
        return {number: self.terms.integral(number) for number in numbers}

    @cached_property
    def values(self) -> dict[int, Probability]:
        """Each shown term's value, with its weight."""
        if (trial := self.trial) is None:
            return {}
        boxes = []
        for number in self.shown:
            weight, box = self.terms.box(number)
            mean, covariance = trial.moments(list(box))
            low, high = box_ends(box, trial.upper, trial.lower)
            if not (low < high).all():
                weight, low, high = 0, np.full(len(box), -np.inf), np.full(len(box), np.inf)
            boxes.append((float(weight), BoxIntegral(covariance, low - mean, high - mean, number)))
        refine(
            boxes,
            self.spec.tolerance or default_tolerance("rectangles", 1),
            POINT_BUDGET // 4,
        )
        return {
            number: Probability(
                weight * box.value + 0.0, abs(weight) * STANDARD_ERRORS * math.sqrt(box.variance)
            )
            for number, (weight, box) in zip(self.shown, boxes, strict=True)
        }

    @property
    def total(self) -> Probability | None:
        if not self.values or len(self.values) < self.terms.count:
            return None
        return Probability(
            sum(v.value for v in self.values.values()),
            math.hypot(*(v.error for v in self.values.values())),
        )

    @cached_property
    def plan(self) -> Plan | str:
        """The staged plan, or the reason that there is none."""
        if self.spec.joins and len(self.event.arms) > 1:
            return "its arms open at different times, and so do not share all their controls"
        try:
            return lower({self.name: self.event})
        except CannotLower as reason:
            return str(reason)

    @cached_property
    def by_cuts(self) -> Probability | None:
        trial = self.trial
        if trial is None or isinstance(self.plan, str) or len(trial.upper) > MAX_CHECKED_ANALYSES:
            return None
        if len(set(map(trial.traits, range(len(trial.n))))) > (6 if trial.has_equal_arms else 4):
            return None
        cuts, tolerance = (
            load_events({self.name: self.event}),
            default_tolerance("cuts", max(self.event.analyses, default=1)),
        )
        found = cuts.chances((self.name,), trial, tolerance)
        return Probability(found.total, found.error)


def symbolic_model(
    spec: Spec, trial: Trial | None, effects: tuple[Any, ...], sizes: str
) -> moments.SymbolicModel:
    analyses = spec.rule.analyses
    if sizes != "trial":
        return (moments.symbolic_arms if sizes == "arms" else moments.symbolic_stages)(
            effects, analyses
        )
    if trial is not None:
        rows = [
            [rational(n) / rational(trial.n[0][0]) for n in row]
            for row in (trial.n_control, *trial.n)
        ]
    else:
        times = spec.n if spec.n is not None and len(spec.n) > 1 else spec.timing
        base = [rational(time / times[0]) for time in times]
        control = [n * rational(ratio) for n, ratio in zip(base, spec.control_ratio, strict=True)]
        rows = [control, *([n * rational(ratio) for n in base] for ratio in spec.arm_ratio)]
        if spec.n_arms is not None:
            rows[1:] = [
                [rational(n) / rational(spec.n_arms[0][0]) for n in row]
                if len(row) > 1
                else [n * rational(row[0]) / rational(spec.n_arms[0][0]) for n in base]
                for row in spec.n_arms
            ]
    groups = len(effects) + 1
    return moments.proportional(
        effects, rows[:groups], [rational(sd / spec.sd[0]) for sd in spec.sd[:groups]]
    )


def rational(value: float) -> sp.Expr:
    return sp.Rational(Fraction(value).limit_denominator(10**6))
