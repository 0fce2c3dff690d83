"""The result of an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dtlc.guarantees.values import Guarantee
from dtlc.inference.findings import Findings
from dtlc.presentation.blocks import Block, Document, Figure, Heading, Inline, Notes, Paragraph
from dtlc.presentation.phrases import listed, plural
from dtlc.results import guarantees as words
from dtlc.results import wording
from dtlc.results.analysis import committee, tables
from dtlc.results.analysis.committee import Quote, with_unit
from dtlc.results.analysis.legend import legend
from dtlc.results.analysis.paper import Conduct, paragraphs
from dtlc.results.analysis.reasons import Departure
from dtlc.results.base import envelope, public_fields
from dtlc.results.check.checkable import Checkable
from dtlc.runtime.arrays import Array
from dtlc.trial.data.account import describe
from dtlc.trial.spec import Spec
from dtlc.version import VERSION


@dataclass(frozen=True, kw_only=True)
class Analysis(Findings, Checkable):
    """Lists are by arm, or by analysis so far. `kept`, `superior` and `recommended` count from 1.

    `n`, `needed`, `missing` and `pipeline` go with `groups`, which has the control first.
    """

    reasons: list[str]
    departures: list[Departure] | None
    notes: list[str]
    plan: dict[str, Any]
    """The design's sizes and boundaries."""
    fingerprint: str
    rows: int
    read: dict[str, Any]
    _alerts: int = field(repr=False, compare=False)
    _headlines: int = field(repr=False, compare=False)
    """So many of the first reasons stand above the decision."""
    _spec: Spec = field(repr=False, compare=False)
    _conduct: Conduct = field(repr=False, compare=False)
    _curves: list[tuple[Array, Array]] = field(repr=False, compare=False)

    _guarantees: list[Guarantee] = field(repr=False, compare=False)

    @property
    def guarantees(self) -> list[dict[str, Any]]:
        """Of the error rate that is held, of the other after a departure, and of the intervals."""
        return [*map(words.figures, self._guarantees)]

    def to_dict(self) -> dict[str, Any]:
        values = public_fields(self)
        values["guarantees"] = self.guarantees
        return envelope(
            "analyse", self._planned(), {k: v for k, v in values.items() if v is not None}
        )

    def _planned(self) -> Spec:
        return self._spec

    def _illustrated(self) -> Document:
        return self._document(plots=True)

    def _document(self, plots: bool = False) -> Document:
        spec = self._spec
        title = f"analysis {self.analysis} of {spec.rule.analyses}"
        paths, forest, curves = self._figures() if plots else ([], [], [])
        allowances = committee.allowances(spec, tables.quotes_of(self, spec), self._guarantees[-1])
        paper = [] if self.kept else paragraphs(self, spec, self._conduct, self._guarantees)
        blocks: list[Block] = [
            *(Heading(2, line) for line in self.reasons[: self._headlines]),
            Heading(1, f"Decision: {self.decision}"),
            Notes(
                [
                    *self.notes[: self._alerts],
                    *self.reasons[self._headlines :],
                    *self._needs(),
                    self._direction(),
                ]
            ),
            Heading(1, "Results so far" if self.kept else "Results"),
            tables.what_was_read(self.read["groups"]),
            *curves,
            tables.headline(self, spec),
            Paragraph(f"Quote these figures. {allowances}".strip()),
            *forest,
            *tables.cohorts(self, spec),
            Heading(1, "What is guaranteed"),
            Notes(words.describe(self._guarantees)),
            *([Heading(1, "For a paper")] if paper else []),
            *map(Paragraph, paper),
            Heading(1, "For the statistician"),
            Notes(describe(self.read), aside=True),
            tables.statistics(self, spec),
            *paths,
            *tables.conditional(self, spec),
            *tables.estimates(self, spec),
            *tables.sets(self, spec),
            Notes(
                [*legend(self, spec, self._conduct.test), *self.notes[self._alerts :]], aside=True
            ),
            Paragraph(self._origin(), aside=True),
        ]
        return Document(f"{spec.title}: {title}" if spec.title else title.capitalize(), blocks)

    def _figures(self) -> tuple[list[Figure], list[Figure], list[Figure]]:
        # matplotlib takes long to load, and only the HTML has plots.
        from dtlc.presentation.plotting import inline_svg, plain_style
        from dtlc.results.analysis.plots import forest, kaplan_meier, paths

        spec, lower = (
            self._spec,
            wording.lower_boundaries(self._spec, self.lower)[: self._spec.rule.analyses - 1],
        )
        quotes, curves = tables.quotes_of(self, spec), []
        scale = 100 if self.measure == committee.RATES else 1
        z, shown = self.z, "z"
        if any(value is not None for row in self.adjusted_z or () for value in row):
            z, shown, lower = self.adjusted_z or z, "combined z", []
        with plain_style():
            first = paths(
                spec.groups.labels,
                z,
                self.upper + (self.upper_ahead if self.kept else []),
                lower,
                tables.own_boundaries(self),
            )
            second = forest(
                spec.groups.labels,
                [one.estimate for one in quotes],
                [one.interval for one in quotes],
                self.null_value,
                f"{with_unit(self.measure).capitalize()}: {tables.better(self, spec)}",
                None if self.measure.endswith("ratio") else scale,
            )
            if self._curves:
                unit = "Months" if "most months" in self.read["groups"][0] else "Time"
                third = inline_svg(kaplan_meier(self.groups, self._curves, unit), "survival")
                curves = [Figure(third, "Kaplan-Meier curves, each at its group's last analysis.")]
        ahead = " Those to come assume the planned sizes." if self.kept and not self.weights else ""
        return (
            [
                Figure(
                    inline_svg(first, "paths"),
                    f"Each {spec.groups.subject.lower()}'s {shown}, and the boundaries.{ahead}",
                )
            ],
            [
                Figure(
                    inline_svg(second, "forest"), "The estimates and intervals of the table above."
                )
            ],
            curves,
        )

    def _direction(self) -> str:
        """A target with the wrong sign would keep the worst arm, so the committee is told."""
        endpoint = tables.endpoint_read(self, self._spec)
        cause = ""
        if endpoint.target is not None and not endpoint.origin:
            target = wording.an_effect(endpoint, endpoint.target)
            target += endpoint.control_words(self._spec.groups)
            cause = f", as the design seeks {target}"
        return f"{tables.better(self, self._spec).capitalize()}{cause}."

    def _needs(self) -> list[str]:
        if self.events_needed is not None and self.outcome == "early":
            return [
                f"The next analysis is of survival. It needs {self.events_needed:,} events in all, "
                "in the open groups together, from both cohorts."
            ]
        if self.events_needed is not None:
            return [
                f"The next analysis needs {self.events_needed:,} more events, in the open "
                "groups together."
            ]
        rows = [
            row for row in zip(self.groups, self.n or (), self.needed or (), strict=False) if row[2]
        ]
        if not rows:
            return []
        if self._spec.readings[self.analysis] != self._spec.readings[self.analysis - 1]:
            # How many of today's patients will give a final outcome is not yet known.
            totals = listed([f"{n + more:,} on {name}" for name, n, more in rows])
            return [f"The last analysis needs final outcomes, from all stages together: {totals}."]
        counts = listed([f"{more:,} on {name}" for name, _, more in rows])
        return [f"The next analysis needs more patients with an outcome: {counts}."]

    def _origin(self) -> str:
        return (
            f"{wording.describe_rule(self._spec)} Analysed by dtlc {VERSION}, from "
            f"{plural(self.rows, 'row')} "
            f"of {self.read['source']}, with the SHA-256 fingerprint {self.fingerprint}."
        )


class ArmPart(NamedTuple):
    """What the analysis of one arm gives to the page of its platform."""

    blocks: list[Block]
    headline: Sequence[Inline]
    quote: Quote
    legend: list[str]
    direction: str


def part_of(own: Analysis, plots: bool, lead: str) -> ArmPart:
    """`lead` opens its paragraphs for a paper."""
    spec = own._spec
    paths, _, curves = own._figures() if plots else ([], [], [])
    blocks: list[Block] = [
        Notes([*own.reasons, *own._needs()]),
        tables.what_was_read(own.read["groups"]),
        *curves,
        tables.statistics(own, spec),
        *paths,
        *tables.conditional(own, spec),
        *tables.estimates(own, spec),
    ]
    if not own.kept:
        paper = paragraphs(own, spec, own._conduct, own._guarantees)
        blocks += [Heading(2, "For a paper"), *map(Paragraph, [lead, *paper])]
    (headline,), (quote,) = tables.headline(own, spec).rows, tables.quotes_of(own, spec)
    return ArmPart(
        blocks, headline, quote, [*legend(own, spec, own._conduct.test)], own._direction()
    )


def alerts_in(own: Analysis) -> list[str]:
    return own.notes[: own._alerts]
