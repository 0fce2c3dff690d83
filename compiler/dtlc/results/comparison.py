"""A design beside its alternatives: for most trials, those of the paper's Table 1."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dtlc.presentation.blocks import Document, Notes, Paragraph, Table
from dtlc.presentation.phrases import chance, small_chance
from dtlc.results import wording
from dtlc.results.base import Result, envelope
from dtlc.results.calendar import expectations, month, people
from dtlc.results.design import Design, guarantees_of, size_cells
from dtlc.results.guarantees import in_full
from dtlc.results.outcomes import basis, describe_endpoint
from dtlc.results.trials import alerts_of, open_totals, spec_of
from dtlc.results.wording import SCENARIOS
from dtlc.trial.spec import Spec


class Row(NamedTuple):
    label: str
    rule: str
    futility: str | None = None


class Test(NamedTuple):
    label: str
    may_change: str


class Size(NamedTuple):
    """One design in the plot of sizes."""

    most: float
    expected: Mapping[str, float]
    is_own: bool


TABLE_ONE = {
    "superiority-dtl": Row("Superiority drop-the-loser", "superiority-dtl"),
    "dtl": Row("Drop-the-loser", "dtl"),
    "multi-arm": Row("Multi-arm", "multi-arm"),
    "mams-symmetric": Row("MAMS, symmetric futility", "mams", "symmetric"),
    "mams-zero": Row("MAMS, zero futility", "mams", "zero"),
    "separate": Row("Separate trials", "separate"),
    "separate-symmetric": Row("Separate, symmetric futility", "separate", "symmetric"),
    "separate-zero": Row("Separate, zero futility", "separate", "zero"),
}
OWN, LATE, PHASE_THREE = "own", "final-outcome", "phase-3"
TOGETHER, UNSCHEDULED, BONFERRONI, APART = "together", "no-schedule", "bonferroni", "separate"
SHORT_NAMES = {"null": "null", "lfc": "LFC", "all": "all"}
TESTS = {
    "planned": Test("Planned test", "At most the arms"),
    "closed": Test("Conditional-error test", "Arms, sizes"),
    "combination": Test("Combination test", "Arms, sizes, allocation"),
}
LABELS = {OWN: "This design", LATE: "The same, on the final outcome"}
LABELS[TOGETHER] = "All arms from the start"
LABELS[PHASE_THREE] = "A separate phase III"
LABELS |= {UNSCHEDULED: "With no schedule", BONFERRONI: "Bonferroni's boundaries"}
LABELS |= {name: test.label for name, test in TESTS.items()}
LABELS |= {name: row.label for name, row in TABLE_ONE.items()}


@dataclass(frozen=True)
class Comparison(Result, Mapping[str, Design]):
    """A design under each name: `comparison["mams-zero"].max_n`."""

    _designs: dict[str, Design]
    _settings: Mapping[str, Any] = field(repr=False, compare=False)
    _own: str = field(default=OWN, repr=False, compare=False)
    _refusals: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    """Why the trial cannot have a test."""

    def __getitem__(self, name: str) -> Design:
        return self._designs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._designs)

    def __len__(self) -> int:
        return len(self._designs)

    def to_dict(self) -> dict[str, Any]:
        found = {name: design.to_dict() for name, design in self.items()}
        if PHASE_THREE in self:
            found[PHASE_THREE]["with_phase_2"] = self._both_phases()
        if self._is_each_pair(APART):
            found[APART]["all_trials"] = self._all_pairs()
        return envelope("compare", self._spec, found, self._settings)

    @property
    def _spec(self) -> Spec:
        return spec_of(self[self._own])

    def _is_each_pair(self, name: str) -> bool:
        """With no control, the design under that name is one of many two-arm trials."""
        return name == APART and not self._spec.rule.has_control

    def _label(self, name: str) -> str:
        return "A trial for each pair" if self._is_each_pair(name) else LABELS[name]

    def _figures(self, name: str) -> dict[str, Any]:
        return vars(self[name]) | (self._all_pairs() if self._is_each_pair(name) else {})

    def _all_pairs(self) -> dict[str, Any]:
        """Of those trials together. The best arm must win its own with each other arm."""
        one, arms = self[APART], self._spec.arms
        pairs, sizes = math.comb(arms, 2), one.expected_n
        lfc = (arms - 1) * sizes["lfc"] + (pairs - arms + 1) * sizes["null"]
        return {
            "trials": pairs,
            "power": one.power ** (arms - 1),
            "fwer_global_null": 1 - (1 - one.fwer_global_null) ** pairs,
            "max_n": pairs * one.max_n,
            "expected_n": {"null": pairs * sizes["null"], "lfc": lfc},
        }

    def _sizes(self) -> dict[str, Size]:
        return {
            self._label(name): size_of(design, name == self._own, self._figures(name))
            for name, design in by_rule(self).items()
        }

    def _both_phases(self) -> dict[str, float]:
        """The phase II is the selection. Unless it waits for events, it has no pipeline."""
        own, third = self[self._own], self[PHASE_THREE]
        assert own.recruited and own.times and third.recruited and third.times
        second = open_totals(own)[0] if spec_of(own).units[0] == "patients" else own.recruited[0]
        return {
            "recruited": second + third.recruited[-1],
            "time": own.times[0] + third.times[-1],
            "power": (own.best_kept or 1) * third.power,
        }

    def _phases(self) -> list[Table]:
        own = self[self._own]
        if not (PHASE_THREE in self and own.recruited and own.times):
            return []
        both, deaths = self._both_phases(), self[PHASE_THREE].max_n
        rows = [
            [label, chance(power), people(patients), str(events), month(time)]
            for label, power, patients, events, time in (
                (LABELS[OWN], own.power, own.recruited[-1], own.max_n, own.times[-1]),
                ("Phase II, then III", both["power"], both["recruited"], deaths, both["time"]),
            )
        ]
        caption = "Beside a phase II and a separate phase III, with no pause between them"
        return [Table(caption, ["Design", "Power", "Recruited", "Events", "Months"], rows)]

    def _table(self) -> Table:
        designs, spec = by_rule(self), self._spec
        chances = {"Power": "power"}
        is_known = all(design.power_on_patients is not None for design in designs.values())
        if is_known and self[self._own].outcomes == "approximate" and spec.rule.has_control:
            chances["On patients"] = "power_on_patients"
        errors = {"Type I": "type_i_error"} if spec.rule.has_control else {}
        errors |= {"PWER": "pwer", "FWER": "fwer_global_null"}
        rows = []
        for name, design in designs.items():
            figures, label = self._figures(name), self._label(name)
            label += " *" if name == self._own != OWN else ""
            label += " (simulated)" if design.method == "simulation" else ""
            cells = [chance(figures[key]) for key in chances.values()]
            cells += [small_chance(figures[key]) for key in errors.values()]
            rows.append([label, str(len(design.n)), *cells, *size_cells(design, figures)])
        expected = [f"E(N) {SHORT_NAMES[key]}" for key in wording.scenarios(spec)]
        header = ["Design", "Looks", *chances, *errors, "Max N", *expected]
        return Table("Designs compared", header, rows)

    def _tests(self) -> list[Table]:
        header = ["Test", "A committee may change", "Power", "Max N", "E(N) null", "E(N) LFC"]
        rows = [
            [test.label, test.may_change, chance(self[name].power), *size_cells(self[name])]
            for name, test in TESTS.items()
            if name in self
        ]
        caption = "This trial under each test, if it keeps to its plan"
        return [Table(caption, [*header, "E(N) all"], rows)] if rows else []

    def _tables(self) -> list[Table]:
        own = self[self._own]
        if own.recruited is None or not self._spec.rule.has_control:
            return [self._table(), *self._tests()]
        header = ["Design", "Recruited", *(["Months"] if own.times else [])]
        header += [
            f"{label} {name}" for label in expectations(own, "lfc") for name in SHORT_NAMES.values()
        ]
        rows = []
        for name, design in self.items():
            if name == PHASE_THREE:
                continue
            cells = [people(design.recruited[-1])] if design.recruited else []
            cells += [month(design.times[-1])] if design.times else []
            by_scenario = [expectations(design, scenario) for scenario in SCENARIOS]
            cells += [found[label] for label in by_scenario[0] for found in by_scenario]
            rows.append([LABELS[name], *(cells or ["too few patients"] + [""] * (len(header) - 2))])
        return [
            self._table(),
            *self._tests(),
            Table("Patients and months", header, rows),
            *self._phases(),
        ]

    def _legend(self) -> list[str]:
        worst = []
        for method in dict.fromkeys(design.method for design in self.values()):
            rows = [design for design in self.values() if design.method == method]
            errors = max(d.error for d in rows), max(d.expected_n_error for d in rows)
            if checked := [d.standard_errors for d in rows if d.standard_errors]:
                most = {
                    key: max(one.get(key, 0) for one in checked) for one in checked for key in one
                }
                worst.append(
                    wording.checked(most, min(d.trials or 0 for d in rows), spec_of(rows[0]))
                )
            else:
                worst.append(wording.accuracy(method, *errors, rows[0].trials, spec_of(rows[0])))
        own = self[self._own]
        owners: dict[str, list[str]] = {}
        for name, design in self.items():
            for note in design.notes[len(alerts_of(design)) :]:
                if note not in basis(spec_of(design)):
                    owners.setdefault(note, []).append(self._label(name))
        for name, design in self.items():
            if nominal := wording.describe_nominal(spec_of(design)):
                owners.setdefault(nominal, []).append(self._label(name))
        notes = alerts_of(own) + basis(spec_of(own))
        notes += [
            note if len(labels) == len(self) else f"{'; '.join(labels)}: {note}"
            for note, labels in owners.items()
        ]
        key = (
            "Type I error (one arm's) and FWER are under the global null. E(N) is under the global "
            "null, the least favourable configuration (LFC), and with all arms effective. Each "
            "separate trial is powered on its own."
        )
        if not self._spec.rule.has_control:
            key = "The FWER is with all the arms equal. LFC is the least favourable configuration."
        key = ("* This design. " if self._own != OWN else "") + key
        claim = f"For this design: {in_full(guarantees_of(own)[0])}"
        absent = [f"{LABELS[name]}: left out, as {why}" for name, why in self._refusals.items()]
        return [*self._saving(), *absent, *notes, claim, key, *worst]

    def _saving(self) -> list[str]:
        if not self._spec.rule.has_control:
            return [
                "Bonferroni's boundaries give each pair an equal share of alpha, and so hold the "
                f"FWER. The {self._all_pairs()['trials']} two-arm trials have the same analyses, "
                "and hold the same error rate. Their power is the chance that the best arm wins "
                "all of its own.",
                *wording.cautions(self._spec),
            ]
        if spec_of(own := self[self._own]).joins:
            return [_saved_by_sharing(own, self["separate"])]
        if LATE not in self:
            return []
        late = self[LATE]
        words = (
            "Every other design selects on the final outcome. Against the same rule, this one "
            f"has a Max N of {own.max_n} and not {late.max_n}"
        )
        if not spec_of(own).has_one_unit:
            words = (
                "Every other design selects on the final outcome. This one's Max N counts only the "
                f"{spec_of(own).units[-1]} of its last analysis: its first also needs "
                f"{open_totals(own)[0]} {spec_of(own).units[0]} of the early outcome"
            )
        if own.times and late.times and own.recruited and late.recruited:
            words += (
                f", recruits {people(own.recruited[-1])} and not {people(late.recruited[-1])}, "
                f"and ends in month {month(own.times[-1])} and not {month(late.times[-1])}"
            )
        return [words + "."]

    def _document(self) -> Document:
        spec = self._spec
        opening = (
            f"{wording.count_arms(spec)}, {wording.describe_level(spec)}, "
            f"target power {spec.power:g}. {describe_endpoint(spec)}"
        )
        return Document(
            spec.title, [Paragraph(opening), *self._tables(), Notes(self._legend(), aside=True)]
        )


def _saved_by_sharing(own: Design, apart: Design) -> str:
    pairs = (own.max_n, apart.max_n), (own.expected_n["null"], apart.expected_n["null"])
    most, expected = (
        f"{abs(other - size):.0f} {'fewer' if size <= other else 'more'} "
        f"{spec_of(own).endpoint.unit} ({abs(1 - size / other):.0%})"
        for size, other in pairs
    )
    months = " Their months are for trials that all start at once." if apart.times else ""
    return (
        f"Against separate trials with the same analyses and error rate, this one needs {most} at "
        f"the most, and is expected to need {expected} under the global null.{months}"
    )


def by_rule(designs: Mapping[str, Design]) -> dict[str, Design]:
    return {name: design for name, design in designs.items() if name not in (*TESTS, PHASE_THREE)}


def size_of(design: Design, is_own: bool, figures: Mapping[str, Any] | None = None) -> Size:
    figures = figures or vars(design)
    keys = wording.scenarios(spec_of(design)) if spec_of(design).has_one_unit else {}
    return Size(figures["max_n"], {key: figures["expected_n"][key] for key in keys}, is_own)


def sizes_of(comparison: Comparison) -> dict[str, Size]:
    return comparison._sizes()
