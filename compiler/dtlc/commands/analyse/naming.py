"""Names of groups that the data give, where the settings give none and no doubt is left."""

from dataclasses import replace

from dtlc.trial.datasets.cells import distinct
from dtlc.trial.datasets.sheets import Sheet, is_missing
from dtlc.trial.settings.values import plain_code, word
from dtlc.trial.spec import Spec


def with_names_in(sheet: Sheet, spec: Spec) -> Spec:
    cells = [cell for cell in distinct(sheet, "arm") if not is_missing(cell)]
    names = sorted({sheet.label("arm", cell) or plain_code(cell) for cell in cells})
    unknown = [name for name in names if not spec.groups.knows(name)]
    has_control = any(spec.groups.find(name) == 0 for name in names if name not in unknown)
    if "control" not in spec.given and not has_control:
        placebo = [name for name in unknown if word(name) == "placebo"]
        if len(placebo) == 1:
            spec, has_control = replace(spec, data=replace(spec.data, control=placebo[0])), True
            sheet.notes.append(f"{placebo[0]} was taken as the control.")
            unknown.remove(placebo[0])
    # In an ADaM file the names are those of the protocol, and equal arms may come in any order.
    is_free = not spec.has_names and spec.groups.are_equal and not spec.data.went_on
    is_adam = sheet.places["arm"].spelling in ("trtp", "trt01p")
    if is_adam and is_free and has_control and len(unknown) == len(names) - 1 == spec.arms:
        return replace(spec, names=tuple(unknown))
    return spec
