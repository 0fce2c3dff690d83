"""The compiler: events, through the passes of one back end, to a program."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import accumulate
from types import ModuleType
from typing import Any, Literal, NamedTuple

from dtlc.codegen.emit.c_program import c_rule
from dtlc.codegen.emit.listing import Script, formula_comment
from dtlc.codegen.emit.loading import link, load_module
from dtlc.codegen.emit.plans import list_plan
from dtlc.codegen.emit.programs import PythonProgram, python_rule, r_rule
from dtlc.codegen.passes.cuts.lower import lower, lowering_seconds
from dtlc.errors import DtlcError, LimitError, caution
from dtlc.events.algebra.nodes import Event, Index
from dtlc.events.algebra.orderings import CannotLower
from dtlc.events.decisions.by_pairs import zones_of
from dtlc.events.decisions.fates import fates_of
from dtlc.events.decisions.validity import check_rule
from dtlc.events.rule import MAX_ANALYSES, MAX_ARMS, Rule, alone
from dtlc.events.rules.pairwise import Pairwise
from dtlc.events.rules.reference import (
    claims_need_crossing,
    null_is_worst,
    reference_trial,
    waits_at,
)
from dtlc.files import FilePath, Output
from dtlc.kernel.tables import reads_last_lower
from dtlc.kernel.walking import walks
from dtlc.runtime.cuts.integrator import Cuts
from dtlc.runtime.cuts.plan import Plan
from dtlc.runtime.network.integrator import Network
from dtlc.runtime.pairs.integrator import Windows
from dtlc.runtime.trial import Compiled, Integrator

Method = Literal["cuts", "rectangles"]
Groups = Mapping[str, Mapping[str, Event]]
"""Events by name, in the groups that one walk can compute together."""
FAMILIES = {
    "one_arm": ("phi", "nu", "present"),
    "whole_trial": ("psi", "fwer"),
    "every_arm": ("every",),
}
USUAL_GROUPS = ("one_arm", "whole_trial", "pairwise")
ALONE_GROUPS = ("one_arm", "pairwise")
MAX_ARMS_FOR_FURTHER = 4
"""As rectangles, the further events double in size with each arm."""
BOUND_SECONDS = 5
"""A reference trial that would take longer to compile is left out of a program."""


class Probability(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True)
class Program(Output):
    """A standalone program. `method` is the back end that was used."""

    source: str = field(repr=False)
    method: str
    language: str = "python"

    def save(self, path: FilePath) -> None:
        self._write(path, self.source)

    @property
    def module(self) -> ModuleType:
        """The Python program, loaded."""
        if self.language != "python":
            use = "run Rscript" if self.language == "r" else "compile it"
            raise DtlcError(f"Only a Python program can be loaded. Save this one, and {use}.")
        return load_module(self.source)

    def probability(self, *arguments: Any, **keywords: Any) -> Probability:
        """Of a compiled event, given `n, n_control, upper, effects, sd, lower, tolerance`."""
        if not hasattr(self.module, "probability"):
            raise DtlcError(
                "This program holds a rule: call its module's power, evaluate or design."
            )
        try:
            return Probability(*self.module.probability(*arguments, **keywords))
        except self.module.DtlcError as error:
            # A standalone program has its own copy of the class.
            raise DtlcError(str(error)) from None


def default_tolerance(method: str, analyses: int) -> float:
    if method == "rectangles":
        return 2e-5
    return 1e-7 if analyses <= 5 else 1e-5


def pairs_tolerance(rule: Rule) -> float:
    return 1e-7 if rule.analyses <= 3 else 1e-6


def compile_seconds(rule: Rule) -> float:
    return lowering_seconds(
        rule.arms, rule.analyses, rule.schedule, rule.futility, rule.superior_arms_leave
    )


def family_of(rule: Rule, *names: str) -> dict[str, Event]:
    analyses = range(1, rule.analyses + 1)
    return {f"{name}{j}": getattr(rule, name)(j) for name in names for j in analyses}


def group_of(rule: Rule, name: str) -> dict[str, Event]:
    return family_of(rule, *FAMILIES[name]) if name in FAMILIES else {"pwer": rule.pwer()}


def rule_events(rule: Rule) -> Groups:
    return {name: group_of(rule, name) for name in USUAL_GROUPS}


def compile_rule(
    rule: Rule, method: Method = "cuts", *, expansion: Literal["compact", "paper"] = "compact"
) -> Program:
    """A module with `power`, `evaluate` and `design` for a rule, which may be your own."""
    if not isinstance(rule, Rule):
        raise DtlcError(f"compile_rule takes a Rule, not {rule!r}.")
    check_rule(rule)
    return compile_program(rule, method, expansion, "python", Script())


def compile_program(
    rule: Rule, method: str, expansion: str, language: str, script: Script
) -> Program:
    _check(method, expansion)
    if language == "c":
        return Program(_c_source(rule, script), "cuts", language)
    if language == "r":
        parts = _boxes(rule, expansion, language, further_events(rule, True, False))
        return Program(r_rule(rule, parts, script), method, language)
    program = compile_python(rule, method, expansion, script)
    return Program(program.standalone(), program.values["method"])


def _c_source(rule: Rule, script: Script) -> str:
    events = family_of(rule, "phi")
    try:
        plan = lower(events)
    except CannotLower as reason:
        raise DtlcError(
            f"A C program needs cuts, and this rule has none, as {reason}: set language to python."
        ) from None
    if reads_last_lower(plan, rule.analyses):
        raise DtlcError(
            "A C program has no futility boundary at the last analysis, where this rule reads "
            "one: set language to python."
        )
    return c_rule(rule, plan, events, script)


def further_events(rule: Rule, with_every: bool, with_bounds: bool) -> Groups:
    """The chance of finding every arm, and the FWER's bounds. A program can do without them."""
    groups = {"every_arm": group_of(rule, "every_arm")} if with_every else {}
    if with_bounds and rule.trials == 1 and claims_need_crossing(rule) and not null_is_worst(rule):
        for name in ("undropped",) if waits_at(rule) == () else ("reference", "undropped"):
            reference = reference_trial(rule, keeps_schedule=name == "reference")
            if compile_seconds(reference) < BOUND_SECONDS:
                groups[name] = {
                    f"{name}{j}": reference.fwer(j) for j in range(1, rule.analyses + 1)
                }
    return groups


