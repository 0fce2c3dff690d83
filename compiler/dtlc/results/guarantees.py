"""Guarantees in words. Every table, paragraph and page takes its claim from here."""

from collections.abc import Iterable, Sequence
from typing import Any

from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Reason, Scope, Weakness
from dtlc.presentation.phrases import bound, chance

LABELS = {basis: basis.name.lower() for basis in Basis} | {
    Basis.SEARCHED: "found by search",
    Basis.NONE: "not guaranteed",
}
"""For a table's row."""
SCOPES: dict[Scope, str] = {
    "early effects": "at any correlation and any early effects",
    "arms kept": "whichever arms are kept",
    "openings": "whenever the arms open",
    "schedule": "whichever arms are kept within the schedule",
    "sizes": "whichever arms are kept and whatever sizes are chosen",
    "allocation": "whichever arms are kept and whatever sizes and allocation are chosen",
    "target": "for an arm with the target effect",
    "lfc": "for an arm with the target effect when the others have the uninteresting one",
}
REASONS: dict[Reason, str] = {
    "searched": "That is at the worst effects that a search found, which is not a proof.",
    "simulated": "It comes from {:,} simulated trials, with a standard error of {:.1e}.",
    "checked": "It was checked on {:,} trials of simulated patients, with a standard error of "
    "{:.1e}.",
    "raised": "It comes from {:,} simulated trials, and is two standard errors of {:.1e} above "
    "their estimate.",
    "mean size": "The arms' sizes differ, and their mean is taken for each.",
    "estimated sd": "It rests on normal theory, and the sds are estimated.",
    "log scale": "It rests on a normal approximation to the {}.",
    "early scale": "The choice of arms rests on a normal approximation to the early {}.",
    "own claims": "The rule {} has its own rejects, which may find an arm superior that is not "
    "above the boundary. The proofs do not cover that.",
    "flaw": "{}",
    "planned ratios": "The planned ratio to the control differs between stages, so a change of "
    "arms or sizes has no proof, and can raise the error a little.",
    "stepping down": "It leaves out the stops that stepping down brings, at which another arm may "
    "lead.",
    "unchecked": "It was not checked on patients' outcomes.",
    "overruled": "Binding futility was overruled.",
    "departed": "Its boundaries count on the rule, which was not followed.",
    "overlap": "The arms' ratios to the control are not those planned, and their mean is taken for "
    "each.",
    "not held": "The design holds the PWER.",
    "edited": "The boundaries are not those of the saved settings.",
    "uneven paces": "The groups recruited at different paces, beyond chance, so the size of a "
    "stage depends on which arms are kept. The boundaries do not allow for that.",
    "strayed": "The sizes are not those planned, and an arm that leaves is taken to have the pace "
    "of those that stay.",
    "unequal early": "The arms' sizes or sds differ. It is then taken where the early outcome "
    "ranks them as the final one would; that this is the worst case has no proof.",
    "new ratios": "An arm's ratio to the control is not the same in every stage, past or to come, "
    "which the proof needs.",
    "changed ratio": "An arm's ratio to the control is not the same in every stage, and the plan "
    "has changed. A set's conditional error then depends on the control's own mean, and can be "
    "too high.",
    "increments": "An arm's ratio to the control changed between stages. The gain in a cumulative "
    "score then depends on the earlier patients, and is not the stage's own.",
    "by events": "The proof is for analyses at fixed dates. These wait for the events of the "
    "groups that were kept, which depend a little on the choice.",
    "few events": "A cohort that has a large weight adds fewer than {} events, which is too few "
    "for its z to be normal.",
    "resized": "The sizes differ from the plan. If they were chosen in view of the results, no "
    "interval allows for that, and no estimate is unbiased.",
    "unbound futility": "A final interval takes no account of a stop for futility that is not "
    "binding.",
}
_OPENINGS = {Basis.APPROXIMATE: "By approximation, the", Basis.SIMULATED: "By simulation, the"}


