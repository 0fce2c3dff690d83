"""For arms that open late: how the controls that two of them share give their covariance."""

from collections.abc import Iterator
from itertools import combinations, islice, product

import sympy as sp

from dtlc.commands.derive import notation
from dtlc.commands.derive.notation import expression, join
from dtlc.presentation.blocks import Block, Heading, Inline, Math, Paragraph, Table
from dtlc.runtime.forms import z_statistic
from dtlc.runtime.model import Model
from dtlc.trial.spec import Spec

MAX_ROWS = 27


def shared_controls(spec: Spec, model: Model) -> Iterator[Block]:
    if not model.joins:
        return
    arms, analyses = range(len(model.n)), range(1, len(model.n_control) + 1)
    windows = [*map(model.window, arms)]
    yield Heading(2, "The controls that arms share")
    yield Paragraph(
        "Number the controls in order of entry. The control's sizes above are those beside one "
        "arm: its statistic takes the controls from its opening to its analysis, and no others."
    )
    header = ["Arm", "Opens after", *(f"Analysis {j} after" for j in analyses)]
    rows: list[list[Inline]] = [
        [name, *(expression(sp.sympify(edge)) for edge in window)]
        for name, window in zip(spec.names, windows, strict=True)
    ]
    yield Table("Controls recruited in all", header, rows)
    yield Paragraph(
        "Two arms have no patient in common but the controls in both ranges. Each of those adds "
        "the control's variance, over the product of the two numbers of controls, to the "
        "covariance of the estimates. Dividing by the two standard errors gives that of the "
        "statistics. With no control in common it is 0."
    )

    def worked() -> Iterator[list[Inline]]:
        for (k, m), i, j in product(combinations(arms, 2), analyses, analyses):
            a, b = z_statistic(k + 1, i), z_statistic(m + 1, j)
            # Two arms have nothing in common but controls.
            for controls in model.common(a, b):
                errors = [expression(model.standard_error(z)) for z in (a, b)]
                bottom = join(errors[0], Math(" × ", r" \times "), errors[1])
                yield [
                    notation.covariance_of(notation.statistic(a), notation.statistic(b)),
                    expression(controls.patients),
                    notation.fraction(expression(controls.share), bottom),
                    expression(model.covariance(a, b)),
                ]

    rows = [*islice(worked(), MAX_ROWS + 1)]
    caption = f"The first {MAX_ROWS} that are not 0" if rows[MAX_ROWS:] else "Those that are not 0"
    if rows:
        yield Table(caption, ["Entry", "Controls shared", "Working", "Value"], rows[:MAX_ROWS])
    yield Paragraph(
        "Given the control's patients in each period, the arms are independent. So the chance of "
        "an event of several arms is a product of one arm's chances, averaged over those periods."
    )
