"""What a reader must know of a design or an evaluation, as values."""

from typing import Literal, NamedTuple

from dtlc.engines.door import Engine

Kind = Literal[
    "inexact", "size error", "size simulated", "size uncertain", "sized by simulation",
    "approximate sizes", "allows for t", "t costs little", "not simulated", "boundaries exceed",
    "recruited early", "too few events", "all found unknown", "fwer simulated",
]  # fmt: skip


class Caveat(NamedTuple):
    """Where it has figures: the `value` found, and what was `expected`."""

    kind: Kind
    value: float = 0.0
    expected: float = 0.0


def shortfall(engine: Engine, error: float) -> list[Caveat]:
    if engine.trials or error <= engine.tolerance:
        return []
    return [Caveat("inexact", error, expected=engine.tolerance)]
