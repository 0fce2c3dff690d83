"""The statistical sections of an analysis plan, as one document."""

import html
import re
from dataclasses import dataclass, field
from typing import Any

from dtlc.files import FilePath
from dtlc.inference.rehearsal import Rehearsal
from dtlc.planning.setup import Setup
from dtlc.presentation.blocks import Block, Document, Heading, Listing, Paragraph, Table
from dtlc.results import guarantees as words
from dtlc.results.base import Result, envelope, trial_file
from dtlc.results.plan import conduct, methods
from dtlc.results.plan.methods import GAP, gap
from dtlc.results.report import report_format
from dtlc.results.trials import TrialResult, spec_of
from dtlc.version import VERSION


@dataclass(frozen=True)
class AnalysisPlan(Result):
    _trial: TrialResult = field(repr=False)
    _setup: Setup = field(repr=False)
    _rehearsal: Rehearsal = field(repr=False)
    _sample_size: str = field(repr=False)
    """The design's own paragraph, or nothing if the sizes were given."""
    _alerts: list[str] = field(repr=False)
    _is_saved: bool = field(repr=False)
    """Whether its sizes and boundaries came from a saved design, and not from its settings."""

    @property
    def test(self) -> str:
        """Its name, as the analysis of patients' rows will give it."""
        spec = spec_of(self._trial)
        return spec.endpoint.test_name(spec.data, bool(spec.joins))

    @property
    def guarantees(self) -> list[dict[str, Any]]:
        return [*map(words.figures, self._rehearsal.guarantees)]

    @property
    def gaps(self) -> list[str]:
        """What the team has still to write."""
        found = re.findall(rf"\[{GAP}: (.*?)\]", html.unescape(self.html))
        return [*dict.fromkeys(found)]

    @property
    def html(self) -> str:
        return self.render("html")

    def to_dict(self) -> dict[str, Any]:
        spec = spec_of(self._trial)
        plan = {k: v for k, v in self._setup.figures(spec).items() if v is not None}
        figures = {"kind": "plan", "test": self.test, "guarantees": self.guarantees}
        return envelope("report", spec, figures | {"plan": plan, "gaps": self.gaps})

    def save(self, path: FilePath, format: str | None = None) -> None:
        """As HTML, unless the file's suffix names a format of text."""
        super().save(path, format or report_format(path))

    def _document(self) -> Document:
        trial, rehearsal, spec = self._trial, self._rehearsal, spec_of(self._trial)
        size = self._sample_size or gap("how the sample size was chosen")
        sections: dict[str, list[Block]] = {
            "Design": [*methods.design(trial), Paragraph(size)],
            "Hypotheses": [*methods.hypotheses(spec, rehearsal)],
            "Population and data": [*methods.population(spec)],
            "The test": [*methods.test(spec, rehearsal)],
            "Timing and boundaries": [*conduct.timing(trial)],
            "Boundaries at the sizes observed": [*conduct.updating(spec, rehearsal)],
            "What the committee may change": [*conduct.committee(trial, rehearsal)],
            "What is guaranteed": [*conduct.guarantees(rehearsal)],
            "Estimates to be reported": [*conduct.estimates(spec, rehearsal)],
            "Reports and software": [*self._software()],
        }
        opening = (
            "These sections are fixed before any result is seen. What only the trial's team can "
            f"know is marked {GAP}, in square brackets."
        )
        blocks: list[Block] = [*map(Paragraph, [opening, *self._alerts])]
        for number, (heading, own) in enumerate(sections.items(), 1):
            blocks += [Heading(1, f"{number}. {heading}"), *own]
        title = "statistical analysis plan"
        return Document(
            f"{spec.title}: {title}" if spec.title else title.capitalize(), blocks, True
        )

    def _software(self) -> list[Block]:
        spec = spec_of(self._trial)
        rule = (
            "" if spec.rule.is_built_in else " Each also needs --rule-file, with the rule's file."
        )
        name, origin = "trial.toml", "Saved as trial.toml, they are what those commands obey."
        if self._is_saved:
            name = "design.json"
            origin = (
                "Its sizes and boundaries are those of a saved design. So those commands take that "
                "file, here called design.json, and not the settings alone."
            )
        rows = [
            ["Closed report, for the committee", f"dtlc analyse {name} DATA -o closed.html"],
            ["Open report, with the arms pooled", f"dtlc analyse {name} DATA --blind"],
            ["Second programmer's check, in R", f"dtlc analyse {name} DATA -o check.R"],
        ]
        roles = [[role, gap("name, date and signature")] for role in ("Author", "Approved by")]
        return [
            Table("", ["Report", "Command"], rows, is_numeric=False),
            Paragraph(
                f"This plan was made by dtlc {VERSION}, from the settings below. {origin}{rule}"
            ),
            Listing(trial_file(spec)),
            Table("", ["Role", "Signed"], roles, is_numeric=False),
        ]
