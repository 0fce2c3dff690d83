"""The results of design, evaluate and simulate."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from dtlc.presentation.blocks import Block, Document, Notes, Paragraph, Table
from dtlc.results import wording
from dtlc.results.base import Result, envelope
from dtlc.results.calendar import Calendar
from dtlc.results.counts import boundary_events, events_table
from dtlc.results.wording import SCENARIOS, chance, small_chance
from dtlc.runtime.searches.designing import least_favourable
from dtlc.runtime.trial import Trial, read_trial
from dtlc.settings.spec import Spec


@dataclass(frozen=True, kw_only=True)
class TrialResult(Calendar, Result):
    """Sizes are cumulative; `n_arms` has a row for each arm. An absent boundary is infinite."""

    upper: list[float]
    lower: list[float] | None
    n: list[int]
    n_control: list[int]
    n_arms: list[list[int]]
    max_n: int
    error: float
    expected_n_error: float
    method: str
    trials: int | None
    notes: list[str]
    fwer_futility_ignored: float | None = None
    power_on_patients: float | None = None
    power_on_patients_error: float | None = None
    _spec: Spec = field(repr=False, compare=False)
    _alerts: int = field(default=0, repr=False, compare=False)
    """How many of the notes, from the first, are warnings that a reader must not miss."""

    @property
    def outcomes(self) -> str:
        return "patients" if self._spec.patients else "approximate"

    @property
    def boundary_events(self) -> dict[str, Any] | None:
        """On binary outcomes: the counts at which each arm just crosses, or leaves."""
        if not (self._spec.patients and self._spec.endpoint.kind == "binary"):
            return None
        return boundary_events(
            self._spec.endpoint.binary, self.n_arms, self.n_control, self.upper, self.lower
        )

    def _trial(self, effects: Sequence[float] | None = None) -> Trial:
        spec = self._spec
        effects = self._usual_effects() if effects is None else effects
        return read_trial(
            spec.arms,
            len(self.n),
            self.n_arms,
            self.n_control,
            self.upper,
            effects,
            spec.sd,
            self.lower,
        )

    @abstractmethod
    def _usual_effects(self) -> Sequence[float]: ...

    def _on_patients(self) -> list[list[str]]:
        if self.power_on_patients is None or self._spec.patients:
            return []
        error = self.power_on_patients_error or 0
        sampled = f" ± {error:.4f}" if error > 5e-5 else ""
        return [["The same, on the patients' outcomes", chance(self.power_on_patients) + sampled]]

    def _figures(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        values |= {"outcomes": self.outcomes, "boundary_events": self.boundary_events}
        return {name: value for name, value in values.items() if value is not None}

    def _standard_errors(self, arm: int = 0) -> list[float]:
        sd = self._spec.sd
        pairs = zip(self.n_arms[arm], self.n_control, strict=True)
        return [math.sqrt(sd[arm + 1] ** 2 / n + sd[0] ** 2 / n0) for n, n0 in pairs]

    def _analysis_tables(self) -> list[Table]:
        spec, analyses = self._spec, range(len(self.n))
        events = self.boundary_events
        is_fixed = spec.rule.schedule is not None and not spec.rule.futility
        counts = [
            f"≤{count}" if j and count > 1 and not is_fixed else count
            for j, count in enumerate(spec.rule.schedule or [spec.arms] * len(self.n))
        ]
        columns: dict[str, Sequence[object]] = {
            "Analysis": [j + 1 for j in analyses],
            "Arms": counts,
        }
        if self.events is not None:
            columns["Events, all open groups"] = self.events
        else:
            if spec.has_equal_arms:
                columns["n per arm"] = self.n_arms[0]
            columns["n per control" if spec.rule.trials > 1 else "n control"] = self.n_control
        for name, boundary in (("Boundary", self.upper), ("Futility", self.lower)):
            if boundary is not None:
                sided = spec.sided if name == "Boundary" else 1
                label = "Futility p" if name == "Futility" else "Nominal p"
                label += f" ({sided}-sided)" * (spec.sided == 2)
                columns[f"{name} z"] = [wording.z_value(z) for z in boundary]
                columns[label] = [wording.nominal_p(z, sided) for z in boundary]
                if spec.has_equal_arms and events is None:
                    columns[f"{name} {spec.endpoint.measure}"] = self._on_scale(boundary, 0)
        rows = [[str(column[j]) for column in columns.values()] for j in analyses]
        tables = [Table(f"Analyses (cumulative {spec.endpoint.unit})", list(columns), rows)]
        if not spec.has_equal_arms:
            header = ["Arm", *(f"n at {j + 1}" for j in analyses)]
            header += [
                f"Boundary {spec.endpoint.measure} at {j + 1}" for j in analyses if not events
            ]
            rows = [
                [
                    name,
                    *map(str, self.n_arms[k]),
                    *([] if events else self._on_scale(self.upper, k)),
                ]
                for k, name in enumerate(spec.names)
            ]
            tables.append(Table("Arms", header, rows))
        tables += [] if events is None else [events_table(spec, events)]
        return tables + self._calendar_tables(spec)

    def _trigger(self) -> str:
        """A good arm has fewer events than its share, so no group's own count can be waited for."""
        if self.events is None:
            return ""
        spec = self._spec
        words = (
            "An analysis takes place when the groups still in the trial have together reached "
            "its events."
        )
        if (
            spec.arms > 1
            and len(self.n) > 1
            and (spec.rule.futility or not spec.has_equal_arms or spec.rule.schedule is None)
        ):
            own = np.add(self.n_arms[0], np.multiply(self.n_control, spec.rule.trials > 1))
            shares = wording.listed([str(share) for share in own[1:]])
            each = f"{shares} at the later analyses" if spec.has_equal_arms else "its n"
            words += f" Each arm fewer than shown lowers that number by {each}."
        return words

    def _on_scale(self, boundary: list[float], arm: int) -> list[str]:
        pairs = zip(boundary, self._standard_errors(arm), strict=True)
        return [wording.on_scale(self._spec.endpoint, z * error) for z, error in pairs]

    def _ignoring_futility(self) -> list[list[str]]:
        if self.fwer_futility_ignored is None:
            return []
        return [["The same, with futility ignored", small_chance(self.fwer_futility_ignored)]]

    def _accuracy(self) -> str:
        return wording.accuracy(
            self.method, self.error, self.expected_n_error, self.trials, self._spec
        )

    def _framed(self, opening: str, tables: list[Table], closing: Sequence[str] = ()) -> Document:
        spec = self._spec
        first = " ".join(
            filter(None, [wording.describe_rule(spec), opening, wording.describe_endpoint(spec)])
        )
        notes = [
            self._trigger(),
            wording.describe_binding(spec),
            *self.notes[self._alerts :],
            self._calendar_words(spec),
            *closing,
        ]
        last = [*notes, f"{self._accuracy()} {self._calendar_accuracy(spec)}".strip()]
        blocks: list[Block] = [
            Paragraph(first),
            *map(Paragraph, self.notes[: self._alerts]),
            *self._analysis_tables(),
            *tables,
            Notes(list(filter(None, last)), aside=True),
        ]
        return Document(spec.title, blocks)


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

    def _usual_effects(self) -> Sequence[float]:
        endpoint, arm = self._spec.endpoint, self.worst_placed_arm - 1
        return least_favourable(self._spec.arms, arm, endpoint.effect, endpoint.uninteresting)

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


