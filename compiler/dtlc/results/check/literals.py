"""Values as R's own constants. Text becomes a string, and nothing else."""

import math
from collections.abc import Iterable, Mapping

import numpy as np


def literal(value: object) -> str:
    """A list of lists is a matrix, by rows, and a mapping is a list with those names."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    match value:
        case None:
            return "NA"
        case bool():
            return str(value).upper()
        case str():
            return f'"{"".join(map(_letter, value))}"'
        case int() | float():
            named = "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
            return repr(value).removesuffix(".0") if math.isfinite(value) else named
        case Mapping():
            return f"list({', '.join(f'{name} = {literal(own)}' for name, own in value.items())})"
        case Iterable():
            items = [*value]
            is_table = any(isinstance(item, list | tuple | np.ndarray) for item in items)
            return f"{'rbind' if is_table else 'c'}({', '.join(map(literal, items))})"
    raise TypeError(f"R has no constant for {value!r}")


def _letter(letter: str) -> str:
    if letter in '"\\':
        return f"\\{letter}"
    return letter if " " <= letter <= "~" else f"\\U{{{ord(letter):x}}}"
