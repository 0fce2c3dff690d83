"""Cuts whose level is the leading arm, with windows at fixed distances below it.

Given the leader's value at each analysis, equal arms are independent. An arm's chances are kept
apart by the set of analyses that it has led, as the coefficients of a polynomial. In the product
over the arms, the term in which each analysis has one leader is the chance of the event. The level
moves by steps on a lattice, and an arm's place is held as its distance below the level.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dtlc.runtime.arrays import Array, Flags
from dtlc.runtime.network.courses import legendre_points
from dtlc.runtime.operating import increments
from dtlc.runtime.trial import Trial

CHUNK = 2**17
"""Numbers in one kind of arm's tables, which bounds the memory."""


class Zones(NamedTuple):
    """An arm stays if it is within `keep` of the leader. The trial ends if all are within `end`."""

    keep: str
    end: str


class Standing(NamedTuple):
    """One kind of arm, by [the analyses that it has led, as bits; the path of the level]."""

    gone: Array
    inside: Array
    """With one more axis, for its distance below the level."""


def times(a: Array, b: Array) -> Array:
    """The product of two polynomials, less its terms in which an analysis has two leaders."""
    found = a[0] * b
    for own in range(1, len(a)):
        for other in range(len(b)):
            if not own & other:
                found[own | other] += a[own] * b[other]
    return np.asarray(found)


def _whole(a: Array, b: Array) -> Array:
    """The term of a product in which every analysis has its leader."""
    return np.asarray(np.einsum("s...,s...->...", a, b[::-1]))


