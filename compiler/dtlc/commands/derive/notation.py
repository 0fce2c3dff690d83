"""The compiler's values as mathematics, in text and in LaTeX."""

import math
import re
from functools import cache

import sympy as sp

from dtlc.events.algebra.nodes import Event
from dtlc.events.algebra.printing import LATEX, TEXT, formula, lines
from dtlc.presentation.blocks import Formula, Math
from dtlc.runtime.forms import Statistic, Variable
from dtlc.runtime.trial import split_name

_FAMILIES = {"phi": ("Φ", r"\Phi"), "psi": ("Ψ", r"\Psi"), "nu": ("ν", r"\nu")}
_SPELLED = {
    "theta_1": "θ'",
    "theta_0": "θ0",
    "delta_": "δ",
    "gamma_": "γ",
    "eta_1": "η'",
    "eta_0": "η0",
    "rho": "ρ",
    "sigma": "σ",
    "oo": "∞",
    "**2": "²",
    "*": "·",
    "u_": "u",
    "l_": "l",
}


def join(*parts: Math | str) -> Math:
    """A string is taken as the same in text and in LaTeX."""
    maths = [Math(part, part) if isinstance(part, str) else part for part in parts]
    return Math("".join(m.text for m in maths), "".join(m.latex for m in maths))


def event_name(name: str) -> Math:
    family, number = split_name(name)
    text, latex = _FAMILIES.get(family, (family.upper(), rf"\mathrm{{{family.upper()}}}"))
    return Math(text + number, f"{latex}_{{{number}}}" if number else latex)


def event_math(event: Event) -> Math:
    return Math(formula(event, TEXT), formula(event, LATEX))


def event_formula(name: Math, event: Event) -> Formula:
    rows = zip(lines(event, TEXT), lines(event, LATEX), strict=True)
    first, *rest = [(indent, Math(text, latex)) for (indent, text), (_, latex) in rows]
    return Formula([(0, join(name, " = ", first[1])), *((i + 1, line) for i, line in rest)])


@cache
def expression(value: sp.Expr) -> Math:
    value = sp.sympify(value)
    text = re.sub(r"sqrt\((\w+)\)", r"√\1", str(value)).replace("sqrt", "√")
    for name, spelled in _SPELLED.items():
        text = text.replace(name, spelled)
    names = {s: re.sub(r"^n_(\d+)_(\d+)$", r"n_{\1,\2}", s.name) for s in value.free_symbols}
    names = {s: name for s, name in names.items() if name != s.name}
    return Math(text, sp.latex(value, symbol_names=names).replace("eta_{1}", "eta'"))


def statistic(value: Statistic) -> Math:
    return Math(str(value), f"{value.name}_{{{str(value).removeprefix(value.name)}}}")


def variable(value: Variable) -> Math:
    first, *rival = (statistic(part) for _, part in value.parts)
    return join(first, " - ", *rival) if rival else first


def interval(low: sp.Expr, high: sp.Expr) -> Math:
    if high == sp.oo:
        return Math("any", r"\text{any}") if low == -sp.oo else join("> ", expression(low))
    if low == -sp.oo:
        return join(Math("≤ ", r"\le "), expression(high))
    return join("(", expression(low), ", ", expression(high), "]")


def subscripted(text: str, latex: str, number: int) -> Math:
    return Math(f"{text}{number}", f"{latex}_{{{number}}}")


def fraction(top: Math, bottom: Math) -> Math:
    return Math(f"({top.text}) / ({bottom.text})", rf"\frac{{{top.latex}}}{{{bottom.latex}}}")


def covariance_of(left: Math, right: Math) -> Math:
    return join(Math("Cov(", r"\mathrm{Cov}("), left, Math("; ", r",\ "), right, ")")


def with_error(value: float, error: float) -> Math:
    """The error is rounded up to the last digit shown."""
    digits = min(9, math.ceil(-math.log10(max(error, 1e-9))))
    units = max(1, math.ceil(error * 10**digits + 0.5))
    shown, half_width = f"{value:.{digits}f}", f"{units / 10**digits:.{digits}f}"
    return Math(f"{shown} ± {half_width}", rf"{shown} \pm {half_width}")
