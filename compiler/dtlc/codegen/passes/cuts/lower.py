"""Assemble the plan of some events, sharing every state that they reach in the same way."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from itertools import product

from dtlc.codegen.passes.cuts.automaton import Automaton, Remainder
from dtlc.codegen.passes.cuts.carrying import Passage, carrying_terms
from dtlc.codegen.passes.cuts.separate import separate
from dtlc.codegen.passes.cuts.tabulate import Hypotheses, finishing_terms
from dtlc.events.algebra.nodes import Event
from dtlc.events.algebra.orderings import CannotLower, Orderings
from dtlc.events.algebra.symmetry import exchangeable
from dtlc.runtime.cuts.plan import START, AnalysisSteps, Plan, SignedProduct, Step, is_mixed

Frontier = list[tuple[str, str, Remainder]]
"""Each entry: an event's name, the name of a state it has reached, and what is left of it."""
Carries = list[tuple[str, str, Remainder, Orderings, tuple[Passage, ...]]]
Incoming = dict[tuple[str, Remainder], dict[str, list[SignedProduct]]]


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
    analyses: list[AnalysisSteps] = []
    while frontier:
        finished: dict[tuple[str, str], list[SignedProduct]] = defaultdict(list)
        going_on: Carries = []
        for event, source, state in frontier:
            for asked, mask in state.finishes.items():
                finished[source, event] += finishing_terms(state.at, mask, asked)
            for after, passages in state.carries.items():
                if folded := _fold(state.at, passages, after):
                    finished[source, event] += folded
                else:
                    going_on.append((event, source, after, state.at, passages))
        steps = [
            Step(source, event, separate(terms)) for (source, event), terms in finished.items()
        ]
        carried, frontier = _name_states(_carry(going_on), len(analyses) + 2)
        analyses.append(AnalysisSteps(steps + carried))
    return Plan(tuple(events), named, pool, analyses)


def _fold(at: Orderings, passages: tuple[Passage, ...], after: Remainder) -> list[SignedProduct]:
    """If only a last test of one arm is left, take it in closed form and build no level."""
    if len(after.at.arms) > 1 or after.carries:
        return []
    terms = []
    for (kept, effective, mask), (later, where) in product(passages, after.finishes.items()):
        asked = Hypotheses(
            kept if later.null else (), effective + (kept if later.effective else ())
        )
        try:
            now = finishing_terms(at, mask, asked, kept[0])
        except CannotLower:
            return []
        lasts = finishing_terms(after.at, where, Hypotheses())
        terms += [term._replace(then=last.groups[0].where) for last in lasts for term in now]
    return terms


def _carry(going_on: Carries) -> Incoming:
    """Each window of kept arms has children of its own, and a mixed one needs two levels."""
    forms = []
    for as_tails in (False, True):
        with suppress(CannotLower):
            forms.append([carrying_terms(at, ways, as_tails) for *_, at, ways in going_on])

    def cost(form: list[list[SignedProduct]]) -> tuple[int, int]:
        windows = {term.keep for terms in form for term in terms if term.keep}
        return sum(map(is_mixed, windows)), len(windows)

    # With no form left, trying again raises the reason.
    cheapest = min(forms or [[carrying_terms(*entry[3:], True) for entry in going_on]], key=cost)
    incoming: Incoming = defaultdict(lambda: defaultdict(list))
    for (event, source, after, *_), terms in zip(going_on, cheapest, strict=True):
        incoming[event, after][source] += terms
    return incoming


def _name_states(incoming: Incoming, analysis: int) -> tuple[list[Step], Frontier]:
    names: dict[frozenset[tuple[str, frozenset[SignedProduct]]], str] = {}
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


def lowering_seconds(
    arms: int, analyses: int, schedule: tuple[int, ...] | None, futility: bool, leave_above: bool
) -> float:
    """About how long a rule takes to lower. Each boundary at which arms leave adds states."""
    if schedule is None:
        return analyses**2 * arms**3 * 1e-4 * (1 + arms / 2 * leave_above)
    return analyses**2 * (arms**2 * 2e-4 + futility * sum(m**3 for m in schedule) * 1e-4 / analyses)
