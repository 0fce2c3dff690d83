"""A staged plan as the Python that builds it."""

from collections.abc import Mapping
from dataclasses import dataclass

from dtlc.codegen.emit.listing import fill, formula_comment
from dtlc.events.algebra.nodes import Event
from dtlc.runtime.cuts import plan as words
from dtlc.runtime.cuts.plan import Group, Plan, SignedProduct, Window

_NAMED_WINDOWS = {getattr(words, name): name for name in ("ANYWHERE", "AT_LEVEL", "KEPT")}


@dataclass(frozen=True)
class StepListing:
    comment: list[str]
    source: str
    target: str
    terms: list[str]


@dataclass(frozen=True)
class PlanListing:
    name: str
    events: list[str]
    named: str
    pool: list[str]
    analyses: list[list[StepListing]]


def list_plan(name: str, plan: Plan, events: Mapping[str, Event]) -> PlanListing:
    unprinted = dict(events)
    analyses = []
    for analysis in plan.analyses:
        steps = []
        for source, target, terms in analysis.steps:
            comment = formula_comment(target, unprinted.pop(target)) if target in unprinted else []
            steps.append(StepListing(comment, source, target, [x for t in terms for x in _term(t)]))
        analyses.append(steps)
    quoted = [f'"{event}"' for event in plan.events]
    return PlanListing(
        name,
        fill("events=(", quoted, ",)," if len(quoted) == 1 else "),", 88),
        repr(plan.named),
        fill("pool=(", [*map(str, plan.pool)], ",)," if len(plan.pool) == 1 else "),", 88),
        analyses,
    )


def _term(term: SignedProduct) -> list[str]:
    items = [f"{term.weight:+}", *map(_group, term.groups)]
    items += [] if term.keep is None else [f"keep={_window(term.keep)}"]
    items += [] if term.level == words.ANYWHERE else [f"level={_window(term.level)}"]
    items += [] if term.then is None else [f"then={_window(term.then)}"]
    return fill("term(", items, "),", 80)


def _group(group: Group) -> str:
    head = f"others({group.number}" if group.who == words.OTHERS else f"arm({group.who}"
    marks = "".join(f", {mark}=True" for mark in ("null", "effective") if getattr(group, mark))
    return f"{head}, {_window(group.where)}{marks})"


def _window(window: Window) -> str:
    low, high = window
    if window in _NAMED_WINDOWS:
        return _NAMED_WINDOWS[window]
    if low == words.BOTTOM:
        return f"below({high.upper()})"
    return (
        f"above({low.upper()})" if high == words.TOP else f"between({low.upper()}, {high.upper()})"
    )
