"""The result of evaluate and simulate."""

from dataclasses import dataclass, field
from typing import Any

from dtlc.planning.saved import as_settings
from dtlc.presentation.blocks import Document, Table
from dtlc.presentation.phrases import chance, small_chance
from dtlc.results import wording
from dtlc.results.base import envelope, trial_file
from dtlc.results.calendar import expectations
from dtlc.results.outcomes import early_column
from dtlc.results.procedures import words_for
from dtlc.results.trials import (
    TrialResult,
    ignoring_futility_rows,
    size_rows,
    true_power_rows,
)
from dtlc.trial.resolving import varied


@dataclass(frozen=True, kw_only=True)
class Evaluation(TrialResult):
    """`stop[j]`, `recommend[k][j]` and `reject[k][j]` count arms and analyses from 0."""

    effects: list[float]
    stop: list[float]
    recommend: list[list[float]]
    reject: list[list[float]]
    fwer: float
    expected_n: float
    early_effects: list[float] | None = None
    fdr: float | None = None
    _command: str = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return envelope(self._command, self._spec, self._figures())

    def _trial_file(self) -> str:
        """Its seed need not be the one that gave a simulated design its size."""
        spec, setup = self._spec, self._setup
        sizes = as_settings(varied(spec), setup) if setup.size_noise else {}
        return trial_file(spec, {**spec.given, **sizes})

    def _document(self) -> Document:
        spec, effects = self._spec, self._setup.trial.effects
        claimed = f"found {wording.superior(spec)}"
        stages = [f"At {j + 1}" for j in range(len(self.n))]

        def by_arm(caption: str, chances: list[list[float]]) -> Table:
            columns = {"Arm": spec.names, **early_column(spec, self.early_effects)}
            columns[f"True {spec.endpoint.measure}"] = [
                wording.on_scale(spec.endpoint, e) for e in effects
            ]
            rows = [
                [*cells, *map(chance, [*row, sum(row)])]
                for row, *cells in zip(chances, *columns.values(), strict=True)
            ]
            header = [*columns, *stages, "Total"]
            return Table(caption, header, rows)

        ending = "ending with period" if spec.joins else "stopping at"
        figures = [[f"Chance of {ending} {j}", chance(p)] for j, p in enumerate(self.stop, 1)]
        figures = figures[next(j for j, p in enumerate(self.stop) if p or not spec.joins) :]
        best = effects.index(top := max(effects))
        if (top > 0 or not spec.rule.has_control) and effects.count(top) == 1:
            outcome = claimed if spec.rule.superior_arms_leave else words_for(spec).recommended
            figures.append([f"Power: the best arm is {outcome}", chance(sum(self.recommend[best]))])
            figures += true_power_rows(self)
        for which, found in (("Any", self.any_found), ("Every", self.all_found)):
            if found is not None and spec.arms > 1:
                figures.append([f"{which} arm that works is {claimed}", chance(found)])
        no_null = " (no arm is null)" if min(effects) > 0 and spec.rule.has_control else ""
        figures += [
            [f"Family-wise error{no_null}", small_chance(self.fwer)],
            *ignoring_futility_rows(self),
            *([] if self.fdr is None else [["False discovery rate", small_chance(self.fdr)]]),
            *([["E(N)", f"{self.expected_n:.1f}"]] if spec.has_one_unit else []),
            *map(list, expectations(self).items()),
            *size_rows(self),
        ]
        tables = [
            by_arm("Chance of being recommended (best, and above the boundary)", self.recommend),
            by_arm(f"Chance of being {claimed} (above the boundary at the end)", self.reject),
            Table("Operating characteristics", ["", ""], figures),
        ]
        if spec.rule.superior_arms_leave:
            tables[:2] = [by_arm(f"Chance of being {claimed}", self.reject)]
        elif not spec.rule.has_control:
            tables[:2] = [by_arm("Chance of being left alone", self.recommend)]
        return self._framed("", tables)
