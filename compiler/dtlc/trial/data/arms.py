"""Which group each row is of. A number stands for one only if the file says no more about it."""

import re
from typing import Any

from dtlc.errors import DtlcError
from dtlc.presentation.phrases import listed
from dtlc.trial.data.cells import distinct, refusal
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.groups import Groups
from dtlc.trial.settings.values import Unreadable, plain_code, shown, word

CONTROLS = ("control", "placebo")


def is_number(name: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.\d*)?", name))


def stated(sheet: Sheet, cell: Any) -> str | None:
    """What arm_codes calls the cell."""
    names = {plain_code(code).casefold(): name for code, name in sheet.format.arm_codes.items()}
    keys = (sheet.label("arm", cell) or "", plain_code(cell))
    return next((names[key.casefold()] for key in keys if key.casefold() in names), None)


def name_of(sheet: Sheet, groups: Groups, cell: Any) -> str:
    """By the setting; else by its label, unless the groups are named by the codes."""
    code, label = plain_code(cell), sheet.label("arm", cell)
    is_by_code = groups.is_name(code) and not groups.knows(label or code)
    return stated(sheet, cell) or (code if is_by_code else label or code)


def groups_of(sheet: Sheet, groups: Groups) -> dict[Any, int]:
    """For each cell that is filled in."""
    cells, found = [cell for cell in distinct(sheet, "arm") if not is_missing(cell)], {}
    needs_labels = sheet.lost_format("arm") and not _are_only_numbered(groups)
    for cell in cells:
        name, label = name_of(sheet, groups, cell), sheet.label("arm", cell)
        if stated(sheet, cell) and not groups.knows(name):
            raise DtlcError(
                f"arm_codes names {shown(name)}, which is no group: the groups are "
                f"{', '.join(groups.names)}."
            )
        if label and not groups.knows(name):
            raise _which(sheet, groups, cells, f"the label {shown(label)} is no group of the plan")
        if needs_labels and _is_bare(sheet, groups, cell):
            cause = f"the labels of its SAS format, {sheet.lost_format('arm')}, are in no data file"
            raise _which(sheet, groups, cells, cause)
        try:
            found[cell] = groups.find(name)
        except Unreadable as reason:
            raise refusal(sheet, "arm", cell, reason) from None
    _check_one_each(sheet, groups, found)
    _check_other_columns(sheet, groups, found)
    _point_out_conflicts(sheet, groups, found)
    return found


def codes_and_labels(sheet: Sheet, groups: Groups, found: dict[Any, int]) -> dict[str, list[str]]:
    """Columns for what was read, where the file or the settings say more than the cells do."""
    labels = {cell: sheet.label("arm", cell) or "" for cell in found}
    if not (any(labels.values()) or sheet.format.arm_codes or sheet.lost_format("arm")):
        return {}
    columns = {"code": {cell: plain_code(cell) for cell in found}, "label": labels}
    return {
        heading: [
            ", ".join(dict.fromkeys(values[cell] for cell in found if found[cell] == group))
            for group in range(len(groups.names))
        ]
        for heading, values in columns.items()
        if any(values.values())
    }


def _is_described(sheet: Sheet, cell: Any) -> bool:
    return bool(stated(sheet, cell) or sheet.label("arm", cell))


def _is_bare(sheet: Sheet, groups: Groups, cell: Any) -> bool:
    """Whether only its number would place it."""
    code = plain_code(cell)
    return is_number(code) and not (groups.is_name(code) or _is_described(sheet, cell))


def _are_only_numbered(groups: Groups) -> bool:
    """Unnamed equal arms have nothing else to be."""
    return groups.are_equal and groups.arms[0] == "Arm 1" and is_number(groups.control)


def _named_in(text: str, groups: Groups) -> int | None:
    """The one group whose name is among the text's words, as High is in "High dose"."""
    words = re.sub(r"[\W_]+", " ", f" {text.casefold()} ")
    found = {
        group
        for group, name in enumerate(groups.names)
        if not is_number(name) and f" {name.casefold()} " in words
    }
    found |= {0} if word(text) in CONTROLS and not found and len(groups.controls) == 1 else set()
    return found.pop() if len(found) == 1 else None


def _which(sheet: Sheet, groups: Groups, cells: list[Any], cause: str) -> DtlcError:
    """A name is suggested only where the label holds it, so that the example is no guess."""
    held, pairs = [], []
    for cell in sorted(cells, key=plain_code)[:12]:
        code, label = plain_code(cell), sheet.label("arm", cell)
        held.append(f"{code} ({label})" if label else code)
        group = _named_in(label or "", groups)
        pairs.append(
            f"{code}={stated(sheet, cell) or ('NAME' if group is None else groups.names[group])}"
        )
    return sheet.error(
        None,
        f"{sheet.heading('arm')} has the codes {listed(held)}, and {cause}. The groups are "
        f"{', '.join(groups.names)}. Say which is which: set arm_codes = {','.join(pairs)}, or "
        "name the groups in control and arms as the data do.",
    )


def _check_one_each(sheet: Sheet, groups: Groups, found: dict[Any, int]) -> None:
    """Beside labels or stated codes, a number must not fall on a group that has its own."""
    owners: dict[int, Any] = {}
    for cell, group in found.items():
        pair = (owners.setdefault(group, cell), cell)
        is_same = len({word(sheet.label("arm", one) or plain_code(one)) for one in pair}) == 1
        is_meant = all(stated(sheet, one) or groups.is_name(one) for one in pair)
        if any(_is_described(sheet, one) for one in pair) and not (is_same or is_meant):
            both = " and ".join(map(plain_code, pair))
            raise _which(sheet, groups, list(found), f"{both} would both be {groups.names[group]}")


def _check_other_columns(sheet: Sheet, groups: Groups, found: dict[Any, int]) -> None:
    """A column that goes with the codes, one to one, is as good as their labels."""
    arm = sheet.places["arm"].column
    bare = {cell for cell in found if _is_bare(sheet, groups, cell)}
    rows = [row for row in sheet.samples if row[arm] in found] if bare else []
    for column, heading in enumerate(sheet.header):
        labels = sheet.source.labels.get(column, {})
        texts = (labels.get(plain_code(row[column])) or str(row[column]) for row in rows)
        pairs = dict.fromkeys(zip((row[arm] for row in rows), texts, strict=True))
        if not len(pairs) == len(dict(pairs.keys())) == len({text for _, text in pairs}) > 1:
            continue
        for cell, text in pairs:
            if cell in bare and _named_in(text, groups) not in (None, found[cell]):
                raise sheet.error(
                    None,
                    f"{sheet.heading('arm')} = {plain_code(cell)} would be "
                    f"{groups.names[found[cell]]}, but {heading} calls it {shown(text)}. Set "
                    f"columns = arm={heading}, or say which code is which in arm_codes.",
                )


def _point_out_conflicts(sheet: Sheet, groups: Groups, found: dict[Any, int]) -> None:
    """The settings outrank a label, but not in silence."""
    for cell, group in found.items():
        label = sheet.label("arm", cell) or ""
        meant = groups.find(label) if groups.is_name(label) else _named_in(label, groups)
        if meant not in (None, group):
            sheet.alerts.append(
                f"{sheet.heading('arm')} = {plain_code(cell)} is labelled {label}, but the "
                f"settings make it {'the control, ' if group == 0 else 'the arm '}"
                f"{groups.names[group]}: check them."
            )
