"""Conditional power: the rest of the rule's own walk, started from the observed means."""

import math
from collections.abc import Sequence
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

    @property
    def now(self) -> Array:
        return self.sizes[:, [self.done - 1]] * bool(self.done)

    @property
    def shares(self) -> Array:
        """Of each group's later sizes, what it has now."""
        return self.now / self.sizes[:, self.done :]

    @property
    def estimates(self) -> Array:
        return self.z[:, -1] * self.se[:, self.done - 1] if self.done else np.zeros(len(self.z))

    def ahead(self, effects: Array) -> tuple[Array, Array]:
        """Each later estimate's expected value, and the sd that new patients add to each mean."""
        share, later = self.shares[1:], self.sizes[:, self.done :]
        means = share * self.estimates[:, None] + (1 - share) * effects[:, None]
        return means, self.sd[:, None] * np.sqrt(later - self.now) / later

    def rest(self) -> Trial:
        """A trial of the new patients alone. Its effects are minus the arms' places."""
        control, *new = map(tuple, (self.sizes[:, self.done :] - self.now).tolist())
        # No two arms may be taken as alike, as each starts from its own z.
        sd = tuple(sd * (1 + 1e-12 * k) for k, sd in enumerate(self.sd[1:].tolist()))
        upper, lower = tuple(self.upper[self.done :]), tuple(self.lower[self.done :])
        places = tuple(-float(k) for k in range(len(new)))
        return Trial(
            n=tuple(new),
            controls=(control,),
            upper=upper,
            lower=lower,
            effects=places,
            sd=sd,
            sd_control=float(self.sd[0]),
        )


class Conditioned(Cuts):
    """It is given an outlook's `rest`. Tables are [arm, later analysis], of the estimates."""

    def __init__(
        self, cuts: Cuts, outlook: Outlook, means: Array, own: Array, shared: Array
    ) -> None:
        se = outlook.se[:, outlook.done :]
        self.plans, self.tables = cuts.plans, np.array([means / own, shared / own, se / own])

    def scale(self, kinds: Trial, arms: int) -> Scale:
        scale, places = UnequalArms(kinds, arms), -np.array(kinds.effects, dtype=np.intp)
        for j, gauge in enumerate(scale.gauges):
            drift, ratio, spread = self.tables[:, places, j]
            scale.gauges[j] = gauge._replace(drift=drift, ratio=ratio, spread=spread)
        scale.is_ordinary = False
        return scale


def conditional_power(
    rule: Rule, outlook: Outlook, scenarios: Sequence[Array], seed: int, asked: Sequence[int]
) -> tuple[Array, float]:
    """[scenario, arm asked]: the chance of being found superior.

    Its error is a standard error if simulated.
    """
    done, arms, rest = outlook.done, len(outlook.z), outlook.rest()
    events = [
        rule.reaches(j, partial(rule.rejects, j=j), keeping=1, start=(done + 1, arms))
        for j in range(done + 1, rule.analyses + 1)
    ]
    schedule = rule.schedule and tuple(min(arms, count) for count in rule.schedule[done:])
    work = Workload(
        6 * arms, rest, TOLERANCE, schedule, True, rule.futility, rule.superior_arms_leave
    )
    looks_back = any(min(event.analyses, default=math.inf) <= done for event in events)
    if looks_back or cuts_seconds(work, int(schedule is not None)) > PATIENCE:
        return _simulated(rule, outlook, scenarios, seed, asked)
    try:
        named = {f"nu{j + 1}": earlier(event, done) for j, event in enumerate(events)}
        cuts = load_events(named)
    except CannotLower:
        return _simulated(rule, outlook, scenarios, seed, asked)
    found = []
    for means, noise in map(outlook.ahead, scenarios):
        walk = Conditioned(cuts, outlook, means, noise[1:], noise[:1])
        orders = (np.roll(range(arms), -k).tolist() for k in asked)
        found.append([walk.chances(tuple(named), rest.with_arms(o), TOLERANCE) for o in orders])
    return np.array([[one.total for one in row] for row in found]), max(
        one.error for row in found for one in row
    )


def _simulated(
    rule: Rule, outlook: Outlook, scenarios: Sequence[Array], seed: int, asked: Sequence[int]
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
    return found[:, list(asked)], 0.5 / math.sqrt(TRIALS)
