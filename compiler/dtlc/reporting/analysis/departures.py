"""Where a trial left its plan, in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee
from dtlc.inference import evidence
from dtlc.inference.continuing import ENDED
from dtlc.inference.history import History, Look
from dtlc.presentation.phrases import listed, z_value
from dtlc.reporting.analysis.verdict import named
from dtlc.reporting.guarantees import claim, statement
from dtlc.reporting.wording import in_terms
from dtlc.trial.datasets.sheets import Sheet
from dtlc.trial.spec import Spec


def departures(spec: Spec, history: History) -> list[str]:
    """Where the rule was not followed."""
    looks = enumerate(history.looks, 1)
    return [_departure(spec, look, j) for j, look in looks if not look.was_followed]


def consequences(spec: Spec, history: History, guarantees: Sequence[Guarantee]) -> list[str]:
    """What a reader must not miss: a claim that is void, and those left after a departure."""
    is_changed = not evidence.was_followed(history)
    void = [one for one in guarantees if one.basis == Basis.NONE]
    if len(void) > 1 and not any(one.bound for one in void):
        reasons = (w.reason for one in void for w in one.weaknesses if w.basis == Basis.NONE)
        return [" ".join([*dict.fromkeys(reasons), *map(claim, void)])]
    lines = [statement(one) for one in void if one.about != "interval"]
    if is_changed:
        standing = [claim(one) for one in guarantees[:-1] if one not in void]
        where = " in that trial" if spec.groups.each else ""
        rest = f"Each claim has its conditions, and no later estimate{where} is unbiased."
        lines = [" ".join(["This analysis goes on from what happened.", *standing, *lines, rest])]
    is_changed |= evidence.is_resized(spec, history)
    held = guarantees[0].bound if guarantees[0] in void else guarantees[0]
    if (
        is_changed
        and history.records.is_followed_up
        and held
        and Condition.FORESIGHT in held.conditions
    ):
        lines.append(
            "Patients already in the trial had events still to come. If the change rested on "
            "anything that foretells those, such as progression, the FWER is not guaranteed."
        )
    return lines


def resized(spec: Spec, history: History) -> Iterator[str]:
    """Each stage that is far from its planned size."""
    planned = spec.groups.layout(history.updater.plan).added
    is_counted = history.records.counted is not None and not spec.calendar.counts_events
    for j, shares in enumerate(evidence.shares_of_plan(spec, history).T):
        groups = np.flatnonzero(history.is_open[:, j])
        seen, plan = (shares * planned[:, j])[groups], planned[groups, j]
        if not is_counted or not np.allclose(seen, seen.round(), 0, 1e-6):
            if abs((share := seen.sum() / plan.sum()) - 1) > evidence.RESIZED:
                yield f"Stage {j + 1} added {share:.0%} of its planned information."
        elif np.abs(shares[groups] - 1).max() > evidence.RESIZED:
            counts = [
                f"{n:,.0f} on {spec.groups.names[g]}" for g, n in zip(groups, seen, strict=True)
            ]
            against = [f"{n:,.0f}" for n in plan[: 1 if len(set(plan)) == 1 else None]]
            yield (
                f"Stage {j + 1} had {listed(counts)}, where the plan had {listed(against)}"
                f"{' on each' if len(against) == 1 else ''}: {seen.sum() / plan.sum():.0%} of its "
                "planned patients."
            )


def _departure(spec: Spec, look: Look, j: int) -> str:
    said = f"keep {named(spec, look.kept)}" if look.kept.any() else "stop"
    did = "the trial went on" if j > len(spec.data.went_on) else "the committee went on"
    did = f"{did} with {named(spec, look.onward)}" if look.onward.any() else "the committee stopped"
    if spec.is_closed:
        return f"The plan changed at analysis {j}: the rule said to {said}, and {did}."
    return f"The rule was not followed at analysis {j}: it said to {said}, and {did}."


def moved_boundaries(spec: Spec, history: History) -> Iterator[tuple[str, bool]]:
    """A line for each boundary that is not the planned one, and whether a decision turns on it."""
    observed = "sizes" if history.trial.sd == history.updater.plan.sd else "sizes and sds"
    pairs = zip(history.looks, history.trial.upper, history.updater.plan.upper, strict=False)
    for j, (look, used, planned) in enumerate(pairs, start=1):
        kept, superior, _ = look.as_planned
        turns = bool((kept != look.kept).any() or (superior != look.superior).any())
        top = float(look.z.max())
        turns |= history.closed is not None and (top > used) != (top > planned)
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
            line = line.replace("boundary", "boundary of the set of all arms")
            line += " It moved to hold the error rate for the arms kept, at their sizes."
            yield line + " Whether that set is rejected turns on it." * turns, turns
            continue
        other = f"go on with {named(spec, kept)}" if kept.any() else "stop"
        other += f", and find {named(spec, superior)} {in_terms(spec, 'superior')}"
        other += f" and {named(spec, as_planned)} significantly worse" * (spec.sided == 2)
        if turns:
            line += f" The decision turns on it: at the planned boundary, the trial would {other}."
        yield line + " The decision is the same under either." * (not turns), turns


def shortfalls(history: History) -> Iterator[str]:
    plan, trial, done = (
        history.updater.plan,
        history.updater.by_size(history.trial),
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
    elif done > 1 and (share := (np.diff(seen) / np.diff(planned))[:, -1].max()) <= ENDED:
        yield (
            f"Stage {done} adds only {share:.0%} of its planned information. If analysis {done} "
            "is not yet due, leave its data out."
        )


def unstaged(spec: Spec, sheet: Sheet, history: History) -> Iterator[str]:
    """Data that name no analysis are taken as the first, which a whole trial's data are not."""
    if spec.rule.analyses > 1 and sheet.used.isdisjoint(("stage", "analysis_date")):
        updater = history.updater
        seen, planned = (
            updater.by_size(history.trial).information(0)[0],
            updater.plan.information(0),
        )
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
