"""The paper's boundaries and its Table 1, to the digits that it prints."""

from collections.abc import Iterator, Mapping
from typing import Any

from dtlc.commands.compare import compare
from dtlc.commands.verify.checks import KNOWN, Check, check
from dtlc.results.design import Design

SIZE_NOISE = 0.6
"""The paper's expected sizes differ from the exact ones by up to this."""


def check_table_one(paper: Mapping[str, Any]) -> Iterator[Check]:
    # The paper's sizes need these rates unrounded, not its printed 0.594, 0.098 and 9.47.
    rates = {"control_rate": 0.12, "rate": 0.07, "uninteresting_rate": 0.11}
    designs = compare(arms=3, **rates, outcomes="approximate")
    upper = designs["superiority-dtl"].upper
    agree = [round(z, 2) for z in upper] == paper["upper"]
    yield check("Boundaries", agree, ", ".join(f"{z:.3f}" for z in upper))
    for name, row in paper["table_1"].items():
        yield from _check_row(
            f"Table 1 {name}", designs[name], row, paper["known_type_i_errors"].get(name)
        )


def _check_row(
    name: str, design: Design, row: Mapping[str, Any], known_type_i: float | None
) -> Iterator[Check]:
    chances = ["power", "pwer"] + (["type_i_error"] if known_type_i is None else [])
    wrong = [key for key in chances if round(getattr(design, key), 3) != row[key]]
    wrong += ["max_n"] if design.max_n != row["max_n"] else []
    sizes = [(design.expected_n[key], printed) for key, printed in row["expected_n"].items()]
    ours, theirs = max(sizes, key=lambda pair: abs(pair[0] - pair[1]))
    wrong += ["expected_n"] if abs(ours - theirs) > SIZE_NOISE else []
    if known_type_i is not None and round(design.type_i_error, 4) != known_type_i:
        wrong.append("type_i_error")
    yield check(
        name,
        not wrong,
        f"max N {design.max_n}, power {design.power:.3f}",
        f"differs in: {', '.join(wrong)}",
    )
    if not wrong and round(ours, 1) != theirs:
        yield Check(f"{name}, E(N)", KNOWN, f"{ours:.2f}; the paper has {theirs}")
    if not wrong and known_type_i is not None:
        yield Check(
            f"{name}, type I",
            KNOWN,
            f"{design.type_i_error:.4f}; the paper has {row['type_i_error']}",
        )
