"""The result of a search."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from dtlc.presentation.blocks import Block, Document, Figure, Notes, Paragraph, Table
from dtlc.presentation.phrases import chance, listed, plural, small_chance, z_value
from dtlc.results import wording
from dtlc.results.base import Result, envelope
from dtlc.results.calendar import people
from dtlc.results.design import Design, guarantees_of, held_error
from dtlc.results.guarantees import in_full
from dtlc.results.trials import accuracy_words, alerts_of, spec_of
from dtlc.results.wording import SCENARIOS

RANGES = {
    "schedule": "the schedule",
    "timing": "the timing",
    "control_ratio": "the control ratio (0.5 to 3)",
    "boundary": "the boundary's shape (Wang-Tsiatis, from O'Brien-Fleming to Pocock)",
    "futility": "futility (z from -1 to 1.5)",
}


def cost_of(design: Design, weights: Mapping[str, float]) -> float:
    """With a calendar, it counts the patients recruited."""
    sizes = {**design.expected_n, "max-n": design.max_n}
    if design.recruited is not None:
        sizes = {**design.expected_recruited, "max-n": design.recruited[-1]}
    return sum(weight * sizes[name] for name, weight in weights.items())


@dataclass(frozen=True)
class Coverage:
    """The settings that were searched, the schedules tried, and the designs looked at."""

    free: list[str]
    schedules: list[list[int]]
    designs: int


@dataclass(frozen=True)
class Optimum(Result):
    """Saved, it is a trial file for `best`. `front` runs from the smallest maximum size up."""

    best: Design
    start: Design
    front: list[Design]
    weights: dict[str, float]
    covered: Coverage
    _expected: Mapping[str, float] = field(repr=False, compare=False)
    _asked: Mapping[str, Any] = field(repr=False, compare=False)

    @property
    def saving(self) -> float:
        """Of what was minimised, against the start."""
        return cost_of(self.start, self.weights) - cost_of(self.best, self.weights)

    def to_dict(self) -> dict[str, Any]:
        figures = {
            "best": self.best.to_dict(),
            "start": self.start.to_dict(),
            "front": [design.to_dict() for design in self.front],
            "saving": self.saving,
            "weights": self.weights,
            "covered": asdict(self.covered),
            "search": dict(self._asked),
        }
        return envelope("optimise", spec_of(self.best), figures)

    def _illustrated(self) -> Document:
        return self._document(plots=True)

    def _name(self, weights: Mapping[str, float]) -> str:
        unit = "recruited" if self.best.recruited else "N"
        names = {name: f"E({unit}), {label}" for name, label in SCENARIOS.items()} | {
            "max-n": f"Max {unit}"
        }
        return " + ".join(
            (f"{weight:.2g} × " if weight < 1 else "") + names[name]
            for name, weight in weights.items()
            if weight
        )

    def _document(self, plots: bool = False) -> Document:
        best, spec, before = self.best, spec_of(self.best), cost_of(self.start, self.weights)
        change = f"{abs(self.saving):.1f} ({abs(self.saving) / before:.1%})"
        outcome = (
            f"a saving of {change}"
            if self.saving >= 0
            else f"{change} more, as the start is outside the limits"
        )
        level = wording.describe_level(spec.at_level(spec.alpha))
        opening = (
            f"{self._name(self.weights)}: {before - self.saving:.1f} against {before:.1f} at "
            f"the start, {outcome}. "
            f"{wording.describe_rule(spec)} Both have a {level} and a "
            f"target power of {spec.power:g}."
        )
        blocks: list[Block] = [Paragraph(opening), *self._rise(), self._beside(), self._front()]
        if plots:
            from dtlc.results.front_plot import front_svg

            axes = ({"max-n": 1.0}, self._expected)
            front, start, chosen = (
                [(cost_of(design, axes[0]), cost_of(design, axes[1])) for design in designs]
                for designs in (self.front, [self.start], [best])
            )
            svg = front_svg(front, start, chosen, [*map(self._name, axes)])
            blocks.append(Figure(svg, "The front: no design found beats these on both sizes."))
        return Document(
            spec.title,
            [
                *blocks,
                Notes([*self._notes(), self._covered(), accuracy_words(best)], aside=True),
            ],
        )

    def _rise(self) -> list[Paragraph]:
        """A saving in the expected size is often paid for in the largest."""
        before, after = (cost_of(design, {"max-n": 1}) for design in (self.start, self.best))
        if after <= before:
            return []
        words = (
            f"This raises the largest size, from {people(before)} to {people(after)}. To hold it, "
            f"set max_n = {people(before)}, or choose a design from the front."
        )
        return [Paragraph(words)]

    def _notes(self) -> list[str]:
        notes = [*alerts_of(self.best), in_full(guarantees_of(self.best)[0])]
        if not spec_of(self.best).has_one_unit:
            notes.append(
                f"N counts the {spec_of(self.best).endpoint.unit} of the final outcome. No "
                "analysis of the early outcome needs more, in all, than it did at the start."
            )
        return notes

    def _beside(self) -> Table:
        def column(design: Design) -> dict[str, str]:
            spec = spec_of(design)
            return {
                "Schedule": ":".join(map(str, spec.rule.schedule or ())),
                self._unit(): ", ".join(map(str, design.events or design.n)),
                "n control": "" if design.events else ", ".join(map(str, design.n_control)),
                "Control ratio": f"{spec.control_ratio[-1]:g}",
                "Boundary": wording.describe_boundary(spec).removesuffix(" boundaries"),
                "Boundary z": ", ".join(map(z_value, design.upper)),
                "Futility z": ", ".join(map(z_value, (design.lower or [])[:-1])),
                self._name({"max-n": 1}): people(cost_of(design, {"max-n": 1})),
                **{self._name({s: 1}): f"{cost_of(design, {s: 1}):.1f}" for s in SCENARIOS},
                "Power": chance(design.power),
                spec.error_rate.upper(): small_chance(held_error(design)),
            }

        start, best = column(self.start), column(self.best)
        return Table(
            "The best design found",
            ["", "Start", "Best"],
            [[key, start[key], best[key]] for key in best if best[key]],
        )

    def _unit(self) -> str:
        if spec_of(self.best).has_one_unit:
            return "Events" if self.best.events else "n per arm"
        units = ", then ".join(dict.fromkeys(spec_of(self.best).units)).capitalize()
        return units if self.best.events else f"{units}, per arm"

    def _front(self) -> Table:
        header = [
            self._name({"max-n": 1}),
            self._name(self._expected),
            "Schedule",
            self._unit(),
            "Control ratio",
            "Boundary",
        ]
        rows = [
            [
                people(cost_of(design, {"max-n": 1})),
                f"{cost_of(design, self._expected):.1f}",
                ":".join(map(str, spec_of(design).rule.schedule or ["any"])),
                ", ".join(map(str, design.events or design.n)),
                f"{spec_of(design).control_ratio[-1]:g}",
                spec_of(design).boundary
                if spec_of(design).stop_at and not spec_of(design).asked_upper
                else "",
            ]
            for design in self.front
        ]
        return Table("The front of maximum against expected size", header, rows)

    def _covered(self) -> str:
        covered = self.covered
        what = listed(
            [RANGES[name] for name in covered.free] or ["only the size, as all else was set"]
        )
        schedules = (
            f" on {plural(len(covered.schedules), 'schedule')}"
            if "schedule" in covered.free
            else ""
        )
        on_normal = (
            " It ran on normal theory, and was finished on the patients' outcomes."
            if self.best.power_on_patients and spec_of(self.best).outcomes.are_patients
            else ""
        )
        if self.best.weights:
            on_normal += (
                " It ran on a test of all the data, and its best designs were then sized for the "
                "combination test."
            )
        return (
            f"This is a search, not a proof. It covered {what}, in {covered.designs:,} "
            f"designs{schedules}.{on_normal}"
        )
