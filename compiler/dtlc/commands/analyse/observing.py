"""From any form of data to the same thing: a contrast for each arm at each analysis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dtlc.commands.analyse import contrasts
from dtlc.commands.analyse.contrasts import Contrast
from dtlc.runtime.trial import Trial
from dtlc.trial.calendars.course import Layout
from dtlc.trial.datasets import forms
from dtlc.trial.datasets.account import Columns
from dtlc.trial.datasets.cells import Array
from dtlc.trial.datasets.groups import group_names
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.datasets.survival import Survival, read_survival
from dtlc.trial.settings.values import word
from dtlc.trial.spec import Spec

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


PLAUSIBLE = 4
"""Standard errors from the effects that a design expects."""
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Observed:
    """Tables are by [group, analysis], with the controls first, and NaN once a group has left."""

    contrasts: list[list[Contrast]]
    """For each arm, up to its last analysis."""
    sizes: Array
    """Cumulative, in the plan's units. Where the data have no groups, those that they are worth."""
    counted: Array | None
    """The patients, or the events, if the data count them."""
    means: Array | None
    sd: Array | None
    """One for each group, where the contrasts are differences of these means."""
    notes: list[str]
    missing: Array
    has_later: Flags
    """For each group: whether it has data from after its last analysis."""
    pipeline: Array | None
    """The patients in those data, if they are counted."""
    pipeline_rows: int


@dataclass(frozen=True)
class Records:
    """All that the data hold, before it is known who went on. Tables are by [group, stage]."""

    contrast: Callable[[int, int], Contrast]
    """Of an arm at an analysis, both from 0. It refuses data that cannot give one."""
    sizes: Callable[[Flags], Array]
    """Given the groups that are open in each stage so far."""
    added: Array
    """The patients whom each stage adds to the analysis, or what its estimates are worth."""
    rows: Array
    shown: Columns
    notes: list[str] = field(default_factory=list)
    missing: Array | None = None
    counted: Array | None = None
    means: Array | None = None
    variances: Array | None = None
    is_followed_up: bool = False
    """Whether a later analysis has new data even with no new patients."""

    def observed(self, found: list[list[Contrast]], is_open: Flags) -> Observed:
        done, groups = is_open.shape[1], np.arange(len(is_open))
        is_later = ~np.pad(is_open, ((0, 0), (0, self.added.shape[1] - done)))
        missing = np.zeros_like(self.added) if self.missing is None else self.missing
        later = ((self.added + missing) * is_later).sum(axis=1)
        sd = None
        if self.variances is not None:
            last = self.variances[groups, is_open.sum(axis=1) - 1]
            sd = np.sqrt(np.maximum(last, 1e-6 * last.max()))
        return Observed(
            found,
            self.sizes(is_open),
            None if self.counted is None else _while_open(self.counted, is_open),
            self.means,
            sd,
            self.notes,
            (missing * ~is_later).sum(axis=1),
            later > 0,
            None if self.counted is None else later,
            int((self.rows * is_later).sum()),
        )


def _while_open(table: Array, is_open: Flags) -> Array:
    return np.where(is_open, table[:, : is_open.shape[1]], np.nan)


def null_value(spec: Spec) -> float:
    endpoint = spec.endpoint
    return (
        endpoint.null_rate - endpoint.control_rate if endpoint.kind == "binary" else endpoint.origin
    )


def read_records(sheet: Sheet, spec: Spec, plan: Trial) -> Records:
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
    is_summary, is_total = found[0].startswith("n "), found[0] == "estimate se"
    if not is_summary and sheet.format.cumulative not in (None, is_total):
        rows = "estimates are from all the data so far" if is_total else "a patient has one row"
        raise sheet.error(None, f"cumulative is for summaries, and {rows}: remove it.")
    if found[0] == "estimate se":
        return _from_estimates(sheet, spec, layout, forms.read_estimates(sheet, spec))
    if found[0].startswith("entry"):
        return _from_survival(sheet, spec, layout, read_survival(sheet, spec, len(layout.sizes)))
    if found[0] == "outcome":
        return _from_sums(sheet, spec, layout, forms.read_patients(sheet, spec))
    return _from_sums(sheet, spec, layout, forms.read_summaries(sheet, spec, layout.sizes))


def _planned_variances(spec: Spec, layout: Layout) -> Array:
    return np.square([spec.sd[0]] * layout.controls + list(spec.sd[1:]), dtype=float)


def _check_present(
    sheet: Sheet, spec: Spec, has_data: Flags, groups: Sequence[int], j: int
) -> None:
    for group in groups:
        if not has_data[group, j]:
            raise sheet.error(
                None,
                f"{group_names(spec)[group]} has no outcomes in stage {j + 1}: add them, or check "
                f"the stages{' and went_on' * ('went_on' in spec.given)}.",
            )


