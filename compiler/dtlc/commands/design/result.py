"""The result of design."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dtlc.commands.results.base import envelope
from dtlc.commands.results.trials import TrialResult
from dtlc.presentation.blocks import Document, Table
from dtlc.runtime.searches.designing import scenario_effects
from dtlc.runtime.trial import Numbers
from dtlc.trial import wording
from dtlc.trial.wording import SCENARIOS, chance, small_chance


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
        if self.fwer_max is not None and self.fwer_bound is not None:
            how = "proved" if self.fwer_max_is_proved else "found by search"
            figures.append([f"Family-wise error, largest ({how})", small_chance(self.fwer_max)])
            figures.append(["Family-wise error, proved bound", small_chance(self.fwer_bound)])
        return [
            Table("Chance of stopping, and expected size", header, rows),
            Table("Operating characteristics", ["", ""], figures),
        ]

    def _worst_case(self) -> str:
        if self.fwer_max_effects is None:
            return ""
        spec, endpoint = self._spec, self._spec.endpoint
        counts = Counter(e - endpoint.shift for e in self.fwer_max_effects if e != endpoint.shift)
        arms = [
            f"{wording.plural(count, 'arm')} at {wording.an_effect(endpoint, effect)}"
            for effect, count in counts.items()
        ]
        rest = f"the rest at {'the margin' if endpoint.shift else 'no effect'}"
        where = f"with {wording.listed([*arms, rest])}" if arms else "under the global null"
        words = f"The family-wise error is largest {where}"
        words += ": that is proved." if self.fwer_max_is_proved else ", as found by search."
        words += " The bound holds at any effects, whichever arms a committee keeps"
        words += " within the schedule" * bool(spec.rule.schedule and len(self.n) > 1)
        words += ", if futility is obeyed" * (self.lower is not None and spec.binding)
        words += ". The proof is for normal statistics" * (spec.patients and bool(self.trials))
        return words + "."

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
