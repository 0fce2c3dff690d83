"""The largest family-wise error: proved where it can be, else searched for, and always bounded.

With early stopping, arms that work can help the trial to stop while a null arm is above the
boundary, and so can harmful arms, by leaving. The search moves arms along lines of effects.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtlc.runtime.model import Numbers
from dtlc.runtime.operating import (
    distinct_arms,
    errors_of_each,
    familywise_error,
    for_each_arm,
)
from dtlc.runtime.trial import Compiled, Estimate, Trial

SCAN_RATIO = 1.6
MOST_KINDS = 5
"""Past this many kinds of arm, the signs are tried only in the order of the arms' sizes."""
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
        """Harm stays finite, since JSON has one null for both infinities."""
        return [math.inf if effect == self.unbounded else effect for effect in self.effects]


class Line(NamedTuple):
    """The arms at None share one effect of this sign, and the rest stay as they are."""

    effects: tuple[float | None, ...]
    sign: int

    def at(self, size: float) -> Numbers:
        return tuple(self.sign * size + 0.0 if e is None else e for e in self.effects)


def familywise_bound(rule: Compiled, null: Trial, tolerance: float) -> Estimate:
    """The error of the reference trial, or of the loosest one that the integrator holds."""
    if rule.null_is_worst(null):
        return familywise_error(rule, null, tolerance)
    if not rule.claims_need_crossing:
        return Estimate({"fwer": 1.0}, 0.0)
    for family in ("reference", "undropped") if null.has_equal_arms else ("undropped",):
        if rule.integrator.has(f"{family}1"):
            return rule.integrator.chances(rule.family(family), null, tolerance)
    arms = for_each_arm(rule, ("pwer",), null, tolerance / rule.arms)
    return Estimate({"fwer": sum(arm.total for arm in arms)}, sum(arm.error for arm in arms))


def worst_case(rule: Compiled, null: Trial, tolerance: float, binding: bool = True) -> WorstCase:
    """Futility that is not binding may be obeyed or ignored, and either can be the worse."""
    if binding:
        return worst_effects(rule, null, tolerance)
    ignored = worst_effects(rule, null.ignoring_futility(), tolerance)._replace(
        ignores_futility=True
    )
    if rule.null_is_worst(null):
        return ignored
    return max(ignored, worst_effects(rule, null, tolerance), key=lambda case: case.fwer)


def worst_effects(rule: Compiled, null: Trial, tolerance: float) -> WorstCase:
    at_null = WorstCase(familywise_error(rule, null, tolerance, False).total, null.effects)
    return (
        at_null if rule.null_is_worst(null) else EffectSearch(rule, null, tolerance, at_null).run()
    )


def sign_patterns(null: Trial) -> Iterator[tuple[int, ...]]:
    """Each way to make arms work (1), null (0) or harmful (-1), up to exchangeable arms."""
    kinds = distinct_arms(null)
    counts = {kind: kinds.count(kind) for kind in kinds}
    if len(counts) > MOST_KINDS:
        order = np.argsort([null.information(arm)[-1] for arm in range(len(kinds))], kind="stable")
        for ranked in itertools.combinations_with_replacement((1, 0, -1), len(kinds)):
            if 0 in ranked and any(ranked):
                yield tuple(ranked[rank] for rank in np.argsort(order, kind="stable"))
        return
    options = [itertools.combinations_with_replacement((1, 0, -1), n) for n in counts.values()]
    for choice in itertools.product(*options):
        signs = dict(zip(counts, map(iter, choice), strict=True))
        if 0 in (pattern := tuple(next(signs[kind]) for kind in kinds)) and any(pattern):
            yield pattern


