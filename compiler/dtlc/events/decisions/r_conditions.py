"""What a rule's tree asks at one analysis of a real trial, as conditions in R."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from dtlc.errors import LimitError
from dtlc.events.algebra.indexing import arm_set
from dtlc.events.algebra.nodes import A, And, B, C, Event, H, Or
from dtlc.events.algebra.rewriting import flatten
from dtlc.events.algebra.symmetry import relabel
from dtlc.events.decisions.by_rank import going_on
from dtlc.events.rule import Rule

MOST_ARMS = 8


class Conditions(NamedTuple):
    course: str
    """It holds if the rule keeps just the arms that were named, or with none, ends the trial."""
    claims: list[str]
    """For each arm present: that it is found superior."""


def conditions_at(rule: Rule, j: int, present: Sequence[int], kept: Collection[int]) -> Conditions:
    """Arms count from 1. They read the matrices z, standing and crossed, and the boundaries."""
    if len(present) > MOST_ARMS:
        raise LimitError(f"The check in R takes a rule of your own for up to {MOST_ARMS} arms.")
    places = range(1, len(present) + 1)

    def written(event: Event) -> str:
        match event:
            case A(int(k), i, "upper") if i == j:
                return f"crossed[{present[k - 1]}, {i}]"
            case A(int(k), i, boundary):
                return f"z[{present[k - 1]}, {i}] > {boundary}[{i}]"
            case B():
                return f"!({written(~event)})"
            case C(int(k), int(m), i):
                return f"standing[{present[k - 1]}, {i}] > standing[{present[m - 1]}, {i}]"
            case H(int(k), true):
                return str((present[k - 1] in kept) == true).upper()
            case And(parts) | Or(parts):
                is_all = isinstance(event, And)
                idle, settles = ("TRUE", "FALSE") if is_all else ("FALSE", "TRUE")
                texts = sorted({*map(written, parts)} - {idle})
                if settles in texts or len(texts) < 2:
                    return settles if settles in texts else "".join(texts) or idle
                return f"{'all' if is_all else 'any'}({', '.join(texts)})"
        raise TypeError(f"cannot write {event!r}")

    course = going_on(rule, len(present), j) if kept else rule.ends(arm_set(places), j)
    claim = rule.rejects(arm_set(places), j)
    claims = [written(flatten(relabel(claim, [1, k], [k, 1]))) for k in places]
    return Conditions(written(flatten(course)), claims)
