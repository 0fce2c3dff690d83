"""From any form of data to the same thing: a contrast for each arm at each analysis."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dtlc.analysis import contrasts
from dtlc.analysis.contrasts import Contrast
from dtlc.calendars.course import Layout
from dtlc.datasets import forms
from dtlc.datasets.cells import Array
from dtlc.datasets.groups import group_names
from dtlc.datasets.sheets import Sheet
from dtlc.datasets.survival import Survival, read_survival
from dtlc.runtime.trial import Trial
from dtlc.settings.spec import Spec

FORMS = {
    "normal": ("outcome", "n mean", "estimate se"),
    "binary": ("outcome", "n events", "estimate se"),
    "ordinal": ("outcome", "estimate se"),
    "time-to-event": ("entry time event", "estimate se"),
}
SCALES = {
    "normal": "differences in means",
    "binary": "log odds ratios",
    "ordinal": "log odds ratios",
    "time-to-event": "log hazard ratios",
}
"""Of a user's own estimates."""


@dataclass(frozen=True)
class Observed:
    """Tables are by [group, analysis], with the controls first, and NaN once a group has left."""

    contrasts: list[list[Contrast]]
    """For each arm, up to its last analysis."""
    sizes: Array
    """Cumulative, in the plan's units. Where the data have no groups, those that they are worth."""
    counted: Array | None = None
    """The patients, or the events, if the data count them."""
    means: Array | None = None
    sd: Array | None = None
    """One for each group, where the contrasts are differences of these means."""
    notes: list[str] = field(default_factory=list)
    missing: Array | None = None
    recruits: Array | None = None
    """Time to event: the patients who entered in each stage. A dropped arm is still followed."""


def null_value(spec: Spec) -> float:
    endpoint = spec.endpoint
    return (
        endpoint.null_rate - endpoint.control_rate if endpoint.kind == "binary" else endpoint.origin
    )


def observe(sheet: Sheet, spec: Spec, plan: Trial) -> Observed:
    layout, options = Layout.of(plan, spec.rule.trials > 1), FORMS[spec.endpoint.kind]
    found = [form for form in options if set(form.split()) <= sheet.columns.keys()]
    if len(found) != 1:
        described = [form.replace(" ", ", ") for form in found or options]
        raise sheet.error(
            None,
            f"for a {spec.endpoint.kind} endpoint, give {'only ' * bool(found)}one of these "
            "sets of "
            f"columns beside arm and stage: {'; '.join(described)}.",
        )
    if found[0] == "estimate se":
        return _from_estimates(sheet, spec, layout, forms.read_estimates(sheet, spec))
    if found[0].startswith("entry"):
        return _from_survival(sheet, spec, layout, read_survival(sheet, spec, len(layout.sizes)))
    if found[0] == "outcome":
        return _from_sums(sheet, spec, layout, forms.read_patients(sheet, spec))
    return _from_sums(sheet, spec, layout, forms.read_summaries(sheet, spec, layout.sizes))


def _planned_variances(spec: Spec, layout: Layout) -> Array:
    return np.square([spec.sd[0]] * layout.controls + list(spec.sd[1:]), dtype=float)


def _stays(sheet: Sheet, spec: Spec, layout: Layout, has_data: NDArray[np.bool_]) -> list[int]:
    """The analyses of each arm. A group that has left does not come back."""
    names, arms = group_names(spec), has_data[layout.controls :]
    needed = np.vstack([arms if layout.controls > 1 else arms.any(axis=0), arms])
    needed = np.maximum.accumulate(needed[:, ::-1], axis=1)[:, ::-1]
    needed[:, 0] = True
    for group, j in np.argwhere(needed & ~has_data)[:1]:
        raise sheet.error(
            None, f"{names[group]} has no outcomes in stage {j + 1}: add them, or check the stages."
        )
    if not arms[:, -1].any():
        raise sheet.error(
            None, f"no arm has outcomes in stage {arms.shape[1]}: add them, or remove that stage."
        )
    return [int(row.sum()) for row in arms]


def _from_sums(sheet: Sheet, spec: Spec, layout: Layout, sums: forms.Sums) -> Observed:
    kind, null, direction = spec.endpoint.kind, null_value(spec), spec.endpoint.direction
    stays = _stays(sheet, spec, layout, sums.n > 0)
    n, totals = sums.n.cumsum(axis=1), sums.totals.cumsum(axis=-1)
    means = totals / n
    variances = np.tile(_planned_variances(spec, layout), (n.shape[1], 1)).T
    if kind == "binary":
        rates = (totals + 0.5) / (n + 1)
        variances = rates * (1 - rates)
    elif kind == "normal" and sums.squares is not None:
        centred = sums.totals - sums.n * means[:, :1]
        squares = (sums.squares + centred**2 / np.maximum(sums.n, 1)).cumsum(axis=1)
        variances = (squares - centred.cumsum(axis=1) ** 2 / n) / np.maximum(n - 1, 1)
        for group in np.flatnonzero(n[:, 0] < 2)[:1]:
            raise sheet.error(
                None, f"{group_names(spec)[group]} has one outcome in stage 1, and an sd needs two."
            )

    def contrast(k: int, j: int) -> Contrast:
        arm, control = layout.controls + k, k % layout.controls
        if kind == "binary":
            return contrasts.of_events(
                totals[arm, j], n[arm, j], totals[control, j], n[control, j], null, direction
            )
        if kind == "ordinal":
            return contrasts.of_categories(
                totals[:, arm, j], totals[:, control, j], null, direction
            )
        pair = [arm, control]
        parts, df = variances[pair, j] / n[pair, j], math.inf
        if not parts.sum() > (1e-13 * np.abs(means[pair, j]).max()) ** 2:
            raise sheet.error(
                None, f"the outcomes of {spec.names[k]} and its control do not vary: check them."
            )
        if sums.squares is not None and spec.given.get("t_boundaries"):
            df = parts.sum() ** 2 / (parts**2 / (n[pair, j] - 1)).sum()
        return contrasts.of_estimate(
            float(means[arm, j] - means[control, j]), math.sqrt(parts.sum()), null, direction, df
        )

    found = [[contrast(k, j) for j in range(stay)] for k, stay in enumerate(stays)]
    sizes = np.where(sums.n > 0, n, np.nan)
    observed = Observed(found, sizes, sizes, notes=sums.notes, missing=sums.missing)
    if kind == "ordinal":
        return observed
    return replace(
        observed, means=means, sd=np.sqrt(np.maximum(variances[:, -1], 1e-6 * variances.max()))
    )


