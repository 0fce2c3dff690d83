"""Pieces of text that every language's program shares."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dtlc.events.algebra.nodes import Event
from dtlc.events.algebra.printing import TEXT, lines
from dtlc.runtime.trial import split_name

SYMBOLS = {"phi": "Φ", "psi": "Ψ", "nu": "ν"}
POPTARTS = {
    "effect": math.log(0.12 / (1 - 0.12)) - math.log(0.07 / (1 - 0.07)),
    "uninteresting": math.log(0.12 / (1 - 0.12)) - math.log(0.11 / (1 - 0.11)),
    "sd": (0.12 * 0.88) ** -0.5,
}
"""The paper's endpoint, which a program designs for when it was given no other."""


@dataclass(frozen=True)
class Script:
    """What a program designs when it is run as a script: the arguments of its `design`."""

    arguments: Mapping[str, Any] = field(default_factory=lambda: POPTARTS)
    title: str = ""
    arm_names: Sequence[str] = ()
    endpoint: Sequence[str] = (
        "The endpoint of the paper's POPTARTS trial, on the log-odds scale.",
    )
    direction: int = 0
    """For a program on a binary trial's counts: 1 if events are good, and -1 if they are bad."""


def symbol(name: str) -> str:
    """phi2 as Φ2."""
    family, analysis = split_name(name)
    return SYMBOLS.get(family, family) + analysis


def formula_comment(name: str, event: Event) -> list[str]:
    (_, first), *rest = lines(event, TEXT, width=62)
    return [f"{symbol(name)} = {first}", *(" " * (4 + min(i, 12)) + text for i, text in rest)]


def fill(head: str, items: Sequence[str], tail: str, width: int) -> list[str]:
    """`head`, the items with commas between, and `tail`, wrapped with a hanging indent."""
    result = [head]
    for i, item in enumerate(items):
        piece = item + ("," if i + 1 < len(items) else "")
        if i and len(result[-1]) + len(piece) + len(tail) >= width:
            result.append("    " + piece)
        else:
            result[-1] += (" " if i else "") + piece
    return [*result[:-1], result[-1] + tail]
