"""How an entry of a covariance matrix is worked out, from the increments that are shared."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import combinations_with_replacement, product
from typing import Any

import sympy as sp

from dtlc.commands.derive import notation
from dtlc.commands.derive.notation import covariance_of, expression, join, variable
from dtlc.errors import DtlcError
from dtlc.presentation.blocks import Block, Formula, Inline, Math, Paragraph, Span, Table, prose
from dtlc.runtime.forms import CONTROL, Statistic, Variable
from dtlc.runtime.model import Common, Model

Pair = tuple[Variable, Variable]
TIMES = Math(" × ", r" \times ")
METHOD = (
    "A group's patients of one stage make one increment, which is independent of all the others. "
    "An estimate is a weighted sum of patients, so two estimates covary only through the "
    "increments in both. Each patient there adds their variance, times their two weights. Dividing "
    "by the two standard errors gives the covariance of the statistics."
)


def place_of(entry: Any, size: int) -> tuple[int, int]:
    """The row and the column, from 1."""
    parts = entry.replace(",", " ").split() if isinstance(entry, str) else entry
    texts = [*map(str, parts)] if isinstance(parts, list | tuple) else []
    places = {str(place): place for place in range(1, size + 1)}
    if len(texts) != 2 or not places.keys() >= set(texts):
        raise DtlcError(
            f"entry must be a row and a column, each from 1 to {size} in this term (as "
            f"1,{size}), not {entry!r}."
            if size
            else "This term limits no variable, so it has no matrix: give entry another term."
        )
    return places[texts[0]], places[texts[1]]


def _statistics(pair: Pair) -> list[tuple[int, Statistic, Statistic]]:
    left, right = pair
    return [(sign * other, a, b) for (sign, a), (other, b) in product(left.parts, right.parts)]


def kind(model: Model, pair: Pair) -> Hashable:
    """Entries of one kind are worked in the same way, though their sizes may differ."""
    left, right = pair
    signs = [
        1 if left.arms.index(arm) == right.arms.index(arm) else -1
        for arm in left.arms
        if arm in right.arms
    ]
    shares = not model.joins or any(model.common(a, b) for _, a, b in _statistics(pair))
    shape = tuple(sorted((len(left.parts), len(right.parts))))
    reads = {model.reads(one.analysis - 1) for one in pair}
    is_at_once = left.analysis == right.analysis and not model.joins
    return shape, tuple(sorted(signs)), is_at_once, len(reads), shares


def _in_words(model: Model, pair: Pair) -> str:
    left, right = pair
    both = [arm for arm in left.arms if arm in right.arms]
    is_crossed = any(left.arms.index(arm) != right.arms.index(arm) for arm in both)
    when = "at one analysis" if left.analysis == right.analysis else "at two analyses"
    if model.joins and not both:
        when = "each at an analysis of its own"
    if len({model.reads(one.analysis - 1) for one in pair}) > 1:
        when += " that read different outcomes"
    if len(left.arms) == len(right.arms) == 1:
        return f"{'the same arm' if both else 'two arms'}, {when}"
    what = "two differences" if len(left.arms) == len(right.arms) else "an arm and a difference"
    common = ("no arm", "one arm", "both arms")[len(both)]
    return f"{what} {when}, with {common} in common{' on opposite sides' * is_crossed}"


def _increments(model: Model, part: Common) -> str:
    if part.group == CONTROL and model.joins:
        return "Controls beside both"
    first, last = part.stages
    stages = f"stage {last}" if first == last else f"stages {first} to {last}"
    return f"{f'Arm {part.group}' if part.group else 'Control'}, {stages}"


def _from_increments(model: Model, a: Statistic, b: Statistic) -> Iterator[Block]:
    names = [notation.statistic(a), notation.statistic(b)]
    parts = model.common(a, b)
    if not parts:
        yield Formula([(0, join(covariance_of(*names), " = 0"))])
        yield Paragraph("They have no patient in common.", aside=True)
        return
    each = (
        "Variance" if model.reads(a.analysis - 1) == model.reads(b.analysis - 1) else "Covariance"
    )
    header: list[Inline] = [
        "In both",
        "Patients",
        each,
        *(("Weight in ", n) for n in names),
        "Adds",
    ]
    rows: list[list[Inline]] = [
        [
            _increments(model, part),
            *map(expression, (part.patients, part.each, *part.weights, part.share)),
        ]
        for part in parts
    ]
    yield Table("", header, rows)
    shares: list[Math | str] = []
    for part in parts:
        share, who = expression(part.share), f"arm {part.group}" if part.group else "control"
        shares += [" + ", Math(f"{share.text} [{who}]", rf"{share.latex}\ \text{{({who})}}")]
    errors = [expression(model.standard_error(z)) for z in (a, b)]
    ratio = notation.fraction(join(*shares[1:]), join(errors[0], TIMES, errors[1]))
    value = expression(model.covariance(a, b))
    yield Formula([(0, join(covariance_of(*names), " = ", ratio, " = ", value))])


def _from_parts(model: Model, pair: Pair) -> Formula:
    names: list[Math | str] = []
    values: list[Math | str] = []
    for sign, a, b in _statistics(pair):
        operator, value = " + " if sign > 0 else " - ", sp.sympify(model.covariance(a, b))
        names += [operator, covariance_of(notation.statistic(a), notation.statistic(b))]
        shown = expression(value)
        values += [operator, join("(", shown, ")") if value.is_Add else shown]
    total = expression(model.covariance(*pair))
    return Formula(
        [
            (0, covariance_of(*map(variable, pair))),
            (1, join("= ", *names[1:])),
            (1, join("= ", *values[1:], " = ", total)),
        ]
    )


def _worked(model: Model, pair: Pair, *where: Span) -> Iterator[Block]:
    words = prose(f"{{}} with {{}}: {_in_words(model, pair)}.", *map(variable, pair))
    yield Paragraph((*where, *words))
    if len(parts := _statistics(pair)) > 1:
        yield _from_parts(model, pair)
    else:
        yield from _from_increments(model, *parts[0][1:])


def one_entry(
    model: Model, variables: tuple[Variable, ...], row: int, column: int
) -> Iterator[Block]:
    pair = variables[row - 1], variables[column - 1]
    parts = {frozenset((a, b)): (a, b) for _, a, b in _statistics(pair)}.values()
    if len(parts) == 1:
        yield Paragraph(METHOD)
    yield from _worked(model, pair, f"Row {row}, column {column} is ")
    if len(parts) > 1:
        yield Paragraph(f"Each of those comes from the patients that the two share. {METHOD}")
        for part in parts:
            yield from _worked(model, part)


def one_of_each_kind(
    model: Model, matrices: Iterable[tuple[Math, tuple[Variable, ...]]], done: set[Hashable]
) -> Iterator[Block]:
    """`done` holds the kinds that the document has worked already, and gains these."""
    entries = [
        ((left, right), ("In ", name, f", row {i}, column {j} is "))
        for name, variables in matrices
        for (i, left), (j, right) in combinations_with_replacement(enumerate(variables, 1), 2)
    ]
    plain = [(pair, where) for pair, where in entries if len(_statistics(pair)) == 1]
    signed = [(pair, where) for pair, where in entries if len(_statistics(pair)) > 1]
    inner = [((a, b), ()) for pair, _ in signed for _, a, b in _statistics(pair)]
    new = "Entries of kinds not met above, worked out."
    lead = [Paragraph(new if done else f"One entry of each kind, worked out. {METHOD}")]
    for pair, where in (*plain, *inner, *signed):
        is_unit = pair[0].parts == pair[1].parts and len(pair[0].parts) == 1
        if not is_unit and (own := kind(model, pair)) not in done:
            done.add(own)
            yield from (*lead, *_worked(model, pair, *where))
            lead = []


def figures(model: Model, variables: tuple[Variable, ...], row: int, column: int) -> dict[str, Any]:
    pair = variables[row - 1], variables[column - 1]
    parts = [
        {
            "sign": sign,
            "statistics": [str(a), str(b)],
            "standard_errors": [str(model.standard_error(z)) for z in (a, b)],
            "shared": [
                {"group": one.group, "patients": str(one.patients), "adds": str(one.share)}
                for one in model.common(a, b)
            ],
            "value": str(model.covariance(a, b)),
        }
        for sign, a, b in _statistics(pair)
    ]
    found = {"row": row, "column": column, "variables": [*map(str, pair)], "parts": parts}
    return found | {"value": str(model.covariance(*pair))}