def worth(spec: Spec, layout: Layout, variances: Array) -> Array:
    """Sizes near the planned proportions that give each arm's estimate its variance."""
    squares = _planned_variances(spec, layout)[:, None]
    planned = squares / layout.sizes[:, : variances.shape[1]]
    shared = (
        planned[: layout.controls]
        * variances
        / (planned[: layout.controls] + planned[layout.controls :])
    )

    def least(values: Array) -> Array:
        """Over the arms of each control."""
        return values if layout.controls > 1 else np.fmin.reduce(values, axis=0, keepdims=True)

    if layout.controls == 1:
        shared = np.nanmean(shared, axis=0, keepdims=True)
    shared = np.minimum(shared, 0.999 * least(variances))
    # Neither part may lose information from one analysis to the next.
    for j in range(1, variances.shape[1]):
        gain, before = least(variances[:, j - 1] - variances[:, j]), shared[:, j - 1]
        shared[:, j] = np.clip(shared[:, j], before - 0.999 * gain, before - 0.001 * gain)
    return np.asarray(squares / np.vstack([shared, variances - shared]))


def _from_estimates(sheet: Sheet, spec: Spec, layout: Layout, given: forms.Estimates) -> Observed:
    is_in, endpoint = ~np.isnan(given.se), spec.endpoint
    stays = _stays(
        sheet, spec, layout, np.vstack([is_in if layout.controls > 1 else is_in.any(axis=0), is_in])
    )
    found = [
        [
            contrasts.of_estimate(
                given.estimate[k, j],
                given.se[k, j],
                null_value(spec) if endpoint.needs_patients else endpoint.origin,
                endpoint.direction,
            )
            for j in range(stay)
        ]
        for k, stay in enumerate(stays)
    ]
    scale, se = SCALES[endpoint.kind], given.se
    if endpoint.needs_patients:
        scale, se = "differences in rates", se * endpoint.binary.sd**2
    ratio = np.nanmedian(
        se[:, 0] ** 2
        / (
            spec.sd[0] ** 2 / layout.sizes[0, 0]
            + spec.sd[1] ** 2 / layout.sizes[layout.controls, 0]
        )
    )
    if not 1 / 16 < ratio < 16:
        raise sheet.error(
            0,
            f"se is {ratio**0.5:.2g} times what the design expects: give {scale}, in the "
            "design's units.",
        )
    note = f"The estimates were taken as {scale}, each of an arm against the control."
    return Observed(found, worth(spec, layout, se**2), notes=[note])


def _from_survival(sheet: Sheet, spec: Spec, layout: Layout, data: Survival) -> Observed:
    groups, null, direction = len(layout.sizes), null_value(spec), spec.endpoint.direction
    events, recruits = (
        np.column_stack(
            [np.bincount(s.group, getattr(s, flag), groups) for s in data.snapshots]
        ).astype(float)
        for flag in ("event", "is_new")
    )
    for group in np.flatnonzero(recruits[:, 0] == 0)[:1]:
        raise sheet.error(
            None,
            f"{group_names(spec)[group]} has no patient by the first analysis: check the dates.",
        )
    pairs = events[layout.controls :] + events[: layout.controls]
    for k, j in np.argwhere(np.diff(pairs, prepend=0) <= 0):
        if j == 0 or recruits[layout.controls + k, j]:
            raise sheet.error(
                None,
                f"{spec.names[k]} and its control have no new event by analysis {j + 1}: check "
                "the dates.",
            )
    found = [
        [
            contrasts.of_survival(seen, layout.controls + k, k % layout.controls, null, direction)
            for seen in data.snapshots
        ]
        for k in range(spec.arms)
    ]
    planned = layout.sizes[:, : events.shape[1]]
    share = planned[layout.controls :] / (planned[layout.controls :] + planned[: layout.controls])
    variances = 1 / (
        np.maximum.accumulate(pairs * share * (1 - share), axis=1)
        + 1e-3 * np.arange(events.shape[1])
    )
    return Observed(
        found,
        worth(spec, layout, variances),
        events,
        notes=data.notes,
        missing=data.missing,
        recruits=recruits,
    )