def _power(a: Array, count: int) -> Array:
    half = _power(times(a, a), count // 2) if count > 1 else a
    return times(half, a) if count > 1 and count % 2 else half


class LeaderWalk:
    """`totals` has the chances of arm 1's events and the trial's, by family and analysis."""

    def __init__(self, trial: Trial, zones: Zones, digits: float, wanted: Collection[str]) -> None:
        others, self.digits, self.wanted = Counter(trial.effects[1:]), digits, wanted
        self.effects = [*dict.fromkeys(trial.effects)]
        self.rivals = [(self.effects.index(effect), count) for effect, count in others.items()]
        self.added, self.sd, self.arms = increments(trial.n[0]), trial.sd[0], len(trial.n)
        spread = (max(self.effects) - min(self.effects)) / self.sd
        self.keep, self.end = (
            [
                min(max(z, 0.0) * math.sqrt(2 * n), spread * n + 10 * math.sqrt(2 * n))
                for z, n in zip(getattr(trial, name), trial.n[0], strict=True)
            ]
            for name in zones
        )
        self.last = len(self.added) - 1 - set(wanted).isdisjoint(("phi", "fwer"))
        self.totals = {
            name: np.zeros(len(self.added)) for name in ("phi", "psi", "present", "fwer")
        }
        start = Standing(np.zeros((1, 1)), np.ones((1, 1, 1)))
        if self.last >= 0:
            self._visit(0, 1, np.zeros(1), [start] * len(self.effects))

    def _steps(self, j: int) -> tuple[Array, float, list[float]]:
        """How far the level may move, the lattice's spacing, and each kind's drift."""
        scale, reach = math.sqrt(self.added[j]), math.sqrt(4.6 * self.digits)
        drifts = [effect * self.added[j] / self.sd for effect in self.effects]
        low = min(drift for drift in drifts if drift > max(drifts) - 9 * scale) - reach * scale
        spacing = scale * 2.9 / math.sqrt(self.digits * min(self.arms, 2 + self.arms / 2))
        return np.arange(low, max(drifts) + (reach + 0.4) * scale, spacing), spacing, drifts

    def _product(self, trailing: Sequence[Array], leading: Sequence[Array]) -> tuple[Array, Array]:
        """Over all but arm 1: if none of them leads now, and if one does."""

        def of_kind(kind: int, count: int) -> tuple[Array, Array]:
            if count == 1:
                return trailing[kind], leading[kind]
            rest = _power(trailing[kind], count - 1)
            return times(rest, trailing[kind]), count * times(rest, leading[kind])

        def joined(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
            return times(a[0], b[0]), times(a[0], b[1]) + times(a[1], b[0])

        return reduce(joined, (of_kind(*rival) for rival in self.rivals))

    def _first_leads(self, trailing: Sequence[Array], leading: Array) -> float:
        powers = (_power(trailing[kind], count) for kind, count in self.rivals)
        return float(_whole(leading, reduce(times, powers)).sum())

    def _visit(self, j: int, sign: int, places: Array, arms: Sequence[Standing]) -> None:
        """Going on is staying, less staying with all alike: so each branch has a sign."""
        (steps, spacing, drifts), scale = self._steps(j), math.sqrt(self.added[j])
        gaps = [(steps - drift + places[:, None]) / scale for drift in drifts]
        is_last, keep = j + 1 == len(self.added), self.keep[j]
        end = keep if is_last else min(self.end[j], keep)

        def below(distance: float) -> list[Array]:
            pairs = zip(arms, gaps, strict=True)
            return [arm.inside @ ndtr(gap - distance / scale) for arm, gap in pairs]

        leading = [
            arm.inside @ _density(gap, scale) * spacing for arm, gap in zip(arms, gaps, strict=True)
        ]
        gone = [arm.gone[..., None] + out for arm, out in zip(arms, below(keep), strict=True)]
        if "phi" in self.wanted:
            self.totals["phi"][j] += sign * self._first_leads(gone, leading[0])
        if is_last and "fwer" not in self.wanted:
            return
        near = {d: [*np.subtract(below(0), below(d))] for d in (keep, end)}
        if "fwer" in self.wanted:
            self.totals["fwer"][j] += sign * self.arms * self._first_leads(near[end], leading[0])
        if is_last:
            return
        for turn, distance in ((1, keep), (-1, end)):
            trailing, led = self._product([*np.add(gone, near[distance])], leading)
            stays = _whole(leading[0], trailing) + _whole(near[distance][0], led)
            paths = stays + _whole(gone[0], led)
            self.totals["present"][j + 1] += sign * turn * stays.sum()
            self.totals["psi"][j] += sign * paths.sum() * (turn < 0)
            if j < self.last and distance:
                onward = paths > 10 ** -(self.digits + 2 + j / 2)
                self._go_on(j, sign * turn, distance, onward, arms, gaps, gone, leading)

    def _go_on(
        self,
        j: int,
        sign: int,
        distance: float,
        onward: Flags,
        arms: Sequence[Standing],
        gaps: Sequence[Array],
        gone: Sequence[Array],
        leading: Sequence[Array],
    ) -> None:
        scale, sharpest = math.sqrt(self.added[j]), math.sqrt(min(self.added[j : j + 2]))
        count = math.ceil(1 + self.digits / 3 + 0.42 * math.sqrt(self.digits) * distance / sharpest)
        points, weights = legendre_points(count)
        places, weights = distance * (1 + points) / 2, distance * weights / 2
        kernels = [_density(gap[..., None] - places / scale, scale) * weights for gap in gaps]
        size = max(1, 8 * CHUNK // (2 ** (j + 1) * onward.shape[1] * max(count, 24)))
        for start in range(0, len(onward), size):
            part, chosen = slice(start, start + size), onward[start : start + size]
            after = []
            for arm, kernel, out, leads in zip(arms, kernels, gone, leading, strict=True):
                stayed = np.tensordot(arm.inside[:, part], kernel, 1)[:, chosen]
                inside = np.zeros((2 * len(stayed), stayed.shape[1], count + 1))
                inside[: len(stayed), :, 1:] = stayed
                inside[len(stayed) :, :, 0] = leads[:, part][:, chosen]
                left = out[:, part][:, chosen]
                after.append(Standing(np.concatenate([left, 0 * left]), inside))
            if chosen.any():
                self._visit(j + 1, sign, np.append(0, places), after)

    def values(self) -> dict[str, float]:
        found = {name: totals.copy() for name, totals in self.totals.items()}
        for name in ("phi", "psi"):
            # With no inner boundary to take it out, an arm that was left alone is counted again.
            found[name][1:] -= self.totals[name][:-1] * np.equal(self.end[:-1], 0)
        found["psi"][-1], found["present"][0] = 1 - found["psi"][:-1].sum(), 1
        found["fwer"] = np.append(1 - found["fwer"].sum(), 0 * found["fwer"][1:])
        found["nu"] = found["phi"]
        return {f"{name}{j}": p for name in found for j, p in enumerate(found[name].tolist(), 1)}


def _density(gap: Array, scale: float) -> Array:
    return np.asarray(np.exp(-0.5 * gap**2) / (scale * math.sqrt(2 * math.pi)))
