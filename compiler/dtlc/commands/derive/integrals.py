"""Steps 4 and 5: each term's moments, and the integrals."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import sympy as sp

from dtlc.codegen.passes.rectangles.moments import Integral
from dtlc.commands.derive import notation
from dtlc.commands.derive.entries import one_of_each_kind
from dtlc.commands.derive.notation import expression, interval, join, subscripted, variable
from dtlc.commands.derive.subject import Subject
from dtlc.presentation.blocks import (
    Block,
    Formula,
    Heading,
    Inline,
    Math,
    Matrix,
    Paragraph,
    Table,
    prose,
)
from dtlc.runtime.forms import Variable

MAX_MATRIX = 16
MAX_SIGNS = 8
MAX_ENTRY = 12
"""Longer entries would not fit a page side by side, and are named instead."""


@dataclass
class Names:
    """Numbers the mean vectors and the matrices of a document, so that each is shown once."""

    means: dict[object, int] = field(default_factory=dict)
    matrices: dict[object, int] = field(default_factory=dict)
    entries: dict[sp.Expr, int] = field(default_factory=dict)
    kinds: set[Hashable] = field(default_factory=set)

    def mean(self, term: Integral) -> Math:
        return subscripted("μ", r"\mu", self.means.setdefault(term.mean, len(self.means) + 1))

    def matrix(self, term: Integral) -> Math:
        return subscripted(
            "Σ", r"\Sigma", self.matrices.setdefault(term.covariance, len(self.matrices) + 1)
        )


def term_moments(subject: Subject, names: Names) -> Iterator[Block]:
    yield Heading(2, "4. Variables, limits and moments")
    if subject.is_summarised:
        yield Paragraph(
            f"With {subject.terms.count:,} terms, the event is too long to read, and only the "
            f"first is shown. Ask for any other by its number, as in: --event {subject.name} "
            "--term 2"
        )
        if subject.terms.expansion == "paper":
            yield Paragraph(
                "This expansion lists every pattern, even one that cannot happen and so adds 0. "
                "With --expansion compact there are often far fewer terms."
            )
    groups: dict[tuple[Variable, ...], dict[int, Integral]] = {}
    for number, term in subject.shown.items():
        groups.setdefault(term.variables, {})[number] = term
    for terms in groups.values():
        yield from group_blocks(terms, names)
    firsts = [next(iter(terms.values())) for terms in groups.values()]
    matrices = [(names.matrix(t), t.variables) for t in firsts if len(t.variables) <= MAX_MATRIX]
    unshown = [(names.matrix(t), t.variables) for t in firsts[:1] if not matrices]
    yield from one_of_each_kind(subject.terms.model, matrices + unshown, names.kinds)


def group_blocks(terms: dict[int, Integral], names: Names) -> Iterator[Block]:
    """Terms over the same variables share a mean and a matrix, and differ only in their limits."""
    first, numbers = next(iter(terms.values())), list(terms)
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        caption = f"Terms {numbers[0]} to {numbers[-1]}"
    else:
        caption = f"Term{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"
    if not first.variables:
        yield Paragraph(f"{caption}: no variable is limited, so the integral is 1.")
        return
    limits = {n: list(map(interval, term.lower, term.upper)) for n, term in terms.items()}
    varying = [
        i for i in range(len(first.variables)) if len({row[i] for row in limits.values()}) > 1
    ]
    rows: list[list[Inline]] = [
        [variable(v), expression(mean), "by term" if i in varying else limits[numbers[0]][i]]
        for i, (v, mean) in enumerate(zip(first.variables, first.mean, strict=True))
    ]
    yield Table(caption, ["Variable", ("Mean ", names.mean(first)), "Limits"], rows)
    if varying:
        header: list[Inline] = ["Term", *(variable(first.variables[i]) for i in varying)]
        yield Table("", header, [[str(n), *(row[i] for i in varying)] for n, row in limits.items()])
    if first.covariance in names.matrices:
        yield Paragraph(prose("Their covariance matrix is {}, shown above.", names.matrix(first)))
    elif len(first.variables) > MAX_MATRIX:
        size = len(first.variables)
        yield Paragraph(
            prose(
                f"The matrix {{}} has {size} rows, too many for a page. The JSON format holds it.",
                names.matrix(first),
            )
        )
    else:
        yield from _matrix(first, numbers[0], names)


def _matrix(term: Integral, number: int, names: Names) -> Iterator[Block]:
    known = len(names.entries)

    def cell(value: sp.Expr) -> Math:
        if len(expression(value).text) <= MAX_ENTRY:
            return expression(value)
        return subscripted("c", "c", names.entries.setdefault(value, len(names.entries) + 1))

    cells = [[cell(value) for value in row] for row in term.covariance]
    yield Matrix(names.matrix(term), cells, number)
    if new := list(names.entries)[known:]:
        yield Formula([(0, join(cell(value), " = ", expression(value))) for value in new])


def integral_math(term: Integral, number: int, names: Names) -> Math:
    if not term.variables:
        return join(str(abs(term.weight)))
    bounds = [
        (expression(low), expression(high))
        for low, high in zip(term.lower, term.upper, strict=True)
    ]
    signs = [Math(f"∫[{a.text},{b.text}]", rf"\int_{{{a.latex}}}^{{{b.latex}}}") for a, b in bounds]
    if len(signs) > MAX_SIGNS:
        signs = [Math(f"∫[limits of term {number}]", rf"\int_{{\text{{limits of term {number}}}}}")]
    density = join(
        Math(" φ(z; ", r" \phi(z; "),
        names.mean(term),
        ", ",
        names.matrix(term),
        Math(") dz", r")\,dz"),
    )
    return join("" if abs(term.weight) == 1 else f"{abs(term.weight)} ", *signs, density)


def integrals(subject: Subject, names: Names) -> Iterator[Block]:
    yield Heading(2, "5. The integrals")
    whole = len(subject.shown) == subject.terms.count
    lead = "The probability is the sum of these terms" if whole else "This term is an integral"
    key = ", where {} is the normal density and the variables come in the order of their table."
    yield Paragraph(prose(lead + key, Math("φ", r"\phi")))
    rows: list[list[Inline]] = []
    for number, term in subject.shown.items():
        rows.append(
            [
                str(number),
                join(("-" if term.weight < 0 else ""), integral_math(term, number, names)),
            ]
        )
        rows[-1] += [notation.with_error(*subject.values[number])] if subject.values else []
    if subject.total is not None and len(rows) > 1:
        rows.append(
            [
                "Sum",
                join("P(", notation.event_name(subject.name), ")"),
                notation.with_error(*subject.total),
            ]
        )
    yield Table("", ["Term", "Integral", *(["Value"] if subject.values else [])], rows)
