"""Step through one simulated trial: the paths, the event that held, and its derivation."""

from collections.abc import Iterator, Mapping
from typing import Any

import dtlc
from dtlc.compiler.algebra.nodes import ALWAYS, Event
from dtlc.engines.problem import Problem
from dtlc.engines.simulated import one_trial
from dtlc.errors import DtlcError, LimitError
from dtlc.presentation.blocks import Block, Figure, Heading, Notes, Paragraph
from dtlc.presentation.phrases import z_value
from dtlc.presentation.plotting import inline_svg, plain_style
from dtlc.reporting.analysis.plots import paths
from dtlc.reporting.analysis.verdict import named
from dtlc.reporting.base import document_of
from dtlc.reporting.design import scenarios_of
from dtlc.reporting.trials import setup_of, spec_of
from dtlc.reporting.wording import in_terms

LAYOUT = (
    "arms",
    "joins",
    "schedule",
    "rule",
    "rule_file",
    "stages",
    "stop_when",
    "futility",
    "timing",
    "control_ratio",
    "arm_ratio",
)


def _count(value: object) -> int:
    return min(value, 10**9) if isinstance(value, int) and value > 0 else 1


def step_through(
    settings: Mapping[str, Any], request: Mapping[str, Any]
) -> Iterator[tuple[str, list[Block], bool]]:
    """Each part of the page, with its blocks, and whether the trial is over."""
    design = dtlc.design(**settings)
    spec = spec_of(design)
    if spec.joins and not spec.rule.superior_arms_leave:
        raise DtlcError("With joins, a trial is stepped through only if stop_when is each.")
    trial = scenarios_of(design).get(str(request.get("scenario"))) or setup_of(design).trial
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
    if superior.any() or not kept.any():
        lines.append(f"{in_terms(spec, 'Found superior')}: {named(spec, superior)}.")
    event: str | Event = (
        spec.rule.reaches(j + 1, lambda _: ALWAYS)
        if kept.any() and not (spec.groups.each or spec.joins)
        else f"psi{j}"
    )
    held = (
        f"E: the trial reaches analysis {j + 1}"
        if kept.any()
        else f"Ψ{j}: the trial ends at analysis {j}"
    )
    if spec.groups.each:
        held = f"Ψ{j} in each trial that ends here, and its complement in the others"
    if spec.joins:
        lines.insert(0, f"This is each arm's own analysis {j}. They fall at different times.")
        event, held = f"phi{j}", f"Φ{j} for each arm found superior here, and not for the rest"
    elif recommended.any():
        first = spec.names[int(recommended.argmax())]
        event, held = f"phi{j}", f"Φ{j}: {first}, as arm 1, is recommended at analysis {j}"
    with plain_style():
        rows = list(zip(*(step[0] for step in steps), strict=True))
        plot = inline_svg(paths(spec.names, rows, design.upper, (design.lower or [])[:-1]), "paths")
    blocks: list[Block] = [
        Heading(2, f"Analysis {j}"),
        Notes([*lines, f"The event that held is {held}."]),
        Figure(plot, "Each arm's z so far."),
    ]
    yield "step", blocks, not kept.any()
    try:
        layout = {key: settings[key] for key in LAYOUT if key in settings}
        blocks = list(document_of(dtlc.derive(event=event, expansion="compact", **layout)).blocks)
    except LimitError as error:
        blocks = [Paragraph(str(error))]
    yield "derivation", blocks, not kept.any()
