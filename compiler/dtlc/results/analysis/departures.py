"""Where a trial left its plan, in words."""

from collections.abc import Iterator

from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis
from dtlc.inference.analysis import Inference
from dtlc.inference.findings import Moved, Resized, Shortfall
from dtlc.inference.replay import History
from dtlc.presentation.phrases import listed, z_value
from dtlc.results import wording
from dtlc.results.guarantees import claim, reasons, statement
from dtlc.results.procedures import words_for
from dtlc.results.wording import named
from dtlc.trial.spec import Spec

SHORTFALLS = {
    "alpha spent": "At these sizes the interim analyses spend all of alpha: the last can claim "
    "nothing.",
    "analysis": "Analysis {j} has {share:.0%} of its planned information: check that these are the "
    "right data.",
    "stage": "Stage {j} adds only {share:.0%} of its planned information. If analysis {j} is not "
    "yet due, leave its data out.",
}


def departures(spec: Spec, history: History) -> Iterator[tuple[int, str]]:
    """The analyses at which the rule was not followed, and how."""
    for j, look in enumerate(history.looks, 1):
        if not look.was_followed:
            said = f"keep {named(spec, look.kept)}" if look.kept.any() else "stop"
            who = "the trial" if j > len(spec.data.went_on) else "the committee"
            did = f"{who} went on with {named(spec, look.onward)}"
            did = did if look.onward.any() else "the committee stopped"
            yield j, words_for(spec).departure.format(j=j, said=said, did=did)


def consequences(spec: Spec, found: Inference) -> list[str]:
    """What a reader must not miss: a claim that is void, and those left after a departure."""
    guarantees, was_followed = found.guarantees, found.findings.followed
    void = [one for one in guarantees if one.basis == Basis.NONE]
    lines = [statement(one) for one in void if one.about != "interval"]
    if len(void) > 1 and not any(one.bound for one in void):
        causes = dict.fromkeys(reason for one in void for reason in reasons(one))
        lines = [" ".join([*causes, *map(claim, void)])]
    if not was_followed:
        standing = [claim(one) for one in guarantees[:-1] if one not in void]
        where = " in that trial" if spec.groups.each else ""
        rest = f"Each claim has its conditions, and no later estimate{where} is unbiased."
        lines = [" ".join(["This analysis goes on from what happened.", *standing, *lines, rest])]
    held = guarantees[0].bound if guarantees[0] in void else guarantees[0]
    is_exposed = found.history.records.is_followed_up and (
        found.caveats.is_resized or not was_followed
    )
    if is_exposed and held and Condition.FORESIGHT in held.conditions:
        lines.append(
            "Patients already in the trial had events still to come. If the change rested on "
            "anything that foretells those, such as progression, the FWER is not guaranteed."
        )
    if (
        found.caveats.resized
        and held
        and Condition.FOLLOW_UP in held.conditions
        and found.findings.cohorts
    ):
        lines.append(
            "The events are not those planned. If an analysis was moved in view of the results, "
            "the first cohort's follow-up changed with it, and the FWER is not guaranteed."
        )
    return lines


def resized(spec: Spec, one: Resized) -> str:
    if not one.counts:
        return f"Stage {one.stage} added {one.share:.0%} of its planned information."
    had = listed([f"{n:,.0f} on {spec.groups.names[group]}" for group, n, _ in one.counts])
    plan = [f"{n:,.0f}" for *_, n in one.counts]
    against = f"{plan[0]} on each" if len(set(plan)) == 1 else listed(plan)
    return (
        f"Stage {one.stage} had {had}, where the plan had {against}: {one.share:.0%} of its "
        "planned patients."
    )


def moved(spec: Spec, history: History, one: Moved) -> str:
    """Empty if the change is too small to show, and decides nothing."""
    used, planned, words = z_value(one.used), z_value(one.planned), words_for(spec)
    if used == planned:
        if not one.turns:
            return ""
        used, planned = f"{one.used:.7g}", f"{one.planned:.7g}"
    kept, superior, _ = history.looks[one.analysis - 1].as_planned
    other = f"go on with {named(spec, kept)}" if kept.any() else "stop"
    other += f", and find {named(spec, superior)} {wording.superior(spec)}"
    if spec.sided == 2 and spec.rule.has_control:
        other += f" and {named(spec, one.harmful_as_planned)} significantly worse"
    observed = "sizes" if history.trial.sd == history.updater.plan.sd else "sizes and sds"
    return (
        f"The {words.boundary} at analysis {one.analysis} is {used} at the {observed} observed, "
        f"and was planned as {planned}. {words.moved[one.turns].format(other=other)}"
    )


def short_of_plan(history: History, one: Shortfall) -> str:
    return SHORTFALLS[one.kind].format(j=len(history.looks), share=one.share)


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
