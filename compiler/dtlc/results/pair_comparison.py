"""A trial with no control, beside Bonferroni's boundaries and a trial for each pair."""

import math
from dataclasses import dataclass
from typing import Any

from dtlc.presentation.blocks import Document, Notes, Paragraph, Table
from dtlc.presentation.phrases import chance, plural, small_chance
from dtlc.results import wording
from dtlc.results.comparison import OWN, Comparison, Size
from dtlc.results.design import guarantees_of
from dtlc.results.guarantees import in_full
from dtlc.results.outcomes import describe_endpoint
from dtlc.results.trials import alerts_of, spec_of
from dtlc.results.wording import describe_level

UNSCHEDULED, BONFERRONI, APART = "no-schedule", "bonferroni", "separate"
NAMES = {
    OWN: "This design",
    UNSCHEDULED: "With no schedule",
    BONFERRONI: "Bonferroni's boundaries",
    APART: "A trial for each pair",
}


@dataclass(frozen=True)
class PairComparison(Comparison):
    """The design under "separate" is one of the two-arm trials."""

    def _together(self) -> dict[str, Any]:
        """Of all those trials. The best arm must win its own with each other arm."""
        one, arms = self[APART], spec_of(self[OWN]).arms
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
        sizes = {}
        for name, design in self.items():
            figures = self._together() if name == APART else vars(design)
            expected = {key: figures["expected_n"][key] for key in ("null", "lfc")}
            sizes[NAMES[name]] = Size(figures["max_n"], expected, name == OWN)
        return sizes

    def to_dict(self) -> dict[str, Any]:
        found = super().to_dict()
        found[APART]["all_trials"] = self._together()
        return found

    def _document(self) -> Document:
        own, spec, rows = self[OWN], spec_of(self[OWN]), []
        for name, design in self.items():
            figures = self._together() if name == APART else vars(design)
            errors = map(small_chance, (design.pwer, figures["fwer_global_null"]))
            sizes = (f"{figures['expected_n'][key]:.1f}" for key in ("null", "lfc"))
            label = NAMES[name] + " (simulated)" * bool(design.trials)
            rows.append([label, chance(figures["power"]), *errors, str(figures["max_n"]), *sizes])
        header = ["Design", "Power", "PWER", "FWER, all equal", "Max N", "E(N) null", "E(N) LFC"]
        notes = [
            *alerts_of(own),
            "Bonferroni's boundaries give each pair an equal share of alpha, and so hold the FWER.",
            f"The {self._together()['trials']} two-arm trials have the same analyses, and hold the "
            "same error rate. Their power is the chance that the best arm wins all of its own.",
            *wording.cautions(spec),
            f"For this design: {in_full(guarantees_of(own)[0])}",
            *dict.fromkeys(
                wording.accuracy(d.method, d.error, d.expected_n_error, d.trials, spec_of(d))
                for d in {
                    d.method: d for d in sorted(self.values(), key=lambda d: d.error)
                }.values()
            ),
        ]
        opening = (
            f"{plural(spec.arms, 'arm')}, {describe_level(spec)}, target power {spec.power:g}. "
            f"{describe_endpoint(spec)}"
        )
        table = Table("Designs compared", header, rows)
        return Document(spec.title, [Paragraph(opening), table, Notes(notes, aside=True)])
