"""Names of groups that the data give, where the settings give none and no doubt is left."""

import math
from typing import Any

from dtlc.trial.data.arms import is_number, name_of
from dtlc.trial.data.cells import distinct
from dtlc.trial.data.sheets import Sheet, is_missing
from dtlc.trial.settings.values import plain_code, word
from dtlc.trial.spec import Spec


def with_names_in(sheet: Sheet, spec: Spec) -> Spec:
    cells = [cell for cell in distinct(sheet, "arm") if not is_missing(cell)]
    if not spec.groups.controls:
        return _with_any_names(sorted(set(map(plain_code, cells))), spec)
    spelled = {name_of(sheet, spec.groups, cell): cell for cell in sorted(cells, key=_by_code)}
    named = dict({name.casefold(): (name, cell) for name, cell in spelled.items()}.values())
    unknown = [name for name in named if not spec.groups.knows(name)]
    has_control = any(spec.groups.find(name) == 0 for name in named if name not in unknown)
    placebo = [name for name in unknown if word(name) == "placebo" and "control" not in spec.given]
    if len(placebo) == 1 and not has_control:
        spec, has_control = spec.with_names(placebo[0], spec.names), True
        sheet.notes.append(f"{placebo[0]} was taken as the control.")
        unknown.remove(placebo.pop())
    # Labels, like ADaM's names, are those of the protocol, and equal arms may come in any order.
    codes = [plain_code(named[name]) for name in unknown]
    is_labelled = all(name != code for name, code in zip(unknown, codes, strict=True))
    is_adam = sheet.places["arm"].spelling in ("trtp", "trt01p")
    is_by_number = any(spec.groups.knows(name) for names in spec.data.went_on for name in names)
    is_in_place = codes == [str(k + 1) for k in range(spec.arms)]
    is_free = not spec.has_names and spec.groups.are_equal and (is_in_place or not is_by_number)
    is_whole = has_control and len(unknown) == len(named) - 1 == spec.arms
    if is_free and is_whole and (is_adam or (is_labelled and not placebo)):
        return spec.with_names(spec.data.control, tuple(unknown))
    return spec


def _with_any_names(names: list[str], spec: Spec) -> Spec:
    """With no control to find, equal arms may take the data's names in any order."""
    is_free = not (spec.has_names or spec.data.arm_codes) and spec.groups.are_equal
    if is_free and len(names) == spec.arms and not all(map(spec.groups.knows, names)):
        return spec.with_names(spec.data.control, tuple(names))
    return spec


def _by_code(cell: Any) -> tuple[float, str]:
    return float(code) if is_number(code := plain_code(cell)) else math.inf, code
