"""A decision, and what became of the rule on the way to it, in plain words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dtlc.inference.history import History
from dtlc.presentation.phrases import listed, z_value
from dtlc.reporting.wording import in_terms
from dtlc.runtime.arrays import Flags
from dtlc.trial.spec import Spec

PLACES = {
    -1: "is below those of the arms kept",
    0: "ties with that of an arm kept",
    1: "does not meet the rule",
}
"""Why an arm leaves, by where its z lies against the lowest that is kept."""


def named(spec: Spec, flags: Flags) -> str:
    return listed(
        [name for name, flag in zip(spec.names, flags, strict=True) if flag] or ["no arm"]
    )


def one_by_one(spec: Spec) -> bool:
    return spec.rule.superior_arms_leave or spec.rule.trials > 1


def claims(spec: Spec, history: History, what: str) -> Flags:
    """The arms that are `superior`, or `recommended`. A stop that was overruled claims nothing."""
    found, last = np.zeros(spec.arms, dtype=bool), history.looks[-1]
    if history.closed is not None:
        found = history.closed.superior
        if what == "superior" or one_by_one(spec):
            return found
        best = np.where(found & last.present, last.z, -np.inf)
        found &= last.present & (np.arange(spec.arms) == best.argmax()) & ~last.onward.any()
        return found
    for look in history.looks:
        is_overruled = look.onward & ~look.kept
        if not one_by_one(spec):
            is_overruled[:] = look.onward.any() and not look.kept.any()
        found |= getattr(look, what) & ~is_overruled
    return found


def harm(spec: Spec, history: History) -> tuple[Flags, list[str]]:
    """Under a two-sided test, the arms below minus the boundary at their last analysis."""
    flags, lines = np.zeros(spec.arms, dtype=bool), []
    than = "the margin" if spec.endpoint.origin else "the control"
    for k, row in enumerate(history.contrasts):
        z, boundary = row[-1].z, history.trial.upper[len(row) - 1]
        if spec.sided == 2 and z < -abs(boundary):
            flags[k] = True
            lines.append(
                f"{spec.names[k]} is significantly worse than {than}: its z of {z_value(z)} at "
                f"analysis {len(row)} is below {z_value(-abs(boundary))}."
            )
    return flags, lines


def decision(spec: Spec, history: History) -> list[str]:
    look, j, trial = history.looks[-1], len(history.looks), history.trial
    superior, best = claims(spec, history, "superior"), claims(spec, history, "recommended")
    word = in_terms(spec, "superior")
    if look.onward.any():
        lines = [f"Continue to stage {j + 1}, with {named(spec, look.onward)}."]
    elif look.kept.any():
        lines = ["Stop, as the committee decided."]
    elif j == spec.rule.analyses:
        lines = ["Stop: this is the last analysis."]
    else:
        reason = in_terms(spec, "for superiority") if look.superior.any() else "by the rule"
        lines = [
            "Stop "
            f"{'for futility' if (look.z[look.present] <= trial.lower[j - 1]).all() else reason}."
        ]
    if superior.any() or not look.onward.any():
        verb = "are" if superior.sum() > 1 else "is"
        lines.append(f"{named(spec, superior) if superior.any() else 'No arm'} {verb} {word}.")
    for i, earlier in enumerate(history.looks[:-1], start=1):
        if (crossed := superior & earlier.superior & ~look.present).any():
            lines.append(f"{named(spec, crossed)} crossed the boundary at analysis {i}, and left.")
    if superior.sum() > 1 and best.sum() == 1:
        lines.append(f"{named(spec, best)} is recommended, as it has the highest z.")
    leaves = (
        look.present
        & ~look.kept
        & ~look.onward
        & ~look.superior
        & ~superior
        & (j < spec.rule.analyses)
    )
    for k in np.flatnonzero(leaves):
        z, name = z_value(look.z[k]), spec.names[k]
        if look.z[k] <= trial.lower[j - 1]:
            lines.append(
                f"{name} leaves: its z of {z} is not above the futility boundary of "
                f"{z_value(trial.lower[j - 1])}."
            )
        elif look.kept.any() and look.onward.any():
            place = PLACES[int(np.sign(look.z[k] - look.z[look.kept].min()))]
            lines.append(f"{name} leaves: its z of {z} {place}.")
    if (
        above := look.present
        & ~look.superior
        & ~superior
        & (look.z > trial.upper[j - 1])
        & (history.closed is None)
    ).any():
        lines.append(
            f"The boundary is crossed by {named(spec, above)}, but the rule needs more than "
            "that to stop."
        )
    return lines


def deciding_boundaries(history: History) -> list[list[float | None]] | None:
    """Under a closed test. There is none once an arm has left, or is superior already."""
    if (closed := history.closed) is None:
        return None
    return [
        [
            float(tops[k]) if j < len(row) and math.isfinite(tops[k]) else None
            for j, tops in enumerate(closed.deciding)
        ]
        for k, row in enumerate(history.contrasts)
    ]


def found_later(spec: Spec, history: History) -> Iterator[str]:
    """Under a closed test, the arms whose last z is not what made them superior."""
    if (closed := history.closed) is None:
        return
    for k, at in enumerate(closed.found_at.tolist()):
        if at and closed.deciding[at - 1][k] == -math.inf:
            yield (
                f"{spec.names[k]} was found {in_terms(spec, 'superior')} at analysis {at} on its "
                "earlier z, once the other arms had rejected the last of the sets that hold it."
            )
        elif 0 < at < len(history.contrasts[k]):
            word = in_terms(spec, "superior")
            yield f"{spec.names[k]} was found {word} at analysis {at}, and went on."


def needs(spec: Spec, history: History) -> Iterator[str]:
    """Under a closed test, what each arm that is not superior lacked at its last analysis."""
    if (closed := history.closed) is None:
        return
    for k in np.flatnonzero(~closed.superior).tolist():
        j, name = len(history.contrasts[k]) - 1, spec.names[k]
        if (needed := closed.needed(k, j)) < math.inf:
            z = z_value(history.contrasts[k][j].z)
            yield f"{name} needed a z above {z_value(needed)} at analysis {j + 1}, and had {z}."
        elif history.updater.plan.upper[j] < math.inf:
            yield (
                f"No z would have done for {name} at analysis {j + 1}: its test had no error left."
            )


def ties(spec: Spec, history: History) -> Iterator[str]:
    for j, look in enumerate(history.looks, start=1):
        if look.tied.any():
            how = (
                f"a random draw (seed {spec.seed})"
                if look.went_on is None
                else "which of them went on"
            )
            yield (
                f"At analysis {j}, {named(spec, look.tied)} tie for rank. That was settled by "
                f"{how}."
            )


def disagreements(
    spec: Spec, history: History, figures: Mapping[str, Any]
) -> Iterator[tuple[int, str]]:
    """Each arm whose interval and decision point different ways, and why."""
    null, superior = figures["null_value"], claims(spec, history, "superior")
    word, is_fwer = in_terms(spec, "superior"), spec.error_rate == "fwer"
    helps = ["binding futility"] * (spec.binding and spec.rule.futile_arms_leave)
    if is_fwer and spec.rule.schedule and len(history.trial.upper) > 1 and spec.arms > 1:
        helps.append("the rule for dropping arms and stopping")
    cause = "the interval's boundaries are solved afresh, and differ a little"
    if helps:
        cause = f"the boundary counts on {listed(helps)}, and the interval does not"
    if history.closed is not None:
        cause = "the closed test steps down to lower boundaries, and the intervals do not"
    for k, name in enumerate(spec.names):
        if figures["final_p"][k] is not None:
            is_small = figures["final_p"][k] <= spec.sided * history.updater.control.alpha
            if is_small and not superior[k] and history.contrasts[k][-1].z > 0:
                why = "its boundaries also allow for the other arms, and the p does not"
                yield k, f"{name} is not found {word}, yet its final p is below alpha: {why}."
            continue
        if None in (figures["interval"][k], figures["simultaneous_interval"][k]):
            continue
        alone, jointly = (
            low > null if spec.endpoint.direction > 0 else high < null
            for low, high in (figures[key][k] for key in ("interval", "simultaneous_interval"))
        )
        row = history.contrasts[k]
        if history.closed and 0 < history.closed.found_at[k] < len(row) and not jointly:
            why = "that was found at an earlier analysis, and its z has fallen since"
            yield k, f"{name} is {word}, yet its simultaneous interval covers {null:g}: {why}."
        elif superior[k] and not alone:
            yield k, f"{name} is {word}, yet its interval covers {null:g}: {cause}."
        elif superior[k] and not jointly:
            why = cause if is_fwer else "that allows for every arm, and the PWER for one at a time"
            yield k, f"{name} is {word}, yet its simultaneous interval covers {null:g}: {why}."
        elif alone and not superior[k]:
            why = "the boundary allows for every arm, and the repeated interval for one"
            if history.closed is not None:
                why = "a set of arms that holds it is not rejected"
            elif row[-1].z > history.trial.upper[len(row) - 1]:
                why = "it crossed the boundary, but the trial did not end there"
            elif not is_fwer:
                why = cause
            yield k, f"{name} is not found {word}, yet its interval excludes {null:g}: {why}."
