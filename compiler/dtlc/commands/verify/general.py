"""The paper's three tables of covariances, as theorems about the derived moments.

Each entry is a multiple of √(min(n_j, n_j*) / max(n_j, n_j*)), with a control as large as an arm.
"""

from collections.abc import Callable, Iterator
from itertools import permutations, product

import sympy as sp

from dtlc.codegen.passes.rectangles import moments
from dtlc.commands.verify.checks import Check, check
from dtlc.runtime.forms import Z

HALF = sp.Rational(1, 2)
Arms = tuple[int, ...]


def z_with_z(left: Arms, right: Arms) -> sp.Expr:
    return 1 if left == right else HALF


def difference_with_difference(left: Arms, right: Arms) -> sp.Expr:
    if set(left) == set(right):
        return 1 if left == right else -1
    if left[0] == right[0] or left[1] == right[1]:
        return HALF
    return -HALF if left[0] == right[1] or left[1] == right[0] else 0


def z_with_difference(left: Arms, right: Arms) -> sp.Expr:
    return {right[0]: HALF, right[1]: -HALF}.get(left[0], 0)


TABLES: dict[str, tuple[int, int, Callable[[Arms, Arms], sp.Expr]]] = {
    "Cov(Z, Z)": (1, 1, z_with_z),
    "Cov(Z - Z, Z - Z)": (2, 2, difference_with_difference),
    "Cov(Z, Z - Z)": (1, 2, z_with_difference),
}


def check_general_tables() -> Iterator[Check]:
    sizes = sp.symbols("n_1:3", positive=True)
    model = moments.SymbolicModel.of([sizes] * 5, [moments.SIGMA] * 5, moments.any_effects(4))
    for name, (first, second, table) in TABLES.items():
        lefts, rights = (permutations(range(1, 5), count) for count in (first, second))
        cases = list(product(lefts, rights, (1, 2), (1, 2)))
        wrong = sum(
            model.covariance(Z(i, *left), Z(j, *right))
            != table(left, right) * sp.sqrt(sizes[min(i, j) - 1] / sizes[max(i, j) - 1])
            for left, right, i, j in cases
        )
        yield check(
            name,
            not wrong,
            f"{len(cases)} cases, for symbolic sizes",
            f"{wrong} of {len(cases)} cases differ",
        )
