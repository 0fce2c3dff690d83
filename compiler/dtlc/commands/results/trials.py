"""What the results of design, evaluate and simulate share: a trial, and its analyses."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from dtlc.commands.results.base import Result
from dtlc.commands.results.counts import boundary_events, events_table
from dtlc.compiler.driver import load_pairwise
from dtlc.presentation.blocks import Block, Document, Notes, Paragraph, Table
from dtlc.runtime.trial import Trial, read_trial
from dtlc.trial import wording
from dtlc.trial.calendars.figures import Calendar
from dtlc.trial.spec import Spec
from dtlc.trial.wording import chance, small_chance

T_BOUNDARIES = (
    "A boundary's difference is the one at which t, with the planned sd, has its nominal p."
)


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
            words += (
                f" Each arm fewer than shown lowers that number by {shares} at the later analyses."
                if spec.has_equal_arms
                else " Those shown are for the largest arms going on: take off the n of each of "
                "those that has left, and add that of any other that stays."
            )
        return words

    def _on_scale(self, boundary: list[float], arm: int) -> list[str]:
        sd, sizes = self._spec.sd, np.array([self.n_arms[arm], self.n_control])
        parts = np.square([[sd[arm + 1]], [sd[0]]]) / sizes
        statistic = np.array(boundary)
        if self._has_t_boundaries:
            df = parts.sum(axis=0) ** 2 / (parts**2 / np.maximum(sizes - 1, 1)).sum(axis=0)
            t = np.copysign(stdtrit(df, ndtr(-np.abs(statistic))), statistic)
            statistic = np.where(np.isfinite(statistic), t, statistic)
        effects = statistic * np.sqrt(parts.sum(axis=0))
        return [wording.on_scale(self._spec.endpoint, effect) for effect in effects.tolist()]

    @property
    def _has_t_boundaries(self) -> bool:
        return self._spec.endpoint.kind == "normal" and bool(self._spec.given.get("t_boundaries"))

    def _ignoring_futility(self) -> list[list[str]]:
        if self.fwer_futility_ignored is None:
            return []
        return [["The same, with futility ignored", small_chance(self.fwer_futility_ignored)]]

    def _binding(self) -> str:
        is_proved = load_pairwise(self._spec.rule).null_is_worst(self._trial())
        return wording.describe_binding(self._spec, is_proved)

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
            T_BOUNDARIES * self._has_t_boundaries,
            self._binding(),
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
