"""What was read, in a form that can be held against the source."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dtlc.presentation.phrases import listed, plural
from dtlc.runtime.arrays import Array, Indices
from dtlc.trial.data.sheets import Sheet

Columns = dict[str, Any]
"""Figures by name, each with a value for every group."""

_FIGURES: dict[str, tuple[Callable[[Array], Any], int]] = {
    "patients": (len, 0),
    "events": (np.sum, 0),
    "mean": (np.mean, 1),
    "sd": (lambda values: values.std(ddof=1), 2),
    "least": (np.min, 1),
    "most": (np.max, 1),
}
"""Each with the fewest values that it needs."""


def per_group(group: Indices, groups: int, values: Array, *names: str) -> Columns:
    """The patients are those with a value, and the rest are missing."""
    is_known = ~np.isnan(values)
    parts = [values[is_known & (group == g)] for g in range(groups)]
    found: Columns = {"missing": np.bincount(group, ~is_known, groups)}
    for name in _FIGURES.keys() & set(names):
        figure, fewest = _FIGURES[name]
        found[name] = [figure(part) if len(part) >= fewest else np.nan for part in parts]
    return {name: found[name] for name in names}


def account(
    sheet: Sheet,
    groups: Sequence[str],
    table: Columns,
    pipeline: int,
    imputed: list[Counter[str]] | None = None,
) -> dict[str, Any]:
    """The JSON's `read`. `pipeline` counts rows, and `imputed` each group's derived outcomes."""
    kinds = sum(imputed or (), Counter[str]())
    if imputed is not None:
        table = table | {"imputed": [own.total() for own in imputed]}
    left_out = sheet.left_out + Counter({"in a pipeline": pipeline})
    places = sorted(sheet.places.items(), key=lambda pair: (" " in pair[0], pair[1].column))
    used = {part: place.column for part, place in places if part in sheet.used}
    # A group's code and label stand next to its name.
    table = {key: table[key] for key in sorted(table, key=lambda key: key not in ("code", "label"))}
    return {
        "source": sheet.name,
        "sheet": sheet.source.sheet,
        "columns": {part: sheet.header[place] for part, place in used.items()},
        "ignored": [h for place, h in enumerate(sheet.header) if h and place not in used.values()],
        "rows": sheet.total,
        "used": sheet.total - left_out.total(),
        "left_out": dict(left_out),
        **({"imputed": dict(kinds)} if kinds else {}),
        "groups": [
            {"group": name} | {key: _plain(values[g]) for key, values in table.items()}
            for g, name in enumerate(groups)
        ],
    }


def imputations(read: Mapping[str, Any]) -> list[str]:
    if "imputed" not in read:
        return []
    kinds = listed([f"{count:,} by {kind}" for kind, count in read["imputed"].items()])
    groups = listed([f"{g['imputed']:,} on {g['group']}" for g in read["groups"] if g["imputed"]])
    total = sum(read["imputed"].values())
    return [
        f"{plural(total, 'value')} {'was' if total == 1 else 'were'} imputed or derived ({kinds}), "
        f"and taken as observed: {groups}."
    ]


def _plain(value: float | str) -> float | str | None:
    if isinstance(value, str):
        return value or None
    return None if np.isnan(value) else int(value) if value % 1 == 0 else float(value)


def describe(read: Mapping[str, Any]) -> list[str]:
    columns = [
        heading if heading.casefold() == part else f"{heading} (as {part.split()[0]})"
        for part, heading in read["columns"].items()
    ]
    sheet = "" if read["sheet"] is None else f", sheet {read['sheet']}"
    ignored = ", ".join(read["ignored"][:30]) + (" and more" if len(read["ignored"]) > 30 else "")
    left_out = "; ".join(f"{count:,} {reason}" for reason, count in read["left_out"].items())
    return [
        f"From {read['source']}{sheet}. Columns used: {', '.join(columns)}. Ignored: "
        f"{ignored or 'none'}.",
        f"Rows, besides the header: {read['rows']:,}. Used: {read['used']:,}. Left out: "
        f"{left_out or 'none'}.",
    ]
