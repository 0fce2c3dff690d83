"""A decision, and what became of the rule on the way to it, in plain words."""

import math
from collections.abc import Iterator

import numpy as np

from dtlc.inference.analysis import Inference
from dtlc.inference.findings import Cause, Disagreement, Findings, Obstacle
from dtlc.inference.procedures.resizing import MOST_GROWTH
from dtlc.inference.replay import History
from dtlc.presentation.phrases import listed, z_value
from dtlc.results import wording
from dtlc.results.analysis import combination, pairs
from dtlc.results.wording import named
from dtlc.trial.spec import Spec

PLACES = {
    -1: "is below those of the arms kept",
    0: "ties with that of an arm kept",
    1: "does not meet the rule",
}
"""Why an arm leaves, by where its z lies against the lowest that is kept."""
CAUSES: dict[Cause, str] = {
    "own boundaries": "the interval's boundaries are solved afresh, and differ a little",
    "own claims": "the rule has its own way to find an arm superior, and the interval does not",
    "other arms": "its boundaries also allow for the other arms, and the p does not",
    "steps down": "the closed test steps down to lower boundaries, and the intervals do not",
    "all arms": "the interval is adjusted for all the arms in every stage, and the closed test "
    "steps down to fewer",
    "one at a time": "that allows for every arm, and the PWER for one at a time",
    "for every arm": "the boundary allows for every arm, and the repeated interval for one",
    "set stands": "a set of arms that holds it is not rejected",
    "went on": "it crossed the boundary, but the trial did not end there",
    "found earlier": "that was found at an earlier analysis, and its z has fallen since",
}
OBSTACLES: dict[Obstacle, str] = {
    "not finite": "an estimate on which it rests is not finite",
    "too many cases": "the trial's history has too many cases",
    "unlikely": "the trial's history is too unlikely, given its totals",
}


def no_winner(spec: Spec, has_one: bool) -> str:
    if not spec.rule.has_control:
        return "No arm can still be shown to beat another."
    return f"No {'other ' if has_one else ''}arm can still be found {wording.superior(spec)}."


def harm(spec: Spec, found: Inference) -> Iterator[str]:
    than = "the margin" if spec.endpoint.origin else "the control"
    what = "combined z" if found.findings.weights else "z"
    for arm, analysis, z in found.caveats.harms:
        boundary = z_value(-abs(found.history.trial.upper[analysis - 1]))
        yield (
            f"{spec.names[arm]} is significantly worse than {than}: its {what} of {z_value(z)} at "
            f"analysis {analysis} is below {boundary}."
        )


def decision(spec: Spec, found: Inference) -> list[str]:
    if found.findings.pairs:
        return [*pairs.decision(spec, found)]
    history, numbers = found.history, range(1, spec.arms + 1)
    look, j, trial = history.looks[-1], len(history.looks), history.trial
    superior = np.isin(numbers, found.findings.superior)
    best = np.isin(numbers, found.findings.recommended)
    word = wording.superior(spec)
    if look.onward.any():
        lines = [f"Continue to stage {j + 1}, with {named(spec, look.onward)}."]
    elif look.kept.any():
        lines = ["Stop, as the committee decided."]
    elif j == spec.rule.analyses:
        lines = ["Stop: this is the last analysis."]
    else:
        reason = f"for {word}ity" if look.superior.any() else "by the rule"
        is_futile = (look.z[look.present] <= trial.lower[j - 1]).all()
        lines = [f"Stop {'for futility' if is_futile else reason}."]
    if superior.any() or not look.onward.any():
        verb = "are" if superior.sum() > 1 else "is"
        lines.append(f"{named(spec, superior) if superior.any() else 'No arm'} {verb} {word}.")
    lines += combination.tested(found.findings, spec, j - 1, "is")
    for i, earlier in enumerate(history.looks[:-1], start=1):
        if (crossed := superior & earlier.superior & ~look.present).any():
            lines.append(f"{named(spec, crossed)} crossed the boundary at analysis {i}, and left.")
    if superior.sum() > 1 and best.sum() == 1:
        lines.append(f"{named(spec, best)} is recommended, as it has the highest z.")
    unclaimed = look.present & ~look.superior & ~superior
    for k in np.flatnonzero(unclaimed & ~look.kept & ~look.onward & (j < spec.rule.analyses)):
        z, name = z_value(look.z[k]), spec.names[k]
        if look.z[k] <= trial.lower[j - 1]:
            lines.append(
                f"{name} leaves: its z of {z} is not above the futility boundary of "
                f"{z_value(trial.lower[j - 1])}."
            )
        elif look.kept.any() and look.onward.any():
            place = PLACES[int(np.sign(look.z[k] - look.z[look.kept].min()))]
            lines.append(f"{name} leaves: its z of {z} {place}.")
    if (above := unclaimed & look.crossed).any():
        aim = "stop" if look.kept.any() else f"find an arm {word}"
        crossers = named(spec, above)
        lines.append(
            f"The boundary is crossed by {crossers}, but the rule needs more than that to {aim}."
        )
    return lines


