"""The result of design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dtlc.presentation.blocks import Document, Table
from dtlc.results import wording
from dtlc.results.base import envelope
from dtlc.results.trials import TrialResult
from dtlc.results.wording import SCENARIOS, chance, small_chance
from dtlc.runtime.searches.designing import scenario_effects
from dtlc.runtime.trial import Numbers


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

    @property
    def _held_error(self) -> float:
        return self.pwer if self.fwer_max is None else self.fwer_max

    @property
    def _scenarios(self) -> dict[str, Numbers]:
        endpoint, arm = self._spec.endpoint, self.worst_placed_arm - 1
        return scenario_effects(self._spec.arms, arm, endpoint.effect, endpoint.uninteresting)

    def _usual_effects(self) -> Sequence[float]:
        return self._scenarios["lfc"]

    def to_dict(self) -> dict[str, Any]:
        return envelope("design", self._spec.given, self._figures())

    def _tables(self) -> list[Table]:
        header = ["Effects", *(f"Stop at {j + 1}" for j in range(len(self.n))), "E(N)"]
        header += self._expectations("lfc")
        rows = [
            [
                label[0].upper() + label[1:],
                *map(chance, self.stop[name]),
                f"{self.expected_n[name]:.1f}",
                *self._expectations(name).values(),
            ]
            for name, label in SCENARIOS.items()
        ]
        weakest = (
            ""
            if self._spec.has_equal_arms
            else f" (worst-placed: {self._spec.names[self.worst_placed_arm - 1]})"
        )
        figures = [
            ["Max N", str(self.max_n)],
            [f"Power under the LFC{weakest}", chance(self.power)],
            *self._on_patients(),
            ["Pairwise error rate (PWER)", small_chance(self.pwer)],
            ["Type I error of one arm, global null", small_chance(self.type_i_error)],
            ["Family-wise error, global null", small_chance(self.fwer_global_null)],
            *self._ignoring_futility(),
        ]
        if self.fwer_max is not None:
            figures.append(["Family-wise error, largest", small_chance(self.fwer_max)])
        return [
            Table("Chance of stopping, and expected size", header, rows),
            Table("Operating characteristics", ["", ""], figures),
        ]

    def _worst_case(self) -> str:
        if self.fwer_max_effects is None:
            return ""
        shift = self._spec.endpoint.shift
        working = [effect - shift for effect in self.fwer_max_effects if effect != shift]
        if not working:
            return "The family-wise error is largest under the global null."
        size = wording.an_effect(self._spec.endpoint, working[0])
        return (
            f"The family-wise error is largest with {wording.plural(len(working), 'arm')} at "
            f"{size} and the rest at {'the margin' if shift else 'no effect'}."
        )

    def _document(self) -> Document:
        spec = self._spec
        boundary = wording.describe_boundary(spec)
        level = "" if spec.upper is not None else f", {wording.describe_level(spec)}"
        opening = f"{boundary[0].upper()}{boundary[1:]}{level}, target power {spec.power:g}."
        return self._framed(opening, self._tables(), self._legend())

    def _legend(self) -> list[str]:
        lfc = (
            "LFC, the least favourable configuration: one arm has the target effect, the rest "
            "the uninteresting one."
        )
        if self._spec.endpoint.origin:
            lfc += " Under the global null, every arm is at the margin."
        side = "The error rates count false claims of benefit only." * (self._spec.sided == 2)
        return list(filter(None, [self._worst_case(), side, lfc]))
