"""Check that a user's rule is one: the compiler's results are wrong for any that is not."""

from functools import lru_cache
from itertools import combinations_with_replacement
from numbers import Integral

import numpy as np

from dtlc.errors import DtlcError, caution
from dtlc.events.algebra.indexing import arm_set
from dtlc.events.algebra.interpreter import holds
from dtlc.events.algebra.nodes import Event, conjuncts
from dtlc.events.algebra.rewriting import for_arm
from dtlc.events.algebra.symmetry import is_symmetric, relabel
from dtlc.events.decisions.by_rank import Batch, batch_of, going_on, kept_sets
from dtlc.events.rule import Rule, everyone, is_usual_claim
from dtlc.events.rules.catalogue import users_code

PASTS = 40
"""Random earlier analyses tried with each order of the arms, for rules that look back."""


@lru_cache(maxsize=64)
def check_rule(rule: Rule) -> None:
    """Try each interim analysis on every order of the arms and boundaries that it can meet."""
    if rule.is_built_in:
        return
    with users_code(f"The rule {rule.name}"):
        _check_shape(rule)
        counts = {rule.arms}
        for j in range(1, rule.analyses + 1):
            fewest = min(counts, default=rule.arms)
            if j < rule.analyses:
                counts = set().union(*(_check_analysis(rule, arms, j) for arms in counts))
            _check_claim(rule, fewest, j)
        for family in (rule.phi, rule.psi, rule.nu):
            family(rule.analyses)


def _broken(rule: Rule, fault: str) -> DtlcError:
    return DtlcError(f"The rule {rule.name} {fault}")


def _check_shape(rule: Rule) -> None:
    sizes = [getattr(rule, key, None) for key in ("arms", "analyses")]
    if not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
        raise _broken(rule, "must set arms and analyses, as whole numbers from 1 up.")
    rule.check_limits()
    schedule = rule.schedule
    if schedule is not None and (len(schedule), schedule[0]) != (rule.analyses, rule.arms):
        raise _broken(rule, "has a schedule that does not fit its arms and analyses: mend it.")


def _every_order(arms: int, j: int) -> Batch:
    """The boundaries are 0 and 1, and the arms rise through every way to straddle them."""
    sides = np.array(list(combinations_with_replacement((-1.0, 0.0, 1.0), arms)))
    now = np.repeat(sides + np.arange(1, arms + 1) / (arms + 1), PASTS, axis=0)
    z = np.random.default_rng(0).uniform(-1, 2, (*now.shape, j))
    z[:, :, -1] = now
    return batch_of(z, [1.0] * j, [0.0] * j, j, now > 1)


def _check_analysis(rule: Rule, arms: int, j: int) -> set[int]:
    """Returns the numbers of arms that can go on."""
    batch, where = _every_order(arms, j), f"at analysis {j}, with {arms} arms present"
    stops, goes_on = rule.stops(arm_set(range(1, arms + 1)), j), going_on(rule, arms, j)
    for event in (stops, goes_on):
        _check_event(rule, event, batch, where)
    kept, ways = kept_sets(batch, goes_on)
    total, counts = ways + batch.holds(stops), kept.sum(axis=1)[ways > 0]
    if (total != 1).any():
        fault = "overlap" if (total > 1).any() else "leave a gap"
        raise _broken(
            rule,
            f"has cases that {fault} {where}. Whatever the statistics, exactly one of stops and "
            "goes_on must hold, and goes_on in one way only.",
        )
    if not counts.all():
        raise _broken(rule, f"goes on with no arm {where}: let it stop then.")
    for arm in range(1, arms + 1):
        if (kept_sets(batch, going_on(rule, arms, j, arm))[0] != kept & kept[:, [arm - 1]]).any():
            raise _broken(rule, f"drops an arm that is not droppable {where}: drop only those.")
    if rule.futile_arms_leave and (batch.z[:, :, -1][kept] <= 0).any():
        raise _broken(rule, f"keeps a futile arm {where}: set futile_arms_leave to False.")
    if rule.superior_arms_leave and (batch.z[:, :, -1][kept] > 1).any():
        raise _broken(rule, f"keeps a superior arm {where}: set superior_arms_leave to False.")
    breaks = np.greater if rule.futility else np.not_equal
    if rule.schedule is not None and breaks(counts, rule.schedule[j]).any():
        raise _broken(rule, f"does not follow its schedule {where}: set schedule to None.")
    return set(counts.tolist())


def _check_event(rule: Rule, event: object, batch: Batch, where: str) -> None:
    if not isinstance(event, Event):
        raise _broken(rule, f"must return events from stops and goes_on, not {event!r}.")
    if max(event.analyses, default=0) > batch.j:
        raise _broken(rule, f"looks at a later analysis {where}: use the data so far only.")
    if not rule.futility and any(boundary == "lower" for _, boundary in event.tests):
        message = f"The rule {rule.name} has no lower boundary until it sets futility to True."
        caution(message)
    arms = list(range(1, batch.z.shape[1] + 1))
    if max(event.arms, default=0) > len(arms) or not (
        is_symmetric(event, arms) or _acts_alike(event, arms, batch)
    ):
        raise _broken(
            rule,
            f"treats arms unalike {where}. Name no arm by its number: take unions and "
            "intersections over the arms present.",
        )


def _check_claim(rule: Rule, fewest: int, j: int) -> None:
    """The error rates ask `rejects` of each arm in turn, which must be what simulation does."""
    claim = rule.rejects(everyone(rule), j)
    if not isinstance(claim, Event) or max(claim.analyses, default=0) > j:
        raise _broken(rule, f"must return from rejects an event of analyses 1 to {j}: mend it.")
    pair = arm_set([1, 2])
    if rule.trials > 1 and any(
        2 in part.arms and part not in conjuncts(rule.ends(pair, j))
        for part in conjuncts(rule.rejects(pair, j))
    ):
        caution(f"The rule {rule.name} has a trial for each arm, so its rejects sees no other arm.")
    if is_usual_claim(rule, everyone(rule), j):
        return
    if max(rule.rejects(arm_set(range(1, fewest + 1)), j).arms, default=0) > fewest:
        raise _broken(rule, "asks in rejects about arms that may have left: use those present.")
    if not is_symmetric(claim, range(2, rule.arms + 1)) or any(
        for_arm(claim, k, rule.arms) != relabel(claim, [1, k], [k, 1])
        for k in range(2, rule.arms + 1)
    ):
        raise _broken(rule, "names an arm other than 1 in rejects: use present - 1 for those.")


def _acts_alike(event: Event, arms: list[int], batch: Batch) -> bool:
    """An event can be symmetric without being written so. H marks the top arms in turn."""
    orders = ([*arms[:2][::-1], *arms[2:]], [*arms[1:], arms[0]], arms[::-1])
    return all(
        (
            holds(event, batch.z, batch.upper, batch.lower, arms[first:])
            == holds(relabel(event, arms, order), batch.z, batch.upper, batch.lower, arms[first:])
        ).all()
        for order in orders
        for first in range(len(arms))
    )
