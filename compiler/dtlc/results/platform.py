"""What a trial with late arms adds to a design's words, tables and plots."""

from collections.abc import Sequence

from dtlc.presentation.blocks import Table
from dtlc.presentation.phrases import chance, listed
from dtlc.runtime.trial import Trial
from dtlc.trial.spec import Spec


def controls(count: float) -> str:
    return f"{count:.1f}".removesuffix(".0")


def platform_words(spec: Spec) -> str:
    if not spec.joins:
        return ""
    words = (
        "Each arm has its own analyses, against the controls recruited while it is open. The "
        "control recruits until the last arm has left."
    )
    if spec.calendar.counts_events:
        words += (
            " Two arms are taken to share the control's events as they would share its patients. "
            "If they share fewer, the FWER is higher, but no more than that of separate trials."
        )
    return words


def openings(spec: Spec) -> str:
    if not spec.joins:
        return ""
    return f" The arms open after {listed([f'{stages:g}' for stages in spec.joins])} stages."


def arms_table(spec: Spec, trial: Trial, powers: Sequence[float] | None) -> Table:
    header = ["Arm", "Opens after stage", f"Control {spec.endpoint.unit} before it"]
    header += [f"Analysis {j + 1} ends period" for j in range(len(trial.upper))][:5]
    rows = [
        [name, f"{spec.joins[k]:g}", controls(trial.opening(k)), *map(str, marks[1:6])]
        for k, (name, marks) in enumerate(zip(spec.names, trial.periods.marks, strict=True))
    ]
    for row, power in zip(rows, powers or (), strict=False):
        row.append(chance(power))
    caption = f"The arms, in a trial of {len(trial.periods.ends)} periods"
    return Table(caption, header + ["Power"] * bool(powers), rows)
