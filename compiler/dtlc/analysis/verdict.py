"""A decision, and what became of the rule on the way to it, in plain words."""

from collections.abc import Iterator

import numpy as np

from dtlc.analysis.history import Flags, History, Look
from dtlc.results.wording import in_terms, listed, z_value
from dtlc.settings.spec import Spec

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
    found: Flags = getattr(history.looks[-1], what).copy()
    for look in history.looks[:-1] if one_by_one(spec) else ():
        found |= getattr(look, what) & ~np.asarray(look.went_on)
    return found


def decision(spec: Spec, history: History) -> list[str]:
    look, j, trial = history.looks[-1], len(history.looks), history.trial
    superior, best = claims(spec, history, "superior"), claims(spec, history, "recommended")
    word = in_terms(spec, "superior")
    if look.kept.any():
        lines = [f"Continue to stage {j + 1}, with {named(spec, look.kept)}."]
    elif j == spec.rule.analyses:
        lines = ["Stop: this is the last analysis."]
    else:
        reason = in_terms(spec, "for superiority") if look.superior.any() else "by the rule"
        lines = [
            "Stop "
            f"{'for futility' if (look.z[look.present] <= trial.lower[j - 1]).all() else reason}."
        ]
    if superior.any() or not look.kept.any():
        verb = "are" if superior.sum() > 1 else "is"
        lines.append(f"{named(spec, superior) if superior.any() else 'No arm'} {verb} {word}.")
    for i, earlier in enumerate(history.looks[:-1], start=1):
        if (crossed := superior & earlier.superior & ~look.present).any():
            lines.append(f"{named(spec, crossed)} crossed the boundary at analysis {i}, and left.")
    if superior.sum() > 1 and best.sum() == 1:
        lines.append(f"{named(spec, best)} is recommended, as it has the highest z.")
    for k in (
        np.flatnonzero(look.present & ~look.kept & ~look.superior) if j < spec.rule.analyses else ()
    ):
        z, name = z_value(look.z[k]), spec.names[k]
        if look.z[k] <= trial.lower[j - 1]:
            lines.append(
                f"{name} leaves: its z of {z} is not above the futility boundary of "
                f"{z_value(trial.lower[j - 1])}."
            )
        elif look.kept.any():
            place = PLACES[int(np.sign(look.z[k] - look.z[look.kept].min()))]
            lines.append(f"{name} leaves: its z of {z} {place}.")
    if (above := look.kept & (look.z > trial.upper[j - 1])).any():
        lines.append(
            f"The boundary is crossed by {named(spec, above)}, but the rule needs more than "
            "that to stop."
        )
    return lines


def ties(spec: Spec, history: History) -> Iterator[str]:
    for j, look in enumerate(history.looks, start=1):
        if look.tied.any():
            how = (
                f"a lot (seed {spec.seed})"
                if look.went_on is None
                else "the later data, which show who went on"
            )
            yield (
                f"At analysis {j}, {named(spec, look.tied)} tie for rank. That was settled by "
                f"{how}."
            )


def departures(spec: Spec, history: History) -> list[str]:
    """Where the rule was not followed, and then which guarantees are left."""
    lines, is_overruled = [], False
    for j, look in enumerate(history.looks, start=1):
        if look.went_on is not None and not look.was_followed:
            lines.append(_departure(spec, look, look.went_on, j))
            is_overruled |= bool((look.z[look.went_on] <= history.trial.lower[j - 1]).any())
    if not lines:
        return []
    held = "The PWER still holds (Theorem 1 of Greenstreet et al.)"
    if is_overruled and spec.binding and spec.rule.futile_arms_leave:
        held = "Binding futility was overruled, so neither the PWER nor the FWER is guaranteed"
    elif spec.error_rate == "fwer" and spec.rule.worst_at_global_null:
        held += ", and so does the FWER"
    elif spec.arms > 1:
        held += ", but the FWER is not guaranteed"
    where = " in that trial" * (spec.rule.trials > 1)
    return [
        *lines,
        f"This analysis goes on from what happened. {held}. The intervals still hold; no later "
        f"estimate{where} is unbiased.",
    ]


def _departure(spec: Spec, look: Look, went_on: Flags, j: int) -> str:
    said = f"keep {named(spec, look.kept)}" if look.kept.any() else "stop"
    return (
        f"The rule was not followed at analysis {j}: it said to {said}, and the data go on with "
        f"{named(spec, went_on)}."
    )
