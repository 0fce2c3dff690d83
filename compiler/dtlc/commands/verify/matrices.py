"""Match the compiler's own terms for K = 3 with the paper's, one to one and exactly."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import sympy as sp

from dtlc.codegen.passes.rectangles import moments
from dtlc.codegen.passes.rectangles.moments import Integral
from dtlc.codegen.passes.rectangles.terms import Terms
from dtlc.commands.verify.checks import Check, check
from dtlc.commands.verify.programs import PAPERS_RULE
from dtlc.runtime.forms import Z

ARMS = (1, 2, 3)
_SYMBOLS = {
    str(symbol): symbol
    for symbol in (
        *(moments.N, moments.SIGMA, *moments.any_effects(3), *moments.favouring_first(3)),
        *sp.symbols("u_1:4", real=True),
    )
}


class Canonical(NamedTuple):
    """A term with the order and the signs of its variables set aside."""

    region: frozenset[Any]
    weight: int
    means: frozenset[Any]
    covariances: frozenset[Any]


def compiled_terms() -> dict[str, list[Integral]]:
    rule = PAPERS_RULE
    effects = {"phi": moments.favouring_first(3), "psi": moments.any_effects(3), "nu": (0, 0, 0)}
    events = {"pwer": (~rule.pwer(), effects["nu"])}
    events |= {
        f"{name}{j}": (getattr(rule, name)(j), effects[name]) for name in effects for j in ARMS
    }
    return {
        name: list(Terms(event, moments.equal_stages(means, 3), "paper"))
        for name, (event, means) in events.items()
    }


def canonical(term: Integral, arms: Sequence[int] = ARMS) -> Canonical:
    """`arms[k - 1]` takes the place of arm k."""
    deltas = moments.any_effects(3)
    renamed = {delta: deltas[arm - 1] for delta, arm in zip(deltas, arms, strict=True)}
    signed = []
    for variable in term.variables:
        own = [arms[arm - 1] for arm in variable.arms]
        signed.append((Z(variable.analysis, *sorted(own)), 1 if own == sorted(own) else -1))
    limits = zip(signed, term.lower, term.upper, strict=True)
    return Canonical(
        frozenset(
            (v, low, high) if sign > 0 else (v, -high, -low) for (v, sign), low, high in limits
        ),
        term.weight,
        frozenset(
            (v, sp.expand(sign * mean.xreplace(renamed)))
            for (v, sign), mean in zip(signed, term.mean, strict=True)
        ),
        frozenset(
            (v, w, a * b * entry)
            for (v, a), row in zip(signed, term.covariance, strict=True)
            for (w, b), entry in zip(signed, row, strict=True)
        ),
    )


def printed_terms(entry: Mapping[str, Any]) -> Iterator[Integral]:
    def parse(text: str) -> sp.Expr:
        return sp.sympify(text, locals=_SYMBOLS)

    found = [re.findall(r"Z(\d),(\d)", name) for name in entry["variables"]]
    variables = tuple(Z(int(z[0][1]), *(int(arm) for arm, _ in z)) for z in found)
    mean = tuple(map(parse, entry["mean"]))
    covariance = tuple(tuple(map(parse, row)) for row in entry["covariance"])
    for region in entry["regions"]:
        lower = tuple(parse(limit[1:]) if limit[0] == ">" else -sp.oo for limit in region)
        upper = tuple(sp.oo if limit[0] == ">" else parse(limit[2:]) for limit in region)
        yield Integral(entry.get("weight", 1), variables, lower, upper, mean, covariance)


def check_matrices(
    printed: Sequence[Mapping[str, Any]], compiled: Mapping[str, list[Integral]]
) -> Iterator[Check]:
    unmatched = {event: list(map(canonical, terms)) for event, terms in compiled.items()}
    for entry in printed:
        yield _check_entry(entry, unmatched[entry["event"].split()[0]])
    extra = [event for event, terms in unmatched.items() if terms]
    total = sum(map(len, compiled.values()))
    yield check(
        "No other terms",
        not extra,
        f"all {total} compiled terms are the paper's",
        f"unmatched terms in {', '.join(extra)}",
    )


def _check_entry(entry: Mapping[str, Any], unmatched: list[Canonical]) -> Check:
    """Takes the terms that it matches out of `unmatched`."""
    wanted: list[list[Canonical]] = []
    faults = []
    for term in printed_terms(entry):
        if "labellings" not in entry:
            wanted.append([canonical(term), canonical(term, (1, 3, 2))])
            continue
        labelled = dict.fromkeys(canonical(term, arms) for arms in permutations(ARMS))
        wanted += [[one] for one in labelled]
        faults += ["number of labellings"] if len(labelled) != entry["labellings"] else []
    for options in wanted:
        pairs = [
            (mine, theirs)
            for mine in unmatched
            for theirs in options
            if mine.region == theirs.region
        ]
        if not pairs:
            faults.append("region")
            continue
        mine, theirs = pairs[0]
        unmatched.remove(mine)
        faults += [
            name for name, a, b in zip(Canonical._fields, mine, theirs, strict=True) if a != b
        ]
    size, regions = len(entry["variables"]), len(entry["regions"])
    weight = (
        f"{entry['labellings']} labellings"
        if "labellings" in entry
        else f"weight {entry['weight']}"
    )
    agreed = f"{size}x{size} covariance, means, {regions} region{'s' * (regions > 1)}, {weight}"
    return check(
        entry["event"], not faults, agreed, f"differs in: {', '.join(dict.fromkeys(faults))}"
    )
