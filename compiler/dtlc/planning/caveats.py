"""What a reader must know of a design or an evaluation, as values."""

from typing import Literal, NamedTuple

from dtlc.engines.door import Engine

Kind = Literal[
    "inexact", "size error", "size simulated", "size uncertain", "sized by simulation",
    "approximate sizes", "power on patients", "power by step-down", "error on patients", "t for z",
    "boundaries exceed", "recruited early", "too few events", "all found unknown",
    "fwer simulated",
]  # fmt: skip


class Caveat(NamedTuple):
    """Where it has figures: the `value` found with its `error`, and what was `expected`."""

    kind: Kind
    value: float = 0.0
    error: float = 0.0
    expected: float = 0.0


class Excess(NamedTuple):
    """An error rate above alpha on the patients' outcomes, and any lower level that was tried."""

    held: float
    level: float = 0.0
    held_at_level: float | None = None


def shortfall(engine: Engine, error: float) -> list[Caveat]:
    if engine.trials or error <= engine.tolerance:
        return []
    return [Caveat("inexact", error, expected=engine.tolerance)]
