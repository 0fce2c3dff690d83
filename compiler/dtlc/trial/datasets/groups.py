"""Which group, and which stage, each row belongs to."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtlc.errors import DtlcError
from dtlc.trial.datasets.cells import column, distinct, plain_code
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.settings.values import Unreadable, shown, suggestion, tidy, word
from dtlc.trial.spec import Spec

Indices = NDArray[np.intp]


def group_names(spec: Spec) -> list[str]:
    """The controls first. Separate trials have one each, as in "control 2"."""
    control = str(spec.given.get("control", "control"))
    if spec.rule.trials == 1:
        return [control, *spec.names]
    return [*(f"{control} {name}" for name in spec.names), *spec.names]


def _spellings(spec: Spec) -> Sequence[dict[str, int]]:
    """Ways to find a group, from the surest: as typed, then loosely, then by its number."""
    names, control = group_names(spec), word(spec.given.get("control", "control"))
    controls = len(names) - spec.arms
    typed = {tidy(name).casefold(): g for g, name in enumerate(names)}
    if len(typed) < len(names):
        raise DtlcError(
            "Two groups have one name, but for letter case: rename an arm, or set control."
        )
    words = [word(name) for name in names]
    loose = {name: g for g, name in enumerate(words) if name and words.count(name) == 1}
    numbered = {f"{arm}{k + 1}": controls + k for k in range(spec.arms) for arm in ("", "arm")}
    numbered |= {"0": 0} if controls == 1 else {f"{control}{k + 1}": k for k in range(controls)}
    return typed, loose, numbered


def group_finder(spec: Spec) -> Callable[[Any], int]:
    typed, loose, numbered = _spellings(spec)

    def find(cell: Any) -> int:
        text = plain_code(cell)
        key = "" if text.startswith("-") else word(text)
        if (found := typed.get(text.casefold(), loose.get(key, numbered.get(key)))) is None:
            names = group_names(spec)
            raise Unreadable(
                f"is an unknown arm.{suggestion(text, names)} The groups are {', '.join(names)}; "
                "an arm may also go by its number. If this is the control, set control to its name."
            )
        return found

    return find


def read_groups(sheet: Sheet, spec: Spec) -> Indices:
    typed, read = _spellings(spec)[0], group_finder(spec)
    cells = sheet.cells("arm")
    # An arm may have a name that elsewhere marks a missing cell.
    for cell in distinct(sheet, "arm"):
        if isinstance(cell, str) and is_missing(cell) and cell.casefold() in typed:
            cells[:] = [f'"{c}"' if c is not None and str(c) == cell else c for c in cells]
    return column(sheet, "arm", read).astype(np.intp)


def stage_number(cell: Any) -> int | None:
    found = re.fullmatch(r"(?i)(?:stage|analysis|look)?\s*\+?(\d{1,9})", plain_code(cell))
    return None if found is None else int(found[1])


def read_stages(sheet: Sheet, spec: Spec) -> Indices:
    """Counted from 0."""

    def read(cell: Any) -> float:
        if not (stage := stage_number(cell)):
            raise Unreadable("must be a whole number, 1 or more.")
        if stage > spec.rule.analyses:
            raise Unreadable(
                f"is past the design's last analysis, {spec.rule.analyses}: check the design."
            )
        return stage

    if "stage" not in sheet.columns:
        raise sheet.error(None, "there is no column stage: add it, counting the stages from 1.")
    return column(sheet, "stage", read).astype(np.intp) - 1


def check_once(sheet: Sheet, keys: Sequence[Any], what: str, remedy: str) -> None:
    if len(set(keys)) == len(keys):
        return
    first: dict[Any, int] = {}
    for row, key in enumerate(keys):
        if key is not None and first.setdefault(key, row) != row:
            label = f" {shown(sheet.columns['id'][row])}" if what == "patient id" else ""
            raise sheet.error(
                row, f"the {what}{label} is repeated from row {sheet.rows[first[key]]}: {remedy}."
            )


def check_patients(sheet: Sheet, within: Indices | None = None) -> None:
    """Each patient appears once, or once within each analysis."""
    if "id" in sheet.columns:
        keys: list[Any] = [str(cell).strip().casefold() for cell in sheet.cells("id")]
        keys = (
            [None if is_missing(key) else key for key in keys]
            if len(set(keys)) < len(keys)
            else keys
        )
        if within is not None:
            keys = [key and (key, j) for key, j in zip(keys, within.tolist(), strict=True)]
        check_once(sheet, keys, "patient id", "give each patient one row, and an id of their own")