def compile_python(
    rule: Rule, method: str, expansion: str, script: Script, further: Groups | None = None
) -> PythonProgram:
    if not rule.has_control:
        windows = windows_of(rule)
        known = compiled_pairs(rule, windows)
        own = {"zones": windows.zones, "comment": formula_comment("stops", rule.psi(1))}
        return python_rule(rule, known, "windows", own, pairs_tolerance(rule), script)
    if rule.joins and further is None:
        return _network_program(rule, script)
    further = further_events(rule, True, True) if further is None else further
    if method != "cuts" or plans_of(rule) is None:
        method, parts = "rectangles", _boxes(rule, expansion, "python", further)
    else:
        parts = _listed(_lowered(rule, USUAL_GROUPS, further), {**rule_events(rule), **further})
    tolerance = default_tolerance(method, rule.analyses)
    return python_rule(rule, compiled(rule, Cuts([])), method, parts, tolerance, script)


def _network_program(rule: Rule, script: Script) -> PythonProgram:
    one = alone(rule)
    plans = _rule_plans(one, ALONE_GROUPS)
    parts = _listed(plans, rule_events(one)) | {"fates": fates_of(rule)}
    tolerance = default_tolerance("network", rule.analyses)
    return python_rule(rule, compiled(rule, Cuts([])), "network", parts, tolerance, script)


def compiled(rule: Rule, integrator: Integrator) -> Compiled:
    return Compiled(
        integrator,
        arms=rule.arms * rule.trials,
        analyses=rule.analyses,
        schedule=rule.schedule,
        early_stop=rule.early_stop,
        futility=rule.futility,
        controls=rule.trials,
        worst_at_global_null=null_is_worst(rule),
        waits_at=waits_at(rule),
        claims_need_crossing=claims_need_crossing(rule),
        joins=rule.joins,
    )


def windows_of(rule: Rule) -> Windows:
    assert isinstance(rule, Pairwise)
    return Windows(zones_of(rule))


def compiled_pairs(rule: Rule, integrator: Integrator) -> Compiled:
    """With no control. Its searches take the global null, and others look beyond that."""
    layout = rule.arms, rule.analyses, rule.schedule, rule.early_stop
    return Compiled(integrator, *layout, futility=True, controls=0, worst_at_global_null=True)


def _lowered(rule: Rule, wanted: Sequence[str], further: Groups) -> dict[str, Plan]:
    """A further group that has no cuts is left out."""
    plans = _rule_plans(rule, wanted)
    for name, events in further.items():
        with suppress(CannotLower):
            plans[name] = lower(events)
    return plans


def _boxes(rule: Rule, expansion: str, language: str, further: Groups) -> dict[str, Any]:
    parts = _rectangles(rule_events(rule), expansion, language)
    if rule.arms > MAX_ARMS_FOR_FURTHER:
        return parts
    for name, events in further.items():
        with suppress(LimitError):
            parts["events"] += _rectangles({name: events}, "compact", language)["events"]
    return parts


@lru_cache(maxsize=64)
def load_rule(
    rule: Rule, method: str, groups: tuple[str, ...] = USUAL_GROUPS, threads: int | None = None
) -> Compiled:
    """What the rule's generated program holds, on this package's own runtime."""
    if method == "network":
        one = load_rule(alone(rule), "cuts", ALONE_GROUPS, threads).integrator
        return compiled(rule, Network(fates_of(rule), one))
    further = further_events(rule, "every_arm" in groups, False)
    if method == "cuts":
        return compiled(rule, Cuts([*_lowered(rule, groups, further).values()], walks(threads)))
    program = compile_python(rule, method, "compact", Script(), further)
    found = link(program.linked(), "rule", Compiled)
    if not rule.joins:
        return found
    # When the trial ends is an event in its time, and not in the arms' own analyses.
    one = load_rule(alone(rule), "cuts", ALONE_GROUPS, threads).integrator
    return compiled(rule, Network(fates_of(rule), one, found.integrator))


