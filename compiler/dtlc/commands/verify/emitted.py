"""Hold a generated program's own numbers against the paper's formulas, at unremarkable points."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product
from typing import Any

import numpy as np
import sympy as sp

from dtlc.codegen.driver import load_rule
from dtlc.codegen.emit.listing import SYMBOLS
from dtlc.commands.verify.checks import OK, Check, check
from dtlc.commands.verify.matrices import ARMS, printed_terms
from dtlc.commands.verify.programs import (
    PAPERS_RULE,
    TOLERANCE,
    Emitted,
    Failure,
    InC,
    Probe,
    fresh_program,
)
from dtlc.runtime.arrays import Array
from dtlc.runtime.operating import familywise_error
from dtlc.runtime.rectangles.integrator import POINT_BUDGET, Box
from dtlc.runtime.rectangles.normal import BoxIntegral, refine
from dtlc.runtime.trial import read_trial

Printed = Sequence[Mapping[str, Any]]
UPPER = (0.93, 1.21, 0.77)
"""Low boundaries give every region enough probability for a fault to show."""
POINTS = {
    "phi": Probe(23.0, 1.37, UPPER, (0.31, 0.17, 0.17)),
    "psi": Probe(29.0, 0.83, UPPER, (0.19, -0.07, 0.11)),
    "nu": Probe(31.0, 1.13, UPPER, (0.0, 0.0, 0.0)),
}
PLACES = {"phi": slice(0, 3), "nu": slice(3, 6), "psi": slice(6, 9)}
NOT_PRINTED = ["pwer", *(f"{family}{j}" for family in ("fwer", "present") for j in ARMS)]
ALLOWED = 5 * TOLERANCE


def printed_boxes(printed: Printed, event: str, at: Probe) -> list[Box]:
    found: list[Box] = []
    for entry in (entry for entry in printed if entry["event"].split()[0] == event):
        orders = permutations(at.effects) if "labellings" in entry else [at.effects]
        for term, effects in product(printed_terms(entry), orders):
            values = {"n": at.n, "sigma": at.sd, "theta_1": effects[0], "theta_0": effects[1]}
            values |= {f"delta_{k}": effects[k - 1] for k in ARMS}
            values |= {f"u_{j}": at.upper[j - 1] for j in ARMS}
            table = sp.Matrix([term.mean, term.lower, term.upper, *term.covariance])
            known = {symbol: values[symbol.name] for symbol in table.free_symbols}
            rows = np.array(table.xreplace(known).tolist(), dtype=float)
            box = (float(term.weight), rows[0], rows[3:], rows[1], rows[2])
            if not any(same_box(box, other) for other in found):
                found.append(box)
    return found


def same_box(first: Box, second: Box) -> bool:
    """Up to the order and the signs of the variables."""

    def upright(box: Box) -> tuple[Array, Array]:
        _, mean, covariance, low, high = box
        sign = np.where(np.isfinite(low), 1.0, -1.0)
        ends = np.sort(sign * np.array([low, high]), axis=0)
        return np.column_stack([sign * mean, *ends]), covariance * np.outer(sign, sign)

    def close(a: Array, b: Array) -> bool:
        return bool(np.allclose(a, b, rtol=0, atol=1e-12))

    if first[0] != second[0] or len(first[1]) != len(second[1]):
        return False
    (left, left_matrix), (right, right_matrix) = upright(first), upright(second)
    orders: list[list[int]] = [[]]
    for size, row in enumerate(left, start=1):
        options = [i for i, other in enumerate(right) if close(row, other)]
        longer = ([*order, i] for order in orders for i in options if i not in order)
        orders = [o for o in longer if close(left_matrix[:size, :size], right_matrix[np.ix_(o, o)])]
    return bool(orders)


def unmatched(found: list[Box], wanted: list[Box]) -> int:
    left, missing = list(found), 0
    for box in wanted:
        place = next((i for i, other in enumerate(left) if same_box(box, other)), None)
        if place is None:
            missing += 1
        else:
            del left[place]
    return max(missing, len(left))


def check_terms(program: Emitted, printed: Printed) -> Iterator[Check]:
    for family, at in POINTS.items():
        found = program.integrals([f"{family}{j}" for j in ARMS], at)
        for event, boxes in found.items():
            wrong = unmatched(boxes, printed_boxes(printed, event, at))
            yield check(
                f"Program's {event}",
                not wrong,
                f"moments, regions and weights of {len(boxes)} terms",
                f"terms that are not the paper's: {wrong}",
            )


def check_other_events(program: Emitted) -> Iterator[Check]:
    fresh, wrong_events = fresh_program(), set()
    for at in POINTS.values():
        found, wanted = (one.integrals(NOT_PRINTED, at) for one in (program, fresh))
        wrong_events |= {event for event in NOT_PRINTED if unmatched(found[event], wanted[event])}
    yield check(
        "Program's other events",
        not wrong_events,
        "not in the paper; the same as a fresh program's",
        f"differs from a fresh program in: {', '.join(sorted(wrong_events))}",
    )


def integrate(boxes: list[Box]) -> float:
    terms = [
        (weight, BoxIntegral(covariance, low - mean, high - mean, seed))
        for seed, (weight, mean, covariance, low, high) in enumerate(boxes)
    ]
    refine(terms, TOLERANCE, POINT_BUDGET)
    return sum(weight * box.value for weight, box in terms)


def check_probabilities(program: Emitted, printed: Printed) -> Iterator[Check]:
    def compared(name: str, gap: float, source: str) -> Check:
        return check(f"Program's {name}", gap <= ALLOWED, f"{gap:.0e} from {source}")

    figures = {family: program.figures(at) for family, at in POINTS.items()}
    for family, at in POINTS.items():
        wanted = [integrate(printed_boxes(printed, f"{family}{j}", at)) for j in ARMS]
        gap = np.abs(figures[family][PLACES[family]] - wanted).max()
        yield compared(f"P({SYMBOLS[family]})", gap, "the paper's integrals")
    pwer = 1 - integrate(printed_boxes(printed, "pwer", POINTS["nu"]))
    yield compared("PWER", abs(program.pwer(POINTS["nu"]) - pwer), "the paper's integral")
    rule, gaps = load_rule(PAPERS_RULE, "cuts"), []
    for family, at in POINTS.items():
        n, n_control, upper, effects, sd = at.arguments
        trial = read_trial(3, 3, n, n_control, upper, effects, sd, None)
        gaps.append(abs(figures[family][-1] - familywise_error(rule, trial, 1e-7).total))
    yield compared("FWER", float(np.max(gaps)), "dtlc's own, as the paper has none")


def check_powers(program: InC, printed: Printed) -> Iterator[Check]:
    """A boundary out of reach leaves its analysis out, so that each event is seen by itself too."""
    at = POINTS["phi"]
    probes = {"power": at} | {
        f"P(Φ{j}) alone": at._replace(
            upper=tuple(u if i == j else 40.0 for i, u in enumerate(at.upper, 1))
        )
        for j in ARMS
    }
    *powers, refused = program.powers([*probes.values()])
    for (name, probe), power in zip(probes.items(), powers, strict=False):
        boxes = [box for j in ARMS for box in printed_boxes(printed, f"phi{j}", probe)]
        gap = abs(power - integrate(boxes))
        yield check(f"Program's {name}", gap <= ALLOWED, f"{gap:.0e} from the paper's integrals")
    yield check("Bad arguments", math.isnan(refused), "give NaN", f"give {refused:g}, and not NaN")


def check_program(program: Emitted | InC, printed: Printed, has_papers_terms: bool) -> list[Check]:
    try:
        if isinstance(program, InC):
            return [*check_powers(program, printed)]
        checks = []
        if has_papers_terms:
            checks = [*check_terms(program, printed), *check_other_events(program)]
        if all(one.status == OK for one in checks):
            checks += check_probabilities(program, printed)
        return checks
    except Failure as reason:
        return [check("The program runs", False, str(reason))]