@dataclass(frozen=True, kw_only=True)
class Evaluation(TrialResult):
    """`stop[j]`, `recommend[k][j]` and `reject[k][j]` count arms and analyses from 0."""

    effects: list[float]
    stop: list[float]
    recommend: list[list[float]]
    reject: list[list[float]]
    fwer: float
    expected_n: float
    any_found: float | None = None
    all_found: float | None = None
    standard_errors: dict[str, Any] | None
    _command: str = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return envelope(self._command, self._spec.given, self._figures())

    def _usual_effects(self) -> Sequence[float]:
        return [effect - self._spec.endpoint.shift for effect in self.effects]

    def _document(self) -> Document:
        spec, effects = self._spec, self._usual_effects()
        stages = [f"At {j + 1}" for j in range(len(self.n))]

        def by_arm(caption: str, chances: list[list[float]]) -> Table:
            rows = [
                [name, wording.on_scale(spec.endpoint, effect), *map(chance, [*row, sum(row)])]
                for name, effect, row in zip(spec.names, effects, chances, strict=True)
            ]
            return Table(
                wording.in_terms(spec, caption),
                ["Arm", f"True {spec.endpoint.measure}", *stages, "Total"],
                rows,
            )

        figures = [[f"Chance of stopping at {j + 1}", chance(p)] for j, p in enumerate(self.stop)]
        best = effects.index(top := max(effects))
        if top > 0 and effects.count(top) == 1:
            outcome = "found superior" if spec.rule.superior_arms_leave else "recommended"
            figures.append([f"Power: the best arm is {outcome}", chance(sum(self.recommend[best]))])
            figures += self._on_patients()
        for which, found in (("Any", self.any_found), ("Every", self.all_found)):
            if found is not None and spec.arms > 1:
                figures.append([f"{which} arm that works is found superior", chance(found)])
        no_null = " (no arm is null)" if min(effects) > 0 else ""
        figures += [
            [f"Family-wise error{no_null}", small_chance(self.fwer)],
            *self._ignoring_futility(),
            ["E(N)", f"{self.expected_n:.1f}"],
            *map(list, self._expectations().items()),
            ["Max N", str(self.max_n)],
        ]
        figures = [[wording.in_terms(spec, label), value] for label, value in figures]
        tables = [
            by_arm("Chance of being recommended (best, and above the boundary)", self.recommend),
            by_arm("Chance of being found superior (above the boundary at the end)", self.reject),
            Table("Operating characteristics", ["", ""], figures),
        ]
        if spec.rule.superior_arms_leave:
            tables[:2] = [by_arm("Chance of being found superior", self.reject)]
        return self._framed("", tables)
