"""What a reader needs before the first event."""

import math
from collections.abc import Iterator

from dtlc.commands.derive.notation import expression, join, subscripted
from dtlc.commands.derive.sharing import shared_controls
from dtlc.commands.derive.subject import Subject
from dtlc.presentation.blocks import Block, Formula, Heading, Math, Paragraph, Span, Table, prose
from dtlc.results import wording
from dtlc.results.outcomes import (
    OF_THE_PATIENTS,
    basis,
    early_symbols,
    early_true_values,
    early_values,
)

K, J = Math("k", "k"), Math("j", "j")
PRIMITIVES = [
    Math("A(k,j): Zk,j > uj", r"A_{k,j}:\ Z_{k,j} > u_j"),
    Math("B(k,j): Zk,j ≤ uj", r"B_{k,j}:\ Z_{k,j} \le u_j"),
    Math("C(k,m,j): Zk,j - Zm,j > 0", r"C_{k,m,j}:\ Z_{k,j} - Z_{m,j} > 0"),
]


def introduction(subjects: list[Subject]) -> Iterator[Block]:
    spec, model = subjects[0].spec, subjects[0].terms.model
    yield Heading(1, "The trial")
    yield from _course(subjects[0])
    if not spec.rule.has_control:
        yield from _without_control(subjects)
        return
    if not spec.binding:
        yield Paragraph("Futility is not binding, so the PWER is taken with its boundary at −∞.")
    if spec.endpoint.origin:
        yield Paragraph(
            f"Effects are measured from the margin.{wording.describe_margin(spec.endpoint)}"
        )
    if spec.endpoint.needs_patients:
        yield Paragraph(
            "The integrals are those of normal theory. They are given no values, as a margin "
            "between rates is tested on the counts."
        )
    elif spec.outcomes.are_patients and spec.endpoint.log_scale:
        yield Paragraph(
            "The integrals are those of normal theory, though the sizes are for the patients' "
            "outcomes."
        )
    yield Paragraph(
        prose(
            "At analysis {}, arm {} has the statistic {}: its mean outcome less the control's, "
            "over the standard error of that difference. Every event is built from three "
            "primitives: an arm is above the boundary, it is not, or it beats another arm.",
            J, K, Math("Zk,j", "Z_{k,j}"),
        )
    )  # fmt: skip
    yield Formula([(0, primitive) for primitive in PRIMITIVES])
    if spec.rule.futility:
        letters = Math("Aˡ", r"A^{\ell}"), Math("Bˡ", r"B^{\ell}"), Math("lj", "l_j")
        yield Paragraph(prose("{} and {} say the same of the futility boundary {}.", *letters))
    yield from early_symbols(spec)
    names = [
        "Control",
        *(f"{k}: {name}" if name != f"Arm {k}" else name for k, name in enumerate(spec.names, 1)),
    ]
    header = ["Group", "sd", *(f"Size at {j + 1}" for j in range(spec.rule.analyses))]
    rows: list[list[Span]] = [
        [name, *map(expression, (sd, *sizes))]
        for name, sd, sizes in zip(
            names, (model.sd_control, *model.sd), (model.n_control, *model.n), strict=True
        )
    ]
    yield Table("Cumulative sizes, while a group is in the trial", header, rows)
    yield from shared_controls(spec, model)
    yield from _numbers(subjects)
    if subjects[0].entry is None and not all(isinstance(one.plan, str) for one in subjects):
        yield Paragraph(
            "The last step writes an event as cuts, where it can. If the arms have one size and "
            "variance, the control cancels from every comparison between them, and only moves the "
            "boundary. So put the arms and the boundaries on one axis. Given the control and one "
            "level, such as the value of the best arm dropped, the arms are independent. Each "
            "analysis then adds one variable of integration, and no drop order has to be listed."
        )


