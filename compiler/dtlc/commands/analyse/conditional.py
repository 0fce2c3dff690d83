"""Conditional power: the rest of the rule's own walk, started from the observed means."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dtlc.compiler.algebra.rewriting import earlier
from dtlc.compiler.driver import load_events
from dtlc.compiler.interpreting.deciding import decide_analysis
from dtlc.compiler.passes.cuts.orderings import CannotLower
from dtlc.compiler.rules.rule import Rule
from dtlc.runtime.arrays import Array
from dtlc.runtime.cuts.axis import Scale
from dtlc.runtime.cuts.cost import cuts_seconds
from dtlc.runtime.cuts.integrator import Cuts
from dtlc.runtime.cuts.unequal import UnequalArms
from dtlc.runtime.trial import Trial
from dtlc.runtime.workload import Workload

TOLERANCE, PATIENCE, TRIALS, BATCH = 1e-5, 10.0, 400_000, 20_000


class Outlook(NamedTuple):
    """The arms that go on.

    Tables are [group, analysis] with the control first, over all analyses.
    """

    z: Array
    """[arm, analysis so far]"""
    sizes: Array
    sd: Array
    upper: Sequence[float]
    lower: Sequence[float]

    @property
    def done(self) -> int:
        return int(self.z.shape[1])

    @property
    def se(self) -> Array:
        variances = self.sd[:, None] ** 2 / self.sizes
        return np.asarray(np.sqrt(variances[1:] + variances[0]))

    def ahead(self, effects: Array) -> tuple[Array, Array]:
        """Each later estimate's expected value, and the sd that new patients add to each mean."""
        now, later = self.sizes[:, [self.done - 1]], self.sizes[:, self.done :]
        estimates = (self.z[:, -1] * self.se[:, self.done - 1])[:, None]
        share = (now / later)[1:]
        return share * estimates + (1 - share) * effects[:, None], self.sd[:, None] * np.sqrt(
            later - now
        ) / later


class Conditioned(Cuts):
    """It is given a trial of the new patients alone, whose effects are the arms' places."""

    def __init__(self, cuts: Cuts, outlook: Outlook, effects: Array) -> None:
        self.plans, self.outlook, (self.means, self.noise) = (
            cuts.plans,
            outlook,
            outlook.ahead(effects),
        )

    def scale(self, kinds: Trial, arms: int) -> Scale:
        scale, places = UnequalArms(kinds, arms), np.array(kinds.effects, dtype=np.intp)
        for j, gauge in enumerate(scale.gauges):
            own, se = self.noise[places + 1, j], self.outlook.se[places, self.outlook.done + j]
            scale.gauges[j] = gauge._replace(
                drift=self.means[places, j] / own, ratio=self.noise[0, j] / own, spread=se / own
            )
        scale.is_ordinary = False
        return scale


def conditional_power(
    rule: Rule, outlook: Outlook, scenarios: Sequence[Array], seed: int
) -> tuple[Array, float]:
    """[scenario, arm]: the chance of being found superior.

    Its error is a standard error if simulated.
    """
    done, arms = outlook.done, len(outlook.z)
    control, *new = map(tuple, (outlook.sizes[:, done:] - outlook.sizes[:, [done - 1]]).tolist())
    rest = Trial(
        tuple(new),
        control,
        tuple(outlook.upper[done:]),
        tuple(outlook.lower[done:]),
        tuple(map(float, range(arms))),
        tuple(outlook.sd[1:]),
        float(outlook.sd[0]),
    )
    events = [
        rule.reaches(j, partial(rule.rejects, j=j), keeping=1, start=(done + 1, arms))
        for j in range(done + 1, rule.analyses + 1)
    ]
    schedule = rule.schedule and tuple(min(arms, count) for count in rule.schedule[done:])
    unequal = replace(rest, sd=tuple(sd * (1 + 1e-9 * k) for k, sd in enumerate(rest.sd)))
    work = Workload(
        6 * arms, unequal, TOLERANCE, schedule, True, rule.futility, rule.superior_arms_leave
    )
    looks_back = any(min(event.analyses, default=math.inf) <= done for event in events)
    if looks_back or cuts_seconds(work, int(schedule is not None)) > PATIENCE:
        return _simulated(rule, outlook, scenarios, seed)
    try:
        named = {f"nu{j + 1}": earlier(event, done) for j, event in enumerate(events)}
        cuts = load_events(named)
    except CannotLower:
        return _simulated(rule, outlook, scenarios, seed)
    found = [
        [
            Conditioned(cuts, outlook, effects).chances(
                tuple(named), rest.with_arms(np.roll(range(arms), -k).tolist()), TOLERANCE
            )
            for k in range(arms)
        ]
        for effects in scenarios
    ]
    return np.array([[one.total for one in row] for row in found]), max(
        one.error for row in found for one in row
    )


def _simulated(
    rule: Rule, outlook: Outlook, scenarios: Sequence[Array], seed: int
) -> tuple[Array, float]:
    done, arms, random = outlook.done, len(outlook.z), np.random.default_rng(seed)
    steps = outlook.sd[:, None] * np.sqrt(np.diff(outlook.sizes[:, done - 1 :]))
    found = np.zeros((len(scenarios), arms))
    expected = [outlook.ahead(effects)[0] for effects in scenarios]
    for _batch in range(TRIALS // BATCH):
        noise = (steps * random.standard_normal((BATCH, *steps.shape))).cumsum(
            axis=2
        ) / outlook.sizes[:, done:]
        for row, mean in zip(found, expected, strict=True):
            ahead = (mean + noise[:, 1:] - noise[:, :1]) / outlook.se[:, done:]
            z = np.concatenate([np.broadcast_to(outlook.z, (BATCH, arms, done)), ahead], axis=2)
            present = np.ones((BATCH, arms), dtype=bool)
            for j in range(done + 1, rule.analyses + 1):
                present, superior, _ = decide_analysis(
                    rule, j, z[:, :, :j], present, outlook.upper, outlook.lower
                )
                row += superior.sum(axis=0) / TRIALS
    return found, 0.5 / math.sqrt(TRIALS)
