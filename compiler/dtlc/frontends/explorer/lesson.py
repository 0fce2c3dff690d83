"""Step through one simulated trial: the paths, and the event that held."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dtlc.commands.derive.deriving import is_vast
from dtlc.engines.problem import Problem
from dtlc.engines.simulated import one_trial, one_trial_of_pairs
from dtlc.errors import DtlcError
from dtlc.events.algebra.nodes import ALWAYS, Event
from dtlc.presentation.blocks import Block, Figure, Heading, Notes, Table
from dtlc.presentation.phrases import z_value
from dtlc.presentation.plotting import inline_svg, plain_style
from dtlc.results import wording
from dtlc.results.analysis.plots import paths
from dtlc.results.design import Design, scenarios_of
from dtlc.results.trials import setup_of, spec_of
from dtlc.results.wording import named
from dtlc.runtime.trial import Trial, split_name
from dtlc.trial.spec import Spec

REACHES = "reaches"


class Shown(NamedTuple):
    blocks: list[Block]
    event: str
    """The name of the event that held."""
    is_over: bool


def events_of(spec: Spec) -> dict[str, str]:
    """Those that can be picked, in words."""
    verb = "is recommended" if spec.rule.has_control else "is left alone"
    verb = "is found superior" if spec.ends_arm_by_arm else verb
    meanings = {
        "phi": f"Φ{{0}}: arm 1 {verb} at analysis {{0}}",
        "psi": "Ψ{0}: the trial ends at analysis {0}",
        "nu": "ν{0}: with no effects, arm 1 is found superior at analysis {0}",
    }
    if spec.joins:
        meanings["psi"] = "Ψ{0}: the arm that stays longest leaves at its analysis {0}"
    analyses = range(1, spec.rule.analyses + 1)
    events = {f"{name}{j}": words.format(j) for name, words in meanings.items() for j in analyses}
    if spec.rule.has_control:
        return events | {"pwer": "PWER: on its own, arm 1 would cross the boundary"}
    short = [name for name in events if not is_vast(spec.arms, *split_name(name))]
    events = {name: events[name] for name in short if not name.startswith("nu")}
    return events | {"pwer": "PWER: on their own, arm 1 would beat arm 2"}


def event_named(spec: Spec, name: str) -> str | Event:
    family, number = split_name(name)
    return spec.rule.reaches(int(number), lambda _: ALWAYS) if family == REACHES else name


def _count(value: object) -> int:
    return min(value, 10**9) if isinstance(value, int) and value > 0 else 1


def step_of(design: Design, request: Mapping[str, Any]) -> Shown:
    spec = spec_of(design)
    if spec.joins and not spec.rule.superior_arms_leave:
        raise DtlcError("With joins, a trial is stepped through only if stop_when is each.")
    trial = scenarios_of(design).get(str(request.get("scenario"))) or setup_of(design).trial
    if not spec.rule.has_control:
        return _pairs(request, spec, trial)
    steps = one_trial(Problem.of(spec), trial, _count(request.get("seed")))[
        : _count(request.get("step"))
    ]
    j, (z, kept, superior, recommended) = len(steps), steps[-1]
    lines = [
        f"{name}: z = {z_value(value)}."
        for name, value in zip(spec.names, z, strict=True)
        if value is not None
    ]
    lines = [" ".join(lines), f"The boundary is {z_value(design.upper[j - 1])}."]
    if design.weights:
        lines[-1] += " It is for the stages' combined z, adjusted for the other arms."
    lines.append(
        f"The trial goes on with {named(spec, kept)}." if kept.any() else "The trial ends."
    )
    if (found := np.any([step[2] for step in steps], axis=0)).any() or not kept.any():
        when = " so far" if kept.any() else ""
        lines.append(f"Found {wording.superior(spec)}{when}: {named(spec, found)}.")
    event = (
        f"{REACHES}{j + 1}" if kept.any() and not (spec.groups.each or spec.joins) else f"psi{j}"
    )
    held = (
        f"E: the trial reaches analysis {j + 1}"
        if kept.any()
        else f"Ψ{j}: the trial ends at analysis {j}"
    )
    if spec.groups.each:
        held = f"Ψ{j} in each trial that ends here, and its complement in the others"
    # Under the global null, a claim counts towards the type I error and not the power.
    is_repeat = any((step[2] & recommended).any() for step in steps[:-1])
    is_error = request.get("scenario") == "null" and not is_repeat
    family, letter = ("nu", "ν") if is_error else ("phi", "Φ")
    if spec.joins:
        lines.insert(0, f"This is each arm's own analysis {j}. They fall at different times.")
        event, held = f"{family}{j}", f"{letter}{j} for {named(spec, superior)}"
    elif recommended.any():
        verb = "found superior" if is_error else "recommended"
        event, best = f"{family}{j}", spec.names[int(recommended.argmax())]
        held = f"{letter}{j}: {best}, as arm 1, is {verb} at analysis {j}"
    lines.append(
        f"No arm is found superior at this analysis, so {letter}{j} held for none."
        if spec.joins and not superior.any()
        else f"The event that held is {held}."
    )
    with plain_style():
        rows = list(zip(*(step[0] for step in steps), strict=True))
        plot = inline_svg(paths(spec.names, rows, design.upper, (design.lower or [])[:-1]), "paths")
    blocks: list[Block] = [
        Heading(2, f"Analysis {j}"),
        Notes([*lines, *_other_effects(request)]),
        Figure(plot, "Each arm's z so far."),
    ]
    return Shown(blocks, event, not kept.any())


def _other_effects(request: Mapping[str, Any]) -> list[str]:
    words = "The derivation below states its own effects, which need not be those of this trial."
    return [words] if request.get("scenario") in ("null", "all") else []


def _pairs(request: Mapping[str, Any], spec: Spec, trial: Trial) -> Shown:
    steps = one_trial_of_pairs(Problem.of(spec), trial, _count(request.get("seed")))
    j = min(len(steps), _count(request.get("step")))
    z, (kept, alone, left) = steps[j - 1]
    goes_on, beaten = kept.any(), np.asarray((z > trial.upper[j - 1]).any(axis=0))
    rows = [
        [name, *("" if k == m or math.isnan(x) else z_value(x) for m, x in enumerate(z[k]))]
        for k, name in enumerate(spec.names)
    ]
    lines = [
        f"The boundary is {z_value(trial.upper[j - 1])}. Beaten: {named(spec, beaten)}.",
        f"The trial {'goes on' if goes_on else 'ends'}, with {named(spec, left)}.",
    ]
    event, held = f"psi{j}", f"Ψ{j}: the trial ends at analysis {j}"
    if goes_on:
        held = f"the complement of Ψ{j}: the trial does not end at analysis {j}"
    elif alone.any():
        event, held = f"phi{j}", f"Φ{j}: {named(spec, left)}, as arm 1, is left alone"
    lines.append(f"The event that held is {held}.")
    if event not in (events := events_of(spec)):
        event = next(iter(events))
        lines.append(f"It is too long to write out, so another is derived below. {events[event]}.")
    table = Table("The z of each row against each column", ["", *spec.names], rows)
    notes = Notes([*lines, *_other_effects(request)])
    return Shown([Heading(2, f"Analysis {j}"), table, notes], event, not goes_on)
