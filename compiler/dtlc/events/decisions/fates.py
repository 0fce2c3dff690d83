"""See in a rule's tree that each arm stops by itself, and read off what becomes of it."""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from dtlc.events.algebra.indexing import arm_set
from dtlc.events.decisions.by_rank import decide_analysis, going_on
from dtlc.events.rule import Rule, recommended
from dtlc.events.rules.reference import has_usual_claims
from dtlc.runtime.network.courses import FUTILE, SUPERIOR, UNDECIDED, Fates

MOST_READ = 8
"""A user's rule is read for each number of arms, which takes time. dtlc's own are alike in all."""


class NotSeparable(Exception):
    """It says what the rule does instead."""


@lru_cache(maxsize=64)
def fates_of(rule: Rule) -> tuple[Fates, ...]:
    if not rule.is_built_in and rule.arms > MOST_READ:
        raise NotSeparable(f"can be checked for {MOST_READ} arms at most")
    if not has_usual_claims(rule):
        raise NotSeparable("has its own rejects")
    most = min(rule.arms, 2 if rule.is_built_in else MOST_READ)
    return tuple(_at(rule, j, most) for j in range(1, rule.analyses + 1))


def _at(rule: Rule, j: int, most: int) -> Fates:
    seen: list[set[str]] = [set(), set(), set()]
    for arms in range(1, most + 1):
        present = arm_set(range(1, arms + 1))
        events = [rule.rejects(present, j), recommended(rule, present, j)]
        events += [going_on(rule, arms, j)] if j < rule.analyses else []
        if any(set(event.analyses) - {j} for event in events):
            raise NotSeparable("looks back at earlier analyses")
        # Every way for the arms, in rising order, to lie against boundaries at 0.5 and 1.5.
        zones = np.array([*combinations_with_replacement(range(3), arms)])
        z = np.repeat((zones + np.arange(arms) / (4 * arms))[..., None], j, axis=2)
        found = decide_analysis(rule, j, z, zones >= 0, (1.5,) * j, (0.5,) * j)
        if (found.superior != found.recommended).any() or (found.superior & found.kept).any():
            raise NotSeparable("ranks the arms, or keeps one that is superior")
        fates = np.select([found.superior, found.kept], [SUPERIOR, UNDECIDED], FUTILE)
        for zone, own in enumerate(seen):
            own.update(fates[zones == zone].tolist())
    if max(map(len, seen)) > 1:
        raise NotSeparable("lets one arm's results decide another's course")
    found_fates = Fates(*(own.pop() for own in seen))
    ranks = [*map((FUTILE, UNDECIDED, SUPERIOR).index, found_fates)]
    if ranks != sorted(ranks) or SUPERIOR in found_fates[:2]:
        raise NotSeparable("does not take the boundaries in their order")
    return found_fates