def _course(subject: Subject) -> Iterator[Block]:
    spec, rule = subject.spec, subject.spec.rule
    interims = range(1, rule.analyses)
    upper = spec.upper or [0 if j in spec.stop_at else math.inf for j in interims]
    lower = subject.trial.lower if subject.trial and subject.name != "pwer" else None
    lower = lower or (0 if rule.futility else -math.inf,) * rule.analyses
    words = wording.describe_course(spec, upper, lower) if rule.has_control else rule.words
    yield Paragraph(f"{wording.describe_rule(spec)} {words * bool(interims)}".strip())
    if rule.early_stop and (absent := [j for j in interims if upper[j - 1] == math.inf]):
        bounds = (join(subscripted("u", "u", j), " = ") for j in absent)
        words = "An analysis with no efficacy boundary stays in the formulas, with {}."
        yield Paragraph(prose(words, join(*bounds, Math("∞", r"\infty"))))


def _without_control(subjects: list[Subject]) -> Iterator[Block]:
    spec, model = subjects[0].spec, subjects[0].terms.model
    statistic, bounds = Math("D(k,m,j)", "D_{k,m,j}"), (Math("uj", "u_j"), Math("lj", "l_j"))
    yield Paragraph(
        prose(
            "At analysis {}, {} is the mean outcome of arm {} less that of arm {}, over its "
            "standard error. One arm beats the other if it is above the boundary {}. They differ "
            "if, either way round, it is above the inner boundary {}.",
            J, statistic, K, Math("m", "m"), *bounds,
        )
    )  # fmt: skip
    header = ["Arm", "sd", *(f"Size at {j + 1}" for j in range(spec.rule.analyses))]
    arms = zip(spec.names, model.sd, model.n, strict=True)
    rows: list[list[Span]] = [[name, *map(expression, (sd, *sizes))] for name, sd, sizes in arms]
    yield Table("Cumulative sizes, while an arm is in the trial", header, rows)
    yield from _numbers(subjects)
    yield Paragraph(
        "A design does not add up these terms. Equal arms with no schedule are independent, given "
        "the leader's value: each is beaten below one distance from it, and alike above another. "
        "So each analysis adds one variable of integration. Other trials, and those with many "
        "analyses, are simulated."
    )


def _numbers(subjects: list[Subject]) -> Iterator[Block]:
    trials = {subject.name: subject.trial for subject in subjects if subject.trial is not None}
    if not trials:
        return
    spec, trial = subjects[0].spec, list(trials.values())[-1]
    values = [
        join(f"n = {trial.n[0][0]:.0f}"),
        join(Math("σ", r"\sigma"), f" = {spec.sd[0]:.5g}"),
    ]
    values += [
        Math(f"u{j} = {z:.4f}", f"u_{{{j}}} = {z:.4f}".replace("inf", r"\infty"))
        for j, z in enumerate(trial.upper, 1)
    ]
    if spec.rule.futility:
        values += [
            Math(f"l{j} = {z:.4f}", f"l_{{{j}}} = {z:.4f}".replace("inf", r"\infty"))
            for j, z in enumerate(trial.lower[:-1], 1)
        ]
    if spec.endpoint.target is not None:
        values.append(join(Math("θ'", r"\theta'"), f" = {spec.endpoint.target:.4g}"))
        values.append(join(Math("θ0", r"\theta_0"), f" = {spec.endpoint.uninteresting:.4g}"))
    own = [one for name, one in trials.items() if not name.startswith(("phi", "nu", "pwer"))]
    values += early_values(spec, trial)
    for one in own[:1]:
        values.append(
            join(Math("δ", r"\delta"), f" = ({', '.join(f'{e:.4g}' for e in one.effects)})")
        )
        values += early_true_values(one)
    yield Paragraph(prose(f"Values are given for {', '.join(['{}'] * len(values))}.", *values))
    notes = [note for note in basis(spec.approximate) if note != OF_THE_PATIENTS]
    yield from (Paragraph(note, aside=True) for note in notes)
