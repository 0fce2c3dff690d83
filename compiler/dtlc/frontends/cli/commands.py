"""The commands. Each calls the Python function of its name, and prints or saves the result."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import dtlc
from dtlc.errors import DtlcError
from dtlc.files import check_output, free_name
from dtlc.frontends.cli.application import (
    AsJson,
    Csv,
    Expansion,
    File,
    Saved,
    application,
    command,
    deliver,
    output_option,
)
from dtlc.frontends.cli.console import print_document, print_source, tell, working
from dtlc.trial.settings.values import word

__all__ = ["application"]


def table_command(name: str, summary: str, example: str, alias: str | None = None) -> None:
    def run(
        file: File = None,
        as_json: AsJson = False,
        output: Saved = None,
        csv: Csv = None,
        **settings: Any,
    ) -> None:
        deliver(lambda: getattr(dtlc, name)(file, **settings), file, as_json, output, csv)

    run.__name__, run.__doc__ = name, summary
    command(f"dtlc {name} {example}", alias)(run)


table_command(
    "design",
    "Find the boundaries and the sample size.",
    "--arms 3 --control-rate 12% --rate 7% --uninteresting-rate 11%",
)
table_command(
    "evaluate",
    "Operating characteristics for given sizes, boundaries and effects.",
    "--schedule 2:1 --n 40 --upper 2.8,1.98 --effects 0.5,0.1",
)
table_command(
    "simulate",
    "The same as evaluate, by simulation.",
    "--arms 3 --control-rate 12% --rate 7% --outcomes patients --trials 100000",
)
table_command(
    "compare",
    "This trial's design beside the eight of the paper's Table 1.",
    "--arms 3 --effect 0.5 --uninteresting 0.1 --csv designs.csv",
)
table_command(
    "optimise",
    "Search the schedule, timing, control ratio and boundaries for the smallest trial.",
    "--arms 3 --stages 3 --effect 0.5 --minimise lfc -o best.toml",
    "optimize",
)


@command("dtlc generate --arms 4 -o four_arms.py")
def generate(
    file: File = None,
    language: Annotated[
        str | None,
        typer.Option(
            metavar="python|r|c", help="Default: r or c for a .R or .c output, else python."
        ),
    ] = None,
    expansion: Expansion = None,
    output: Annotated[
        Path | None, output_option("Write the program here, and do not print it.")
    ] = None,
    **settings: Any,
) -> None:
    """Write a standalone Python, R or C program, by --method cuts (the default) or rectangles."""
    suffix = "" if output is None else check_output(output, file).suffix.lower()
    named = {".r": "R", ".c": "C"}.get(suffix)
    if named and word(language or named) != named.lower():
        kind = "an R" if named == "R" else "a C"
        raise DtlcError(f"{output} names {kind} file, but language is {language}: change one.")
    with working():
        chosen = language or named or "python"
        program = dtlc.generate(file, language=chosen, expansion=expansion, **settings)
    if output is None:
        print_source(program.source)
    else:
        program.save(output)
        tell(f"Wrote {output} ({program.method}).")


@command(
    "dtlc derive --arms 3 --event phi2 --format html -o phi2.html",
)
def derive(
    file: File = None,
    event: Annotated[
        str | None, typer.Option(help="One event: phi2, psi1, nu3, pwer... Default: all.")
    ] = None,
    expansion: Expansion = None,
    term: Annotated[
        int | None, typer.Option(help="Show only this term of the event, counted from 1.")
    ] = None,
    entry: Annotated[
        str | None,
        typer.Option(
            metavar="ROW,COLUMN", help="Work out this entry of the term's matrix (default: term 1)."
        ),
    ] = None,
    sizes: Annotated[
        str | None,
        typer.Option(
            metavar="trial|stages|arms",
            help="Sizes as multiples of n (default), or a symbol for each stage or each arm.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="text|markdown|latex|html|json",
            help="Default: by the output's suffix, else text.",
        ),
    ] = None,
    as_json: AsJson = False,
    output: Annotated[
        Path | None, output_option("Write the derivation here, and do not print it.")
    ] = None,
    **settings: Any,
) -> None:
    """Show how an event becomes integrals, step by step."""
    from dtlc.codegen.driver import check_choice
    from dtlc.results.base import SUFFIXES, document_of

    suffix = "" if output is None else check_output(output, file).suffix.lower()
    chosen = word(format or ("json" if as_json else SUFFIXES.get(suffix, "text")))
    check_choice(
        "format", chosen, ("json",) if as_json else ("text", "markdown", "latex", "html", "json")
    )
    with working():
        result = dtlc.derive(
            file,
            event=event,
            expansion=expansion or "paper",
            term=term,
            entry=entry,
            sizes=sizes or "trial",
            **settings,
        )
        if output is not None:
            result.save(output, chosen)
        else:
            content = document_of(result) if chosen == "text" else result.render(chosen)
    if output is not None:
        tell(f"Wrote {output}.")
    elif isinstance(content, str):
        print_source(content)
    else:
        print_document(content)


@command(
    "dtlc analyse examples/poptarts.toml examples/poptarts_made_up.csv -o committee.html",
    "analyze",
)
def analyse(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The trial file, or a saved design.")
    ],
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA", help="The data so far, as text, a workbook, or SAS, Stata or SPSS."
        ),
    ],
    blind: Annotated[
        bool,
        typer.Option("--blind", help="Give the open report: all groups pooled, and no decision."),
    ] = False,
    as_json: AsJson = False,
    output: Annotated[
        Path | None,
        output_option(
            "Save the result: .json, .csv, .html, .md, .tex or .txt; its settings, as .toml; or a "
            "second programmer's check, as .R."
        ),
    ] = None,
    csv: Csv = None,
    **settings: Any,
) -> None:
    """Apply the design to the data so far: the decision, and the estimates."""
    format = "r" if output is not None and output.suffix.lower() == ".r" else None
    if format and blind:
        raise DtlcError(
            "The check in R compares the arms: remove --blind, or choose another output."
        )
    analysed = partial(dtlc.analyse, file, data, blind=blind, **settings)
    deliver(analysed, file, as_json, output, csv, format, is_record=True)


@command("dtlc verify")
def verify(
    program: Annotated[
        Path | None,
        typer.Argument(
            metavar="PROGRAM",
            help="A generated three-arm program (Python, R or C). It is run. Default: a fresh one.",
            show_default=False,
        ),
    ] = None,
    as_json: AsJson = False,
    output: Saved = None,
) -> None:
    """Check the compiler, or a program, against the paper. Exits with 1 on a mismatch."""
    result = deliver(lambda: dtlc.verify(program), program, as_json, output, None)
    if not result.to_dict()["passed"]:
        raise typer.Exit(1)


@command("dtlc report --arms 3 --effect 0.5 --title 'Three doses' -o report.html")
def report(
    file: File = None,
    kind: Annotated[
        str,
        typer.Option(
            metavar="design|plan",
            help="plan: the sections of a statistical analysis plan. It takes analyse's settings.",
        ),
    ] = "design",
    output: Annotated[
        Path | None,
        output_option(
            "The file: .html, or with no plots .md, .tex, .txt or .csv. Default: report.html, or "
            "plan.html, with a number if that is taken."
        ),
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each plot here.")
    ] = None,
    plot_format: Annotated[
        str, typer.Option(metavar="svg|png", help="The format of those plots.")
    ] = "svg",
    **settings: Any,
) -> None:
    """Write one HTML file for a protocol, a grant application or an analysis plan."""
    from dtlc.results.report import check_plot_target, report_format

    is_plan = word(kind) == "plan"
    if output is not None:
        report_format(check_output(output, file, settings.get("rule_file")))
    if plots is not None and is_plan:
        raise DtlcError("An analysis plan has no plots: remove --plots, or --kind.")
    if plots is not None:
        check_plot_target(plots, plot_format)
    with working():
        result = dtlc.report(file, kind=kind, **settings)
        if output is None:
            usual = Path("plan.html" if is_plan else "report.html")
            output = free_name(usual, lambda found: found == result.html.encode())
        result.save(output)
        saved = [] if plots is None else result.save_plots(plots, plot_format)
    tell(f"Wrote {output}" + (f", and {len(saved)} plots in {plots}." if saved else "."))


@command("dtlc explore examples/poptarts.toml")
def explore(
    file: File = None,
    port: Annotated[int | None, typer.Option(help="Default: 8050, or any free one.")] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Do not open a browser.")
    ] = False,
    as_json: AsJson = False,
    **settings: Any,
) -> None:
    """Explore designs in a page that is served on this machine."""

    def on_ready(address: str) -> None:
        message = f"The explorer is at {address} (Ctrl-C stops it)."
        print_source((json.dumps({"url": address}) if as_json else message) + "\n")

    warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
    dtlc.explore(file, port=port, browser=not no_browser, on_ready=on_ready, **settings)
