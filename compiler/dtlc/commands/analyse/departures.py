"""Where a trial left its plan, and what then still holds."""

import math
from collections.abc import Iterator

import numpy as np

from dtlc.commands.analyse.continuing import TRICKLE
from dtlc.commands.analyse.history import History, Look
from dtlc.commands.analyse.verdict import named
from dtlc.commands.engines.bounding import proved_bound
from dtlc.presentation.phrases import listed, small_chance, z_value
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.spec import Spec
from dtlc.trial.wording import in_terms


def departures(spec: Spec, history: History) -> tuple[list[str], float | None]:
    """Where the rule was not followed and which guarantees are left, and the FWER's bound."""
    looks, trial, schedule = history.looks, history.trial, spec.rule.schedule
    lines = [_departure(spec, look, j) for j, look in enumerate(looks, 1) if not look.was_followed]
    if not lines and spec.early and spec.error_rate == "fwer" and not is_proved(spec, history):
        limit = proved_bound(spec.approximate, trial)[0].total
        return [
            "The arms' sizes differ. The FWER is then held if the early outcome ranks them as the "
            "final one would; that this is the worst case has no proof. At any early effects, it "
            f"is proved to be at most {small_chance(limit)}."
        ], limit
    if not lines:
        return [], None
    if history.closed is not None:
        return [*lines, "The closed test allows for that, so the FWER still holds."], None
    is_within = schedule is None or all(
        look.onward.sum() <= most for look, most in zip(looks, schedule[1:], strict=False)
    )
    obeys = not any(
        (look.z[look.onward] <= low).any() for look, low in zip(looks, trial.lower, strict=False)
    )
    bound, trials = proved_bound(spec.approximate, trial, is_within, obeys)
    scheme, is_fwer = history.scheme, spec.error_rate == "fwer"
    scope = "whichever arms are kept" + " within the schedule" * bool(
        is_within and schedule and trial.has_equal_arms and spec.arms > 1
    )
    noise = f" (simulated, with a standard error of {bound.error:.1e})" * bool(trials)
    most = f"proved to be at most {small_chance(bound.total)}{noise}, {scope}"
    level = f" of {small_chance(scheme.error(trial, None))}" if is_fwer else ""
    held = f"The PWER{level} still holds (Theorem 1 of Greenstreet et al.)"
    if not obeys and spec.binding and spec.rule.futile_arms_leave:
        held = (
            "Binding futility was overruled, so neither the PWER nor the FWER is guaranteed at "
            f"its planned level. Each is {most}"
        )
    elif is_fwer and bound.total <= scheme.control.alpha + (0 if trials else bound.error):
        held += f", and so does the FWER: it is {most}"
    elif spec.arms > 1:
        held += f", but the FWER is not guaranteed at {scheme.control.alpha:.3g}. It is {most}"
    where = " in that trial" * bool(spec.groups.each)
    lines.append(
        f"This analysis goes on from what happened. {held}. The intervals still hold; no later "
        f"estimate{where} is unbiased."
    )
    return lines, bound.total


def is_proved(spec: Spec, history: History) -> bool:
    """Whether the effects at which the FWER is held are proved to be the worst."""
    if spec.early is not None and spec.rule.schedule and spec.groups.are_equal:
        return history.trial.has_equal_arms
    return history.scheme.rule.null_is_worst(history.trial)


def _departure(spec: Spec, look: Look, j: int) -> str:
    said = f"keep {named(spec, look.kept)}" if look.kept.any() else "stop"
    did = "the trial went on" if j > len(spec.data.went_on) else "the committee went on"
    did = f"{did} with {named(spec, look.onward)}" if look.onward.any() else "the committee stopped"
    if spec.is_closed:
        return f"The plan changed at analysis {j}: the rule said to {said}, and {did}."
    return f"The rule was not followed at analysis {j}: it said to {said}, and {did}."


