"""Rectangles, and the moments that they need, as Python or R."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from dtlc.codegen.emit.listing import fill, formula_comment
from dtlc.codegen.passes.rectangles import moments
from dtlc.codegen.passes.rectangles.disjoint import Box
from dtlc.codegen.passes.rectangles.expand import Expanded, Interval, hypotheses, limits
from dtlc.codegen.passes.rectangles.histories import DropOrder
from dtlc.events.algebra.nodes import Event
from dtlc.runtime.forms import Statistic, Variable, Z, z_statistic
from dtlc.runtime.model import Model


@dataclass(frozen=True)
class Language:
    open_list: str
    close_list: str
    arms: Callable[[Sequence[int]], str]
    rectangle: str


PYTHON = Language("[", "]", lambda arms: repr(tuple(arms)), "Rectangle")
R = Language("list(", ")", lambda arms: f"c({', '.join(map(str, arms))})", "rectangle")


@dataclass(frozen=True)
class OrderListing:
    comment: str
    classes: str
    rectangles: list[list[str]]


@dataclass(frozen=True)
class EventListing:
    name: str
    comment: list[str]
    orders: list[OrderListing]


@dataclass(frozen=True)
class MomentFormula:
    name: str
    comment: str
    arguments: str
    steps: list[tuple[str, str]]
    result: str


def list_event(name: str, event: Event, expanded: Expanded, language: Language) -> EventListing:
    def listed(items: list[str]) -> str:
        return language.open_list + ", ".join(items) + language.close_list

    orders = []
    for history, boxes in expanded.cases:
        classes = history.blocks_by_class(expanded.classes)
        text = listed([listed([language.arms(block) for block in blocks]) for blocks in classes])
        orders.append(OrderListing(describe(history), text, [_box(box, language) for box in boxes]))
    return EventListing(name, formula_comment(name, event), orders)


def describe(history: DropOrder) -> str:
    picks = [
        f"{', '.join(map(str, arms)) or 'none'} at {rank.analysis}" for rank, arms in history.picks
    ]
    lowest = all(rank.lowest for rank, _ in history.picks)
    return f"{'Lowest' if lowest else 'Chosen'}: {'; '.join(picks)}" if picks else ""


def _box(box: Box, language: Language) -> list[str]:
    items = [_limit(variable, bounds) for variable, bounds in limits(box).items()] or [""]
    items[-1] += language.close_list
    for key, true in (("null", True), ("effective", False)):
        if arms := [h.arms[0] for h in hypotheses(box) if h.true == true]:
            items.append(f"{key}={language.arms(arms)}")
    return fill(f"{language.rectangle}({box.sign:+}, {language.open_list}", items, ")", 82)


def _limit(variable: Variable, bounds: Interval) -> str:
    if isinstance(variable, Statistic):
        low = repr(bounds.low) if bounds.low else "-math.inf"
        return f"Limit({variable!r}, {low}, {repr(bounds.high) if bounds.high else 'math.inf'})"
    j, arm, rival = variable
    if rival is not None:
        return f"beats({arm}, {rival}, {j})"
    if bounds.low and bounds.high:
        return f"between({arm}, {j})"
    which = ', "lower"' if "lower" in bounds else ""
    return f"{'above' if bounds.low else 'below'}({arm}, {j}{which})"


def moment_formulas() -> list[MomentFormula]:
    """The moments of any two statistics. Both languages can read SymPy's plain text of them."""
    model = moments.symbolic_arms(moments.any_effects(2), 2)
    renamed = {
        "delta_1": "delta_k", "sigma_1": "sigma_k", "sigma_2": "sigma_m", "n_1_1": "n_ki",
        "n_1_2": "n_kj", "n_2_2": "n_mj", "n_0_1": "n_0i", "n_0_2": "n_0j",
    }  # fmt: skip
    errors = {"se_ki": (1, 1), "se_kj": (1, 2), "se_mj": (2, 2)}

    def text(value: sp.Expr) -> str:
        names = {s: sp.Symbol(renamed.get(s.name, s.name)) for s in value.free_symbols}
        return (
            str(value.xreplace(names))
            .replace("*", " * ")
            .replace(" *  * ", "**")
            .replace("/", " / ")
        )

    def formula(
        name: str, comment: str, arguments: str, value: sp.Expr, model: Model = model
    ) -> MomentFormula:
        steps = []
        for error, statistic in errors.items():
            standard_error = model.standard_error(z_statistic(*statistic))
            if value.has(1 / standard_error):
                value = value.xreplace({1 / standard_error: 1 / sp.Symbol(error)})
                steps.append((error, text(standard_error)))
        return MomentFormula(name, comment, arguments, steps, text(value))

    early, first = "n_ki, n_0i, sigma_k, sigma_0", Z(1, 1)
    # The early outcome is in its own sds, so the sigmas are those of the final one.
    paired, both = model.with_early(model.effects), "i reads an early outcome, and j the final"
    return [
        formula("mean_of_z", "E Z(k,i)", f"delta_k, {early}", model.mean(first)),
        formula(
            "covariance_same_arm",
            "Cov(Z(k,i), Z(k,j)) for i <= j",
            f"{early}, n_kj, n_0j",
            model.covariance(first, Z(2, 1)),
        ),
        formula(
            "covariance_two_arms",
            "Cov(Z(k,i), Z(m,j)) for i <= j",
            f"{early}, n_mj, n_0j, sigma_m",
            model.covariance(first, Z(2, 2)),
        ),
        formula(
            "covariance_early_same_arm",
            f"Cov(Z(k,i), Z(k,j)) where {both}",
            "n_ki, n_0i, n_kj, n_0j, sigma_k, sigma_0, rho",
            paired.covariance(first, Z(2, 1)),
            paired,
        ),
        formula(
            "covariance_early_two_arms",
            f"Cov(Z(k,i), Z(m,j)) where {both}",
            "n_ki, n_0i, n_mj, n_0j, sigma_m, sigma_0, rho",
            paired.covariance(first, Z(2, 2)),
            paired,
        ),
    ]
