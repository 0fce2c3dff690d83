"""A design's report, for a protocol or a grant."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtlc.codegen.driver import check_choice
from dtlc.errors import DtlcError, caution
from dtlc.files import FilePath, Output, free_name
from dtlc.planning.curves import Curves
from dtlc.presentation import plotting
from dtlc.presentation.blocks import (
    Block,
    Document,
    Figure,
    Heading,
    Listing,
    Notes,
    Paragraph,
    Table,
)
from dtlc.presentation.html import to_html
from dtlc.presentation.phrases import listed
from dtlc.presentation.plotting import image, inline_svg, plain_style
from dtlc.results import plots, protocol, wording
from dtlc.results.base import LAYOUTS, SUFFIXES, document_of, trial_file
from dtlc.results.comparison import LABELS, OWN, Comparison, size_of, sizes_of
from dtlc.results.design import Design, design_legend, design_tables, guarantees_of
from dtlc.results.evaluation import Evaluation
from dtlc.results.guarantees import claim
from dtlc.results.outcomes import basis, drawn
from dtlc.results.procedures import words_for
from dtlc.results.trials import accuracy_words, analysis_tables, spec_of
from dtlc.results.wording import describe_level
from dtlc.version import VERSION

Checks = dict[str, list[Evaluation]]
"""For each way of simulating: the trial under the LFC, and under the global null."""
PLOT_MARK = "Drawn by dtlc"


class Plot(NamedTuple):
    name: str
    caption: str


@dataclass(frozen=True)
class Report(Output):
    design: Design
    comparison: Comparison | None
    _curves: Curves = field(repr=False)
    _checks: Checks = field(repr=False)

    @cached_property
    @plain_style()
    def plots(self) -> dict[str, plotting.Figure]:
        """The figures by name, to show, restyle or save."""
        design, curves = self.design, self._curves
        figures = {
            "schema": plots.schema(design),
            "boundaries": plots.boundaries(design),
            "power_by_effect": plots.power_by_effect(design, curves),
            "power_by_n": plots.power_by_n(design, curves),
            "stopping": plots.stopping(design),
        }
        if design.times is not None:
            figures["timeline"] = plots.timeline(design)
        if not spec_of(design).rule.has_control:
            return figures
        rows = (
            sizes_of(self.comparison) if self.comparison else {LABELS[OWN]: size_of(design, True)}
        )
        figures["sizes"] = plots.sizes(rows, spec_of(design).endpoint.unit)
        figures["type_i_error"] = plots.type_i_error(design, curves)
        if (curve := curves.error_by_control_rate) is not None:
            figures["error_by_control_rate"] = plots.error_by_control_rate(design, *curve)
        for name in curves.by_assumption:
            figures[f"power_by_early_{name}"] = plots.power_by_assumption(design, curves, name)
        return figures

    @cached_property
    def html(self) -> str:
        return to_html(self._document())

    def save(self, path: FilePath) -> None:
        """As HTML, unless the file's suffix names a format of text. Those hold no plots."""
        if (format := report_format(path)) == "html":
            self._write(path, self.html)
        else:
            self._write(path, LAYOUTS[format](self._document(has_plots=False)))
            caution(f"{path} has no plots, as only HTML holds them. Use --plots, or save_plots.")

    def save_plots(self, folder: FilePath, format: str = "svg") -> list[Path]:
        """Write each plot into the folder, as svg or png."""
        check_plot_target(folder, format)
        images = {}
        for name, plot in self.plots.items():
            # A plot that dtlc drew is brought up to date, as a document may link to it.
            usual = Path(folder, f"{name}.{format.lower()}")
            path = free_name(usual, lambda found: PLOT_MARK.encode() in found)
            images[path] = image(plot, format.lower(), PLOT_MARK)
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DtlcError(
                f"Cannot create {folder}: {error.strerror}. Choose another folder."
            ) from None
        for path, data in images.items():
            self._write(path, data)
        return list(images)

    def _repr_html_(self) -> str:
        return to_html(self._document(), fragment=True)

    def _document(self, has_plots: bool = True) -> Document:
        spec, blocks = spec_of(self.design), list[Block]()
        for part in self._blocks():
            if not isinstance(part, Plot):
                blocks.append(part)
            elif has_plots and part.name in self.plots:
                svg = inline_svg(self.plots[part.name], part.name)
                blocks.append(Figure(svg, part.caption))
        return Document(spec.title or "Trial design", blocks)

    def _blocks(self) -> Iterator[Block | Plot]:
        design, curves, spec = self.design, self._curves, spec_of(self.design)
        stopping, figures = design_tables(design)
        yield Plot("schema", plots.schema_words(design))
        yield Heading(1, "Sample size")
        yield Paragraph(protocol.sample_size_paragraph(design))
        yield from self._cautions()
        yield Heading(1, "Assumptions")
        yield protocol.assumptions(design)
        yield Heading(1, "The design")
        yield from analysis_tables(design)
        word = wording.superior(spec)
        when = "" if spec.rule.superior_arms_leave else "when the trial ends "
        caption = f"The boundaries. An arm above the efficacy boundary {when}is declared {word}."
        if not spec.rule.has_control:
            caption = "The boundaries, for the size of each pair's z."
        yield Plot("boundaries", caption)
        if design.times is not None:
            yield Plot("timeline", "Recruitment and the analyses, if the trial runs to its end.")
        yield Heading(1, "How the design performs")
        yield from (figures, stopping)
        yield Notes(design_legend(design), aside=True)
        yield Plot("stopping", "When the trial ends.")
        yield Plot(
            "power_by_effect",
            "Power against the best arm's effect. The other arms keep the uninteresting effect.",
        )
        yield Plot(
            "power_by_n",
            "Power against sample size, with the boundaries and the stages' proportions fixed.",
        )
        for name in curves.by_assumption:
            yield Plot(f"power_by_early_{name}", plots.ASSUMPTIONS[name])
        if spec.rule.has_control:
            caption = f"The chance of declaring arm 1 {word} when it has no benefit."
            yield Plot("type_i_error", f"{caption} {self._bound()}")
        if curves.error_by_control_rate is not None:
            yield Plot(
                "error_by_control_rate",
                "The error rate of the test on the patients' outcomes, if the control's rate "
                "is not "
                "the one planned.",
            )
        yield Heading(1, "Alternative designs")
        yield Plot(
            "sizes",
            "Maximum and expected size. This design is shaded blue; the others have a "
            f"{describe_level(spec)} and a power of {spec.power:g}.",
        )
        if self.comparison is None:
            yield Paragraph("The alternative designs cannot all be built with these settings.")
        else:
            yield from document_of(self.comparison).blocks[1:]
        yield from self._closing()

    def _closing(self) -> Iterator[Block]:
        design, curves, spec = self.design, self._curves, spec_of(self.design)
        yield Heading(1, "Checks")
        yield from self._simulation_check()
        plotted = "standard error" if curves.method == "simulation" else "error"
        yield Paragraph(
            f"{accuracy_words(design)} In the plots ({curves.method}), the {plotted} is at most "
            f"{curves.error:.0e}."
        )
        yield Heading(1, "Reproducing this report")
        yield Paragraph(
            f"It was made with dtlc {VERSION}, and simulated with NumPy {np.__version__}. Save "
            "these settings as trial.toml, and run: dtlc report trial.toml"
            + ("" if spec.rule.is_built_in else " --rule-file FILE, with the rule's own file")
        )
        yield Listing(trial_file(spec))
        yield Paragraph(words_for(spec).credit, aside=True)

    def _bound(self) -> str:
        held, curves = guarantees_of(self.design)[0], self._curves
        if curves.method == "simulation":
            return f"{claim(held)} A simulated value can pass that, by chance."
        return f"The largest value shown is {curves.largest_type_i:.6f}. {claim(held)}"

    def _power_in(self, run: Evaluation) -> float:
        return sum(run.recommend[self.design.worst_placed_arm - 1])

    def _cautions(self) -> Iterator[Block]:
        """The design's notes, but for its basis, which the assumptions give."""
        design = self.design
        yield from (Paragraph(note) for note in design.notes if note not in basis(spec_of(design)))

    def _simulation_check(self) -> Iterator[Block]:
        design = self.design
        rows: list[list[Any]] = [
            ["Power", f"{design.power:.4f}"],
            ["Family-wise error, global null", f"{design.fwer_global_null:.4f}"],
            ["E(N), LFC", f"{design.expected_n['lfc']:.1f}"],
            ["E(N), global null", f"{design.expected_n['null']:.1f}"],
        ][: None if spec_of(design).has_one_unit else 2]
        counts = [lfc.trials or 0 for lfc, _ in self._checks.values()]
        for trials, (lfc, null) in zip(counts, self._checks.values(), strict=True):
            cells = [
                f"{p:.4f} ± {(p * (1 - p) / trials) ** 0.5:.4f}"
                for p in (self._power_in(lfc), null.fwer)
            ]
            cells += [f"{run.expected_n:.1f} ± {run.expected_n_error:.1f}" for run in (lfc, null)]
            rows = [[*row, cell] for row, cell in zip(rows, cells, strict=False)]
        yield Table(
            "The design beside a simulation of its rule", ["", "Design", *self._checks], rows
        )
        method = (
            basis(spec_of(self._checks["Simulated patients"][0]))[0]
            if len(self._checks) > 1
            else ""
        )
        yield Paragraph(
            f"{listed([f'{count:,}' for count in dict.fromkeys(counts)])} trials, seed "
            f"{spec_of(design).seed}, with standard errors. Simulated "
            f"{drawn(spec_of(next(iter(self._checks.values()))[0]))} check the "
            f"computation{'; simulated patients also check the approximation' if method else ''}. "
            f"{method}",
            aside=True,
        )


def report_format(path: FilePath) -> str:
    if (format := SUFFIXES.get(Path(path).suffix.lower(), "html")) not in LAYOUTS:
        raise DtlcError(
            f"A report is not written as {format}: end its name with .html, .md, .tex, .txt or "
            f".csv. For the design as {format}, run dtlc design."
        )
    return format


def check_plot_target(folder: FilePath, format: str) -> None:
    check_choice("The plot format", format.lower(), ("svg", "png"))
    if Path(folder).exists() and not Path(folder).is_dir():
        raise DtlcError(f"{folder} is a file, and the plots need a folder: choose another name.")