class EffectSearch:
    def __init__(self, rule: Compiled, null: Trial, tolerance: float, start: WorstCase) -> None:
        self.rule, self.null, self.tolerance, self.best = rule, null, tolerance, start
        self.kinds, self.coarse = distinct_arms(null), max(10 * tolerance, start.fwer * 3e-3)
        information = np.array([null.information(arm) for arm in range(rule.arms)])
        tops = [
            u / math.sqrt(least)
            for u, least in zip(null.upper, information.min(axis=0), strict=True)
        ]
        widest = 1 / math.sqrt(information.min())
        smallest = 0.5 / math.sqrt(information.max())
        largest = max([0.0, *filter(math.isfinite, tops)]) + 4 * widest
        count = math.ceil(math.log(largest / smallest) / math.log(SCAN_RATIO))
        self.unbounded = largest + 20 * widest
        sizes = np.geomspace(smallest, largest, count + 1).tolist()
        # Harm has no boundary to reach, so fewer and smaller sizes cover it.
        self.sizes = {1: sizes, -1: [size for size in sizes[::2] if size < 5 * widest]}
        self.errors: dict[tuple[float, tuple[tuple[int, float], ...]], float] = {}
        self.crossings: dict[tuple[int, float], float] = {}

    def run(self) -> WorstCase:
        patterns, harm = list(sign_patterns(self.null)), -self.unbounded

        def lines(signs: set[int]) -> Iterator[Line]:
            """The highest sign moves. Harmful arms beside ones that work start as if absent."""
            places = {-1: harm, 0: 0.0, max(signs): None}
            for pattern in patterns:
                if set(pattern) == signs | {0}:
                    yield Line(tuple(places[sign] for sign in pattern), max(signs))

        for signs in ({1}, {-1}, {1, -1}):
            self.climb(lines(signs))
        before = self.null.effects
        while self.best.effects != before:
            before = self.best.effects
            arms = {pair: arm for arm, pair in enumerate(zip(self.kinds, before, strict=True))}
            self.climb(
                Line((*before[:arm], None, *before[arm + 1 :]), sign)
                for arm in arms.values()
                for sign in (1, -1)
            )
        return self.best

    def fwers(self, cases: Iterable[Numbers], accuracy: float) -> list[float]:
        keys = [((accuracy, tuple(sorted(zip(self.kinds, e, strict=True)))), e) for e in cases]
        new = {key: effects for key, effects in reversed(keys) if key not in self.errors}
        trials = [replace(self.null, effects=effects) for effects in new.values()]
        self.errors |= zip(new, errors_of_each(self.rule, "fwer", trials, accuracy), strict=True)
        return [self.errors[key] for key, _ in keys]

    def fwer(self, effects: Numbers) -> float:
        return self.fwers([effects], self.tolerance)[0]

    def scan(self, line: Line) -> list[float]:
        """The error along a line, coarsely, and 0 where it cannot be the worst."""
        points = list(map(line.at, [*self.sizes[line.sign], self.unbounded]))
        likely = list(filter(self.could_be_worst, points))
        found = dict(zip(likely, self.fwers(likely, self.coarse), strict=True))
        return [found.get(effects, 0.0) for effects in points]

    def could_be_worst(self, effects: Numbers) -> bool:
        """The chances that each null arm crosses are cheap, and their sum bounds the error."""
        if not self.rule.claims_need_crossing:
            return True
        pairs = [pair for pair in zip(self.kinds, effects, strict=True) if pair[1] <= 0]
        for arm, effect in set(pairs) - self.crossings.keys():
            trial = replace(self.null, effects=(effect,) * len(effects)).from_arm(arm)
            found = self.rule.integrator.chances(("pwer",), trial, self.tolerance, False)
            self.crossings[arm, effect] = found.total + found.error
        return sum(self.crossings[pair] for pair in pairs) > self.best.fwer

    def climb(self, lines: Iterable[Line]) -> None:
        """Scan each line coarsely, and refine the highest peaks."""
        scans = {line: self.scan(line) for line in lines}
        for line in sorted(scans, key=lambda line: -max(scans[line]))[:MOST_REFINED]:
            if max(scans[line]) < NEAR * self.best.fwer:
                break
            for effects in map(line.at, self.peaks(line, scans[line])):
                if (value := self.fwer(effects)) > self.best.fwer + self.tolerance:
                    self.best = WorstCase(value, effects, self.unbounded)

    def peaks(self, line: Line, values: list[float]) -> Iterator[float]:
        from scipy.optimize import minimize_scalar

        sizes, peak = self.sizes[line.sign], int(np.argmax(values[:-1]))
        if values[-1] > self.best.fwer - 3 * self.coarse:
            yield self.unbounded
        if not peak and values[0] <= self.best.fwer:
            return
        if not peak:
            yield 0.0
        ends = [sizes[0] / 100, *sizes, 2 * sizes[-1]]
        yield float(
            minimize_scalar(
                lambda size: -self.fwer(line.at(size)),
                bounds=(ends[peak], ends[peak + 2]),
                method="bounded",
                options={"xatol": sizes[peak] * math.sqrt(self.tolerance / self.best.fwer)},
            ).x
        )