def claim(one: Guarantee) -> str:
    """One sentence, with no reasons and no conditions."""
    the, scope = _OPENINGS.get(one.basis, "The"), "".join(f", {SCOPES[s]}" for s in one.scope)
    if one.about == "power":
        return f"{the} power is {chance(one.level)}{scope}."
    verb = "is proved to be" if one.basis == Basis.PROVED else "is"
    if one.about == "interval":
        level = f"{100 * one.level:.4g}%"
        if one.basis == Basis.NONE:
            return f"The intervals' confidence of {level} is not guaranteed."
        return f"{the} adjusted intervals' confidence {verb} at least {level}{scope}."
    rate = f"{'two' if one.sided == 2 else 'one'}-sided {one.about.upper()}"
    if one.basis == Basis.NONE:
        return f"The {rate} is not guaranteed at {one.level:.3g}."
    return f"{the} {rate} {verb} at most {bound(one.level)}{scope}."


def statement(one: Guarantee, before: Guarantee | None = None) -> str:
    """The claim, why it is no stronger, and any bound."""
    lines = [claim(one), *reasons(one)]
    if before is not None and len(lines) > 1 and reasons(one) == reasons(before):
        lines[1:] = ["The reason is the same."]
    if one.bound is not None and one.bound.basis != Basis.NONE:
        lines += [claim(one.bound), *reasons(one.bound)]
    return " ".join(dict.fromkeys(lines))


def reasons(one: Guarantee) -> list[str]:
    """Beside what voids a claim, its smaller faults are of no interest."""
    is_void = one.basis == Basis.NONE
    return [_reason(w) for w in one.weaknesses if (w.basis == Basis.NONE) == is_void]


def _reason(weakness: Weakness) -> str:
    if weakness.reason == "on patients":
        value, error = map(float, weakness.figures)
        noise = f", with a standard error of {error:.1g}" if error > 5e-5 else ""
        return f"On the patients' own outcomes, it is {value:.3g}{noise}."
    return REASONS[weakness.reason].format(*weakness.figures)


def conditions_of(one: Guarantee) -> tuple[Condition, ...]:
    """Those of a claim that is void give way to those of its bound."""
    if one.basis != Basis.NONE:
        return one.conditions
    return () if one.bound is None else conditions_of(one.bound)


def provided(subject: str, conditions: Iterable[Condition]) -> str:
    *most, last = [*map(str, conditions)] or [""]
    return f"{subject} if {'; '.join(most)}{'; and if ' if most else ''}{last}." if last else ""


def _subject(one: Guarantee) -> str:
    """Conditions follow any bound, and must not seem to be that bound's if they are not."""
    is_own = one.bound is not None and one.bound.scope != one.scope and one.basis != Basis.NONE
    return "The first of these holds" if is_own else "The claim holds"


def in_full(one: Guarantee) -> str:
    return f"{statement(one)} {provided(_subject(one), conditions_of(one))}".strip()


def describe(guarantees: Sequence[Guarantee]) -> list[str]:
    """A line for each, and one for the conditions that they share."""
    standing = [conditions_of(one) for one in guarantees if conditions_of(one)]
    shared = [c for c in standing[0] if all(c in own for own in standing)] if standing[1:] else []
    lines = [
        f"{statement(one, before)} "
        + provided(_subject(one), (c for c in conditions_of(one) if c not in shared))
        for one, before in zip(guarantees, (None, *guarantees), strict=False)
    ]
    lines.append(provided("Each claim also holds only", shared))
    return [line.strip() for line in lines if line]


def figures(one: Guarantee) -> dict[str, Any]:
    """As JSON holds it."""
    found = {
        "about": one.about,
        "basis": one.basis.name.lower(),
        "level": one.level,
        "claim": claim(one),
        "reasons": reasons(one),
        "conditions": [str(condition) for condition in one.conditions],
    }
    return found if one.bound is None else found | {"bound": figures(one.bound)}