def claims(spec: Spec, found: Inference) -> list[str]:
    """For a paper."""
    if found.findings.pairs:
        none = [] if found.findings.beats else ["No arm was shown to beat another."]
        return [*pairs.verdicts(spec, found), *none]
    superior = [spec.names[k - 1] for k in found.findings.superior]
    verb = "were" if len(superior) > 1 else "was"
    first = f"{listed(superior or ['No arm'])} {verb} found {wording.superior(spec)}."
    return [first, *late_claims(spec, found), *harm(spec, found)]


def late_claims(spec: Spec, found: Inference) -> Iterator[str]:
    for arm, analysis, on_earlier_z in found.caveats.late_claims:
        how = ", and went on"
        if on_earlier_z:
            how = (
                " on its earlier z, once the other arms had rejected the last of the sets that "
                "hold it"
            )
        word = wording.superior(spec)
        yield f"{spec.names[arm]} was found {word} at analysis {analysis}{how}."


def needs(spec: Spec, found: Inference) -> Iterator[str]:
    """What the arms that are not superior lacked, and the size that would restore the power."""
    for arm, needed in found.caveats.lacked.items():
        name, row = spec.names[arm], found.history.contrasts[arm]
        if needed < math.inf:
            at, had = len(row), z_value(row[-1].z)
            yield f"{name} needed a z above {z_value(needed)} at analysis {at}, and had {had}."
        else:
            why = "its test had no error left"
            yield f"No z would have done for {name} at analysis {len(row)}: {why}."
    if found.caveats.is_hopeless:
        why = "the test has no error left to spend"
        if found.findings.weights:
            why = "each of those arms is in a set whose p-value in a stage was 1"
        yield f"No later data can give a claim, as {why}."
        return
    if (leader := found.caveats.resizing_for) is None:
        return
    aim = f"{spec.names[leader]} a conditional power of {spec.power:g} at the target"
    if len(found.findings.kept) > 1:
        aim += ", if the other arms have only the uninteresting effect"
    if (more := found.findings.n_for_power) is None:
        yield f"No size up to {MOST_GROWTH} times the plan gives {aim}."
    elif more:
        yield (
            f"It takes {more:,} more {spec.endpoint.unit} on each arm, by the end, to give {aim}. "
            "The committee may choose that size in place of the plan's."
        )


def ties(spec: Spec, history: History) -> Iterator[str]:
    for j, look in enumerate(history.looks, start=1):
        if look.tied.any():
            drawn = f"a random draw (seed {spec.seed})"
            how = drawn if look.went_on is None else "which of them went on"
            yield (
                f"At analysis {j}, {named(spec, look.tied)} tie for rank. That was settled by "
                f"{how}."
            )


def disagreement(spec: Spec, found: Findings, one: Disagreement) -> str:
    name, word, why = spec.names[one.arm], wording.superior(spec), CAUSES[one.cause]
    helps = ["binding futility"] if spec.binding and spec.rule.futile_arms_leave else []
    if (
        spec.error_rate == "fwer"
        and spec.rule.schedule
        and spec.rule.analyses > 1
        and spec.arms > 1
    ):
        helps.append("the rule for dropping arms and stopping")
    if one.cause == "own boundaries" and helps:
        why = f"the boundary counts on {listed(helps)}, and the interval does not"
    figure = "repeated interval" if one.figure == "interval" and found.weights else one.figure
    if one.arm + 1 in found.superior:
        return f"{name} is {word}, yet its {figure} covers {found.null_value:g}: {why}."
    fact = "is below alpha" if one.figure == "final p" else f"excludes {found.null_value:g}"
    return f"{name} is not found {word}, yet its {figure} {fact}: {why}."


def left_out(spec: Spec, found: Inference) -> Iterator[str]:
    for arms, cause in found.caveats.no_unbiased:
        names = listed([spec.names[k] for k in arms])
        yield f"There is no unbiased estimate for {names}, as {OBSTACLES[cause]}."
    if counts := by_group(found.findings, found.findings.missing):
        yield f"Missing outcomes were left out: {listed(counts)}."


def by_group(found: Findings, counts: list[int] | None) -> list[str]:
    return [f"{n:,} on {name}" for name, n in zip(found.groups, counts or (), strict=False) if n]
