"""The report of a design with no control."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from dtlc.presentation import plotting
from dtlc.presentation.blocks import Block, Heading, Notes, Paragraph
from dtlc.reporting import plots
from dtlc.reporting.base import document_of
from dtlc.reporting.design import guarantees_of
from dtlc.reporting.guarantees import describe
from dtlc.reporting.pairs.designs import LFC, layout_tables, paragraph, performance, worst_case
from dtlc.reporting.pairs.words import the_endpoint
from dtlc.reporting.report import Plot, Report
from dtlc.reporting.trials import spec_of


@dataclass(frozen=True)
class PairReport(Report):
    _credit = "The all-pairwise design is that of Greenstreet et al., arXiv:2502.07013."

    @cached_property
    @plotting.plain_style()
    def plots(self) -> dict[str, plotting.Figure]:
        return self._usual_plots()

    def _blocks(self) -> Iterator[Block | Plot]:
        design = self.design
        yield Plot("schema", plots.schema_words(design))
        yield Heading(1, "Sample size")
        yield Paragraph(paragraph(design))
        yield from self._cautions()
        yield Heading(1, "Assumptions")
        yield Notes([the_endpoint(spec_of(design)), *describe(guarantees_of(design))])
        yield Heading(1, "The design")
        yield from layout_tables(design)
        yield Plot("boundaries", "The boundaries, for the size of each pair's z.")
        if design.times is not None:
            yield Plot("timeline", "Recruitment and the analyses, if the trial runs to its end.")
        yield Heading(1, "How the design performs")
        yield from performance(design)
        yield Notes([*filter(None, [worst_case(design), LFC])], aside=True)
        yield Plot("stopping", "When the trial ends.")
        yield Plot("power_by_effect", "The chance that the best arm is left alone, by its effect.")
        yield Plot("power_by_n", "The same, by sample size, with the boundaries fixed.")
        if self.comparison is not None:
            yield Heading(1, "Alternative designs")
            yield from document_of(self.comparison).blocks[1:]
        yield from self._closing()
