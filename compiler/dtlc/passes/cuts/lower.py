"""Assemble the plan of some events, sharing every state that they reach in the same way."""

from collections import defaultdict
from collections.abc import Mapping

from dtlc.algebra.nodes import Event
from dtlc.passes.cuts.automaton import Arms, Automaton, Remainder
from dtlc.passes.cuts.orderings import CannotLower, Orderings
from dtlc.passes.cuts.separate import separate
from dtlc.passes.cuts.tabulate import cut_terms, finishing_terms, window_terms
from dtlc.passes.symmetry import exchangeable
from dtlc.runtime.cuts.plan import LEVEL, START, Analysis, Plan, Step, Term, Window, above

Frontier = list[tuple[str, str, Remainder]]
"""Each entry: an event's name, the name of a state it has reached, and what is left of it."""
Carries = list[tuple[str, str, Remainder, tuple[Orderings, int, Arms]]]
Incoming = dict[tuple[str, Remainder], dict[str, list[Term]]]


def lower(events: Mapping[str, Event]) -> Plan:
    """Raises CannotLower if the events have no staged plan."""
    arms = tuple(sorted({arm for event in events.values() for arm in event.arms})) or (1,)
    classes = exchangeable(list(events.values()), [arms])
    pool = max(reversed(classes), key=len) if len(arms) > 1 else ()
    try:
        return _lower(events, tuple(arm for arm in arms if arm not in pool), pool)
    except CannotLower:
        if len(pool) < 2 or len(arms) > 4:
            raise
        # A few arms can all be named, which allows states that tell them apart.
        return _lower(events, arms, ())


def _lower(events: Mapping[str, Event], named: tuple[int, ...], pool: tuple[int, ...]) -> Plan:
    automaton = Automaton(named, pool)
    frontier = [(name, START, automaton.state(e, 1, named + pool)) for name, e in events.items()]
    analyses: list[Analysis] = []
    while frontier:
        finished: dict[tuple[str, str], list[Term]] = defaultdict(list)
        going_on: Carries = []
        for event, source, state in frontier:
            for null, mask in state.finishes.items():
                finished[source, event] += finishing_terms(state.at, mask, null)
            for after, kept, mask in state.carries:
                if folded := _fold(state.at, mask, kept, after):
                    finished[source, event] += folded
                else:
                    going_on.append((event, source, after, (state.at, mask, kept)))
        steps = [
            Step(source, event, separate(terms)) for (source, event), terms in finished.items()
        ]
        keep, incoming = _carry(going_on)
        carried, frontier = _name_states(incoming, len(analyses) + 2)
        analyses.append(Analysis(steps + carried, keep))
    return Plan(tuple(events), named, pool, analyses)


def _fold(at: Orderings, mask: int, kept: Arms, after: Remainder) -> list[Term]:
    """If only a last test of one arm is left, take it in closed form and build no level."""
    if len(kept) > 1 or after.carries:
        return []
    try:
        return [
            term._replace(then=last.groups[0].where)
            for null, where in after.finishes.items()
            for last in finishing_terms(after.at, where, ())
            for term in finishing_terms(at, mask, kept if null else (), kept[0])
        ]
    except CannotLower:
        return []


def _carry(going_on: Carries) -> tuple[Window | None, Incoming]:
    """All arms of a kind share one density, so an analysis must keep them all in one window."""
    try:
        found = [window_terms(*where) for *_, where in going_on]
        if len({window for window, _ in found}) > 1:
            raise CannotLower("the arms that go on share no window")
    except CannotLower:
        found = [(above(LEVEL), cut_terms(*where)) for *_, where in going_on]
    incoming: Incoming = defaultdict(lambda: defaultdict(list))
    for (event, source, after, _), (_, terms) in zip(going_on, found, strict=True):
        incoming[event, after][source] += terms
    return (found[0][0] if found else None), incoming


def _name_states(incoming: Incoming, analysis: int) -> tuple[list[Step], Frontier]:
    names: dict[frozenset[tuple[str, frozenset[Term]]], str] = {}
    steps, frontier = [], []
    for (event, state), sources in incoming.items():
        route = frozenset((source, frozenset(terms)) for source, terms in sources.items())
        if route not in names:
            arms = [f"arm {arm}" for arm in state.at.named]
            arms += [f"{len(state.at.pool)} {'more' if arms else 'left'}"] if state.at.pool else []
            name = f"{' and '.join(arms)} at {analysis}"
            while name in names.values():
                name += "'"
            names[route] = name
            steps += [Step(source, name, separate(terms)) for source, terms in sources.items()]
        frontier.append((event, names[route], state))
    return steps, frontier


def lowering_seconds(arms: int, analyses: int, has_schedule: bool) -> float:
    """About how long a rule takes to lower. With no schedule, any number of arms can go on."""
    return analyses**2 * arms**2 * (2e-4 if has_schedule else 1e-4 * arms)