def moved_boundaries(spec: Spec, history: History) -> Iterator[tuple[str, bool]]:
    """A line for each boundary that is not the planned one, and whether a decision turns on it."""
    observed = "sizes" if history.trial.sd == history.scheme.plan.sd else "sizes and sds"
    pairs = zip(history.looks, history.trial.upper, history.scheme.plan.upper, strict=False)
    for j, (look, used, planned) in enumerate(pairs, start=1):
        kept, superior, _ = look.as_planned
        turns = bool((kept != look.kept).any() or (superior != look.superior).any())
        harmed, as_planned = (look.present & (look.z < -abs(u)) for u in (used, planned))
        turns |= spec.sided == 2 and bool((harmed != as_planned).any())
        shown = [z_value(used), z_value(planned)]
        if shown[0] == shown[1]:
            if not turns:
                continue
            shown = [f"{used:.7g}", f"{planned:.7g}"]
        line = (
            f"The boundary at analysis {j} is {shown[0]} at the {observed} observed, and was "
            f"planned as {shown[1]}."
        )
        if history.closed is not None:
            kept_error = "It moved to hold the error rate for the arms kept, at their sizes."
            yield f"{line} {kept_error}" + " The decision turns on it." * turns, turns
            continue
        other = f"go on with {named(spec, kept)}" if kept.any() else "stop"
        other += f", and find {named(spec, superior)} {in_terms(spec, 'superior')}"
        other += f" and {named(spec, as_planned)} significantly worse" * (spec.sided == 2)
        if turns:
            line += f" The decision turns on it: at the planned boundary, the trial would {other}."
        yield line + " The decision is the same under either." * (not turns), turns


def shortfalls(history: History) -> Iterator[str]:
    plan, trial, done = (
        history.scheme.plan,
        history.scheme.by_size(history.trial),
        len(history.looks),
    )
    if trial.upper[-1] == math.inf > plan.upper[-1]:
        yield "At these sizes the interim analyses spend all of alpha: the last can claim nothing."
        return
    arms = np.flatnonzero(history.looks[-1].present).tolist()
    seen, planned = (np.array([one.information(k)[:done] for k in arms]) for one in (trial, plan))
    shares = (seen / planned)[:, -1]
    if shares.min() < 0.5 or (shares.max() > 2 and (history.closed is None or done == 1)):
        share = shares.min() if shares.min() < 0.5 else shares.max()
        yield (
            f"Analysis {done} has {share:.0%} of its planned information: check that these are "
            "the right data."
        )
    elif done > 1 and (share := (np.diff(seen) / np.diff(planned))[:, -1].max()) <= TRICKLE:
        yield (
            f"Stage {done} adds only {share:.0%} of its planned information. If analysis {done} "
            "is not yet due, leave its data out."
        )


def unstaged(spec: Spec, sheet: Sheet, history: History) -> Iterator[str]:
    """Data that name no analysis are taken as the first, which a whole trial's data are not."""
    if spec.rule.analyses > 1 and sheet.used.isdisjoint(("stage", "analysis_date")):
        scheme = history.scheme
        seen, planned = scheme.by_size(history.trial).information(0)[0], scheme.plan.information(0)
        if not spec.data.dates and seen > (planned[0] + planned[1]) / 2:
            yield (
                "The data name no stage or date of analysis, so they were taken as analysis 1, but "
                f"they have {seen / planned[0]:.0%} of its planned information. If they are from a "
                "later one, say so in the data."
            )


def pipelines(spec: Spec, history: History) -> Iterator[str]:
    remedy = "" if spec.data.went_on else " If the committee decided otherwise, set went_on."
    if history.records.counted is None:
        if (later := history.pipeline[-spec.arms :] > 0).any():
            yield (
                f"The estimates for {named(spec, later)} from after the last analysis of each "
                f"were taken to come from its pipeline, and were not used.{remedy}"
            )
        return
    counts = zip(spec.groups.names, history.pipeline, strict=True)
    if shown := [f"{count:,.0f} on {name}" for name, count in counts if count]:
        yield (
            "Patients who entered a group after its last analysis were taken as its pipeline: "
            f"{listed(shown)}. They are in no test or estimate.{remedy}"
        )
