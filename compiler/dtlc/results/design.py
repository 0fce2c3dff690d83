"""The result of design."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dtlc.guarantees.values import Guarantee
from dtlc.presentation.blocks import Document, Table
from dtlc.presentation.phrases import bound, chance, listed, plural, small_chance
from dtlc.results import guarantees as words
from dtlc.results import wording
from dtlc.results.base import envelope
from dtlc.results.calendar import expectations
from dtlc.results.outcomes import early_null
from dtlc.results.procedures import words_for
from dtlc.results.trials import (
    TrialResult,
    ignoring_futility_rows,
    setup_of,
    size_rows,
    spec_of,
    true_power_rows,
)
from dtlc.runtime.trial import Trial


@dataclass(frozen=True, kw_only=True)
class Design(TrialResult):
    """`expected_n` and `stop` are under "null", "lfc" and "all" (all at the target effect)."""

    power: float
    pwer: float
    type_i_error: float
    fwer_global_null: float
    fwer_max: float | None
    fwer_max_effects: list[float] | None
    expected_n: dict[str, float]
    stop: dict[str, list[float]]
    worst_placed_arm: int
    n_is_certain: bool
    n_standard_error: float | None = None
    fwer_bound: float | None = None
    fwer_max_is_proved: bool | None = None
    best_kept: float | None = None
    _guarantees: tuple[Guarantee, ...] = field(repr=False, compare=False)

    @property
    def guarantees(self) -> list[dict[str, Any]]:
        """Of the error rate that is held, and of the power."""
        return [*map(words.figures, self._guarantees)]

    def to_dict(self) -> dict[str, Any]:
        return envelope("design", self._spec, self._figures() | {"guarantees": self.guarantees})

    def _document(self) -> Document:
        spec = self._spec
        boundary = wording.describe_boundary(spec)
        level = "" if spec.upper is not None else f", {wording.describe_level(spec)}"
        opening = f"{boundary[0].upper()}{boundary[1:]}{level}, target power {spec.power:g}."
        return self._framed(
            opening, design_tables(self), design_legend(self), words.describe(self._guarantees)
        )


def guarantees_of(design: Design) -> tuple[Guarantee, ...]:
    """That of the error rate comes first."""
    return design._guarantees


def held_error(design: Design) -> float:
    return guarantees_of(design)[0].level


def size_cells(design: Design, figures: Mapping[str, Any] | None = None) -> list[str]:
    """The largest size, and the expected ones where there is one unit to expect them in."""
    spec, figures = spec_of(design), figures or vars(design)
    expected = (figures["expected_n"][name] for name in wording.scenarios(spec))
    return [str(figures["max_n"]), *(f"{n:.1f}" if spec.has_one_unit else "" for n in expected)]


def scenarios_of(design: Design) -> dict[str, Trial]:
    spec, arm = spec_of(design), design.worst_placed_arm - 1
    return spec.target.scenarios(setup_of(design).trial, arm)


def design_tables(design: Design) -> list[Table]:
    spec, stops = spec_of(design), range(len(design.stop["null"]))
    if spec.joins:
        # A column for each period would not fit. The plot and the JSON have them.
        stops = range(0)
    header = ["Effects", *(f"Stop at {j + 1}" for j in stops)]
    has_total = spec_of(design).has_one_unit
    header += ["E(N)"] if has_total else []
    header += expectations(design, "lfc")
    rows = [
        [
            label[0].upper() + label[1:],
            *(chance(design.stop[name][j]) for j in stops),
            *([f"{design.expected_n[name]:.1f}"] if has_total else []),
            *expectations(design, name).values(),
        ]
        for name, label in wording.scenarios(spec).items()
    ]
    weakest = (
        ""
        if spec_of(design).groups.are_equal
        else f" (worst-placed: {spec_of(design).names[design.worst_placed_arm - 1]})"
    )
    kept = "is chosen" if spec_of(design).reads.has_cohorts else "reaches the last analysis"
    one_arm = ["Type I error of one arm, global null", small_chance(design.type_i_error)]
    figures = [
        *size_rows(design),
        [f"{words_for(spec).power}{weakest}", chance(design.power)],
        *true_power_rows(design),
        *(
            [[f"The best arm {kept}, LFC", chance(design.best_kept)]]
            if design.best_kept is not None
            else []
        ),
        *(
            [f"{which} arm is found {wording.superior(spec)}, if all work", chance(found)]
            for which, found in (("Some", design.any_found), ("Every", design.all_found))
            if found is not None
        ),
        [words_for(spec).pwer, small_chance(design.pwer)],
        *([one_arm] if spec.rule.has_control else []),
        ["Family-wise error, global null", small_chance(design.fwer_global_null)],
        *ignoring_futility_rows(design),
    ]
    if design.fwer_max is not None and design.fwer_bound is not None:
        held = guarantees_of(design)[0]
        how, firmness = (words.LABELS[one.basis] for one in (held, held.bound or held))
        name = "proved bound" if firmness == "proved" else f"bound ({firmness})"
        if not spec_of(design).has_own_boundaries:
            figures.append([f"Family-wise error, largest ({how})", bound(design.fwer_max)])
        figures.append([f"Family-wise error, {name}", bound(design.fwer_bound)])
    caption = f"Chance of stopping{', and expected size' if has_total else ''}"
    return [
        Table(caption if stops else "Expected size", header, rows),
        Table("Operating characteristics", ["", ""], figures),
    ]


def _worst_case(design: Design) -> str:
    words = words_for(spec_of(design))
    if own := words.played if design.standard_errors and words.played else words.designed:
        return own
    if design.fwer_max_effects is None or design.fwer_max is None:
        return ""
    if early := early_null(spec_of(design)):
        return early
    if not spec_of(design).rule.has_control:
        sizes = [str(count) for _, count in sorted(Counter(design.fwer_max_effects).items())[::-1]]
        where = f"the arms fall in groups of {listed(sizes)}, best first"
        return f"The family-wise error is largest where {where if sizes[1:] else 'all are equal'}."
    endpoint = spec_of(design).endpoint
    counts = Counter(e - endpoint.shift for e in design.fwer_max_effects if e != endpoint.shift)
    arms = [
        f"{plural(count, 'arm')} at {wording.an_effect(endpoint, effect)}"
        for effect, count in counts.items()
    ]
    rest = f"the rest at {'the margin' if endpoint.shift else 'no effect'}"
    where = f"with {listed([*arms, rest])}" if arms else "under the global null"
    if design.standard_errors and not arms and design.fwer_global_null < 0.95 * design.fwer_max:
        return (
            "The largest family-wise error is normal theory's, which has it under the global null. "
            "Simulated patients did not pass it."
        )
    return f"The family-wise error is largest {where}."


def design_legend(design: Design) -> list[str]:
    lfc = (
        "LFC, the least favourable configuration: one arm has the target effect, the rest "
        "the uninteresting one."
    )
    if spec_of(design).endpoint.origin:
        lfc += " Under the global null, every arm is at the margin."
    side = "The error rates count false claims of benefit only."
    if not spec_of(design).rule.has_control:
        lfc += " Under the global null, all the arms are equal."
    if spec_of(design).sided == 1 or not spec_of(design).rule.has_control:
        side = ""
    return list(filter(None, [_worst_case(design), side, lfc]))