def _from_sums(sheet: Sheet, spec: Spec, layout: Layout, sums: forms.Sums) -> Records:
    kind, null, direction = spec.endpoint.kind, null_value(spec), spec.endpoint.direction
    _check_present(sheet, spec, sums.n > 0, range(len(sums.n)), 0)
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
        _check_present(sheet, spec, sums.n > 0, (control, arm), j)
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

    records = Records(
        contrast,
        partial(_while_open, n),
        sums.n,
        sums.rows,
        sums.shown,
        sums.notes,
        sums.missing,
        n,
    )
    return records if kind == "ordinal" else replace(records, means=means, variances=variances)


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


def _worth_while_open(spec: Spec, layout: Layout, variances: Array, is_open: Flags) -> Array:
    return worth(spec, layout, _while_open(variances, is_open[layout.controls :]))


def _added_by(spec: Spec, layout: Layout, variances: Array) -> Array:
    """The control is taken to keep pace with the best-measured arm, and the rest is each arm's."""
    squares, controls = _planned_variances(spec, layout)[:, None], layout.controls
    planned = squares / layout.sizes[:, : variances.shape[1]]
    scale = variances / (planned[:controls] + planned[controls:])
    if controls == 1:
        scale = np.fmin.reduce(scale, axis=0, keepdims=True)
    shared = planned[:controls] * scale
    sizes = np.nan_to_num(squares / np.vstack([shared, variances - shared]))
    # A row that adds nothing is still a row, which must be accounted for.
    added = np.maximum(np.diff(np.maximum.accumulate(sizes, axis=1), prepend=0), 1e-9)
    return np.where(sizes > 0, added, 0.0)


def _from_estimates(sheet: Sheet, spec: Spec, layout: Layout, given: forms.Estimates) -> Records:
    endpoint, controls = spec.endpoint, layout.controls
    has_data = np.vstack([np.ones((controls, given.se.shape[1]), bool), ~np.isnan(given.se)])
    _check_present(sheet, spec, has_data, range(len(has_data)), 0)

    def contrast(k: int, j: int) -> Contrast:
        _check_present(sheet, spec, has_data, [controls + k], j)
        if j and given.se[k, j] >= given.se[k, j - 1]:
            raise sheet.error(
                given.rows[k, j],
                f"se = {given.se[k, j]:g} is no smaller than at the analysis before: give "
                "estimates from all the data so far.",
            )
        null = null_value(spec) if endpoint.needs_patients else endpoint.origin
        return contrasts.of_estimate(given.estimate[k, j], given.se[k, j], null, endpoint.direction)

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
    sizes = partial(_worth_while_open, spec, layout, se**2)
    if scale.startswith("log") and word(sheet.heading("estimate")) == "estimate":
        _warn_of_ratios(sheet, spec, given)
    rows, blank = has_data * 1.0, np.full(controls, np.nan)
    rows[:controls] = 0
    shown = {
        f"{name} at {j + 1}": np.concatenate([blank, table[:, j]])
        for j in range(se.shape[1])
        for name, table in (("estimate", given.estimate), ("se", given.se))
    }
    return Records(contrast, sizes, _added_by(spec, layout, se**2), rows, shown, [note])


def _warn_of_ratios(sheet: Sheet, spec: Spec, given: forms.Estimates) -> None:
    """If their logs are plausible, or no further than they are from what the design expects."""
    estimates, se = (table[~np.isnan(given.se)] for table in (given.estimate, given.se))
    if estimates.min() <= 0:
        return
    endpoint = spec.endpoint
    ends = (0.0, endpoint.origin + endpoint.direction * (endpoint.target or 0))
    as_given, as_ratios = (
        (np.abs(logs - np.clip(logs, min(ends), max(ends))) / se).max()
        for logs in (estimates, np.log(estimates))
    )
    if as_ratios <= max(PLAUSIBLE, as_given):
        sheet.alerts.insert(
            0,
            f"estimate = {estimates[0]:g} was read as a log, which makes a ratio of "
            f"{math.exp(min(estimates[0], 700)):.3g}, but it may be the ratio itself. If so, give "
            "its log; if not, name the column log_ratio.",
        )


def _from_survival(sheet: Sheet, spec: Spec, layout: Layout, data: Survival) -> Records:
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

    def contrast(k: int, j: int) -> Contrast:
        arm = layout.controls + k
        if recruits[arm, j] and pairs[k, j] <= (pairs[k, j - 1] if j else 0):
            raise sheet.error(
                None,
                f"{spec.names[k]} and its control have no new event by analysis {j + 1}: check "
                "the dates.",
            )
        return contrasts.of_survival(data.snapshots[j], arm, k % layout.controls, null, direction)

    planned = layout.sizes[:, : events.shape[1]]
    share = planned[layout.controls :] / (planned[layout.controls :] + planned[: layout.controls])
    variances = 1 / (
        np.maximum.accumulate(pairs * share * (1 - share), axis=1)
        + 1e-3 * np.arange(events.shape[1])
        + 1e-300
    )
    sizes = partial(_worth_while_open, spec, layout, variances)
    return Records(
        contrast,
        sizes,
        recruits,
        recruits,
        data.shown,
        data.notes,
        data.missing,
        events,
        is_followed_up=True,
    )
