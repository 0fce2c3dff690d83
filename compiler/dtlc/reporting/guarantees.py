"""Guarantees in words. Every table, paragraph and page takes its claim from here."""

from collections.abc import Iterable, Sequence
from typing import Any

from dtlc.guarantees.conditions import Condition
from dtlc.guarantees.values import Basis, Guarantee, Weakness
from dtlc.presentation.phrases import chance, small_chance

LABELS = {basis: basis.name.lower() for basis in Basis} | {
    Basis.SEARCHED: "found by search",
    Basis.NONE: "not guaranteed",
}
"""For a table's row."""
_OPENINGS = {Basis.APPROXIMATE: "By approximation, the", Basis.SIMULATED: "By simulation, the"}


def claim(one: Guarantee) -> str:
    """One sentence, with no reasons and no conditions."""
    the, scope = _OPENINGS.get(one.basis, "The"), f", {one.scope}" if one.scope else ""
    if one.about == "power":
        return f"{the} power is {chance(one.level)}{scope}."
    verb = "is proved to be" if one.basis == Basis.PROVED else "is"
    if one.about == "interval":
        level = f"{100 * one.level:.4g}%"
        if one.basis == Basis.NONE:
            return f"The intervals' confidence of {level} is not guaranteed."
        return f"{the} adjusted intervals' confidence {verb} at least {level}{scope}."
    if one.basis == Basis.NONE:
        return f"The one-sided {one.about.upper()} is not guaranteed at {one.level:.3g}."
    return f"{the} one-sided {one.about.upper()} {verb} at most {small_chance(one.level)}{scope}."


def statement(one: Guarantee, before: Guarantee | None = None) -> str:
    """The claim, why it is no stronger, and any bound."""
    lines = [claim(one), *(weakness.reason for weakness in _that_matter(one))]
    if before is not None and len(lines) > 1 and _that_matter(one) == _that_matter(before):
        lines[1:] = ["The reason is the same."]
    if one.bound is not None and one.bound.basis != Basis.NONE:
        lines += [claim(one.bound), *(weakness.reason for weakness in one.bound.weaknesses)]
    return " ".join(dict.fromkeys(lines))


def _that_matter(one: Guarantee) -> list[Weakness]:
    """Beside what voids a claim, its smaller faults are of no interest."""
    return [w for w in one.weaknesses if (w.basis == Basis.NONE) == (one.basis == Basis.NONE)]


def conditions_of(one: Guarantee) -> tuple[Condition, ...]:
    """Those of a claim that is void give way to those of its bound."""
    if one.basis != Basis.NONE:
        return one.conditions
    return () if one.bound is None else conditions_of(one.bound)


def provided(subject: str, conditions: Iterable[Condition]) -> str:
    *most, last = [*map(str, conditions)] or [""]
    return f"{subject} if {'; '.join(most)}{'; and if ' if most else ''}{last}." if last else ""


def in_full(one: Guarantee) -> str:
    return f"{statement(one)} {provided('The claim holds', conditions_of(one))}".strip()


def describe(guarantees: Sequence[Guarantee]) -> list[str]:
    """A line for each, and one for the conditions that they share."""
    standing = [conditions_of(one) for one in guarantees if conditions_of(one)]
    shared = [c for c in standing[0] if all(c in own for own in standing)] if standing[1:] else []
    lines = [
        f"{statement(one, before)} "
        + provided("The claim holds", (c for c in conditions_of(one) if c not in shared))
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
        "reasons": [weakness.reason for weakness in _that_matter(one)],
        "conditions": [str(condition) for condition in one.conditions],
    }
    return found if one.bound is None else found | {"bound": figures(one.bound)}
