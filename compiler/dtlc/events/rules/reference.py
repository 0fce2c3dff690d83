"""The reference trial, whose error under the global null bounds a rule's at any effects.

It keeps the best arms that it may, and stops at the first crossing. docs/method.md has the proof.
"""

from dtlc.events.algebra.indexing import arm_set
from dtlc.events.algebra.nodes import NEVER, A, conjuncts
from dtlc.events.rule import Rule, everyone, is_usual_claim
from dtlc.events.rules.drop_the_loser import SuperiorityDropTheLoser
from dtlc.events.rules.keep_promising import SeparateTrials


def reference_trial(rule: Rule, keeps_schedule: bool, arms: int | None = None) -> Rule:
    """Only arms of one size and variance may count on the schedule.

    Futility is in it only if the rule drops every futile arm. Separate trials always have it.
    With `arms`, it is the test of a set of that many.
    """
    if rule.trials > 1:
        return SeparateTrials(rule.trials, rule.analyses)
    schedule = (rule.schedule if keeps_schedule else None) or (rule.arms,) * rule.analyses
    schedule = tuple(min(most, arms or most) for most in schedule)
    return SuperiorityDropTheLoser(schedule, stop_when="any", futility=rule.futile_arms_leave)


def keeps_the_best(rule: Rule) -> bool:
    """A user's rule is known to only if it changes no more than when the trial succeeds."""
    own = (getattr(type(rule), name, None) for name in ("drops", "goes_on"))
    return rule.is_built_in or (*own,) == (
        SuperiorityDropTheLoser.drops,
        SuperiorityDropTheLoser.goes_on,
    )


def waits_at(rule: Rule) -> tuple[int, ...] | None:
    """The analyses that the rule can pass with an arm above the boundary.

    With no boundary at any of them, it is its own reference trial. None if it is not known to be.
    """
    if not (rule.is_built_in and isinstance(rule, SuperiorityDropTheLoser)):
        return None
    needs_all = rule.early_stop and "stop_when" not in rule.options
    return tuple(j for j in range(1, rule.analyses) if needs_all and rule.schedule[j] > 1)


def claims_need_crossing(rule: Rule) -> bool:
    """Whether only an arm above the boundary is found superior, as the PWER and the bounds need."""
    arms = arm_set(range(1, rule.arms * rule.trials + 1))
    claims = {j: rule.rejects(arms, j) for j in range(1, rule.analyses + 1)}
    return all(claim == NEVER or A(1, j) in conjuncts(claim) for j, claim in claims.items())


def has_usual_claims(rule: Rule) -> bool:
    return all(is_usual_claim(rule, everyone(rule), j) for j in range(1, rule.analyses + 1))


def null_is_worst(rule: Rule) -> bool:
    """What is proved of a rule need not hold for a subclass that claims in another way."""
    return rule.worst_at_global_null and has_usual_claims(rule)
