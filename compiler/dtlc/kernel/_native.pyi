from array import array
from collections.abc import Sequence

class Plan: ...

def bind(whole: array[int], real: array[float], /) -> Plan: ...
def walk(
    plan: Plan, looks: list[Sequence[float]], aim: float, stop: list[bool], /
) -> tuple[list[float], float] | None: ...
def power(
    plan: Plan,
    early_stop: bool,
    futility: bool,
    n: object,
    n_control: object,
    upper: object,
    lower: object,
    scalars: object,
    /,
) -> float | None: ...
def choose(widest: int, /) -> str: ...
