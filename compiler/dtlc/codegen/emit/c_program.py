"""A rule's power as one C file: its bound plan as tables, and the kernel's own text."""

import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from itertools import zip_longest
from typing import NamedTuple

from dtlc.codegen.emit.listing import Script, fill, formula_comment
from dtlc.events.algebra.nodes import Event
from dtlc.events.rule import Rule
from dtlc.kernel.tables import NO_ARM, NO_WINDOW, KernelTerm, bind_power, tabulate
from dtlc.rendering import render
from dtlc.runtime.cuts.plan import Plan, Window

KINDS = ("FIRST", "OTHER")


class StageListing(NamedTuple):
    arms: int
    balance: float
    states: list[tuple[str, str]]
    """Each one's name, and its arms of each kind."""
    terms: list[tuple[list[str], list[str]]]
    """The lines of each one's comment, and of its code."""


def c_rule(rule: Rule, plan: Plan, events: Mapping[str, Event], script: Script) -> str:
    """`script.arguments` are those of a call that gives the design's own power."""
    absent = tuple(
        (not rule.futility or j == rule.analyses, not rule.early_stop and j < rule.analyses)
        for j in range(1, rule.analyses + 1)
    )
    bound = bind_power(plan, tuple(events), absent)
    stages, unprinted, listings = tabulate(bound), dict(events), []
    for stage, after in zip_longest(stages, stages[1:]):
        terms = []
        for term in stage.terms:
            if term.keep == NO_WINDOW:
                name = bound.events[term.target]
                comment = formula_comment(name, unprinted.pop(name)) if name in unprinted else []
                terms.append((comment, _term(term, name.upper())))
            else:
                terms.append(
                    ([f"On to: {after.states[term.target].name}"], _term(term, str(term.target)))
                )
        states = [(state.name, ", ".join(map(str, state.arms))) for state in stage.states]
        listings.append(StageListing(stage.arms, stage.balance, states, terms))
    return render(
        "c/program.c",
        rule=rule,
        about=[_commented(line) for line in (script.title, *script.endpoint) if line],
        name=_commented(repr(rule)),
        example={name: _value(value) for name, value in script.arguments.items()},
        events=[name.upper() for name in events],
        arms=bound.start.arms,
        stages=listings,
        types=_source("plan.h"),
        kernel=[*map(_source, re.findall(r'#include "(\w+\.c)"', _source("kernel.h")))],
    )


def _source(name: str) -> str:
    return files("dtlc.kernel").joinpath("c", name).read_text(encoding="utf-8").strip()


def _commented(text: str) -> str:
    """Users' text must not end a comment, start one, or hold a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text).replace("\\", "/")


def _value(value: float | Sequence[float] | None) -> str:
    if isinstance(value, Sequence):
        return f"(double[]){{{', '.join(map(_value, value))}}}"
    return "NULL" if value is None else f"{value:.10g}".replace("inf", "INFINITY")


def _window(window: Window) -> str:
    return "{" + ", ".join(window).upper() + "}"


def _term(term: KernelTerm, target: str) -> list[str]:
    items = [f".weight = {term.weight!r}", f".source = {term.source}", f".target = {target}"]
    if term.at_level == NO_ARM:
        items.append(".at_level = NO_ARM")
    else:
        items += [f".at_level = {KINDS[term.at_level]}", f".level = {_window(term.level)}"]
    windows = {"then": term.then, "keep": term.keep}
    items += [f".{name} = {_window(one)}" for name, one in windows.items() if one != NO_WINDOW]
    items += [".shares = 1"] if term.shares else []
    if masses := [f"{{{KINDS[k]}, {_window(where)}, {power}}}" for k, where, power in term.factors]:
        items.append(f"MASSES({', '.join(masses)})")
    return fill("{", items, "},", 92)
