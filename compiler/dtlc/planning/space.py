"""The designs of one schedule, as smooth functions of what the user left free."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from dtlc.engines.door import Engine, boundary_engine
from dtlc.engines.goals import control_of
from dtlc.engines.problem import Job
from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import errors_of_each, largest_size, stopping_of_each
from dtlc.runtime.searches.boundaries import Family
from dtlc.runtime.searches.designing import Allocation, worst_powers
from dtlc.runtime.searches.familywise import WorstCase
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec


class Point(NamedTuple):
    """An arm's cumulative sizes, and the rest of a design. What is None is as the user set it."""

    sizes: Numbers
    ratio: float | None
    shape: float | None
    futility: Numbers | None
    critical: float
    """What scales the boundaries."""

    def settings(self) -> dict[str, Any]:
        found = {
            "control_ratio": None if self.ratio is None else (self.ratio,),
            "boundary": None if self.shape is None else f"wang-tsiatis:{self.shape!r}",
            "futility": self.futility,
        }
        return {key: value for key, value in found.items() if value is not None}


class DesignSpace:
    """Designs are asked about in lists, so that those of a slope share one walk."""

    def __init__(self, spec: Spec, engine: Engine, like: Trial) -> None:
        """Its designs have the sds of the trial `like`."""
        self.spec, self.rule, self.evaluations = spec, engine.rule, 0
        self.tolerance, self.step = engine.method.search_tolerance, engine.method.step
        self.control = control_of(spec, engine.rule)
        self.sketch = like.null.ignoring_futility()
        self.tested = engine.rule
        """The rule whose error is held."""
        if spec.tests_a_reference:
            self.tested = boundary_engine(
                spec, Job(1, like, solves_fwer=spec.upper is None), quietly=True
            ).rule
        self.hard_cases = [WorstCase(0.0, (0.0,) * spec.arms, ignores_futility=not spec.binding)]
        """The effects at which the FWER is held."""
        self.trial = lru_cache(maxsize=64)(self._trial)

    def _trial(self, point: Point, whole: bool = False) -> Trial:
        spec, sizes = self.spec, point.sizes
        ratios = spec.control_ratio if point.ratio is None else (point.ratio,) * len(sizes)
        control: Sequence[float] = [n * ratio for n, ratio in zip(sizes, ratios, strict=True)]
        arms: Sequence[Sequence[float]] = [[n * ratio for n in sizes] for ratio in spec.arm_ratio]
        if whole:
            allocation = Allocation(sizes, ratios, spec.arm_ratio)
            control, arms = allocation.control(sizes), allocation.arms(sizes)
        # A control ratio that falls must not shrink the control.
        control = list(accumulate(control, lambda before, size: max(size, 1.01 * before)))
        upper = spec.upper or (math.inf,) * len(sizes)
        null = replace(
            self.sketch,
            n=tuple(map(tuple, arms)),
            upper=upper,
            controls=(tuple(control),) * self.rule.controls,
        )
        changes = {key: value for key, value in point.settings().items() if key != "control_ratio"}
        form = replace(self.control, **changes)
        if spec.upper is not None:
            return replace(null, lower=form.lower(self.rule, null, upper))
        return Family(self.tested, null, form).at(point.critical)

    def errors(self, nulls: Sequence[Trial]) -> list[Numbers]:
        """Of each design, each error rate that must be held."""
        if self.spec.error_rate == "pwer":
            counted = list(map(self.control.counted, nulls))
            return [
                (e,) for e in errors_of_each(self.rule, "pwer", counted, self.spec.nominal * 1e-6)
            ]
        accuracy = max(self.rule.integrator.finest, self.tolerance * self.spec.nominal * 10)
        by_case = (
            errors_of_each(self.tested, "fwer", list(map(case.of, nulls)), accuracy)
            for case in self.hard_cases
        )
        return list(zip(*by_case, strict=True))

    def powers(self, nulls: Sequence[Trial]) -> list[tuple[float, int]]:
        """Each with its worst-placed arm."""
        self.evaluations += len(nulls)
        found = worst_powers(
            self.rule, [(null, self.spec.target) for null in nulls], self.tolerance
        )
        return [(power.total, arm) for power, arm in found]

    def costs(
        self, nulls: Sequence[Trial], weights: Mapping[str, float], arms: Sequence[int]
    ) -> list[float]:
        sizes = [np.multiply(w, self.sizes(nulls, name, arms)) for name, w in weights.items() if w]
        return list(map(float, sum(sizes[1:], start=sizes[0])))

    def sizes(self, nulls: Sequence[Trial], name: str, arms: Sequence[int]) -> list[float]:
        """The maximum of each, or an expected size."""
        rule, target, scenario = self.rule, self.spec.target, "lfc" if name == "max-n" else name
        trials = [
            target.scenario(null, scenario, arm) for null, arm in zip(nulls, arms, strict=True)
        ]
        if name == "max-n":
            to_the_end = [0.0] * (rule.analyses - 1) + [1.0]
            ends = [(largest_size(rule.schedule, t, rule.uncounted), to_the_end) for t in trials]
        else:
            ends = [(e.size, e.stop) for e in stopping_of_each(rule, trials, self.tolerance)]
        return [self._recruited(trial, *end) for trial, end in zip(trials, ends, strict=True)]

    def _recruited(self, trial: Trial, analysed: float, stop: list[float]) -> float:
        spec, rule, pace = self.spec, self.rule, self.spec.pace
        if pace is None or not pace.has_months:
            return analysed / (1 - (pace.dropout if pace else 0))
        # Each way to end is taken with all the arms that it may have, and scaled to the arms
        # expected.
        stays = np.minimum(
            spec.calendar.full_course(trial), np.arange(1, rule.analyses + 1)[:, None]
        )
        recruited = spec.calendar.courses(trial, stays).recruited[:, -1].sum(axis=1)
        full = [
            rule.controls * trial.n_control[j]
            + sum(n[stay - 1] for n, stay in zip(trial.n, row, strict=True))
            for j, row in enumerate(stays)
        ]
        return float(analysed * (recruited @ stop) / np.dot(full, stop))
