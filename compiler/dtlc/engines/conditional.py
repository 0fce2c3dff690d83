"""Conditional power: the rest of the rule's own events, under the model given the data."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dtlc.engines.policy import cuts_for
from dtlc.engines.problem import Job
from dtlc.events.algebra.rewriting import earlier
from dtlc.events.decisions.by_rank import decide_analysis
from dtlc.events.rule import Rule
from dtlc.runtime.arrays import Array
from dtlc.runtime.trial import Trial

TOLERANCE, PATIENCE, TRIALS, BATCH = 1e-5, 10.0, 400_000, 20_000


def conditional_power(
    rule: Rule, scenarios: Sequence[Trial], z: Array, seed: int, asked: Sequence[int]
) -> tuple[Array, float]:
    """[scenario, arm asked]: the chance of being found superior, after `z[arm, analysis]`.

    The trials hold the arms that go on. The error is a standard error if it is simulated.
    """
    arms, done = z.shape
    events = [
        rule.reaches(j, partial(rule.rejects, j=j), keeping=1, start=(done + 1, arms))
        for j in range(done + 1, rule.analyses + 1)
    ]
    rests, cuts = [trial.given(z) for trial in scenarios], None
    if all(min(event.analyses, default=math.inf) > done for event in events):
        named = {f"nu{j + 1}": earlier(event, done) for j, event in enumerate(events)}
        cuts = cuts_for(named, rule, Job(6 * arms, rests[0], patience=PATIENCE), TOLERANCE)
    if cuts is None:
        played = np.array([_simulated(rule, trial, z, seed) for trial in scenarios])
        return played[:, list(asked)], 0.5 / math.sqrt(TRIALS)
    found = [cuts.chances(tuple(named), r.from_arm(k), TOLERANCE) for r in rests for k in asked]
    chances = np.reshape([one.total for one in found], (len(rests), -1))
    return chances, max(one.error for one in found)


def _simulated(rule: Rule, trial: Trial, z: Array, seed: int) -> Array:
    """The tree is read with the earlier z, at which it may look back."""
    (arms, done), rest, random = z.shape, trial.given(z), np.random.default_rng(seed)
    found = np.zeros(arms)
    for _ in range(TRIALS // BATCH):
        ahead = rest.sample(random.standard_normal((BATCH, arms + 1, len(rest.upper))).T)
        past = np.broadcast_to(z, (BATCH, arms, done))
        paths = np.concatenate([past, ahead.transpose(2, 0, 1)], axis=2)
        present, superior = np.ones((BATCH, arms), dtype=bool), np.zeros((BATCH, arms), dtype=bool)
        for j in range(done + 1, rule.analyses + 1):
            decided = decide_analysis(rule, j, paths[:, :, :j], present, trial.upper, trial.lower)
            present, superior = decided.kept, superior | decided.superior
        found += superior.sum(axis=0) / TRIALS
    return found