@lru_cache(maxsize=64)
def load_pairwise(rule: Rule) -> Compiled:
    """The same with its PWER alone, which has cuts however large the rule is."""
    return compiled(rule, load_events({"pwer": rule.pwer()}))


def load_events(events: Mapping[str, Event]) -> Cuts:
    """Raises CannotLower if they have no cuts."""
    return Cuts([lower(events)], walks())


def plans_of(rule: Rule, groups: Sequence[str] = USUAL_GROUPS) -> list[Plan] | None:
    """None, with a warning, if it has no cuts."""
    plans = _cuts(partial(_rule_plans, rule, groups))
    return None if plans is None else [*plans.values()]


def _rule_plans(rule: Rule, wanted: Sequence[str]) -> dict[str, Plan]:
    return {name: _group_plan(rule, name) for name in USUAL_GROUPS if name in wanted}


@lru_cache(maxsize=256)
def _group_plan(rule: Rule, name: str) -> Plan:
    return lower(group_of(rule, name))


def compile_event(
    event: Event, method: Method = "cuts", *, expansion: Literal["compact", "paper"] = "compact"
) -> Program:
    """A module with `probability` for any event. Without cuts it falls back, and warns."""
    _check(method, expansion)
    check_event(event)
    groups = {"own_event": {"event": event}}
    if method == "cuts" and (plans := _cuts(partial(_plans, groups))):
        parts = _listed(plans, groups)
    else:
        method, parts = "rectangles", _rectangles(groups, expansion, "python")
    arms, analyses = max(event.arms, default=1), max(event.analyses, default=1)
    tolerance = default_tolerance(method, analyses)
    values = {"method": method, "arms": arms, "analyses": analyses, "tolerance": tolerance}
    return Program(PythonProgram("event", values | parts).standalone(), method)


def check_event(event: object) -> None:
    if not isinstance(event, Event):
        raise DtlcError(f"An event is built from A, B and C, and {event!r} is not one.")
    if any(isinstance(arm, Index) for arm in event.mentions):
        raise DtlcError("An index is used outside the union or intersection that binds it.")
    if max(event.arms, default=1) > MAX_ARMS or max(event.analyses, default=1) > MAX_ANALYSES:
        raise LimitError(
            f"An event may involve {MAX_ARMS} arms and {MAX_ANALYSES} analyses at most."
        )


def _check(method: str, expansion: str) -> None:
    check_choice("method", method, ("cuts", "rectangles"))
    check_choice("expansion", expansion, ("compact", "paper"))


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise DtlcError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def _plans(groups: Groups) -> dict[str, Plan]:
    return {name: lower(events) for name, events in groups.items()}


def _listed(plans: Mapping[str, Plan], groups: Groups) -> dict[str, Any]:
    return {"plans": [list_plan(name, plan, groups[name]) for name, plan in plans.items()]}


def _cuts(plans: Callable[[], dict[str, Plan]]) -> dict[str, Plan] | None:
    try:
        return plans()
    except CannotLower as reason:
        message = (
            f"The event has no cuts, as {reason}. It uses rectangles: slower, and less precise."
        )
        caution(message)
        return None


def box_jobs(groups: Groups, expansion: str) -> list[Any]:
    """Each event with its name and its expansion, unless together they take too many integrals."""
    # SymPy and networkx take long to load, and cuts do without them.
    from dtlc.codegen.passes.rectangles.expand import count_integrals, refuse_beyond_limit

    # Split by its first crossing, a small PWER is a sum of small terms and not 1 minus a large one.
    jobs: list[Any] = [
        (name, event, "first" if name == "pwer" else expansion)
        for events in groups.values()
        for name, event in events.items()
    ]
    # Later analyses take much longer to count, so the earliest that passes the limit ends it.
    ordered = sorted(jobs, key=lambda job: max(job[1].analyses, default=0))
    for count in accumulate(count_integrals(event, [event.arms], how) for _, event, how in ordered):
        refuse_beyond_limit(count)
    return jobs


def _rectangles(groups: Groups, expansion: str, language: str) -> dict[str, Any]:
    from dtlc.codegen.emit import orders
    from dtlc.codegen.passes.rectangles.expand import expand

    jobs = box_jobs(groups, expansion)
    printer = orders.R if language == "r" else orders.PYTHON
    listings = [
        orders.list_event(name, event, expand(event, [event.arms], how), printer)
        for name, event, how in jobs
    ]
    return {"events": listings, "formulas": orders.moment_formulas(), "expansion": expansion}
